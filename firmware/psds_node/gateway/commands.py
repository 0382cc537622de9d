"""What the host asks of its gateway. Each command may be repeated safely."""

from micropython import const

from ..board import identity, processor, uart
from ..buffers import copy, get16, get_unsigned
from ..counters import count
from ..layout import (
    ACTIVITY_IDLE,
    ACTIVITY_RANGING,
    ACTIVITY_SNIFFING,
    BAUD_BAUD_AT,
    BAUD_BYTES,
    BROADCAST,
    COMMAND_ASK_POSITION,
    COMMAND_BAUD,
    COMMAND_BYTES,
    COMMAND_FORWARD,
    COMMAND_HELLO,
    COMMAND_INQUIRE,
    COMMAND_KEEPALIVE,
    COMMAND_KIND_AT,
    COMMAND_LOAD,
    COMMAND_LOOK,
    COMMAND_MANAGE,
    COMMAND_PEEK,
    COMMAND_SCAN,
    COMMAND_SELF_TEST,
    COMMAND_SEQUENCE_AT,
    COMMAND_SNIFF,
    COMMAND_START,
    COMMAND_START_EXTENDED_ROUNDS,
    COMMAND_START_ROUNDS,
    COMMAND_STOP,
    COMMAND_VERSION_AT,
    COMMAND_WIFI,
    COUNTERS_SERIAL_ERRORS_AT,
    INQUIRE_ADDRESS_AT,
    INQUIRE_BYTES,
    INQUIRE_SLOWEST_US_AT,
    LOAD_BYTES,
    LOAD_DATA_AT,
    LOAD_OFFSET_AT,
    LOOK_BYTES,
    LOOK_SLOTS_AT,
    LOOK_SLOWEST_US_AT,
    MAX_LINKS,
    MAX_N,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    PLAN_BYTES,
    REPL_BAUD,
    REPLY_STATE,
    SCAN_BYTES,
    SCAN_DESTINATION_AT,
    SCAN_SLOTS_AT,
    START_BYTES,
    START_EXTENDED_ROUNDS_BYTES,
    START_EXTENDED_ROUNDS_EXTENDED_AT,
    START_INTERVAL_US_AT,
    START_LINKS_AT,
    START_N_AT,
    START_ROUNDS_BYTES,
    START_ROUNDS_IN_ROUNDS_AT,
    STATE_ACTIVITY_AT,
    STATE_ANSWERS_AT,
    STATE_BYTES,
    VERSION,
)
from ..radio import recovery
from ..ranging import answering
from . import forwarding, joining, node_info, schedule, sniffer
from .cable import body, command, send
from .plan import Plan

_FASTEST_BAUD = const(2_000_000)
_LONGEST_INTERVAL_US = const(200_000_000)

activity = ACTIVITY_IDLE
_table = bytearray(PLAN_BYTES)
_loaded = False  # since the last start


def obey(length: int) -> None:
    """Carry out the command just read, and answer it unless it makes no sense."""
    kind = command[COMMAND_KIND_AT]
    if command[COMMAND_VERSION_AT] != VERSION or kind == COMMAND_HELLO:  # a host of another version learns ours
        if command[COMMAND_VERSION_AT] == VERSION and length > COMMAND_BYTES:
            node_info.send_own_profile()
        node_info.send_info(get16(command, COMMAND_SEQUENCE_AT))
    elif kind in _HANDLERS and _HANDLERS[kind](length):
        copy(body, STATE_ANSWERS_AT, command, COMMAND_SEQUENCE_AT, 2)
        body[STATE_ACTIVITY_AT] = activity
        send(REPLY_STATE, STATE_BYTES)
        if kind == COMMAND_BAUD:  # the answer goes at the old rate
            uart.set_baud(get_unsigned(command, BAUD_BAUD_AT, 4))
    else:
        count(COUNTERS_SERIAL_ERRORS_AT)


def release() -> None:
    """Get ready for the next host, or for the REPL."""
    uart.set_baud(REPL_BAUD)
    forwarding.stop()
    _become(ACTIVITY_IDLE)


def _become(new_activity: int) -> bool:
    global activity
    activity = new_activity
    recovery.filter_frames(activity != ACTIVITY_SNIFFING)
    return True


def _load(length: int) -> bool:
    global _loaded
    offset, size = get16(command, LOAD_OFFSET_AT), length - LOAD_BYTES - 1
    if size != command[LOAD_DATA_AT] or offset + size > PLAN_BYTES:
        return False
    copy(_table, offset, command, LOAD_DATA_AT + 1, size)
    _loaded = True
    return _become(ACTIVITY_IDLE)


def _start(in_rounds: int, extended: int = 0) -> bool:
    global _loaded
    if not _loaded:
        return activity == ACTIVITY_RANGING  # a repeat
    n, size = command[START_N_AT], get16(command, START_LINKS_AT)
    interval_us = get_unsigned(command, START_INTERVAL_US_AT, 4)
    if not (1 <= n <= (MAX_ROUND_N if in_rounds else MAX_N) and 1 <= size <= MAX_LINKS and in_rounds <= size):
        return False
    if interval_us * max(in_rounds, 1) > _LONGEST_INTERVAL_US or (in_rounds and answering.pairs_only):
        return False
    try:
        schedule.start(Plan(_table, identity.address, n, size, in_rounds, extended), interval_us)
    except ValueError:
        return False
    _loaded = False
    processor.tidy_heap()
    return _become(ACTIVITY_RANGING)


def _start_pairs(length: int) -> bool:
    return length == START_BYTES and _start(0)


def _start_rounds(length: int) -> bool:
    return length == START_ROUNDS_BYTES and _start(get16(command, START_ROUNDS_IN_ROUNDS_AT))


def _start_extended_rounds(length: int) -> bool:
    if length != START_EXTENDED_ROUNDS_BYTES:
        return False
    extended = get_unsigned(command, START_EXTENDED_ROUNDS_EXTENDED_AT, length - START_EXTENDED_ROUNDS_EXTENDED_AT)
    return _start(get16(command, START_ROUNDS_IN_ROUNDS_AT), extended)


def _scan(length: int) -> bool:
    if length == SCAN_BYTES:
        _become(ACTIVITY_IDLE)
        node_info.send_neighbours(get16(command, SCAN_DESTINATION_AT), command[SCAN_SLOTS_AT], MAX_TURNAROUND_US)
    return length == SCAN_BYTES


def _look(length: int) -> bool:
    if length == LOOK_BYTES:
        node_info.send_neighbours(BROADCAST, command[LOOK_SLOTS_AT], get16(command, LOOK_SLOWEST_US_AT))
    return length == LOOK_BYTES


def _inquire(length: int) -> bool:
    if length == INQUIRE_BYTES:
        node_info.send_profile_of(get16(command, INQUIRE_ADDRESS_AT), get16(command, INQUIRE_SLOWEST_US_AT))
    return length == INQUIRE_BYTES


def _ask_position(length: int) -> bool:
    if length == INQUIRE_BYTES:
        node_info.send_position_of(get16(command, INQUIRE_ADDRESS_AT), get16(command, INQUIRE_SLOWEST_US_AT))
    return length == INQUIRE_BYTES


def _forward(_length: int) -> bool:
    forwarding.start()
    return True


def _sniff(_length: int) -> bool:
    sniffer.prepare()
    return _become(ACTIVITY_SNIFFING)


def _examine(length: int) -> bool:
    from . import self_test

    return self_test.send_register(length) if command[COMMAND_KIND_AT] == COMMAND_PEEK else self_test.send_self_test()


def _manage(length: int) -> bool:
    from . import manage

    return manage.pass_on(length)


def _is_baud_sound(length: int) -> bool:
    return length == BAUD_BYTES and REPL_BAUD <= get_unsigned(command, BAUD_BAUD_AT, 4) <= _FASTEST_BAUD


# Each takes the command's length, and gives whether it made sense.
_HANDLERS = {
    COMMAND_KEEPALIVE: lambda _length: True,
    COMMAND_LOAD: _load,
    COMMAND_START: _start_pairs,
    COMMAND_START_ROUNDS: _start_rounds,
    COMMAND_START_EXTENDED_ROUNDS: _start_extended_rounds,
    COMMAND_STOP: lambda _length: _become(ACTIVITY_IDLE),
    COMMAND_SCAN: _scan,
    COMMAND_LOOK: _look,
    COMMAND_INQUIRE: _inquire,
    COMMAND_ASK_POSITION: _ask_position,
    COMMAND_FORWARD: _forward,
    COMMAND_SNIFF: _sniff,
    COMMAND_BAUD: _is_baud_sound,
    COMMAND_SELF_TEST: _examine,
    COMMAND_PEEK: _examine,
    COMMAND_MANAGE: _manage,
    COMMAND_WIFI: joining.send_state,
}
