"""What the host asks of its gateway. Each command may be repeated safely. Imported on demand."""

from time import sleep_ms, ticks_us

import machine
from micropython import const

from . import attempt, discovery, exchange, host, pace, recovery, schedule, serial_link, sharing
from .buffers import copy, get16, put16
from .dw1000 import incoming, keep_diagnostics, write_diagnostics
from .dw1000_registers import filter_frames, read_sensors
from .serial_link import body, command, send
from .status import count, counters, info

# Generated from psds_protocol by `make layouts`.
_CHIP_ID_BYTES = const(8)
_VERSION = const(1)
_MAX_N = const(16)
_MAX_TURNAROUND_US = const(20000)
_BROADCAST = const(65535)
_REPL_BAUD = const(115200)
_MAX_NODES = const(65)
_MAX_LINKS = const(256)
_COMMAND_HELLO = const(1)
_COMMAND_LOAD = const(3)
_COMMAND_START = const(4)
_COMMAND_STOP = const(5)
_COMMAND_SCAN = const(6)
_COMMAND_SNIFF = const(7)
_COMMAND_BAUD = const(8)
_REPLY_INFO = const(129)
_REPLY_NEIGHBOUR = const(132)
_ACTIVITY_IDLE = const(0)
_ACTIVITY_RANGING = const(1)
_ACTIVITY_SNIFFING = const(2)
_HEADER_SOURCE_AT = const(7)
_PONG_CHIP_ID_AT = const(11)
_PONG_TURNAROUND_US_AT = const(19)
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
_PLAN_NODES_AT = const(0)
_PLAN_LINKS_AT = const(325)
_PLAN_BYTES = const(837)
_NODE_ADDRESS_AT = const(0)
_NODE_TURNAROUND_US_AT = const(2)
_NODE_DOUBT_AT = const(4)
_NODE_BYTES = const(5)
_LINK_INITIATOR_AT = const(0)
_LINK_RESPONDER_AT = const(1)
_LINK_BYTES = const(2)
_INFO_ANSWERS_AT = const(0)
_INFO_ADDRESS_AT = const(2)
_INFO_TURNAROUND_US_AT = const(27)
_INFO_SENSORS_READ_AT = const(29)
_INFO_TEMPERATURE_CENTI_C_AT = const(30)
_INFO_SUPPLY_MV_AT = const(32)
_INFO_BAUD_ADJUSTABLE_AT = const(34)
_INFO_BYTES = const(97)
_COUNTERS_SERIAL_ERRORS_AT = const(16)
_NEIGHBOUR_ADDRESS_AT = const(0)
_NEIGHBOUR_CHIP_ID_AT = const(2)
_NEIGHBOUR_TURNAROUND_US_AT = const(10)
_NEIGHBOUR_DIAGNOSTICS_AT = const(12)
_NEIGHBOUR_BYTES = const(25)
# End of generated layouts.

_FASTEST_BAUD = const(2_000_000)
_LONGEST_INTERVAL_US = const(200_000_000)
_MOST_FOUND = const(100)

_plan = bytearray(_PLAN_BYTES)
_loaded = False


def obey(length: int) -> None:
    kind = command[_COMMAND_KIND_AT]
    # A host of another version learns ours from the answer.
    if kind == _COMMAND_HELLO or command[_COMMAND_VERSION_AT] != _VERSION:
        send_info(get16(command, _COMMAND_SEQUENCE_AT))
        return
    activity = _carry_out(kind, length, host.activity)
    if activity < 0:
        count(_COUNTERS_SERIAL_ERRORS_AT)
        return
    _become(activity)
    host.answer()
    if kind == _COMMAND_BAUD:
        _set_baud(_get32(_BAUD_BAUD_AT))


def release() -> None:
    """Get ready for the next host, or for the REPL."""
    host.leased = False
    _set_baud(_REPL_BAUD)
    _become(_ACTIVITY_IDLE)


def _become(activity: int) -> None:
    host.activity, host.capture = activity, None
    sniffing = activity == _ACTIVITY_SNIFFING
    if sniffing != recovery.sniffing and recovery.working:
        filter_frames(not sniffing)
    recovery.sniffing = sniffing
    if sniffing:
        from . import sniffer

        host.capture = sniffer.capture
    if activity != _ACTIVITY_RANGING:
        schedule.links = []


def _carry_out(kind: int, length: int, activity: int) -> int:
    """Gives the node's Activity afterwards, or -1 for a command that makes no sense."""
    global _loaded
    if kind == _COMMAND_BAUD:
        return activity if length == _BAUD_BYTES and _REPL_BAUD <= _get32(_BAUD_BAUD_AT) <= _FASTEST_BAUD else -1
    if kind == _COMMAND_LOAD and length > _LOAD_BYTES:
        offset, size = get16(command, _LOAD_OFFSET_AT), length - _LOAD_BYTES - 1
        if size != command[_LOAD_DATA_AT] or offset + size > _PLAN_BYTES:
            return -1
        copy(_plan, offset, command, _LOAD_DATA_AT + 1, size)
        _loaded = True
    elif kind == _COMMAND_START and length == _START_BYTES:
        repeated = activity == _ACTIVITY_RANGING and not _loaded
        return _ACTIVITY_RANGING if repeated or (_loaded and _start()) else -1
    elif kind == _COMMAND_SCAN and length == _SCAN_BYTES:
        _become(_ACTIVITY_IDLE)
        _scan(get16(command, _SCAN_DESTINATION_AT), command[_SCAN_SLOTS_AT])
    elif kind == _COMMAND_SNIFF:
        return _ACTIVITY_SNIFFING
    elif kind != _COMMAND_STOP:
        return -1
    return _ACTIVITY_IDLE


def _get32(at: int) -> int:
    return int.from_bytes(command[at : at + 4], "little")


def _set_baud(baud: int) -> None:
    if serial_link.baud not in (0, baud):
        sleep_ms(15)  # for the UART's 128 bytes to drain
        try:
            # Without timeout_char this calls on a driver that the REPL's UART does not have.
            machine.UART(0, baudrate=baud, timeout_char=2)
        except OSError:
            pass  # raised, if at all, after the rate has been set
        serial_link.baud = baud


def _start() -> bool:
    n, size, interval_us = command[_START_N_AT], get16(command, _START_LINKS_AT), _get32(_START_INTERVAL_US_AT)
    if not (1 <= n <= _MAX_N and 1 <= size <= _MAX_LINKS and interval_us <= _LONGEST_INTERVAL_US):
        return False
    nodes = {0: [get16(info, _INFO_ADDRESS_AT), 0, 0, -1]}
    links = []
    for at in range(_PLAN_LINKS_AT, _PLAN_LINKS_AT + size * _LINK_BYTES, _LINK_BYTES):
        a, b = _plan[at + _LINK_INITIATOR_AT], _plan[at + _LINK_RESPONDER_AT]
        if a >= _MAX_NODES or not 0 < b < _MAX_NODES:
            return False
        links.append([nodes.setdefault(a, _node(a)), nodes.setdefault(b, _node(b)), 0, 0])
    attempt.gateway, attempt.n, attempt.record_bytes = nodes[0], n, exchange.record_bytes(n)
    schedule.links, schedule.link_count, schedule.interval_us, schedule.turn = links, size, interval_us, 0
    sharing.alert = recovery.hearing = True  # from now on, silence is a symptom
    schedule.due_us = schedule.audit_us = ticks_us()
    return True


def _node(place: int) -> "list[int]":
    at = _PLAN_NODES_AT + place * _NODE_BYTES
    address, turnaround_us = get16(_plan, at + _NODE_ADDRESS_AT), get16(_plan, at + _NODE_TURNAROUND_US_AT)
    return [address, turnaround_us, _plan[at + _NODE_DOUBT_AT], -1]


def _scan(destination: int, slots: int) -> None:
    """Answers wait in memory: the radio is not served while serial is."""
    if not recovery.verify():
        return
    found = bytearray(min(slots, _MOST_FOUND) * _NEIGHBOUR_BYTES)
    used = 0
    discovery.ping(destination, slots, _MAX_TURNAROUND_US)
    while used < len(found) and discovery.next_pong(destination == _BROADCAST):
        keep_diagnostics(True)
        copy(found, used + _NEIGHBOUR_ADDRESS_AT, incoming, _HEADER_SOURCE_AT, 2)
        copy(found, used + _NEIGHBOUR_CHIP_ID_AT, incoming, _PONG_CHIP_ID_AT, _CHIP_ID_BYTES)
        copy(found, used + _NEIGHBOUR_TURNAROUND_US_AT, incoming, _PONG_TURNAROUND_US_AT, 2)
        write_diagnostics(found, used + _NEIGHBOUR_DIAGNOSTICS_AT)
        used += _NEIGHBOUR_BYTES
    for at in range(0, used, _NEIGHBOUR_BYTES):
        copy(body, 0, found, at, _NEIGHBOUR_BYTES)
        send(_REPLY_NEIGHBOUR, _NEIGHBOUR_BYTES)
        recovery.feed_watchdog()


def send_info(answers: int) -> None:
    put16(info, _INFO_ANSWERS_AT, answers)
    put16(info, _INFO_TURNAROUND_US_AT, pace.turnarounds_us[1])
    info[_INFO_BAUD_ADJUSTABLE_AT] = serial_link.baud > 0
    info[_INFO_SENSORS_READ_AT] = recovery.working and all(recovery.sensor_zeros)
    if info[_INFO_SENSORS_READ_AT]:
        temperature_centi_c, supply_mv = read_sensors(*recovery.sensor_zeros)
        put16(info, _INFO_TEMPERATURE_CENTI_C_AT, temperature_centi_c)
        put16(info, _INFO_SUPPLY_MV_AT, supply_mv)
    body[:_INFO_BYTES] = info + bytes(counters)
    send(_REPLY_INFO, _INFO_BYTES)
