"""One tag's track: finding it, checking it against a fresh fix, and finding it again."""

import itertools
import math
import operator
from collections import deque

import numpy as np

from psds.core.exchange import OK
from psds.error_model import DECISIVE_COST, NOISE_M, Array, common_offset_std_m
from psds.error_model.lasting import LastingError
from psds.positioning.fix import ABOVE_CHANCE, Fix, entries, find_fix, linearised
from psds.positioning.health import Health
from psds.positioning.kalman import START_SPEED_M_S, Innovation, Kalman
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LOST, TagState, located
from psds.positioning.range_set import Constellation, RangeSet, constellation_of
from psds.positioning.site import Site

MAX_HEARD = 32  # anchors that a track remembers. Ranges to any number are used.
RECENT_S = 1.5  # an anchor is forgotten after this long, and three rounds of the others
_REVIEW_EVERY = 96  # ranges
_FLOOR_EVERY = 32
_SEARCH_EVERY = 12  # while the tag has no position, but for its first ranges
_HURRIED_EVERY = 4
_WILD_RUN = 3  # fewer wild ranges in a row are common where a radio gives many
_NEAR_M = 0.5
_SETTLED_COST = 8.0  # more than one wild range can cost, so that one anchor never overturns a settled track
_MEDIAN_OF = 3


class _Link:
    """What one anchor last said."""

    __slots__ = ("innovations", "ranges", "residual_m", "serial", "time_s")

    def __init__(self) -> None:
        self.time_s = 0.0
        self.serial = 0
        self.residual_m: float | None = None  # the newest that fitted
        self.ranges: deque[tuple[float, float]] = deque(maxlen=_MEDIAN_OF)  # distance and time
        self.innovations: deque[Innovation] = deque(maxlen=_MEDIAN_OF)

    def median(self) -> tuple[float, float]:
        """The error and the variance of the middle one of the last few innovations."""
        return sorted(self.innovations)[(len(self.innovations) - 1) // 2][:2]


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
        # Counted in ranges: now, the next review, the next floor, and the last time that the track disagreed.
        self._serial = self._due = self._floor_due = self._last_diverged = 0
        self._wild_run = 0
        self._repeats = False  # the newest range's anchor has answered again before enough others did
        self._lasting = LastingError()
        self._lasting_m2 = [0.0] * 4
        self.floor_m2 = [0.0] * 4  # what lasting errors and other possible places add to the filter's own variances
        # What the last review found:
        self.heard: Constellation | None = None
        self._status = FEW_ANCHORS
        self._others_m2: Array | float = 0.0
        self._mirror_chance = 0.0  # that the height is mirrored
        self._settled = False  # only one place fitted at some review, and the tag cannot have slipped over to another
        self._facing = 1.0  # the side of the anchors' plane that the tag was on

    def update(self, time_s: float, anchor: int, distance_m: float, std_m: float | None) -> TagState:
        link = self._hear(time_s, anchor)
        link.ranges.append((distance_m, time_s))
        if self.kalman:
            innovation = self.kalman.update(time_s, anchor, self._site.anchors[anchor], distance_m, std_m)
            link.innovations.append(innovation)
            residual_m = innovation.error_m + innovation.anchor_offset_m
            self._health.add_tracked(time_s, anchor, residual_m, innovation.variance_m2)
            if self._lasting.fits(residual_m, innovation.variance_m2):
                if link.residual_m is not None:
                    weight = min(self.kalman.noise_m2 / innovation.variance_m2, 1.0) ** 2
                    self._lasting.add(time_s, residual_m, link.residual_m, weight)
                link.residual_m = residual_m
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
        self._repeats = self._serial - link.serial < self._site.dimensions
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
        if self._wild_run < _WILD_RUN:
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
        if self._serial >= self._floor_due:
            self._floor_due, self._lasting_m2 = self._serial + _FLOOR_EVERY, self._floor_at(kalman, np.array(position))
        self.floor_m2 = self._lasting_m2
        if heard.shape.thin:
            height_m = float(heard.shape.plane.height_m(np.array(position)))
            self._settled = self._settled and height_m * self._facing > _NEAR_M / 2
            if self._mirror_chance and not self._settled:
                x, y, z = (2 * height_m * math.sqrt(self._mirror_chance) * heard.shape.plane.normal).tolist()
                self.floor_m2 = list(map(operator.add, self._lasting_m2, (x * x, y * y, z * z, x * y)))
        if self._repeats and (blind_s := self._blind_s()):
            drift_m2 = (START_SPEED_M_S * blind_s) ** 2
            drifts_m2 = drift_m2, drift_m2, drift_m2 * (self._site.dimensions == 3), 0.0
            self.floor_m2 = list(map(operator.add, self.floor_m2, drifts_m2))
        own_m2, motion = kalman.moments()
        variances_m2 = list(map(operator.add, own_m2, self.floor_m2))
        return located(time_s, self._tag, position, variances_m2, motion, self.starts - 1)

    def _blind_s(self) -> float:
        """For how long too few anchors have answered to see a turn, once that has lasted for three rounds."""
        newest, *others = itertools.islice(reversed(self._links.values()), self._site.dimensions)
        if not others or len(newest.ranges) < _MEDIAN_OF or newest.ranges[0][1] <= others[-1].time_s:
            return 0.0
        return self.time_s - others[-1].time_s

    def _floor_at(self, kalman: Kalman, position: Array) -> list[float]:
        """A lasting error moves the track as far as it would move a fix from one range to each anchor."""
        fitting = [not link.innovations or self._lasting.fits(*link.median()) for link in self._links.values()]
        weights = 1 / self._lasting.variances_m2(fitting, self._site.dimensions + kalman.learns_offset)
        covariance_m2, _ = linearised(self._site, self._site.points(self._links), position, weights, self._offset_std_m)
        return entries(covariance_m2[:3, :3] + self._others_m2)

    def _review(self) -> None:
        """Solve afresh from each recent anchor's range, and let that overrule the filter if they are far apart."""
        site, anchors = self._site, sorted(self._links)
        self._due = self._serial + (_SEARCH_EVERY if self._serial > _SEARCH_EVERY else 1)
        heard = self.heard = constellation_of(site, anchors)
        if not heard.unique and not (self._settled and heard.shape.rank >= site.dimensions - 1 and len(anchors) >= 3):
            self._give_up(FEW_ANCHORS if len(anchors) < site.fewest else AMBIGUOUS)
            return
        held = self.kalman.position(self.time_s) if self.kalman else None
        variance_m2 = sum(self.kalman.moments()[0][:3]) if self.kalman else 0.0
        ranges = self._range_set(anchors, heard, held, self.kalman.offset_m if self.kalman else 0.0)
        self._health.offer(self._range_set(anchors, heard, None, 0.0))  # a wrong table bends the track too
        fix = find_fix(site, heard, ranges, held, _SETTLED_COST if self._settled else DECISIVE_COST)
        apart_m = math.inf if held is None else math.dist(held, fix.position)
        if self.kalman and apart_m < _NEAR_M + 3 * math.sqrt(variance_m2 + fix.covariance.trace()):
            self._accept(self.kalman, heard, fix)
        elif fix.agreed:
            self._accept(self._start(ranges, fix), heard, fix)
        else:
            self._give_up(LOST)

    def _accept(self, kalman: Kalman, heard: Constellation, fix: Fix) -> None:
        """Settle what holds until the next review."""
        kalman.learn_offset(fix.shows_offset)
        if fix.shows_offset:
            self._health.add_offset(self._tag, kalman.offset_m, fix.offset_std_m)
        self._facing = math.copysign(1, heard.shape.plane.height_m(fix.position))
        # Of many reviews, some will favour one height by chance.
        self._settled = self._settled or fix.margin > (_SETTLED_COST if heard.mirrors_height else DECISIVE_COST)
        self._status = AMBIGUOUS if fix.ambiguous and not self._settled else OK
        self._mirror_chance = max(fix.mirror_chance, ABOVE_CHANCE) * heard.mirrors_height
        self._others_m2 = 0.0 if self._settled or heard.mirrors_height else fix.others_m2
        self._floor_due = self._serial
        if self._status == OK:  # the longer all has been well, the rarer the reviews
            self._due = self._serial + min(max(self._serial - self._last_diverged, _HURRIED_EVERY), _REVIEW_EVERY)

    def _start(self, ranges: RangeSet, fix: Fix) -> Kalman:
        self.kalman = Kalman(self.time_s, fix.position, fix.covariance, fix.offset_m, self._site.dimensions)
        self._last_diverged, self._wild_run, self._settled = self._serial, 0, False
        # The fix's own ranges stand in for earlier ones, so that the next wild range is outvoted like any other.
        for anchor, residual_m, variance_m2 in zip(ranges.anchors, fix.residuals_m, ranges.variances_m2, strict=True):
            link = self._links[anchor]
            link.innovations.extend([Innovation(residual_m, _MEDIAN_OF * variance_m2, False, 0.0)] * _MEDIAN_OF)
            link.residual_m = None
        return self.kalman

    def _give_up(self, status: str) -> None:
        self._status, self.kalman, self._settled = status, None, False

    def _range_set(
        self, anchors: list[int], heard: Constellation, held: list[float] | None, offset_m: float
    ) -> RangeSet:
        """The median of each anchor's last few ranges. A track carries it forward to now."""
        rows = []
        for anchor, point in zip(anchors, heard.points, strict=True):
            link = self._links[anchor]
            if held is not None and link.innovations:
                error_m, variance_m2 = link.median()
                rows.append((math.dist(held, point) + offset_m + error_m, variance_m2 / len(link.innovations)))
            else:
                distance_m, time_s = sorted(link.ranges)[1] if len(link.ranges) == _MEDIAN_OF else link.ranges[-1]
                rows.append((distance_m, NOISE_M**2 + ((self.time_s - time_s) * START_SPEED_M_S / 2) ** 2))
        distances_m, variances_m2 = np.array(rows).T
        return RangeSet(anchors, distances_m, variances_m2, self._offset_std_m, offset_m)
