"""One attempt on one link: the roll calls that are due, the exchange, and a result for the host."""

from time import ticks_add, ticks_us

from ..buffers import copy, put16
from ..layout import (
    HEADER_BYTES,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_NO_RELAY,
    OUTCOME_NO_REPLY,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    REPLY_RESULT,
    RESULT_BYTES,
    RESULT_INITIATOR_AT,
    RESULT_OUTCOME_AT,
    RESULT_RECORDS_AT,
    RESULT_RESPONDER_AT,
    RESULT_SLOT_UUS_AT,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming
from ..ranging import exchange, frames
from ..ranging.bursts import HEARD, SLOT_US, own, state
from ..ranging.peers import learn_from_record, roll_call, suspect
from . import backoff, orders, results
from .plan import FAILED_ALONE, SILENT

if False:  # for the type checker
    from typing import Any

    from .plan import Link, Plan

_body = memoryview(b"")  # of the result of the attempt under way
_began_us: "Any" = 0


def attempt(plan: "Plan", link: "Link") -> None:
    if plan.size > 1:  # its nodes may have overheard another link's last frame
        frames.leave_gap(max(link.initiator.turnaround_us, link.responder.turnaround_us))
    outcome = OUTCOME_OK if recovery.working else OUTCOME_RADIO_FAULT
    if not outcome and (link.initiator.pings_due or link.responder.pings_due):
        outcome = _roll_calls(plan, link, link.failures >= SILENT)
    if outcome:
        refuse(plan, link, outcome)
        return
    outcome = _initiate(plan.n, link) if link.initiator is plan.gateway else _order(plan.n, link)
    if not outcome:
        outcome = _take_report(plan, link)
    elif outcome == OUTCOME_DUPLICATE_ADDRESS or link.failures >= FAILED_ALONE or not backoff.contended:
        suspect_both(plan, link)
    if outcome:
        _fail(plan, link, outcome)


def refuse(plan: "Plan", link: "Link", outcome: int) -> None:
    """An attempt that got no further than its roll calls."""
    _open_result(link, 0, ticks_us())
    _fail(plan, link, outcome)


def suspect_both(plan: "Plan", link: "Link") -> None:
    if link.initiator is not plan.gateway:
        suspect(link.initiator)
    if link.responder is not plan.gateway:
        suspect(link.responder)


def _roll_calls(plan: "Plan", link: "Link", silent: bool) -> int:
    patient = silent and plan.use_patience(link)
    outcome = roll_call(link.initiator, silent, patient)
    return OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome or roll_call(link.responder, silent, patient)


def _initiate(n: int, link: "Link") -> int:
    """Gives an Outcome. If ok, the open result has the initiator's Record, and `incoming` has the responder's."""
    slot_uus = exchange.slot_uus_for(link.responder.turnaround_us, 0)
    frames.call(link.responder.address)
    began_us = ticks_us()
    exchange.initiate(n, slot_uus, _prepare_last_result)
    _open_result(link, slot_uus, began_us)  # the previous one goes out while the responder turns to its report
    _take_own_record(n)
    if 0 < state[HEARD] <= n:
        backoff.listen_first()
    return exchange.await_report()


def _take_own_record(n: int) -> None:
    copy(_body, RESULT_RECORDS_AT, own, 0, exchange.record_bytes(n))


def _prepare_last_result() -> None:
    results.prepare(ticks_add(ticks_us(), state[SLOT_US]))


def _order(n: int, link: "Link") -> int:
    """The same, for an exchange between two other nodes."""
    slot_uus = exchange.slot_uus_for(link.initiator.turnaround_us, link.responder.turnaround_us)
    results.reserve(1)  # first, since it may take a while
    _open_result(link, slot_uus, ticks_us())
    frames.call(link.initiator.address)
    outcome = orders.order_pair(link.responder.address, n, slot_uus)
    if not outcome:
        learn_from_record(link.initiator, _body, RESULT_RECORDS_AT)
    return outcome


def _open_result(link: "Link", slot_uus: int, began_us: "Any") -> None:
    global _body, _began_us
    results.reserve(1)
    _body, _began_us = results.free.body, began_us
    put16(_body, RESULT_INITIATOR_AT, link.initiator.address)
    put16(_body, RESULT_RESPONDER_AT, link.responder.address)
    put16(_body, RESULT_SLOT_UUS_AT, slot_uus)


def _post_result(outcome: int, records_bytes: int) -> None:
    _body[RESULT_OUTCOME_AT] = outcome
    results.post(REPLY_RESULT, RESULT_BYTES + records_bytes, _began_us)


def _take_report(plan: "Plan", link: "Link") -> int:
    size = exchange.record_bytes(plan.n)
    copy(_body, RESULT_RECORDS_AT + size, incoming, HEADER_BYTES, size)
    learn_from_record(link.responder, incoming, HEADER_BYTES)
    if link.initiator.pings_due or link.responder.pings_due:  # one of them has restarted
        outcome = _roll_calls(plan, link, False)
        if outcome:
            return outcome
    link.failures = 0
    recovery.note_exchange()
    _post_result(OUTCOME_OK, 2 * size)
    return OUTCOME_OK


def _fail(plan: "Plan", link: "Link", outcome: int) -> None:
    _post_result(outcome if recovery.verify() else OUTCOME_RADIO_FAULT, 0)
    plan.note_failure(link)
