"""The DW3000 at work: sending, listening and timestamps. `radio.interface.Radio` says what each function does.

Starting to send or to listen clears no event on this chip, so each is cleared as soon as it has been dealt with.
"""

from time import ticks_diff, ticks_us

import micropython
from micropython import const

from ...buffers import copy
from ...counters import count
from ...layout import (
    COUNTERS_RECEIVE_ERRORS_AT,
    DIAGNOSTICS_CARRIER_INTEGRATOR_AT,
    DIAGNOSTICS_CHANNEL_POWER_AT,
    DIAGNOSTICS_FIRST_PATH_1_AT,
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
    CMD_DTX,
    CMD_DTX_W4R,
    CMD_RX,
    CMD_TX,
    CMD_TX_W4R,
    CMD_TXRXOFF,
    DGC_DBG,
    DRX_CAR_INT,
    DX_TIME,
    EVC_CTRL,
    EVC_FFR,
    IP_DIAG_1,
    PANADR,
    RX_BUFFER,
    RX_FINFO,
    RX_STAMP,
    SPI_COLLISION,
    SYS_STATE,
    SYS_STATUS,
    SYS_TIME,
    TX_BUFFER,
    TX_FCTRL,
    TX_STAMP,
    read_header,
    write_header,
    write_request,
)

if False:  # for the type checker
    from machine import Pin

# Ticks, each way. The high byte must be even: frames are scheduled from our own transmit timestamps.
ANTENNA_DELAY = const(16385)
EVENTS = const(0x2405D080)  # that raise the IRQ line: TXFRS, RXFCG, the receive errors and ARFE

# SYS_STATUS, with the byte that each is in
_TXFRS = const(0x80)  # 0
_RXPRD = const(0x01)  # 1
_GOOD_FRAME = const(0x44)  # 1: RXFCG and CIADONE
_HPDWARN = const(0x08)  # 3
_ARFE = const(0x20)  # 3
_TX_EVENTS = const(0xF8)
_RX_EVENTS = const(0x2427FF00)
_OTHER_EVENTS = const(0x08800000)  # HPDWARN, and SPIRDY, which holds the IRQ line high after a brown-out

_LOST_SEND = const(0x0D)  # SYS_STATE is 0x000D0000
_CIA_US = const(150)  # the search for a frame's first path gives up after 120 us
_EARLIER_UUS = const(15)  # a delayed send must be set up 20 us before its preamble, and `pace` allows for 5 of them

# Places in the reads below
_LENGTH_AT = const(RX_FINFO - SYS_STATUS)
_SYMBOLS_AT = const(0x2C)  # IP_DIAG_12. The first four words are the channel power and the first path's amplitudes.

_READ_STATUS, _status = reading(read_header(SYS_STATUS), _LENGTH_AT + 1)  # and the length of the frame received
_READ_LATE_FLAG, _late_flag = reading(read_header(SYS_STATUS + 3), 1)
_READ_STATE, _sys_state = reading(read_header(SYS_STATE), 4)
_READ_RX_STAMP, _rx_stamp = reading(read_header(RX_STAMP), STAMP_BYTES)
_READ_TX_STAMP, _tx_stamp = reading(read_header(TX_STAMP), STAMP_BYTES)
_READ_NOW, _now = reading(read_header(SYS_TIME), 4)  # it repeats its last value unless a write has come between
_READ_LEVELS, _levels = reading(read_header(IP_DIAG_1), _SYMBOLS_AT + 2)
_READ_GAIN, _gain = reading(read_header(DGC_DBG + 3), 1)
_READ_CARRIER, _carrier = reading(read_header(DRX_CAR_INT), 3)
_READ_REJECTED, _rejected = reading(read_header(EVC_FFR), 1)
_READ_PANADR, _panadr = reading(read_header(PANADR), 4)
_WRITE_LENGTH, _length = writing(write_header(TX_FCTRL), 1)
_WRITE_DX_TIME, _dx_time = writing(write_header(DX_TIME), 4)

_STATUS = (_READ_STATUS,)
_LISTEN = fixed(CMD_RX)
_CLEAR_SENT = fixed(write_request(SYS_STATUS, 1, _TX_EVENTS))
_CLEAR_RECEIVED = fixed(write_request(SYS_STATUS, 4, _RX_EVENTS))
_IDLE = fixed(CMD_TXRXOFF, write_request(SYS_STATUS, 4, _TX_EVENTS | _RX_EVENTS | _OTHER_EVENTS))
_SEND_NOW = fixed(CMD_TX)
_SEND_NOW_AND_LISTEN = fixed(CMD_TX_W4R)
_CHECK_LATENESS = (_READ_NOW, _READ_LATE_FLAG, _READ_STATE)
_SEND_LATER = (_WRITE_DX_TIME,) + fixed(CMD_DTX) + _CHECK_LATENESS
_SEND_LATER_AND_LISTEN = (_WRITE_DX_TIME,) + fixed(CMD_DTX_W4R) + _CHECK_LATENESS
_FETCHES = [(_CLEAR_RECEIVED[0], each, _READ_RX_STAMP) for each in frame_reads]
_NOW = fixed(write_request(SPI_COLLISION, 1, 0x1F)) + (_READ_NOW,)  # the write does nothing else
_REJECTED = (_READ_REJECTED,)
_RESTART_COUNTERS = fixed(write_request(EVC_CTRL, 1, 0x02), write_request(EVC_CTRL, 1, 0x01))

_late = bytearray(1)  # the frame just started will not go out
_gain_bits = 0


def attach(irq: "Pin | None", controls_gain: bool) -> None:
    """Take over an idle chip."""
    global _gain_bits
    _gain_bits = 0x70 if controls_gain else 0
    use_headers(write_header(TX_BUFFER)[0], read_header(RX_BUFFER)[0])
    operations.attach(
        irq,
        to_idle=_IDLE,
        to_listen=_LISTEN,
        read_diagnostics=(_READ_LEVELS, _READ_GAIN, _READ_CARRIER),
        length=((_WRITE_LENGTH,), _length),
        status=(_STATUS, _status),
        tx_stamp=((_READ_TX_STAMP,), _tx_stamp),
        now=(_NOW, _now),
        panadr=((_READ_PANADR,), _panadr),
        rx_stamp=_rx_stamp,
    )
    bus.compare_reads(
        (
            (_READ_PANADR, _panadr),
            (_READ_STATUS, _status),
            (_READ_LATE_FLAG, _late_flag),
            (_READ_RX_STAMP, _rx_stamp),
            (_READ_TX_STAMP, _tx_stamp),
            (_READ_CARRIER, _carrier),
        )
    )


@micropython.viper
def send_now(then_listen: int) -> int:
    now = ptr8(state)
    if now[LISTENING]:  # the chip ignores the command while its receiver is on
        idle()
    run(_SEND_NOW_AND_LISTEN if then_listen else _SEND_NOW)
    now[LISTENING] = then_listen
    ptr8(_late)[0] = 0
    return 0


@micropython.viper
def send_after(stamp: object, at: int, delay_uus: int, then_listen: int) -> int:
    now = ptr8(state)
    if now[LISTENING]:
        idle()
    now[LISTENING] = then_listen
    advance(_dx_time, stamp, at, (delay_uus << 8) - (ANTENNA_DELAY >> 8))
    run(_SEND_LATER_AND_LISTEN if then_listen else _SEND_LATER)
    words = ptr8(_sys_state)
    # An erratum loses a frame that was set up only just in time, and raises no flag for it.
    lost = words[2] == _LOST_SEND and words[0] | words[1] | words[3] == 0
    ptr8(_late)[0] = 1 if lost else ptr8(_late_flag)[0] & _HPDWARN
    return int(elapsed_uus(_now, stamp, at)) + _EARLIER_UUS


@micropython.viper
def finish_send(deadline_us: object) -> int:
    status = ptr8(_status)
    while not ptr8(_late)[0] and wait(deadline_us):
        run(_STATUS)
        # A receive event without a preamble is a stray one, which must cost neither this frame nor the answer.
        if status[1] & _RXPRD == 0 and (status[1] | status[2] << 8 | status[3] << 16) & (_RX_EVENTS >> 8):
            run(_CLEAR_RECEIVED)
        if status[0] & _TXFRS:
            run(_CLEAR_SENT)
            ptr8(state)[SENT] = 1
            return 1
        if int(ticks_diff(deadline_us, ticks_us())) < 0:  # type: ignore[call-overload]
            break
    if not ptr8(_late)[0]:
        ptr8(state)[UNSENT] = 1
    idle()  # a late send would block the chip for 17 s
    return 0


@micropython.viper
def receive(deadline_us: object) -> int:
    status = ptr8(_status)
    now = ptr8(state)
    if not now[LISTENING]:
        listen()
    if not wait(deadline_us) and not frame_is_ending(_CIA_US):
        return NOTHING
    run(_STATUS)
    now[LISTENING] = 0
    if status[1] & _GOOD_FRAME == _GOOD_FRAME and status[2] & STAMP_ERROR == 0:
        now[TRUSTED] = 0xFF
    elif not stamp_follows(_GOOD_FRAME, _CIA_US):
        if status[3] & _ARFE == 0:
            count(COUNTERS_RECEIVE_ERRORS_AT)
        run(_IDLE)  # also after a filtered frame, since sources differ on whether the receiver carries on
        return DAMAGED
    now[HEARD] = 1
    length = status[_LENGTH_AT] & 0x7F
    run(_FETCHES[(length + SIZE_ROUNDING) >> SIZE_SHIFT])
    return length - FCS_BYTES if length > FCS_BYTES else DAMAGED


def rehearse_receive(length: int) -> None:
    run(_NOW)
    for _ in range(3):  # the main loop just misses the IRQ, then sees it, and `receive` looks again
        bus.pending()
    run(_STATUS)
    run(_FETCHES[(length + FCS_BYTES + SIZE_ROUNDING) >> SIZE_SHIFT])
    copy(_rx_stamp, 1, _now, 0, STAMP_BYTES - 1)


@micropython.viper
def copy_diagnostics(target: object, at: int) -> int:
    """The readings are wider than the protocol's fields. A level depends only on an amplitude over the symbol count,
    or on the power over that count squared, so they are scaled down together until they fit.
    """
    into = ptr8(target)  # type: ignore[arg-type]
    raw = ptr8(_levels)
    carrier = ptr8(_carrier)
    widest = ((raw[6] | raw[10] | raw[14]) & 0x3F) >> 2 | (raw[2] & 1)  # the bits that do not fit
    shift = 0
    while widest >> shift:
        shift += 1
    for i in range(3):  # an amplitude has 22 bits, two of them a fraction
        value = (raw[4 * i + 4] | raw[4 * i + 5] << 8 | (raw[4 * i + 6] & 0x3F) << 16) >> (2 + shift)
        into[at + DIAGNOSTICS_FIRST_PATH_1_AT + 2 * i] = value & 0xFF
        into[at + DIAGNOSTICS_FIRST_PATH_1_AT + 2 * i + 1] = value >> 8
        into[at + DIAGNOSTICS_CARRIER_INTEGRATOR_AT + i] = carrier[i]
    value = (raw[0] | raw[1] << 8 | (raw[2] & 1) << 16) >> (2 * shift)
    into[at + DIAGNOSTICS_CHANNEL_POWER_AT] = value & 0xFF
    into[at + DIAGNOSTICS_CHANNEL_POWER_AT + 1] = value >> 8
    value = (raw[_SYMBOLS_AT] | (raw[_SYMBOLS_AT + 1] & 0x0F) << 8) >> shift
    into[at + DIAGNOSTICS_PREAMBLE_COUNT_AT] = value & 0xFF
    # Above the count's 12 bits come the gain step, and a bit that tells the host which chip this is.
    into[at + DIAGNOSTICS_PREAMBLE_COUNT_AT + 1] = 0x80 | (ptr8(_gain)[0] & int(_gain_bits)) | value >> 8
    return 0


def heard_others() -> bool:
    run(_REJECTED)
    if not _rejected[0]:
        return False
    run(_RESTART_COUNTERS)
    return True
