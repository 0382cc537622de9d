"""Any DW1000 register by its file and offset, for when time and garbage do not matter."""

from micropython import const

from .. import bus

DEV_ID = const(0x00)
PANADR = const(0x03)
SYS_CFG = const(0x04)
SYS_TIME = const(0x06)
TX_FCTRL = const(0x08)
TX_BUFFER = const(0x09)
DX_TIME = const(0x0A)
SYS_CTRL = const(0x0D)
SYS_MASK = const(0x0E)
SYS_STATUS = const(0x0F)
RX_FINFO = const(0x10)
RX_BUFFER = const(0x11)
RX_FQUAL = const(0x12)
RX_TIME = const(0x15)
TX_TIME = const(0x17)
TX_ANTD = const(0x18)
EXT_SYNC = const(0x24)
GPIO_CTRL = const(0x26)
DRX_CONF = const(0x27)
RF_CONF = const(0x28)
TX_CAL = const(0x2A)
FS_CTRL = const(0x2B)
AON = const(0x2C)
OTP_IF = const(0x2D)
LDE_IF = const(0x2E)
DIG_DIAG = const(0x2F)
PMSC = const(0x36)

WRITE = const(0x80)


def header(file: int, offset: int = 0) -> bytes:
    """For a write, add WRITE to the file."""
    if offset == 0:
        return bytes((file,))
    if offset < 0x80:
        return bytes((file | 0x40, offset))
    return bytes((file | 0x40, 0x80 | offset & 0x7F, offset >> 7))


def write_request(file: int, offset: int, size: int, value: int) -> bytes:
    return header(WRITE | file, offset) + value.to_bytes(size, "little")


def read(file: int, offset: int, size: int) -> int:
    return int.from_bytes(bus.read(header(file, offset), size), "little")


def write(file: int, offset: int, size: int, value: int) -> None:
    bus.write(write_request(file, offset, size, value))
