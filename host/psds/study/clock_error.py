"""The paper's figure 4: error against clock offset, measured through the estimators and predicted by its equations."""

import itertools
import math
import random
from collections.abc import Callable, Iterator
from statistics import fmean
from typing import NamedTuple

from psds.core.exchange import Exchange
from psds.core.ticks import LIGHT_M_PER_S, TICKS_PER_S
from psds.estimators.formulas import trip
from psds.study.model import ModelClock, ModelLink
from psds.study.simulated import DISTANCE_M, distances, simulate

OFFSETS_PPM = (0, 20, 40, 60, 80)
CURVES = (("twr", 1), ("sds", 1), ("psds", 2), ("psds", 4), ("psds", 8), ("psds", 16))
EQUATIONS = {"twr": 6, "sds": 11, "psds": 17}
CASES = {
    "independent": "Independent reply times (the paper's model)",
    "software": "Software-timed nodes",
    "firmware": "This firmware, on the simulator",
}
REPLY_S = 1e-3
JITTER_S = 100e-6
_FIRMWARE_EXCHANGES = 12


class ErrorRow(NamedTuple):
    case: str
    method: str
    n: int
    offset_ppm: int
    error_m: float  # mean absolute error of the estimator
    predicted_m: float  # by the equation
    equation: int


def modelled(case: str, trials: int, seed: int) -> Iterator[ErrorRow]:
    """The "independent" and "software" cases, without timestamp noise."""
    chance = random.Random(seed)
    replies = _independent_replies if case == "independent" else _accumulated_replies
    for (method, n), offset_ppm in itertools.product(CURVES, OFFSETS_PPM):
        link = ModelLink(DISTANCE_M, initiator=ModelClock(offset_ppm / 2), responder=ModelClock(-offset_ppm / 2))
        exchanges = [link.exchange(_send_times(at * 0.1, n, replies, chance)) for at in range(trials)]
        error_m = fmean(abs(distance_m - DISTANCE_M) for distance_m in distances(method, exchanges))
        predicted_m = _expected_mismatch_s(case, method, n) * offset_ppm * 1e-6 * LIGHT_M_PER_S
        yield ErrorRow(case, method, n, offset_ppm, error_m, predicted_m, EQUATIONS[method])


def firmware(seed: int) -> Iterator[ErrorRow]:
    """The firmware on simulated radios without timestamp noise. The equations take the reply times that it used."""
    for method, n in CURVES:
        for offset_ppm in OFFSETS_PPM:
            ppm = f"{offset_ppm / 2},{-offset_ppm / 2}"
            exchanges = simulate(n, _FIRMWARE_EXCHANGES, ppm=ppm, noise=0, seed=seed)
            error_m = fmean(abs(distance_m - DISTANCE_M) for distance_m in distances(method, exchanges))
            mismatch_s = fmean(abs(_mismatch_s(method, exchange)) for exchange in exchanges)
            predicted_m = mismatch_s * offset_ppm * 1e-6 * LIGHT_M_PER_S
            yield ErrorRow("firmware", method, n, offset_ppm, error_m, predicted_m, EQUATIONS[method])


def _independent_replies(n: int, chance: random.Random) -> list[float]:
    return [chance.gauss((n - at) * REPLY_S, JITTER_S) for at in range(n)]


def _accumulated_replies(n: int, chance: random.Random) -> list[float]:
    """Each gap between frames is drawn by itself, and a request waits through all the gaps after it."""
    return list(itertools.accumulate(chance.gauss(REPLY_S, JITTER_S) for _ in range(n)))[::-1]


def _send_times(
    start_s: float, n: int, replies: Callable[[int, random.Random], list[float]], chance: random.Random
) -> list[float]:
    times_s: list[float] = []
    for _ in range(2):
        waits_s = replies(n, chance)
        ack_s = start_s + waits_s[0]
        times_s += [*(ack_s - wait_s for wait_s in waits_s), ack_s]
        start_s = ack_s + REPLY_S
    return times_s


def _expected_mismatch_s(case: str, method: str, n: int) -> float:
    """The mean size of what multiplies eA − eB in eq. 6, 11 or 17."""
    if method == "twr":
        return REPLY_S / 2
    # In the sum of the replies, each draw counts once, or else once for every request that waits through it.
    squares = n if case == "independent" else sum(count**2 for count in range(1, n + 1))
    return math.sqrt(2 / math.pi) * JITTER_S * math.sqrt(2 * squares) / (4 * n)


def _mismatch_s(method: str, exchange: Exchange) -> float:
    """What multiplies eA − eB in eq. 6, 11 or 17, for one exchange."""
    n, frames = exchange.n, exchange.frames
    trips = [
        (trip(frames[at], frames[n], exchange.bits), trip(frames[n + 1 + at], frames[-1], exchange.bits))
        for at in range(n)
    ]
    pairs = [(a, b) for a, b in trips if a and b]
    if method == "twr":
        return pairs[-1][0].reply / 2 / TICKS_PER_S
    # The equations want both replies on one clock. A's view of B's reply is its round trip less the two flights.
    flights_ticks = 2 * DISTANCE_M / LIGHT_M_PER_S * TICKS_PER_S
    return fmean(a.round - flights_ticks - b.reply for a, b in pairs) / 4 / TICKS_PER_S
