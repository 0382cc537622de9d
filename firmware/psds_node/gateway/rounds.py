"""One round for the host: lining up the links of one initiator, running or ordering it, and learning from it."""

from time import ticks_us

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

    from ..ranging.peers import Peer
    from .plan import Link, Plan

_members: "list[Any]" = [None] * MAX_RESPONDERS  # the links of `round.responders`
_slowest_us = 0  # the longest turnaround among them


def attempt(plan: "Plan", first: int) -> int:
    """Serve the links from this one on that fit one round. Gives how many links' turns that took."""
    turns = _line_up(plan, first)
    if responders[0]:
        _serve(plan, _members[0])
    return turns


def _line_up(plan: "Plan", first: int) -> int:
    global _slowest_us
    initiator = plan.links[first].initiator
    _slowest_us = initiator.turnaround_us
    forget_responders()
    index = first
    while index < plan.in_rounds and responders[0] < MAX_RESPONDERS and plan.links[index].initiator is initiator:
        _invite(plan, plan.links[index])
        index += 1
    return index - first


def _invite(plan: "Plan", link: "Link") -> None:
    global _slowest_us
    peer = link.responder
    if (link.failures or peer.doubt) and (is_resting(link) or not _check_responder(plan, link)):
        return
    needs_us = first_round_us(peer.round_us) if link.failures else peer.round_us  # it may have failed by being late
    if needs_us > _slowest_us:
        _slowest_us = min(needs_us, MAX_TURNAROUND_US)
    _members[responders[0]] = link
    add_responder(peer.address)


def _check_responder(plan: "Plan", link: "Link") -> bool:
    """Whether it may take part. One that we cannot hear may still be in its initiator's reach."""
    peer = link.responder
    if not (peer.doubt and recovery.working):
        return True
    outcome = _roll_call(plan, peer, link.failures >= SILENT)
    if has_twin(peer):
        pairs.refuse(plan, link, outcome)
        return False
    peer.doubt = 0
    return True


def _roll_call(plan: "Plan", peer: "Peer", silent: bool) -> int:
    results.deliver()
    return roll_call(peer, silent, silent and plan.use_patience())


def _serve(plan: "Plan", link: "Link") -> None:
    outcome = OUTCOME_OK if recovery.working else OUTCOME_RADIO_FAULT
    if not outcome and link.initiator.doubt:
        outcome = _roll_call(plan, link.initiator, link.failures >= SILENT)
    began_us = ticks_us()
    outcome = outcome or _run(plan, link)
    if outcome:
        start_result(link.initiator.address, plan.n, OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome)
    if not _learn(plan) and not recovery.verify():
        start_result(link.initiator.address, plan.n, OUTCOME_RADIO_FAULT)
    results.hold_round(share_at(plan.n, responders[0]), began_us)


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


def _learn(plan: "Plan") -> bool:
    """Gives whether any link worked."""
    worked = False
    for index in range(responders[0]):
        outcome = learn_from_share(_members[index].responder, share_at(plan.n, index))
        if outcome:
            _fail(plan, _members[index], outcome)
        else:
            _members[index].failures = 0
            worked = True
    plan.gateway.doubt = 0  # as a responder, we may have seen our own epoch change
    if worked:
        recovery.note_exchange()
    return worked


def _fail(plan: "Plan", link: "Link", outcome: int) -> None:
    plan.note_failure(link)
    # A roll call would hold up the others, so a responder that is merely silent waits for the audit.
    if outcome == OUTCOME_DUPLICATE_ADDRESS:
        pairs.suspect_both(plan, link)
