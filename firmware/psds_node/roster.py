"""What the gateway knows of each node in its plan: its pace, and whether one chip alone has its address."""

from array import array

from micropython import const

from .buffers import get16, put16, scratch
from .discovery import call, several_chips

# Generated from psds_protocol by `make layouts`.
_MAX_TURNAROUND_US = const(20000)
_MAX_NODES = const(65)
_OUTCOME_OK = const(0)
_OUTCOME_NO_REPLY = const(1)
_OUTCOME_DUPLICATE_ADDRESS = const(5)
_PLAN_NODES_AT = const(0)
_PLAN_BYTES = const(837)
_NODE_ADDRESS_AT = const(0)
_NODE_TURNAROUND_US_AT = const(2)
_NODE_DOUBT_AT = const(4)
_NODE_BYTES = const(5)
_NEIGHBOUR_TURNAROUND_US_AT = const(10)
# End of generated layouts.

_CALL_SLOTS = const(6)
_CALLS_AFTER_RESTART = const(3)  # two nodes hide in one slot one time in six
_CALLS_AFTER_TWINS = const(8)

plan = bytearray(_PLAN_BYTES)  # the host loads it; the turnarounds in it are kept up to date here
doubt = bytearray(_MAX_NODES)  # how many roll calls a node must pass before it is ranged with
epochs = array("i", bytes(4 * _MAX_NODES))  # each plus 1; 0 until known


def forget() -> None:
    for node in range(_MAX_NODES):
        doubt[node] = plan[_PLAN_NODES_AT + node * _NODE_BYTES + _NODE_DOUBT_AT] if node else 0
        epochs[node] = 0


def address_of(node: int) -> int:
    return get16(plan, _PLAN_NODES_AT + node * _NODE_BYTES + _NODE_ADDRESS_AT)


def suspect(node: int) -> None:
    if node and not doubt[node]:  # node 0 is the gateway
        doubt[node] = 1


def restarted(node: int) -> None:
    """A new epoch is a radio that has restarted, or another node that has taken over the address."""
    if node and doubt[node] < _CALLS_AFTER_RESTART:
        doubt[node] = _CALLS_AFTER_RESTART


def roll_call(node: int, probing: bool, patient: bool) -> int:
    """Clear a node's doubt, and learn its pace. Gives an Outcome. A probe for a silent node costs one slot."""
    pace_at = _PLAN_NODES_AT + node * _NODE_BYTES + _NODE_TURNAROUND_US_AT
    while doubt[node]:
        slowest_us = _MAX_TURNAROUND_US if patient else min(2 * get16(plan, pace_at), _MAX_TURNAROUND_US)
        brief = probing and doubt[node] <= _CALLS_AFTER_RESTART
        found = call(address_of(node), 1 if brief else _CALL_SLOTS, slowest_us)
        if several_chips(found):
            doubt[node] = _CALLS_AFTER_TWINS
            return _OUTCOME_DUPLICATE_ADDRESS
        if found == 0:
            return _OUTCOME_NO_REPLY
        put16(plan, pace_at, get16(scratch, _NEIGHBOUR_TURNAROUND_US_AT))
        if not brief:
            doubt[node] -= 1
        probing = patient = False
    return _OUTCOME_OK
