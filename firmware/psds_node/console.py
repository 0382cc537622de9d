"""The serial port, which a host's commands share with text for the user's program.

A byte cannot be looked at without taking it. So input is the host's only if the program leaves it unread for a while,
and only then is the gateway's code loaded.
"""

import select
import sys
from time import ticks_diff, ticks_ms

from micropython import const

from .layout import ESCAPE, FLAG
from .loading import tidy_imports
from .ranging import answering

if False:  # for the type checker
    from typing import Any

_UNREAD_MS = const(400)  # a host gives up after 1.8 s, and the gateway's code takes up to a second to load
_SPARE_US = const(1_000_000)
_BYTES_AT_ONCE = const(160)

host: "Any" = None  # gateway.host, once a host has spoken
watching = True  # whether input is to be passed to `take_input`

_poller = select.poll()
_poller.register(sys.stdin, select.POLLIN)
poll = _poller.ipoll  # poll(0) yields once if a byte is waiting
_for_host = True
_unread_ms: "Any" = None  # since when input has waited
_warned = False


def leave_to_program() -> None:
    global _for_host, watching
    _for_host = watching = False


def open_gateway() -> None:
    global host, watching, _unread_ms
    if _for_host and not host:
        answering.load(answering.ORDERS)
        with tidy_imports:
            from .gateway import schedule  # isort: skip # noqa: F401 (first, so that imports nest less deeply)
            from .gateway import host as gateway
        host, watching, _unread_ms = gateway, True, None


def work() -> int:
    """Stands in for the gateway's until that is loaded. Gives how many microseconds there are to spare."""
    if not input_waits():
        return _SPARE_US
    left_ms = _UNREAD_MS - ticks_diff(ticks_ms(), _unread_ms)
    if 0 < left_ms <= _UNREAD_MS:
        return 1000 * left_ms
    _look_for_host()
    return 1


def input_waits() -> bool:
    """Whether the input that was noticed is still unread. If not, the program has its time again."""
    global watching, _unread_ms
    if _unread_ms is None:
        return False
    for _event in poll(0):
        return True
    watching, _unread_ms = _for_host, None
    return False


def take_input() -> None:
    global watching, _unread_ms
    if host:
        host.take_command()
    else:
        watching, _unread_ms = False, ticks_ms()


def _look_for_host() -> None:
    """A host's command lies between two flags, and starts with its version, escaped. The host repeats the first."""
    byte, previous, in_command = bytearray(1), 0, False
    for _ in range(_BYTES_AT_ONCE):
        if not input_waits():
            break
        sys.stdin.buffer.readinto(byte)  # type: ignore[attr-defined, unused-ignore]
        in_command, previous = in_command or (previous == FLAG and byte[0] == ESCAPE), byte[0]
        if in_command and byte[0] == FLAG:
            try:
                open_gateway()
            except (MemoryError, RuntimeError) as error:
                leave_to_program()
                print("psds_node: cannot work for a host beside this program:", error)
            return
    _warn_of_dropped_input()


def _warn_of_dropped_input() -> None:
    global _warned
    if not _warned:
        print("psds_node: dropped serial input that was not read in time. Read it sooner, or use Node(host=False).")
    _warned = True
