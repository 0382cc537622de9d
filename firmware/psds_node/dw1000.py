"""The DW1000 at work: send, listen and timestamp without allocating. `dw1000_setup` brings the chip up first.

The public names here are the radio interface: a driver for another chip supplies the same ones.
"""

from array import array
from time import ticks_diff, ticks_us

import micropython
from micropython import const

from .buffers import copy, get16, put16
from .stamps import advance, elapsed_uus
from .status import count

if False:  # for the type checker
    from collections.abc import Callable

    from machine import SPI, Pin

# Generated from psds_protocol by `make layouts`.
_FCS_BYTES = const(2)
_TIME_BITS = const(30)
_SIGNAL_BYTES = const(17)
_DIAGNOSTICS_PREAMBLE_COUNT_AT = const(0)
_DIAGNOSTICS_FIRST_PATH_1_AT = const(2)
_DIAGNOSTICS_FIRST_PATH_2_AT = const(4)
_DIAGNOSTICS_CARRIER_INTEGRATOR_AT = const(10)
_COUNTERS_RECEIVE_ERRORS_AT = const(8)
# End of generated layouts.

ANTENNA_DELAY = const(16436)  # ticks, each way. The host's calibration corrects what is left.

_TXSTRT = const(0x02)
_TXDLYS = const(0x04)
_WAIT4RESP = const(0x80)
# SYS_STATUS, byte by byte.
_TXFRS = const(0x80)  # 0
_RXSFDD = const(0x02)  # 1
_GOOD_FRAME = const(0x4E)  # 1: RXFCG, RXPHD, LDEDONE and RXSFDD
_HPDWARN = const(0x08)  # 3
_AFFREJ = const(0x20)  # 3
_TXPUTE = const(0x04)  # 4
_STATE_IDLE = const(1)

_LDE_US = const(100)  # a frame is announced only when its first path is found, which may take 60 us
_SHORT_BYTES = const(_SIGNAL_BYTES + _FCS_BYTES)  # what is read of every frame before its length is known

# Every SPI transaction is a ready-made buffer that starts with its header. These share one block of memory; each
# name is where its data starts.
_SYS_STATUS = const(1)
_RX_FINFO = const(7)
_SYS_CTRL = const(12)
_TX_FCTRL = const(14)
_LATE_FLAGS = const(17)
_RX_TIME = const(20)
_RX_FQUAL = const(30)
_DRX_CAR_INT = const(40)  # then a reserved byte, and RXPACC_NOSAT
_DX_TIME = const(47)
_SYS_TIME = const(53)
_SYS_STATE = const(60)
_EVC_FFR = const(63)
_PANADR = const(66)
_TX_TIME = const(71)
_LISTENING = const(76)  # no register: the receiver is on, or will be after the frame being sent
_registers = bytearray(77)


def _transaction(header: bytes, at: int, size: int) -> memoryview:
    _registers[at - len(header) : at] = header
    return memoryview(_registers)[at - len(header) : at + size]


_tx = bytearray(b"\x89" + bytes(127))
_rx = bytearray(b"\x11" + bytes(127))
_status = _transaction(b"\x0f", _SYS_STATUS, 4)
_sys_ctrl = _transaction(b"\x8d", _SYS_CTRL, 1)
_sys_time = _transaction(b"\x06", _SYS_TIME, 5)
_READ_STATUS = (_status,)
_SET_LENGTH = (_transaction(b"\x88", _TX_FCTRL, 1),)
_SENT = (_status, b"\x8f\xf8", _transaction(b"\x17", _TX_TIME, 5))  # with the TX events cleared
_LISTEN = (b"\xcd\x01\x01",)  # RXENAB
_IDLE = (b"\x8d\x40", b"\x8f\xf8\xff\x27\x34", b"\xf6\x03\xe0", b"\xf6\x03\xf0")  # TRXOFF, clear, receiver reset
_FETCH = (
    b"\xcf\x01\x6f\x00\x20",  # clear the events of a good frame
    _transaction(b"\x10", _RX_FINFO, 4),
    memoryview(_rx)[: 1 + _SHORT_BYTES],
    _transaction(b"\x15", _RX_TIME, 9),
)
_READ_QUALITY = (_transaction(b"\x12", _RX_FQUAL, 8), _transaction(b"\x67\x28", _DRX_CAR_INT, 6))
_READ_QUALITY_AND_LISTEN = _READ_QUALITY + _LISTEN + (_sys_time,)
_READ_STATE = (_transaction(b"\x59\x02", _SYS_STATE, 1),)
_READ_REJECTED = (_transaction(b"\x6f\x0c", _EVC_FFR, 2),)
_READ_PANADR = (_transaction(b"\x03", _PANADR, 4),)
# Slicing allocates, so there are ready-made views for a few lengths, and a transfer may run a little over.
_READ_LONG = [(memoryview(_rx)[:size],) for size in (32, 64, 96, 128)]
_WRITE_LONG = [(memoryview(_tx)[:size],) for size in (32, 64, 96, 126)]
_WRITE_SHORT = (memoryview(_tx)[: 1 + _SIGNAL_BYTES],)
_SEND_NOW = (_sys_ctrl,)
_SEND_LATER = (_transaction(b"\x8a", _DX_TIME, 5), _sys_ctrl, _sys_time, _transaction(b"\x4f\x03", _LATE_FLAGS, 2))
del _transaction, _status, _sys_ctrl, _sys_time

outgoing = memoryview(_tx)[1:]
incoming = memoryview(_rx)[1:]  # followed by its FCS
rx_stamp = memoryview(_registers)[_RX_TIME:]
tx_stamp = memoryview(_registers)[_TX_TIME:]
event_us = array("i", (0,))  # ticks_us when the last frame had been sent or received
pending: "Callable[[], int]"  # whether `receive` has something to report at once; `attach` replaces it

_bus: "tuple[Pin, Callable[..., object], Callable[..., object]]"
_sfd_share = 0


def attach(spi: "SPI", cs: "Pin", irq: "Pin | None" = None, sfd_share: int = 0) -> None:
    """Take over an idle chip. Without its IRQ line, the status register is polled."""
    global _bus, pending, _sfd_share
    _bus = (cs, spi.write, spi.write_readinto)
    pending = irq or (lambda: run(_READ_STATUS) or _registers[_SYS_STATUS] & 1)
    _sfd_share = sfd_share
    _registers[_LISTENING] = _registers[_TX_FCTRL] = 0


@micropython.viper
def run(transactions: object) -> int:
    """A read comes back in its own buffer, behind its header. The chip ignores what is clocked in meanwhile."""
    cs, write, transfer = _bus
    for transaction in transactions:  # type: ignore[attr-defined]
        data = ptr8(transaction)
        header = data[0]
        cs(0)
        if header & 0x80:
            write(transaction)
        else:
            offset = data[1]
            transfer(transaction, transaction)
            data[0] = header
            if header & 0x40:
                data[1] = offset
        cs(1)
    return 0


@micropython.viper
def _wait(deadline_us: object) -> int:
    irq = pending
    now = ticks_us
    until = ticks_diff
    event = ptr32(event_us)
    while not irq():
        if int(until(deadline_us, now())) <= 0 and not irq():  # type: ignore[call-overload]
            return 0  # the second look is for a pause that came after the first
    event[0] = int(now())  # type: ignore[call-overload]
    return 1


def idle() -> None:
    """Stop everything. The receiver is reset too: after an error its next stamp could be wrong otherwise."""
    run(_IDLE)
    _registers[_LISTENING] = 0


@micropython.viper
def listen() -> int:
    registers = ptr8(_registers)
    if not registers[_LISTENING]:
        run(_LISTEN)
        registers[_LISTENING] = 1
    return 0


@micropython.viper
def load(length: int) -> int:
    """Hand `outgoing` to the chip, which may be listening but not sending."""
    registers = ptr8(_registers)
    if registers[_TX_FCTRL] != length + _FCS_BYTES:
        registers[_TX_FCTRL] = length + _FCS_BYTES
        run(_SET_LENGTH)
    return int(run(_WRITE_LONG[length >> 5] if length > _SIGNAL_BYTES else _WRITE_SHORT))


@micropython.viper
def start_send(stamp: object, at: int, delay_uus: int, then_listen: object) -> int:
    """Send the loaded frame this long after a stamp, or at once if that is negative. `finish_send` must follow.

    Gives how long after the stamp a delayed send had been set up, by the radio's clock.
    """
    block = _registers
    registers = ptr8(block)
    if registers[_LISTENING]:  # the chip ignores TXSTRT while its receiver is on
        idle()
    registers[_LISTENING] = 1 if then_listen else 0
    command = _TXSTRT | _WAIT4RESP if then_listen else _TXSTRT
    if delay_uus < 0:
        registers[_SYS_CTRL] = command
        registers[_LATE_FLAGS] = 0
        registers[_LATE_FLAGS + 1] = 0
        return int(run(_SEND_NOW))
    registers[_SYS_CTRL] = command | _TXDLYS
    advance(block, _DX_TIME, stamp, at, (delay_uus << 8) - (ANTENNA_DELAY >> 8))
    run(_SEND_LATER)
    return int(elapsed_uus(block, _SYS_TIME, stamp, at))


@micropython.viper
def finish_send(deadline_us: object) -> int:
    """Whether the frame went out, at `tx_stamp`. A late one is cancelled, or it would block the chip for 17 s."""
    registers = ptr8(_registers)
    if (registers[_LATE_FLAGS] & _HPDWARN) | (registers[_LATE_FLAGS + 1] & _TXPUTE) == 0 and _wait(deadline_us):
        run(_SENT)
        if registers[_SYS_STATUS] & _TXFRS:
            return 1
    idle()
    return 0


@micropython.viper
def receive(deadline_us: int) -> int:
    """Listen until a frame ends. Gives its length, 0 at the deadline, or -1 for a damaged or filtered frame.

    A frame that is arriving at the deadline is waited for. After a good frame the receiver is off.
    """
    registers = ptr8(_registers)
    if not registers[_LISTENING]:
        listen()
    do = run
    read_status = _READ_STATUS
    fetch = _FETCH  # looked up before the wait, when it costs nothing
    ended = _wait(deadline_us)
    do(read_status)
    if not ended:
        if registers[_SYS_STATUS + 1] & _RXSFDD == 0 or not _wait((deadline_us + _LDE_US) & ((1 << _TIME_BITS) - 1)):
            return 0
        do(read_status)
    if registers[_SYS_STATUS + 1] & _GOOD_FRAME != _GOOD_FRAME:
        # This must take no longer than fetching a good frame, or the answer to a damaged one would be late.
        if registers[_SYS_STATUS + 3] & _AFFREJ == 0:
            count(_COUNTERS_RECEIVE_ERRORS_AT)
        elif _carries_on():
            return -1
        registers[_LISTENING] = 0
        do(_IDLE)
        return -1
    registers[_LISTENING] = 0
    do(fetch)
    length = registers[_RX_FINFO] & 0x7F
    if length > _SHORT_BYTES:
        do(_READ_LONG[length >> 5])
    return length - _FCS_BYTES if length > _FCS_BYTES else -1


def _carries_on() -> bool:
    """Whether the receiver is still on after the filter has rejected a frame.

    The manual says so, but Decawave's driver restarts it. So AFFREJ raises the IRQ line until this chip has shown it.
    """
    run(_READ_STATE)
    if _registers[_SYS_STATE] == _STATE_IDLE:
        return False
    run((b"\xce\x03\x04",))  # the top byte of SYS_MASK
    return True


@micropython.viper
def keep_diagnostics(then_listen: object) -> int:
    """Of the frame just received. The chip loses them once its receiver is on again.

    Gives how long after the frame's stamp that was, by the radio's clock.
    """
    block = _registers
    if not then_listen:
        return int(run(_READ_QUALITY))
    run(_READ_QUALITY_AND_LISTEN)
    ptr8(block)[_LISTENING] = 1
    return int(elapsed_uus(block, _SYS_TIME, block, _RX_TIME))


def write_diagnostics(target: object, at: int) -> None:
    """Those just kept, before the next `receive`."""
    registers = _registers
    copy(target, at + _DIAGNOSTICS_FIRST_PATH_1_AT, registers, _RX_TIME + 7, 2)
    copy(target, at + _DIAGNOSTICS_FIRST_PATH_2_AT, registers, _RX_FQUAL + 2, 6)  # with the third, and the power
    copy(target, at + _DIAGNOSTICS_CARRIER_INTEGRATOR_AT, registers, _DRX_CAR_INT, 3)
    symbols = get16(registers, _RX_FINFO + 2) >> 4
    if symbols == get16(registers, _DRX_CAR_INT + 4):  # unless it saturated, the count includes part of the SFD
        symbols -= _sfd_share
    put16(target, at + _DIAGNOSTICS_PREAMBLE_COUNT_AT, symbols if symbols > 0 else 0)


def heard_others() -> bool:
    """Whether the frame filter has turned a frame away since the last call."""
    run(_READ_REJECTED)
    if not _registers[_EVC_FFR] | _registers[_EVC_FFR + 1] & 0x0F:
        return False
    run((b"\xaf\x02\x00", b"\xaf\x01\x00"))  # EVC_CTRL: clear, count
    return True


def has_address(pan: int, address: int) -> bool:
    """False once the chip has reset by itself, or stopped answering."""
    run(_READ_PANADR)
    return get16(_registers, _PANADR) == address and get16(_registers, _PANADR + 2) == pan
