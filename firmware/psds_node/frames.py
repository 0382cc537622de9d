"""Our frames on the air: writing the header, and telling ours from everything else."""

from time import ticks_add, ticks_us

import micropython
from micropython import const

from .buffers import put16
from .counters import count
from .radio import finish_send, incoming, load, outgoing, prepare, receive, start_send

# Generated from psds_protocol by `make layouts`.
_STAMP_BYTES = const(5)
_MAX_N = const(16)
_BROADCAST = const(65535)
_FRAME_CONTROL = const(34881)
_AIR_VERSION = const(49)
_KIND_REQUEST = const(1)
_KIND_ACK = const(2)
_KIND_REPORT = const(3)
_KIND_PING = const(4)
_KIND_PONG = const(5)
_KIND_ORDER = const(6)
_KIND_RELAY_OWN = const(7)
_KIND_RELAY_PEER = const(8)
_HEADER_FRAME_CONTROL_AT = const(0)
_HEADER_SEQUENCE_AT = const(2)
_HEADER_PAN_AT = const(3)
_HEADER_DESTINATION_AT = const(5)
_HEADER_SOURCE_AT = const(7)
_HEADER_VERSION_AT = const(9)
_HEADER_KIND_AT = const(10)
_HEADER_BYTES = const(11)
_SIGNAL_N_AT = const(12)
_SIGNAL_BYTES = const(17)
_PING_BYTES = const(14)
_PONG_BYTES = const(21)
_ORDER_N_AT = const(13)
_ORDER_BYTES = const(16)
_RECORD_N_AT = const(0)
_RECORD_BYTES = const(29)
_COUNTERS_FOREIGN_FRAMES_AT = const(12)
# End of generated layouts.

_SEND_MARGIN_US = const(1000)

_longest_us = 0

for _length in (_SIGNAL_BYTES, _PING_BYTES, _PONG_BYTES, _ORDER_BYTES):
    prepare(_length)
for _n in range(1, _MAX_N + 1):
    prepare(_HEADER_BYTES + _RECORD_BYTES + (_n + 1) * _STAMP_BYTES)


def setup(pan: int, address: int, longest_airtime_us: int) -> None:
    global _longest_us
    _longest_us = longest_airtime_us
    put16(outgoing, _HEADER_FRAME_CONTROL_AT, _FRAME_CONTROL)
    put16(outgoing, _HEADER_PAN_AT, pan)
    put16(outgoing, _HEADER_SOURCE_AT, address)
    outgoing[_HEADER_VERSION_AT] = _AIR_VERSION


@micropython.viper
def address_to(destination: int, sequence: int) -> int:
    """Start a conversation."""
    frame = ptr8(outgoing)
    frame[_HEADER_SEQUENCE_AT] = sequence & 0xFF
    frame[_HEADER_DESTINATION_AT] = destination & 0xFF
    frame[_HEADER_DESTINATION_AT + 1] = destination >> 8
    return 0


@micropython.viper
def reply() -> int:
    """Join the conversation of the frame just received."""
    got = ptr8(incoming)
    frame = ptr8(outgoing)
    frame[_HEADER_SEQUENCE_AT] = got[_HEADER_SEQUENCE_AT]
    frame[_HEADER_DESTINATION_AT] = got[_HEADER_SOURCE_AT]
    frame[_HEADER_DESTINATION_AT + 1] = got[_HEADER_SOURCE_AT + 1]
    return 0


@micropython.viper
def is_reply() -> bool:
    """Whether the frame just received belongs to our conversation."""
    got = ptr8(incoming)
    sent = ptr8(outgoing)
    return (
        got[_HEADER_SEQUENCE_AT] == sent[_HEADER_SEQUENCE_AT]
        and got[_HEADER_SOURCE_AT] == sent[_HEADER_DESTINATION_AT]
        and got[_HEADER_SOURCE_AT + 1] == sent[_HEADER_DESTINATION_AT + 1]
    )


@micropython.viper
def send(kind: int, length: int, then_listen: bool) -> bool:
    """Send `outgoing` now, and wait until it has gone."""
    ptr8(outgoing)[_HEADER_KIND_AT] = kind
    load(length)
    start_send(then_listen)
    sent = finish_send(ticks_add(ticks_us(), int(_longest_us) + _SEND_MARGIN_US))
    return True if sent else False  # noqa: SIM210 (bool() is a slow look-up)


@micropython.viper
def kind_of(length: int) -> int:
    """The kind of the frame in `incoming` if it is whole, ours and addressed to this node; otherwise -1."""
    got = ptr8(incoming)
    ours = ptr8(outgoing)
    kind = got[_HEADER_KIND_AT]
    n = 1
    if kind == _KIND_REQUEST or kind == _KIND_ACK:
        expected = _SIGNAL_BYTES
        n = got[_SIGNAL_N_AT]
    elif kind == _KIND_REPORT or kind == _KIND_RELAY_OWN or kind == _KIND_RELAY_PEER:
        n = got[_HEADER_BYTES + _RECORD_N_AT]
        expected = _HEADER_BYTES + _RECORD_BYTES + (n + 1) * _STAMP_BYTES
    elif kind == _KIND_ORDER:
        expected = _ORDER_BYTES
        n = got[_ORDER_N_AT]
    elif kind == _KIND_PING:
        expected = _PING_BYTES
    elif kind == _KIND_PONG:
        expected = _PONG_BYTES
    else:
        return -1
    destination = got[_HEADER_DESTINATION_AT] | (got[_HEADER_DESTINATION_AT + 1] << 8)
    if (
        length == expected
        and n >= 1
        and n <= _MAX_N
        and got[_HEADER_VERSION_AT] == _AIR_VERSION
        and got[_HEADER_FRAME_CONTROL_AT] | (got[_HEADER_FRAME_CONTROL_AT + 1] << 8) == _FRAME_CONTROL
        and got[_HEADER_PAN_AT] == ours[_HEADER_PAN_AT]
        and got[_HEADER_PAN_AT + 1] == ours[_HEADER_PAN_AT + 1]
        and (
            destination == ours[_HEADER_SOURCE_AT] | (ours[_HEADER_SOURCE_AT + 1] << 8)
            or (destination == _BROADCAST and kind == _KIND_PING)
        )
    ):
        return kind
    return -1


@micropython.viper
def next_frame(deadline_us: int) -> int:
    """Listen for one frame. Gives its kind, 0 at the deadline, or -1 for one that is damaged or not ours."""
    length = int(receive(deadline_us))
    if length <= 0:
        return length
    kind = int(kind_of(length))
    if kind < 0:
        count(_COUNTERS_FOREIGN_FRAMES_AT)
    return kind


@micropython.viper
def await_reply(kind: int, timeout_us: int) -> bool:
    """Wait for a frame of this kind in our conversation."""
    deadline_us = ticks_add(ticks_us(), timeout_us)
    while True:
        heard = int(next_frame(deadline_us))  # type: ignore[arg-type]
        if heard == 0:
            return False
        if heard == kind and is_reply():
            return True
