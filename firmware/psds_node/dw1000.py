"""The DW1000 at work: send, listen and timestamp without allocating. `dw1000_setup` brings the chip up first.

Every SPI transaction is one ready-made buffer. A read clocks out its header byte throughout, which the chip ignores
after the first, so a register's byte k lands at k + 1.
"""

from array import array
from time import ticks_diff, ticks_us

import micropython
from micropython import const

from .buffers import copy
from .counters import count
from .stamps import advance, elapsed_uus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from machine import SPI, Pin

# Generated from psds_protocol by `make layouts`.
_STAMP_BYTES = const(5)
_FCS_BYTES = const(2)
_TIME_BITS = const(30)
_SIGNAL_BYTES = const(17)
_DIAGNOSTICS_PREAMBLE_COUNT_AT = const(0)
_DIAGNOSTICS_FIRST_PATH_1_AT = const(2)
_DIAGNOSTICS_FIRST_PATH_2_AT = const(4)
_DIAGNOSTICS_FIRST_PATH_3_AT = const(6)
_DIAGNOSTICS_CHANNEL_POWER_AT = const(8)
_DIAGNOSTICS_CARRIER_INTEGRATOR_AT = const(10)
_COUNTERS_RECEIVE_ERRORS_AT = const(8)
# End of generated layouts.

ANTENNA_DELAY = const(16436)  # ticks, each way. The host's calibration corrects what is left.

_SYS_TIME = const(0x06)
_SYS_STATUS = const(0x0F)
_RX_FINFO = const(0x10)
_RX_BUFFER = const(0x11)
_RX_FQUAL = const(0x12)
_RX_TIME = const(0x15)
_TX_TIME = const(0x17)

_TXSTRT = const(0x02)
_TXDLYS = const(0x04)
_WAIT4RESP = const(0x80)

_TXFRS = const(0x80)
_RXSFDD = const(0x200)
_GOOD_FRAME = const(0x4400)  # RXFCG and LDEDONE
_HPDWARN = const(0x08)  # in byte 3
_TXPUTE = const(0x04)  # in byte 4
EVENTS = const(0x0405D080)  # TXFRS, RXFCG and the receive errors

_LDE_US = const(100)  # a frame is announced only when its first path is found, which may take 60 us
_FLOOD_US = const(20_000)

_TRXOFF = b"\x8d\x40"
_RXENAB = b"\xcd\x01\x01"
_CLEAR_TX = b"\x8f\xf8"
_CLEAR_RX = b"\xcf\x01\x6f"
_CLEAR_ALL = b"\x8f\xf8\xff\x27\x34"
_RX_INTO_RESET = b"\xf6\x03\xe0"
_RX_OUT_OF_RESET = b"\xf6\x03\xf0"
_READ_LATE_FLAGS = b"\x4f\x03\x00\x00"
_READ_CARRIER = b"\x67\x28\x00\x00\x00\x00\x00\x00"  # DRX_CAR_INT, a reserved byte, RXPACC_NOSAT
_READ_EVC_FFR = b"\x6f\x0c\x00\x00"
_EVC_CLEAR = b"\xaf\x02\x00"
_EVC_ENABLE = b"\xaf\x01\x00"

_sys_ctrl = bytearray(b"\x8d\x00")
_tx_length = bytearray(b"\x88\x00")
_dx_time = bytearray(b"\x8a\x00\x00\x00\x00\x00")
_dx_stamp = memoryview(_dx_time)[1:]
_status = bytearray(5)
_short = bytearray(4)
_finfo = bytearray(5)
_fqual = bytearray(9)
_carrier = bytearray(8)
_rx_time = bytearray(10)
_time = bytearray(6)
_time_stamp = memoryview(_time)[1:]
_tx = bytearray(b"\x89" + bytes(127))
_rx = bytearray(128)
# Slicing allocates, so the view for every transfer length is made beforehand. A read may run a little over.
_tx_views: "dict[int, memoryview]" = {}
_rx_views = [memoryview(_rx)[:size] for size in range(4, 129, 4)]

outgoing = memoryview(_tx)[1:]
incoming = memoryview(_rx)[1:]  # followed by its FCS
rx_stamp = memoryview(_rx_time)[1:]
mark = bytearray(_STAMP_BYTES)  # the stamp that delayed sends count from
event_us = array("i", [0])  # ticks_us when the last frame had been sent or received

_cs: "Pin"
_irq: "Callable[[], int]"
_write: "Callable[..., object]"
_readinto: "Callable[..., object]"
_write_readinto: "Callable[..., object]"
_sfd_share = 0
_listening = False  # or about to be, after the frame being sent
_late = False


def attach(spi: "SPI", cs: "Pin", irq: "Pin | None", sfd_share: int) -> None:
    """Take over a configured, idle chip. Without its IRQ line, the status register is polled."""
    global _cs, _irq, _write, _readinto, _write_readinto, _sfd_share, _listening
    _cs = cs
    _irq = _polled_irq if irq is None else irq
    _write, _readinto, _write_readinto = spi.write, spi.readinto, spi.write_readinto
    _sfd_share = sfd_share
    _listening = False
    _tx_length[1] = 0


@micropython.viper
def _put(transaction: object) -> int:
    cs = _cs
    cs(0)
    _write(transaction)
    cs(1)
    return 0


@micropython.viper
def _get(register: int, into: object) -> int:
    cs = _cs
    cs(0)
    _readinto(into, register)
    cs(1)
    return 0


@micropython.viper
def _get_at(header: object, into: object) -> int:
    cs = _cs
    cs(0)
    _write_readinto(header, into)
    cs(1)
    return 0


@micropython.viper
def _read_status() -> int:
    cs = _cs
    into = _status
    cs(0)
    _readinto(into, _SYS_STATUS)
    cs(1)
    status = ptr8(into)
    return status[1] | (status[2] << 8) | (status[3] << 16) | ((status[4] & 0x3F) << 24)


def _polled_irq() -> int:
    return _read_status() & 1


@micropython.viper
def pending() -> bool:
    """Whether `receive` has something to report at once."""
    return int(_irq()) != 0


@micropython.viper
def idle() -> int:
    """Stop everything. The receiver is reset too: after an error its next stamp could be wrong otherwise."""
    global _listening
    _put(_TRXOFF)
    _put(_CLEAR_ALL)
    _put(_RX_INTO_RESET)
    _put(_RX_OUT_OF_RESET)
    _listening = False
    return 0


def prepare(length: int) -> None:
    """Get ready to send frames of this length."""
    _tx_views[length] = memoryview(_tx)[: 1 + length]


@micropython.viper
def load(length: int) -> int:
    """Hand the chip `length` bytes of `outgoing`. Not during a send (erratum TX-2)."""
    _put(_tx_views[length])
    tx_length = ptr8(_tx_length)
    if tx_length[1] != length + _FCS_BYTES:
        tx_length[1] = length + _FCS_BYTES
        _put(_tx_length)
    return 0


@micropython.viper
def start_send(then_listen: bool) -> int:
    """Send the loaded frame now. `finish_send` must follow."""
    global _listening, _late
    if _listening:  # the chip ignores TXSTRT while its receiver is on
        idle()
    ptr8(_sys_ctrl)[1] = _TXSTRT | _WAIT4RESP if then_listen else _TXSTRT
    _put(_sys_ctrl)
    _listening = then_listen
    _late = False
    return 0


@micropython.viper
def start_send_at(delay_uus: int, then_listen: bool) -> int:
    """Send the loaded frame this long after `mark`. `finish_send` must follow: it cancels a late one."""
    global _listening, _late
    if _listening:
        idle()
    advance(_dx_stamp, 0, mark, (delay_uus << 8) - (ANTENNA_DELAY >> 8))
    _put(_dx_time)
    ptr8(_sys_ctrl)[1] = _TXSTRT | _TXDLYS | _WAIT4RESP if then_listen else _TXSTRT | _TXDLYS
    _put(_sys_ctrl)
    _get_at(_READ_LATE_FLAGS, _short)
    flags = ptr8(_short)
    _late = ((flags[2] & _HPDWARN) | (flags[3] & _TXPUTE)) != 0
    _listening = then_listen
    return 0


@micropython.viper
def _wait(deadline_us: object) -> bool:
    irq = _irq
    now = ticks_us
    diff = ticks_diff
    while not irq():
        if int(diff(deadline_us, now())) <= 0:  # type: ignore[call-overload]
            return int(irq()) != 0  # a pause may have come between the two looks
    ptr32(event_us)[0] = int(now())  # type: ignore[call-overload]
    return True


@micropython.viper
def finish_send(deadline_us: object) -> bool:
    """Whether the frame went out in time. If not, the chip is left idle."""
    if not _late and _wait(deadline_us) and int(_read_status()) & _TXFRS:
        _put(_CLEAR_TX)
        return True
    idle()
    return False


@micropython.viper
def listen() -> int:
    global _listening
    if not _listening:
        _put(_RXENAB)
        _listening = True
    return 0


@micropython.viper
def _fetch() -> int:
    _put(_CLEAR_RX)
    _get(_RX_FINFO, _finfo)
    length = ptr8(_finfo)[1] & 0x7F
    _get(_RX_BUFFER, _rx_views[length >> 2])
    _get(_RX_TIME, _rx_time)
    return length - _FCS_BYTES


@micropython.viper
def receive(deadline_us: int) -> int:
    """Listen until a frame ends. Gives its length, 0 at the deadline, or -1 for a damaged frame.

    A frame that is arriving at the deadline is waited for. After a frame the receiver is off.
    """
    global _listening
    if not _listening:
        listen()
    if not _wait(deadline_us):  # noqa: SIM102
        if not (int(_read_status()) & _RXSFDD and _wait((deadline_us + _LDE_US) & ((1 << _TIME_BITS) - 1))):
            return 0
    if int(_read_status()) & _GOOD_FRAME == _GOOD_FRAME:
        _listening = False
        length = int(_fetch())
        if length <= 0:
            length = -1
    else:
        idle()
        count(_COUNTERS_RECEIVE_ERRORS_AT)
        length = -1
    # Neither a stream of frames nor a stuck IRQ line may keep a caller's loop going.
    if int(ticks_diff(deadline_us, ptr32(event_us)[0])) < -_FLOOD_US:
        return 0
    return length


def rehearse_receive() -> None:
    """Spend the time that taking in a short frame takes."""
    _read_status()
    _fetch()
    _get(_RX_BUFFER, _rx_views[_SIGNAL_BYTES >> 2])


@micropython.viper
def read_diagnostics(target: object, at: int) -> int:
    """Write the Diagnostics of the frame just received. They are gone once the receiver is on again."""
    _get(_RX_FQUAL, _fqual)
    _get_at(_READ_CARRIER, _carrier)
    out = ptr8(target)  # type: ignore[arg-type]
    finfo = ptr8(_finfo)
    fqual = ptr8(_fqual)
    carrier = ptr8(_carrier)
    rx_time = ptr8(_rx_time)
    symbols = (finfo[3] >> 4) | (finfo[4] << 4)
    # Unless it saturated, the count includes part of the SFD.
    if symbols == carrier[6] | (carrier[7] << 8) and symbols > int(_sfd_share):
        symbols -= int(_sfd_share)
    out[at + _DIAGNOSTICS_PREAMBLE_COUNT_AT] = symbols & 0xFF
    out[at + _DIAGNOSTICS_PREAMBLE_COUNT_AT + 1] = symbols >> 8
    for i in range(2):
        out[at + i + _DIAGNOSTICS_FIRST_PATH_1_AT] = rx_time[8 + i]
        out[at + i + _DIAGNOSTICS_FIRST_PATH_2_AT] = fqual[3 + i]
        out[at + i + _DIAGNOSTICS_FIRST_PATH_3_AT] = fqual[5 + i]
        out[at + i + _DIAGNOSTICS_CHANNEL_POWER_AT] = fqual[7 + i]
    for i in range(3):
        out[at + i + _DIAGNOSTICS_CARRIER_INTEGRATOR_AT] = carrier[2 + i]
    return 0


@micropython.viper
def predict(target: object, at: int, delay_uus: int) -> int:
    """Write the stamp that the chip gives a frame sent this long after `mark`."""
    advance(target, at, mark, delay_uus << 8)
    ptr8(target)[at] = ANTENNA_DELAY & 0xFF  # type: ignore[arg-type]
    return 0


@micropython.viper
def mark_sent() -> int:
    """Count from the frame just sent."""
    _get(_TX_TIME, _time)
    copy(mark, 0, _time, 1, _STAMP_BYTES)
    return 0


def mark_now() -> None:
    _get(_SYS_TIME, _time)
    copy(mark, 0, _time, 1, _STAMP_BYTES)


@micropython.viper
def since_mark_uus() -> int:
    _get(_SYS_TIME, _time)
    return int(elapsed_uus(_time_stamp, mark))


def heard_others() -> bool:
    """Whether the frame filter has turned a frame away since the last call."""
    _get_at(_READ_EVC_FFR, _short)
    if _short[2] | _short[3] & 0x0F == 0:
        return False
    _put(_EVC_CLEAR)
    _put(_EVC_ENABLE)
    return True
