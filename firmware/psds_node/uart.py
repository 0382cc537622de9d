"""An ESP32 that finds its UART's FIFO full sleeps until the next 10 ms tick, so never fill it."""

import sys
from time import sleep_us, ticks_add, ticks_diff, ticks_us

from micropython import const

_FIFO_BYTES = const(120)  # less a margin
_PIECE_BYTES = const(40)

_write = sys.stdout.buffer.write
_drained_us = ticks_us()


def trickle(data: bytearray, size: int, byte_us: int) -> None:
    """Write the first `size` bytes to a line that takes this long over each."""
    global _drained_us
    at = 0
    while at < size:
        piece = _PIECE_BYTES if size - at > _PIECE_BYTES else size - at
        backlog_us = ticks_diff(_drained_us, ticks_us())
        if not 0 < backlog_us <= 2 * _FIFO_BYTES * byte_us:
            backlog_us = 0
        _drained_us = ticks_add(ticks_us(), backlog_us + piece * byte_us)
        backlog_us -= (_FIFO_BYTES - piece) * byte_us
        if backlog_us > 0:
            sleep_us(backlog_us)
        _write(data, at, piece)  # type: ignore[call-overload, unused-ignore]
        at += piece
