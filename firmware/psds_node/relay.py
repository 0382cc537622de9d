"""An exchange between two other nodes, on the gateway's order.

gateway ---- order ----> A        then A ranges with B
gateway <- A's record -- A
gateway <- B's record -- A        only if the exchange succeeded
"""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

from micropython import const

from . import exchange
from .buffers import copy, get16, put16
from .dw1000 import incoming, outgoing
from .frames import await_frame, send
from .serial_link import body

# Generated from psds_protocol by `make layouts`.
_MAX_N = const(16)
_MAX_TURNAROUND_US = const(20000)
_KIND_ORDER = const(6)
_KIND_RELAY_OWN = const(7)
_KIND_RELAY_PEER = const(8)
_OUTCOME_OK = const(0)
_OUTCOME_NO_RELAY = const(4)
_OUTCOME_RADIO_FAULT = const(6)
_HEADER_SEQUENCE_AT = const(2)
_HEADER_DESTINATION_AT = const(5)
_HEADER_SOURCE_AT = const(7)
_HEADER_BYTES = const(11)
_ORDER_RESPONDER_AT = const(11)
_ORDER_N_AT = const(13)
_ORDER_SLOT_UUS_AT = const(14)
_ORDER_BYTES = const(16)
_RECORD_OUTCOME_AT = const(1)
_RESULT_RECORDS_AT = const(11)
# End of generated layouts.

_SEQUENCE_LIFE_US = const(500_000)  # a gateway takes longer than this to use a sequence number again

_sequence = -1  # of the last order obeyed, with its gateway's address
_heard_us = ticks_us()


def order(responder: int, n: int, slot_uus: int) -> int:
    """On the gateway, to the node addressed. Gives an Outcome; if ok, A's Record is in `body`, B's in `incoming`."""
    put16(outgoing, _ORDER_RESPONDER_AT, responder)
    outgoing[_ORDER_N_AT] = n
    put16(outgoing, _ORDER_SLOT_UUS_AT, slot_uus)
    send(_KIND_ORDER, _ORDER_BYTES, True)
    size = exchange.record_bytes(n)
    deadline_us: int = ticks_add(ticks_us(), (2 * n + 18) * slot_uus + 3 * exchange.report_us)  # type: ignore[assignment]
    if await_frame(_KIND_RELAY_OWN, _HEADER_BYTES + size, deadline_us):
        if _OUTCOME_OK < incoming[_HEADER_BYTES + _RECORD_OUTCOME_AT] <= _OUTCOME_RADIO_FAULT:
            return incoming[_HEADER_BYTES + _RECORD_OUTCOME_AT]
        copy(body, _RESULT_RECORDS_AT, incoming, _HEADER_BYTES, size)
        deadline_us = ticks_add(ticks_us(), 3 * slot_uus + exchange.report_us)  # type: ignore[assignment]
        if await_frame(_KIND_RELAY_PEER, _HEADER_BYTES + size, deadline_us):
            return _OUTCOME_OK
    return _OUTCOME_NO_RELAY


def _repeated(gateway: int) -> bool:
    """Obeying an order twice could pair the Records of two exchanges: they would fit, and be up to 1.2 m off."""
    global _sequence, _heard_us
    sequence = gateway << 8 | incoming[_HEADER_SEQUENCE_AT]
    if sequence == _sequence and 0 <= ticks_diff(ticks_us(), _heard_us) < _SEQUENCE_LIFE_US:
        return True
    _sequence, _heard_us = sequence, ticks_us()
    return False


def obey() -> None:
    """On A, having just joined the conversation of an order."""
    gateway = get16(incoming, _HEADER_SOURCE_AT)
    n = incoming[_ORDER_N_AT]
    slot_uus = get16(incoming, _ORDER_SLOT_UUS_AT)
    if not 1 <= n <= _MAX_N or slot_uus > exchange.signal_us + _MAX_TURNAROUND_US or _repeated(gateway):
        return
    put16(outgoing, _HEADER_DESTINATION_AT, get16(incoming, _ORDER_RESPONDER_AT))
    exchange.initiate(n, slot_uus)
    failed = exchange.await_report() != _OUTCOME_OK
    size = exchange.record_bytes(n)
    put16(outgoing, _HEADER_DESTINATION_AT, gateway)
    copy(outgoing, _HEADER_BYTES, exchange.own, 0, size)
    send(_KIND_RELAY_OWN, _HEADER_BYTES + size, failed)
    if not failed:
        sleep_us(slot_uus)  # the gateway's time to take the first in: the slot is no shorter than its own
        copy(outgoing, _HEADER_BYTES, incoming, _HEADER_BYTES, size)
        send(_KIND_RELAY_PEER, _HEADER_BYTES + size, True)
