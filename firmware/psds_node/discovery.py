"""Who is there? Those addressed by a ping answer in a random slot, so two nodes with one address both show."""

from random import getrandbits
from time import ticks_add, ticks_us

from micropython import const

from . import exchange, pace
from .buffers import copy, get16, put16, scratch
from .frames import address_to, next_frame, reply, send
from .radio import finish_send, incoming, load, mark, outgoing, read_diagnostics, rx_stamp, start_send_at
from .stamps import to_us, to_uus

# Generated from psds_protocol by `make layouts`.
_STAMP_BYTES = const(5)
_CHIP_ID_BYTES = const(8)
_BROADCAST = const(65535)
_KIND_PING = const(4)
_KIND_PONG = const(5)
_HEADER_SEQUENCE_AT = const(2)
_HEADER_SOURCE_AT = const(7)
_HEADER_KIND_AT = const(10)
_PING_SLOTS_AT = const(11)
_PING_SLOT_UUS_AT = const(12)
_PING_BYTES = const(14)
_PONG_CHIP_ID_AT = const(11)
_PONG_TURNAROUND_US_AT = const(19)
_PONG_BYTES = const(21)
_NEIGHBOUR_ADDRESS_AT = const(0)
_NEIGHBOUR_CHIP_ID_AT = const(2)
_NEIGHBOUR_TURNAROUND_US_AT = const(10)
_NEIGHBOUR_DIAGNOSTICS_AT = const(12)
_NEIGHBOUR_BYTES = const(25)
# End of generated layouts.

_LONGEST_WINDOW_UUS = const(500_000)
_LEAD_SLOTS = const(3)  # a node answers from this many of its own slots after the ping
_MOST_FOUND = len(scratch) // _NEIGHBOUR_BYTES

chip_id = bytearray(_CHIP_ID_BYTES)


def answer() -> None:
    """Having just received a ping."""
    slots = incoming[_PING_SLOTS_AT]
    slot_uus = get16(incoming, _PING_SLOT_UUS_AT)
    if slots == 0 or slots * slot_uus > _LONGEST_WINDOW_UUS:
        return
    delay_uus = _LEAD_SLOTS * (exchange.signal_us + pace.turnaround_us) + getrandbits(16) % slots * slot_uus
    copy(mark, 0, rx_stamp, 0, _STAMP_BYTES)
    reply()
    outgoing[_HEADER_KIND_AT] = _KIND_PONG
    copy(outgoing, _PONG_CHIP_ID_AT, chip_id, 0, _CHIP_ID_BYTES)
    put16(outgoing, _PONG_TURNAROUND_US_AT, pace.turnaround_us)
    load(_PONG_BYTES)
    start_send_at(delay_uus, True)
    finish_send(ticks_add(ticks_us(), to_us(delay_uus) + exchange.report_us))


def call(destination: int, slots: int, slowest_us: int) -> int:
    """Ping, and wait for nodes with turnarounds up to `slowest_us`. Gives how many Neighbours are now in `scratch`."""
    slot_uus = to_uus(exchange.signal_us + 3 * pace.turnaround_us)  # taking a pong in is not tuned for speed
    slots = min(slots, _LONGEST_WINDOW_UUS // slot_uus)
    sequence = getrandbits(8)
    address_to(destination, sequence)
    outgoing[_PING_SLOTS_AT] = slots
    put16(outgoing, _PING_SLOT_UUS_AT, slot_uus)
    send(_KIND_PING, _PING_BYTES, True)
    deadline_us = ticks_add(ticks_us(), to_us(_LEAD_SLOTS * (exchange.signal_us + slowest_us) + slots * slot_uus))
    found = 0
    while found < _MOST_FOUND:
        kind = next_frame(deadline_us)  # type: ignore[arg-type]
        if kind == 0:
            break
        source = get16(incoming, _HEADER_SOURCE_AT)
        if (
            kind == _KIND_PONG
            and incoming[_HEADER_SEQUENCE_AT] == sequence
            and (destination == _BROADCAST or source == destination)
        ):
            at = found * _NEIGHBOUR_BYTES
            put16(scratch, at + _NEIGHBOUR_ADDRESS_AT, source)
            copy(scratch, at + _NEIGHBOUR_CHIP_ID_AT, incoming, _PONG_CHIP_ID_AT, _CHIP_ID_BYTES)
            copy(scratch, at + _NEIGHBOUR_TURNAROUND_US_AT, incoming, _PONG_TURNAROUND_US_AT, 2)
            read_diagnostics(scratch, at + _NEIGHBOUR_DIAGNOSTICS_AT)
            found += 1
    return found


def several_chips(found: int) -> bool:
    """Whether the answers in `scratch` came from more than one chip. A repeated frame does not count."""
    for other in range(1, found):
        for at in range(_NEIGHBOUR_CHIP_ID_AT, _NEIGHBOUR_CHIP_ID_AT + _CHIP_ID_BYTES):
            if scratch[at] != scratch[other * _NEIGHBOUR_BYTES + at]:
                return True
    return False
