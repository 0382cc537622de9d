"""One round for the host: lining up the links of one initiator, running or ordering it, and learning from it."""

from time import ticks_us

import micropython
from micropython import const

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
from ..ranging.pace import LONE, turnarounds_us
from ..ranging.peers import has_twin, learn_epoch, learn_from_share, roll_call, suspect
from ..ranging.round import add_responder, responders, result, share_at, start_result
from . import backoff, pairs, results
from .plan import FAILED_ALONE, SILENT, is_resting

if False:  # for the type checker
    from typing import Any

    from ..ranging.peers import Peer
    from .plan import Link, Plan

_LEFT_OUT = const(-1)

_plan: "Plan"  # of the round under way
_members: "list[Any]" = [None] * MAX_RESPONDERS  # the links of `round.responders`
_slowest_us = 0  # the longest turnaround among them


def attempt(plan: "Plan", first: int) -> int:
    """Serve the links from this one on that fit one round. Gives how many links' turns that took."""
    global _plan
    _plan = plan
    turns = _line_up(plan.links, first, plan.in_rounds)
    if responders[0]:
        _serve(plan, _members[0])
    return turns


@micropython.viper
def _line_up(links: object, first: int, end: int) -> int:
    """Fill `round.responders` from these links. Gives how many it has looked at."""
    global _slowest_us
    initiator = links[first].initiator  # type: ignore[index]
    slowest_us = 0
    listed = ptr8(responders)
    listed[0] = 0
    index = first
    while index < end and listed[0] < MAX_RESPONDERS:
        link = links[index]  # type: ignore[index]
        peer = link.responder
        if link.initiator is not initiator:
            break
        index += 1
        needs_us = int(_turnaround_of_suspect(link) if link.failures or peer.doubt else peer.round_us)
        if needs_us != _LEFT_OUT:
            _members[listed[0]] = link
            add_responder(peer.address)
            slowest_us = needs_us if needs_us > slowest_us else slowest_us
    _slowest_us = slowest_us if slowest_us < MAX_TURNAROUND_US else MAX_TURNAROUND_US
    return index - first


def _turnaround_of_suspect(link: "Link") -> int:
    """What to allow a responder that has failed or is in doubt, or _LEFT_OUT."""
    if is_resting(link) or not _check_responder(_plan, link):
        return _LEFT_OUT
    needs_us = link.responder.round_us
    return needs_us + (needs_us >> 1) if link.failures else needs_us  # it may have failed by being late


def _check_responder(plan: "Plan", link: "Link") -> bool:
    """Whether it may take part. One that we cannot hear may still be in its initiator's reach."""
    peer = link.responder
    if not (peer.doubt and recovery.working):
        return True
    outcome = _roll_call(plan, peer, link)
    if has_twin(peer):
        pairs.refuse(plan, link, outcome)
        return False
    peer.doubt = 0
    return True


def _roll_call(plan: "Plan", peer: "Peer", link: "Link") -> int:
    results.deliver()
    return roll_call(peer, link.failures >= SILENT, plan.use_patience(link))


def _serve(plan: "Plan", link: "Link") -> None:
    if link.initiator is not plan.gateway:
        frames.leave_gap(link.initiator.turnaround_us)
    outcome = OUTCOME_OK if recovery.working else OUTCOME_RADIO_FAULT
    if not outcome and link.initiator.doubt:
        outcome = _roll_call(plan, link.initiator, link)
    began_us = ticks_us()
    outcome = outcome or _run(plan, link)
    if outcome:
        start_result(link.initiator.address, plan.n, OUTCOME_NO_RELAY if outcome == OUTCOME_NO_REPLY else outcome)
    if _learn(plan.n):
        recovery.note_exchange()
    elif not recovery.verify():
        start_result(link.initiator.address, plan.n, OUTCOME_RADIO_FAULT)
    plan.gateway.doubt = 0  # as a responder, we may have seen our own epoch change
    results.hold_round(share_at(plan.n, responders[0]), began_us)


def _relay_turnaround_us(initiator: "Peer") -> int:
    """It also spaces the pieces of the result, and bounds our wait for them."""
    own_us = turnarounds_us[LONE] + relay.piece_extra_us
    return min(max(_slowest_us, initiator.turnaround_us, own_us), MAX_TURNAROUND_US)


def _run(plan: "Plan", link: "Link") -> int:
    """Gives an Outcome. If ok, `round.result` has the Round."""
    initiator = link.initiator
    frames.call(initiator.address)
    if initiator is plan.gateway:
        round_initiator.run(plan.n, _slowest_us, results.prepare)
    elif relay.order_round(plan.n, _relay_turnaround_us(initiator), results.deliver_some):
        recovery.note_exchange()
        initiator.turnaround_us = get16(result, ROUND_TURNAROUND_US_AT)
        learn_epoch(initiator, get16(result, ROUND_EPOCH_AT))
    else:
        if link.failures >= FAILED_ALONE or not backoff.contended:
            suspect(initiator)
        return OUTCOME_NO_RELAY
    return OUTCOME_OK


@micropython.viper
def _learn(n: int) -> bool:
    """Gives whether any link worked."""
    worked = False
    for index in range(ptr8(responders)[0]):
        link = _members[index]
        outcome = int(learn_from_share(link.responder, share_at(n, index)))
        if outcome:
            _fail(_plan, link, outcome)
        else:
            link.failures = 0
            worked = True
    return worked


def _fail(plan: "Plan", link: "Link", outcome: int) -> None:
    plan.note_failure(link)
    # A roll call would hold up the others, so a responder that is merely silent waits for the audit.
    if outcome == OUTCOME_DUPLICATE_ADDRESS:
        pairs.suspect_both(plan, link)
