"""A responder's end of a round. `round` has the diagram.

In each half we stamp the requests and reply. Our RoundRecord is completed in `outgoing`, where a report is sent from.
"""

from array import array
from time import ticks_diff

import micropython
from micropython import const

from ..buffers import clear, copy, put16
from ..counters import count
from ..layout import (
    BROADCAST,
    COUNTERS_EXCHANGES_AT,
    HEADER_BYTES,
    HEADER_KIND_AT,
    HEADER_SEQUENCE_AT,
    HEADER_SOURCE_AT,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_SHARED_REQUEST,
    MAX_HALF_US,
    MAX_ROUND_N,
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
    STAMP_BYTES,
)
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from . import frames, pace
from .frames import ANYONE, PARTNER, TICKS_MASK, kind_from, tails_us
from .pace import ROUND, turnarounds_us
from .round import place_in, record_bytes
from .round_timing import (
    EXTRA_UUS,
    HALF,
    REPORT_BYTES,
    REQUEST_BYTES,
    REQUESTS,
    SLOT_UUS,
    START_US,
    STEP_UUS,
    half_end_us,
    next_half,
    read_request,
    reply_end_us,
    request_end_us,
    timetable,
    with_allowance,
)

if False:  # for the type checker
    from typing import Any

    from .frames import Chore

_FIRST_TX_AT = const(HEADER_BYTES + ROUND_RECORD_FIRST_TX_AT)
_RX_AT = const(HEADER_BYTES + ROUND_RECORD_RX_AT)

# The round under way. Viper reaches an array ten times faster than it does global names.
_PLACE = const(0)  # ours among the responders
_KIND = const(1)  # of its requests
_EPOCH = const(2)  # the initiator's
_CONVERSATION = const(3)  # the initiator's address, and the sequence number in the low byte
_HEARD = const(4)  # the index in this half after that of the last request heard
_NEEDED_UUS = const(5)  # the longest turn, from the stamp of a half's last request until our reply was set up
_LATE = const(6)
_CHAINED = const(7)
_KEPT_US = const(8)  # when the half in `_first_half` started
_state = array("i", bytes(36))
_state[_CONVERSATION] = -1

_first_half = bytearray(record_bytes(MAX_ROUND_N))  # a RoundRecord that holds only the last half that we took part in


@micropython.viper
def follow(length: int) -> bool:
    """Learn a round's timetable from the request just received. False if it makes no sense."""
    got = ptr8(incoming)
    following = got[ROUND_REQUEST_POSITION_AT] + 1
    if following != got[ROUND_REQUEST_N_AT] and following != 2 * got[ROUND_REQUEST_N_AT]:
        radio.listen()  # first, since the next request is about to come
    return bool(read_request(length))


@micropython.viper
def answer(chore: object) -> bool:
    """Take part in the round just followed, if it names us. `chore` is a Chore or None."""
    now = ptr32(_state)
    times = ptr32(timetable)
    if not _join():
        return False
    chained = now[_CHAINED]
    _open_record(chained)
    _take()
    if now[_HEARD] < times[REQUESTS]:
        _hear(chore)
    _reply(KIND_ROUND_REPORT if chained else KIND_ROUND_ANSWER, 0, chore)
    if not times[HALF]:
        # The others' answers would only upset our receiver.
        pause(half_end_us(), chore)  # type: ignore[arg-type]
        since_answer_uus = int(next_half()) + now[_PLACE] * times[EXTRA_UUS]
        _open_record(1)
        _hear(chore)
        _reply(KIND_ROUND_REPORT, since_answer_uus, chore)
    count(COUNTERS_EXCHANGES_AT)
    return True


def pause(until_us: "Any", chore: "Chore | None") -> None:
    if chore:
        frames.do_chores(until_us, chore)
    frames.sleep_until(until_us)


@micropython.viper
def _join() -> bool:
    now = ptr32(_state)
    times = ptr32(timetable)
    got = ptr8(incoming)
    place = int(place_in(incoming, ROUND_REQUEST_RESPONDERS_AT, outgoing, HEADER_SOURCE_AT))
    conversation = (got[HEADER_SOURCE_AT + 1] << 16) | (got[HEADER_SOURCE_AT] << 8) | got[HEADER_SEQUENCE_AT]
    if place < 0 or (times[HALF] == 1 and conversation == now[_CONVERSATION]):  # the latter is a repeat
        return False
    epoch = got[ROUND_REQUEST_EPOCH_AT] | (got[ROUND_REQUEST_EPOCH_AT + 1] << 8)
    # A round is chained if it starts with its second half, soon after the same initiator's last round.
    kept = ptr8(_first_half)
    differs = conversation ^ ((now[_CONVERSATION] & 0xFFFF00) | ((now[_CONVERSATION] + 1) & 0xFF))
    differs |= (epoch ^ now[_EPOCH]) | (kept[ROUND_RECORD_N_AT] ^ times[REQUESTS])
    differs |= (kept[ROUND_RECORD_EPOCH_AT] ^ int(frames.epoch)) & 0xFF
    recent = (times[START_US] - now[_KEPT_US]) & TICKS_MASK < 2 * MAX_HALF_US
    now[_CHAINED] = times[HALF] if recent and differs == 0 else 0
    now[_PLACE] = place
    now[_KIND] = got[HEADER_KIND_AT]
    now[_EPOCH] = epoch
    now[_CONVERSATION] = conversation
    now[_NEEDED_UUS] = 0
    now[_LATE] = 0
    if now[_KIND] == KIND_SHARED_REQUEST:
        frames.turn_to(BROADCAST)
    return True


@micropython.viper
def _open_record(with_first_half: int) -> int:
    size = ptr32(timetable)[REPORT_BYTES] - HEADER_BYTES
    ptr32(_state)[_HEARD] = 0
    if with_first_half:
        return int(copy(outgoing, HEADER_BYTES, _first_half, 0, size))
    clear(outgoing, HEADER_BYTES, size)
    return int(put16(outgoing, ROUND_ANSWER_EPOCH_AT, frames.epoch))


@micropython.viper
def _hear(chore: object) -> int:
    """Stamp the rest of this half's requests."""
    now = ptr32(_state)
    times = ptr32(timetable)
    while now[_HEARD] < times[REQUESTS]:
        end_us = request_end_us(times[REQUESTS] - 1)
        if int(ticks_diff(end_us, ptr32(event_us)[0])) < ptr16(tails_us)[times[REQUEST_BYTES]]:
            break  # the last has come and gone, damaged, and listening again would make our reply late
        if chore and now[_HEARD] > 0 and now[_HEARD] + 1 < times[REQUESTS]:  # our turn after the last must be quick
            frames.do_chores(request_end_us(now[_HEARD]), chore)  # type: ignore[arg-type]
        length = int(radio.receive(end_us))
        if length == NOTHING:
            break
        sender = ANYONE if now[_KIND] == KIND_SHARED_REQUEST else PARTNER
        if length == times[REQUEST_BYTES] and int(kind_from(sender)) == now[_KIND]:
            _take()
    return 0


@micropython.viper
def _take() -> int:
    """Keep the stamp of the request just received. A repeat, or one that has been overtaken, was not sent on time."""
    now = ptr32(_state)
    times = ptr32(timetable)
    got = ptr8(incoming)
    index = got[ROUND_REQUEST_POSITION_AT] - times[HALF] * times[REQUESTS]
    if index < now[_HEARD] or index >= times[REQUESTS]:
        return 0
    epoch = got[ROUND_REQUEST_EPOCH_AT] | (got[ROUND_REQUEST_EPOCH_AT + 1] << 8)
    if epoch != now[_EPOCH] and now[_KIND] != KIND_SHARED_REQUEST:
        return 0
    if index + 1 < times[REQUESTS]:
        radio.listen()
    now[_HEARD] = index + 1
    radio.copy_rx_stamp(outgoing, _RX_AT + (times[REQUESTS] + index) * STAMP_BYTES)
    return 0


@micropython.viper
def _reply(kind: int, since_answer_uus: int, chore: object) -> int:
    """Send in our slot, which counts from the last request heard.

    A report cannot carry its own timestamp. So it goes a whole number of uus after our frame of the first half, and
    the host works that number out: it is `since_answer_uus`, or in a chained round what the slot requires.
    """
    now = ptr32(_state)
    times = ptr32(timetable)
    ours = ptr8(outgoing)
    last_request_uus = times[STEP_UUS] + now[_PLACE] * times[SLOT_UUS]  # how long before our slot it is
    mark_at = _RX_AT + (times[REQUESTS] + now[_HEARD] - 1) * STAMP_BYTES
    delay_uus = (times[REQUESTS] - now[_HEARD]) * times[STEP_UUS] + last_request_uus
    if kind == KIND_ROUND_REPORT and ours[HEADER_BYTES + ROUND_RECORD_OUTCOME_AT] == OUTCOME_OK:
        # A stamp's third and fourth bytes count uus.
        waited_uus = ours[mark_at + 2] - ours[_FIRST_TX_AT + 2] + ((ours[mark_at + 3] - ours[_FIRST_TX_AT + 3]) << 8)
        delay_uus = since_answer_uus if since_answer_uus else delay_uus + (waited_uus & 0xFFFF)
        mark_at = _FIRST_TX_AT
    elif not now[_HEARD]:
        return 0
    ours[HEADER_KIND_AT] = kind
    radio.load(times[REPORT_BYTES] if kind == KIND_ROUND_REPORT else ROUND_ANSWER_BYTES)
    turn_uus = int(radio.send_after(outgoing, mark_at, delay_uus, False)) - delay_uus + last_request_uus
    if now[_HEARD] == times[REQUESTS]:
        radio.fetch_diagnostics(False)  # only now, so that it does not lengthen our turn
    end_us = int(reply_end_us(now[_PLACE]))
    if chore:
        frames.do_chores(end_us, chore)  # type: ignore[arg-type]
    return int(_keep_half(radio.finish_send((end_us + times[STEP_UUS]) & TICKS_MASK), turn_uus))


@micropython.viper
def _keep_half(sent: int, turn_uus: int) -> int:
    """After our reply: learn from its timing, and make this half the first of our next report."""
    now = ptr32(_state)
    times = ptr32(timetable)
    record = ptr8(_first_half)
    if turn_uus > now[_NEEDED_UUS]:
        now[_NEEDED_UUS] = turn_uus
    if not sent:
        now[_LATE] = 1
    if times[HALF]:
        needed_us = now[_NEEDED_UUS] * 40 // 39 - ptr16(tails_us)[times[REQUEST_BYTES]]
        if times[REQUESTS] > 1:
            needed_us = int(with_allowance(needed_us))
        pace.update(ROUND, needed_us if needed_us > 0 else 0, now[_LATE])
    now[_KEPT_US] = times[START_US]
    clear(_first_half, 0, times[REPORT_BYTES] - HEADER_BYTES)
    record[ROUND_RECORD_N_AT] = times[REQUESTS]
    record[ROUND_RECORD_OUTCOME_AT] = OUTCOME_OK if sent else OUTCOME_LATE_SEND
    put16(_first_half, ROUND_RECORD_EPOCH_AT, frames.epoch)
    put16(_first_half, ROUND_RECORD_TURNAROUND_US_AT, ptr32(turnarounds_us)[ROUND])
    if now[_HEARD] == times[REQUESTS]:
        radio.copy_diagnostics(_first_half, ROUND_RECORD_DIAGNOSTICS_AT)
    radio.copy_tx_stamp(_first_half, ROUND_RECORD_FIRST_TX_AT)
    size = times[REQUESTS] * STAMP_BYTES
    return int(copy(_first_half, ROUND_RECORD_RX_AT, outgoing, _RX_AT + size, size))
