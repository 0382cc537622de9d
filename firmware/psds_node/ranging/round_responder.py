"""A responder's end of a round. `round` has the diagram. Our RoundRecord grows in `outgoing`, where it is sent from."""

from array import array
from time import ticks_diff

import micropython
from micropython import const

from ..buffers import clear, put16
from ..counters import count
from ..layout import (
    COUNTERS_EXCHANGES_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    OUTCOME_LATE_SEND,
    OUTCOME_OK,
    ROUND_ANSWER_BYTES,
    ROUND_ANSWER_EPOCH_AT,
    ROUND_RECORD_DIAGNOSTICS_AT,
    ROUND_RECORD_EPOCH_AT,
    ROUND_RECORD_FIRST_TX_AT,
    ROUND_RECORD_N_AT,
    ROUND_RECORD_OUTCOME_AT,
    ROUND_RECORD_RX_AT,
    ROUND_RECORD_TURNAROUND_US_AT,
    ROUND_REQUEST_EPOCH_AT,
    ROUND_REQUEST_N_AT,
    ROUND_REQUEST_POSITION_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    ROUND_REQUEST_SLOT_UUS_AT,
    ROUND_REQUEST_STEP_UUS_AT,
    STAMP_BYTES,
)
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from . import frames, pace
from .frames import PARTNER, TICKS_MASK, kind_from, tails_us
from .pace import ROUND, turnarounds_us
from .round import half_uus, place_in, record_bytes, slot_uus_for

_FIRST_TX_AT = const(HEADER_BYTES + ROUND_RECORD_FIRST_TX_AT)

# The round under way. Viper reaches an array ten times faster than it does global names.
_N = const(0)
_STEP_UUS = const(1)
_SLOT_UUS = const(2)
_HALF_UUS = const(3)
_PLACE = const(4)  # ours among the responders
_REQUEST_BYTES = const(5)
_EPOCH = const(6)  # the initiator's
_ZERO_US = const(7)  # ticks_us at the stamp of the first request, heard or not
_NEXT = const(8)  # the position after the last one heard
_MARK_UUS = const(9)  # the time in the round of the frame that our sends count from
_MARK_AT = const(10)  # where `outgoing` has its stamp
_LATE = const(11)
_NEEDED_UUS = const(12)  # the longest turn, from the stamp of a half's last request until our frame was set up
_LISTED = const(13)
_state = array("i", bytes(56))


@micropython.viper
def follow(length: int) -> bool:
    """Learn a round's timing from the request just received. False unless it is a sound one of the first half."""
    now = ptr32(_state)
    got = ptr8(incoming)
    n = got[ROUND_REQUEST_N_AT]
    position = got[ROUND_REQUEST_POSITION_AT]
    listed = got[ROUND_REQUEST_RESPONDERS_AT]
    if position + 1 < n:
        radio.listen()
    step_uus = got[ROUND_REQUEST_STEP_UUS_AT] | (got[ROUND_REQUEST_STEP_UUS_AT + 1] << 8)
    slot_uus = got[ROUND_REQUEST_SLOT_UUS_AT] | (got[ROUND_REQUEST_SLOT_UUS_AT + 1] << 8)
    longest_uus = int(frames.longest_us) + MAX_TURNAROUND_US
    if position >= n or n > MAX_ROUND_N or step_uus > longest_uus or slot_uus > longest_uus:
        return False
    if listed > MAX_RESPONDERS or length != ROUND_REQUEST_RESPONDERS_AT + 1 + 2 * listed:
        return False
    now[_N] = n
    now[_LISTED] = listed
    now[_STEP_UUS] = step_uus
    now[_SLOT_UUS] = slot_uus
    now[_HALF_UUS] = int(half_uus(n, listed, step_uus, slot_uus))
    now[_REQUEST_BYTES] = length
    now[_EPOCH] = got[ROUND_REQUEST_EPOCH_AT] | (got[ROUND_REQUEST_EPOCH_AT + 1] << 8)
    now[_ZERO_US] = (ptr32(event_us)[0] - position * step_uus * 40 // 39 - ptr16(tails_us)[length]) & TICKS_MASK
    return True


@micropython.viper
def answer(chore: object) -> bool:
    """Take part in the round just followed, if it names us. `chore` is a Chore or None."""
    n = ptr32(_state)[_N]
    if not _begin():
        return False
    _take(0)
    if n > 1:
        _hear(0)
    _send(0, KIND_ROUND_ANSWER, ROUND_ANSWER_BYTES, chore)
    _start_record()
    sit_out(0, chore)
    _hear(1)
    _send(1, KIND_ROUND_REPORT, HEADER_BYTES + int(record_bytes(n)), chore)
    _finish()
    return True


@micropython.viper
def sit_out(half: int, chore: object) -> int:
    """Wait until the last slot of this half is over. The others' frames would only upset our receiver."""
    now = ptr32(_state)
    length = HEADER_BYTES + int(record_bytes(now[_N])) if half else ROUND_ANSWER_BYTES
    slots_uus = (now[_LISTED] - 1) * int(slot_uus_for(length, now[_SLOT_UUS]))
    end_us = _end_us(half * now[_HALF_UUS] + now[_N] * now[_STEP_UUS] + slots_uus, length)
    if chore:
        frames.do_chores(end_us, chore)  # type: ignore[arg-type]
    frames.sleep_until(end_us)
    return 0


@micropython.viper
def _begin() -> bool:
    now = ptr32(_state)
    ours = ptr8(outgoing)
    index = int(
        place_in(incoming, ROUND_REQUEST_RESPONDERS_AT, ours[HEADER_SOURCE_AT] | (ours[HEADER_SOURCE_AT + 1] << 8))
    )
    if index < 0:
        return False
    now[_PLACE] = index
    now[_NEXT] = 0
    now[_LATE] = 0
    now[_NEEDED_UUS] = 0
    clear(outgoing, HEADER_BYTES, record_bytes(now[_N]))
    put16(outgoing, ROUND_ANSWER_EPOCH_AT, frames.epoch)
    return True


@micropython.viper
def _end_us(time_uus: int, length: int) -> int:
    """When a frame ends that is stamped at this time of the round."""
    return (ptr32(_state)[_ZERO_US] + time_uus * 40 // 39 + ptr16(tails_us)[length]) & TICKS_MASK


@micropython.viper
def _hear(half: int) -> int:
    """Stamp the requests of this half."""
    now = ptr32(_state)
    while now[_NEXT] < (half + 1) * now[_N]:
        end_us = int(_end_us(half * now[_HALF_UUS] + (now[_N] - 1) * now[_STEP_UUS], now[_REQUEST_BYTES]))
        if int(ticks_diff(end_us, ptr32(event_us)[0])) < ptr16(tails_us)[now[_REQUEST_BYTES]]:
            break  # the last has come and gone, damaged, and listening again would make our frame late
        length = int(radio.receive(end_us))
        if length == NOTHING:
            break
        if length == now[_REQUEST_BYTES] and int(kind_from(PARTNER)) == KIND_ROUND_REQUEST:
            _take(half)
    return 0


@micropython.viper
def _take(half: int) -> int:
    """Keep the stamp of the request just received. A repeat, or one that has been overtaken, was not sent on time."""
    now = ptr32(_state)
    got = ptr8(incoming)
    position = got[ROUND_REQUEST_POSITION_AT]
    index = position - half * now[_N]
    epoch = got[ROUND_REQUEST_EPOCH_AT] | (got[ROUND_REQUEST_EPOCH_AT + 1] << 8)
    if position < now[_NEXT] or index < 0 or index >= now[_N] or epoch != now[_EPOCH]:
        return 0
    if index + 1 < now[_N]:
        radio.listen()
    elif half:
        radio.fetch_diagnostics(False)
        radio.copy_diagnostics(outgoing, HEADER_BYTES + ROUND_RECORD_DIAGNOSTICS_AT)
    at = HEADER_BYTES + ROUND_RECORD_RX_AT + position * STAMP_BYTES
    radio.copy_rx_stamp(outgoing, at)
    now[_NEXT] = position + 1
    if not half:
        now[_MARK_UUS] = position * now[_STEP_UUS]
        now[_MARK_AT] = at
    return 0


@micropython.viper
def _send(half: int, kind: int, length: int, chore: object) -> int:
    """Send in our slot of this half."""
    now = ptr32(_state)
    frames.load(kind, length)
    our_uus = now[_N] * now[_STEP_UUS]  # from the start of this half
    if now[_PLACE]:
        our_uus += now[_PLACE] * int(slot_uus_for(length, now[_SLOT_UUS]))
    start_uus = half * now[_HALF_UUS] - now[_MARK_UUS]
    set_up_uus = int(radio.send_after(outgoing, now[_MARK_AT], start_uus + our_uus, False))
    turn_uus = set_up_uus - start_uus - (now[_N] - 1) * now[_STEP_UUS]
    if turn_uus > now[_NEEDED_UUS]:
        now[_NEEDED_UUS] = turn_uus
    end_us = int(_end_us(half * now[_HALF_UUS] + our_uus, length))
    if chore:
        frames.do_chores(end_us, chore)  # type: ignore[arg-type]
    if not radio.finish_send((end_us + now[_STEP_UUS]) & TICKS_MASK):
        now[_LATE] = 1
    return 0


@micropython.viper
def _start_record() -> int:
    """After our answer. The report counts from it, so that the host knows when that was sent too."""
    now = ptr32(_state)
    ours = ptr8(outgoing)
    if not now[_LATE]:
        radio.copy_tx_stamp(outgoing, _FIRST_TX_AT)
        now[_MARK_UUS] = now[_N] * now[_STEP_UUS] + now[_PLACE] * now[_SLOT_UUS]
        now[_MARK_AT] = _FIRST_TX_AT
    ours[HEADER_BYTES + ROUND_RECORD_N_AT] = now[_N]
    ours[HEADER_BYTES + ROUND_RECORD_OUTCOME_AT] = OUTCOME_LATE_SEND if now[_LATE] else OUTCOME_OK
    put16(outgoing, HEADER_BYTES + ROUND_RECORD_EPOCH_AT, frames.epoch)
    return int(put16(outgoing, HEADER_BYTES + ROUND_RECORD_TURNAROUND_US_AT, ptr32(turnarounds_us)[ROUND]))


@micropython.viper
def _finish() -> int:
    now = ptr32(_state)
    needed_us = now[_NEEDED_UUS] * 40 // 39 - ptr16(tails_us)[now[_REQUEST_BYTES]]
    pace.update(ROUND, needed_us if needed_us > 0 else 0, now[_LATE])
    return int(count(COUNTERS_EXCHANGES_AT))
