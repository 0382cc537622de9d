"""Listening to everything. Frames queue until the air is quiet, since the radio is not served while serial is."""

from time import ticks_add, ticks_us

import micropython
from micropython import const

from . import exchange, recovery, serial_link, watchdog
from .buffers import copy, put32, scratch
from .radio import event_us, incoming, listen, read_diagnostics, receive, rx_stamp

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
_QUIET_US = const(3000)
_ROOM = len(scratch) - _LONGEST_BYTES


@micropython.viper
def _gather() -> int:
    """Queue frames in `scratch` as Sniffed messages. Gives the bytes used."""
    queue = ptr8(scratch)
    quiet_us = _QUIET_US + 2 * int(exchange.report_us)
    used = 0
    for _ in range(100):  # damaged frames fill nothing
        length = int(receive(ticks_add(ticks_us(), quiet_us)))  # type: ignore[arg-type]
        if length == 0:
            break
        if length > 0:
            read_diagnostics(scratch, used + _SNIFFED_DIAGNOSTICS_AT)
            listen()
            length += _FCS_BYTES
            put32(scratch, used + _SNIFFED_HEARD_US_AT, ptr32(event_us)[0])
            copy(scratch, used + _SNIFFED_STAMP_AT, rx_stamp, 0, _STAMP_BYTES)
            queue[used + _SNIFFED_FRAME_AT] = length
            copy(scratch, used + _SNIFFED_FRAME_AT + 1, incoming, 0, length)
            used += _SNIFFED_BYTES + 1 + length
            if used > int(_ROOM):
                break
    return used


def capture() -> None:
    """Take in a burst of frames, and pass it on."""
    used = _gather()
    at = 0
    while at < used:
        size = _SNIFFED_BYTES + 1 + scratch[at + _SNIFFED_FRAME_AT]
        serial_link.send(_REPLY_SNIFFED, scratch, at, size)
        watchdog.feed()
        at += size
    if used:
        recovery.heard()
