"""What the host asks of its gateway. Each command may be repeated safely, and each renews the host's lease."""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from . import discovery, info, recovery, schedule, serial_link, watchdog
from .buffers import copy, get16, get30, put16, scratch
from .counters import count
from .roster import plan
from .serial_link import command

# Generated from psds_protocol by `make layouts`.
_VERSION = const(1)
_MAX_TURNAROUND_US = const(20000)
_REPL_BAUD = const(115200)
_LEASE_MS = const(1500)
_BAUD_TRIAL_MS = const(300)
_COMMAND_HELLO = const(1)
_COMMAND_KEEPALIVE = const(2)
_COMMAND_LOAD = const(3)
_COMMAND_START = const(4)
_COMMAND_STOP = const(5)
_COMMAND_SCAN = const(6)
_COMMAND_SNIFF = const(7)
_COMMAND_BAUD = const(8)
_REPLY_STATE = const(130)
_REPLY_NEIGHBOUR = const(132)
_ACTIVITY_IDLE = const(0)
_ACTIVITY_RANGING = const(1)
_ACTIVITY_SNIFFING = const(2)
_COMMAND_VERSION_AT = const(0)
_COMMAND_KIND_AT = const(1)
_COMMAND_SEQUENCE_AT = const(2)
_LOAD_OFFSET_AT = const(4)
_LOAD_DATA_AT = const(6)
_LOAD_BYTES = const(6)
_START_N_AT = const(4)
_START_LINKS_AT = const(5)
_START_INTERVAL_US_AT = const(7)
_START_BYTES = const(11)
_SCAN_DESTINATION_AT = const(4)
_SCAN_SLOTS_AT = const(6)
_SCAN_BYTES = const(7)
_BAUD_BAUD_AT = const(4)
_BAUD_BYTES = const(8)
_PLAN_BYTES = const(837)
_COUNTERS_SERIAL_ERRORS_AT = const(16)
_STATE_ANSWERS_AT = const(0)
_STATE_ACTIVITY_AT = const(2)
_STATE_BYTES = const(3)
_NEIGHBOUR_BYTES = const(25)
# End of generated layouts.

_FASTEST_BAUD = const(2_000_000)

activity = _ACTIVITY_IDLE
leased = False
_lease_end_ms = ticks_ms()
_state = bytearray(_STATE_BYTES)


def serve() -> None:
    """Carry out the command that is waiting, if it is whole."""
    length = serial_link.read_command()
    if not length:
        return
    sequence = get16(command, _COMMAND_SEQUENCE_AT)
    kind = command[_COMMAND_KIND_AT]
    # A host of another version learns ours from the answer.
    if command[_COMMAND_VERSION_AT] != _VERSION or kind == _COMMAND_HELLO:
        info.send(sequence)
    elif _obey(kind, length):
        put16(_state, _STATE_ANSWERS_AT, sequence)
        _state[_STATE_ACTIVITY_AT] = activity
        serial_link.send(_REPLY_STATE, _state, 0, _STATE_BYTES)
        if kind == _COMMAND_BAUD:
            serial_link.set_baud(get30(command, _BAUD_BAUD_AT))
    else:
        count(_COUNTERS_SERIAL_ERRORS_AT)
        return
    _lease(_BAUD_TRIAL_MS if kind == _COMMAND_BAUD else _LEASE_MS)


def _obey(kind: int, length: int) -> bool:
    if kind == _COMMAND_KEEPALIVE:
        return True
    if kind == _COMMAND_BAUD:
        return length == _BAUD_BYTES and _REPL_BAUD <= get30(command, _BAUD_BAUD_AT) <= _FASTEST_BAUD
    _become(_ACTIVITY_IDLE)
    if kind == _COMMAND_LOAD:
        offset, size = get16(command, _LOAD_OFFSET_AT), length - _LOAD_BYTES - 1
        if size != command[_LOAD_DATA_AT] or offset + size > _PLAN_BYTES:
            return False
        copy(plan, offset, command, _LOAD_DATA_AT + 1, size)
    elif kind == _COMMAND_START and length == _START_BYTES:
        links = get16(command, _START_LINKS_AT)
        if not schedule.start(command[_START_N_AT], links, get30(command, _START_INTERVAL_US_AT)):
            return False
        _become(_ACTIVITY_RANGING)
    elif kind == _COMMAND_SCAN and length == _SCAN_BYTES:
        _scan()
    elif kind == _COMMAND_SNIFF:
        _become(_ACTIVITY_SNIFFING)
    else:
        return kind == _COMMAND_STOP
    return True


def _scan() -> None:
    if not recovery.verify():
        return
    found = discovery.call(get16(command, _SCAN_DESTINATION_AT), command[_SCAN_SLOTS_AT], _MAX_TURNAROUND_US)
    for index in range(found):
        serial_link.send(_REPLY_NEIGHBOUR, scratch, index * _NEIGHBOUR_BYTES, _NEIGHBOUR_BYTES)
        watchdog.feed()
    if found:
        recovery.heard()


def _become(wanted: int) -> None:
    global activity
    activity = wanted
    recovery.filter_frames(wanted != _ACTIVITY_SNIFFING)


def _lease(duration_ms: int) -> None:
    global leased, _lease_end_ms
    leased = True
    _lease_end_ms = ticks_add(ticks_ms(), duration_ms)


def lease_left_ms() -> int:
    """Once the host has gone quiet, get ready for the next one."""
    global leased
    left_ms = ticks_diff(_lease_end_ms, ticks_ms())
    if left_ms > 0:
        return left_ms
    leased = False
    _become(_ACTIVITY_IDLE)
    serial_link.set_baud(_REPL_BAUD)
    return 0
