"""Find the radio, configure it and measure our own speed, or write down why that failed. Imported on demand."""

import sys
from random import getrandbits, seed

import machine
from micropython import const

from . import exchange, pace, recovery
from .boards import Board
from .buffers import copy, get16, put16
from .dw1000 import incoming, outgoing
from .dw1000_registers import filter_frames
from .dw1000_setup import Chip
from .settings import Settings
from .status import counters, info

# Generated from psds_protocol by `make layouts`.
_CHIP_ID_BYTES = const(8)
_FRAME_CONTROL = const(34881)
_AIR_VERSION = const(49)
_NO_PIN = const(255)
_KIND_REQUEST = const(1)
_FAULT_NONE = const(0)
_FAULT_CHIP_SELECT = const(1)
_FAULT_BAD_SETTINGS = const(8)
_FAULT_BAD_PINS = const(9)
_HEADER_FRAME_CONTROL_AT = const(0)
_HEADER_PAN_AT = const(3)
_HEADER_DESTINATION_AT = const(5)
_HEADER_SOURCE_AT = const(7)
_HEADER_VERSION_AT = const(9)
_HEADER_KIND_AT = const(10)
_HEADER_BYTES = const(11)
_SIGNAL_POSITION_AT = const(11)
_SIGNAL_N_AT = const(12)
_SIGNAL_SLOT_UUS_AT = const(13)
_SIGNAL_BYTES = const(17)
_RECORD_EPOCH_AT = const(2)
_INFO_ADDRESS_AT = const(2)
_INFO_PAN_AT = const(4)
_INFO_CHIP_ID_AT = const(6)
_INFO_DEVICE_ID_AT = const(14)
_INFO_FAULT_AT = const(18)
_INFO_IRQ_WORKS_AT = const(19)
_INFO_SPI_MHZ_AT = const(20)
_INFO_CHANNEL_AT = const(21)
_INFO_PRF_MHZ_AT = const(22)
_INFO_DATA_RATE_KBPS_AT = const(23)
_INFO_PREAMBLE_SYMBOLS_AT = const(25)
_INFO_BOARD_AT = const(35)
_INFO_PINS_AT = const(55)
_PINS_SCK_AT = const(0)
_PINS_MOSI_AT = const(1)
_PINS_MISO_AT = const(2)
_PINS_CS_AT = const(3)
_PINS_IRQ_AT = const(4)
_PINS_RST_AT = const(5)
_PINS_BYTES = const(6)
_COUNTERS_WATCHDOG_RESETS_AT = const(32)
# End of generated layouts.


def first_start() -> None:
    from . import commands, watchdog

    for name in ("dw1000", "exchange", "attempt"):
        _loosen(sys.modules["psds_node." + name].__dict__)
    recovery.restart()
    recovery.feed_watchdog, counters[_COUNTERS_WATCHDOG_RESETS_AT >> 2] = watchdog.arm()
    commands.send_info(0)


def _loosen(names: "dict[str, object]") -> None:
    """MicroPython grows a table only when it is full, and a look-up in a nearly full one can take 20 us."""
    fillers = [name for name in dir(str) if name not in names][: len(names) // 4]
    for name in fillers:
        names[name] = None
    for name in fillers:
        del names[name]


def start() -> None:
    recovery.working = False
    settings = Settings()
    tuning = settings.tuning
    put16(info, _INFO_ADDRESS_AT, get16(info, _INFO_ADDRESS_AT) if settings.address is None else settings.address)
    put16(info, _INFO_PAN_AT, settings.pan)
    info[_INFO_CHANNEL_AT] = tuning.channel
    info[_INFO_PRF_MHZ_AT] = tuning.prf_mhz
    put16(info, _INFO_DATA_RATE_KBPS_AT, tuning.data_rate_kbps)
    put16(info, _INFO_PREAMBLE_SYMBOLS_AT, tuning.preamble_symbols)
    chip = _find(settings)
    if chip is None:
        return
    chip_id = chip.chip_id or int.from_bytes(machine.unique_id()[-_CHIP_ID_BYTES:], "big")
    address = settings.address_for(chip_id)
    seed(getrandbits(30) ^ chip_id % 0x3FFFFFDD)  # boards with a poor source of randomness must still differ
    chip.configure(tuning, settings.pan, address)
    if recovery.sniffing:
        filter_frames(False)
    _put(_INFO_CHIP_ID_AT, chip_id.to_bytes(_CHIP_ID_BYTES, "little"))
    put16(info, _INFO_ADDRESS_AT, address)
    info[_INFO_IRQ_WORKS_AT] = chip.irq_works
    recovery.sensor_zeros = chip.sensor_zeros

    put16(outgoing, _HEADER_FRAME_CONTROL_AT, _FRAME_CONTROL)
    put16(outgoing, _HEADER_PAN_AT, settings.pan)
    put16(outgoing, _HEADER_SOURCE_AT, address)
    outgoing[_HEADER_VERSION_AT] = _AIR_VERSION
    put16(exchange.own, _RECORD_EPOCH_AT, getrandbits(16))
    if not recovery.has_worked:
        exchange.signal_us = tuning.airtime_us(_SIGNAL_BYTES)
        exchange.tail_us = tuning.tail_us(_SIGNAL_BYTES)
        exchange.report_us = tuning.airtime_us(_HEADER_BYTES + len(exchange.own))
        # A real exchange runs colder than the rehearsal, so the first few get more time.
        pace.peaks_us[0] = pace.peaks_us[1] = sorted(_rehearse(chip) for _ in range(5))[1] * 5 // 4
        pace.update(0, 0, False, exchange.signal_us)
    recovery.working = recovery.has_worked = True


def _put(at: int, data: bytes) -> None:
    info[at : at + len(data)] = data


def _find(settings: Settings) -> "Chip | None":
    """The first wiring on which a DW1000 answers. Failing that, the one on which anything did says most."""
    fault = _FAULT_BAD_PINS if settings.valid else _FAULT_BAD_SETTINGS
    _put(_INFO_PINS_AT, bytes((_NO_PIN,)) * _PINS_BYTES)
    for name, pins in settings.wirings if settings.valid else ():
        try:
            chip = Chip(Board(name, pins))
        except (ValueError, KeyError, TypeError, OSError):
            continue
        found = chip.reset()
        if fault == _FAULT_BAD_PINS or found == _FAULT_NONE or (fault == _FAULT_CHIP_SELECT and found != fault):
            fault = found
            _describe(chip, name, pins)
        if found == _FAULT_NONE:
            break
    info[_INFO_FAULT_AT] = fault
    return None if fault else chip


def _describe(chip: Chip, name: str, pins: "dict[str, int]") -> None:
    _put(_INFO_BOARD_AT, (name.encode() + bytes(20))[: _INFO_PINS_AT - _INFO_BOARD_AT])
    _put(_INFO_DEVICE_ID_AT, chip.device_id.to_bytes(4, "little"))
    info[_INFO_SPI_MHZ_AT] = chip.spi_mhz
    for at, signal in (
        (_PINS_SCK_AT, "sck"),
        (_PINS_MOSI_AT, "mosi"),
        (_PINS_MISO_AT, "miso"),
        (_PINS_CS_AT, "cs"),
        (_PINS_IRQ_AT, "irq"),
        (_PINS_RST_AT, "rst"),
    ):
        pin = pins.get(signal)
        info[_INFO_PINS_AT + at] = _NO_PIN if pin is None else pin


def _rehearse(chip: Chip) -> int:
    """Time the slowest turn, a lone request answered, in microseconds. With a slot of 0 nothing is sent."""
    taking_in_us = chip.time_taking_in_us()
    copy(incoming, 0, outgoing, 0, _HEADER_BYTES)
    copy(incoming, _HEADER_DESTINATION_AT, outgoing, _HEADER_SOURCE_AT, 2)
    incoming[_HEADER_KIND_AT] = _KIND_REQUEST
    incoming[_SIGNAL_POSITION_AT] = 0
    incoming[_SIGNAL_N_AT] = 1
    put16(incoming, _SIGNAL_SLOT_UUS_AT, 0)
    chip.pretend_received()
    exchange.answer()
    needed_uus, exchange.needed_uus = exchange.needed_uus, 0
    return taking_in_us + needed_uus * 40 // 39
