"""Conversations on the air. A frame is ours if its header mirrors the one in `outgoing`."""

from time import ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from .buffers import put16
from .dw1000 import finish_send, incoming, load, outgoing, receive, start_send
from .status import count

# Generated from psds_protocol by `make layouts`.
_HEADER_SEQUENCE_AT = const(2)
_HEADER_DESTINATION_AT = const(5)
_HEADER_SOURCE_AT = const(7)
_HEADER_KIND_AT = const(10)
_COUNTERS_FOREIGN_FRAMES_AT = const(12)
# End of generated layouts.

_FLOOD_US = const(20_000)  # past a deadline: a stuck IRQ line must not keep a loop going
_LONGEST_SEND_US = const(20_000)  # the slowest setting's longest frame takes 15 ms

# For each header byte before the kind, where `outgoing` has it.
_MIRROR = bytearray(range(_HEADER_KIND_AT))
_MIRROR[_HEADER_DESTINATION_AT : _HEADER_DESTINATION_AT + 2] = bytes((_HEADER_SOURCE_AT, _HEADER_SOURCE_AT + 1))
_MIRROR[_HEADER_SOURCE_AT : _HEADER_SOURCE_AT + 2] = bytes((_HEADER_DESTINATION_AT, _HEADER_DESTINATION_AT + 1))


def address_to(destination: int, sequence: int) -> None:
    """Start a conversation."""
    outgoing[_HEADER_SEQUENCE_AT] = sequence
    put16(outgoing, _HEADER_DESTINATION_AT, destination)


@micropython.viper
def kind_of(joining: object) -> int:
    """The kind of the frame in `incoming` if it is in our conversation, or opens one that we join. Otherwise 0."""
    got = ptr8(incoming)
    ours = ptr8(outgoing)
    if joining:
        ours[_HEADER_SEQUENCE_AT] = got[_HEADER_SEQUENCE_AT]
        ours[_HEADER_DESTINATION_AT] = got[_HEADER_SOURCE_AT]
        ours[_HEADER_DESTINATION_AT + 1] = got[_HEADER_SOURCE_AT + 1]
    mirror = ptr8(_MIRROR)
    for i in range(_HEADER_KIND_AT):
        if got[i] != ours[mirror[i]]:
            return 0
    return got[_HEADER_KIND_AT]


def send(kind: int, length: int, then_listen: bool) -> None:
    """Send `outgoing` now, and wait until it has gone."""
    outgoing[_HEADER_KIND_AT] = kind
    load(length)
    start_send(None, 0, -1, then_listen)
    finish_send(ticks_add(ticks_us(), _LONGEST_SEND_US))


def await_frame(kind: int, length: int, deadline_us: int, joining: bool = False) -> bool:
    """Wait for a frame of this kind and length."""
    while True:
        heard = receive(deadline_us)
        if heard == length and kind_of(joining) == kind:
            return True
        if heard > 0:
            count(_COUNTERS_FOREIGN_FRAMES_AT)
        if heard == 0 or ticks_diff(deadline_us, ticks_us()) < -_FLOOD_US:
            return False
