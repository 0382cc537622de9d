"""From timestamps to a time of flight, for the user's own program. In integers: a board's floats have only 24 bits.

Each frame that arrived gives a point: the initiator's stamp, and the lead of the responder's stamp over it.

    lead = offset + rate * time + flight    for a frame from the initiator
    lead = offset + rate * time - flight    for a frame from the responder
"""

from micropython import const

from ..buffers import get16
from ..layout import (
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
    TICKS_PER_UUS,
)
from ..radio.stamps import nearest, to_ticks
from .round import half_uus, share_at

if False:  # for the type checker
    Point = tuple[int, int]  # time and lead

FINE = const(256)  # leads and flights are in this fraction of a tick

_MAX_RESIDUAL = const(28 * FINE)  # 13 cm. A stamp that is wrong by less moves the distance by under 30 cm.
_MAX_RATE_PPM = const(200)
_MIN_MM = const(-3000)  # antenna delays that are set too long read short
_MAX_MM = const(1_000_000)


class DoubtError(Exception):
    """Its argument is the status that says why there is no distance."""


def flight_of_pair(ours: bytearray, theirs: memoryview, slot_uus: int) -> int:
    """From the initiator's and the responder's Record, by the PSDS-TWR formula: `--method psds` on the host."""
    n, slot = ours[RECORD_N_AT], slot_uus * TICKS_PER_UUS
    we_sent = [to_ticks(ours, RECORD_FIRST_TX_AT) + i * slot for i in range(n)] + [to_ticks(ours, RECORD_LAST_TX_AT)]
    they_sent = [to_ticks(theirs, RECORD_FIRST_TX_AT) + i * slot for i in range(n + 1)]
    outward, inward = _points(
        we_sent, _stamps(theirs, RECORD_RX_AT, n + 1), they_sent, _stamps(ours, RECORD_RX_AT, n + 1)
    )
    their_ack, our_ack = inward[0], outward[n]
    # The clock error cancels only between requests that wait equally long, so they go in pairs or not at all.
    pairs = [a[1] - b[1] for a, b in zip(outward[:n], inward[1:]) if a and b]
    if not (their_ack and our_ack and len(pairs) >= min(n, 2)):
        raise DoubtError("lost_frames")
    fitted = _fit(outward, inward)
    flight = (sum(pairs) // len(pairs) + our_ack[1] - their_ack[1]) // 4
    if abs(flight - fitted) > _MAX_RESIDUAL:  # the two halves were not equally long
        raise DoubtError("inconsistent")
    return flight


def flight_in_round(result: bytearray, index: int) -> int:
    """From one Share of a Round, by least squares: `--method psds-fit` on the host."""
    n, step_uus = result[ROUND_N_AT], get16(result, ROUND_STEP_UUS_AT)
    at = share_at(n, index)
    record_at = at + SHARE_RECORD_AT
    half = half_uus(n, result[ROUND_COUNT_AT], step_uus, get16(result, ROUND_SLOT_UUS_AT)) * TICKS_PER_UUS
    first, answer = to_ticks(result, ROUND_FIRST_TX_AT), to_ticks(result, record_at + ROUND_RECORD_FIRST_TX_AT)
    report = answer + half + index * get16(result, ROUND_REPORT_EXTRA_UUS_AT) * TICKS_PER_UUS
    we_sent = [first + start + i * step_uus * TICKS_PER_UUS for start in (0, half) for i in range(n)]
    they_heard = _stamps(result, record_at + ROUND_RECORD_RX_AT, 2 * n)
    if not (any(they_heard[:n]) and any(they_heard[n:])):
        raise DoubtError("lost_frames")
    return _fit(*_points(we_sent, they_heard, [answer, report], _stamps(result, at + SHARE_RX_AT, 2)))


def to_mm(flight: int) -> int:
    """Light covers 299,702,547 m of air in a second, which is 63,897,600,000 ticks."""
    mm = (flight * 299_702_547 + FINE * 63_897_600 // 2) // (FINE * 63_897_600)
    if not _MIN_MM <= mm <= _MAX_MM:
        raise DoubtError("implausible")
    return mm


def _stamps(buffer: "bytearray | memoryview", at: int, count: int) -> "list[int]":
    return [to_ticks(buffer, at + i * STAMP_BYTES) for i in range(count)]


def _points(
    we_sent: "list[int]", they_heard: "list[int]", they_sent: "list[int]", we_heard: "list[int]"
) -> "tuple[list[Point | None], list[Point | None]]":
    """The outward and the inward frames, with None for one that was not heard."""
    if not any(they_heard):
        raise DoubtError("lost_frames")
    origin, lead = next((ours, theirs - ours) for ours, theirs in zip(we_sent, they_heard) if theirs)

    def point(ours: int, theirs: int) -> "Point":
        return nearest(ours - origin), FINE * nearest(theirs - ours - lead)

    return (
        [point(sent, heard) if heard else None for sent, heard in zip(we_sent, they_heard)],
        [point(heard, sent) if heard else None for sent, heard in zip(they_sent, we_heard)],
    )


def _fit(outward: "list[Point | None]", inward: "list[Point | None]") -> int:
    """The flight from two parallel lines through the points, if every point lies near its line."""
    (out_time, out_lead), out_points = _centred(outward)
    (in_time, in_lead), in_points = _centred(inward)
    points = out_points + in_points
    rise, run = sum(time * lead for time, lead in points), sum(time * time for time, _ in points)
    if abs(rise) * 1_000_000 >= _MAX_RATE_PPM * FINE * run:
        raise DoubtError("implausible")
    if any(abs(lead - rise * time // run) > _MAX_RESIDUAL for time, lead in points):
        raise DoubtError("inconsistent")
    round_trip = out_lead - in_lead - rise * (out_time - in_time) // run
    return round_trip * FINE * run // (2 * FINE * run + rise)  # by the mean of the two clocks


def _centred(frames: "list[Point | None]") -> "tuple[Point, list[Point]]":
    """The middle of one direction's points, and the points as seen from there."""
    points = [each for each in frames if each]
    if len(points) < 2:  # a frame that is alone in its direction cannot be checked
        raise DoubtError("lost_frames")
    time, lead = sum(each[0] for each in points) // len(points), sum(each[1] for each in points) // len(points)
    return (time, lead), [(each[0] - time, each[1] - lead) for each in points]
