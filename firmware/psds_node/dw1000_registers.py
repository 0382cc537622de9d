"""Any DW1000 register by its address, for when time and garbage do not matter."""

from time import sleep_ms

from micropython import const

from .dw1000 import idle, run

_SYS_CFG = const(0x04)
_RF_CONF = const(0x28)
_TX_CAL = const(0x2A)
_FILTER_DATA = const(0x09)  # FFEN and FFAD


def _transfer(header: int, offset: int, data: bytes) -> bytearray:
    if offset == 0:
        head = bytes((header,))
    elif offset < 0x80:
        head = bytes((header | 0x40, offset))
    else:
        head = bytes((header | 0x40, 0x80 | offset & 0x7F, offset >> 7))
    both = bytearray(head + data)
    run((both,))
    return both[len(head) :]


def read(file: int, offset: int, size: int) -> int:
    return int.from_bytes(_transfer(file, offset, bytes(size)), "little")


def write(file: int, offset: int, size: int, value: int) -> None:
    _transfer(0x80 | file, offset, value.to_bytes(size, "little"))


def filter_frames(on: bool) -> None:
    idle()
    write(_SYS_CFG, 0, 1, _FILTER_DATA if on else 0)


def read_sensors(at_3v3: int, at_23c: int) -> "tuple[int, int]":
    """The die's temperature in hundredths of a degree, and the supply in mV."""
    idle()
    write(_RF_CONF, 0x11, 1, 0x80)
    write(_RF_CONF, 0x12, 1, 0x0A)
    write(_RF_CONF, 0x12, 1, 0x0F)
    write(_TX_CAL, 0, 1, 0)
    write(_TX_CAL, 0, 1, 1)
    sleep_ms(1)
    supply = read(_TX_CAL, 0x03, 1)
    temperature = read(_TX_CAL, 0x04, 1)
    write(_TX_CAL, 0, 1, 0)
    return 2300 + 114 * (temperature - at_23c), 3300 + 1000 * (supply - at_3v3) // 173
