"""One round for the host: lining up a group's nodes, running or ordering the round, and learning from it."""

from array import array
from time import ticks_add, ticks_us

import micropython
from micropython import const

from ..buffers import get16
from ..layout import (
    EXTENSION_BYTES,
    EXTENSION_NEEDED_US_AT,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    ORDER_LEAD_STEPS,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_NO_RELAY,
    OUTCOME_NO_REPLY,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    REPLY_EXTENDED_ROUND,
    REPLY_ROUND,
    ROUND_BYTES,
    ROUND_EPOCH_AT,
    ROUND_RESULT_ROUND_AT,
    ROUND_TURNAROUND_US_AT,
    SHARE_OUTCOME_AT,
)
from ..radio import recovery
from ..ranging import frames, round_chained, round_initiator
from ..ranging.pace import LONE, turnarounds_us
from ..ranging.peers import has_twin, learn_epoch, learn_from_share, roll_call, suspect
from ..ranging.round import append_to, responders, result, share_at, start_result
from ..ranging.round_timing import (
    START_US,
    STEP_UUS,
    half_end_us,
    lay_out,
    next_half,
    reply_end_us,
    request_end_us,
    timetable,
)
from . import backoff, pairs, results, round_orders
from .plan import FAILED_ALONE, SILENT, is_resting
from .round_orders import initiators

if False:  # for the type checker
    from typing import Any

    from ..ranging.peers import Peer
    from .plan import Group, Link, Plan

_LEFT_OUT = const(-1)

# The round under way
_plan: "Plan"
_group: "Group"
_columns = array("B", bytes(MAX_RESPONDERS))  # for each of `round.responders`, its place in a row of the group
_rows: "list[Any]" = [None] * MAX_ROUND_N  # for each of `round_orders.initiators`, its links


@micropython.native
def attempt(plan: "Plan", group: "Group") -> None:
    global _plan, _group
    _plan, _group = plan, group
    slowest_us = _line_up_responders(group.rows[0])
    if not responders[0]:
        return
    if not recovery.working:
        for row in group.rows:
            _give_up(row, OUTCOME_RADIO_FAULT)
    elif group.rows[0][0].initiator is plan.gateway:
        _initiate(group.rows[0], slowest_us)
    else:
        _order(slowest_us)


@micropython.viper
def _line_up_responders(row: object) -> int:
    """Fill `round.responders`, and give the longest turnaround among them."""
    slowest_us = 0
    listed = ptr8(responders)
    count = 0
    for column in range(int(len(row))):  # type: ignore[arg-type]  # noqa: RUF046
        link = row[column]  # type: ignore[index]
        peer = link.responder
        needs_us = int(_turnaround_of_suspect(column) if link.failures or peer.pings_due else peer.round_us)
        if needs_us != _LEFT_OUT:
            address = int(peer.address)
            listed[1 + 2 * count] = address & 0xFF
            listed[2 + 2 * count] = address >> 8
            ptr8(_columns)[count] = column
            count += 1
            slowest_us = needs_us if needs_us > slowest_us else slowest_us
    listed[0] = count
    return slowest_us if slowest_us < MAX_TURNAROUND_US else MAX_TURNAROUND_US


def _turnaround_of_suspect(column: int) -> int:
    """What to allow a responder that has failed or is due a roll call, or _LEFT_OUT."""
    for row in _group.rows:
        link = row[column]
        if not is_resting(link):
            if not _check_responder(link, column):
                break
            needs_us = link.responder.round_us
            # It may have failed by being late, unless the initiator is to blame.
            return needs_us + (needs_us >> 1) if link.failures and not link.initiator.pings_due else needs_us
    return _LEFT_OUT


def _check_responder(link: "Link", column: int) -> bool:
    """Whether it may take part. One that we cannot hear may still be in its initiator's reach."""
    peer = link.responder
    if not (peer.pings_due and recovery.working):
        return True
    outcome = _roll_call(peer, link)
    if not has_twin(peer):
        peer.pings_due = 0
        return True
    _refuse_column(column, outcome)
    return False


def _refuse_column(column: int, outcome: int) -> None:
    for row in _group.rows:
        pairs.refuse(_plan, row[column], outcome)


def _roll_call(peer: "Peer", link: "Link") -> int:
    return roll_call(peer, link.failures >= SILENT, _plan.use_patience(link))


@micropython.native
def _initiate(row: "list[Link]", slowest_us: int) -> None:
    frames.call(_plan.gateway.address)
    (round_chained.run if _group.extended else round_initiator.run)(_plan.n, slowest_us, results.prepare)
    results.copy_round(result)
    _conclude(row, round_initiator.state[round_initiator.BEGAN_US])


def _order(slowest_us: int) -> None:
    turnaround_us = min(max(slowest_us, _line_up_initiators()), MAX_TURNAROUND_US)
    if not initiators[0]:
        return
    results.reserve(initiators[0])
    frames.leave_gap(turnaround_us)
    round_orders.order_round(_plan.n, turnaround_us, _group.extended, _round_bytes())
    for place in range(initiators[0]):
        _conclude_relayed(place, turnaround_us)


def _conclude_relayed(place: int, turnaround_us: int) -> None:
    _take_relayed(_rows[place], round_orders.relayed_bytes[place] == _round_bytes())
    _conclude(_rows[place], _stated_us(place, turnaround_us))


def _line_up_initiators() -> int:
    """Fill `round_orders.initiators`, and give the turnaround that they need, and that we need for their pieces."""
    initiators[0] = 0
    slowest_us = turnarounds_us[LONE] + round_orders.piece_extra_us
    for row in _group.rows:
        if _check_initiator(row):
            peer = row[0].initiator
            _rows[initiators[0]] = row
            append_to(initiators, peer.address)
            slowest_us = max(slowest_us, peer.round_us if len(_group.rows) > 1 else peer.turnaround_us)
    return slowest_us


def _check_initiator(row: "list[Link]") -> bool:
    for index in range(responders[0]):
        link = row[_columns[index]]
        if is_resting(link):
            continue
        outcome = _roll_call(link.initiator, link) if link.initiator.pings_due else OUTCOME_OK
        if outcome:
            _give_up(row, OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome)
        return not outcome
    return False


def _stated_us(place: int, turnaround_us: int) -> "Any":
    """When the round began. If it is shared, the moment midway between this initiator's request and the reports.

    The host cannot work that out, since a tag that fails sends nothing, and its rows must still be in order of time.
    """
    if initiators[0] == 1:
        return ticks_add(round_orders.ordered_us, turnaround_us + frames.signal_us)
    lay_out(initiators[0] * _plan.n, responders[0], turnaround_us, turnaround_us)
    timetable[START_US] = 0  # so the times below count from the first request
    sum_us = 2 * request_end_us(place * _plan.n)
    next_half()
    sum_us += reply_end_us(0) + half_end_us()
    return ticks_add(round_orders.ordered_us, ORDER_LEAD_STEPS * timetable[STEP_UUS] + sum_us // 4)


def _take_relayed(row: "list[Link]", is_whole: bool) -> None:
    link, whole = row[_columns[0]], results.free.round
    if not is_whole:
        start_result(whole, link.initiator.address, _plan.n, OUTCOME_NO_RELAY)
        if link.failures >= FAILED_ALONE or not backoff.contended:
            suspect(link.initiator)
        return
    recovery.note_exchange()
    link.initiator.turnaround_us = get16(whole, ROUND_TURNAROUND_US_AT)
    if _group.extended:
        link.initiator.round_us = get16(whole, share_at(_plan.n, responders[0]) + EXTENSION_NEEDED_US_AT)
    learn_epoch(link.initiator, get16(whole, ROUND_EPOCH_AT))


def _give_up(row: "list[Link]", outcome: int) -> None:
    results.reserve(1)
    start_result(results.free.round, row[0].initiator.address, _plan.n, outcome)
    _conclude(row, ticks_us())


@micropython.native
def _conclude(row: "list[Link]", began_us: "Any") -> None:
    """Learn from the Round in the next result, and post that."""
    whole = results.free.round
    if _learn(row, whole, _plan.n):
        recovery.note_exchange()
    elif not recovery.verify():
        start_result(whole, row[0].initiator.address, _plan.n, OUTCOME_RADIO_FAULT)
    results.post(
        REPLY_EXTENDED_ROUND if _group.extended else REPLY_ROUND, ROUND_RESULT_ROUND_AT + _round_bytes(), began_us
    )


@micropython.native
def _round_bytes() -> int:
    return share_at(_plan.n, responders[0]) + (EXTENSION_BYTES if _group.extended else 0)


@micropython.viper
def _learn(row: object, whole: object, n: int) -> bool:
    """Gives whether any link worked."""
    worked = False
    at = ROUND_BYTES
    share_bytes = int(share_at(n, 1)) - ROUND_BYTES
    initiator_unchecked = row[0].initiator.pings_due  # type: ignore[index]
    for index in range(ptr8(responders)[0]):
        link = row[ptr8(_columns)[index]]  # type: ignore[index]
        outcome = int(learn_from_share(link.responder, whole, at))
        if outcome == OUTCOME_OK and bool(initiator_unchecked or link.responder.pings_due):
            outcome = int(_confirm(link.initiator)) or int(_confirm(link.responder))
            ptr8(whole)[at + SHARE_OUTCOME_AT] = outcome  # type: ignore[arg-type]
        if outcome:
            _fail(link, outcome)
        else:
            link.failures = 0
            worked = True
        at += share_bytes
    return worked


def _confirm(peer: "Peer") -> int:
    """A new epoch may be another board on the address, so it gives no distance until a roll call has been passed."""
    if peer is _plan.gateway:
        peer.pings_due = 0
    return OUTCOME_DUPLICATE_ADDRESS if has_twin(peer) else roll_call(peer, False, False)


def _fail(link: "Link", outcome: int) -> None:
    _plan.note_failure(link)
    # A roll call would hold up the others, so a responder that is merely silent waits for the audit.
    if outcome == OUTCOME_DUPLICATE_ADDRESS:
        pairs.suspect_both(_plan, link)
