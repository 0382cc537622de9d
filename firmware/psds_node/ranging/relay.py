"""Ranging between other nodes, on the gateway's order.

gateway ---- order ----> A        then A ranges with B
gateway <- A's record -- A
gateway <- B's record -- A        only if the exchange succeeded

gateway - round order -> A        then A runs a round, in which the gateway may be a responder
gateway <--- pieces ---- A        of the Round
"""

from time import sleep_us, ticks_add, ticks_diff, ticks_us

from micropython import const

from ..buffers import copy, get16, put16
from ..layout import (
    HEADER_BYTES,
    HEADER_SEQUENCE_AT,
    HEADER_SOURCE_AT,
    KIND_ORDER,
    KIND_RELAY_OWN,
    KIND_RELAY_PEER,
    KIND_ROUND_ORDER,
    KIND_ROUND_RELAY,
    KIND_ROUND_REQUEST,
    MAX_FRAME_BYTES,
    MAX_N,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    ORDER_BYTES,
    ORDER_N_AT,
    ORDER_RESPONDER_AT,
    ORDER_SLOT_UUS_AT,
    OUTCOME_NO_RELAY,
    OUTCOME_OK,
    OUTCOME_RADIO_FAULT,
    RECORD_OUTCOME_AT,
    RELAY_PIECE_BYTES,
    ROUND_ORDER_N_AT,
    ROUND_ORDER_RESPONDERS_AT,
    ROUND_ORDER_TURNAROUND_US_AT,
    ROUND_RELAY_DATA_AT,
    ROUND_RELAY_OFFSET_AT,
    SIGNAL_BYTES,
)
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from . import exchange, frames, round_initiator, round_responder
from .bursts import own
from .frames import PARTNER, kind_from
from .round import list_responders, responders, result, share_at

if False:  # for the type checker
    from typing import Any

    from .frames import Chore

_SEQUENCE_LIFE_US = const(500_000)  # a gateway takes longer than this to use a sequence number again

piece_extra_us = 0  # how much longer we take to read a whole piece than a request. On slow SPI that matters.
_last_order = -1  # its sequence number, with its gateway's address
_last_order_us = ticks_us()


def rehearse() -> None:
    global piece_extra_us
    piece_extra_us = sorted(_reading_us(MAX_FRAME_BYTES) - _reading_us(SIGNAL_BYTES) for _ in range(3))[1]


def _reading_us(length: int) -> int:
    start_us = ticks_us()
    radio.rehearse_receive(length)
    return ticks_diff(ticks_us(), start_us)


def order(responder: int, n: int, slot_uus: int) -> int:
    """On the gateway, to the node called. Gives an Outcome. If ok, `own` has A's Record and `incoming` has B's."""
    put16(outgoing, ORDER_RESPONDER_AT, responder)
    outgoing[ORDER_N_AT] = n
    put16(outgoing, ORDER_SLOT_UUS_AT, slot_uus)
    frames.send(KIND_ORDER, ORDER_BYTES)
    size = exchange.record_bytes(n)
    if not _await_record(KIND_RELAY_OWN, size, (2 * n + 18) * slot_uus + 3 * frames.longest_us):
        return OUTCOME_NO_RELAY
    if OUTCOME_OK < incoming[HEADER_BYTES + RECORD_OUTCOME_AT] <= OUTCOME_RADIO_FAULT:
        return incoming[HEADER_BYTES + RECORD_OUTCOME_AT]
    radio.listen()
    copy(own, 0, incoming, HEADER_BYTES, size)
    return OUTCOME_OK if _await_record(KIND_RELAY_PEER, size, 3 * slot_uus + frames.longest_us) else OUTCOME_NO_RELAY


def _await_record(kind: int, size: int, within_us: int) -> bool:
    return frames.await_frame(kind, HEADER_BYTES + size, ticks_add(ticks_us(), within_us))


def obey() -> bool:
    """On A, having joined the conversation of an order. Gives whether it made sense."""
    gateway, n, slot_uus = get16(incoming, HEADER_SOURCE_AT), incoming[ORDER_N_AT], get16(incoming, ORDER_SLOT_UUS_AT)
    if not 1 <= n <= MAX_N or slot_uus > frames.signal_us + MAX_TURNAROUND_US or _is_repeat(gateway):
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


def order_round(n: int, turnaround_us: int, chore: "Chore") -> bool:
    """On the gateway: have the node called range with `round.responders`. Gives whether `round.result` came back."""
    outgoing[ROUND_ORDER_N_AT] = n
    put16(outgoing, ROUND_ORDER_TURNAROUND_US_AT, turnaround_us)
    frames.send(KIND_ROUND_ORDER, list_responders(outgoing, ROUND_ORDER_RESPONDERS_AT))
    size = share_at(n, responders[0])
    return _await_round(size, _round_deadline(n, size, turnaround_us), chore)


def _round_deadline(n: int, size: int, turnaround_us: int) -> "Any":
    spacings = 2 * (n + responders[0] + size // RELAY_PIECE_BYTES) + 6  # long frames take longer on slow SPI
    return ticks_add(ticks_us(), spacings * (frames.longest_us + turnaround_us))


def _await_round(size: int, deadline_us: "Any", chore: "Chore") -> bool:
    filled = 0
    while filled < size:
        length = frames.hear(deadline_us)
        if length == NOTHING:
            return False
        if kind_from(PARTNER) == KIND_ROUND_RELAY:
            radio.listen()
            filled += _take_piece(length, filled, size)
        elif kind_from(PARTNER) == KIND_ROUND_REQUEST and round_responder.follow(length):
            round_responder.answer(chore)
            radio.idle()
            round_responder.sit_out(1, chore)
    return True


def _take_piece(length: int, at: int, size: int) -> int:
    """Gives how many bytes of the Round it brought: none, unless it is the piece that comes next."""
    piece = min(size - at, RELAY_PIECE_BYTES)
    if length != ROUND_RELAY_DATA_AT + piece or get16(incoming, ROUND_RELAY_OFFSET_AT) != at:
        return 0
    copy(result, at, incoming, ROUND_RELAY_DATA_AT, piece)
    return piece


def obey_round(length: int) -> bool:
    """On A, having joined the conversation of a round order. Gives whether it made sense."""
    gateway, n = get16(incoming, HEADER_SOURCE_AT), incoming[ROUND_ORDER_N_AT]
    turnaround_us = get16(incoming, ROUND_ORDER_TURNAROUND_US_AT)
    copy(responders, 0, incoming, ROUND_ORDER_RESPONDERS_AT, len(responders))
    if not (1 <= n <= MAX_ROUND_N and 1 <= responders[0] <= MAX_RESPONDERS and turnaround_us <= MAX_TURNAROUND_US):
        return False
    if length != ROUND_ORDER_RESPONDERS_AT + 1 + 2 * responders[0] or _is_repeat(gateway):
        return False
    round_initiator.run(n, turnaround_us, None)
    frames.turn_to(gateway)
    _send_round(share_at(n, responders[0]), turnaround_us)
    return True


def _send_round(size: int, turnaround_us: int) -> None:
    """Each piece waits a turnaround after the frame before it. The gateway's is no longer than that."""
    at = 0
    while at < size:
        put16(outgoing, ROUND_RELAY_OFFSET_AT, at)
        piece = min(size - at, RELAY_PIECE_BYTES)
        copy(outgoing, ROUND_RELAY_DATA_AT, result, at, piece)
        frames.load(KIND_ROUND_RELAY, ROUND_RELAY_DATA_AT + piece)
        frames.leave_gap(turnaround_us)
        frames.send_loaded(False)
        at += piece


def _is_repeat(gateway: int) -> bool:
    """Obeying an order twice could pair the Records of two exchanges: they would fit, and be up to 1.2 m off."""
    global _last_order, _last_order_us
    this_order = gateway << 8 | incoming[HEADER_SEQUENCE_AT]
    if this_order == _last_order and 0 <= ticks_diff(ticks_us(), _last_order_us) < _SEQUENCE_LIFE_US:
        return True
    _last_order, _last_order_us = this_order, ticks_us()
    return False
