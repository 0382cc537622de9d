"""Who is there? Those addressed by a ping answer in a random slot, so two nodes with one address both show."""

from random import getrandbits
from time import ticks_add, ticks_us

from micropython import const

from . import exchange
from .buffers import copy, get16, put16
from .dw1000 import finish_send, incoming, load, outgoing, rx_stamp, start_send
from .frames import address_to, await_frame, kind_of, send
from .pace import turnarounds_us
from .status import info

# Generated from psds_protocol by `make layouts`.
_CHIP_ID_BYTES = const(8)
_MAX_TURNAROUND_US = const(20000)
_BROADCAST = const(65535)
_KIND_PING = const(4)
_KIND_PONG = const(5)
_OUTCOME_OK = const(0)
_OUTCOME_NO_REPLY = const(1)
_OUTCOME_DUPLICATE_ADDRESS = const(5)
_HEADER_DESTINATION_AT = const(5)
_HEADER_SOURCE_AT = const(7)
_HEADER_KIND_AT = const(10)
_PING_SLOTS_AT = const(11)
_PING_SLOT_UUS_AT = const(12)
_PING_BYTES = const(14)
_PONG_CHIP_ID_AT = const(11)
_PONG_TURNAROUND_US_AT = const(19)
_PONG_BYTES = const(21)
_RECORD_EPOCH_AT = const(2)
_RECORD_TURNAROUND_US_AT = const(4)
_INFO_CHIP_ID_AT = const(6)
# End of generated layouts.

_LONGEST_WINDOW_UUS = const(500_000)
_LEAD_SLOTS = const(3)  # a node answers from this many of its own slots after the ping

# The gateway knows a node as the list [address, turnaround_us, doubt, epoch]; an instance would take three times
# the heap. `doubt` is how many roll calls it must pass before it is ranged with.
_ADDRESS = const(0)
_TURNAROUND_US = const(1)
_DOUBT = const(2)
_EPOCH = const(3)

_CALL_SLOTS = const(6)
_CALLS_AFTER_RESTART = const(3)  # two nodes hide in one slot one time in six
_CALLS_AFTER_TWINS = const(8)

_chip_id = bytearray(_CHIP_ID_BYTES)
_other_id = bytearray(_CHIP_ID_BYTES)
_deadline_us = 0


def answer() -> bool:
    """Having just received what may be a ping. Gives whether it was."""
    if get16(incoming, _HEADER_DESTINATION_AT) == _BROADCAST:
        copy(incoming, _HEADER_DESTINATION_AT, outgoing, _HEADER_SOURCE_AT, 2)
    slots = incoming[_PING_SLOTS_AT]
    slot_uus = get16(incoming, _PING_SLOT_UUS_AT)
    if kind_of(True) == _KIND_PING and slots and slots * slot_uus <= _LONGEST_WINDOW_UUS:
        delay_uus = _LEAD_SLOTS * (exchange.signal_us + turnarounds_us[1]) + getrandbits(16) % slots * slot_uus
        outgoing[_HEADER_KIND_AT] = _KIND_PONG
        copy(outgoing, _PONG_CHIP_ID_AT, info, _INFO_CHIP_ID_AT, _CHIP_ID_BYTES)
        put16(outgoing, _PONG_TURNAROUND_US_AT, turnarounds_us[1])
        load(_PONG_BYTES)
        start_send(rx_stamp, 0, delay_uus, True)
        finish_send(ticks_add(ticks_us(), delay_uus * 40 // 39 + exchange.report_us))
        return True
    return False


def ping(destination: int, slots: int, slowest_us: int) -> None:
    """Call for answers from nodes with turnarounds up to `slowest_us`. Take them with `next_pong`."""
    global _deadline_us
    slot_uus = exchange.signal_us + 2 * turnarounds_us[1]  # taking a pong in is not tuned for speed
    slots = min(slots, _LONGEST_WINDOW_UUS // slot_uus)
    address_to(destination, getrandbits(8))
    outgoing[_PING_SLOTS_AT] = slots
    put16(outgoing, _PING_SLOT_UUS_AT, slot_uus)
    send(_KIND_PING, _PING_BYTES, True)
    window_uus = _LEAD_SLOTS * (exchange.signal_us + min(slowest_us, _MAX_TURNAROUND_US)) + slots * slot_uus
    _deadline_us = ticks_add(ticks_us(), window_uus * 40 // 39)  # type: ignore[assignment]


def next_pong(from_anyone: bool) -> bool:
    """False once the last slot is over."""
    return await_frame(_KIND_PONG, _PONG_BYTES, _deadline_us, from_anyone)


def learn(node: "list[int]", source: memoryview, at: int) -> None:
    """From the node's Record. A new epoch is a radio that has restarted, or another that has taken the address."""
    node[_TURNAROUND_US] = get16(source, at + _RECORD_TURNAROUND_US_AT)
    epoch = get16(source, at + _RECORD_EPOCH_AT)
    if epoch != node[_EPOCH]:
        if node[_EPOCH] >= 0:
            node[_DOUBT] = _CALLS_AFTER_RESTART
        node[_EPOCH] = epoch


def roll_call(node: "list[int]", silent: bool, patient: bool) -> int:
    """Clear a node's doubt, and learn its pace. Gives an Outcome. Probing a silent node takes one slot."""
    while node[_DOUBT]:
        brief = silent and node[_DOUBT] <= _CALLS_AFTER_RESTART
        ping(node[_ADDRESS], 1 if brief else _CALL_SLOTS, _MAX_TURNAROUND_US if patient else 3 * node[_TURNAROUND_US])
        outcome = _OUTCOME_NO_REPLY
        while next_pong(False):
            copy(_chip_id if outcome else _other_id, 0, incoming, _PONG_CHIP_ID_AT, _CHIP_ID_BYTES)
            if outcome == _OUTCOME_OK and _other_id != _chip_id:  # a repeated frame does not count
                node[_DOUBT] = _CALLS_AFTER_TWINS
                return _OUTCOME_DUPLICATE_ADDRESS
            node[_TURNAROUND_US] = get16(incoming, _PONG_TURNAROUND_US_AT)
            outcome = _OUTCOME_OK
        if outcome:
            return outcome
        if not brief:
            node[_DOUBT] -= 1
        silent = patient = False
    return _OUTCOME_OK
