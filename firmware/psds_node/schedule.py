"""The gateway's round: each link of the host's plan in turn, and a silent one only now and then."""

from array import array
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

import micropython
from micropython import const

from . import exchange, pace, recovery, sharing
from .attempt import attempt, name_link, report
from .roster import address_of, forget, plan, suspect

# Generated from psds_protocol by `make layouts`.
_MAX_N = const(16)
_TIME_BITS = const(30)
_MAX_NODES = const(65)
_MAX_LINKS = const(256)
_OUTCOME_OK = const(0)
_OUTCOME_RADIO_FAULT = const(6)
_PLAN_LINKS_AT = const(325)
_LINK_INITIATOR_AT = const(0)
_LINK_RESPONDER_AT = const(1)
_LINK_BYTES = const(2)
# End of generated layouts.

_TIME_MASK = const((1 << _TIME_BITS) - 1)
_SILENT_AFTER = const(3)  # failures in a row
_PROBE_MS = const(250)
_CHORES_MS = const(1000)
_REST_US = const(10_000)

_failures = bytearray(_MAX_LINKS)
_tried_ms = array("H", bytes(2 * _MAX_LINKS))
_n = 1
_links = 0
_link = 0
_interval_us = 0
_due_us = 0
_chores_ms = ticks_ms()
_audited = 0
_patient = False


def start(n: int, links: int, interval_us: int) -> bool:
    """False if the plan makes no sense."""
    global _n, _links, _link, _interval_us, _due_us, _chores_ms, _audited
    if not (1 <= n <= _MAX_N and 1 <= links <= _MAX_LINKS and interval_us < 1 << _TIME_BITS - 1):
        return False
    for link in range(links):
        at = _PLAN_LINKS_AT + link * _LINK_BYTES
        if plan[at + _LINK_INITIATOR_AT] >= _MAX_NODES or not 0 < plan[at + _LINK_RESPONDER_AT] < _MAX_NODES:
            return False
        _failures[link] = 0
    forget()
    _n, _links, _interval_us = n, links, interval_us
    _link = _audited = 0
    _due_us = ticks_us()  # type: ignore[assignment]
    _chores_ms = ticks_ms()
    return True


@micropython.viper
def step() -> int:
    """Make the next attempt if it is due. Gives how many microseconds there are to spare."""
    global _link, _due_us
    now_us = int(ticks_us())  # type: ignore[call-overload]
    spare_us = int(ticks_diff(_due_us, now_us))
    if spare_us > 0:
        return spare_us
    now_ms = ticks_ms()
    if int(ticks_diff(now_ms, _chores_ms)) >= 0:
        _chores()
    failures = ptr8(_failures)
    tried_ms = ptr16(_tried_ms)
    links = int(_links)
    link = int(_link)
    interval_us = int(_interval_us)
    skipped = 0
    while failures[link] >= _SILENT_AFTER and (int(now_ms) - tried_ms[link]) & 0xFFFF < _PROBE_MS:  # type: ignore[call-overload]
        link = (link + 1) % links
        skipped += 1
        if interval_us or skipped == links:  # its turn passes, so that the others keep their rate
            _link = link
            _due_us = (int(_due_us) + interval_us if interval_us else now_us + _REST_US) & _TIME_MASK
            return 0
    _link = link
    if sharing.alert and recovery.working:
        slot_us = int(exchange.signal_us) + int(pace.turnaround_us)
        if not sharing.is_our_turn(100 + (slot_us >> 3)):
            return slot_us
    _link = (link + 1) % links
    # After a hold-up the round catches up by one attempt at most.
    _due_us = ((int(_due_us) if spare_us > 0 - interval_us else now_us) + interval_us) & _TIME_MASK

    pair = ptr8(plan)
    initiator = pair[_PLAN_LINKS_AT + link * _LINK_BYTES + _LINK_INITIATOR_AT]
    responder = pair[_PLAN_LINKS_AT + link * _LINK_BYTES + _LINK_RESPONDER_AT]
    if failures[link] or not recovery.working:
        outcome = int(_retry(initiator, responder, failures[link] >= _SILENT_AFTER))
    else:
        outcome = int(attempt(initiator, responder, _n, False, False))
    if outcome == _OUTCOME_OK:
        failures[link] = 0
        recovery.heard()
        if initiator == 0 and not exchange.heard_all():
            sharing.take_care()
    else:
        if failures[link] < _SILENT_AFTER:
            failures[link] = failures[link] + 1
            sharing.take_care()
        tried_ms[link] = int(now_ms) & 0xFFFF  # type: ignore[call-overload]
        if not recovery.verify():
            outcome = _OUTCOME_RADIO_FAULT
    report(outcome, _n)
    return 0


def _retry(initiator: int, responder: int, silent: bool) -> int:
    global _patient
    if not recovery.working:
        name_link(address_of(initiator), address_of(responder))
        return _OUTCOME_RADIO_FAULT
    patient = _patient and silent
    if patient:
        _patient = False
    return attempt(initiator, responder, _n, silent, patient)


def _chores() -> None:
    """Once a second: allow one long wait for a node that came back slower, and check one link's addresses."""
    global _chores_ms, _patient, _audited
    _chores_ms = ticks_add(ticks_ms(), _CHORES_MS)
    _patient = True
    at = _PLAN_LINKS_AT + _audited * _LINK_BYTES
    _audited = (_audited + 1) % _links
    suspect(plan[at + _LINK_INITIATOR_AT])
    suspect(plan[at + _LINK_RESPONDER_AT])
