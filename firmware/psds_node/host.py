"""The host on the cable, if there is one. Each command renews its lease; when that runs out, the node is free again."""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from . import recovery
from .buffers import copy
from .serial_link import body, command, read_command, send

if False:  # for the type checker
    from collections.abc import Callable

# Generated from psds_protocol by `make layouts`.
_VERSION = const(1)
_LEASE_MS = const(1500)
_BAUD_TRIAL_MS = const(300)
_COMMAND_KEEPALIVE = const(2)
_COMMAND_BAUD = const(8)
_REPLY_STATE = const(130)
_ACTIVITY_IDLE = const(0)
_ACTIVITY_RANGING = const(1)
_COMMAND_VERSION_AT = const(0)
_COMMAND_KIND_AT = const(1)
_COMMAND_SEQUENCE_AT = const(2)
_STATE_ANSWERS_AT = const(0)
_STATE_ACTIVITY_AT = const(2)
_STATE_BYTES = const(3)
# End of generated layouts.

activity = _ACTIVITY_IDLE
leased = False
capture: "Callable[[int], None] | None" = None  # the sniffer's, while it runs
_lease_end_ms = ticks_ms()


def serve() -> None:
    """Carry out the command that is waiting, if it is whole."""
    global leased, _lease_end_ms
    length = read_command()
    if not length:
        return
    kind = command[_COMMAND_KIND_AT]
    if kind == _COMMAND_KEEPALIVE and command[_COMMAND_VERSION_AT] == _VERSION:
        answer()
    else:
        _obey(length)
        if activity == _ACTIVITY_RANGING:
            recovery.drop_modules()
    leased = True
    _lease_end_ms = ticks_add(ticks_ms(), _BAUD_TRIAL_MS if kind == _COMMAND_BAUD else _LEASE_MS)


def answer() -> None:
    copy(body, _STATE_ANSWERS_AT, command, _COMMAND_SEQUENCE_AT, 2)
    body[_STATE_ACTIVITY_AT] = activity
    send(_REPLY_STATE, _STATE_BYTES)


def _obey(length: int) -> None:
    """With no command, let the host go. Apart, so that nothing refers to the module afterwards."""
    from . import commands

    if length:
        commands.obey(length)
    else:
        commands.release()


def lease_left_ms() -> int:
    left_ms = ticks_diff(_lease_end_ms, ticks_ms())
    if left_ms > 0:
        return left_ms
    _obey(0)
    recovery.drop_modules()
    return 0
