"""The gateway's timetable: each link of the host's plan in turn, and a silent one only now and then."""

from time import ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from ..layout import EXTENSION_BYTES, RESULT_BYTES, ROUND_RESULT_ROUND_AT
from ..radio import recovery
from ..ranging import answering, exchange, frames
from ..ranging.pace import LONE, turnarounds_us
from ..ranging.round import share_at
from . import backoff, pairs, results
from .plan import SILENT

if not answering.pairs_only:
    from . import round_orders, rounds

if False:  # for the type checker
    from .plan import Plan

_STRETCH_US = const(30_000)  # how long a gateway that ranges flat out goes without a look at the cable
_AUDIT_US = const(1_000_000)
_BACK_TO_BACK_US = const(1000)
_LONGEST_BUSY_US = const(400_000)
_ALL_RESTING_US = const(10_000)

_plan: "Plan"
_interval_us = 0  # from one link's turn to the next; 0 is flat out
_turn = _audited = _skipped = _busy_us = 0
_due_us = _audit_us = ticks_us()


def start(plan: "Plan", interval_us: int) -> None:
    global _plan, _interval_us, _turn, _due_us, _audit_us
    _plan, _interval_us, _turn = plan, interval_us, 0
    _due_us = _audit_us = ticks_us()
    _make_room_for_results(plan)
    if plan.groups:
        round_orders.rehearse()
    backoff.listen_first()
    recovery.note_exchange()  # from now on, silence is a symptom


def _make_room_for_results(plan: "Plan") -> None:
    """While other nodes run a round, we have time to send older results: about half as many as it will bring."""
    count, size = 1, RESULT_BYTES + 2 * exchange.record_bytes(plan.n)
    for group in plan.groups.values():
        size = max(size, ROUND_RESULT_ROUND_AT + share_at(plan.n, len(group.rows[0])) + EXTENSION_BYTES)
        if group.rows[0][0].initiator is not plan.gateway:
            count = max(count, len(group.rows) + (len(group.rows) + 1) // 2)
    results.start(count, size)


def run() -> int:
    """Make the attempts that are due, for a short stretch. Gives how many microseconds there are to spare."""
    now_us = ticks_us()
    end_us = ticks_add(now_us, _STRETCH_US)
    while ticks_diff(end_us, now_us) > 0 or ticks_diff(_due_us, now_us) > 0:
        overdue_us = ticks_diff(now_us, _due_us)
        spare_us = -overdue_us if overdue_us < 0 else _step(overdue_us)
        if spare_us:
            results.deliver()
            return max(spare_us - ticks_diff(ticks_us(), now_us), 1)
        now_us = ticks_us()
    return 0


@micropython.native
def _step(overdue_us: int) -> int:
    global _skipped
    plan = _plan
    link = plan.links[_turn]
    if link.failures >= SILENT and (resting := plan.resting_from(_turn)):
        _use_turns(resting, overdue_us)
        _skipped = (_skipped + resting) % plan.size
        return 0 if _skipped or _interval_us else _ALL_RESTING_US
    if backoff.must_listen and recovery.working:
        slot_us = frames.signal_us + turnarounds_us[LONE]
        if not backoff.is_our_turn(200 + (slot_us >> 3)):
            return slot_us
    _skipped = 0
    if ticks_diff(_audit_us, _due_us) <= overdue_us:
        _audit()
    plan.begin_attempt()
    group = plan.groups.get(_turn)
    if group:
        rounds.attempt(plan, group)
    else:
        pairs.attempt(plan, link)
    _use_turns(group.size if group else 1, overdue_us)
    return 0


@micropython.native
def _use_turns(turns: int, overdue_us: int) -> None:
    global _turn, _due_us, _busy_us
    _turn = (_turn + turns) % _plan.size
    span_us = turns * _interval_us
    # After a hold-up the timetable catches up by one attempt at most.
    _due_us = ticks_add(_due_us, span_us if overdue_us < span_us else span_us + overdue_us)
    if overdue_us > _BACK_TO_BACK_US:  # now and then, leave a gap in which another gateway can get a word in
        _busy_us += overdue_us
        if _busy_us > _LONGEST_BUSY_US:
            _busy_us = 0
            backoff.listen_first()


def _audit() -> None:
    """Once a second: check one link's addresses, and allow one long wait for a node that came back slower."""
    global _audit_us, _audited
    _audit_us = ticks_add(ticks_us(), _AUDIT_US)
    _plan.allow_patience()
    _audited = (_audited + 1) % _plan.size
    if not backoff.contended:  # another gateway would talk into the silence of a roll call
        pairs.suspect_both(_plan, _plan.links[_audited])
