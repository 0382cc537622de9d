"""What is done in the same way on every chip, with the ready-made transactions that its driver hands over.

`interface.Radio` says what each function does. The transactions are global names, which viper reaches fastest.
"""

from time import ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from ..buffers import get16, put16
from ..layout import (
    FCS_BYTES,
    STAMP_BYTES,
    WARNING_LATE_FLAG_STUCK,
    WARNING_NO_FRAME_FLAG,
    WARNING_NO_SENT_FLAG,
    WARNING_NO_STAMP_FLAG,
)
from . import bus, health
from .bus import run, wait
from .frame_buffers import SIZE_ROUNDING, SIZE_SHIFT, frame_writes, outgoing
from .stamps import elapsed_uus

if False:  # for the type checker
    from machine import Pin

    Transactions = tuple[bus.Transaction, ...]
    Register = tuple[Transactions, memoryview]  # how it is read or written, and where its data is

# SYS_STATUS, with the byte that each is in
_IRQS = const(0x01)  # 0
_RXSFDD = const(0x02)  # 1
_RXFR = const(0x20)  # 1
_RXFCG = const(0x40)  # 1
_RXFCE = const(0x80)  # 1
_HPDWARN = const(0x08)  # 3
STAMP_ERROR = const(0x04)  # 2: LDEERR or CIAERR

_LOADS = [(each,) for each in frame_writes]

LISTENING = const(0)  # the receiver is on, or will be after the frame being sent
HEARD = const(1)  # a good frame has come since the chip was started or woken
TRUSTED = const(2)  # the flags that some good frame has had right, as `stamp_follows` lays them out
SENT = const(3)  # the chip has said of some frame that it went out
UNSENT = const(4)  # and of some frame neither that, nor that it was late
state = bytearray(5)

_to_idle: "Transactions"
_to_listen: "Transactions"
_read_diagnostics: "Transactions"
_read_diagnostics_and_listen: "Transactions"
_write_length: "Transactions"
_read_status: "Transactions"
_read_tx_stamp: "Transactions"
_read_now: "Transactions"
_read_panadr: "Transactions"
_length: memoryview
_status: memoryview
_tx_stamp: memoryview
_now: memoryview  # the upper four bytes of the time
_panadr: memoryview
_rx_stamp: memoryview  # which the driver's `receive` fills


def attach(
    irq: "Pin | None",
    *,
    to_idle: "Transactions",
    to_listen: "Transactions",
    read_diagnostics: "Transactions",
    length: "Register",
    status: "Register",
    tx_stamp: "Register",
    now: "Register",
    panadr: "Register",
    rx_stamp: memoryview,
) -> None:
    """Take over an idle chip. Without its IRQ line it is polled."""
    global _to_idle, _to_listen, _read_diagnostics, _write_length, _read_status, _read_tx_stamp, _read_now, _read_panadr
    global _read_diagnostics_and_listen, _length, _status, _tx_stamp, _now, _panadr, _rx_stamp
    _to_idle, _to_listen, _read_diagnostics, _rx_stamp = to_idle, to_listen, read_diagnostics, rx_stamp
    _read_diagnostics_and_listen = read_diagnostics + to_listen
    _write_length, _length = length
    _read_status, _status = status
    _read_tx_stamp, _tx_stamp = tx_stamp
    _read_now, _now = now
    _read_panadr, _panadr = panadr
    bus.watch(irq or _poll)


def begin() -> None:
    """The chip has been set up afresh."""
    state[LISTENING] = state[HEARD] = _length[0] = 0


def _poll() -> int:
    bus.claim()
    run(_read_status)
    return _status[0] & _IRQS


@micropython.viper
def idle() -> int:
    ptr8(state)[LISTENING] = 0
    return int(run(_to_idle))


@micropython.viper
def listen() -> int:
    now = ptr8(state)
    if not now[LISTENING]:
        run(_to_listen)
        now[LISTENING] = 1
    return 0


@micropython.viper
def load(length: int) -> int:
    held = ptr8(_length)
    if held[0] != length + FCS_BYTES:
        put16(outgoing, length, 0)  # the write may run over, and nothing belongs where the chip puts the FCS
        held[0] = length + FCS_BYTES
        run(_write_length)
    return int(run(_LOADS[(length + SIZE_ROUNDING) >> SIZE_SHIFT]))


@micropython.viper
def copy_tx_stamp(target: object, at: int) -> int:
    run(_read_tx_stamp)
    into = ptr8(target)  # type: ignore[arg-type]
    stamp = ptr8(_tx_stamp)
    for i in range(STAMP_BYTES):
        into[at + i] = stamp[i]
    return 0


@micropython.viper
def frame_is_ending(longest_us: int) -> int:
    """At a deadline: waits this long for a frame that has begun."""
    run(_read_status)
    if not ptr8(_status)[1] & _RXSFDD:
        return 0
    if not ptr8(state)[TRUSTED]:
        examine_flags()
    return int(wait(ticks_add(ticks_us(), longest_us)))


def stamp_follows(flags: int, longest_us: int) -> bool:
    """For a frame that lacks one of these flags in the second status byte, or has STAMP_ERROR: whether it is good.

    A chip may announce a frame before its timestamp is ready. The vendors' examples look at RXFCG alone, so any other
    flag counts against a frame only once this chip has been seen to get it right.
    """
    if not _status[1] & _RXFCG:
        return False
    deadline_us = ticks_add(ticks_us(), longest_us)
    wrong, last_look = 1, False
    while wrong and not last_look:
        last_look = ticks_diff(deadline_us, ticks_us()) < 0
        run(_read_status)
        wrong = flags & ~_status[1] | (_status[2] & STAMP_ERROR) << 5
    state[TRUSTED] |= 0xFF ^ wrong
    if wrong & state[TRUSTED]:
        return False
    if wrong:
        health.warn(WARNING_NO_STAMP_FLAG)
    return True


@micropython.viper
def copy_rx_stamp(target: object, at: int) -> int:
    into = ptr8(target)  # type: ignore[arg-type]
    stamp = ptr8(_rx_stamp)
    for i in range(STAMP_BYTES):
        into[at + i] = stamp[i]
    return 0


@micropython.viper
def since_frame_uus() -> int:
    run(_read_now)
    return int(elapsed_uus(_now, _rx_stamp, 0))


@micropython.viper
def fetch_diagnostics(then_listen: int) -> int:
    ptr8(state)[LISTENING] = then_listen
    return int(run(_read_diagnostics_and_listen if then_listen else _read_diagnostics))


def examine_flags() -> None:
    """Name a flag that ranging cannot do without, if it does not behave."""
    run(_read_status)
    if state[TRUSTED] or _status[1] & (_RXFR | _RXFCG | _RXFCE) == _RXFR:
        health.warn(WARNING_NO_FRAME_FLAG, not state[TRUSTED])
    health.warn(WARNING_NO_SENT_FLAG, state[UNSENT] > state[SENT])
    health.warn(WARNING_LATE_FLAG_STUCK, _status[3] & _HPDWARN != 0)


def has_address(pan: int, address: int) -> bool:
    run(_read_panadr)
    return get16(_panadr, 0) == address and get16(_panadr, 2) == pan
