"""The closed formulas. Equation numbers are the paper's; results are flight times in ticks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from psds.core.exchange import Frame
from psds.core.ticks import elapsed, nearest


class Trip(NamedTuple):
    """A request and its acknowledgement, in ticks."""

    round: int  # on the asker's clock
    reply: int  # on the answerer's clock


class Flight(NamedTuple):
    ticks: float
    spread: float  # its standard deviation over that of one receive stamp


def trip(request: Frame, ack: Frame, bits: int) -> Trip | None:
    """None unless both frames arrived."""
    _, sent, heard = request
    _, answered, returned = ack
    if sent is None or heard is None or answered is None or returned is None:
        return None
    reply = elapsed(answered, heard, bits)
    return Trip(reply + nearest(returned - sent - reply, bits), reply)


def twr(a: Trip) -> Flight:
    """Eq. 2."""
    return Flight((a.round - a.reply) / 2, math.sqrt(1 / 2))


def psds(pairs: Sequence[tuple[Trip, Trip]]) -> Flight:
    """Eq. 14, which for one pair is SDS-TWR, eq. 9."""
    n = len(pairs)
    return Flight(sum(a.round - a.reply + b.round - b.reply for a, b in pairs) / (4 * n), math.sqrt((1 + 1 / n) / 8))


def ads(a: Trip, b: Trip) -> Flight:
    """Asymmetric double-sided ranging, which needs no match between the reply times."""
    total = a.round + b.round + a.reply + b.reply
    share = (a.round + a.reply) / total
    return Flight((a.round * b.round - a.reply * b.reply) / total, math.sqrt((share**2 + (1 - share) ** 2) / 2))


def is_round(frames: Sequence[Frame]) -> bool:
    """Whether these are one responder's share of a broadcast round: n requests and its answer, twice."""
    if len(frames) < 4 or frames[-1].from_initiator:  # a pair's exchange ends with the initiator's acknowledgement
        return False
    return [frame.from_initiator for frame in frames] == 2 * ([True] * (len(frames) // 2 - 1) + [False])


def _in_round(method: str, frames: Sequence[Frame], bits: int) -> Flight | None:
    """The responder's first answer ends one round trip and starts the other, as in a three-frame exchange."""
    n = len(frames) // 2 - 1
    a = next(filter(None, (trip(request, frames[n], bits) for request in reversed(frames[:n]))), None)
    if method == "twr":
        return twr(a) if a else None
    b = next(filter(None, (trip(frames[n], request, bits) for request in frames[n + 1 : -1])), None)
    if not (a and b):
        return None
    share = a.reply / (a.reply + b.reply)  # the shared frame's noise counts in both trips
    return Flight(ads(a, b).ticks, math.sqrt((1 - share + share**2) / 2))


def by_formula(method: str, frames: Sequence[Frame], bits: int) -> Flight | None:
    """Apply a formula to 2n + 2 frames. None if the frames that it needs did not arrive."""
    if is_round(frames):
        return _in_round(method, frames, bits)
    n = len(frames) // 2 - 1
    first = [trip(request, frames[n], bits) for request in frames[:n]]
    second = [trip(request, frames[-1], bits) for request in frames[n + 1 : -1]]
    if method in ("sds", "psds"):
        # The clock error cancels only between requests that wait equally long, so they go in pairs or not at all.
        pairs = [(a, b) for a, b in zip(first, second, strict=True) if a and b]
        return psds(pairs if method == "psds" else pairs[-1:]) if pairs else None
    a = next(filter(None, reversed(first)), None)
    b = next(filter(None, reversed(second)), None)
    if method == "twr":
        return twr(a) if a else None
    return ads(a, b) if a and b else None
