"""One tag's track: finding it, checking it against the geometry, and finding it again."""

import math
from collections import deque

import numpy as np

from psds.core.exchange import OK
from psds.positioning.fix import DECISIVE_COST, Fix, Sighting, covariance, find_fix, on_side, widened_m
from psds.positioning.kalman import LEAST_NOISE_M, START_SPEED_M_S, Innovation, Kalman, Motion
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LOST
from psds.positioning.site import Array, Mirror, Site

_RECENT_S = 1.5  # an anchor is forgotten after this long, and three rounds of the others
_REVIEW_EVERY = 48  # ranges
_HURRIED_EVERY = 4
_SPARE_ANCHORS = 4
_CROSSING_M = 0.25
_SETTLED_COST = 6.0  # more than one blocked anchor can cost, so that one never overturns a settled track
_START_NOISE_M = 0.1
_WORST_NOISE_M = 0.5
_STATED_LEARNING = 0.05  # per range


class _Link:
    """What one anchor last said."""

    __slots__ = ("blocked", "distance_m", "innovations", "serial", "time_s")

    def __init__(self) -> None:
        self.time_s = self.distance_m = 0.0
        self.serial = 0
        self.blocked = False  # it reads long while the others agree
        self.innovations: deque[Innovation] = deque(maxlen=3)


class Track:
    def __init__(self, site: Site, time_s: float) -> None:
        self.time_s = time_s
        self.late = 0  # ranges in a row that were too old to use
        self._site = site
        self._links: dict[int, _Link] = {}
        self._serial = self._due = self._wild_run = 0
        self._kalman: Kalman | None = None
        self._noise_m = _START_NOISE_M
        self._stated_m2 = 0.0  # the mean variance that ranges state, which is only what changes from one to the next
        # What the last review found:
        self._status = FEW_ANCHORS
        self._mirror: Mirror | None = None
        self._dilution = 0.0  # position variance for each unit of range variance
        self._misfit_m2 = 0.0  # the range variance that the anchors' disagreement shows
        self._rival_m = 0.0
        self._settled = False  # no rival fitted at some review, and the tag cannot have slipped over to one since
        self._offset_m = 0.0  # from the mirror

    def update(self, time_s: float, anchor: int, distance_m: float, std_m: float | None) -> tuple[str, list[float]]:
        """The status and, if it is ok, x, y, z and their uncertainty."""
        self._serial += 1
        link = self._links.get(anchor)
        if link is None:
            link = self._links[anchor] = _Link()
            self._due = 0
        link.time_s, link.distance_m, link.serial = time_s, distance_m, self._serial
        step_s, self.time_s = time_s - self.time_s, max(time_s, self.time_s)
        if self._kalman:
            self._stated_m2 += _STATED_LEARNING * (min((std_m or 0.0) ** 2, self._kalman.noise_m2) - self._stated_m2)
            self._follow(self._kalman, anchor, step_s, std_m)
        if self._serial >= self._due or (self._serial % _HURRIED_EVERY == 0 and self._silent()):
            self._review()
        if self._status != OK or self._kalman is None or self._mirror is None:
            return self._status, []
        return (LOST, []) if self._doubted() else (OK, self._estimate(self._kalman, self._mirror))

    def motion(self) -> Motion | None:
        return self._kalman.motion() if self._kalman else None

    def _follow(self, kalman: Kalman, anchor: int, step_s: float, std_m: float | None) -> None:
        link, point = self._links[anchor], self._site.anchors[anchor]
        if step_s > 0:
            kalman.predict(step_s)
        elif step_s < 0:
            # The range is to where the tag was. Moving the anchor on by as much as the tag has moved is the same.
            point = point - step_s * kalman.state[3:6]
            std_m = math.hypot(std_m or LEAST_NOISE_M, step_s * START_SPEED_M_S)
        if link.blocked:
            excess_m = link.distance_m - math.dist(kalman.state[:3].tolist(), point.tolist())
            link.blocked = excess_m > 2 * self._noise_m
            if link.blocked:
                link.innovations.append(Innovation(excess_m, self._noise_m, wild=True))
                return
        innovation = kalman.update(anchor, point, link.distance_m, std_m)
        link.innovations.append(innovation)
        self._wild_run = self._wild_run + 1 if innovation.wild else 0
        if self._doubted():
            self._due = min(self._due, self._serial + _HURRIED_EVERY)

    def _doubted(self) -> bool:
        """Whether the newest ranges disagree with the track in a way that blocked paths do not explain."""
        if self._wild_run < 2:
            return False
        newest = [link.innovations[-1] for link in self._links.values() if link.innovations]
        wild = [innovation.error_m for innovation in newest if innovation.wild]
        return 2 * len(wild) > len(newest) or (len(wild) > 1 and min(wild) < 0)

    def _silent(self) -> list[int]:
        oldest_s, oldest = self.time_s - _RECENT_S, self._serial - 3 * len(self._links)
        return [anchor for anchor, link in self._links.items() if link.time_s < oldest_s and link.serial < oldest]

    def _estimate(self, kalman: Kalman, mirror: Mirror) -> list[float]:
        position, variance_m2 = kalman.estimate()
        rival_m = self._rival_m
        if mirror.thin:
            offset_m = mirror.offset_m(position)
            if abs(offset_m) < _CROSSING_M or offset_m * self._offset_m < 0:
                self._settled = False
            if mirror.flat and not self._site.side:
                rival_m = max(rival_m, 2 * abs(offset_m))
            elif mirror.flat and not on_side(self._site, mirror, position):
                kalman.reflect(mirror.centre, mirror.normal)
                position, _ = kalman.estimate()
        # The filter averages noise, but real errors persist: allow for all that the ranges do not state as noise.
        # It takes spare anchors to show that they are small.
        if len(self._links) - self._site.dimensions >= _SPARE_ANCHORS:
            persistent_m2 = max(kalman.noise_m2, self._misfit_m2, self._stated_m2) - self._stated_m2
        else:
            persistent_m2 = max(kalman.noise_m2, LEAST_NOISE_M**2)
        return [*position, widened_m(variance_m2 + persistent_m2 * self._dilution, rival_m)]

    def _review(self) -> None:
        """Solve afresh from each recent anchor's range, and let that overrule the filter if it is clearly better."""
        site, kalman = self._site, self._kalman
        for anchor in self._silent():
            del self._links[anchor]
        count = len(self._links)
        self._due = self._serial + _REVIEW_EVERY
        points = site.points(self._links)
        mirror = site.mirror(points)
        if site.fault(count, mirror) and not (self._settled and count >= 3 and not mirror.line):
            self._give_up(FEW_ANCHORS if count < site.fewest else AMBIGUOUS)
            return

        held = None if kalman is None else kalman.state[:3]
        sighting = self._sighting(points, held)
        fix = find_fix(site, mirror, sighting, held, search=held is None or not sighting.fits(held).all())
        gain = math.inf if held is None else sighting.costs(held[None]).sum() - fix.cost
        fits = sighting.fits(fix.position)
        if site.agreed(fits) and gain > (_SETTLED_COST if self._settled else DECISIVE_COST):
            kalman = self._start(fix.position, points, fits / sighting.stds_m**2)
        elif kalman is None or 2 * fits.sum() <= count:
            self._give_up(LOST)
            if self._noise_m < _WORST_NOISE_M:  # perhaps the ranges are just poor, as they are before calibration
                self._noise_m *= 1.2
                self._due = self._serial + 1
            return
        self._judge(kalman, mirror, sighting, fix)

    def _judge(self, kalman: Kalman, mirror: Mirror, sighting: Sighting, fix: Fix) -> None:
        """Settle what holds until the next review: which anchors count, how good their geometry is, and any rival."""
        position, variance_m2 = kalman.estimate()
        held, noise_m2 = np.array(position), max(kalman.noise_m2, LEAST_NOISE_M**2)
        fits = sighting.fits(held)
        agreed = self._site.agreed(fits)
        for link, fit in zip(self._links.values(), fits.tolist(), strict=True):
            link.blocked = agreed and not fit
        kalman.keep(self._links)
        self._noise_m = max(math.sqrt(noise_m2), _START_NOISE_M)
        spread_m2 = float(covariance(held, sighting.points, fits / noise_m2, self._site.dimensions).trace())
        self._status, self._mirror, self._dilution = OK, mirror, spread_m2 / noise_m2
        self._misfit_m2 = sighting.misfit_m2(fix.position, self._site.dimensions)
        self._offset_m = mirror.offset_m(held)
        rival_m = math.hypot(*fix.rival)
        self._settled = self._settled or rival_m < _CROSSING_M
        if self._settled:
            self._rival_m = math.dist(fix.position, position)
        else:
            self._rival_m = rival_m
            if fix.ambiguous(math.sqrt(spread_m2 + variance_m2)):
                self._status = AMBIGUOUS
            if self._status != OK or not mirror.flat:  # more ranges may decide
                self._due = min(self._due, self._serial + 3 * _HURRIED_EVERY)

    def _start(self, position: Array, points: Array, weights: Array) -> Kalman:
        dimensions = self._site.dimensions
        self._kalman = Kalman(position, covariance(position, points, weights, dimensions), self._noise_m, dimensions)
        self._wild_run, self._settled, self._due = 0, False, self._serial + len(points)
        for link in self._links.values():
            link.innovations.clear()
        return self._kalman

    def _give_up(self, status: str) -> None:
        self._status, self._kalman, self._settled = status, None, False

    def _sighting(self, points: Array, held: Array | None) -> Sighting:
        """Each anchor's range as it would be now. A track carries the median of its last three forward."""
        rows = []
        for link, point in zip(self._links.values(), points.tolist(), strict=True):
            if held is not None and link.innovations:
                error_m, std_m, _ = sorted(link.innovations)[len(link.innovations) // 2]
                rows.append((math.dist(held.tolist(), point) + error_m, max(std_m, self._noise_m)))
            else:
                moved_m = (self.time_s - link.time_s) * START_SPEED_M_S / 2
                rows.append((link.distance_m, math.hypot(self._noise_m, moved_m)))
        return Sighting(points, *np.array(rows).T)
