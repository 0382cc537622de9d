"""What a node's own findings mean, and what to do about them."""

from collections.abc import Sequence

from psds.connection.reports import Neighbour, NodeInfo
from psds.core.errors import PsdsError
from psds.core.radio import CHIPS, require_support, settings_of_mixed_networks, supports

_DRIVEN_DW3000_IDS = (0xDECA0302, 0xDECA0312)
_LOW_SUPPLY_V = 2.8

_MISO_CURE = (
    "Check that {miso} is not shorted, that MISO and MOSI are not swapped, that {sck} and {mosi} reach the radio, "
    "and that the radio has 3.3 V"
)
_FLASH_PINS = "'psds flash --board NAME' or 'psds flash --pins ...'"
_RADIO_FAULTS = {
    "chip_select": (
        "No radio answers when {cs} selects it. The cause is a wrong chip select pin, or a missing MISO or power wire",
        "Check the wires to {cs} and {miso}, and the 3.3 V supply. If the radio is on other pins, name them with "
        + _FLASH_PINS,
    ),
    "miso_low": ("MISO is stuck low: the radio's device id reads {id}", _MISO_CURE),
    "miso_high": ("MISO is stuck high: the radio's device id reads {id}", _MISO_CURE),
    "bits_shifted": (
        "The radio's device id reads {id}, which is a valid id with its bits shifted, so the SPI timing is wrong",
        "Shorten the SPI wires, run a ground wire beside {sck}, and leave the module's GPIO5 and GPIO6 unconnected",
    ),
    "mosi": (
        "The radio sends its device id, but ignores everything that is written to it",
        "Check the wire from {mosi} to the radio's MOSI",
    ),
    "garbled": (
        "The radio's device id reads {id}, which is neither a DW1000's nor a DW3000's",
        "Check for loose SPI wires and a missing ground, and that {cs} selects the radio and no other device",
    ),
    "reset_held": (
        "The radio is held in reset: {rst} stays low",
        "Check that this wire is not shorted to ground, and that the radio has 3.3 V, "
        "since it keeps the line low until it has started",
    ),
    "dw3000": (
        "The radio is a later relative of the DW3000 (device id {id}), such as a QM33110, which has other registers",
        "Use a board with a DW1000, a DW3110 or a DW3120",
    ),
    "bad_settings": (
        "The settings file on the board is damaged, or was written by a newer version of psds",
        "Replace it with 'psds flash --reset-settings'",
    ),
    "bad_pins": (
        "The firmware does not know which pins of this board lead to the radio",
        "Name them with " + _FLASH_PINS,
    ),
    "spi_mismatch": (
        "The {chip} answers, but the fast SPI reads that ranging needs give other values than plain reads",
        "Shorten the SPI wires and check the ground. If that does not help, install a stock MicroPython from "
        "micropython.org with 'psds flash --runtime FILE'",
    ),
    "unsupported_settings": (
        "The {chip} does not have the radio settings that are stored on the board",
        "Return to the defaults with 'psds flash --reset-settings'",
    ),
    "setup_failed": (
        "The {chip} answers, but its clock (PLL) did not lock or its receiver could not be calibrated",
        "Give it a steady 3.3 V at up to 200 mA through short wires, and switch it off and on. "
        "If this fault stays, the module is probably damaged",
    ),
}
_OLD_FIRMWARE = ("The radio is a DW3000, and the firmware on this board is too old for it", "Update with 'psds flash'")


def _filled(info: NodeInfo, cause: str, cure: str) -> PsdsError:
    words = {
        name: f"{name.upper()} (GPIO {info.pins[name]})" if name in info.pins else name.upper()
        for name in ("sck", "mosi", "miso", "cs", "irq", "rst")
    }
    words |= {"id": f"0x{info.device_id:08X}", "chip": info.chip.upper() if info.chip else "radio"}
    return PsdsError(cause.format(**words), cure.format(**words))


def radio_fault(info: NodeInfo) -> PsdsError | None:
    """Why the radio does not work at all."""
    if info.radio_fault == "none":
        return None
    if info.radio_fault == "dw3000" and info.device_id in _DRIVEN_DW3000_IDS:
        return PsdsError(*_OLD_FIRMWARE)
    if info.radio_fault == "unsupported_settings" and info.chip:
        try:
            require_support(info.radio, info.chip)
        except PsdsError as error:
            cure = f"{error.cure}: 'psds flash' takes --channel and --data-rate"
            return PsdsError(f"{error.cause}, which is stored in the board's settings", cure)
    return _filled(info, *_RADIO_FAULTS.get(info.radio_fault, _RADIO_FAULTS["garbled"]))


def weaknesses(info: NodeInfo) -> list[PsdsError]:
    """What a working node could do better. These rest on side readings, so they only warn."""
    found = []
    if "irq" in info.pins and not info.irq_works:
        cause = "{irq} is not wired to the radio, so the node has to keep asking it for news, and ranges more slowly"
        cure = "Connect the radio's IRQ to that pin, or name the right pin with 'psds flash --pins ...'"
        found.append(_filled(info, cause, cure))
    if info.supply_v is not None and info.supply_v < _LOW_SUPPLY_V:
        cause = f"The radio's supply reads only {info.supply_v:.2f} V"
        found.append(PsdsError(cause, "Give it 3.3 V from a source that can deliver 200 mA"))
    return found


def network_faults(info: NodeInfo, neighbours: Sequence[Neighbour]) -> list[PsdsError]:
    """Why a node whose radio works cannot range."""
    faults = []
    if not neighbours:
        faults.append(PsdsError("No peer heard: no other node answers", _how_to_get_a_peer(info)))
    addresses = [info.address, *(each.address for each in neighbours)]
    for address in sorted({each for each in addresses if addresses.count(each) > 1}):
        cause = f"{addresses.count(address)} nodes have the address {address}"
        faults.append(PsdsError(cause, "Give each node its own address with 'psds flash --address'"))
    return faults


def _how_to_get_a_peer(info: NodeInfo) -> str:
    settings = f"{info.radio}, PAN 0x{info.pan:04X}"
    cure = f"Switch on a second board within a few metres, flashed with the same settings: {settings}"
    if all(supports(info.radio, chip) for chip in CHIPS):
        return cure
    return f"{cure}. A DW1000 and a DW3000 hear each other only on {settings_of_mixed_networks()}"
