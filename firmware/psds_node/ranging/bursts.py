"""Sending and hearing the frames of an exchange by their positions, for either end. `exchange` has the diagram."""

from array import array
from time import ticks_diff, ticks_us

import micropython
from micropython import const

from ..buffers import put16
from ..counters import count
from ..layout import (
    COUNTERS_EXCHANGES_AT,
    HEADER_KIND_AT,
    KIND_ACK,
    KIND_REQUEST,
    MAX_N,
    OUTCOME_LATE_SEND,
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
from .frames import PARTNER, TICKS_MASK, kind_from, tails_us
from .pace import BURST, LONE, RECEIVER_EXTRA_US, turnarounds_us

own = bytearray(RECORD_BYTES + (MAX_N + 1) * STAMP_BYTES)  # this node's Record of the last exchange

# The exchange under way. Viper reaches an array ten times faster than it does global names.
N = const(0)
SLOT_US = const(1)
HEARD = const(2)  # how many of the partner's frames
PEER_EPOCH = const(3)
LATE = const(4)
NEEDED_UUS = const(5)  # the longest turn, from the stamp of one frame until we were ready for the next
_SLOT_UUS = const(6)
_ZERO_US = const(7)  # ticks_us when frame 0 ended, or would have
_NEXT = const(8)  # the position after the last one heard
_MARK_POSITION = const(9)  # the frame that our sends count from
_MARK_AT = const(10)  # where `own` has its stamp
_LOADED = const(11)  # the position after that of the frame that the radio holds
state = array("i", bytes(48))


@micropython.viper
def begin(n: int, slot_uus: int) -> int:
    now = ptr32(state)
    frame = ptr8(outgoing)
    record = ptr8(own)
    epoch = int(frames.epoch)
    now[N] = n
    now[_SLOT_UUS] = slot_uus
    now[SLOT_US] = slot_uus * 40 // 39
    now[HEARD] = 0
    now[LATE] = 0
    now[NEEDED_UUS] = 0
    now[_NEXT] = 0
    now[_LOADED] = 0
    frame[SIGNAL_N_AT] = n
    frame[SIGNAL_SLOT_UUS_AT] = slot_uus & 0xFF
    frame[SIGNAL_SLOT_UUS_AT + 1] = slot_uus >> 8
    frame[SIGNAL_EPOCH_AT] = epoch & 0xFF
    frame[SIGNAL_EPOCH_AT + 1] = epoch >> 8
    for at in range(RECORD_DIAGNOSTICS_AT, RECORD_RX_AT + (n + 1) * STAMP_BYTES):
        record[at] = 0  # what is never heard stays so
    return 0


@micropython.viper
def send_first() -> int:
    """The initiator's first request goes at once, and sets the time for all the rest."""
    now = ptr32(state)
    _load(0)
    now[LATE] = 0 if frames.send_loaded(now[N] == 1) else 1
    now[_ZERO_US] = ptr32(event_us)[0]
    now[_MARK_POSITION] = 0
    now[_MARK_AT] = RECORD_FIRST_TX_AT
    radio.copy_tx_stamp(own, RECORD_FIRST_TX_AT)
    return 0


@micropython.viper
def send(first: int, last: int, meanwhile: object) -> int:
    """Send our frames at these positions, then listen. `meanwhile` is None, or is called while a frame waits to go."""
    now = ptr32(state)
    for position in range(first, last + 1):
        if now[_LOADED] != position + 1:
            _load(position)
        delay_uus = (position - now[_MARK_POSITION]) * now[_SLOT_UUS]
        turn_uus = int(radio.send_after(own, now[_MARK_AT], delay_uus, position == last)) - delay_uus + now[_SLOT_UUS]
        if turn_uus > now[NEEDED_UUS] and not now[LATE]:
            now[NEEDED_UUS] = turn_uus
        if meanwhile:
            meanwhile()  # type: ignore[operator]
        if not radio.finish_send((now[_ZERO_US] + (position + 1) * now[SLOT_US]) & TICKS_MASK):
            now[LATE] = 1
        if position == now[N]:
            radio.copy_tx_stamp(own, RECORD_FIRST_TX_AT)
    return 0


@micropython.viper
def hear(first: int, last: int) -> int:
    """Stamp the partner's frames at these positions."""
    now = ptr32(state)
    while now[_NEXT] <= last:
        end_us = (now[_ZERO_US] + last * now[SLOT_US]) & TICKS_MASK
        if int(ticks_diff(end_us, ptr32(event_us)[0])) < ptr16(tails_us)[SIGNAL_BYTES]:
            break  # the last frame has come and gone, damaged, and listening again would make our answer late
        if now[_LOADED] <= last + 1 and last <= 2 * now[N] and not bus.pending():
            _load(last + 1)  # shortens the turn to come
        length = int(radio.receive(end_us))
        if length == NOTHING:
            break
        if length == SIGNAL_BYTES and kind_from(PARTNER):
            take(first, last)
    return 0


@micropython.viper
def take(first: int, last: int) -> int:
    """Keep the stamp of the partner's frame just received, and set our time by it."""
    now = ptr32(state)
    got = ptr8(incoming)
    n = now[N]
    position = got[SIGNAL_POSITION_AT]
    epoch = got[SIGNAL_EPOCH_AT] | (got[SIGNAL_EPOCH_AT + 1] << 8)
    # A repeat, or a frame that has been overtaken, was not sent in its slot.
    if position < first or position < now[_NEXT] or position > last or (now[HEARD] > 0 and epoch != now[PEER_EPOCH]):
        return 0
    if position == n or position > 2 * n:
        _take_diagnostics(position < last)
    elif position < last:
        radio.listen()
    at = RECORD_RX_AT + STAMP_BYTES * (position - first if first <= n else n)
    radio.copy_rx_stamp(own, at)
    # Each reply time is measured partly by the sender's clock and partly by ours. Counting from the request three
    # quarters along the burst makes the two halves equally long in true time as well.
    if now[HEARD] == 0 or position <= last - ((n + 1) >> 2):
        now[_MARK_POSITION] = position
        now[_MARK_AT] = at
    now[HEARD] = now[HEARD] + 1
    now[_NEXT] = position + 1
    now[PEER_EPOCH] = epoch
    now[_ZERO_US] = (ptr32(event_us)[0] - position * now[SLOT_US]) & TICKS_MASK
    return 0


@micropython.viper
def finish(turn: int) -> int:
    """After our last frame: write down our side, and learn from how the timing went."""
    now = ptr32(state)
    record = ptr8(own)
    radio.copy_tx_stamp(own, RECORD_LAST_TX_AT)
    needed_us = now[NEEDED_UUS] * 40 // 39 - ptr16(tails_us)[SIGNAL_BYTES]
    pace.update(turn, needed_us if needed_us > 0 else 0, now[LATE])
    count(COUNTERS_EXCHANGES_AT)
    record[RECORD_N_AT] = now[N]
    record[RECORD_OUTCOME_AT] = OUTCOME_LATE_SEND if now[LATE] else OUTCOME_OK
    put16(own, RECORD_EPOCH_AT, frames.epoch)
    return int(put16(own, RECORD_TURNAROUND_US_AT, ptr32(turnarounds_us)[LONE if now[N] == 1 else BURST]))


@micropython.viper
def _load(position: int) -> int:
    now = ptr32(state)
    frame = ptr8(outgoing)
    now[_LOADED] = position + 1
    frame[SIGNAL_POSITION_AT] = position
    frame[HEADER_KIND_AT] = KIND_ACK if position == now[N] or position > 2 * now[N] else KIND_REQUEST
    radio.load(SIGNAL_BYTES)
    return 0


@micropython.viper
def _take_diagnostics(then_listen: bool) -> int:
    """Of an acknowledgement. This makes the longest turn from one frame heard to the next."""
    now = ptr32(state)
    radio.fetch_diagnostics(then_listen)
    if then_listen:
        listening_us = ticks_us()
        turn_uus = int(radio.since_frame_uus()) - int(ticks_diff(ticks_us(), listening_us)) + RECEIVER_EXTRA_US
        if turn_uus > now[NEEDED_UUS]:
            now[NEEDED_UUS] = turn_uus
    radio.copy_diagnostics(own, RECORD_DIAGNOSTICS_AT)
    return 0
