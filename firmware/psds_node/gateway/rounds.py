"""One round for the host: lining up the links of one initiator, running or ordering it, and learning from it."""

from time import ticks_ms, ticks_us

import micropython

from ..buffers import get16
from ..layout import (
    MAX_RESPONDERS,
    MAX_TURNAROUND_US,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_NO_RELAY,
    OUTCOME_NO_REPLY,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    ROUND_EPOCH_AT,
    ROUND_TURNAROUND_US_AT,
)
from ..radio import recovery
from ..ranging import frames, relay, round_initiator
from ..ranging.pace import ROUND, first_round_us, turnarounds_us
from ..ranging.peers import has_twin, learn_epoch, learn_from_share, roll_call, suspect
from ..ranging.round import add_responder, forget_responders, responders, result, share_at, start_result
from . import pairs, results, sharing
from .plan import FAILED_ALONE, SILENT, is_resting

if False:  # for the type checker
    from typing import Any

    from .plan import Link, Plan

_members: "list[Any]" = [None] * MAX_RESPONDERS  # the links of `round.responders`
_slowest_us = 0  # the longest turnaround among them


@micropython.native
def attempt(plan: "Plan", first: int) -> int:
    """Serve the links from this one on that fit one round. Gives how many links' turns that took."""
    began_ms = ticks_ms()
    turns = _line_up(plan, first, began_ms)
    if not responders[0]:
        return turns
    link = _members[0]
    outcome = _check_initiator(plan, link)
    began_us = ticks_us()
    if not outcome:
        outcome = _run(plan, link)
    if outcome:
        start_result(link.initiator.address, plan.n, outcome)
    if not _learn(plan, began_ms) and not recovery.verify():
        start_result(link.initiator.address, plan.n, OUTCOME_RADIO_FAULT)
    results.hold_round(result, share_at(plan.n, responders[0]), began_us)
    return turns


@micropython.native
def _line_up(plan: "Plan", first: int, began_ms: "Any") -> int:
    global _slowest_us
    links, end = plan.links, plan.in_rounds
    initiator = links[first].initiator
    slowest_us, count, index = initiator.turnaround_us, 0, first
    forget_responders()
    while index < end and count < MAX_RESPONDERS and links[index].initiator is initiator:
        link = links[index]
        peer = link.responder
        index += 1
        needs_us = peer.round_us
        if link.failures or peer.doubt:
            if is_resting(link) or not _check_responder(plan, link, began_ms):
                continue
            needs_us = first_round_us(peer.round_us) if link.failures else peer.round_us  # it may have been late
        _members[count] = link
        count += 1
        add_responder(peer.address)
        if needs_us > slowest_us:
            slowest_us = needs_us
    _slowest_us = slowest_us if slowest_us < MAX_TURNAROUND_US else MAX_TURNAROUND_US
    return index - first


@micropython.native
def _check_responder(plan: "Plan", link: "Link", began_ms: "Any") -> bool:
    """Whether it may take part. One that we cannot hear may still be in its initiator's reach."""
    peer = link.responder
    if not (peer.doubt and recovery.working):
        return True
    results.deliver()
    silent = link.failures >= SILENT
    outcome = roll_call(peer, silent, silent and plan.use_patience())
    if has_twin(peer):
        pairs.fail(plan, link, outcome, began_ms)
        return False
    peer.doubt = 0
    return True


@micropython.native
def _check_initiator(plan: "Plan", link: "Link") -> int:
    if not recovery.working:
        return OUTCOME_RADIO_FAULT
    if not link.initiator.doubt:
        return OUTCOME_OK
    results.deliver()
    silent = link.failures >= SILENT
    outcome = roll_call(link.initiator, silent, silent and plan.use_patience())
    return OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome


@micropython.native
def _run(plan: "Plan", link: "Link") -> int:
    """Gives an Outcome. If ok, `round.result` has the Round."""
    initiator = link.initiator
    frames.call(initiator.address)
    if initiator is plan.gateway:
        round_initiator.run(plan.n, _slowest_us, results.deliver_some)
    elif relay.order_round(plan.n, max(_slowest_us, turnarounds_us[ROUND]), results.deliver_some):
        recovery.note_exchange()
        initiator.turnaround_us = get16(result, ROUND_TURNAROUND_US_AT)
        learn_epoch(initiator, get16(result, ROUND_EPOCH_AT))
    else:
        if link.failures >= FAILED_ALONE or not sharing.company:
            suspect(initiator)
        return OUTCOME_NO_RELAY
    return OUTCOME_OK


@micropython.native
def _learn(plan: "Plan", began_ms: "Any") -> bool:
    """Gives whether any link worked."""
    n, worked = plan.n, False
    for index in range(responders[0]):
        link = _members[index]
        outcome = learn_from_share(link.responder, share_at(n, index))
        if outcome == OUTCOME_OK:
            link.failures = 0
            worked = True
            continue
        plan.note_failure(link, began_ms)
        # A roll call would hold up the others, so one that is merely silent waits for the audit.
        if outcome == OUTCOME_DUPLICATE_ADDRESS:
            pairs.suspect_both(plan, link)
    plan.gateway.doubt = 0  # as a responder, we may have seen our own epoch change
    if worked:
        recovery.note_exchange()
    return worked
