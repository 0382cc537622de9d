"""One attempt on one link: roll calls if a node is in doubt, the exchange, and a result for the host."""

from time import ticks_ms, ticks_us

import micropython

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
from ..ranging.peers import learn_from_record, roll_call, suspect
from . import results, sharing
from .cable import body
from .plan import FAILED_ALONE, SILENT

if False:  # for the type checker
    from .plan import Link, Plan


@micropython.native
def attempt(plan: "Plan", link: "Link") -> None:
    began_ms = ticks_ms()
    outcome = _roll_calls(plan, link, link.failures >= SILENT) if recovery.working else OUTCOME_RADIO_FAULT
    if outcome:
        fail(plan, link, outcome, began_ms)
        return
    initiator, responder = link.initiator, link.responder
    slot_uus = exchange.slot_uus_for(max(initiator.turnaround_us, responder.turnaround_us))
    size = exchange.record_bytes(plan.n)
    if initiator is not plan.gateway:
        results.deliver()
    began_us = ticks_us()
    outcome = _initiate(plan.n, link, slot_uus) if initiator is plan.gateway else _order(plan.n, link, slot_uus)
    if not outcome:
        copy(body, RESULT_RECORDS_AT + size, incoming, HEADER_BYTES, size)
        learn_from_record(responder, incoming, HEADER_BYTES)
        outcome = _roll_calls(plan, link, False)  # if one of them has restarted
    elif outcome == OUTCOME_DUPLICATE_ADDRESS or link.failures >= FAILED_ALONE or not sharing.company:
        suspect_both(plan, link)
    if outcome:
        fail(plan, link, outcome, began_ms)
        return
    link.failures = 0
    recovery.note_exchange()
    results.hold_pair(link, OUTCOME_OK, slot_uus, 2 * size, began_us)


def fail(plan: "Plan", link: "Link", outcome: int, began_ms: object) -> None:
    results.deliver()
    failed_us = ticks_us()
    results.hold_pair(link, outcome if recovery.verify() else OUTCOME_RADIO_FAULT, 0, 0, failed_us)
    plan.note_failure(link, began_ms)


def suspect_both(plan: "Plan", link: "Link") -> None:
    if link.initiator is not plan.gateway:
        suspect(link.initiator)
    if link.responder is not plan.gateway:
        suspect(link.responder)


@micropython.native
def _roll_calls(plan: "Plan", link: "Link", silent: bool) -> int:
    if not (link.initiator.doubt or link.responder.doubt):
        return OUTCOME_OK
    results.deliver()
    patient = silent and plan.use_patience()
    outcome = roll_call(link.initiator, silent, patient)
    return OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome or roll_call(link.responder, silent, patient)


@micropython.native
def _initiate(n: int, link: "Link", slot_uus: int) -> int:
    """Gives an Outcome. If ok, `body` has the initiator's Record and `incoming` the responder's."""
    frames.call(link.responder.address)
    whole = exchange.initiate(n, slot_uus)
    results.deliver()  # the previous result goes out while the responder turns to its report
    copy(body, RESULT_RECORDS_AT, exchange.own, 0, exchange.record_bytes(n))
    outcome = exchange.await_report()
    if not outcome and not whole:
        sharing.be_wary()
    return outcome


@micropython.native
def _order(n: int, link: "Link", slot_uus: int) -> int:
    """The same, for an exchange between two other nodes."""
    frames.call(link.initiator.address)
    outcome = relay.order(link.responder.address, n, slot_uus, body, RESULT_RECORDS_AT)
    if not outcome:
        learn_from_record(link.initiator, body, RESULT_RECORDS_AT)
    return outcome
