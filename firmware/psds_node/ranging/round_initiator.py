"""The initiator's end of a round. `round` has the diagram."""

from array import array
from time import ticks_diff, ticks_us

import micropython
from micropython import const

from ..buffers import copy, get16, put16
from ..counters import add
from ..layout import (
    BROADCAST,
    COUNTERS_EXCHANGES_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPLY,
    OUTCOME_NO_REPORT,
    OUTCOME_OK,
    ROUND_ANSWER_BYTES,
    ROUND_ANSWER_EPOCH_AT,
    ROUND_EPOCH_AT,
    ROUND_FIRST_TX_AT,
    ROUND_OUTCOME_AT,
    ROUND_RECORD_EPOCH_AT,
    ROUND_RECORD_OUTCOME_AT,
    ROUND_REPORT_EXTRA_UUS_AT,
    ROUND_REQUEST_EPOCH_AT,
    ROUND_REQUEST_N_AT,
    ROUND_REQUEST_POSITION_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    ROUND_REQUEST_SLOT_UUS_AT,
    ROUND_REQUEST_STEP_UUS_AT,
    ROUND_SLOT_UUS_AT,
    ROUND_STEP_UUS_AT,
    ROUND_TURNAROUND_US_AT,
    SHARE_OUTCOME_AT,
    SHARE_RECORD_AT,
    SHARE_RX_AT,
    STAMP_BYTES,
)
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from . import frames, pace
from .frames import ANYONE, TICKS_MASK, kind_from, spacing_uus, tails_us
from .pace import COLLECT, LONE, RECEIVER_EXTRA_US, ROUND, turnarounds_us
from .round import (
    half_uus,
    list_responders,
    place_in,
    record_bytes,
    responders,
    result,
    share_at,
    slot_uus_for,
    start_result,
)

if False:  # for the type checker
    from collections.abc import Callable

# The last frame's IRQ may rise just after the time computed for it, and taking it in past the deadline is slower.
_GRACE_US = const(16)

# The round under way. Viper reaches an array ten times faster than it does global names.
_N = const(0)
_STEP_UUS = const(1)
_SLOT_UUS = const(2)
_HALF_UUS = const(3)
_REQUEST_BYTES = const(4)
_REPORT_BYTES = const(5)
_ZERO_US = const(6)  # ticks_us at the stamp of our first request
_LATE = const(7)
_NEEDED_US = const(8)  # the longest that we took over a report
_TURN_UUS = const(9)  # from the stamp of the last answer until our next request was set up
_state = array("i", bytes(40))


def run(n: int, turnaround_us: int, meanwhile: "Callable[[], None] | None") -> None:
    """Range with `round.responders`, none of which needs more than this turnaround, and fill `round.result`.

    `meanwhile` is called in the longest wait. It may take about one and a half turnarounds.
    """
    _begin(n, turnaround_us)
    frames.leave_gap(turnaround_us)
    _request(0, None)
    _collect(0, ROUND_ANSWER_BYTES)
    _request(1, meanwhile)
    _collect(1, _state[_REPORT_BYTES])
    _finish()


@micropython.viper
def _begin(n: int, turnaround_us: int) -> int:
    now = ptr32(_state)
    ours_us = ptr32(turnarounds_us)
    listed = ptr8(responders)[0]
    now[_N] = n
    now[_REQUEST_BYTES] = int(list_responders(outgoing, ROUND_REQUEST_RESPONDERS_AT))
    now[_REPORT_BYTES] = HEADER_BYTES + int(record_bytes(n))
    slowest_us = turnaround_us if turnaround_us > ours_us[ROUND] else ours_us[ROUND]
    now[_STEP_UUS] = int(spacing_uus(now[_REQUEST_BYTES], slowest_us))
    now[_SLOT_UUS] = int(spacing_uus(ROUND_ANSWER_BYTES, ours_us[COLLECT]))
    now[_HALF_UUS] = int(half_uus(n, listed, now[_STEP_UUS], now[_SLOT_UUS]))
    now[_LATE] = 0
    now[_NEEDED_US] = 0
    frames.turn_to(BROADCAST)
    ptr8(outgoing)[ROUND_REQUEST_N_AT] = n
    put16(outgoing, ROUND_REQUEST_STEP_UUS_AT, now[_STEP_UUS])
    put16(outgoing, ROUND_REQUEST_SLOT_UUS_AT, now[_SLOT_UUS])
    return int(put16(outgoing, ROUND_REQUEST_EPOCH_AT, frames.epoch))


@micropython.viper
def _request(half: int, meanwhile: object) -> int:
    """Send one half's requests, then listen. The very first goes at once, and sets the time for all the rest."""
    now = ptr32(_state)
    n = now[_N]
    for index in range(n):
        ptr8(outgoing)[ROUND_REQUEST_POSITION_AT] = half * n + index
        frames.load(KIND_ROUND_REQUEST, now[_REQUEST_BYTES])
        delay_uus = half * now[_HALF_UUS] + index * now[_STEP_UUS]
        if delay_uus:
            set_up_uus = int(radio.send_after(result, ROUND_FIRST_TX_AT, delay_uus, index == n - 1))
            if index == 0:
                now[_TURN_UUS] = set_up_uus - delay_uus + now[_STEP_UUS]
            if index == n - 1 and meanwhile:
                meanwhile()  # type: ignore[operator]
            sent = int(radio.finish_send((now[_ZERO_US] + (delay_uus + now[_STEP_UUS]) * 40 // 39) & TICKS_MASK))
        else:
            sent = int(frames.send_loaded(n == 1))
            now[_ZERO_US] = (ptr32(event_us)[0] - ptr16(tails_us)[now[_REQUEST_BYTES]]) & TICKS_MASK
            radio.copy_tx_stamp(result, ROUND_FIRST_TX_AT)
            start_result(get16(outgoing, HEADER_SOURCE_AT), n, OUTCOME_OK)  # only now, when there is time to spare
        if not sent:
            now[_LATE] = 1
    return 0


@micropython.viper
def _collect(half: int, length: int) -> int:
    """Take in the responders' frames of one half, until the last slot is over."""
    now = ptr32(_state)
    first_uus = half * now[_HALF_UUS] + now[_N] * now[_STEP_UUS]
    first_us = (now[_ZERO_US] + first_uus * 40 // 39) & TICKS_MASK
    slots_uus = (ptr8(responders)[0] - 1) * int(slot_uus_for(length, now[_SLOT_UUS]))
    last_us = (first_us + slots_uus * 40 // 39 + ptr16(tails_us)[length] + _GRACE_US) & TICKS_MASK
    take = _take_report if half else _take_answer
    receive = radio.receive
    listen = radio.listen
    while True:
        heard = int(receive(last_us))
        listen()  # first, since the next responder is about to send
        if heard == length:
            take()
        if heard == NOTHING or int(ticks_diff(last_us, ptr32(event_us)[0])) < now[_SLOT_UUS] >> 1:
            return 0


@micropython.viper
def _share_of_sender(kind: int) -> int:
    """Where `result` has the Share that the frame just received belongs to, or 0."""
    got = ptr8(incoming)
    index = int(place_in(responders, 0, got[HEADER_SOURCE_AT] | (got[HEADER_SOURCE_AT + 1] << 8)))
    return int(share_at(ptr32(_state)[_N], index)) if index >= 0 and int(kind_from(ANYONE)) == kind else 0


@micropython.viper
def _take_answer() -> int:
    whole = ptr8(result)
    at = int(_share_of_sender(KIND_ROUND_ANSWER))
    if at > 0 and whole[at + SHARE_OUTCOME_AT] == OUTCOME_NO_REPLY:  # a repeat was not sent in its slot
        whole[at + SHARE_OUTCOME_AT] = OUTCOME_NO_REPORT
        radio.copy_rx_stamp(result, at + SHARE_RX_AT)
        copy(result, at + SHARE_RECORD_AT + ROUND_RECORD_EPOCH_AT, incoming, ROUND_ANSWER_EPOCH_AT, 2)
    return 0


@micropython.viper
def _take_report() -> int:
    now = ptr32(_state)
    listening_us = ticks_us()
    at = int(_share_of_sender(KIND_ROUND_REPORT))
    if at == 0 or not _keep_record(at):
        return 0
    radio.copy_rx_stamp(result, at + SHARE_RX_AT + STAMP_BYTES)
    # We must listen again within a turnaround, and be done with this frame before the next has ended.
    done_us = int(radio.since_frame_uus()) * 40 // 39 - ptr16(tails_us)[now[_REPORT_BYTES]]
    after_us = int(ticks_diff(ticks_us(), listening_us))
    airtime_us = int(frames.signal_us)
    needed_us = done_us + RECEIVER_EXTRA_US - (after_us if after_us < airtime_us else airtime_us)
    if needed_us > now[_NEEDED_US]:
        now[_NEEDED_US] = needed_us
    return 0


@micropython.viper
def _keep_record(at: int) -> bool:
    """Put the report just received into this Share, unless it has one."""
    got = ptr8(incoming)
    share = ptr8(result)
    before = share[at + SHARE_OUTCOME_AT]
    if before != OUTCOME_NO_REPLY and before != OUTCOME_NO_REPORT:
        return False
    outcome = OUTCOME_LATE_SEND if got[HEADER_BYTES + ROUND_RECORD_OUTCOME_AT] else OUTCOME_OK
    for byte in range(ROUND_RECORD_EPOCH_AT, ROUND_RECORD_EPOCH_AT + 2):
        if before == OUTCOME_NO_REPORT and share[at + SHARE_RECORD_AT + byte] != got[HEADER_BYTES + byte]:
            outcome = OUTCOME_DUPLICATE_ADDRESS  # the answer came from one node, the report from another
    share[at + SHARE_OUTCOME_AT] = outcome
    copy(result, at + SHARE_RECORD_AT, incoming, HEADER_BYTES, ptr32(_state)[_REPORT_BYTES] - HEADER_BYTES)
    return True


@micropython.viper
def _finish() -> int:
    now = ptr32(_state)
    turn_us = now[_TURN_UUS] * 40 // 39 - ptr16(tails_us)[ROUND_ANSWER_BYTES]
    pace.update(ROUND, turn_us if turn_us > 0 else 0, now[_LATE])
    pace.update(COLLECT, now[_NEEDED_US], 0)
    add(COUNTERS_EXCHANGES_AT, ptr8(responders)[0])
    ptr8(result)[ROUND_OUTCOME_AT] = OUTCOME_LATE_SEND if now[_LATE] else OUTCOME_OK
    put16(result, ROUND_STEP_UUS_AT, now[_STEP_UUS])
    put16(result, ROUND_SLOT_UUS_AT, now[_SLOT_UUS])
    put16(result, ROUND_REPORT_EXTRA_UUS_AT, slot_uus_for(now[_REPORT_BYTES], 0))
    put16(result, ROUND_EPOCH_AT, frames.epoch)
    return int(put16(result, ROUND_TURNAROUND_US_AT, ptr32(turnarounds_us)[LONE]))
