"""From the stamps of an exchange to a distance, or to the reason why there is none."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from psds.core.errors import PsdsError, python_warning
from psds.core.exchange import OK, Exchange
from psds.core.ranges import Range, RangeRecord, as_range
from psds.core.ticks import M_PER_TICK
from psds.estimators.carrier import CarrierCheck
from psds.estimators.fit import PPM
from psds.estimators.formulas import by_formula, is_round
from psds.estimators.limits import INCONSISTENT, LOST_FRAMES
from psds.estimators.short import Correction, RateWatch, Result, estimate_short
from psds.estimators.validation import Validator

__all__ = ["DEFAULT_METHOD", "METHODS", "ROUND_METHODS", "Estimator", "require_round_method"]

METHODS = ("twr", "sds", "psds", "ads", "psds-fit")
ROUND_METHODS = ("psds-fit", "ads", "twr")
DEFAULT_METHOD = "psds-fit"
_MAX_LINKS = 4096
_MOST_ASYMMETRY_M = 0.1
_CARRIER_DROPPED = (
    "The radios' own reading of the clock offset keeps disagreeing with the timestamps, so it is ignored on such "
    "links. The distances come from the timestamps and are not affected."
)
_CARRIER_REPLACED = (
    "The column carrier_offset_ppm disagrees with the timestamps, so single-sided ranges are corrected by the clock "
    "offset between rows. The first rows of each link could not be checked, and may be metres off."
)


def require_round_method(method: str) -> None:
    if method in METHODS and method not in ROUND_METHODS:
        raise PsdsError(
            f"The method {method} needs equal reply times on both sides, which a broadcast round does not have",
            "Use psds-fit, ads or twr",
        )


class _Link(NamedTuple):
    validator: Validator
    watch: RateWatch
    correction: Correction


class Estimator:
    """Give it every exchange in order of time: it remembers the clock rate and the noise of each link."""

    def __init__(self, method: str = DEFAULT_METHOD, *, warn: Callable[[str], None] = python_warning) -> None:
        if method not in METHODS:
            raise PsdsError(f"There is no method {method!r}", f"Use one of {', '.join(METHODS)}")
        self.method = method
        self._warn = functools.cache(warn)  # each message once, since many links share its cause
        self._link = functools.lru_cache(_MAX_LINKS)(self._new_link)

    def _new_link(self, initiator: int | None, responder: int | None) -> _Link:
        carrier = CarrierCheck(lambda: self._warn(_CARRIER_DROPPED))
        return _Link(Validator(carrier), RateWatch(carrier), Correction(lambda: self._warn(_CARRIER_REPLACED)))

    def estimate(self, exchange: Exchange) -> Range:
        return as_range(self.record(exchange))

    def record(self, exchange: Exchange) -> RangeRecord:
        time_s, initiator, responder, status, n, frames, rx_dbm, first_path_dbm = exchange[:8]
        result: Result | str
        if status != OK:
            result = status
        elif len(frames) in (2, 3):
            link = self._link(initiator, responder)
            result = estimate_short(self.method, exchange, link.watch, link.correction)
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
        validator = self._link(exchange.initiator, exchange.responder).validator
        checked = validator(exchange)
        if isinstance(checked, str):
            return checked
        fit = checked.fit
        if self.method == "psds-fit":
            return (fit.distance_m, fit.std_m, fit.clock.rate / PPM)
        frames = list(exchange.frames)
        if checked.set_aside is not None:
            frames[checked.set_aside] = frames[checked.set_aside]._replace(rx_ticks=None)
        flight = None if len(frames) % 2 else by_formula(self.method, frames, exchange.bits)
        if flight is None:
            return LOST_FRAMES if checked.set_aside is None else INCONSISTENT
        distance_m, std_m = flight.ticks * M_PER_TICK, flight.spread * validator.noise.measured_m
        # A reply that was scheduled from the bad stamp is late with it, and eq. 17's term stays without that stamp.
        symmetric = self.method in ("sds", "psds") and checked.set_aside is not None
        if symmetric and abs(distance_m - fit.distance_m) > max(_MOST_ASYMMETRY_M, 4 * std_m):
            return INCONSISTENT
        return (distance_m, std_m, fit.clock.rate / PPM)
