"""What one link carries from exchange to exchange: its clock rate, its stamp noise and its trail."""

import math
from typing import NamedTuple

from psds.core.ticks import M_PER_TICK, TICKS_PER_S, elapsed, nearest
from psds.estimators.fit import PPM, Clock, Fit
from psds.estimators.limits import MAX_OFFSET_PPM, STAMP_NOISE_M

MAX_GAP_S = 30.0
_RATE_WALK = (0.005 * PPM) ** 2  # variance that the rate gains in a second, as on the Hanyang radios at rest
_DRIFT_WALK = (0.005 * PPM) ** 2  # and the drift
_MAX_UNREST = 1e5
_HOST_TIME_SLACK_S = 1.0
_TREND_WEIGHT = 0.2
_TREND_LIMIT = 3.8 * math.sqrt(_TREND_WEIGHT / (2 - _TREND_WEIGHT))

_MAX_ACCELERATION_M_PER_S2 = 10.0

_FIRST_FREEDOM = 4.0  # how many residuals the usual noise counts for on a new link
_MAX_FREEDOM = 300.0
_MAX_NOISE_M = 0.25
_ROUNDING_M = M_PER_TICK / math.sqrt(12)


class Moment(NamedTuple):
    """The middle of an exchange."""

    time_s: float | None
    epoch: int
    ticks: int  # the initiator's counter
    lead_ticks: int  # the responder's counter less the initiator's


class ClockTrack:
    """A Kalman filter on rate and drift, whose update step is the fit itself.

    It learns only from the slope within exchanges. The counters' advance between exchanges would be more precise, but
    gives the rate of idle radios, which need not be their rate while they send and receive.
    """

    def __init__(self) -> None:
        self._last: tuple[Moment, Clock] | None = None
        self._trend = 0.0
        self._unrest = 1.0  # how much more than usual this rate wanders

    def predict(self, now: Moment, bits: int) -> Clock | None:
        """None on a new link, and after a restart or a long gap."""
        if self._last is None:
            return None
        then, clock = self._last
        dt = seconds_between(then, now, bits)
        if dt is None:
            return None
        return Clock(
            clock.rate + clock.drift * dt,
            clock.drift,
            clock.rate_var
            + 2 * clock.cross_var * dt
            + clock.drift_var * dt**2
            + _RATE_WALK * self._unrest * dt
            + _DRIFT_WALK * dt**3 / 3,
            clock.cross_var + clock.drift_var * dt + _DRIFT_WALK * dt**2 / 2,
            clock.drift_var + _DRIFT_WALK * dt,
        )

    def note_surprise(self, sigmas: float) -> None:
        """A rate that keeps missing its prediction is trusted less, and one that meets it more again."""
        change = math.exp(0.1 * (min(sigmas * sigmas, 25) - 1.5))
        self._unrest = min(max(self._unrest * change, 1.0), _MAX_UNREST)

    def update(self, now: Moment, fit: Fit) -> None:
        self._last = now, fit.clock
        # Small surprises that are all of one sign mean that the clock has taken a turn.
        self._trend += _TREND_WEIGHT * (fit.history_sigmas - self._trend)
        if abs(self._trend) > _TREND_LIMIT:
            self._last, self._trend = None, 0.0


def seconds_between(then: Moment, now: Moment, bits: int) -> float | None:
    """By the initiator's counter, with the host's time to count its wraps. None if the counters did not run on."""
    ticks = elapsed(now.ticks, then.ticks, bits)
    if now.time_s is not None and then.time_s is not None:
        if not abs(now.time_s - then.time_s) <= MAX_GAP_S:
            return None
        host_ticks = round((now.time_s - then.time_s) * TICKS_PER_S)
        ticks = host_ticks + nearest(ticks - host_ticks, bits)
        if abs(ticks - host_ticks) > _HOST_TIME_SLACK_S * TICKS_PER_S:
            return None
    slip_ticks = abs(nearest(now.lead_ticks - then.lead_ticks, bits))
    if now.epoch != then.epoch or slip_ticks >= ticks * MAX_OFFSET_PPM * 1e-6:
        return None
    return ticks / TICKS_PER_S


class Trail:
    """The last two distances. They can veto a weakly checked result, and never change one."""

    def __init__(self) -> None:
        self._last: tuple[Moment, float] | None = None
        self._step: tuple[float, float] | None = None  # seconds and metres from the one before

    def leads_to(self, now: Moment, bits: int, distance_m: float, tolerance_m: float, surely: bool) -> bool:
        """Whether it may lead there, or with `surely`, whether it does so at a steady speed."""
        dt = seconds_between(self._last[0], now, bits) if self._last else None
        if self._last is None or self._step is None or dt is None:
            return not surely
        step_s, step_m = self._step
        expected_m = self._last[1] + step_m * dt / step_s
        unknown_m = _MAX_ACCELERATION_M_PER_S2 * dt * dt / 2 + tolerance_m / 4 * max(dt / step_s - 1, 0)
        return abs(distance_m - expected_m) <= tolerance_m + (0 if surely else unknown_m)

    def update(self, now: Moment, bits: int, distance_m: float) -> None:
        dt = seconds_between(self._last[0], now, bits) if self._last else None
        self._step = (dt, distance_m - self._last[1]) if dt and self._last else None
        self._last = now, distance_m


class Noise:
    """The standard deviation of one stamp, from the residuals of recent exchanges."""

    def __init__(self) -> None:
        self.measured_m = STAMP_NOISE_M
        self.assumed_m = STAMP_NOISE_M  # for judging: a quiet spell must not make the checks hair-triggered
        self._freedom = _FIRST_FREEDOM

    def learn(self, fit: Fit) -> None:
        """Rejected exchanges count too, or a link that turns noisy would be rejected for ever."""
        if fit.freedom < 0.1 or fit.residual_m2 > fit.freedom * _MAX_NOISE_M**2:
            return
        residual_m2 = min(fit.residual_m2, (3 * fit.freedom + 6) * self.assumed_m**2)
        variance = (self._freedom * self.measured_m**2 + residual_m2) / (self._freedom + fit.freedom)
        self._freedom = min(self._freedom + fit.freedom, _MAX_FREEDOM)
        self.measured_m = max(math.sqrt(variance), _ROUNDING_M)
        self.assumed_m = max(self.measured_m, STAMP_NOISE_M)
