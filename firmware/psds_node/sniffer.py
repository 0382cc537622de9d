"""Listening to everything. Frames queue until the air is quiet, since the radio is not served while serial is.

Imported on demand. It has no viper code, which an ESP32 could not free again.
"""

from time import ticks_add, ticks_us

from micropython import const

from . import exchange, recovery
from .buffers import copy, put32
from .dw1000 import event_us, incoming, keep_diagnostics, receive, rx_stamp, write_diagnostics
from .serial_link import body, send

# Generated from psds_protocol by `make layouts`.
_STAMP_BYTES = const(5)
_FCS_BYTES = const(2)
_REPLY_SNIFFED = const(133)
_SNIFFED_HEARD_US_AT = const(0)
_SNIFFED_STAMP_AT = const(4)
_SNIFFED_DIAGNOSTICS_AT = const(9)
_SNIFFED_FRAME_AT = const(22)
_SNIFFED_BYTES = const(22)
# End of generated layouts.

_LONGEST_BYTES = const(_SNIFFED_BYTES + 1 + 127)
_QUEUE_BYTES = const(4000)
_QUIET_US = const(3000)
_MOST_FRAMES = const(60)  # the watchdog must be fed, and damaged frames fill nothing

_queue = bytearray(_QUEUE_BYTES)


def capture(length: int) -> None:
    """Starting with a frame of this length just received, take in a burst and pass it on."""
    queue, used = _queue, 0
    quiet_us = _QUIET_US + exchange.report_us
    for left in range(_MOST_FRAMES, -1, -1):
        if length > 0:
            keep_diagnostics(True)
            write_diagnostics(queue, used + _SNIFFED_DIAGNOSTICS_AT)
            length += _FCS_BYTES
            put32(queue, used + _SNIFFED_HEARD_US_AT, event_us[0])
            copy(queue, used + _SNIFFED_STAMP_AT, rx_stamp, 0, _STAMP_BYTES)
            queue[used + _SNIFFED_FRAME_AT] = length
            copy(queue, used + _SNIFFED_FRAME_AT + 1, incoming, 0, length)
            used += _SNIFFED_BYTES + 1 + length
        if length == 0 or left == 0 or used > _QUEUE_BYTES - _LONGEST_BYTES:
            break
        length = receive(ticks_add(ticks_us(), quiet_us))  # type: ignore[arg-type]
    at = 0
    while at < used:
        size = _SNIFFED_BYTES + 1 + queue[at + _SNIFFED_FRAME_AT]
        copy(body, 0, queue, at, size)
        recovery.feed_watchdog()
        recovery.hearing = True
        send(_REPLY_SNIFFED, size)
        at += size
