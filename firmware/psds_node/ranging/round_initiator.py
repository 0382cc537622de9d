"""An initiator's end of a round. `round` has the diagram. `round_chained` and `round_shared` use the same steps."""

from array import array
from time import ticks_us

import micropython
from micropython import const

from ..buffers import copy, get16, put16
from ..counters import add
from ..layout import (
    BROADCAST,
    COUNTERS_EXCHANGES_AT,
    EXTENSION_INITIATORS_AT,
    EXTENSION_NEEDED_US_AT,
    EXTENSION_SECOND_TX_AT,
    HEADER_BYTES,
    HEADER_DESTINATION_AT,
    HEADER_SOURCE_AT,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    KIND_SHARED_REQUEST,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPORT,
    OUTCOME_OK,
    ROUND_ANSWER_BYTES,
    ROUND_ANSWER_EPOCH_AT,
    ROUND_BYTES,
    ROUND_EPOCH_AT,
    ROUND_FIRST_TX_AT,
    ROUND_OUTCOME_AT,
    ROUND_RECORD_BYTES,
    ROUND_RECORD_EPOCH_AT,
    ROUND_RECORD_OUTCOME_AT,
    ROUND_REPORT_EXTRA_UUS_AT,
    ROUND_REQUEST_EPOCH_AT,
    ROUND_REQUEST_N_AT,
    ROUND_REQUEST_POSITION_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    ROUND_REQUEST_SLOT_UUS_AT,
    ROUND_REQUEST_STEP_UUS_AT,
    ROUND_STEP_UUS_AT,
    ROUND_TURNAROUND_US_AT,
    SHARE_BYTES,
    SHARE_OUTCOME_AT,
    SHARE_RECORD_AT,
    SHARE_RX_AT,
    STAMP_BYTES,
)
from ..radio import recovery
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from ..radio.operations import LISTENING
from ..radio.operations import state as radio_state
from . import frames, pace
from .frames import ANYONE, TICKS_MASK, kind_from, tails_us
from .pace import COLLECT, LONE, RECEIVER_EXTRA_US, ROUND, turnarounds_us
from .round import place_in, responders, result, start_result
from .round_timing import (
    COUNT,
    EXTRA_UUS,
    HALF,
    REPLY_BYTES,
    REPORT_BYTES,
    REQUEST_BYTES,
    REQUESTS,
    SLOT_UUS,
    START_US,
    STEP_UUS,
    lay_out,
    next_half,
    reply_end_us,
    request_end_us,
    timetable,
    with_allowance,
)

if False:  # for the type checker
    from collections.abc import Callable

    # Work for the wait before the first report. It is given the ticks_us by which it must be done.
    Meanwhile = Callable[[int], object]

# The last frame's IRQ may rise just after the time computed for it, and taking it in past the deadline is slower.
_GRACE_US = const(16)

# The round under way. Viper reaches an array ten times faster than it does global names.
N = const(0)  # our own requests in each half
FIRST = const(1)  # how many requests of other initiators come before them
INITIATORS = const(2)
SHARE_SIZE = const(3)
EXTENSION_AT = const(4)
START_UUS = const(5)  # from `mark` to the start of this half
HEARD = const(6)  # a bit for each responder that has replied in this half
LATE = const(7)
BEGAN_US = const(8)  # ticks_us at the first request that this round has sent
_COLLECT_US = const(9)  # the longest that we took over a report
_TURN_US = const(10)  # from the end of the last answer until our next request was set up
_LAST_FRAME_US = const(11)  # ticks_us at the stamp of the last frame received, as the processor saw it
_UNSEEN_US = const(12)
state = array("i", bytes(52))

mark = bytearray(STAMP_BYTES)  # the stamp that our sends count from


def run(n: int, turnaround_us: int, meanwhile: "Meanwhile | None") -> None:
    """Range with `round.responders`, none of which needs more than this turnaround, and fill `round.result`."""
    frames.leave_gap(turnaround_us)
    begin(n, 0, 1)
    announce(max(turnaround_us, turnarounds_us[ROUND]), turnarounds_us[COLLECT])
    run_both_halves(meanwhile, None)


def run_both_halves(meanwhile: "Meanwhile | None", on_report: "Callable[[int], object] | None") -> None:
    request(_clear_result)
    collect(None, None)
    state[START_UUS] += next_half()
    request(None)
    collect(meanwhile, on_report)
    finish()


@micropython.viper
def begin(n: int, place: int, initiators: int) -> int:
    now = ptr32(state)
    now[N] = n
    now[FIRST] = place * n
    now[INITIATORS] = initiators
    now[SHARE_SIZE] = SHARE_BYTES + ROUND_RECORD_BYTES + 2 * n * STAMP_BYTES
    now[EXTENSION_AT] = ROUND_BYTES + ptr8(responders)[0] * now[SHARE_SIZE]
    now[START_UUS] = 0
    now[LATE] = 0
    now[_COLLECT_US] = 0
    now[_TURN_US] = 0
    return 0


@micropython.viper
def announce(before_replies_us: int, between_replies_us: int) -> int:
    """Make the timetable from these two turnarounds, and write it into our request."""
    frame = ptr8(outgoing)
    count = ptr8(responders)[0]
    requests = ptr32(state)[INITIATORS] * ptr32(state)[N]
    lay_out(requests, count, before_replies_us, between_replies_us)
    frame[ROUND_REQUEST_N_AT] = requests
    put16(outgoing, HEADER_DESTINATION_AT, BROADCAST)
    put16(outgoing, ROUND_REQUEST_STEP_UUS_AT, ptr32(timetable)[STEP_UUS])
    put16(outgoing, ROUND_REQUEST_SLOT_UUS_AT, ptr32(timetable)[SLOT_UUS])
    put16(outgoing, ROUND_REQUEST_EPOCH_AT, frames.epoch)
    return int(copy(outgoing, ROUND_REQUEST_RESPONDERS_AT, responders, 0, 1 + 2 * count))


@micropython.viper
def start_after(delay_uus: int, length: int) -> int:
    """The round starts so long after the stamp of the last frame sent or received, which had this length."""
    start_us = (ptr32(event_us)[0] - ptr16(tails_us)[length] + delay_uus * 40 // 39) & TICKS_MASK
    ptr32(timetable)[START_US] = start_us
    ptr32(state)[BEGAN_US] = start_us
    ptr32(state)[START_UUS] = delay_uus
    return 0


@micropython.viper
def request(open_result: object) -> int:
    """Send our requests of this half. One that opens the round goes at once, and sets the time for all the rest.

    `open_result` is None, or makes `result` ready. That is done while the first is on the air, when we are idle.
    """
    now = ptr32(state)
    times = ptr32(timetable)
    kind = KIND_SHARED_REQUEST if now[INITIATORS] > 1 else KIND_ROUND_REQUEST
    for index in range(now[FIRST], now[FIRST] + now[N]):
        ptr8(outgoing)[ROUND_REQUEST_POSITION_AT] = times[HALF] * times[REQUESTS] + index
        frames.load(kind, times[REQUEST_BYTES])
        delay_uus = now[START_UUS] + index * times[STEP_UUS]
        then_listen = index == times[REQUESTS] - 1 and int(recovery.has_slept) == 0  # listening drains a battery
        if delay_uus:
            set_up_uus = int(radio.send_after(mark, 0, delay_uus, then_listen))
            if index == now[FIRST] and times[HALF]:
                since_answer_uus = set_up_uus - now[START_UUS] + times[STEP_UUS]
                now[_TURN_US] = since_answer_uus * 40 // 39 - ptr16(tails_us)[ROUND_ANSWER_BYTES]
            deadline_us = request_end_us(index + 1)
        else:
            deadline_us = frames.start_sending(then_listen)
        if index == now[FIRST] and bool(open_result):
            open_result()  # type: ignore[operator]
            _write_timetable()
        if not radio.finish_send(deadline_us):
            now[LATE] = 1
        if index == now[FIRST]:
            at = now[EXTENSION_AT] + EXTENSION_SECOND_TX_AT if times[HALF] else ROUND_FIRST_TX_AT
            radio.copy_tx_stamp(result, at)
            if not delay_uus:
                copy(mark, 0, result, at, STAMP_BYTES)
                start_after(0, times[REQUEST_BYTES])
    return 0


def _clear_result() -> None:
    start_result(result, get16(outgoing, HEADER_SOURCE_AT), state[N], OUTCOME_OK)
    result[state[EXTENSION_AT] + EXTENSION_INITIATORS_AT] = state[INITIATORS]


@micropython.viper
def _write_timetable() -> int:
    copy(result, ROUND_STEP_UUS_AT, outgoing, ROUND_REQUEST_STEP_UUS_AT, 4)  # and the slot
    put16(result, ROUND_REPORT_EXTRA_UUS_AT, ptr32(timetable)[EXTRA_UUS])
    put16(result, ROUND_EPOCH_AT, frames.epoch)
    return int(put16(result, ROUND_TURNAROUND_US_AT, ptr32(turnarounds_us)[LONE]))


@micropython.viper
def collect(meanwhile: object, on_report: object) -> int:
    """Take in the replies of this half, until the last slot is over.

    `on_report` is None, or is given the offset of a Share that has just got its report, with diagnostics fetched.
    """
    now = ptr32(state)
    times = ptr32(timetable)
    event = ptr32(event_us)
    receive = radio.receive
    listen = radio.listen
    now[HEARD] = 0
    last_us = (int(reply_end_us(times[COUNT] - 1)) + _GRACE_US) & TICKS_MASK
    last_slot_us = last_us - (times[SLOT_UUS] >> 1)  # a frame that ends after this is the last
    airtime_us = int(frames.head_us) + ptr16(tails_us)[times[REPLY_BYTES]]
    ready_us = int(reply_end_us(0)) - (ptr32(turnarounds_us)[COLLECT] >> 2)
    if not ptr8(radio_state)[LISTENING]:
        frames.sleep_until((ready_us - airtime_us - (ptr32(turnarounds_us)[COLLECT] >> 2)) & TICKS_MASK)
    elif meanwhile:
        meanwhile(ready_us & TICKS_MASK)  # type: ignore[operator]
    while True:
        length = int(receive(last_us))
        if length == NOTHING:
            radio.idle()
            return 0
        more = (event[0] - last_slot_us) & TICKS_MASK > TICKS_MASK >> 1
        if length > 0 and bool(on_report):
            radio.fetch_diagnostics(more)
        elif more:
            listen()  # first, since the next responder is about to send
        if length > 0:
            listening_us = (int(ticks_us()) - event[0]) & TICKS_MASK  # type: ignore[call-overload]
            now[_LAST_FRAME_US] = event[0] - ptr16(tails_us)[length]
            if int(_take_reply(length, on_report)) == KIND_ROUND_REPORT and more:
                # We must listen again within a turnaround, and be done with this frame before the next has ended.
                done_us = ((int(ticks_us()) - event[0]) & TICKS_MASK) - airtime_us  # type: ignore[call-overload]
                needed_us = listening_us if listening_us > done_us else done_us
                now[_COLLECT_US] = needed_us if needed_us > now[_COLLECT_US] else now[_COLLECT_US]
        if not more:
            return 0


@micropython.viper
def _take_reply(length: int, on_report: object) -> int:
    """Gives the kind of the frame just received, or 0 if it is of no use.

    A responder that has no first half to report answers in the second, and so can join the next chained round.
    """
    now = ptr32(state)
    times = ptr32(timetable)
    place = int(place_in(responders, 0, incoming, HEADER_SOURCE_AT))
    if place < 0 or (now[HEARD] >> place) & 1:  # a repeat was not sent in its slot
        return 0
    at = ROUND_BYTES + place * now[SHARE_SIZE]
    kind = int(kind_from(ANYONE))
    if kind == KIND_ROUND_ANSWER and length == ROUND_ANSWER_BYTES:
        ptr8(result)[at + SHARE_OUTCOME_AT] = OUTCOME_NO_REPORT
        copy(result, at + SHARE_RECORD_AT + ROUND_RECORD_EPOCH_AT, incoming, ROUND_ANSWER_EPOCH_AT, 2)
    elif kind == KIND_ROUND_REPORT and length == times[REPORT_BYTES] and times[HALF] == 1:
        _keep_record(at)
        if on_report:
            on_report(at)  # type: ignore[operator]
    else:
        return 0
    now[HEARD] = now[HEARD] | (1 << place)
    radio.copy_rx_stamp(result, at + SHARE_RX_AT + times[HALF] * STAMP_BYTES)
    return kind


@micropython.viper
def _keep_record(at: int) -> int:
    """Put the report just received into the Share at this offset."""
    got = ptr8(incoming)
    whole = ptr8(result)
    record_at = at + SHARE_RECORD_AT
    outcome = OUTCOME_LATE_SEND if got[HEADER_BYTES + ROUND_RECORD_OUTCOME_AT] else OUTCOME_OK
    for byte in range(ROUND_RECORD_EPOCH_AT, ROUND_RECORD_EPOCH_AT + 2):
        if whole[at + SHARE_OUTCOME_AT] == OUTCOME_NO_REPORT and whole[record_at + byte] != got[HEADER_BYTES + byte]:
            outcome = OUTCOME_DUPLICATE_ADDRESS  # the two halves were with different nodes
    whole[at + SHARE_OUTCOME_AT] = outcome
    return int(copy(result, record_at, incoming, HEADER_BYTES, ptr32(state)[SHARE_SIZE] - SHARE_BYTES))


@micropython.viper
def finish() -> int:
    """Complete `result`, and learn from how the timing went."""
    now = ptr32(state)
    ours_us = ptr32(turnarounds_us)
    if now[_COLLECT_US]:
        if now[_TURN_US]:  # it hardly changes, so a chained round saves the time
            now[_UNSEEN_US] = int(_unseen_us())
        pace.update(COLLECT, now[_COLLECT_US] + now[_UNSEEN_US] + RECEIVER_EXTRA_US, 0)
    if now[_TURN_US] or now[LATE]:
        pace.update(ROUND, with_allowance(now[_TURN_US]), now[LATE])
    add(COUNTERS_EXCHANGES_AT, ptr32(timetable)[COUNT])
    ptr8(result)[ROUND_OUTCOME_AT] = OUTCOME_LATE_SEND if now[LATE] else OUTCOME_OK
    needed_us = ours_us[ROUND] if ours_us[ROUND] > ours_us[COLLECT] else ours_us[COLLECT]
    return int(put16(result, now[EXTENSION_AT] + EXTENSION_NEEDED_US_AT, needed_us))


@micropython.viper
def _unseen_us() -> int:
    """How long it took until the processor noticed the last frame. Only the radio's clock can tell."""
    before_us = int(ticks_us())  # type: ignore[call-overload]
    since_us = int(radio.since_frame_uus()) * 40 // 39
    reading_us = (int(ticks_us()) - before_us) & TICKS_MASK  # type: ignore[call-overload]
    unseen_us = since_us - (reading_us >> 1) - ((before_us - ptr32(state)[_LAST_FRAME_US]) & TICKS_MASK)
    return unseen_us if unseen_us > 0 else 0
