"""The gateway's round: each link of the host's plan in turn, and a silent one only now and then."""

from time import ticks_add, ticks_diff, ticks_us

from micropython import const

from . import attempt, exchange, recovery, sharing
from .pace import turnarounds_us

if False:  # for the type checker
    from typing import Any

# A link is the list [initiator, responder, failures, ticks_us of its last failure], with nodes as in `discovery`.
_FAILURES = const(2)
_TRIED_US = const(3)

# A failure counts this much, or 1 while another gateway is on the air: then it is most likely a collision.
_ALONE = const(3)
_SILENT_AFTER = const(3 * _ALONE)
# Just under one turn at the default rate. A plan of many links may have many silent ones, and waits twice as long.
_PROBE_US = const(90_000)
_MANY_LINKS = const(8)
_AUDIT_US = const(1_000_000)
_BACK_TO_BACK_US = const(1000)
_LONGEST_BUSY_US = const(150_000)
_REST_US = const(10_000)

# Set by `commands`.
links: "list[list[Any]]" = []
link_count = turn = interval_us = 0
due_us = audit_us = ticks_us()

_audited = _skipped = _busy_us = 0


def step() -> int:
    """Make the next attempt if it is due. Gives how many microseconds there are to spare."""
    global _skipped
    now_us = ticks_us()
    spare_us = ticks_diff(due_us, now_us)
    if spare_us > 0:
        return spare_us
    link = links[turn]
    if link[_FAILURES] >= _SILENT_AFTER and 0 <= ticks_diff(now_us, link[_TRIED_US]) < (
        _PROBE_US if link_count < _MANY_LINKS else 2 * _PROBE_US
    ):
        _use_turn(-spare_us)
        _skipped += 1
        return _REST_US if _skipped % link_count == 0 and not interval_us else 0
    if sharing.alert and recovery.working:
        slot_us = exchange.signal_us + turnarounds_us[1]
        if not sharing.is_our_turn(200 + (slot_us >> 3)):
            return slot_us
    _use_turn(-spare_us)
    _skipped = 0
    if ticks_diff(audit_us, now_us) <= 0:
        _audit()
    _try(link)
    if interval_us and ticks_diff(due_us, ticks_us()) > 0:
        attempt.deliver()
    return 0


def _use_turn(overdue_us: int) -> None:
    global turn, due_us, _busy_us
    turn = (turn + 1) % link_count
    # After a hold-up the round catches up by one attempt at most.
    due_us = ticks_add(due_us, interval_us if overdue_us < interval_us else interval_us + overdue_us)
    if overdue_us > _BACK_TO_BACK_US:  # now and then, leave a gap in which another gateway can get a word in
        _busy_us += overdue_us
        if _busy_us > _LONGEST_BUSY_US:
            _busy_us = 0
            sharing.alert = True


def _audit() -> None:
    """Once a second: check one link's addresses, and allow one long wait for a node that came back slower."""
    global audit_us, _audited
    audit_us = ticks_add(ticks_us(), _AUDIT_US)
    attempt.patient = True
    _audited = (_audited + 1) % link_count
    if not sharing.company:  # another gateway would talk into the silence of a roll call
        attempt.suspect(links[_audited][0], links[_audited][1])


def _try(link: "list[Any]") -> None:
    failures = link[_FAILURES]
    if attempt.make(link[0], link[1], failures >= _SILENT_AFTER, failures >= _ALONE):
        link[_FAILURES] = 0
        return
    link[_TRIED_US] = attempt.began_us
    if failures < _SILENT_AFTER:
        link[_FAILURES] += 1 if sharing.company else _ALONE
        sharing.alert = True
