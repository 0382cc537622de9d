"""Any DW3000 register by its address, for when time and garbage do not matter.

An address has the register file in its high byte and the offset in its low byte, so `SEQ_CTRL + 1` is a second byte.
"""

from micropython import const

from .. import bus

DEV_ID = const(0x0000)
PANADR = const(0x000C)
SYS_CFG = const(0x0010)
FF_CFG = const(0x0014)
SYS_TIME = const(0x001C)
TX_FCTRL = const(0x0024)
FINE_PLEN = const(0x0029)
DX_TIME = const(0x002C)
SYS_ENABLE = const(0x003C)
SYS_STATUS = const(0x0044)
RX_FINFO = const(0x004C)
RX_STAMP = const(0x0064)
TX_STAMP = const(0x0074)
TX_ANTD = const(0x0104)
TX_POWER = const(0x010C)
CHAN_CTRL = const(0x0114)
SPI_COLLISION = const(0x0120)
STS_CFG = const(0x0200)
DGC_CFG = const(0x0318)
DGC_CFG0 = const(0x031C)
DGC_CFG1 = const(0x0320)
DGC_LUT = const(0x0338)
DGC_DBG = const(0x0360)
RX_CAL = const(0x040C)
RX_CAL_RESI = const(0x0414)
RX_CAL_RESQ = const(0x041C)
RX_CAL_STS = const(0x0420)
DTUNE0 = const(0x0600)
RX_SFD_TOC = const(0x0602)
DTUNE3 = const(0x060C)
DRX_CAR_INT = const(0x0629)
RX_CTRL_HI = const(0x0710)
RF_TX_CTRL_1 = const(0x071A)
RF_TX_CTRL_2 = const(0x071C)
SAR_TEST = const(0x0734)
LDO_TUNE = const(0x0740)
LDO_CTRL = const(0x0748)
LDO_RLOAD = const(0x0751)
SAR_CTRL = const(0x0800)
SAR_STATUS = const(0x0804)
SAR_READING = const(0x0808)
PLL_CFG = const(0x0900)
PLL_CC = const(0x0904)
PLL_CAL = const(0x0908)
XTAL = const(0x0914)
AON_DIG_CFG = const(0x0A00)
AON_CTRL = const(0x0A04)
AON_CFG = const(0x0A14)
OTP_ADDR = const(0x0B04)
OTP_CFG = const(0x0B08)
OTP_RDATA = const(0x0B10)
IP_DIAG_1 = const(0x0C2C)
CIA_CONF = const(0x0E00)
EVC_CTRL = const(0x0F00)
EVC_FFR = const(0x0F0C)
SYS_STATE = const(0x0F30)
SOFT_RST = const(0x1100)
CLK_CTRL = const(0x1104)
SEQ_CTRL = const(0x1108)
BIAS_CTRL = const(0x111F)
RX_BUFFER = const(0x1200)
TX_BUFFER = const(0x1400)

# Fast commands. Each is a whole transaction of one byte.
CMD_TXRXOFF = b"\x81"
CMD_TX = b"\x83"
CMD_RX = b"\x85"
CMD_DTX = b"\x87"
CMD_TX_W4R = b"\x99"
CMD_DTX_W4R = b"\x9b"

_WRITE = const(0x80)
_MASKED = {1: 1, 2: 2, 4: 3}  # how a header gives the size of a masked write


def read_header(address: int) -> bytes:
    return _header(address, 0, 0)


def write_header(address: int) -> bytes:
    return _header(address, _WRITE, 0)


def write_request(address: int, size: int, value: int) -> bytes:
    return write_header(address) + value.to_bytes(size, "little")


def read(address: int, size: int) -> int:
    return int.from_bytes(bus.read(read_header(address), size), "little")


def write(address: int, size: int, value: int) -> None:
    bus.write(write_request(address, size, value))


def modify_request(address: int, size: int, clear: int, set_: int) -> bytes:
    """Clear some bits and then set some. Not for SYS_STATUS, where writing back a bit that is kept would clear it."""
    keep = ((1 << 8 * size) - 1) ^ clear
    return _header(address, _WRITE, _MASKED[size]) + keep.to_bytes(size, "little") + set_.to_bytes(size, "little")


def modify(address: int, size: int, clear: int, set_: int) -> None:
    bus.write(modify_request(address, size, clear, set_))


def _header(address: int, direction: int, masked: int) -> bytes:
    first, offset = direction | (address >> 8) << 1, address & 0x7F
    if not (offset or masked):
        return bytes((first,))
    return bytes((first | 0x40 | offset >> 6, (offset & 0x3F) << 2 | masked))
