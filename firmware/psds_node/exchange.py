"""One PSDS-TWR exchange, from either end. Frames are one slot apart, by the radio's clock.

    position 0 .. n-1     A -- requests --> B
    position n            A <--- ack ------ B
    position n+1 .. 2n    A <-- requests -- B
    position 2n+1         A ----- ack ----> B
    then, at once         A <-- report ---- B      B's stamps

Nothing here allocates or writes to serial. A lost or late frame leaves its slot empty and the rest goes on.
"""

from array import array
from time import ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from . import dw1000, pace
from .buffers import copy, get16, put16
from .dw1000 import (
    event_us,
    finish_send,
    incoming,
    keep_diagnostics,
    listen,
    load,
    outgoing,
    receive,
    rx_stamp,
    start_send,
    tx_stamp,
    write_diagnostics,
)
from .frames import await_frame, kind_of, send
from .status import count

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

own = bytearray(_RECORD_BYTES + (_MAX_N + 1) * _STAMP_BYTES)  # this node's Record of the last exchange
signal_us = 0  # airtime of a request or an acknowledgement
tail_us = 0  # the part of that after its timestamp
report_us = 0  # airtime of the longest report

# Viper reaches an array faster than it does global names.
_HEARD = const(0)  # a bit for each stamp in own's rx
_LATE = const(1)
_PEER_EPOCH = const(2)
_N = const(3)
_SLOT_UUS = const(4)
_SLOT_US = const(5)
_ZERO_US = const(6)  # ticks_us when frame 0 ended, or would have
_MARK_POSITION = const(7)  # the frame that our sends count from
_MARK_AT = const(8)  # where `own` has its stamp
_LOADED = const(9)  # the position of an acknowledgement that the radio already holds
_state = array("i", bytes(40))
needed_uus = 0  # the longest turn, from the stamp of one frame until we were ready for the next


def initiate(n: int, slot_uus: int) -> bool:
    """Be A towards the node addressed, until `own` has our Record. Gives whether we heard every frame."""
    _begin(n, slot_uus)
    _send(0, n - 1)
    _receive(n, 2 * n, -1, 2 * n + 1)
    _learn(False)
    return _tidy()


def await_report() -> int:
    """A's end of the exchange. Gives an Outcome; if ok, `incoming` has the report. The radio keeps it until asked."""
    deadline_us: int = ticks_add(ticks_us(), 5 * _state[_SLOT_US] + report_us)  # type: ignore[assignment]
    if not _state[_HEARD]:
        outcome = _OUTCOME_NO_REPLY
    elif not await_frame(_KIND_REPORT, _HEADER_BYTES + record_bytes(_state[_N]), deadline_us):
        outcome = _OUTCOME_NO_REPORT
    elif get16(incoming, _HEADER_BYTES + _RECORD_EPOCH_AT) != _state[_PEER_EPOCH]:
        outcome = _OUTCOME_DUPLICATE_ADDRESS  # the frames came from one node, the report from another
    else:
        outcome = _OUTCOME_LATE_SEND if incoming[_HEADER_BYTES + _RECORD_OUTCOME_AT] else _OUTCOME_OK
    if not _state[_LATE]:  # our own lateness explains whatever followed it
        own[_RECORD_OUTCOME_AT] = outcome
    return own[_RECORD_OUTCOME_AT]


@micropython.viper
def answer() -> int:
    """Be B up to our last request, if the frame just received opens an exchange. Then `report` must follow."""
    got = ptr8(incoming)
    n = got[_SIGNAL_N_AT]
    if got[_HEADER_KIND_AT] != _KIND_REQUEST:
        return 0
    if got[_SIGNAL_POSITION_AT] + 1 < n:
        listen()
    slot_uus = got[_SIGNAL_SLOT_UUS_AT] | (got[_SIGNAL_SLOT_UUS_AT + 1] << 8)
    if got[_SIGNAL_POSITION_AT] >= n or n > _MAX_N or slot_uus > int(signal_us) + _MAX_TURNAROUND_US:
        return 0
    _begin(n, slot_uus)
    return int(_receive(0, n - 1, _SIGNAL_BYTES, 2 * n))


def report() -> None:
    """B's end of the exchange."""
    n = _state[_N]
    size = record_bytes(n)
    _learn(n == 1)
    _receive(2 * n + 1, 2 * n + 1, -1, 0)
    _tidy()
    copy(outgoing, _HEADER_BYTES, own, 0, size)
    send(_KIND_REPORT, _HEADER_BYTES + size, True)
    load(_SIGNAL_BYTES)  # to set the length now, and not in the next exchange's tightest turn


def record_bytes(n: int) -> int:
    return _RECORD_BYTES + (n + 1) * _STAMP_BYTES


@micropython.viper
def _begin(n: int, slot_uus: int) -> int:
    state = ptr32(_state)
    frame = ptr8(outgoing)
    record = ptr8(own)
    state[_HEARD] = 0
    state[_LATE] = 0
    state[_LOADED] = -1
    state[_N] = n
    state[_SLOT_UUS] = slot_uus
    state[_SLOT_US] = slot_uus * 40 // 39
    frame[_SIGNAL_N_AT] = n
    frame[_SIGNAL_SLOT_UUS_AT] = slot_uus & 0xFF
    frame[_SIGNAL_SLOT_UUS_AT + 1] = slot_uus >> 8
    frame[_SIGNAL_EPOCH_AT] = record[_RECORD_EPOCH_AT]
    frame[_SIGNAL_EPOCH_AT + 1] = record[_RECORD_EPOCH_AT + 1]
    record[_RECORD_DIAGNOSTICS_AT + _DIAGNOSTICS_PREAMBLE_COUNT_AT] = 0
    record[_RECORD_DIAGNOSTICS_AT + _DIAGNOSTICS_PREAMBLE_COUNT_AT + 1] = 0
    return 0


@micropython.viper
def _send(first: int, last: int) -> int:
    """Send our frames at these positions, then listen. Every burst but A's first opens with the acknowledgement."""
    global needed_uus
    state = ptr32(_state)
    record = own
    for position in range(first, last + 1):
        if position != state[_LOADED]:
            _load(position, _KIND_ACK if first > 0 and position == first else _KIND_REQUEST)
        delay_uus = (position - state[_MARK_POSITION]) * state[_SLOT_UUS] if position else -1
        set_up_uus = int(start_send(record, state[_MARK_AT], delay_uus, position == last))
        turn_uus = set_up_uus - delay_uus + state[_SLOT_UUS]  # it includes every delay that the processor cannot see
        if position == 0:
            state[_ZERO_US] = int(ticks_us())  # type: ignore[call-overload]
        elif turn_uus > int(needed_uus) and not state[_LATE]:
            needed_uus = turn_uus
        if not finish_send((state[_ZERO_US] + (position + 1) * state[_SLOT_US]) & _TIME_MASK):
            state[_LATE] = 1
        if position == first and first <= state[_N]:
            copy(record, _RECORD_FIRST_TX_AT, tx_stamp, 0, _STAMP_BYTES)
        if position == 0:
            state[_ZERO_US] = ptr32(event_us)[0]
            state[_MARK_POSITION] = 0
            state[_MARK_AT] = _RECORD_FIRST_TX_AT
    copy(record, _RECORD_LAST_TX_AT, tx_stamp, 0, _STAMP_BYTES)
    return 1


@micropython.viper
def _load(position: int, kind: int) -> int:
    frame = ptr8(outgoing)
    frame[_HEADER_KIND_AT] = kind
    frame[_SIGNAL_POSITION_AT] = position
    return int(load(_SIGNAL_BYTES))


@micropython.viper
def _receive(first: int, last: int, length: int, reply_last: int) -> int:
    """Stamp the other node's frames at these positions, then send ours up to `reply_last`. 0 if none was heard.

    B comes in with its first request, of this `length`, already received; otherwise `length` is -1.
    """
    global needed_uus
    state = ptr32(_state)
    got = ptr8(incoming)
    stamp = ptr8(rx_stamp)
    record = ptr8(own)
    event = ptr32(event_us)
    answer_with = _send  # looked up before the wait, when it costs nothing
    is_ours = kind_of
    n = state[_N]
    heard = 0
    while length:
        position = got[_SIGNAL_POSITION_AT]
        index = position - first if first <= n else n
        epoch = got[_SIGNAL_EPOCH_AT] | (got[_SIGNAL_EPOCH_AT + 1] << 8)
        if (
            length == _SIGNAL_BYTES
            and position >= first
            and position <= last
            and heard >> index == 0  # a repeat, or one that has been overtaken, was not sent in its slot
            and (state[_HEARD] == 0 or epoch == state[_PEER_EPOCH])
            and is_ours(first == 0 and heard == 0)
        ):
            if position == n or position > 2 * n:
                turn_uus = int(keep_diagnostics(position == n))  # the longest turn from one frame heard to the next
                if turn_uus > int(needed_uus):
                    needed_uus = turn_uus
                write_diagnostics(own, _RECORD_DIAGNOSTICS_AT)
            elif position != last:
                listen()
            at = _RECORD_RX_AT + index * _STAMP_BYTES
            for i in range(_STAMP_BYTES):
                record[at + i] = stamp[i]
            # Each reply time is measured partly by the sender's clock and partly by ours. Counting from the request
            # three quarters along the burst makes the two halves equally long in true time as well.
            if heard == 0 or position <= last - ((n + 1) >> 2):
                state[_MARK_POSITION] = position
                state[_MARK_AT] = at
            heard |= 1 << index
            state[_HEARD] = state[_HEARD] | heard
            state[_PEER_EPOCH] = epoch
            state[_ZERO_US] = (event[0] - position * state[_SLOT_US]) & _TIME_MASK
            if position == last:
                break
        elif first == 0 and heard == 0:  # not for us after all
            break
        end_us = (state[_ZERO_US] + last * state[_SLOT_US]) & _TIME_MASK
        # If the last frame has come and gone, damaged, listening again would make our answer late.
        if int(ticks_diff(end_us, event[0])) < int(tail_us):
            break
        if reply_last and state[_LOADED] <= last and not dw1000.pending():  # shortens the turn to come
            _load(last + 1, _KIND_ACK)
            state[_LOADED] = last + 1
        length = int(receive(end_us))
    if heard == 0:
        return 0
    return int(answer_with(last + 1, reply_last)) if reply_last else 1


def _learn(lone: bool) -> None:
    """Write down our side, and learn from how the timing went."""
    global needed_uus
    pace.update(lone, needed_uus and needed_uus * 40 // 39 - tail_us, _state[_LATE], signal_us)
    needed_uus = 0
    count(_COUNTERS_EXCHANGES_AT)
    own[_RECORD_N_AT] = _state[_N]
    own[_RECORD_OUTCOME_AT] = _OUTCOME_LATE_SEND if _state[_LATE] else _OUTCOME_OK
    put16(own, _RECORD_TURNAROUND_US_AT, pace.turnarounds_us[_state[_N] == 1])


def _tidy() -> bool:
    """A frame that was not heard has the stamp 0. Gives whether all were heard."""
    if _state[_HEARD] == (2 << _state[_N]) - 1:
        return True
    for at in range((_state[_N] + 1) * _STAMP_BYTES):
        if not _state[_HEARD] >> at // _STAMP_BYTES & 1:
            own[_RECORD_RX_AT + at] = 0
    return False
