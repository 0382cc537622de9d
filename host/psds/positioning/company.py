"""Tags that stay together tell about each other: two on one drone, or a cart and the person who pushes it.

A tag's companion is taken to be at the tag's own place on the map, plus an offset whose variance is learned for the
pair. That makes the companion's estimate one more measurement of the tag. Only the position that is reported
moves. No filter is told, so nothing is counted twice and no error spreads.
"""

import heapq
import math
from dataclasses import dataclass

from psds.positioning.kalman import Motion

_TOGETHER_M = 1.0  # the largest RMS offset of a companion
_PROOF_S = 10.0  # for so long, since tags that pass each other are near too
_CANDIDATES = 3
_LOOK_EVERY = 16  # positions
_MEMORY_S = 20.0
_STALE_S = 2.0
_SPEED_DOUBT_M2_S2 = 0.05  # on each axis, in carrying an estimate forward
_PARTED = 6.0  # the squared Mahalanobis distance that 95 % of gaps stay within


@dataclass(slots=True)
class _Pair:
    met_s: float
    time_s: float
    count: int = 0
    offset_m2: float = 0.0  # on each axis: the mean square gap, less what the two estimates' errors explain

    def learn(self, time_s: float, offset_m2: float) -> None:
        self.count += 1
        weight = max(1 / self.count, min((time_s - self.time_s) / _MEMORY_S, 1.0))
        self.offset_m2 += weight * (offset_m2 - self.offset_m2)
        self.time_s = time_s


@dataclass(slots=True)
class _Member:
    motion: Motion
    time_s: float
    pairs: dict[int | None, _Pair]
    count: int = 0


class Company:
    def __init__(self) -> None:
        self._members: dict[int | None, _Member] = {}

    def forget(self, tag: int | None) -> None:
        self._members.pop(tag, None)

    def refine(self, tag: int | None, time_s: float, own: Motion) -> tuple[float, float]:
        """The tag's x and y, from its own estimate and that of its closest companion, if it has any."""
        member = self._members.get(tag) or self._members.setdefault(tag, _Member(own, time_s, {}))
        member.motion, member.time_s = own, time_s
        if member.count % _LOOK_EVERY == 0:
            member.pairs = {near: member.pairs.get(near) or _Pair(time_s, time_s) for near in self._nearest(member)}
        member.count += 1

        choices = []
        for near, pair in member.pairs.items():
            other = self._members.get(near)
            if other is None or abs(age_s := time_s - other.time_s) > _STALE_S:
                continue
            x, y, speed_x, speed_y, xx, xy, yy = other.motion
            gap_x, gap_y = x + speed_x * age_s - own.x_m, y + speed_y * age_s - own.y_m
            aged_m2 = _SPEED_DOUBT_M2_S2 * age_s**2
            xx, xy, yy = xx + own.xx_m2 + aged_m2, xy + own.xy_m2, yy + own.yy_m2 + aged_m2
            pair.learn(time_s, (gap_x**2 + gap_y**2 - xx - yy) / 2)
            offset_m2 = max(pair.offset_m2, 0.0)
            if 2 * offset_m2 < _TOGETHER_M**2 and time_s - pair.met_s > _PROOF_S:
                choices.append((offset_m2, gap_x, gap_y, xx + offset_m2, xy, yy + offset_m2))
        return _corrected(own, *min(choices)[1:]) if choices else (own.x_m, own.y_m)

    def _nearest(self, member: _Member) -> list[int | None]:
        place = member.motion[:2]
        apart_m = {
            tag: math.dist(place, other.motion[:2])
            for tag, other in self._members.items()
            if other is not member and abs(member.time_s - other.time_s) < _STALE_S
        }
        return heapq.nsmallest(_CANDIDATES, apart_m, key=apart_m.__getitem__)


def _corrected(own: Motion, gap_x: float, gap_y: float, xx: float, xy: float, yy: float) -> tuple[float, float]:
    """Kalman's x + P S⁻¹ gap, where S is the gap's covariance. It fades if the gap is too wide for S: they parted."""
    determinant = xx * yy - xy**2
    if not determinant > 0:
        return own.x_m, own.y_m
    pull_x, pull_y = (yy * gap_x - xy * gap_y) / determinant, (xx * gap_y - xy * gap_x) / determinant
    trust = _PARTED / max(gap_x * pull_x + gap_y * pull_y, _PARTED)
    return (
        own.x_m + trust * (own.xx_m2 * pull_x + own.xy_m2 * pull_y),
        own.y_m + trust * (own.xy_m2 * pull_x + own.yy_m2 * pull_y),
    )
