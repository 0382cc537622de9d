"""The DW1000 at work: sending, listening and timestamps. `radio.interface.Radio` says what each function does."""

from time import ticks_diff, ticks_us

import micropython
from micropython import const

from ...buffers import copy, get16, put16
from ...counters import count
from ...layout import (
    COUNTERS_RECEIVE_ERRORS_AT,
    DIAGNOSTICS_CARRIER_INTEGRATOR_AT,
    DIAGNOSTICS_FIRST_PATH_1_AT,
    DIAGNOSTICS_FIRST_PATH_2_AT,
    DIAGNOSTICS_PREAMBLE_COUNT_AT,
    FCS_BYTES,
    STAMP_BYTES,
)
from .. import bus, operations
from ..bus import fixed, reading, run, wait, writing
from ..frame_buffers import DAMAGED, NOTHING, SIZE_ROUNDING, SIZE_SHIFT, frame_reads, use_headers
from ..operations import (
    HEARD,
    LISTENING,
    SENT,
    STAMP_ERROR,
    TRUSTED,
    UNSENT,
    frame_is_ending,
    idle,
    listen,
    stamp_follows,
    state,
)
from ..stamps import advance, elapsed_uus
from .registers import (
    DIG_DIAG,
    DRX_CONF,
    DX_TIME,
    PANADR,
    PMSC,
    RX_BUFFER,
    RX_FINFO,
    RX_FQUAL,
    RX_TIME,
    SYS_CTRL,
    SYS_STATUS,
    SYS_TIME,
    TX_BUFFER,
    TX_FCTRL,
    TX_TIME,
    WRITE,
    header,
    write_request,
)

if False:  # for the type checker
    from machine import Pin

    from ..bus import Transaction

ANTENNA_DELAY = const(16436)  # ticks, each way. A calibration corrects what is left.
EVENTS = const(0x2405D080)  # that raise the IRQ line: TXFRS, RXFCG, the receive errors and AFFREJ

# SYS_CTRL
_TXSTRT = const(0x02)
_TXDLYS = const(0x04)
_TRXOFF = const(0x40)
_WAIT4RESP = const(0x80)
# SYS_STATUS, with the byte that each is in
_TXFRS = const(0x80)  # 0
_GOOD_FRAME = const(0x4E)  # 1: RXFCG, RXPHD, LDEDONE and RXSFDD
_HPDWARN = const(0x08)  # 3
_AFFREJ = const(0x20)  # 3
_TXPUTE = const(0x04)  # 4
_TX_EVENTS = const(0xF8)
_RX_EVENTS = const(0x2427FF00)

_LDE_US = const(100)  # finding a frame's first path may take 60 us

_READ_STATUS, _status = reading(header(SYS_STATUS), 4)
_READ_LATE_FLAGS, _late_flags = reading(header(SYS_STATUS, 3), 2)
_READ_FINFO, _finfo = reading(header(RX_FINFO), 4)
_READ_RX_TIME, _rx_time = reading(header(RX_TIME), 9)  # RX_STAMP, FP_INDEX and FP_AMPL1
_READ_FQUAL, _fqual = reading(header(RX_FQUAL, 2), 6)  # FP_AMPL2, FP_AMPL3 and CIR_PWR
_READ_CARRIER, _carrier = reading(header(DRX_CONF, 0x28), 6)  # DRX_CAR_INT, a reserved byte and RXPACC_NOSAT
_READ_TX_TIME, _tx_time = reading(header(TX_TIME), STAMP_BYTES)
_READ_NOW, _now = reading(header(SYS_TIME), STAMP_BYTES)
_now = _now[1:]
_READ_REJECTED, _rejected = reading(header(DIG_DIAG, 0x0C), 2)  # EVC_FFR
_READ_PANADR, _panadr = reading(header(PANADR), 4)
_WRITE_LENGTH, _length = writing(header(WRITE | TX_FCTRL), 1)
_WRITE_DX_TIME, _dx_time = writing(header(WRITE | DX_TIME, 1), 4)


def _command(bits: int) -> "tuple[Transaction, ...]":
    return fixed(write_request(SYS_CTRL, 0, 1, bits))


_STATUS = (_READ_STATUS,)
_CLEAR_SENT = fixed(write_request(SYS_STATUS, 0, 1, _TX_EVENTS))
_CLEAR_RECEIVED = fixed(write_request(SYS_STATUS, 0, 4, _RX_EVENTS))
# The events of a frame are cleared only with the next command, where that does not hold up a reply.
_LISTEN = _CLEAR_RECEIVED + fixed(write_request(SYS_CTRL, 1, 1, 0x01))  # RXENAB
# After an error the receiver's next stamp could be wrong, unless it is reset too.
_IDLE = fixed(
    write_request(SYS_CTRL, 0, 1, _TRXOFF),
    write_request(SYS_STATUS, 0, 4, _TX_EVENTS | _RX_EVENTS | 1 << 28),
    write_request(PMSC, 3, 1, 0xE0),
    write_request(PMSC, 3, 1, 0xF0),
)
_SEND_NOW = _CLEAR_RECEIVED + _command(_TXSTRT)
_SEND_NOW_AND_LISTEN = _CLEAR_RECEIVED + _command(_TXSTRT | _WAIT4RESP)
_CHECK_LATENESS = (_READ_NOW, _READ_LATE_FLAGS) + _CLEAR_RECEIVED
_SEND_LATER = (_WRITE_DX_TIME,) + _command(_TXSTRT | _TXDLYS) + _CHECK_LATENESS
_SEND_LATER_AND_LISTEN = (_WRITE_DX_TIME,) + _command(_TXSTRT | _TXDLYS | _WAIT4RESP) + _CHECK_LATENESS
_STATUS_AND_LENGTH = (_READ_STATUS, _READ_FINFO)
_FETCHES = [(each, _READ_RX_TIME) for each in frame_reads]
_NOW = (_READ_NOW,)
_REJECTED = (_READ_REJECTED,)
_RESTART_COUNTERS = fixed(write_request(DIG_DIAG, 0, 2, 0x02), write_request(DIG_DIAG, 0, 2, 0x01))  # EVC_CTRL

_sfd_share = 0


def attach(irq: "Pin | None", sfd_share: int) -> None:
    """Take over an idle chip."""
    global _sfd_share
    _sfd_share = sfd_share
    use_headers(WRITE | TX_BUFFER, RX_BUFFER)
    operations.attach(
        irq,
        to_idle=_IDLE,
        to_listen=_LISTEN,
        read_diagnostics=(_READ_FQUAL, _READ_CARRIER),
        length=((_WRITE_LENGTH,), _length),
        status=(_STATUS, _status),
        tx_stamp=((_READ_TX_TIME,), _tx_time),
        now=(_NOW, _now),
        panadr=((_READ_PANADR,), _panadr),
        rx_stamp=_rx_time,
    )
    bus.compare_reads(
        (
            (_READ_PANADR, _panadr),
            (_READ_FINFO, _finfo),
            (_READ_STATUS, _status),
            (_READ_LATE_FLAGS, _late_flags),
            (_READ_RX_TIME, _rx_time),
            (_READ_FQUAL, _fqual),
            (_READ_TX_TIME, _tx_time),
        )
    )


@micropython.viper
def send_now(then_listen: int) -> int:
    now = ptr8(state)
    if now[LISTENING]:  # the chip ignores TXSTRT while its receiver is on
        idle()
    run(_SEND_NOW_AND_LISTEN if then_listen else _SEND_NOW)
    now[LISTENING] = then_listen
    return int(put16(_late_flags, 0, 0))


@micropython.viper
def send_after(stamp: object, at: int, delay_uus: int, then_listen: int) -> int:
    now = ptr8(state)
    if now[LISTENING]:
        idle()
    now[LISTENING] = then_listen
    advance(_dx_time, stamp, at, (delay_uus << 8) - (ANTENNA_DELAY >> 8))
    run(_SEND_LATER_AND_LISTEN if then_listen else _SEND_LATER)
    return int(elapsed_uus(_now, stamp, at))


@micropython.viper
def finish_send(deadline_us: object) -> int:
    late = ptr8(_late_flags)
    status = ptr8(_status)
    while (late[0] & _HPDWARN) | (late[1] & _TXPUTE) == 0 and wait(deadline_us):
        run(_STATUS)
        if status[0] & _TXFRS:
            run(_CLEAR_SENT)
            ptr8(state)[SENT] = 1
            return 1
        run(_CLEAR_RECEIVED)  # a stray event, which must not cost the frame
        if int(ticks_diff(deadline_us, ticks_us())) < 0:  # type: ignore[call-overload]
            break
    if (late[0] & _HPDWARN) | (late[1] & _TXPUTE) == 0:
        ptr8(state)[UNSENT] = 1
    idle()  # a late send would block the chip for 17 s
    return 0


@micropython.viper
def receive(deadline_us: object) -> int:
    status = ptr8(_status)
    finfo = ptr8(_finfo)
    now = ptr8(state)
    if not now[LISTENING]:
        listen()
    if not wait(deadline_us) and not frame_is_ending(_LDE_US):
        return NOTHING
    run(_STATUS_AND_LENGTH)
    now[LISTENING] = 0
    if status[1] & _GOOD_FRAME == _GOOD_FRAME and status[2] & STAMP_ERROR == 0:
        now[TRUSTED] = 0xFF
    elif not stamp_follows(_GOOD_FRAME, _LDE_US):
        if status[3] & _AFFREJ == 0:
            count(COUNTERS_RECEIVE_ERRORS_AT)
        run(_IDLE)  # also after a filtered frame, as Decawave's drivers do
        return DAMAGED
    now[HEARD] = 1
    length = finfo[0] & 0x7F
    run(_FETCHES[(length + SIZE_ROUNDING) >> SIZE_SHIFT])
    return length - FCS_BYTES if length > FCS_BYTES else DAMAGED


def rehearse_receive(length: int) -> None:
    run(_NOW)
    for _ in range(3):  # the main loop just misses the IRQ, then sees it, and `receive` looks again
        bus.pending()
    run(_STATUS_AND_LENGTH)
    run(_FETCHES[(length + FCS_BYTES + SIZE_ROUNDING) >> SIZE_SHIFT])
    copy(_rx_time, 1, _now, 0, STAMP_BYTES - 1)


@micropython.viper
def copy_diagnostics(target: object, at: int) -> int:
    into = ptr8(target)  # type: ignore[arg-type]
    rx_time = ptr8(_rx_time)
    quality = ptr8(_fqual)
    carrier = ptr8(_carrier)
    finfo = ptr8(_finfo)
    symbols = (finfo[2] | (finfo[3] << 8)) >> 4  # RXPACC
    if symbols == carrier[4] | (carrier[5] << 8):  # unless it saturated, the count includes part of the SFD
        symbols -= int(_sfd_share)
    for i in range(2):
        into[at + DIAGNOSTICS_PREAMBLE_COUNT_AT + i] = (symbols >> (8 * i)) & 0xFF if symbols > 0 else 0
        into[at + DIAGNOSTICS_FIRST_PATH_1_AT + i] = rx_time[7 + i]
    for i in range(6):  # with the third amplitude, and the power
        into[at + DIAGNOSTICS_FIRST_PATH_2_AT + i] = quality[i]
    for i in range(3):
        into[at + DIAGNOSTICS_CARRIER_INTEGRATOR_AT + i] = carrier[i]
    return 0


def heard_others() -> bool:
    run(_REJECTED)
    if not get16(_rejected, 0) & 0x0FFF:
        return False
    run(_RESTART_COUNTERS)
    return True
