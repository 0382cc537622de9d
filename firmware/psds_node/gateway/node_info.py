"""Telling the host about this node, and about those in reach."""

from micropython import const

from ..board import identity, watchdog
from ..buffers import clear, copy, put16
from ..counters import counters
from ..layout import (
    CHIP_ID_BYTES,
    COUNTERS_BYTES,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    INFO_ADDRESS_AT,
    INFO_ANSWERS_AT,
    INFO_BAUD_ADJUSTABLE_AT,
    INFO_BOARD_AT,
    INFO_BYTES,
    INFO_CHANNEL_AT,
    INFO_CHIP_ID_AT,
    INFO_COUNTERS_AT,
    INFO_DATA_RATE_KBPS_AT,
    INFO_DEVICE_ID_AT,
    INFO_FAULT_AT,
    INFO_IRQ_WORKS_AT,
    INFO_PAN_AT,
    INFO_PINS_AT,
    INFO_PREAMBLE_SYMBOLS_AT,
    INFO_PRF_MHZ_AT,
    INFO_SENSORS_READ_AT,
    INFO_SPI_MHZ_AT,
    INFO_SUPPLY_MV_AT,
    INFO_TEMPERATURE_CENTI_C_AT,
    INFO_TURNAROUND_US_AT,
    NEIGHBOUR_ADDRESS_AT,
    NEIGHBOUR_BYTES,
    NEIGHBOUR_CHIP_ID_AT,
    NEIGHBOUR_DIAGNOSTICS_AT,
    NEIGHBOUR_TURNAROUND_US_AT,
    NO_PIN,
    NODE_PROFILE_ADDRESS_AT,
    NODE_PROFILE_BYTES,
    NODE_PROFILE_PROFILE_AT,
    PINS_CS_AT,
    PINS_IRQ_AT,
    PINS_MISO_AT,
    PINS_MOSI_AT,
    PINS_RST_AT,
    PINS_SCK_AT,
    PONG_CHIP_ID_AT,
    PONG_TURNAROUND_US_AT,
    POSITION_BYTES,
    PROFILE_BYTES,
    REPLY_INFO,
    REPLY_NEIGHBOUR,
    REPLY_POSITION,
    REPLY_PROFILE,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming
from ..radio.interface import radio
from ..ranging import discovery
from ..ranging.pace import LONE, turnarounds_us
from . import cable
from .cable import body, send

_MOST_FOUND = const(100)
_PINS = {
    "sck": PINS_SCK_AT,
    "mosi": PINS_MOSI_AT,
    "miso": PINS_MISO_AT,
    "cs": PINS_CS_AT,
    "irq": PINS_IRQ_AT,
    "rst": PINS_RST_AT,
}


def send_info(answers: int) -> None:
    settings = identity.settings
    clear(body, 0, INFO_BYTES)
    put16(body, INFO_ANSWERS_AT, answers)
    put16(body, INFO_ADDRESS_AT, identity.address)
    put16(body, INFO_PAN_AT, settings.pan)
    _put(INFO_CHIP_ID_AT, identity.chip_id.to_bytes(CHIP_ID_BYTES, "little"))
    body[INFO_CHANNEL_AT] = settings.channel
    body[INFO_PRF_MHZ_AT] = settings.prf_mhz
    put16(body, INFO_DATA_RATE_KBPS_AT, settings.data_rate_kbps)
    put16(body, INFO_PREAMBLE_SYMBOLS_AT, settings.preamble_symbols)
    put16(body, INFO_TURNAROUND_US_AT, turnarounds_us[LONE])
    body[INFO_BAUD_ADJUSTABLE_AT] = cable.line.adjustable
    _put_board()
    _put_chip()
    copy(body, INFO_COUNTERS_AT, bytes(counters), 0, COUNTERS_BYTES)
    send(REPLY_INFO, INFO_BYTES)


def send_own_profile() -> None:
    _send_profile(identity.address, discovery.profile, 0)


def send_profile_of(address: int, slowest_us: int) -> None:
    """Nothing is sent if that node does not answer."""
    if recovery.verify() and discovery.inquire(address, slowest_us):
        _send_profile(address, incoming, HEADER_BYTES)


def send_position_of(address: int, slowest_us: int) -> None:
    """Nothing is sent if that node has no stored position, or does not answer."""
    if address == identity.address and discovery.position:
        copy(body, 2, discovery.position, 0, POSITION_BYTES)
    elif address != identity.address and recovery.verify() and discovery.ask_position(address, slowest_us):
        copy(body, 2, incoming, HEADER_BYTES, POSITION_BYTES)
    else:
        return
    put16(body, 0, address)
    send(REPLY_POSITION, 2 + POSITION_BYTES)


def send_neighbours(destination: int, slots: int, slowest_us: int) -> None:
    """Answers wait in memory: the radio is not served while serial is."""
    if not recovery.verify():
        return
    found = bytearray(min(slots, _MOST_FOUND) * NEIGHBOUR_BYTES)
    used = 0
    discovery.ping(destination, slots, slowest_us)
    while used < len(found) and discovery.next_pong():
        radio.fetch_diagnostics(False)
        radio.listen()
        copy(found, used + NEIGHBOUR_ADDRESS_AT, incoming, HEADER_SOURCE_AT, 2)
        copy(found, used + NEIGHBOUR_CHIP_ID_AT, incoming, PONG_CHIP_ID_AT, CHIP_ID_BYTES)
        copy(found, used + NEIGHBOUR_TURNAROUND_US_AT, incoming, PONG_TURNAROUND_US_AT, 2)
        radio.copy_diagnostics(found, used + NEIGHBOUR_DIAGNOSTICS_AT)
        used += NEIGHBOUR_BYTES
    for at in range(0, used, NEIGHBOUR_BYTES):
        copy(body, 0, found, at, NEIGHBOUR_BYTES)
        send(REPLY_NEIGHBOUR, NEIGHBOUR_BYTES)
        watchdog.feed()


def _send_profile(address: int, source: object, at: int) -> None:
    put16(body, NODE_PROFILE_ADDRESS_AT, address)
    copy(body, NODE_PROFILE_PROFILE_AT, source, at, PROFILE_BYTES)
    send(REPLY_PROFILE, NODE_PROFILE_BYTES)


def _put(at: int, data: bytes) -> None:
    body[at : at + len(data)] = data


def _put_board() -> None:
    board = recovery.found.board
    for signal, at in _PINS.items():
        pin = board.pins.get(signal) if board else None
        body[INFO_PINS_AT + at] = NO_PIN if pin is None else pin
    if board:
        _put(INFO_BOARD_AT, str(board.name).encode()[: INFO_PINS_AT - INFO_BOARD_AT])
        body[INFO_SPI_MHZ_AT] = board.spi_mhz


def _put_chip() -> None:
    found = recovery.found
    body[INFO_FAULT_AT] = found.fault
    _put(INFO_DEVICE_ID_AT, found.device_id.to_bytes(4, "little"))
    if not (found.chip and recovery.working):
        return
    body[INFO_IRQ_WORKS_AT] = found.chip.irq_works
    sensors = found.chip.read_sensors()
    if sensors:
        body[INFO_SENSORS_READ_AT] = 1
        put16(body, INFO_TEMPERATURE_CENTI_C_AT, sensors[0])
        put16(body, INFO_SUPPLY_MV_AT, sensors[1])
