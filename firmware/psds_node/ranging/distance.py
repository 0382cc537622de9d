"""From timestamps to a time of flight, for the user's own program.

Each frame that arrived gives a point: the initiator's stamp, and the lead of the responder's stamp over it.

    lead = offset + rate * time + flight    for a frame from the initiator
    lead = offset + rate * time - flight    for a frame from the responder

A board's floats have only 24 bits and live on the heap, as do its integers from 2**30 up. So this works in integers,
scaled to stay below that in any usual exchange. A longer one allocates, and is still right.
"""

from array import array

import micropython
from micropython import const

from ..buffers import get16
from ..layout import (
    MAX_N,
    RECORD_FIRST_TX_AT,
    RECORD_LAST_TX_AT,
    RECORD_N_AT,
    RECORD_RX_AT,
    ROUND_COUNT_AT,
    ROUND_FIRST_TX_AT,
    ROUND_N_AT,
    ROUND_RECORD_FIRST_TX_AT,
    ROUND_RECORD_RX_AT,
    ROUND_REPORT_EXTRA_UUS_AT,
    ROUND_SLOT_UUS_AT,
    ROUND_STEP_UUS_AT,
    SHARE_RECORD_AT,
    SHARE_RX_AT,
    STAMP_BYTES,
)
from .round import half_uus, share_at

FINE = const(16)  # flights are in this fraction of a tick

_TIME_SHIFT = const(9)  # times are in steps of 512 ticks
_RATE_SHIFT = const(22)  # and rates in steps of 0.24 ppm
_SLOPE_SHIFT = const(12)
_MASK = const(0x1FFFFFFF)
_HALF = const(0x10000000)
_LONGEST_TIME = const(1 << 27)  # over a second
_LONGEST_LEAD = const(1 << 24)
_MAX_RATE = const((200 << _RATE_SHIFT) // 1_000_000)
_MOTION_SHIFT = const(12)  # a time shifted by this is the flight that 9 m/s adds meanwhile
_CLEAR_VARIANCE = const(72)  # of a stamp in ticks squared: 4 cm, as with a line of sight
_MAX_VARIANCE = const(5600)  # 35 cm
_LIMIT_VARIANCES = const(14)  # 15 cm on a clear link. A stamp that passes moves the distance by under twice the limit.
_MIN_MM = const(-3000)  # antenna delays that are set too long read short
_MAX_MM = const(1_000_000)


class Scatter:
    """How noisy one link's stamps are. It follows a quantile, so that a few wrong stamps do not loosen the limit."""

    def __init__(self) -> None:
        self.variance = self._latest = _CLEAR_VARIANCE

    def learn(self, variance: int) -> None:
        """Refused exchanges count too, or a link that turns noisy would be refused for ever."""
        self._latest = variance
        if 2 * self.variance < variance < 4 * _MAX_VARIANCE:  # more than that is a wrong stamp
            self.variance = min(self.variance * 3 // 2, _MAX_VARIANCE)
        elif 2 * variance < self.variance:
            self.variance = max(self.variance * 3 // 4, _CLEAR_VARIANCE)

    def std_mm(self) -> int:
        """Of the last distance, which scatters half as much as a stamp."""
        ticks, variance = 8, max(self.variance, self._latest >> 1)
        while ticks * ticks < variance:
            ticks += 1 + (ticks >> 3)
        return ticks * 75 // 32

    def allows(self, error: int, motion: int) -> bool:
        """Both are in fractions of a tick. Motion takes up half of the limit before it widens it."""
        ticks = min(error, max(2 * (error - motion), 0)) // FINE
        return ticks * ticks <= _LIMIT_VARIANCES * self.variance


# The frames of one direction are an array: whether it is outward, their number, their times and their leads.
_IS_OUTWARD = const(0)
_COUNT = const(1)
_TIMES = const(2)
_LEADS = const(_TIMES + MAX_N + 1)
_TO_LEAD = const(_LEADS - _TIMES)
outward, inward = _BOTH = tuple(array("i", [flag] + [0] * (_LEADS + MAX_N)) for flag in (1, 0))
_origin = array("i", (0, 0, 0))  # whether there is a first point, and its time and lead, which the others count from


def flight_of_pair(ours: bytearray, theirs: memoryview, at: int, slot_uus: int, scatter: Scatter) -> "int | str":
    """From both Records, by the PSDS-TWR formula (`psds` on the host). A text is the status that refuses it."""
    n = ours[RECORD_N_AT]
    forget_points()
    pairs = total = 0
    for i in range(n):
        sent = add_point(outward, ours, RECORD_FIRST_TX_AT, i * slot_uus, theirs, at + RECORD_RX_AT + i * STAMP_BYTES)
        heard = add_point(
            inward, theirs, at + RECORD_FIRST_TX_AT, (i + 1) * slot_uus, ours, RECORD_RX_AT + (i + 1) * STAMP_BYTES
        )
        # The clock error cancels only between requests that wait equally long, so they go in pairs or not at all.
        if sent and heard:
            pairs += 1
            total += outward[sent] - inward[heard]
    sent = add_point(outward, ours, RECORD_LAST_TX_AT, 0, theirs, at + RECORD_RX_AT + n * STAMP_BYTES)
    heard = add_point(inward, theirs, at + RECORD_FIRST_TX_AT, 0, ours, RECORD_RX_AT)
    if not (sent and heard and pairs >= min(n, 2)):
        return "lost_frames"
    total += pairs * (outward[sent] - inward[heard])  # the two acknowledgements
    fitted = fit(scatter)
    if isinstance(fitted, str):
        return fitted
    flight = FINE * total // (4 * pairs)
    return flight if scatter.allows(abs(flight - fitted), 0) else "inconsistent"  # the halves were not equally long


def flight_in_round(result: bytearray, index: int, scatter: Scatter) -> "int | str":
    """From one Share of a Round, by least squares (`psds-fit` on the host). A text is the status that refuses it."""
    n, step_uus = result[ROUND_N_AT], get16(result, ROUND_STEP_UUS_AT)
    half = half_uus(n, result[ROUND_COUNT_AT], step_uus, get16(result, ROUND_SLOT_UUS_AT))
    at = share_at(n, index)
    heard_at = at + SHARE_RECORD_AT + ROUND_RECORD_RX_AT
    forget_points()
    for second in range(2):
        before = outward[_COUNT]
        for i in range(n):
            add_point(outward, result, ROUND_FIRST_TX_AT, second * half + i * step_uus, result, heard_at)
            heard_at += STAMP_BYTES
        if outward[_COUNT] == before:
            return "lost_frames"
    answer_at = at + SHARE_RECORD_AT + ROUND_RECORD_FIRST_TX_AT
    report_uus = half + index * get16(result, ROUND_REPORT_EXTRA_UUS_AT)
    add_point(inward, result, answer_at, 0, result, at + SHARE_RX_AT)
    add_point(inward, result, answer_at, report_uus, result, at + SHARE_RX_AT + STAMP_BYTES)
    return fit(scatter)


def to_mm(flight: int) -> "int | None":
    """None if no radio reaches that far. Light covers 4.690357 mm of air in a tick."""
    thousands, rest = flight // 1000, flight % 1000
    mm = (thousands * 293_147 + rest * 293_147 // 1000 + 500) // 1000
    return mm if _MIN_MM <= mm <= _MAX_MM else None


def forget_points() -> None:
    outward[_COUNT] = inward[_COUNT] = _origin[0] = 0


@micropython.viper
def add_point(points: object, sender: object, sent_at: int, later_uus: int, hearer: object, heard_at: int) -> int:
    """Add a frame that was sent this much later than a stamp. Gives where its lead is, or 0 if it was not heard."""
    line = ptr32(points)  # type: ignore[arg-type]
    origin = ptr32(_origin)
    heard = int(_bits(hearer, heard_at, 0, 0))
    time = int(_bits(hearer, heard_at, 0, _TIME_SHIFT))
    if heard | time == 0:
        return 0
    lead = int(_bits(sender, sent_at, later_uus, 0)) - heard
    if line[_IS_OUTWARD]:
        lead = 0 - lead
        time = int(_bits(sender, sent_at, later_uus, _TIME_SHIFT))
    if not origin[0]:
        origin[0] = 1
        origin[1] = time
        origin[2] = lead
    at = _TIMES + line[_COUNT]
    line[_COUNT] = line[_COUNT] + 1
    # Wider differences are cut off. No sound exchange has them, and the fit refuses what is left.
    time = ((time - origin[1] + _HALF) & _MASK) - _HALF
    lead = ((lead - origin[2] + _HALF) & _MASK) - _HALF
    line[at] = time if -_LONGEST_TIME < time < _LONGEST_TIME else _LONGEST_TIME
    line[at + _TO_LEAD] = lead if -_LONGEST_LEAD < lead < _LONGEST_LEAD else _LONGEST_LEAD
    return at + _TO_LEAD


@micropython.viper
def _bits(buffer: object, at: int, later_uus: int, shift: int) -> int:
    """29 bits, from this one up, of the time that comes this much later than a stamp."""
    stamp = ptr8(buffer)  # type: ignore[arg-type]
    uus = (stamp[at + 2] | (stamp[at + 3] << 8) | (stamp[at + 4] << 16)) + later_uus
    return ((uus & (_MASK >> (16 - shift))) << (16 - shift)) | ((stamp[at] | (stamp[at + 1] << 8)) >> shift)


def fit(scatter: Scatter) -> "int | str":
    """The flight from two parallel lines through the points, if every point lies near its line."""
    if outward[_COUNT] < 2 or inward[_COUNT] < 2:  # a frame that is alone in its direction cannot be checked
        return "lost_frames"
    last = outward[_COUNT] - 1
    span = outward[_TIMES + last] - outward[_TIMES]
    rise = (outward[_LEADS + last] - outward[_LEADS]) << (_RATE_SHIFT - _TIME_SHIFT)
    if span <= 0 or abs(rate := rise // span) > _MAX_RATE:
        return "implausible"
    shift = 0
    while span >> shift >> _SLOPE_SHIFT:
        shift += 1
    _level(rate, shift)
    round_trip = _centre(outward, _LEADS) - _centre(inward, _LEADS)
    apart = _centre(outward, _TIMES) - _centre(inward, _TIMES)
    slope = _slope()
    if not _lies_near(slope, span >> _MOTION_SHIFT >> 1, scatter):
        return "inconsistent"
    flight = (round_trip - (slope * apart >> _SLOPE_SHIFT)) >> 1
    return flight - ((flight >> 4) * rate >> (_RATE_SHIFT - 3))  # by the mean of the two clocks


def _level(rate: int, shift: int) -> None:
    """Take a rough rate out of the leads. What is left is small, and needs only coarse times."""
    for points in _BOTH:
        for at in range(_TIMES, _TIMES + points[_COUNT]):
            points[at + _TO_LEAD] = FINE * points[at + _TO_LEAD] - (
                rate * points[at] >> (_RATE_SHIFT - _TIME_SHIFT - 4)
            )
            points[at] >>= shift


def _centre(points: "array[int]", first: int) -> int:
    """Take their mean out of the times or the leads, and give it."""
    total, end = 0, first + points[_COUNT]
    for at in range(first, end):
        total += points[at]
    mean = total // points[_COUNT]
    for at in range(first, end):
        points[at] -= mean
    return mean


def _slope() -> int:
    rise = run = 0
    for points in _BOTH:
        for at in range(_TIMES, _TIMES + points[_COUNT]):
            rise += points[at] * points[at + _TO_LEAD]
            run += points[at] * points[at]
    return rise // ((run >> _SLOPE_SHIFT) or 1)


def _lies_near(slope: int, motion: int, scatter: Scatter) -> bool:
    """Whether every point is near its line, by the link's scatter so far. That then learns from them."""
    worst = squares = 0
    for points in _BOTH:
        for at in range(_TIMES, _TIMES + points[_COUNT]):
            error = abs(points[at + _TO_LEAD] - (slope * points[at] >> _SLOPE_SHIFT))
            if error > worst:
                worst = error
            squares += (error // FINE) ** 2
    near = scatter.allows(worst, motion)
    scatter.learn(squares // (outward[_COUNT] + inward[_COUNT] - 3))
    return near
