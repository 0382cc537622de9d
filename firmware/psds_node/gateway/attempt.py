"""One attempt on a link by the gateway: roll calls if a node is in doubt, the exchange, and a Result for the host.

A Result is held back until there is time to send it. Flat out, that is while the next exchange's report is on its way.
"""

from time import ticks_diff, ticks_us

from micropython import const

from . import exchange, recovery, relay, sharing
from .buffers import copy, put16, put32
from .discovery import learn, roll_call
from .dw1000 import incoming
from .frames import address_to
from .pace import turnarounds_us
from .serial_link import body, send

if False:  # for the type checker
    from typing import Any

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

# Nodes are as in `discovery`.
_ADDRESS = const(0)
_TURNAROUND_US = const(1)
_DOUBT = const(2)

# Set by `commands`.
gateway: "list[int]" = []
n = record_bytes = 0

patient = False  # whether the next roll call of a silent link waits for the slowest node that there can be
began_us = ticks_us()  # of the attempt whose Result is in `body`
_sequence = _held_bytes = 0


def make(initiator: "list[int]", responder: "list[int]", silent: bool, failed_before: bool) -> bool:
    """Gives whether it succeeded. `deliver` must come before any other use of `body`."""
    outcome = _OUTCOME_OK if recovery.working else _OUTCOME_RADIO_FAULT
    if not outcome and (initiator[_DOUBT] or responder[_DOUBT]):
        outcome = _roll_calls(initiator, responder, silent)
    if outcome:
        _open_result(initiator, responder, ticks_us())
    else:
        outcome = _exchange(initiator, responder)
        if outcome == _OUTCOME_DUPLICATE_ADDRESS or (outcome and (failed_before or not sharing.company)):
            suspect(initiator, responder)
        elif not outcome and (initiator[_DOUBT] or responder[_DOUBT]):  # one of them has restarted
            outcome = _roll_calls(initiator, responder, False)
    _close_result(outcome)
    return not outcome


def deliver() -> None:
    """Send the Result that is held back, if there is one."""
    global _held_bytes
    if _held_bytes:
        put32(body, _RESULT_AGE_US_AT, ticks_diff(ticks_us(), began_us))
        send(_REPLY_RESULT, _held_bytes)
        _held_bytes = 0


def suspect(initiator: "list[int]", responder: "list[int]") -> None:
    """Have both answer a roll call before they are ranged again."""
    if initiator is not gateway and not initiator[_DOUBT]:
        initiator[_DOUBT] = 1
    if not responder[_DOUBT]:
        responder[_DOUBT] = 1


def _roll_calls(initiator: "list[int]", responder: "list[int]", silent: bool) -> int:
    global patient
    deliver()
    wait_long = silent and patient
    if wait_long:
        patient = False
    outcome = roll_call(initiator, silent, wait_long)
    return _OUTCOME_NO_RELAY if outcome == _OUTCOME_NO_REPLY else outcome or roll_call(responder, silent, wait_long)


def _exchange(initiator: "list[int]", responder: "list[int]") -> int:
    """Gives an Outcome, and opens a Result with the slot and both Records."""
    global _sequence
    _sequence = (_sequence + 1) & 0xFF
    slot_uus = _slot_uus(initiator[_TURNAROUND_US], responder[_TURNAROUND_US])
    if initiator is gateway:
        address_to(responder[_ADDRESS], _sequence)
        outcome = _initiate(responder, slot_uus)
    else:
        address_to(initiator[_ADDRESS], _sequence)
        deliver()
        _open_result(initiator, responder, ticks_us())
        outcome = relay.order(responder[_ADDRESS], n, slot_uus)
        if not outcome:
            learn(initiator, body, _RESULT_RECORDS_AT)
    put16(body, _RESULT_SLOT_UUS_AT, slot_uus)
    if not outcome:
        copy(body, _RESULT_RECORDS_AT + record_bytes, incoming, _HEADER_BYTES, record_bytes)
        learn(responder, incoming, _HEADER_BYTES)
    return outcome


def _initiate(responder: "list[int]", slot_uus: int) -> int:
    start_us = ticks_us()
    whole = exchange.initiate(n, slot_uus)
    _open_result(gateway, responder, start_us)  # the previous one goes out while the responder turns to its report
    copy(body, _RESULT_RECORDS_AT, exchange.own, 0, record_bytes)
    outcome = exchange.await_report()
    if not outcome and not whole:
        sharing.alert = True
    return outcome


def _slot_uus(one_us: int, other_us: int) -> int:
    """For the slowest of two turnarounds and our own. Calling `max` would take longer than all of this."""
    slowest_us = one_us if one_us > other_us else other_us
    if turnarounds_us[0] > slowest_us:
        slowest_us = turnarounds_us[0]
    if slowest_us > _MAX_TURNAROUND_US:
        slowest_us = _MAX_TURNAROUND_US
    return ((exchange.signal_us + slowest_us) * 39 + 39) // 40


def _open_result(initiator: "list[int]", responder: "list[int]", start_us: "Any") -> None:
    global began_us
    deliver()
    began_us = start_us
    put16(body, _RESULT_INITIATOR_AT, initiator[_ADDRESS])
    put16(body, _RESULT_RESPONDER_AT, responder[_ADDRESS])


def _close_result(outcome: int) -> None:
    global _held_bytes
    if not outcome:
        recovery.hearing = True
    elif not recovery.verify():
        outcome = _OUTCOME_RADIO_FAULT
    body[_RESULT_OUTCOME_AT] = outcome
    _held_bytes = _RESULT_BYTES if outcome else _RESULT_BYTES + 2 * record_bytes
