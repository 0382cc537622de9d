"""The initiator's end of a round. `round` has the diagram."""

from time import ticks_add, ticks_diff, ticks_us

import micropython

from ..buffers import copy, get16, put16
from ..counters import count
from ..layout import (
    BROADCAST,
    COUNTERS_EXCHANGES_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    MAX_TURNAROUND_US,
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
from .frames import kind_from_anyone
from .pace import COLLECT, LONE, turnarounds_us
from .round import half_uus, place_in, record_bytes, responders, result, share_at, start_result

if False:  # for the type checker
    from collections.abc import Callable
    from typing import Any

    from .frames import Chore

_n = _step_uus = _slot_uus = _half_uus = _request_bytes = _report_bytes = 0
_zero_us: "Any" = 0  # ticks_us at the stamp of our first request
_late = False
_needed_us = 0  # the longest that we took over a report


@micropython.native
def run(n: int, turnaround_us: int, chore: "Chore | None") -> None:
    """Range with `round.responders`, none of which needs more than this turnaround, and fill `round.result`."""
    _begin(n, turnaround_us)
    _request(0)
    start_result(get16(outgoing, HEADER_SOURCE_AT), n, OUTCOME_OK)
    _collect(0, ROUND_ANSWER_BYTES, _take_answer, chore)
    _request(1)
    _collect(1, _report_bytes, _take_report, chore)
    _finish()


@micropython.native
def _begin(n: int, turnaround_us: int) -> None:
    global _n, _step_uus, _slot_uus, _half_uus, _request_bytes, _report_bytes, _late, _needed_us
    listed = 1 + 2 * responders[0]
    _n, _request_bytes, _report_bytes = n, ROUND_REQUEST_RESPONDERS_AT + listed, HEADER_BYTES + record_bytes(n)
    _step_uus = _spacing_uus(_request_bytes, min(max(turnaround_us, turnarounds_us[LONE]), MAX_TURNAROUND_US))
    _slot_uus = _spacing_uus(_report_bytes, turnarounds_us[COLLECT])
    _half_uus = half_uus(n, responders[0], _step_uus, _slot_uus)
    _late, _needed_us = False, 0
    frames.turn_to(BROADCAST)
    outgoing[ROUND_REQUEST_N_AT] = n
    put16(outgoing, ROUND_REQUEST_STEP_UUS_AT, _step_uus)
    put16(outgoing, ROUND_REQUEST_SLOT_UUS_AT, _slot_uus)
    put16(outgoing, ROUND_REQUEST_EPOCH_AT, frames.epoch)
    copy(outgoing, ROUND_REQUEST_RESPONDERS_AT, responders, 0, listed)


@micropython.native
def _spacing_uus(length: int, turnaround_us: int) -> int:
    return ((frames.head_us + frames.tails_us[length] + turnaround_us) * 39 + 39) // 40


@micropython.native
def _request(half: int) -> None:
    """Send one half's requests, then listen. The very first goes at once, and sets the time for all the rest."""
    global _zero_us, _late
    for index in range(_n):
        outgoing[ROUND_REQUEST_POSITION_AT] = half * _n + index
        frames.load(KIND_ROUND_REQUEST, _request_bytes)
        delay_uus = half * _half_uus + index * _step_uus
        if delay_uus:
            radio.send_after(result, ROUND_FIRST_TX_AT, delay_uus, index == _n - 1)
            sent = radio.finish_send(ticks_add(_zero_us, (delay_uus + _step_uus) * 40 // 39))
        else:
            sent = frames.send_loaded(_n == 1)
            radio.copy_tx_stamp(result, ROUND_FIRST_TX_AT)
            _zero_us = ticks_add(event_us[0], -frames.tails_us[_request_bytes])
        _late = _late or not sent


@micropython.native
def _collect(half: int, length: int, take: "Callable[[], None]", chore: "Chore | None") -> None:
    """Take in the responders' frames of one half, until the last slot is over."""
    first_us = ticks_add(_zero_us, (half * _half_uus + _n * _step_uus) * 40 // 39 + frames.tails_us[length])
    last_us = ticks_add(first_us, (responders[0] - 1) * _slot_uus * 40 // 39)
    frames.do_chores(first_us, chore, turnarounds_us[LONE])
    receive, listen, near_us = radio.receive, radio.listen, _slot_uus >> 1
    while True:
        heard = receive(last_us)
        if heard == NOTHING:
            return
        more = ticks_diff(last_us, event_us[0]) > near_us
        if more:
            listen()  # first, since the next responder is about to send
        if heard == length:
            take()
        if not more:
            return


@micropython.viper
def _share_of_sender(kind: int) -> int:
    """Where `result` has the Share that the frame just received belongs to, or 0."""
    got = ptr8(incoming)
    index = int(place_in(responders, 0, got[HEADER_SOURCE_AT] | (got[HEADER_SOURCE_AT + 1] << 8)))
    return int(share_at(_n, index)) if index >= 0 and int(kind_from_anyone()) == kind else 0


@micropython.native
def _take_answer() -> None:
    at = _share_of_sender(KIND_ROUND_ANSWER)
    if at and result[at + SHARE_OUTCOME_AT] == OUTCOME_NO_REPLY:  # a repeat was not sent in its slot
        result[at + SHARE_OUTCOME_AT] = OUTCOME_NO_REPORT
        radio.copy_rx_stamp(result, at + SHARE_RX_AT)
        copy(result, at + SHARE_RECORD_AT + ROUND_RECORD_EPOCH_AT, incoming, ROUND_ANSWER_EPOCH_AT, 2)


@micropython.native
def _take_report() -> None:
    global _needed_us
    listening_us = ticks_us()
    at = _share_of_sender(KIND_ROUND_REPORT)
    if at and _keep_record(at):
        radio.copy_rx_stamp(result, at + SHARE_RX_AT + STAMP_BYTES)
        # We must listen again within a turnaround, and be done with this frame before the next has ended.
        done_us = radio.since_frame_uus() * 40 // 39 - frames.tails_us[_report_bytes]
        after_us = ticks_diff(ticks_us(), listening_us)
        needed_us = done_us - (after_us if after_us < frames.signal_us else frames.signal_us)
        if needed_us > _needed_us:
            _needed_us = needed_us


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
    copy(result, at + SHARE_RECORD_AT, incoming, HEADER_BYTES, int(_report_bytes) - HEADER_BYTES)
    return True


@micropython.native
def _finish() -> None:
    pace.update(COLLECT, _needed_us, _late)
    count(COUNTERS_EXCHANGES_AT, responders[0])
    result[ROUND_OUTCOME_AT] = OUTCOME_LATE_SEND if _late else OUTCOME_OK
    put16(result, ROUND_STEP_UUS_AT, _step_uus)
    put16(result, ROUND_SLOT_UUS_AT, _slot_uus)
    put16(result, ROUND_EPOCH_AT, frames.epoch)
    put16(result, ROUND_TURNAROUND_US_AT, turnarounds_us[LONE])
