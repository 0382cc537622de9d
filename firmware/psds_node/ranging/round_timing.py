"""The timetable of the round under way, which is the same for all who take part or listen. `round` has the diagram.

Times count from the timestamp of the first request of the present half, whether it was heard or not:

    request i     i steps
    reply p       a step for each request, and p slots
"""

from array import array

import micropython
from micropython import const

from ..layout import (
    HEADER_BYTES,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    MAX_TURNAROUND_US,
    ROUND_ANSWER_BYTES,
    ROUND_RECORD_BYTES,
    ROUND_REQUEST_N_AT,
    ROUND_REQUEST_POSITION_AT,
    ROUND_REQUEST_RESPONDERS_AT,
    ROUND_REQUEST_SLOT_UUS_AT,
    ROUND_REQUEST_STEP_UUS_AT,
    STAMP_BYTES,
)
from ..radio.bus import event_us
from ..radio.frame_buffers import incoming
from . import frames
from .frames import TICKS_MASK, spacing_uus, tails_us
from .round import half_uus

if False:  # for the type checker
    from typing import Any

# Viper reaches an array ten times faster than it does global names.
HALF = const(0)  # 0 or 1
START_US = const(1)  # ticks_us at the start of this half
REQUESTS = const(2)  # in each half, from all initiators together
COUNT = const(3)  # of responders
STEP_UUS = const(4)
SLOT_UUS = const(5)  # in this half
EXTRA_UUS = const(6)  # by how much a report's slot is longer than an answer's
REQUEST_BYTES = const(7)
REPLY_BYTES = const(8)  # in this half
REPORT_BYTES = const(9)
timetable = array("i", bytes(40))


@micropython.viper
def set_up(requests: int, count: int, step_uus: int, slot_uus: int) -> int:
    """For a first half. `slot_uus` is that of an answer, as in the frames."""
    times = ptr32(timetable)
    tails = ptr16(tails_us)
    report_bytes = HEADER_BYTES + ROUND_RECORD_BYTES + 2 * requests * STAMP_BYTES
    times[HALF] = 0
    times[REQUESTS] = requests
    times[COUNT] = count
    times[STEP_UUS] = step_uus
    times[SLOT_UUS] = slot_uus
    times[EXTRA_UUS] = tails[report_bytes] - tails[ROUND_ANSWER_BYTES]
    times[REQUEST_BYTES] = ROUND_REQUEST_RESPONDERS_AT + 1 + 2 * count
    times[REPLY_BYTES] = ROUND_ANSWER_BYTES
    times[REPORT_BYTES] = report_bytes
    return 0


@micropython.viper
def lay_out(requests: int, count: int, before_replies_us: int, between_replies_us: int) -> int:
    """The same from two turnarounds."""
    step_uus = spacing_uus(ROUND_REQUEST_RESPONDERS_AT + 1 + 2 * count, before_replies_us)
    return int(set_up(requests, count, step_uus, spacing_uus(ROUND_ANSWER_BYTES, between_replies_us)))


@micropython.viper
def next_half() -> int:
    """Go on to the second half. Gives how many uus after the first it starts, unless the round is chained."""
    times = ptr32(timetable)
    later_uus = int(half_uus(times[REQUESTS], times[COUNT], times[STEP_UUS], times[SLOT_UUS]))
    times[HALF] = 1
    times[START_US] = (times[START_US] + later_uus * 40 // 39) & TICKS_MASK
    times[SLOT_UUS] = times[SLOT_UUS] + times[EXTRA_UUS]
    times[REPLY_BYTES] = times[REPORT_BYTES]
    return later_uus


@micropython.viper
def read_request(length: int) -> bool:
    """Take the timetable from the request just received, if it makes sense."""
    got = ptr8(incoming)
    requests = got[ROUND_REQUEST_N_AT]
    index = got[ROUND_REQUEST_POSITION_AT]
    count = got[ROUND_REQUEST_RESPONDERS_AT]
    step_uus = got[ROUND_REQUEST_STEP_UUS_AT] | (got[ROUND_REQUEST_STEP_UUS_AT + 1] << 8)
    slot_uus = got[ROUND_REQUEST_SLOT_UUS_AT] | (got[ROUND_REQUEST_SLOT_UUS_AT + 1] << 8)
    longest_uus = int(frames.longest_us) + MAX_TURNAROUND_US
    if index >= 2 * requests or requests > MAX_ROUND_N or step_uus > longest_uus or slot_uus > longest_uus:
        return False
    if count > MAX_RESPONDERS or length != ROUND_REQUEST_RESPONDERS_AT + 1 + 2 * count:
        return False
    set_up(requests, count, step_uus, slot_uus)
    if index >= requests:
        next_half()
        index -= requests
    since_start_us = index * step_uus * 40 // 39 + ptr16(tails_us)[length]
    ptr32(timetable)[START_US] = (ptr32(event_us)[0] - since_start_us) & TICKS_MASK
    return True


@micropython.viper
def request_end_us(index: int) -> int:
    """In ticks_us, when this request of the present half is over."""
    times = ptr32(timetable)
    return (times[START_US] + index * times[STEP_UUS] * 40 // 39 + ptr16(tails_us)[times[REQUEST_BYTES]]) & TICKS_MASK


@micropython.viper
def reply_end_us(place: int) -> int:
    times = ptr32(timetable)
    reply_uus = times[REQUESTS] * times[STEP_UUS] + place * times[SLOT_UUS]
    return (times[START_US] + reply_uus * 40 // 39 + ptr16(tails_us)[times[REPLY_BYTES]]) & TICKS_MASK


@micropython.viper
def with_allowance(turn_us: int) -> int:
    """A turn takes a little longer if the frame before it is lost or damaged, since the receiver must be reset."""
    return turn_us + turn_us // 5 if turn_us > 0 else 0


def half_end_us() -> "Any":
    return reply_end_us(timetable[COUNT] - 1)


def skip_to_end_us() -> "Any":
    """When the whole round is over."""
    if not timetable[HALF]:
        next_half()
    return half_end_us()
