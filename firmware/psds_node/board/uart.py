"""The line to the host: USB on a Pico, and on an ESP32 a UART, which has a baud rate and a small buffer."""

import sys
from time import sleep_us, ticks_add, ticks_diff, ticks_us

import machine
from micropython import const

from ..layout import REPL_BAUD
from .processor import is_classic_esp32, is_esp32

LONGEST_WRITE_BYTES = const(512)  # to USB, where each write has a high fixed cost

_FIFO_BYTES = const(120)  # less a margin
_UART0_CONF0 = 0x3FF40020
_APB_CLOCK = const(1 << 27)

adjustable = is_esp32
_write = sys.stdout.buffer.write
_baud = REPL_BAUD
_byte_us = 10_000_000 // REPL_BAUD + 1
_drained_us = ticks_us()


def set_baud(baud: int) -> None:
    global _baud, _byte_us
    if not adjustable or baud == _baud:
        return
    sleep_us(15_000)  # for the FIFO to drain
    if is_classic_esp32:  # stock images run the UART from a 1 MHz clock, which is too coarse for the fast rates
        machine.mem32[_UART0_CONF0] |= _APB_CLOCK
    try:
        # Without timeout_char this calls on a driver that the REPL's UART does not have.
        machine.UART(0, baudrate=baud, timeout_char=2)
    except OSError:
        pass  # raised, if at all, after the rate has been set
    _baud, _byte_us = baud, 10_000_000 // baud + 1


def make_room(size: int, longest_us: int) -> int:
    """Wait until at least this many bytes can be written at once. Gives how many can, or 0 if that would take too long.

    An ESP32 that found its FIFO full would sleep for up to 10 ms.
    """
    if not adjustable:
        return LONGEST_WRITE_BYTES
    room = _FIFO_BYTES - _backlog_us() // _byte_us
    if room >= size:
        return room
    if (size - room) * _byte_us > longest_us:
        return 0
    sleep_us((size - room) * _byte_us)
    return size


def write(data: bytearray, size: int) -> None:
    global _drained_us
    _write(data, 0, size)  # type: ignore[call-overload, unused-ignore]
    if adjustable:  # counted from the end of the call, since some of its bytes reach the FIFO only then
        _drained_us = ticks_add(ticks_us(), _backlog_us() + size * _byte_us)


def _backlog_us() -> int:
    backlog_us = ticks_diff(_drained_us, ticks_us())
    return backlog_us if 0 < backlog_us <= 2 * _FIFO_BYTES * _byte_us else 0  # after long silence the time has wrapped
