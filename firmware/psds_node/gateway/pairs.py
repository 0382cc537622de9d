"""One attempt on one link: roll calls if a node is in doubt, the exchange, and a result for the host."""

from time import ticks_us

from ..buffers import copy
from ..layout import (
    HEADER_BYTES,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_NO_RELAY,
    OUTCOME_NO_REPLY,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    RESULT_RECORDS_AT,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming
from ..ranging import exchange, frames, relay
from ..ranging.bursts import HEARD, own, state
from ..ranging.peers import learn_from_record, roll_call, suspect
from . import backoff, results
from .cable import body
from .plan import FAILED_ALONE, SILENT

if False:  # for the type checker
    from .plan import Link, Plan


def attempt(plan: "Plan", link: "Link") -> None:
    if plan.size > 1:  # its nodes may have overheard another link's last frame
        frames.leave_gap(max(link.initiator.turnaround_us, link.responder.turnaround_us))
    outcome = OUTCOME_OK if recovery.working else OUTCOME_RADIO_FAULT
    if not outcome and (link.initiator.doubt or link.responder.doubt):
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
    results.open_pair(link, 0, ticks_us())
    _fail(plan, link, outcome)


def suspect_both(plan: "Plan", link: "Link") -> None:
    if link.initiator is not plan.gateway:
        suspect(link.initiator)
    if link.responder is not plan.gateway:
        suspect(link.responder)


def _roll_calls(plan: "Plan", link: "Link", silent: bool) -> int:
    results.deliver()
    patient = silent and plan.use_patience(link)
    outcome = roll_call(link.initiator, silent, patient)
    return OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome or roll_call(link.responder, silent, patient)


def _initiate(n: int, link: "Link") -> int:
    """Gives an Outcome. If ok, the open result has the initiator's Record, and `incoming` has the responder's."""
    slot_uus = exchange.slot_uus_for(link.responder.turnaround_us, 0)
    frames.call(link.responder.address)
    began_us = ticks_us()
    exchange.initiate(n, slot_uus, results.prepare)
    results.open_pair(link, slot_uus, began_us)  # the previous one goes out while the responder turns to its report
    _take_own_record(n)
    if 0 < state[HEARD] <= n:
        backoff.listen_first()
    return exchange.await_report()


def _order(n: int, link: "Link") -> int:
    """The same, for an exchange between two other nodes."""
    slot_uus = exchange.slot_uus_for(link.initiator.turnaround_us, link.responder.turnaround_us)
    results.deliver()
    results.open_pair(link, slot_uus, ticks_us())
    frames.call(link.initiator.address)
    outcome = relay.order(link.responder.address, n, slot_uus)
    if not outcome:
        _take_own_record(n)
        learn_from_record(link.initiator, own, 0)
    return outcome


def _take_own_record(n: int) -> None:
    copy(body, RESULT_RECORDS_AT, own, 0, exchange.record_bytes(n))


def _take_report(plan: "Plan", link: "Link") -> int:
    size = exchange.record_bytes(plan.n)
    copy(body, RESULT_RECORDS_AT + size, incoming, HEADER_BYTES, size)
    learn_from_record(link.responder, incoming, HEADER_BYTES)
    if link.initiator.doubt or link.responder.doubt:  # one of them has restarted
        outcome = _roll_calls(plan, link, False)
        if outcome:
            return outcome
    link.failures = 0
    recovery.note_exchange()
    results.close_pair(OUTCOME_OK, 2 * size)
    return OUTCOME_OK


def _fail(plan: "Plan", link: "Link", outcome: int) -> None:
    results.close_pair(outcome if recovery.verify() else OUTCOME_RADIO_FAULT, 0)
    plan.note_failure(link)
