"""The Info message: who this node is and how it is doing."""

from micropython import const

from . import discovery, pace, recovery, serial_link
from .buffers import copy, put16
from .counters import counters

# Generated from psds_protocol by `make layouts`.
_CHIP_ID_BYTES = const(8)
_NO_PIN = const(255)
_REPLY_INFO = const(129)
_INFO_ANSWERS_AT = const(0)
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
_INFO_TURNAROUND_US_AT = const(27)
_INFO_SENSORS_READ_AT = const(29)
_INFO_TEMPERATURE_CENTI_C_AT = const(30)
_INFO_SUPPLY_MV_AT = const(32)
_INFO_BAUD_ADJUSTABLE_AT = const(34)
_INFO_BOARD_AT = const(35)
_INFO_PINS_AT = const(55)
_INFO_COUNTERS_AT = const(61)
_INFO_BYTES = const(97)
_PINS_SCK_AT = const(0)
_PINS_MOSI_AT = const(1)
_PINS_MISO_AT = const(2)
_PINS_CS_AT = const(3)
_PINS_IRQ_AT = const(4)
_PINS_RST_AT = const(5)
# End of generated layouts.


def send(answers: int) -> None:
    body = bytearray(_INFO_BYTES)
    tuning = recovery.settings.tuning
    put16(body, _INFO_ANSWERS_AT, answers)
    put16(body, _INFO_ADDRESS_AT, recovery.address)
    put16(body, _INFO_PAN_AT, recovery.settings.pan)
    copy(body, _INFO_CHIP_ID_AT, discovery.chip_id, 0, _CHIP_ID_BYTES)
    body[_INFO_FAULT_AT] = recovery.fault
    body[_INFO_CHANNEL_AT] = tuning.channel
    body[_INFO_PRF_MHZ_AT] = tuning.prf_mhz
    put16(body, _INFO_DATA_RATE_KBPS_AT, tuning.data_rate_kbps)
    put16(body, _INFO_PREAMBLE_SYMBOLS_AT, tuning.preamble_symbols)
    put16(body, _INFO_TURNAROUND_US_AT, pace.turnaround_us)
    body[_INFO_BAUD_ADJUSTABLE_AT] = serial_link.BAUD_ADJUSTABLE
    name = recovery.board_name.encode()[: _INFO_PINS_AT - _INFO_BOARD_AT]
    body[_INFO_BOARD_AT : _INFO_BOARD_AT + len(name)] = name
    body[_INFO_COUNTERS_AT:] = bytes(counters)
    chip = recovery.chip
    pins = {} if chip is None else chip.board.pins
    for at, signal in (
        (_PINS_SCK_AT, "sck"),
        (_PINS_MOSI_AT, "mosi"),
        (_PINS_MISO_AT, "miso"),
        (_PINS_CS_AT, "cs"),
        (_PINS_IRQ_AT, "irq"),
        (_PINS_RST_AT, "rst"),
    ):
        pin = pins.get(signal)
        body[_INFO_PINS_AT + at] = _NO_PIN if pin is None else pin
    if chip is not None:
        body[_INFO_DEVICE_ID_AT : _INFO_DEVICE_ID_AT + 4] = chip.device_id.to_bytes(4, "little")
        body[_INFO_IRQ_WORKS_AT] = chip.irq_works
        body[_INFO_SPI_MHZ_AT] = chip.spi_mhz
        sensors = chip.sensors() if recovery.working else None
        if sensors:
            body[_INFO_SENSORS_READ_AT] = 1
            put16(body, _INFO_TEMPERATURE_CENTI_C_AT, sensors[0])
            put16(body, _INFO_SUPPLY_MV_AT, sensors[1])
    serial_link.send(_REPLY_INFO, body, 0, _INFO_BYTES)
