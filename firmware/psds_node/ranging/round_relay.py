"""Running a round on a gateway's order, as the node A that gets it. `gateway.round_orders` is the other end.

gateway - round order -> A              then A runs a round, in which the gateway may be a responder
gateway <--- pieces ---- A              of the Round

gateway - group order -> A1, A2, ...    then they share a round
gateway <--- pieces ---- A1, A2, ...    of each one's Round and its Extension, in turn
"""

from time import ticks_add, ticks_us

from ..buffers import copy, get16, put16
from ..layout import (
    EXTENSION_BYTES,
    HEADER_KIND_AT,
    HEADER_SOURCE_AT,
    KIND_GROUP_ORDER,
    KIND_ROUND_RELAY,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    RELAY_PIECE_BYTES,
    ROUND_ORDER_N_AT,
    ROUND_ORDER_RESPONDERS_AT,
    ROUND_ORDER_TURNAROUND_US_AT,
    ROUND_RELAY_DATA_AT,
    ROUND_RELAY_OFFSET_AT,
)
from ..radio.frame_buffers import incoming, outgoing
from . import frames, round_chained, round_initiator, round_shared
from .relay import is_repeat
from .round import place_in, responders, result, share_at
from .round_timing import half_end_us

if False:  # for the type checker
    from typing import Any

_gateway = _n = _turnaround_us = 0  # of the round that we were ordered to run


def obey_round(length: int) -> bool:
    """Having joined the conversation of a round order or a group order. Gives whether it made sense."""
    global _gateway, _n, _turnaround_us
    _gateway, _n = get16(incoming, HEADER_SOURCE_AT), incoming[ROUND_ORDER_N_AT]
    _turnaround_us, count = get16(incoming, ROUND_ORDER_TURNAROUND_US_AT), incoming[ROUND_ORDER_RESPONDERS_AT]
    if not (1 <= _n <= MAX_ROUND_N and 1 <= count <= MAX_RESPONDERS and _turnaround_us <= MAX_TURNAROUND_US):
        return False
    copy(responders, 0, incoming, ROUND_ORDER_RESPONDERS_AT, 1 + 2 * count)
    end = ROUND_ORDER_RESPONDERS_AT + 1 + 2 * count
    if incoming[HEADER_KIND_AT] == KIND_GROUP_ORDER:
        return length == end + 1 + 2 * incoming[end] and _n * incoming[end] <= MAX_ROUND_N and _obey_group(end, length)
    if length != end or is_repeat(_gateway):
        return False
    round_initiator.run(_n, _turnaround_us, None)
    _send_round(share_at(_n, count), 0)
    return True


def _obey_group(initiators_at: int, length: int) -> bool:
    place = place_in(incoming, initiators_at, outgoing, HEADER_SOURCE_AT)
    if place < 0 or is_repeat(_gateway):
        return place < 0  # an order for others
    size = share_at(_n, responders[0]) + EXTENSION_BYTES
    if incoming[initiators_at] == 1:
        round_chained.run(_n, _turnaround_us, None)
        _send_round(size, 0)
    else:
        round_shared.run(_n, _turnaround_us, place, incoming[initiators_at], length)
        _send_round(size, 1 + place * pieces_in(size))  # in the first piece's time all get ready
    return True


def pieces_in(size: int) -> int:
    return (size + RELAY_PIECE_BYTES - 1) // RELAY_PIECE_BYTES


def _send_round(size: int, pieces_ahead: int) -> None:
    """Pieces are a turnaround apart. The gateway's is no longer than that."""
    frames.turn_to(_gateway)
    spacing_us = frames.longest_us + _turnaround_us
    _send_pieces(size, ticks_add(half_end_us(), _turnaround_us + pieces_ahead * spacing_us), spacing_us)


def _send_pieces(size: int, due_us: "Any", spacing_us: int) -> None:
    at = 0
    while at < size:
        put16(outgoing, ROUND_RELAY_OFFSET_AT, at)
        piece = min(size - at, RELAY_PIECE_BYTES)
        copy(outgoing, ROUND_RELAY_DATA_AT, result, at, piece)
        frames.load(KIND_ROUND_RELAY, ROUND_RELAY_DATA_AT + piece)
        frames.sleep_until(due_us)
        due_us = ticks_add(ticks_us(), spacing_us)
        frames.send_loaded(False)
        at += piece
