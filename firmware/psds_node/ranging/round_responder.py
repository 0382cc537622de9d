"""A responder's end of a round. `round` has the diagram. Our RoundRecord grows in `outgoing`, where it is sent from."""

from time import ticks_add, ticks_diff

import micropython
from micropython import const

from ..buffers import clear, get16, put16
from ..counters import count
from ..layout import (
    COUNTERS_EXCHANGES_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_ROUND_ANSWER,
    KIND_ROUND_REPORT,
    KIND_ROUND_REQUEST,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    OUTCOME_LATE_SEND,
    OUTCOME_OK,
    ROUND_ANSWER_BYTES,
    ROUND_ANSWER_EPOCH_AT,
    ROUND_RECORD_DIAGNOSTICS_AT,
    ROUND_RECORD_EPOCH_AT,
    ROUND_RECORD_FIRST_TX_AT,
    ROUND_RECORD_N_AT,
    ROUND_RECORD_OUTCOME_AT,
    ROUND_RECORD_RX_AT,
    ROUND_RECORD_TURNAROUND_US_AT,
    ROUND_REQUEST_EPOCH_AT,
    ROUND_REQUEST_N_AT,
    ROUND_REQUEST_POSITION_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    ROUND_REQUEST_SLOT_UUS_AT,
    ROUND_REQUEST_STEP_UUS_AT,
    STAMP_BYTES,
)
from ..radio.bus import event_us
from ..radio.frame_buffers import NOTHING, incoming, outgoing
from ..radio.interface import radio
from . import frames, pace
from .frames import kind_from_partner
from .pace import ROUND, turnarounds_us
from .round import half_uus, place_in, record_bytes

if False:  # for the type checker
    from typing import Any

    from .frames import Chore

_FIRST_TX_AT = const(HEADER_BYTES + ROUND_RECORD_FIRST_TX_AT)

_n = _step_uus = _half_uus = _request_bytes = _epoch = 0
_our_uus = 0  # from the start of a half to our slot
_zero_us: "Any" = 0  # ticks_us at the stamp of the first request, heard or not
_position = 0  # of the last request heard
_mark_uus = _mark_at = 0  # the frame that our sends count from: its time in the round, and where its stamp is
_late = False
_needed_uus = 0  # the longest turn, from the stamp of a half's last request until our frame was set up


@micropython.native
def follow(length: int) -> bool:
    """Learn a round's timing from the request just received. False unless it is a sound one of the first half."""
    global _n, _step_uus, _half_uus, _request_bytes, _epoch, _zero_us
    _n, position = incoming[ROUND_REQUEST_N_AT], incoming[ROUND_REQUEST_POSITION_AT]
    if position + 1 < _n:
        radio.listen()
    _half_uus = _sound_half_uus(length)
    _step_uus, _epoch = get16(incoming, ROUND_REQUEST_STEP_UUS_AT), get16(incoming, ROUND_REQUEST_EPOCH_AT)
    _request_bytes = length
    _zero_us = ticks_add(event_us[0], -(position * _step_uus * 40 // 39) - frames.tails_us[length])
    return _half_uus > 0


@micropython.native
def answer(chore: "Chore | None") -> bool:
    """Take part in the round just followed, if it names us."""
    if not _begin():
        return False
    _take()
    _hear(0)
    put16(outgoing, ROUND_ANSWER_EPOCH_AT, frames.epoch)
    _send(0, KIND_ROUND_ANSWER, ROUND_ANSWER_BYTES, chore)
    _start_record()
    sit_out(0, chore)
    _hear(1)
    _send(1, KIND_ROUND_REPORT, HEADER_BYTES + record_bytes(_n), chore)
    pace.update(ROUND, _needed_uus * 40 // 39 - frames.tails_us[_request_bytes], _late)
    count(COUNTERS_EXCHANGES_AT)
    return True


@micropython.native
def sit_out(half: int, chore: "Chore | None") -> None:
    """Wait until the last slot of this half is over. The others' frames would only upset our receiver."""
    length = HEADER_BYTES + record_bytes(_n) if half else ROUND_ANSWER_BYTES
    end_us = _end_us((half + 1) * _half_uus - _step_uus, length)
    frames.do_chores(end_us, chore, turnarounds_us[ROUND])
    frames.sleep_until(end_us)


@micropython.viper
def _sound_half_uus(length: int) -> int:
    """Half the round that the request just received opens, or 0 if it makes no sense."""
    got = ptr8(incoming)
    n = got[ROUND_REQUEST_N_AT]
    listed = got[ROUND_REQUEST_RESPONDERS_AT]
    step_uus = got[ROUND_REQUEST_STEP_UUS_AT] | (got[ROUND_REQUEST_STEP_UUS_AT + 1] << 8)
    slot_uus = got[ROUND_REQUEST_SLOT_UUS_AT] | (got[ROUND_REQUEST_SLOT_UUS_AT + 1] << 8)
    longest_uus = int(frames.longest_us) + MAX_TURNAROUND_US
    if got[ROUND_REQUEST_POSITION_AT] >= n or n > MAX_ROUND_N or step_uus > longest_uus or slot_uus > longest_uus:
        return 0
    if listed == 0 or listed > MAX_RESPONDERS or length != ROUND_REQUEST_RESPONDERS_AT + 1 + 2 * listed:
        return 0
    return int(half_uus(n, listed, step_uus, slot_uus))


@micropython.native
def _begin() -> bool:
    global _our_uus, _late, _needed_uus
    index = place_in(incoming, ROUND_REQUEST_RESPONDERS_AT, get16(outgoing, HEADER_SOURCE_AT))
    if index < 0:
        return False
    _our_uus = _n * _step_uus + index * get16(incoming, ROUND_REQUEST_SLOT_UUS_AT)
    _late, _needed_uus = False, 0
    clear(outgoing, HEADER_BYTES, record_bytes(_n))
    return True


@micropython.native
def _end_us(time_uus: int, length: int) -> "Any":
    """When a frame ends that is stamped at this time of the round."""
    return ticks_add(_zero_us, time_uus * 40 // 39 + frames.tails_us[length])


@micropython.native
def _hear(half: int) -> None:
    """Stamp the requests of this half."""
    last = (half + 1) * _n - 1
    while _position < last:
        end_us = _end_us(half * _half_uus + (_n - 1) * _step_uus, _request_bytes)
        if ticks_diff(end_us, event_us[0]) < frames.tails_us[_request_bytes]:
            return  # the last has come and gone, damaged, and listening again would make our frame late
        length = radio.receive(end_us)
        if length == _request_bytes and _is_due(last):
            _take()
        elif length == NOTHING:
            return


@micropython.native
def _is_due(last: int) -> bool:
    """A repeat, or a request that has been overtaken, was not sent at its time."""
    position = incoming[ROUND_REQUEST_POSITION_AT]
    return (
        _position < position <= last
        and position > last - _n
        and kind_from_partner() == KIND_ROUND_REQUEST
        and get16(incoming, ROUND_REQUEST_EPOCH_AT) == _epoch
    )


@micropython.native
def _take() -> None:
    """Keep the stamp of the request just received."""
    global _position, _mark_uus, _mark_at
    _position = position = incoming[ROUND_REQUEST_POSITION_AT]
    at = HEADER_BYTES + ROUND_RECORD_RX_AT + position * STAMP_BYTES
    if position == 2 * _n - 1:
        radio.fetch_diagnostics()
        radio.copy_diagnostics(outgoing, HEADER_BYTES + ROUND_RECORD_DIAGNOSTICS_AT)
    elif position != _n - 1:
        radio.listen()
    radio.copy_rx_stamp(outgoing, at)
    if position < _n:
        _mark_uus, _mark_at = position * _step_uus, at


@micropython.native
def _send(half: int, kind: int, length: int, chore: "Chore | None") -> None:
    """Send in our slot of this half."""
    global _late, _needed_uus
    frames.load(kind, length)
    start_uus = half * _half_uus
    set_up_uus = _mark_uus + radio.send_after(outgoing, _mark_at, start_uus + _our_uus - _mark_uus, False)
    _needed_uus = max(_needed_uus, set_up_uus - start_uus - (_n - 1) * _step_uus)
    end_us = _end_us(start_uus + _our_uus, length)
    frames.do_chores(end_us, chore, turnarounds_us[ROUND])
    if not radio.finish_send(ticks_add(end_us, _step_uus)):
        _late = True


@micropython.native
def _start_record() -> None:
    """After our answer. The report counts from it, so that the host knows when that was sent too."""
    global _mark_uus, _mark_at
    if not _late:
        radio.copy_tx_stamp(outgoing, _FIRST_TX_AT)
        _mark_uus, _mark_at = _our_uus, _FIRST_TX_AT
    outgoing[HEADER_BYTES + ROUND_RECORD_N_AT] = _n
    outgoing[HEADER_BYTES + ROUND_RECORD_OUTCOME_AT] = OUTCOME_LATE_SEND if _late else OUTCOME_OK
    put16(outgoing, HEADER_BYTES + ROUND_RECORD_EPOCH_AT, frames.epoch)
    put16(outgoing, HEADER_BYTES + ROUND_RECORD_TURNAROUND_US_AT, turnarounds_us[ROUND])
