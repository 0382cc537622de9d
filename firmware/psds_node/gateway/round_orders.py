"""Having other nodes run rounds, and getting their timestamps back. `ranging.round_relay` has the diagram."""

from array import array
from time import ticks_add, ticks_diff, ticks_us

import micropython

from ..buffers import copy, get16, put16
from ..layout import (
    BROADCAST,
    HEADER_SOURCE_AT,
    KIND_GROUP_ORDER,
    KIND_ROUND_ORDER,
    KIND_ROUND_RELAY,
    KIND_ROUND_REQUEST,
    KIND_SHARED_REQUEST,
    MAX_FRAME_BYTES,
    MAX_ROUND_N,
    ORDER_LEAD_STEPS,
    RELAY_PIECE_BYTES,
    ROUND_ORDER_N_AT,
    ROUND_ORDER_RESPONDERS_AT,
    ROUND_ORDER_TURNAROUND_US_AT,
    ROUND_RELAY_DATA_AT,
    ROUND_RELAY_OFFSET_AT,
    SIGNAL_BYTES,
)
from ..radio import recovery
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from ..ranging import frames, round_responder
from ..ranging.frames import ANYONE, PARTNER, kind_from
from ..ranging.round import place_in, responders, write_list
from ..ranging.round_relay import pieces_in
from ..ranging.round_timing import skip_to_end_us
from . import results

if False:  # for the type checker
    from typing import Any

initiators = bytearray(1 + 2 * MAX_ROUND_N)  # of the next round, listed like `round.responders`
relayed_bytes = array("H", bytes(2 * MAX_ROUND_N))  # how much of each one's Round has come
ordered_us: "Any" = 0  # ticks_us at the end of the last round's order
piece_extra_us = 0  # how much longer we take to read a whole piece than a request. On slow SPI that matters.


def rehearse() -> None:
    global piece_extra_us
    if recovery.working:
        radio.idle()
        piece_extra_us = sorted(_reading_us(MAX_FRAME_BYTES) - _reading_us(SIGNAL_BYTES) for _ in range(3))[1]


def _reading_us(length: int) -> int:
    start_us = ticks_us()
    radio.rehearse_receive(length)
    return ticks_diff(ticks_us(), start_us)


def order_round(n: int, turnaround_us: int, extended: bool, size: int) -> None:
    """Have `initiators` range with `round.responders`. Their Rounds, of this size, go into the next `results`."""
    _send_order(n, turnaround_us, extended)
    if initiators[0] > 1:
        frames.do_chores(ticks_add(ordered_us, ORDER_LEAD_STEPS * turnaround_us), results.deliver_some)
    _await_rounds(size, _deadline_us(n, size, turnaround_us))


def _send_order(n: int, turnaround_us: int, extended: bool) -> None:
    global ordered_us
    frames.call(get16(initiators, 1) if initiators[0] == 1 else BROADCAST)
    outgoing[ROUND_ORDER_N_AT] = n
    put16(outgoing, ROUND_ORDER_TURNAROUND_US_AT, turnaround_us)
    length = write_list(outgoing, ROUND_ORDER_RESPONDERS_AT, responders)
    if extended:
        frames.send(KIND_GROUP_ORDER, write_list(outgoing, length, initiators))
    else:
        frames.send(KIND_ROUND_ORDER, length)
    ordered_us = ticks_us()


def _deadline_us(n: int, size: int, turnaround_us: int) -> "Any":
    """With time to spare, since long frames take longer on slow SPI."""
    spacings = 2 * (initiators[0] * n + responders[0]) + (initiators[0] + 1) * pieces_in(size) + 6
    return ticks_add(ordered_us, spacings * (frames.longest_us + turnaround_us))


def _await_rounds(size: int, deadline_us: "Any") -> None:
    last = initiators[0] - 1
    for place in range(last + 1):
        relayed_bytes[place] = 0
    while relayed_bytes[last] < size:
        length = frames.hear(deadline_us)
        if length == NOTHING:
            return
        kind = kind_from(ANYONE if last else PARTNER)
        if kind == KIND_ROUND_RELAY:
            radio.listen()
            _take_piece(length, size)
        elif (kind == KIND_ROUND_REQUEST or kind == KIND_SHARED_REQUEST) and round_responder.follow(length):
            round_responder.answer(results.deliver_some)
            radio.idle()
            round_responder.pause(skip_to_end_us(), results.deliver_some)


@micropython.viper
def _take_piece(length: int, size: int) -> int:
    """Unless it is the piece that comes next from its sender, it is of no use."""
    filled = ptr16(relayed_bytes)
    place = int(place_in(initiators, 0, incoming, HEADER_SOURCE_AT))
    if place < 0:
        return 0
    at = filled[place]
    piece = size - at if size - at < RELAY_PIECE_BYTES else RELAY_PIECE_BYTES
    if length == ROUND_RELAY_DATA_AT + piece and int(get16(incoming, ROUND_RELAY_OFFSET_AT)) == at:
        copy(results.free_after(place).round, at, incoming, ROUND_RELAY_DATA_AT, piece)
        filled[place] = at + piece
    return 0
