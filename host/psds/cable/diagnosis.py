"""What a node's own findings mean, and what to do about them."""

from collections.abc import Sequence

from psds.cable.reports import Neighbour, NodeInfo
from psds.core.errors import PsdsError

_MISO_CURE = (
    "Check {miso} for a short, that MISO and MOSI are not swapped, that {sck} and {mosi} reach the radio, "
    "and that it has 3.3 V"
)
_FLASH_PINS = "'psds flash --board NAME' or 'psds flash --pins ...'"
_RADIO_FAULTS = {
    "chip_select": (
        "Nothing drives MISO when {cs} selects the radio: wrong chip select, or MISO or power not connected",
        "Check the wires to {cs} and {miso} and the 3.3 V supply. If the radio is on other pins, name them with "
        + _FLASH_PINS,
    ),
    "miso_low": ("MISO is stuck low: the radio's id reads {id}", _MISO_CURE),
    "miso_high": ("MISO is stuck high: the radio's id reads {id}", _MISO_CURE),
    "bits_shifted": (
        "The radio's id reads {id}, which is 0xDECA0130 with its bits shifted, on either clock edge",
        "Shorten the SPI wires, add a ground wire beside {sck}, and leave the module's GPIO5 and GPIO6 open",
    ),
    "mosi": (
        "The radio sends its id but takes nothing that is written to it",
        "Check the wire from {mosi} to the radio's MOSI",
    ),
    "garbled": (
        "The radio's id reads {id}, not 0xDECA0130",
        "Check for loose SPI wires and a missing ground, and that {cs} selects the radio and nothing else",
    ),
    "reset_held": (
        "The radio is held in reset: {rst} stays low",
        "Check that wire for a short to ground, and that the radio has 3.3 V: it pulls RSTn low until it has started",
    ),
    "dw3000": ("The radio is a DW3000 (id {id}), and this firmware drives the DW1000 only", "Use a DW1000 board"),
    "bad_settings": (
        "The settings file on the board is damaged, or of a newer version",
        "Write it anew with 'psds flash --reset-settings'",
    ),
    "bad_pins": ("The firmware knows no usable pins for the radio on this board", "Name them with " + _FLASH_PINS),
}
_LOW_SUPPLY_V = 2.8


def _filled(info: NodeInfo, cause: str, cure: str) -> PsdsError:
    words = {
        name: f"{name.upper()} (GPIO {info.pins[name]})" if name in info.pins else name.upper()
        for name in ("sck", "mosi", "miso", "cs", "irq", "rst")
    }
    words["id"] = f"0x{info.device_id:08X}"
    return PsdsError(cause.format(**words), cure.format(**words))


def radio_fault(info: NodeInfo) -> PsdsError | None:
    """Why the radio does not work at all."""
    if info.radio_fault == "none":
        return None
    return _filled(info, *_RADIO_FAULTS.get(info.radio_fault, _RADIO_FAULTS["garbled"]))


def other_faults(info: NodeInfo, neighbours: Sequence[Neighbour]) -> list[PsdsError]:
    """What is wrong with a node whose radio answers."""
    faults = []
    if "irq" in info.pins and not info.irq_works:
        cause = "{irq} is not wired to the radio, so the node polls it, which is slower"
        faults.append(_filled(info, cause, "Connect the radio's IRQ to that pin, or name the right one with --pins"))
    if info.supply_v is not None and info.supply_v < _LOW_SUPPLY_V:
        faults.append(PsdsError(f"The radio's supply is {info.supply_v:.2f} V", "Give it 3.3 V, at up to 200 mA"))
    if not neighbours:
        settings = f"{info.radio}, PAN 0x{info.pan:04X}"
        cure = f"Power a second board within a few metres, flashed with the same settings: {settings}"
        faults.append(PsdsError("No peer heard", cure))
    addresses = [info.address, *(each.address for each in neighbours)]
    for address in sorted({each for each in addresses if addresses.count(each) > 1}):
        cause = f"{addresses.count(address)} nodes have the address {address}"
        faults.append(PsdsError(cause, "Give each its own with 'psds flash --address'"))
    return faults
