"""One tag's track: finding it, checking it against a fresh fix, and finding it again."""

import math
import operator
from collections import deque

import numpy as np

from psds.core.exchange import OK
from psds.error_model import ANCHOR_OFFSET_M, DECISIVE_COST, NOISE_M, common_offset_std_m
from psds.positioning.fix import Fix, covariance, entries, find_fix, widened
from psds.positioning.health import Health
from psds.positioning.kalman import START_SPEED_M_S, Innovation, Kalman
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LOST, TagState, located
from psds.positioning.range_set import Constellation, RangeSet, constellation_of
from psds.positioning.site import Site

MAX_HEARD = 32  # anchors that a track remembers. Ranges to any number are used.
RECENT_S = 1.5  # an anchor is forgotten after this long, and three rounds of the others
_REVIEW_EVERY = 96  # ranges
_SEARCH_EVERY = 12  # while the tag has no position
_HURRIED_EVERY = 4
_NEAR_M = 0.5
_SETTLED_COST = 8.0  # more than one wild range can cost, so that one anchor never overturns a settled track
_MEDIAN_OF = 3
_SPARE_ANCHORS = 4  # with fewer, errors can hide in the position
_LEAST_LASTING_M = 0.01


class _Link:
    """What one anchor last said."""

    __slots__ = ("distance_m", "innovations", "serial", "std_m", "time_s")

    def __init__(self) -> None:
        self.time_s = self.distance_m = 0.0
        self.std_m: float | None = None
        self.serial = 0
        self.innovations: deque[Innovation] = deque(maxlen=_MEDIAN_OF)


class Track:
    def __init__(
        self, site: Site, health: Health, tag: int | None, time_s: float, calibrated: bool, starts: int
    ) -> None:
        self.starts = starts  # filters that have given this tag a position
        self._counted: Kalman | None = None
        self.time_s = time_s
        self.late = 0  # ranges in a row that were too old to use
        self.kalman: Kalman | None = None
        self._site, self._health, self._tag = site, health, tag
        self._offset_std_m = common_offset_std_m(calibrated)
        self._links: dict[int, _Link] = {}  # the one that was heard last is last
        # Counted in ranges: now, the next review, and the last time that the track was in doubt.
        self._serial = self._due = self._last_diverged = 0
        self._wild_run = 0
        # What the last review found:
        self.heard: Constellation | None = None
        self._lasting_m2 = [0.0] * 4  # the variances of the position from errors that the filter cannot average away
        self._alternative_m = [0.0] * 3
        self.floor_m2 = [0.0] * 4  # what both add to the filter's own variances
        self._status = FEW_ANCHORS
        self._settled = False  # only one place fitted at some review, and the tag cannot have slipped over to another
        self._facing = 1.0  # the side of the anchors' plane that the tag was on

    def update(self, time_s: float, anchor: int, distance_m: float, std_m: float | None) -> TagState:
        link = self._hear(time_s, anchor)
        link.distance_m, link.std_m = distance_m, std_m
        if self.kalman:
            innovation = self.kalman.update(time_s, anchor, self._site.anchors[anchor], distance_m, std_m)
            link.innovations.append(innovation)
            self._health.add(anchor, innovation.error_m + innovation.anchor_offset_m, innovation.variance_m2)
            self._wild_run = self._wild_run + 1 if innovation.wild else 0
            if self._diverged():
                self._due, self._last_diverged = min(self._due, self._serial + _HURRIED_EVERY), self._serial
        else:
            self._health.add(anchor, None)
        if self._serial >= self._due:
            self._review()
        if self._status != OK or self.kalman is None or self.heard is None:
            return self.without_position(time_s, self._status)
        if self._diverged():
            return self.without_position(time_s, LOST)
        return self._estimate(time_s, self.kalman, self.heard)

    def without_position(self, time_s: float | None, status: str) -> TagState:
        return TagState(time_s, self._tag, status, resets=max(self.starts - 1, 0))

    def _hear(self, time_s: float, anchor: int) -> _Link:
        self._serial += 1
        self.time_s = max(time_s, self.time_s)
        link = self._links[anchor] = self._links.pop(anchor) if anchor in self._links else _Link()
        if not link.serial and len(self._links) <= MAX_HEARD:
            self._due = min(self._due, self._serial + _HURRIED_EVERY * (self._status == OK))
        link.time_s, link.serial = time_s, self._serial
        while True:
            address, oldest = next(iter(self._links.items()))
            silent = oldest.time_s < self.time_s - RECENT_S and oldest.serial < self._serial - 3 * len(self._links)
            if not silent and len(self._links) <= MAX_HEARD:
                return link
            del self._links[address]
            if self.kalman:
                self.kalman.forget(address)
            if silent:
                self._due = self._serial

    def _diverged(self) -> bool:
        """Whether the newest ranges disagree with the track in a way that blocked paths do not explain."""
        if self._wild_run < 2:
            return False
        newest = [link.innovations[-1] for link in self._links.values() if link.innovations]
        wild = [innovation.error_m for innovation in newest if innovation.wild]
        return 2 * len(wild) > len(newest) or (len(wild) > 1 and min(wild) < 0)

    def _estimate(self, time_s: float, kalman: Kalman, heard: Constellation) -> TagState:
        if kalman is not self._counted:
            self.starts, self._counted = self.starts + 1, kalman
        position = kalman.position(self.time_s)
        if heard.boundary and heard.boundary.height_m(np.array(position)) < 0:
            kalman.reflect(heard.boundary)
            position = kalman.position(self.time_s)
        if heard.shape.thin:
            height_m = float(heard.shape.plane.height_m(np.array(position)))
            self._settled = self._settled and height_m * self._facing > _NEAR_M / 2
            if heard.shape.level and not heard.boundary and not self._settled:
                self._alternative_m = (-2 * height_m * heard.shape.plane.normal).tolist()
        self.floor_m2 = widened(self._lasting_m2, self._alternative_m)
        own_m2, motion = kalman.moments()
        variances_m2 = list(map(operator.add, own_m2, self.floor_m2))
        return located(time_s, self._tag, position, variances_m2, motion, self.starts - 1)

    def _review(self) -> None:
        """Solve afresh from each recent anchor's range, and let that overrule the filter if they are far apart."""
        site, anchors = self._site, sorted(self._links)
        self._due = self._serial + _SEARCH_EVERY
        heard = self.heard = constellation_of(site, anchors)
        if not heard.unique and not (self._settled and heard.shape.rank >= site.dimensions - 1 and len(anchors) >= 3):
            self._give_up(FEW_ANCHORS if len(anchors) < site.fewest else AMBIGUOUS)
            return
        held = self.kalman.position(self.time_s) if self.kalman else None
        variance_m2 = sum(self.kalman.moments()[0][:3]) if self.kalman else 0.0
        offset_m = self.kalman.offset_m if self.kalman else 0.0
        ranges = self._range_set(anchors, heard, held, offset_m)
        self._health.offer(ranges._replace(distances_m=ranges.distances_m + offset_m))
        fix = find_fix(site, heard, ranges, held, _SETTLED_COST if self._settled else DECISIVE_COST)
        apart_m = math.inf if held is None else math.dist(held, fix.position)
        if self.kalman and apart_m < _NEAR_M + 3 * math.sqrt(variance_m2 + fix.covariance.trace()):
            self._accept(self.kalman, heard, ranges, fix)
        elif fix.agreed:
            self._accept(self._start(fix, offset_m), heard, ranges, fix)
        else:
            self._give_up(LOST)

    def _accept(self, kalman: Kalman, heard: Constellation, ranges: RangeSet, fix: Fix) -> None:
        """Settle what holds until the next review."""
        kalman.learn_offset(fix.shows_offset)
        if fix.shows_offset:
            self._health.offsets_m[self._tag] = kalman.offset_m
        self._facing = math.copysign(1, heard.shape.plane.height_m(fix.position))
        self._settled = self._settled or math.hypot(*fix.alternative_m) < _NEAR_M / 2
        self._status = AMBIGUOUS if fix.ambiguous and not self._settled else OK
        self._alternative_m = [0.0] * 3 if self._settled else fix.alternative_m.tolist()
        weights = fix.trust / self._lasting_range_m2(ranges, fix)
        self._lasting_m2 = entries(covariance(self._site, heard, fix.position, weights, self._offset_std_m))
        if self._status == OK:  # the longer all has been well, the rarer the reviews
            self._due = self._serial + min(max(self._serial - self._last_diverged, _HURRIED_EVERY), _REVIEW_EVERY)

    def _lasting_range_m2(self, ranges: RangeSet, fix: Fix) -> float:
        """The variance of the range errors that persist: what the anchors' disagreement shows, and what it can hide."""
        spare = len(self._links) - self._site.dimensions
        shown_m2 = float(fix.trust @ fix.residuals_m**2 / max(spare, 1) - ranges.variances_m2.mean())
        # What passes for noise may last too, unless the ranges state theirs.
        noise_m = NOISE_M if any(link.std_m is None for link in self._links.values()) else _LEAST_LASTING_M
        return max(shown_m2, noise_m**2) + (spare < _SPARE_ANCHORS) * ANCHOR_OFFSET_M**2

    def _start(self, fix: Fix, offset_m: float) -> Kalman:
        self.kalman = Kalman(self.time_s, fix.position, fix.covariance, offset_m + fix.offset_m, self._site.dimensions)
        self._last_diverged, self._wild_run, self._settled = self._serial, 0, False
        for link in self._links.values():
            link.innovations.clear()
        return self.kalman

    def _give_up(self, status: str) -> None:
        self._status, self.kalman, self._settled = status, None, False

    def _range_set(
        self, anchors: list[int], heard: Constellation, held: list[float] | None, offset_m: float
    ) -> RangeSet:
        """Each anchor's range as it would be now. A track carries the median of its last few forward."""
        rows = []
        for anchor, point in zip(anchors, heard.points, strict=True):
            link = self._links[anchor]
            if held is not None and link.innovations:
                error_m, variance_m2, *_ = sorted(link.innovations)[(len(link.innovations) - 1) // 2]
                rows.append((math.dist(held, point) + error_m, variance_m2 / len(link.innovations)))
            else:
                moved_m = (self.time_s - link.time_s) * START_SPEED_M_S / 2
                rows.append((link.distance_m - offset_m, NOISE_M**2 + moved_m**2))
        distances_m, variances_m2 = np.array(rows).T
        return RangeSet(anchors, distances_m, variances_m2, self._offset_std_m)
