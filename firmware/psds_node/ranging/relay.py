"""Ranging on a gateway's order, as the node A that gets it. `gateway.orders` is the other end.

gateway ---- order ----> A              then A ranges with B
gateway <- A's record -- A
gateway <- B's record -- A              only if the exchange succeeded
"""

from time import sleep_us, ticks_diff, ticks_us

from micropython import const

from ..buffers import copy, get16
from ..layout import (
    HEADER_BYTES,
    HEADER_SEQUENCE_AT,
    HEADER_SOURCE_AT,
    KIND_RELAY_OWN,
    KIND_RELAY_PEER,
    MAX_N,
    MAX_TURNAROUND_US,
    ORDER_N_AT,
    ORDER_RESPONDER_AT,
    ORDER_SLOT_UUS_AT,
    OUTCOME_OK,
)
from ..radio.frame_buffers import incoming, outgoing
from . import exchange, frames
from .bursts import own

_SEQUENCE_LIFE_US = const(500_000)  # a gateway takes longer than this to use a sequence number again

_last_order = -1  # its sequence number, with its gateway's address
_last_order_us = ticks_us()


def obey() -> bool:
    """Having joined the conversation of an order. Gives whether it made sense."""
    gateway, n, slot_uus = get16(incoming, HEADER_SOURCE_AT), incoming[ORDER_N_AT], get16(incoming, ORDER_SLOT_UUS_AT)
    if not 1 <= n <= MAX_N or slot_uus > frames.signal_us + MAX_TURNAROUND_US or is_repeat(gateway):
        return False
    frames.turn_to(get16(incoming, ORDER_RESPONDER_AT))
    frames.leave_gap(slot_uus - frames.signal_us)
    exchange.initiate(n, slot_uus, None)
    outcome = exchange.await_report()
    size = exchange.record_bytes(n)
    frames.turn_to(gateway)
    copy(outgoing, HEADER_BYTES, own, 0, size)
    frames.load(KIND_RELAY_OWN, HEADER_BYTES + size)
    frames.leave_gap(slot_uus - frames.signal_us)
    frames.send_loaded(False)
    if outcome == OUTCOME_OK:
        sleep_us(slot_uus)  # the gateway's time to take the first in: the slot is no shorter than its own
        copy(outgoing, HEADER_BYTES, incoming, HEADER_BYTES, size)
        frames.send(KIND_RELAY_PEER, HEADER_BYTES + size)
    return True


def is_repeat(gateway: int) -> bool:
    """Obeying an order twice could pair the Records of two exchanges: they would fit, and be up to 1.2 m off."""
    global _last_order, _last_order_us
    this_order = gateway << 8 | incoming[HEADER_SEQUENCE_AT]
    if this_order == _last_order and 0 <= ticks_diff(ticks_us(), _last_order_us) < _SEQUENCE_LIFE_US:
        return True
    _last_order, _last_order_us = this_order, ticks_us()
    return False
