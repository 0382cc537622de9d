"""One PSDS-TWR exchange between an initiator A and a responder B. Frames are one slot apart, by the radio's clock.

    position 0 .. n-1     A -- requests --> B
    position n            A <--- ack ------ B
    position n+1 .. 2n    A <-- requests -- B
    position 2n+1         A ----- ack ----> B
    then, at once         A <-- report ---- B      B's timestamps

A lost or late frame leaves its slot empty and the rest goes on.
"""

from time import ticks_add, ticks_diff, ticks_us

import micropython
from micropython import const

from ..buffers import clear, copy, get16, put16
from ..counters import count
from ..layout import (
    COUNTERS_EXCHANGES_AT,
    DIAGNOSTICS_PREAMBLE_COUNT_AT,
    HEADER_BYTES,
    HEADER_KIND_AT,
    KIND_ACK,
    KIND_REPORT,
    KIND_REQUEST,
    MAX_N,
    MAX_TURNAROUND_US,
    OUTCOME_DUPLICATE_ADDRESS,
    OUTCOME_LATE_SEND,
    OUTCOME_NO_REPLY,
    OUTCOME_NO_REPORT,
    OUTCOME_OK,
    RECORD_BYTES,
    RECORD_DIAGNOSTICS_AT,
    RECORD_EPOCH_AT,
    RECORD_FIRST_TX_AT,
    RECORD_LAST_TX_AT,
    RECORD_N_AT,
    RECORD_OUTCOME_AT,
    RECORD_RX_AT,
    RECORD_TURNAROUND_US_AT,
    SIGNAL_BYTES,
    SIGNAL_EPOCH_AT,
    SIGNAL_N_AT,
    SIGNAL_POSITION_AT,
    SIGNAL_SLOT_UUS_AT,
    STAMP_BYTES,
)
from ..radio import bus
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from . import frames, pace
from .frames import kind_from_partner
from .pace import BURST, LONE, turnarounds_us

if False:  # for the type checker
    from typing import Any

_NONE = const(-1)

own = bytearray(RECORD_BYTES + (MAX_N + 1) * STAMP_BYTES)  # this node's Record of the last exchange

_n = _slot_uus = _slot_us = 0
_zero_us: "Any" = 0  # ticks_us when frame 0 ended, or would have
_heard = 0  # how many of the partner's frames
_position = _NONE  # of the last of them
_peer_epoch = 0
_mark_position = _mark_at = 0  # the frame that our sends count from, and where `own` has its stamp
_loaded = _NONE  # the position of the frame that the radio holds
_late = False
_needed_uus = 0  # the longest turn, from the stamp of one frame until we were ready for the next


@micropython.native
def initiate(n: int, slot_uus: int) -> bool:
    """Be A towards the node called, until `own` has our Record. Gives whether we heard every frame."""
    _begin(n, slot_uus)
    _open()
    _send(1, n - 1)
    _hear(n, 2 * n)
    if _heard:
        _send(2 * n + 1, 2 * n + 1)
    _finish(BURST)
    return _heard > n


@micropython.native
def answer() -> bool:
    """Be B up to our last request, if the request just received makes sense. Then `report` must follow."""
    n, position, slot_uus = incoming[SIGNAL_N_AT], incoming[SIGNAL_POSITION_AT], get16(incoming, SIGNAL_SLOT_UUS_AT)
    if position + 1 < n:
        radio.listen()
    if position >= n or not is_sound(n, slot_uus):
        return False
    _begin(n, slot_uus)
    _take(0, n - 1)
    _hear(0, n - 1)
    _send(n, 2 * n)
    return True


@micropython.native
def report() -> None:
    """B's end of the exchange."""
    _finish(LONE if _n == 1 else BURST)
    _hear(2 * _n + 1, 2 * _n + 1)
    size = record_bytes(_n)
    copy(outgoing, HEADER_BYTES, own, 0, size)
    frames.send(KIND_REPORT, HEADER_BYTES + size)


@micropython.native
def await_report() -> int:
    """A's end of the exchange. Gives an Outcome; if ok, `incoming` has the report. The radio keeps it until asked."""
    deadline_us = ticks_add(ticks_us(), 5 * _slot_us + frames.longest_us)
    if not _heard:
        outcome = OUTCOME_NO_REPLY
    elif not frames.await_frame(KIND_REPORT, HEADER_BYTES + record_bytes(_n), deadline_us):
        outcome = OUTCOME_NO_REPORT
    elif get16(incoming, HEADER_BYTES + RECORD_EPOCH_AT) != _peer_epoch:
        outcome = OUTCOME_DUPLICATE_ADDRESS  # the frames came from one node, the report from another
    else:
        outcome = OUTCOME_LATE_SEND if incoming[HEADER_BYTES + RECORD_OUTCOME_AT] else OUTCOME_OK
    if not _late:  # our own lateness explains whatever followed it
        own[RECORD_OUTCOME_AT] = outcome
    return own[RECORD_OUTCOME_AT]


@micropython.viper
def record_bytes(n: int) -> int:
    return RECORD_BYTES + (n + 1) * STAMP_BYTES


@micropython.native
def slot_uus_for(turnaround_us: int) -> int:
    """The slot that suits both this turnaround and our own."""
    if turnaround_us < turnarounds_us[BURST]:
        turnaround_us = turnarounds_us[BURST]
    if turnaround_us > MAX_TURNAROUND_US:
        turnaround_us = MAX_TURNAROUND_US
    return ((frames.signal_us + turnaround_us) * 39 + 39) // 40


@micropython.viper
def is_sound(n: int, slot_uus: int) -> bool:
    """Whether another node may ask for this."""
    return n >= 1 and n <= MAX_N and slot_uus <= int(frames.signal_us) + MAX_TURNAROUND_US


def rehearse() -> int:
    """Time the slowest turn, a lone request answered, in microseconds. With a slot of 0 nothing is sent."""
    request = bytearray(outgoing[:SIGNAL_BYTES])
    request[HEADER_KIND_AT], request[SIGNAL_POSITION_AT], request[SIGNAL_N_AT] = KIND_REQUEST, 0, 1
    put16(request, SIGNAL_SLOT_UUS_AT, 0)
    radio.rehearse_receive(SIGNAL_BYTES)
    copy(incoming, 0, request, 0, SIGNAL_BYTES)
    frames.join()
    answer()
    return _needed_uus * 40 // 39


@micropython.native
def _begin(n: int, slot_uus: int) -> None:
    global _n, _slot_uus, _slot_us, _heard, _position, _loaded, _late, _needed_uus
    _n, _slot_uus, _slot_us = n, slot_uus, slot_uus * 40 // 39
    _position = _loaded = _NONE
    _heard = _needed_uus = 0
    _late = False
    _prepare_buffers(n, slot_uus, frames.epoch)


@micropython.viper
def _prepare_buffers(n: int, slot_uus: int, epoch: int) -> int:
    """Write what all of our frames say. What is never heard stays 0 in `own`."""
    frame = ptr8(outgoing)
    record = ptr8(own)
    frame[SIGNAL_N_AT] = n
    frame[SIGNAL_SLOT_UUS_AT] = slot_uus & 0xFF
    frame[SIGNAL_SLOT_UUS_AT + 1] = slot_uus >> 8
    frame[SIGNAL_EPOCH_AT] = epoch & 0xFF
    frame[SIGNAL_EPOCH_AT + 1] = epoch >> 8
    record[RECORD_DIAGNOSTICS_AT + DIAGNOSTICS_PREAMBLE_COUNT_AT] = 0
    record[RECORD_DIAGNOSTICS_AT + DIAGNOSTICS_PREAMBLE_COUNT_AT + 1] = 0
    return int(clear(own, RECORD_RX_AT, (n + 1) * STAMP_BYTES))


@micropython.native
def _load(position: int) -> None:
    global _loaded
    _loaded = outgoing[SIGNAL_POSITION_AT] = position
    outgoing[HEADER_KIND_AT] = KIND_ACK if position == _n or position > 2 * _n else KIND_REQUEST
    radio.load(SIGNAL_BYTES)


@micropython.native
def _open() -> None:
    """A's first request goes at once, and sets the time for all the rest."""
    global _zero_us, _mark_position, _mark_at, _late
    _load(0)
    _late = not frames.send_loaded(_n == 1)
    radio.copy_tx_stamp(own, RECORD_FIRST_TX_AT)
    _zero_us, _mark_position, _mark_at = event_us[0], 0, RECORD_FIRST_TX_AT


@micropython.native
def _send(first: int, last: int) -> None:
    """Send our frames at these positions, then listen."""
    global _late, _needed_uus
    for position in range(first, last + 1):
        if position != _loaded:
            _load(position)
        delay_uus = (position - _mark_position) * _slot_uus
        turn_uus = radio.send_after(own, _mark_at, delay_uus, position == last) - delay_uus + _slot_uus
        if turn_uus > _needed_uus and not _late:
            _needed_uus = turn_uus
        if not radio.finish_send(ticks_add(_zero_us, (position + 1) * _slot_us)):
            _late = True
        if position == _n:
            radio.copy_tx_stamp(own, RECORD_FIRST_TX_AT)


@micropython.native
def _hear(first: int, last: int) -> None:
    """Stamp the partner's frames at these positions."""
    while _position < last:
        end_us = ticks_add(_zero_us, last * _slot_us)
        if ticks_diff(end_us, event_us[0]) < frames.tails_us[SIGNAL_BYTES]:
            return  # the last frame has come and gone, damaged, and listening again would make our answer late
        if _loaded <= last <= 2 * _n and not bus.pending():
            _load(last + 1)  # shortens the turn to come
        length = radio.receive(end_us)
        if length == SIGNAL_BYTES and _is_due(first, last):
            _take(first, last)
        elif length == NOTHING:
            return


@micropython.viper
def _is_due(first: int, last: int) -> bool:
    """A repeat, or a frame that has been overtaken, was not sent in its slot."""
    got = ptr8(incoming)
    position = got[SIGNAL_POSITION_AT]
    if position < first or position > last or position <= int(_position) or not kind_from_partner():
        return False
    return got[SIGNAL_EPOCH_AT] | (got[SIGNAL_EPOCH_AT + 1] << 8) == int(_peer_epoch) or int(_heard) == 0


@micropython.native
def _take(first: int, last: int) -> None:
    """Keep the stamp of the frame just received, and set our time by it."""
    global _heard, _position, _peer_epoch, _zero_us, _mark_position, _mark_at
    n = _n
    _position = position = incoming[SIGNAL_POSITION_AT]
    if position == n or position > 2 * n:
        _take_diagnostics(position < last)
    elif position < last:
        radio.listen()
    at = RECORD_RX_AT + STAMP_BYTES * (position - first if first <= n else n)
    radio.copy_rx_stamp(own, at)
    # Each reply time is measured partly by the sender's clock and partly by ours. Counting from the request three
    # quarters along the burst makes the two halves equally long in true time as well.
    if not _heard or position <= last - ((n + 1) >> 2):
        _mark_position, _mark_at = position, at
    if not _heard:
        _peer_epoch = get16(incoming, SIGNAL_EPOCH_AT)
    _heard += 1
    _zero_us = ticks_add(event_us[0], -position * _slot_us)


@micropython.native
def _take_diagnostics(then_listen: bool) -> None:
    """Of an acknowledgement. This makes the longest turn from one frame heard to the next."""
    global _needed_uus
    radio.fetch_diagnostics()
    if then_listen:
        radio.listen()
        turn_uus = radio.since_frame_uus()
        if turn_uus > _needed_uus:
            _needed_uus = turn_uus
    radio.copy_diagnostics(own, RECORD_DIAGNOSTICS_AT)


@micropython.native
def _finish(turn: int) -> None:
    """After our last frame: write down our side, and learn from how the timing went."""
    radio.copy_tx_stamp(own, RECORD_LAST_TX_AT)
    pace.update(turn, _needed_uus and _needed_uus * 40 // 39 - frames.tails_us[SIGNAL_BYTES], _late)
    count(COUNTERS_EXCHANGES_AT)
    own[RECORD_N_AT] = _n
    own[RECORD_OUTCOME_AT] = OUTCOME_LATE_SEND if _late else OUTCOME_OK
    put16(own, RECORD_EPOCH_AT, frames.epoch)
    put16(own, RECORD_TURNAROUND_US_AT, turnarounds_us[LONE if _n == 1 else BURST])
