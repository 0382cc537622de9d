"""From the stamps of an exchange to a distance, or to the reason why there is none."""

import functools

from psds.core.errors import PsdsError
from psds.core.exchange import OK, Exchange
from psds.core.ranges import Range, RangeRecord, as_range
from psds.core.ticks import M_PER_TICK
from psds.estimators.fit import PPM
from psds.estimators.formulas import by_formula, is_round
from psds.estimators.judge import Judge
from psds.estimators.limits import INCONSISTENT, LOST_FRAMES
from psds.estimators.short import RateWatch, Result, estimate_short

__all__ = ["DEFAULT_METHOD", "METHODS", "ROUND_METHODS", "Estimator", "require_round_method"]

METHODS = ("twr", "sds", "psds", "ads", "psds-fit")
ROUND_METHODS = ("psds-fit", "ads", "twr")
DEFAULT_METHOD = "psds-fit"
_MAX_LINKS = 4096
_MOST_ASYMMETRY_M = 0.1


def require_round_method(method: str) -> None:
    if method in METHODS and method not in ROUND_METHODS:
        raise PsdsError(
            f"The method {method} needs equal reply times on both sides, which a broadcast round does not have",
            "Use psds-fit, ads or twr",
        )


class Estimator:
    """Give it every exchange in order of time: it remembers the clock rate and the noise of each link."""

    def __init__(self, method: str = DEFAULT_METHOD) -> None:
        if method not in METHODS:
            raise PsdsError(f"There is no method {method!r}", f"Use one of {', '.join(METHODS)}")
        self.method = method
        self._judge = functools.lru_cache(_MAX_LINKS)(lambda initiator, responder: Judge())
        self._watch = functools.lru_cache(_MAX_LINKS)(lambda initiator, responder: RateWatch())

    def estimate(self, exchange: Exchange) -> Range:
        return as_range(self.record(exchange))

    def record(self, exchange: Exchange) -> RangeRecord:
        time_s, initiator, responder, status, n, frames, rx_dbm, first_path_dbm = exchange[:8]
        result: Result | str
        if status != OK:
            result = status
        elif len(frames) in (2, 3):
            result = estimate_short(self.method, exchange, self._watch(initiator, responder))
        else:
            result = self._estimate_full(exchange)
        if isinstance(result, str):
            return RangeRecord(
                time_s, initiator, responder, result, self.method, n, None, None, None, rx_dbm, first_path_dbm
            )
        return RangeRecord(time_s, initiator, responder, OK, self.method, n, *result, rx_dbm, first_path_dbm)

    def _estimate_full(self, exchange: Exchange) -> Result | str:
        if self.method not in ROUND_METHODS and is_round(exchange.frames):
            require_round_method(self.method)
        judge = self._judge(exchange.initiator, exchange.responder)
        verdict = judge(exchange)
        if isinstance(verdict, str):
            return verdict
        fit = verdict.fit
        if self.method == "psds-fit":
            return (fit.distance_m, fit.std_m, fit.clock.rate / PPM)
        frames = list(exchange.frames)
        if verdict.set_aside is not None:
            frames[verdict.set_aside] = frames[verdict.set_aside]._replace(rx_ticks=None)
        flight = None if len(frames) % 2 else by_formula(self.method, frames, exchange.bits)
        if flight is None:
            return LOST_FRAMES if verdict.set_aside is None else INCONSISTENT
        distance_m, std_m = flight.ticks * M_PER_TICK, flight.spread * judge.noise.measured_m
        # A reply that was scheduled from the bad stamp is late with it, and eq. 17's term stays without that stamp.
        symmetric = self.method in ("sds", "psds") and verdict.set_aside is not None
        if symmetric and abs(distance_m - fit.distance_m) > max(_MOST_ASYMMETRY_M, 4 * std_m):
            return INCONSISTENT
        return (distance_m, std_m, fit.clock.rate / PPM)
