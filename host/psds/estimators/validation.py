"""Deciding whether an exchange of 2n + 2 frames can be believed."""

import math
from typing import NamedTuple

from psds.core.exchange import OK, Exchange
from psds.core.ticks import M_PER_TICK, TICKS_PER_S, nearest
from psds.estimators import limits
from psds.estimators.carrier import CarrierCheck
from psds.estimators.fit import PPM, Clock, Fit, Point, solve
from psds.estimators.memory import ClockTrack, Moment, Noise, Trail

MAX_ERROR_M = 0.30
_MAX_ERROR_STAMPS = 6.0  # the bound on a link too noisy for 30 cm, in standard deviations of a stamp
_MARGIN_SIGMAS = 3.0
_HISTORY_SIGMAS = 4.0
_CALM_M_PER_S, _FASTEST_M_PER_S = 0.5, 10.0
_MAX_ROUND_TRIP_TICKS = 2 * limits.MAX_DISTANCE_M / M_PER_TICK


class Assessment(NamedTuple):
    status: str
    fit: Fit
    set_aside: int | None = None  # the frame with a bad stamp
    against_history: float = 0.0  # by how many standard deviations, if the history was left out


class Validator:
    """The checks on one link, with what they remember of it."""

    def __init__(self, carrier: CarrierCheck) -> None:
        self._carrier = carrier
        self.noise = Noise()
        self._track = ClockTrack()
        self._trail = Trail()

    def __call__(self, exchange: Exchange) -> Assessment | str:
        """An assessment that says "ok", or the status that says why not."""
        arrived = [
            (at, 1, tx, rx) if forward else (at, -1, rx, tx)
            for at, (forward, tx, rx) in enumerate(exchange.frames)
            if tx is not None and rx is not None
        ]
        if not _checkable([frame[1] for frame in arrived]):
            return limits.LOST_FRAMES
        now, points, wild = _locate(exchange, arrived)
        if len(wild) > 1 or not _checkable([point.sign for point in points]):
            return limits.INCONSISTENT
        if not _in_order(points):
            return limits.IMPLAUSIBLE

        history = self._track.predict(now, exchange.bits)
        set_aside = wild[0] if wild else None
        noise_m = self.noise.assumed_m
        result = _weigh(exchange, points, set_aside, history, noise_m)
        self.noise.learn(result.fit)
        if result.status != OK and self.noise.assumed_m > 1.2 * noise_m:
            noise_m = self.noise.assumed_m
            result = _weigh(exchange, points, set_aside, history, noise_m)
        if history and result.fit.worst_sigmas <= limits.OUTLIER_SIGMAS:
            self._track.note_surprise(result.against_history or result.fit.history_sigmas)
        if result.status != OK:
            return result.status

        fit = result.fit
        offset_ppm, offset_std_ppm = fit.clock.rate / PPM, math.sqrt(fit.clock.rate_var) / PPM
        if not limits.plausible(fit.distance_m, offset_ppm, offset_std_ppm):
            return limits.IMPLAUSIBLE
        if self._carrier.refuses(exchange.carrier_offset_ppm, offset_ppm, offset_std_ppm):
            return limits.INCONSISTENT
        if not self._corroborated(exchange, now, points, result, noise_m):
            return limits.INCONSISTENT
        self._trail.update(now, exchange.bits, fit.distance_m)
        self._track.update(now, fit)
        return Assessment(OK, fit._replace(std_m=fit.std_m * self.noise.measured_m / noise_m), result.set_aside)

    def _corroborated(
        self, exchange: Exchange, now: Moment, points: list[Point], result: Assessment, noise_m: float
    ) -> bool:
        """Two frames of one direction that are wrong alike agree with each other.

        So two are not trusted with a jump in distance when something else is amiss too.
        """
        if len(points) == len(exchange.frames) and result.set_aside is None and not result.against_history:
            return True
        used = [point.sign for point in points if point.frame != result.set_aside]
        outvoted = len(used) < len(points)
        tolerance_m = _bound_m(noise_m) * 2 / 3
        return _fewest(used) > 2 or self._trail.leads_to(
            now, exchange.bits, result.fit.distance_m, tolerance_m, outvoted
        )


def _checkable(signs: list[int]) -> bool:
    """A frame that is alone in its direction moves the distance by half its error, and leaves no residual."""
    return _fewest(signs) >= 2


def _fewest(signs: list[int]) -> int:
    """How many frames the direction with fewer has."""
    return (len(signs) - abs(sum(signs))) // 2


def _bound_m(noise_m: float) -> float:
    return max(MAX_ERROR_M, _MAX_ERROR_STAMPS * noise_m)


def _locate(exchange: Exchange, arrived: list[tuple[int, int, int, int]]) -> tuple[Moment, list[Point], list[int]]:
    """Turn stamps into small numbers. Frames that no flight or clock could explain are listed apart, as wild."""
    bits = exchange.bits
    first_lead = arrived[0][3] - arrived[0][2]
    by_lead = sorted(
        (nearest(responder - initiator - first_lead, bits), initiator) for _, _, initiator, responder in arrived
    )
    lead, origin = by_lead[len(by_lead) // 2]  # the median frame is a sound one
    lead += first_lead
    sound, wild = [], []
    for at, sign, initiator, responder in arrived:
        x, y = nearest(initiator - origin, bits), nearest(responder - initiator - lead, bits)
        if abs(y) > _MAX_ROUND_TRIP_TICKS + abs(x) * limits.MAX_OFFSET_PPM * 2e-6:
            wild.append(at)
        else:
            sound.append((at, sign, x, y))
    middle = (sound[0][2] + sound[-1][2]) // 2
    points = [Point(at, sign, (x - middle) / TICKS_PER_S, y * M_PER_TICK) for at, sign, x, y in sound]
    return Moment(exchange.time_s, exchange.epoch, origin + middle, lead), points, wild


def _in_order(points: list[Point]) -> bool:
    times_s = [point.time_s for point in points]
    return times_s == sorted(set(times_s)) and 0 < (times_s[-1] - times_s[0]) * TICKS_PER_S < limits.MAX_EXCHANGE_TICKS


def _weigh(
    exchange: Exchange, points: list[Point], set_aside: int | None, history: Clock | None, noise_m: float
) -> Assessment:
    """With the remembered rate if the frames bear it out; otherwise they must stand on their own."""
    complete = len(points) == len(exchange.frames)
    result = _try(points, set_aside, history, noise_m, complete)
    if result.status != OK and complete and set_aside is None:
        result = _try_moving(points, history, noise_m) or result
    if result.status != OK and history:
        alone = _try(points, set_aside, None, noise_m, complete=False)
        if alone.status == OK or abs(result.fit.history_sigmas) > _HISTORY_SIGMAS:
            result = alone._replace(against_history=abs(result.fit.history_sigmas))
    if result.status == limits.LOST_FRAMES and (complete or result.set_aside is not None):
        return result._replace(status=limits.INCONSISTENT)
    return result


def _try(
    points: list[Point], set_aside: int | None, history: Clock | None, noise_m: float, complete: bool
) -> Assessment:
    fit = solve(points, history, noise_m)
    if set_aside is None and fit.worst_sigmas > max(limits.OUTLIER_SIGMAS, abs(fit.history_sigmas)):
        rest = points[: fit.worst] + points[fit.worst + 1 :]
        if _checkable([point.sign for point in rest]):
            set_aside, fit, complete = points[fit.worst].frame, solve(rest, history, noise_m), False
    if not _consistent(fit):
        return Assessment(limits.INCONSISTENT, fit, set_aside)
    return Assessment(OK if _protected(fit, noise_m, complete) else limits.LOST_FRAMES, fit, set_aside)


def _try_moving(points: list[Point], history: Clock | None, noise_m: float) -> Assessment | None:
    """In a slow round a fast tag moves by decimetres, which is no fault if one steady speed explains every frame."""
    speed_m_per_s = 0.0
    for _ in range(3):  # each fit stays somewhat near its first guess
        speed_m_per_s = solve(points, history, noise_m, speed_m_per_s).speed_m_per_s
    if not _CALM_M_PER_S < abs(speed_m_per_s) < _FASTEST_M_PER_S:
        return None
    fit = solve(points, history, noise_m, speed_m_per_s)
    return Assessment(OK, fit) if _consistent(fit) and _protected(fit, noise_m, complete=True) else None


def _consistent(fit: Fit) -> bool:
    return fit.worst_sigmas <= limits.OUTLIER_SIGMAS and abs(fit.history_sigmas) <= _HISTORY_SIGMAS


def _protected(fit: Fit, noise_m: float, complete: bool) -> bool:
    """Whichever one equation is wrong, the fit without it is right, so the result must be near every such fit."""
    bound_m = _bound_m(noise_m)
    # A complete exchange is all that the link can give, so its margin may not use up the whole bound.
    max_margin_m = bound_m * 0.4 if complete else math.inf
    return all(
        shift_m + min(_MARGIN_SIGMAS * std_m, max_margin_m) <= bound_m
        for shift_m, std_m in zip(fit.shifts_m, fit.stds_without_m, strict=True)
    )
