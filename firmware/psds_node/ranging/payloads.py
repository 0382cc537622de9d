"""Users' own bytes between nodes. The sender repeats a payload until it has a receipt, and repeats are told apart."""

from time import ticks_diff, ticks_ms

from micropython import const

from ..board.processor import fresh_number
from ..buffers import get16, get_unsigned, put32
from ..layout import (
    HEADER_SOURCE_AT,
    KIND_PAYLOAD,
    KIND_RECEIPT,
    MAX_PAYLOAD_BYTES,
    PAYLOAD_BYTES,
    PAYLOAD_DATA_AT,
    PAYLOAD_NUMBER_AT,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming, outgoing
from . import access, frames

if False:  # for the type checker
    from typing import Any

    from .access import Steps

_TRIES = const(8)
_RECEIPT_US = const(20_000)  # the other program may be busy for a moment
_INBOX_SIZE = const(8)
_MOST_SENDERS = const(64)
_REPEATS_END_MS = const(2000)  # no sender goes on for this long
_NUMBER_MASK = const(0x3FFFFFFF)
_RECENT_NUMBERS = const(1024)  # a sender that restarts draws a new number, which is all but never among these

inbox: "list[tuple[int, bytes]]" = []  # senders and their bytes, oldest first
_latest: "dict[int, tuple[int, Any]]" = {}  # by sender: its last number, and ticks_ms when that came

_number = 0
_destination = -1
_acknowledged = False


def deliver(destination: int, data: bytes) -> "Steps":
    """Send a new payload until `is_acknowledged`, or until the tries are used up."""
    global _number, _destination, _acknowledged
    _number = fresh_number(30) if _destination < 0 else (_number + 1) & _NUMBER_MASK
    _destination, _acknowledged = destination, False
    for _ in range(_TRIES):
        yield from access.turn()
        if _acknowledged:  # late
            return
        if recovery.verify():
            _transmit(data)
        yield from access.pause(_RECEIPT_US + frames.longest_us, is_acknowledged)
        access.end_turn()
        if _acknowledged:
            return
        access.note_failure()


def _transmit(data: bytes) -> None:
    frames.call(_destination)
    put32(outgoing, PAYLOAD_NUMBER_AT, _number)
    outgoing[PAYLOAD_DATA_AT : PAYLOAD_DATA_AT + len(data)] = data
    frames.send(KIND_PAYLOAD, PAYLOAD_BYTES + len(data))


def is_acknowledged() -> bool:
    return _acknowledged


def take_receipt() -> None:
    global _acknowledged
    if get16(incoming, HEADER_SOURCE_AT) == _destination and get_unsigned(incoming, PAYLOAD_NUMBER_AT, 4) == _number:
        _acknowledged = True


def take(length: int) -> None:
    """Having joined the conversation of a payload. One that there is no room for gets no receipt."""
    if not PAYLOAD_BYTES <= length <= PAYLOAD_BYTES + MAX_PAYLOAD_BYTES:
        return
    sender, number = get16(incoming, HEADER_SOURCE_AT), get_unsigned(incoming, PAYLOAD_NUMBER_AT, 4) & _NUMBER_MASK
    if sender not in _latest or (_latest[sender][0] - number) & _NUMBER_MASK >= _RECENT_NUMBERS:
        if len(inbox) == _INBOX_SIZE or not _make_room_for(sender):
            return
        _latest[sender] = (number, ticks_ms())
        inbox.append((sender, bytes(incoming[PAYLOAD_DATA_AT:length])))
    put32(outgoing, PAYLOAD_NUMBER_AT, number)
    frames.send(KIND_RECEIPT, PAYLOAD_BYTES)


def _make_room_for(sender: int) -> bool:
    """A sender is forgotten only once it can no longer be repeating itself."""
    if sender in _latest or len(_latest) < _MOST_SENDERS:
        return True
    for other, (_, heard_ms) in _latest.items():
        if not 0 <= ticks_diff(ticks_ms(), heard_ms) < _REPEATS_END_MS:
            del _latest[other]
            return True
    return False
