"""Exchanges of two or three frames, as other firmware logs them.

These have no frame to spare, so only gross faults show, and the fit has the same solution as `ads`.
"""

import math
from collections.abc import Callable

from psds.core.exchange import Exchange
from psds.core.ticks import COUNTER_BITS, M_PER_TICK, TICKS_PER_S, elapsed, nearest
from psds.estimators import carrier, formulas, limits
from psds.estimators.memory import Moment, seconds_between

_NOISE_TICKS = limits.STAMP_NOISE_M / M_PER_TICK
_CARRIER_STD_PPM = 0.4
_FADING = 0.98
_STEADY_ROWS = 5
_JUMP_PPM = 3.0
_SAME_COUNTERS_TICKS = TICKS_PER_S // 2000


Result = tuple[float, float, float | None]  # distance_m, std_m and clock_offset_ppm


class RateWatch:
    """Notices one row whose clock rate leaves that of a steady link."""

    def __init__(self, check: carrier.CarrierCheck) -> None:
        self.carrier = check
        self._lead_ticks = 0
        self._offset_ppm = 0.0
        self._steady = 0

    def jumped(self, lead_ticks: int, offset_ppm: float, std_ppm: float, bits: int) -> bool:
        # A table need not name its nodes, but the gap between the two counters tells one pair from another.
        same_pair = abs(nearest(lead_ticks - self._lead_ticks, bits)) < _SAME_COUNTERS_TICKS
        if same_pair and abs(offset_ppm - self._offset_ppm) < _JUMP_PPM + 2 * limits.OUTLIER_SIGMAS * std_ppm:
            self._steady += 1
        elif same_pair and self._steady >= _STEADY_ROWS:
            self._steady = _STEADY_ROWS - 1
            return True
        else:
            self._steady = 0
        self._lead_ticks, self._offset_ppm = lead_ticks, offset_ppm
        return False


class Correction:
    """The clock offset for single-sided ranges: the carrier reading, unless two rows' timestamps contradict it."""

    def __init__(self, on_wrong: Callable[[], None]) -> None:
        self._on_wrong = on_wrong
        self._last: Moment | None = None
        self._last_ppm = math.inf
        self._rows = self._excess_ppm = 0.0  # fading sums of the rows compared, and of the reading less the rate

    def offset_ppm(self, now: Moment, bits: int, carrier_ppm: float | None) -> float | None:
        then, self._last = self._last, now
        if carrier_ppm is None:
            return None
        if then and (span_s := seconds_between(then, now, bits)):
            ppm = nearest(now.lead_ticks - then.lead_ticks, bits) / (span_s * TICKS_PER_S) * 1e6
            # A bad stamp or an uncounted wrap of the counter gives a wrong rate, so something else must match it.
            steady = bits >= COUNTER_BITS and now.time_s is not None and _agree(ppm, self._last_ppm)
            self._last_ppm = ppm
            if steady or _agree(abs(ppm), abs(carrier_ppm)):
                self._rows = _FADING * self._rows + 1
                self._excess_ppm = _FADING * self._excess_ppm + carrier_ppm - ppm
                if self._carrier_wrong():
                    self._on_wrong()
                    return ppm
        return None if self._carrier_wrong() else carrier_ppm

    def _carrier_wrong(self) -> bool:
        """It may be a little off all the time, and far off once."""
        return abs(self._excess_ppm) > _CARRIER_STD_PPM * self._rows + carrier.TOLERANCE_PPM


def _agree(one_ppm: float, other_ppm: float) -> bool:
    return abs(one_ppm - other_ppm) <= carrier.AGREEMENT_PPM


def estimate_short(method: str, exchange: Exchange, watch: RateWatch, correction: Correction) -> Result | str:
    """The result, or the status that says why there is none."""
    frames, bits = exchange.frames, exchange.bits
    (_, poll_tx, poll_rx), (_, resp_tx, resp_rx), (is_final, last_tx, last_rx) = frames[0], frames[1], frames[-1]
    if poll_tx is None or poll_rx is None or resp_tx is None or resp_rx is None:
        return limits.LOST_FRAMES
    reply = elapsed(resp_tx, poll_rx, bits)
    round_trip = reply + nearest(resp_rx - poll_tx - reply, bits)
    if not 0 < reply < limits.MAX_EXCHANGE_TICKS or round_trip <= 0:
        return limits.IMPLAUSIBLE
    if len(frames) == 2 or last_tx is None or last_rx is None:
        now = Moment(exchange.time_s, exchange.epoch, poll_tx, poll_rx - poll_tx)
        offset_ppm = correction.offset_ppm(now, bits, exchange.carrier_offset_ppm)
        return _single_sided(method, formulas.Trip(round_trip, reply), offset_ppm)

    # The two frames that go the same way measure one span of time on both clocks.
    if is_final:
        span = round_trip + elapsed(last_tx, resp_rx, bits)
        gained = nearest(last_rx - poll_rx - span, bits)
    else:
        span = elapsed(last_rx, resp_rx, bits)
        gained = nearest(last_tx - resp_tx - span, bits)
    if not 0 < span < limits.MAX_EXCHANGE_TICKS or abs(gained) > span / 1000:
        return limits.IMPLAUSIBLE
    rate = gained / span
    distance_m = (round_trip - reply / (1 + rate)) / 2 * (1 + rate / 2) * M_PER_TICK
    offset_ppm, std_ppm = rate * 1e6, 1.5e6 * _NOISE_TICKS / span
    if not limits.plausible(distance_m, offset_ppm, std_ppm):
        return limits.IMPLAUSIBLE
    if watch.carrier.refuses(exchange.carrier_offset_ppm, offset_ppm, std_ppm):
        return limits.INCONSISTENT
    if watch.jumped(poll_rx - poll_tx, offset_ppm, std_ppm, bits):
        return limits.INCONSISTENT

    if method in ("ads", "psds-fit"):
        share = reply / span if is_final else -reply / span
        return (distance_m, limits.STAMP_NOISE_M * math.sqrt((1 - share + share**2) / 2), offset_ppm)
    a = formulas.Trip(round_trip, reply)
    if method == "twr":
        flight = formulas.twr(a)
    elif is_final and (b := formulas.trip(frames[1], frames[2], bits)):
        # The middle frame serves in both trips, so its noise counts twice.
        flight = formulas.Flight(formulas.psds([(a, b)]).ticks, math.sqrt(6) / 4)
    else:
        return limits.LOST_FRAMES
    return (flight.ticks * M_PER_TICK, flight.spread * limits.STAMP_NOISE_M, offset_ppm)


def _single_sided(method: str, a: formulas.Trip, offset_ppm: float | None) -> Result | str:
    flight = formulas.twr(a)
    distance_m, std_m = flight.ticks * M_PER_TICK, flight.spread * limits.STAMP_NOISE_M
    m_per_ppm = a.reply * 1e-6 / 2 * M_PER_TICK  # eq. 6
    slack_ppm = limits.MAX_OFFSET_PPM / 2
    if method == "psds-fit" and offset_ppm is not None:
        distance_m, std_m = distance_m + offset_ppm * m_per_ppm, math.hypot(std_m, _CARRIER_STD_PPM * m_per_ppm)
        slack_ppm = carrier.TOLERANCE_PPM
    elif method != "twr":
        return limits.LOST_FRAMES
    slack_m = slack_ppm * m_per_ppm
    if not limits.MIN_DISTANCE_M - slack_m <= distance_m <= limits.MAX_DISTANCE_M + slack_m:
        return limits.IMPLAUSIBLE
    return (distance_m, std_m, offset_ppm)
