"""One PSDS-TWR exchange, from either end. Frames are one slot apart, by the radio's clock.

    position 0 .. n-1     A -- requests --> B
    position n            A <--- ack ------ B
    position n+1 .. 2n    A <-- requests -- B
    position 2n+1         A ----- ack ----> B
    then, at once         A <-- report ---- B      B's stamps

Nothing here allocates or writes to serial. A lost or late frame leaves its slot empty and the rest goes on.
"""

from time import ticks_diff, ticks_us

import micropython
from micropython import const

from . import pace
from .buffers import copy, put16
from .counters import count
from .frames import address_to, await_reply, is_reply, next_frame, reply, send
from .radio import (
    event_us,
    finish_send,
    incoming,
    load,
    mark,
    mark_now,
    mark_sent,
    outgoing,
    predict,
    read_diagnostics,
    rehearse_receive,
    rx_stamp,
    since_mark_uus,
    start_send,
    start_send_at,
)
from .stamps import to_us, to_uus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .radio import Tuning

# Generated from psds_protocol by `make layouts`.
_STAMP_BYTES = const(5)
_MAX_N = const(16)
_MAX_TURNAROUND_US = const(20000)
_TIME_BITS = const(30)
_KIND_REQUEST = const(1)
_KIND_ACK = const(2)
_KIND_REPORT = const(3)
_OUTCOME_OK = const(0)
_OUTCOME_NO_REPLY = const(1)
_OUTCOME_LATE_SEND = const(2)
_OUTCOME_NO_REPORT = const(3)
_OUTCOME_DUPLICATE_ADDRESS = const(5)
_HEADER_SOURCE_AT = const(7)
_HEADER_KIND_AT = const(10)
_HEADER_BYTES = const(11)
_SIGNAL_POSITION_AT = const(11)
_SIGNAL_N_AT = const(12)
_SIGNAL_SLOT_UUS_AT = const(13)
_SIGNAL_EPOCH_AT = const(15)
_SIGNAL_BYTES = const(17)
_RECORD_N_AT = const(0)
_RECORD_OUTCOME_AT = const(1)
_RECORD_EPOCH_AT = const(2)
_RECORD_TURNAROUND_US_AT = const(4)
_RECORD_DIAGNOSTICS_AT = const(6)
_RECORD_FIRST_TX_AT = const(19)
_RECORD_LAST_TX_AT = const(24)
_RECORD_RX_AT = const(29)
_RECORD_BYTES = const(29)
_DIAGNOSTICS_PREAMBLE_COUNT_AT = const(0)
_COUNTERS_EXCHANGES_AT = const(0)
# End of generated layouts.

_TIME_MASK = const((1 << _TIME_BITS) - 1)
_NOBODY = const(0xFFFE)

# The Records of the last exchange: this node's, and on the initiator the responder's.
own = bytearray(_RECORD_BYTES + (_MAX_N + 1) * _STAMP_BYTES)
peer = bytearray(len(own))

signal_us = 0  # airtime of a request or an acknowledgement
report_us = 0  # and of the longest report
_tail_us = 0
_longest_slot_uus = 0

_n = 0
_slot_uus = 0
_zero_us = 0  # ticks_us when frame 0 ended, or would have
_mark_position = 0  # of the frame whose stamp is in `mark`
_heard = 0  # a bit for each stamp in own's rx
_peer_epoch = -1
_needed_uus = 0
_late = False


def setup(tuning: "Tuning", epoch: int) -> None:
    global signal_us, report_us, _tail_us, _longest_slot_uus
    signal_us = tuning.airtime_us(_SIGNAL_BYTES)
    report_us = tuning.airtime_us(_HEADER_BYTES + len(own))
    _tail_us = tuning.tail_us(_SIGNAL_BYTES)
    _longest_slot_uus = to_uus(signal_us + _MAX_TURNAROUND_US)
    put16(own, _RECORD_EPOCH_AT, epoch)


@micropython.viper
def initiate(responder: int, sequence: int, n: int, slot_uus: int) -> int:
    """Be A. Gives an Outcome; if it is ok, `own` and `peer` hold both nodes' stamps."""
    address_to(responder, sequence)
    if not _begin(n, slot_uus):
        return int(_finish(_OUTCOME_NO_REPLY))
    _send(0, n - 1)
    if not _receive(n, 2 * n, -1):
        return int(_finish(_OUTCOME_NO_REPLY))
    _send(2 * n + 1, 2 * n + 1)
    outcome = int(_finish(_OUTCOME_OK))
    if not await_reply(_KIND_REPORT, 4 * slot_uus + int(report_us)):
        return int(_conclude(_OUTCOME_NO_REPORT))
    copy(peer, 0, incoming, _HEADER_BYTES, record_bytes(n))
    theirs = ptr8(peer)
    if theirs[_RECORD_N_AT] != n:
        return int(_conclude(_OUTCOME_NO_REPORT))
    if theirs[_RECORD_EPOCH_AT] | (theirs[_RECORD_EPOCH_AT + 1] << 8) != int(_peer_epoch):
        return int(_conclude(_OUTCOME_DUPLICATE_ADDRESS))  # the frames came from one node, the report from another
    if theirs[_RECORD_OUTCOME_AT] != _OUTCOME_OK:
        return int(_conclude(_OUTCOME_LATE_SEND))
    return outcome


@micropython.viper
def respond() -> int:
    """Be B, having just received a request."""
    n = int(_answer())
    if n:
        _receive(2 * n + 1, 2 * n + 1, -1)
        _finish(_OUTCOME_OK)
        size = int(record_bytes(n))
        copy(outgoing, _HEADER_BYTES, own, 0, size)
        send(_KIND_REPORT, _HEADER_BYTES + size, True)
    return 0


@micropython.viper
def _answer() -> int:
    """B's half up to its last request. Gives n, or 0 if the frame opens no exchange."""
    got = ptr8(incoming)
    n = got[_SIGNAL_N_AT]
    reply()
    if got[_SIGNAL_POSITION_AT] >= n or not _begin(n, got[_SIGNAL_SLOT_UUS_AT] | (got[_SIGNAL_SLOT_UUS_AT + 1] << 8)):
        return 0
    _receive(0, n - 1, _KIND_REQUEST)
    _send(n, 2 * n)
    return n


@micropython.viper
def record_bytes(n: int) -> int:
    return _RECORD_BYTES + (n + 1) * _STAMP_BYTES


@micropython.viper
def _begin(n: int, slot_uus: int) -> bool:
    global _n, _slot_uus, _heard, _peer_epoch, _needed_uus, _late
    _n = n
    _slot_uus = slot_uus
    _heard = 0
    _peer_epoch = -1
    _needed_uus = 0
    _late = False
    frame = ptr8(outgoing)
    record = ptr8(own)
    frame[_SIGNAL_N_AT] = n
    frame[_SIGNAL_SLOT_UUS_AT] = slot_uus & 0xFF
    frame[_SIGNAL_SLOT_UUS_AT + 1] = slot_uus >> 8
    frame[_SIGNAL_EPOCH_AT] = record[_RECORD_EPOCH_AT]
    frame[_SIGNAL_EPOCH_AT + 1] = record[_RECORD_EPOCH_AT + 1]
    record[_RECORD_N_AT] = n
    record[_RECORD_DIAGNOSTICS_AT + _DIAGNOSTICS_PREAMBLE_COUNT_AT] = 0
    record[_RECORD_DIAGNOSTICS_AT + _DIAGNOSTICS_PREAMBLE_COUNT_AT + 1] = 0
    return slot_uus <= int(_longest_slot_uus)


@micropython.viper
def _send(first: int, last: int) -> int:
    """Send our frames at these positions, then listen."""
    global _zero_us, _mark_position, _needed_uus, _late
    frame = ptr8(outgoing)
    n = int(_n)
    slot_uus = int(_slot_uus)
    slot_us = slot_uus * 40 // 39
    for position in range(first, last + 1):
        is_ack = position == n or position == 2 * n + 1
        frame[_HEADER_KIND_AT] = _KIND_ACK if is_ack else _KIND_REQUEST
        frame[_SIGNAL_POSITION_AT] = position
        load(_SIGNAL_BYTES)
        delay_uus = (position - int(_mark_position)) * slot_uus
        if position:
            start_send_at(delay_uus, position == last)
        else:
            start_send(position == last)
            _zero_us = ticks_us()  # type: ignore[assignment]
        if is_ack:  # the tightest turn. Timed by the radio, it includes every delay that the processor cannot see.
            _needed_uus = int(since_mark_uus()) - delay_uus + slot_uus
        if finish_send((int(_zero_us) + (position + 1) * slot_us) & _TIME_MASK):
            _zero_us = (ptr32(event_us)[0] - position * slot_us) & _TIME_MASK
        else:
            _late = True
        if position == 0:
            mark_sent()
            _mark_position = 0
            delay_uus = 0
        if position == 0 or position == n:
            predict(own, _RECORD_FIRST_TX_AT, delay_uus)
    predict(own, _RECORD_LAST_TX_AT, delay_uus)
    return 0


@micropython.viper
def _receive(first: int, last: int, kind: int) -> bool:
    """Stamp the other node's frames at these positions, starting with one of `kind` already received, if any."""
    global _zero_us, _mark_position, _heard, _peer_epoch
    got = ptr8(incoming)
    stamp = ptr8(rx_stamp)
    record = ptr8(own)
    n = int(_n)
    slot_uus = int(_slot_uus)
    slot_us = slot_uus * 40 // 39
    # Each reply time is measured partly by the sender's clock and partly by ours. Counting from the request
    # three quarters along the burst makes the two halves equally long in true time as well.
    anchor = last - ((n + 1) >> 2)
    heard = 0
    zero_us = int(_zero_us)
    while kind:
        if (kind == _KIND_REQUEST or kind == _KIND_ACK) and is_reply():
            position = got[_SIGNAL_POSITION_AT]
            index = position - first if first <= n else n
            epoch = got[_SIGNAL_EPOCH_AT] | (got[_SIGNAL_EPOCH_AT + 1] << 8)
            known_epoch = int(_peer_epoch)
            if (
                position >= first
                and position <= last
                and heard >> index == 0  # a repeat, or one that has been overtaken, was not sent in its slot
                and got[_SIGNAL_N_AT] == n
                and (known_epoch < 0 or epoch == known_epoch)
            ):
                at = _RECORD_RX_AT + index * _STAMP_BYTES
                for i in range(_STAMP_BYTES):
                    record[at + i] = stamp[i]
                if position <= anchor or heard == 0:
                    origin = ptr8(mark)
                    for i in range(_STAMP_BYTES):
                        origin[i] = stamp[i]
                    _mark_position = position
                if kind == _KIND_ACK:
                    read_diagnostics(own, _RECORD_DIAGNOSTICS_AT)
                heard |= 1 << index
                _peer_epoch = epoch
                zero_us = ptr32(event_us)[0] - position * slot_us
                if position == last:
                    break
        end_us = (zero_us + last * slot_us) & _TIME_MASK
        kind = int(next_frame(end_us))
        # If that was the last frame, damaged, listening again would make our answer late.
        if kind < 0 and int(ticks_diff(end_us, ptr32(event_us)[0])) < int(signal_us):
            break
    _zero_us = zero_us & _TIME_MASK
    _heard = int(_heard) | heard
    return heard != 0


@micropython.viper
def _finish(outcome: int) -> int:
    """Complete our record, and learn from how the timing went."""
    record = ptr8(own)
    heard = int(_heard)
    for index in range(int(_n) + 1):
        if (heard >> index) & 1 == 0:
            for i in range(_STAMP_BYTES):
                record[_RECORD_RX_AT + index * _STAMP_BYTES + i] = 0
    count(_COUNTERS_EXCHANGES_AT)
    put16(own, _RECORD_TURNAROUND_US_AT, pace.update(int(_needed_uus) * 40 // 39 - int(_tail_us), _late))
    if _late:
        outcome = _OUTCOME_LATE_SEND
    record[_RECORD_OUTCOME_AT] = outcome
    return outcome


@micropython.viper
def _conclude(outcome: int) -> int:
    """Our own lateness explains whatever followed it."""
    if not _late:
        ptr8(own)[_RECORD_OUTCOME_AT] = outcome
    return ptr8(own)[_RECORD_OUTCOME_AT]


@micropython.viper
def heard_all() -> bool:
    return int(_heard) == (2 << int(_n)) - 1


def rehearse() -> int:
    """Time the slowest turn, a lone request answered, in microseconds. With a slot of 0 nothing is sent."""
    timings = []
    for _ in range(5):
        mark_now()
        rehearse_receive()
        taking_in_uus = since_mark_uus()
        put16(incoming, _HEADER_SOURCE_AT, _NOBODY)
        put16(incoming, _SIGNAL_SLOT_UUS_AT, 0)
        incoming[_SIGNAL_POSITION_AT] = 0
        incoming[_SIGNAL_N_AT] = 1
        mark_now()
        copy(rx_stamp, 0, mark, 0, _STAMP_BYTES)
        _answer()
        timings.append(to_us(taking_in_uus + _needed_uus))
    return sorted(timings)[1]
