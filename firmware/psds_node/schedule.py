"""The gateway's round: each link of the host's plan in turn, and a silent one only now and then."""

from time import ticks_add, ticks_diff, ticks_us

from micropython import const

from . import exchange, recovery, relay, sharing
from .buffers import copy, put16, put32
from .discovery import learn, roll_call
from .dw1000 import incoming
from .frames import address_to
from .pace import turnarounds_us
from .serial_link import body, send

# Generated from psds_protocol by `make layouts`.
_MAX_TURNAROUND_US = const(20000)
_OUTCOME_OK = const(0)
_OUTCOME_NO_REPLY = const(1)
_OUTCOME_NO_RELAY = const(4)
_OUTCOME_DUPLICATE_ADDRESS = const(5)
_OUTCOME_RADIO_FAULT = const(6)
_REPLY_RESULT = const(131)
_HEADER_BYTES = const(11)
_RESULT_INITIATOR_AT = const(0)
_RESULT_RESPONDER_AT = const(2)
_RESULT_OUTCOME_AT = const(4)
_RESULT_SLOT_UUS_AT = const(5)
_RESULT_AGE_US_AT = const(7)
_RESULT_RECORDS_AT = const(11)
_RESULT_BYTES = const(11)
# End of generated layouts.

# A link is the list [initiator, responder, failures, ticks_us of its last attempt], with nodes as in `discovery`.
_FAILURES = const(2)
_TRIED_US = const(3)
_ADDRESS = const(0)
_TURNAROUND_US = const(1)
_DOUBT = const(2)

# A failure counts this much, or 1 while another gateway is on the air: then it is most likely a collision.
_ALONE = const(3)
_SILENT_AFTER = const(3 * _ALONE)
_PROBE_US = const(200_000)
_AUDIT_US = const(1_000_000)
_BACK_TO_BACK_US = const(1000)
_LONGEST_BUSY_US = const(150_000)
_REST_US = const(10_000)

if False:  # for the type checker
    from typing import Any

# Set by `commands`.
links: "list[list[Any]]" = []
gateway: "list[int]" = []
link_count = turn = n = record_bytes = interval_us = 0
due_us = audit_us = ticks_us()

_audited = _sequence = _skipped = _busy_us = 0
_patient = False


def step() -> int:
    """Make the next attempt if it is due. Gives how many microseconds there are to spare."""
    global due_us, turn, _skipped, _busy_us
    now_us = ticks_us()
    spare_us = ticks_diff(due_us, now_us)
    if spare_us > 0:
        return spare_us
    turn %= link_count
    link = links[turn]
    resting = link[_FAILURES] >= _SILENT_AFTER and 0 <= ticks_diff(now_us, link[_TRIED_US]) < _PROBE_US
    if sharing.alert and not resting and recovery.working:
        slot_us = exchange.signal_us + turnarounds_us[1]
        if not sharing.is_our_turn(200 + (slot_us >> 3)):
            return slot_us
    turn += 1
    if spare_us < -_BACK_TO_BACK_US:  # now and then, leave a gap in which another gateway can get a word in
        _busy_us -= spare_us
        if _busy_us > _LONGEST_BUSY_US:
            _busy_us = 0
            sharing.alert = True
    # After a hold-up the round catches up by one attempt at most. A resting link's turn passes unused.
    due_us = ticks_add(due_us if spare_us > -interval_us else now_us, interval_us)
    if resting:
        _skipped += 1
        return _REST_US if _skipped % link_count == 0 and not interval_us else 0
    _skipped = 0
    if ticks_diff(audit_us, now_us) <= 0:
        _audit()
    _attempt(link)
    return 0


def _audit() -> None:
    """Once a second: check one link's addresses, and allow one long wait for a node that came back slower."""
    global audit_us, _audited, _patient
    audit_us = ticks_add(ticks_us(), _AUDIT_US)
    _patient = True
    _audited = (_audited + 1) % link_count
    if not sharing.company:  # another gateway would talk into the silence of a roll call
        _suspect(links[_audited])


def _suspect(link: "list[Any]") -> None:
    for end in range(2):
        if link[end] is not gateway and not link[end][_DOUBT]:
            link[end][_DOUBT] = 1


def _roll_calls(initiator: "list[int]", responder: "list[int]", silent: bool) -> int:
    global _patient
    patient = silent and _patient
    if patient:
        _patient = False
    outcome = roll_call(initiator, silent, patient)
    return _OUTCOME_NO_RELAY if outcome == _OUTCOME_NO_REPLY else outcome or roll_call(responder, silent, patient)


def _attempt(link: "list[Any]") -> None:
    """From the roll calls before an exchange to the Result that the host gets."""
    initiator, responder = link[0], link[1]
    outcome = _OUTCOME_OK if recovery.working else _OUTCOME_RADIO_FAULT
    if not outcome and (initiator[_DOUBT] or responder[_DOUBT]):
        outcome = _roll_calls(initiator, responder, link[_FAILURES] >= _SILENT_AFTER)
    link[_TRIED_US] = ticks_us()
    if not outcome:
        outcome = _exchange(initiator, responder)
        if outcome == _OUTCOME_DUPLICATE_ADDRESS or (outcome and (link[_FAILURES] >= _ALONE or not sharing.company)):
            _suspect(link)
        elif not outcome and (initiator[_DOUBT] or responder[_DOUBT]):
            outcome = _roll_calls(initiator, responder, False)
    if not outcome:
        link[_FAILURES] = 0
        recovery.hearing = True
    else:
        if link[_FAILURES] < _SILENT_AFTER:
            link[_FAILURES] += 1 if sharing.company else _ALONE
            sharing.alert = True
        if not recovery.verify():
            outcome = _OUTCOME_RADIO_FAULT
    put16(body, _RESULT_INITIATOR_AT, initiator[_ADDRESS])
    put16(body, _RESULT_RESPONDER_AT, responder[_ADDRESS])
    body[_RESULT_OUTCOME_AT] = outcome
    put32(body, _RESULT_AGE_US_AT, ticks_diff(ticks_us(), link[_TRIED_US]))
    send(_REPLY_RESULT, _RESULT_BYTES if outcome else _RESULT_BYTES + 2 * record_bytes)


def _exchange(initiator: "list[int]", responder: "list[int]") -> int:
    """Gives an Outcome, and puts the slot and both Records into the Result."""
    global _sequence
    _sequence = (_sequence + 1) & 0xFF
    address_to((responder if initiator is gateway else initiator)[_ADDRESS], _sequence)
    slot = turnarounds_us[0]  # the pace of the slowest, this node included
    if initiator[_TURNAROUND_US] > slot:
        slot = initiator[_TURNAROUND_US]
    if responder[_TURNAROUND_US] > slot:
        slot = responder[_TURNAROUND_US]
    slot = ((exchange.signal_us + (slot if slot < _MAX_TURNAROUND_US else _MAX_TURNAROUND_US)) * 39 + 39) // 40
    put16(body, _RESULT_SLOT_UUS_AT, slot)
    if initiator is gateway:
        outcome = exchange.initiate(n, slot)
        copy(body, _RESULT_RECORDS_AT, exchange.own, 0, record_bytes)
        if not outcome and not exchange.heard_all():
            sharing.alert = True
    else:
        outcome = relay.order(responder[_ADDRESS], n, slot)
        if not outcome:
            learn(initiator, body, _RESULT_RECORDS_AT)
    if not outcome:
        copy(body, _RESULT_RECORDS_AT + record_bytes, incoming, _HEADER_BYTES, record_bytes)
        learn(responder, incoming, _HEADER_BYTES)
    return outcome
