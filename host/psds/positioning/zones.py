"""Named areas on the map, and the stage that tells when a tag enters or leaves one."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from psds.core.events import Event
from psds.positioning.position import TagState, tag_name
from psds.positioning.site import MAX_TAGS

Ring = Sequence[tuple[float, float]]  # closed: its last corner is its first

# How far outside a zone a tag must be to have left it: twice its stated error, within these limits.
_LEAST_MARGIN_M, _MOST_MARGIN_M = 0.3, 1.0
_DWELL_S = 1.0  # a tag that is inside by less than twice its stated error has entered after so long


@dataclass(frozen=True)
class ZoneEvent(Event):
    """`kind` is "zone_enter" or "zone_leave". `node` is the tag."""

    zone: str


class Zone:
    """Each of `polygons` is an outline followed by its holes, as in GeoJSON."""

    def __init__(self, name: str, polygons: Sequence[Sequence[Ring]]) -> None:
        self.name, self.polygons = name, polygons
        self.area_m2 = sum(area_m2(outline) - sum(map(area_m2, holes)) for outline, *holes in polygons)
        xs_m, ys_m = zip(*(corner for outline, *_ in polygons for corner in outline), strict=True)
        self._box = min(xs_m), max(xs_m), min(ys_m), max(ys_m)

    def contains(self, x_m: float, y_m: float) -> bool:
        left, right, bottom, top = self._box
        if not (left <= x_m <= right and bottom <= y_m <= top):
            return False
        return any(
            _encloses(outline, x_m, y_m) and not any(_encloses(hole, x_m, y_m) for hole in holes)
            for outline, *holes in self.polygons
        )

    def edge_distance_m(self, x_m: float, y_m: float) -> float:
        return min(each for rings in self.polygons for ring in rings for each in _distances_m(ring, complex(x_m, y_m)))


class ZoneStage:
    """A tag enters a zone when surely inside, and leaves it well outside, so that noise makes no events."""

    def __init__(self, zones: Sequence[Zone]) -> None:
        self._zones = sorted(zones, key=lambda zone: zone.area_m2)
        self._entered: dict[int | None, list[Zone]] = {}
        self._inside_s: dict[int | None, dict[Zone, float]] = {}  # since when, without a break

    def name_at(self, state: TagState) -> str | None:
        """Of the smallest zone that the position is in."""
        if state.x_m is None or state.y_m is None:
            return None
        return next((zone.name for zone in self._zones if zone.contains(state.x_m, state.y_m)), None)

    def events(self, state: TagState) -> list[ZoneEvent]:
        """A tag without a position stays where it was."""
        x_m, y_m = state.x_m, state.y_m
        if x_m is None or y_m is None:
            return []
        time_s, doubt_m = state.time_s or 0.0, 2 * math.hypot(state.std_x_m or 0, state.std_y_m or 0)
        earlier_s, before = self._inside_s.pop(state.tag, {}), self._entered.pop(state.tag, [])
        inside = {zone: min(earlier_s.get(zone, time_s), time_s) for zone in self._zones if zone.contains(x_m, y_m)}
        margin_m = min(max(doubt_m, _LEAST_MARGIN_M), _MOST_MARGIN_M)
        left = [zone for zone in before if zone not in inside and zone.edge_distance_m(x_m, y_m) > margin_m]
        entered = [
            zone
            for zone, since_s in inside.items()
            if zone not in before and (time_s - since_s >= _DWELL_S or zone.edge_distance_m(x_m, y_m) > doubt_m)
        ]
        if (now := [zone for zone in before if zone not in left] + entered) or inside:
            self._entered[state.tag], self._inside_s[state.tag] = now, inside
            if len(self._entered) > MAX_TAGS:
                oldest = next(iter(self._entered))  # the tag that has been silent longest
                del self._entered[oldest], self._inside_s[oldest]
        changes = [(zone, "zone_leave", "left") for zone in left] + [
            (zone, "zone_enter", "entered") for zone in entered
        ]
        return [
            ZoneEvent(time_s, kind, state.tag, f"{tag_name(state.tag, 'Tag')} {verb} {zone.name}.", zone.name)
            for zone, kind, verb in changes
        ]


def area_m2(ring: Ring) -> float:
    x_m, y_m = ring[0]  # map grids have large coordinates
    return abs(sum((ax - x_m) * (by - y_m) - (bx - x_m) * (ay - y_m) for (ax, ay), (bx, by) in pairwise(ring))) / 2


def _encloses(ring: Ring, x_m: float, y_m: float) -> bool:
    """Whether a ray from the point along +x crosses the ring an odd number of times."""
    crossings = sum(
        (ay > y_m) != (by > y_m) and x_m < ax + (y_m - ay) * (bx - ax) / (by - ay)
        for (ax, ay), (bx, by) in pairwise(ring)
    )
    return crossings % 2 == 1


def _distances_m(ring: Ring, point: complex) -> Iterator[float]:
    for start, end in pairwise(complex(*corner) for corner in ring):
        along = min(max(((point - start) / (end - start)).real, 0.0), 1.0)
        yield abs(point - start - along * (end - start))
