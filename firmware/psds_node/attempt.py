"""One attempt on one link, from the roll calls before it to the Result that the host gets."""

from time import ticks_diff, ticks_us

import micropython
from micropython import const

from . import exchange, pace, relay, serial_link
from .buffers import put16, put32
from .exchange import initiate, own, peer, record_bytes
from .roster import doubt, epochs, plan, restarted, roll_call, suspect

# Generated from psds_protocol by `make layouts`.
_MAX_TURNAROUND_US = const(20000)
_OUTCOME_OK = const(0)
_OUTCOME_NO_REPLY = const(1)
_OUTCOME_NO_RELAY = const(4)
_REPLY_RESULT = const(131)
_RECORD_EPOCH_AT = const(2)
_RECORD_TURNAROUND_US_AT = const(4)
_PLAN_NODES_AT = const(0)
_NODE_ADDRESS_AT = const(0)
_NODE_TURNAROUND_US_AT = const(2)
_NODE_BYTES = const(5)
_RESULT_INITIATOR_AT = const(0)
_RESULT_RESPONDER_AT = const(2)
_RESULT_OUTCOME_AT = const(4)
_RESULT_SLOT_UUS_AT = const(5)
_RESULT_AGE_US_AT = const(7)
_RESULT_BYTES = const(11)
# End of generated layouts.

_result = bytearray(_RESULT_BYTES)
_first = own  # the initiator's Record
_started_us = ticks_us()
_sequence = 0


@micropython.viper
def attempt(initiator: int, responder: int, n: int, probing: bool, patient: bool) -> int:
    """Range between two places in the plan; 0 is this node. Gives an Outcome."""
    global _first, _started_us, _sequence
    nodes = ptr8(plan)
    result = ptr8(_result)
    a = _PLAN_NODES_AT + initiator * _NODE_BYTES
    b = _PLAN_NODES_AT + responder * _NODE_BYTES
    for i in range(2):
        result[_RESULT_INITIATOR_AT + i] = nodes[a + _NODE_ADDRESS_AT + i]
        result[_RESULT_RESPONDER_AT + i] = nodes[b + _NODE_ADDRESS_AT + i]
    _started_us = ticks_us()
    doubts = ptr8(doubt)
    if doubts[initiator] | doubts[responder]:
        outcome = int(_roll_calls(initiator, responder, probing, patient))
        if outcome != _OUTCOME_OK:
            return outcome
        _started_us = ticks_us()

    turnaround_us = int(pace.turnaround_us)  # the pace of the slowest, this node included
    theirs = nodes[a + _NODE_TURNAROUND_US_AT] | (nodes[a + _NODE_TURNAROUND_US_AT + 1] << 8)
    if initiator and theirs > turnaround_us:
        turnaround_us = theirs
    theirs = nodes[b + _NODE_TURNAROUND_US_AT] | (nodes[b + _NODE_TURNAROUND_US_AT + 1] << 8)
    if theirs > turnaround_us:
        turnaround_us = theirs
    if turnaround_us > _MAX_TURNAROUND_US:
        turnaround_us = _MAX_TURNAROUND_US
    slot_uus = ((int(exchange.signal_us) + turnaround_us) * 39 + 39) // 40
    result[_RESULT_SLOT_UUS_AT] = slot_uus & 0xFF
    result[_RESULT_SLOT_UUS_AT + 1] = slot_uus >> 8

    sequence = (int(_sequence) + 1) & 0xFF
    _sequence = sequence
    responder_address = result[_RESULT_RESPONDER_AT] | (result[_RESULT_RESPONDER_AT + 1] << 8)
    if initiator:
        _first = relay.initiators
        initiator_address = result[_RESULT_INITIATOR_AT] | (result[_RESULT_INITIATOR_AT + 1] << 8)
        outcome = int(relay.order(initiator_address, responder_address, sequence, n, slot_uus))
    else:
        _first = own
        outcome = int(initiate(responder_address, sequence, n, slot_uus))
    if outcome != _OUTCOME_OK:
        suspect(initiator)
        suspect(responder)
        return outcome
    if initiator:
        _learn(initiator, _first)
    _learn(responder, peer)
    if doubts[initiator] | doubts[responder]:
        return int(_roll_calls(initiator, responder, False, False))
    return _OUTCOME_OK


def _roll_calls(initiator: int, responder: int, probing: bool, patient: bool) -> int:
    outcome = roll_call(initiator, probing, patient)
    if outcome == _OUTCOME_NO_REPLY:
        return _OUTCOME_NO_RELAY
    return roll_call(responder, probing, patient) if outcome == _OUTCOME_OK else outcome


@micropython.viper
def _learn(node: int, record: object) -> int:
    fields = ptr8(record)  # type: ignore[arg-type]
    nodes = ptr8(plan)
    for i in range(2):
        nodes[_PLAN_NODES_AT + node * _NODE_BYTES + _NODE_TURNAROUND_US_AT + i] = fields[_RECORD_TURNAROUND_US_AT + i]
    known = ptr32(epochs)
    epoch = 1 + (fields[_RECORD_EPOCH_AT] | (fields[_RECORD_EPOCH_AT + 1] << 8))
    if known[node] != epoch:
        if known[node]:
            restarted(node)
        known[node] = epoch
    return 0


@micropython.viper
def report(outcome: int, n: int) -> int:
    """Tell the host how the last attempt went."""
    ptr8(_result)[_RESULT_OUTCOME_AT] = outcome
    put32(_result, _RESULT_AGE_US_AT, ticks_diff(serial_link.begin(_REPLY_RESULT), _started_us))
    add = serial_link.add
    add(_result, 0, _RESULT_BYTES)
    if outcome == _OUTCOME_OK:
        size = record_bytes(n)
        add(_first, 0, size)
        add(peer, 0, size)
    serial_link.end()
    return 0


def name_link(initiator: int, responder: int) -> None:
    """For a Result without an attempt."""
    global _started_us
    _started_us = ticks_us()
    put16(_result, _RESULT_INITIATOR_AT, initiator)
    put16(_result, _RESULT_RESPONDER_AT, responder)
