"""An exchange between two other nodes, on the gateway's order.

gateway -- order --> A        then A ranges with B
gateway <- A's record -- A
gateway <- B's record -- A    only if the exchange succeeded
"""

from time import sleep_us

from micropython import const

from . import exchange
from .buffers import copy, get16, put16
from .exchange import initiate, own, peer, record_bytes
from .frames import address_to, await_reply, send
from .radio import incoming, outgoing

# Generated from psds_protocol by `make layouts`.
_KIND_ORDER = const(6)
_KIND_RELAY_OWN = const(7)
_KIND_RELAY_PEER = const(8)
_OUTCOME_OK = const(0)
_OUTCOME_NO_RELAY = const(4)
_OUTCOME_RADIO_FAULT = const(6)
_HEADER_SEQUENCE_AT = const(2)
_HEADER_SOURCE_AT = const(7)
_HEADER_BYTES = const(11)
_ORDER_RESPONDER_AT = const(11)
_ORDER_N_AT = const(13)
_ORDER_SLOT_UUS_AT = const(14)
_ORDER_BYTES = const(16)
_RECORD_N_AT = const(0)
_RECORD_OUTCOME_AT = const(1)
# End of generated layouts.

# The Records that the last order brought.
initiators = bytearray(len(own))
responders = peer


def order(initiator: int, responder: int, sequence: int, n: int, slot_uus: int) -> int:
    """On the gateway. Gives an Outcome."""
    address_to(initiator, sequence)
    put16(outgoing, _ORDER_RESPONDER_AT, responder)
    outgoing[_ORDER_N_AT] = n
    put16(outgoing, _ORDER_SLOT_UUS_AT, slot_uus)
    send(_KIND_ORDER, _ORDER_BYTES, True)
    report_us = exchange.report_us
    if not _collect(_KIND_RELAY_OWN, initiators, n, (2 * n + 12) * slot_uus + 2 * report_us):
        return _OUTCOME_NO_RELAY
    outcome = initiators[_RECORD_OUTCOME_AT]
    if outcome == _OUTCOME_OK and not _collect(_KIND_RELAY_PEER, responders, n, 4 * slot_uus + report_us):
        return _OUTCOME_NO_RELAY
    return outcome if outcome <= _OUTCOME_RADIO_FAULT else _OUTCOME_NO_RELAY


def _collect(kind: int, record: bytearray, n: int, timeout_us: int) -> bool:
    if not await_reply(kind, timeout_us) or incoming[_HEADER_BYTES + _RECORD_N_AT] != n:
        return False
    copy(record, 0, incoming, _HEADER_BYTES, record_bytes(n))
    return record[_RECORD_OUTCOME_AT] == _OUTCOME_OK or kind == _KIND_RELAY_OWN


def obey() -> None:
    """On A, having just received an order."""
    gateway = get16(incoming, _HEADER_SOURCE_AT)
    sequence = incoming[_HEADER_SEQUENCE_AT]
    n = incoming[_ORDER_N_AT]
    slot_uus = get16(incoming, _ORDER_SLOT_UUS_AT)
    outcome = initiate(get16(incoming, _ORDER_RESPONDER_AT), sequence, n, slot_uus)
    size = record_bytes(n)
    address_to(gateway, sequence)
    copy(outgoing, _HEADER_BYTES, own, 0, size)
    send(_KIND_RELAY_OWN, _HEADER_BYTES + size, outcome != _OUTCOME_OK)
    if outcome == _OUTCOME_OK:
        sleep_us(slot_uus)  # the gateway's time to take the first in; the slot is at least at its pace
        copy(outgoing, _HEADER_BYTES, peer, 0, size)
        send(_KIND_RELAY_PEER, _HEADER_BYTES + size, True)
