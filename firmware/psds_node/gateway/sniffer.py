"""Listening to everything. Frames queue until the air is quiet, since the radio is not served while serial is."""

from time import ticks_add, ticks_us

from micropython import const

from ..board import watchdog
from ..buffers import copy, put32
from ..layout import (
    FCS_BYTES,
    MAX_FRAME_BYTES,
    REPLY_SNIFFED,
    SNIFFED_BYTES,
    SNIFFED_DIAGNOSTICS_AT,
    SNIFFED_FRAME_AT,
    SNIFFED_HEARD_US_AT,
    SNIFFED_STAMP_AT,
)
from ..radio import recovery
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming
from ..radio.interface import radio
from ..ranging import frames
from .cable import body, send

_LONGEST_BYTES = const(SNIFFED_BYTES + 1 + MAX_FRAME_BYTES + FCS_BYTES)
_QUEUE_BYTES = const(4000)
_QUIET_US = const(3000)
_MOST_FRAMES = const(60)  # the watchdog must be fed, and damaged frames fill nothing

_queue = bytearray()


def prepare() -> None:
    """Only a node that sniffs pays for the queue."""
    global _queue
    _queue = _queue or bytearray(_QUEUE_BYTES)


def capture(length: int) -> None:
    """Starting with a frame of this length just received, take in a burst and pass it on."""
    used = 0
    for left in range(_MOST_FRAMES, -1, -1):
        if length > 0:
            used += _keep(length + FCS_BYTES, used)
        if length == NOTHING or left == 0 or used > _QUEUE_BYTES - _LONGEST_BYTES:
            break
        length = radio.receive(ticks_add(ticks_us(), _QUIET_US + frames.longest_us))
    _pass_on(used)


def _keep(length: int, at: int) -> int:
    """Queue the frame just received as the body of a message. Gives that body's size."""
    radio.fetch_diagnostics(False)
    radio.listen()
    radio.copy_diagnostics(_queue, at + SNIFFED_DIAGNOSTICS_AT)
    radio.copy_rx_stamp(_queue, at + SNIFFED_STAMP_AT)
    put32(_queue, at + SNIFFED_HEARD_US_AT, event_us[0])
    _queue[at + SNIFFED_FRAME_AT] = length
    copy(_queue, at + SNIFFED_FRAME_AT + 1, incoming, 0, length)
    return SNIFFED_BYTES + 1 + length


def _pass_on(used: int) -> None:
    at = 0
    while at < used:
        size = SNIFFED_BYTES + 1 + _queue[at + SNIFFED_FRAME_AT]
        copy(body, 0, _queue, at, size)
        watchdog.feed()
        recovery.note_exchange()
        send(REPLY_SNIFFED, size)
        at += size
