"""Ranges in, positions out, for many tags."""

import math
from collections.abc import Iterable, Mapping, Sequence

from psds.core.errors import PsdsError
from psds.core.ranges import AnyRange
from psds.error_model import MAX_DISTANCE_M, usable_distance_m
from psds.positioning.health import AnchorHealth, Health
from psds.positioning.position import LATE, NO_RANGE, TOO_MANY_TAGS, Position, TagState
from psds.positioning.site import MAX_TAGS, Side, Site
from psds.positioning.track import Track

MAX_SILENCE_S = 5.0  # after which a tag is found afresh
MAX_LATENESS_S = 1.0
_MAX_LATE_RUN = 8  # more late ranges in a row mean that the clock was set back


class Tracker:
    """Follows tags, one range at a time, using nothing that comes later.

    `anchors` maps addresses to x, y, z in metres. `height_m` fixes the tags' z. `side` says that the tags are "below"
    or "above" the anchors, or is a point (x, y) on the tags' side of anchors that stand in a line. Each of `bodies`
    lists tags that ride on one object, which is tracked as one point under the first address. `independent` has no
    effect, since tags never influence each other. Raises PsdsError if the anchors could never give one position.
    """

    def __init__(
        self,
        anchors: Mapping[int, Sequence[float]],
        *,
        height_m: float | None = None,
        side: Side | None = None,
        bodies: Iterable[Sequence[int]] = (),
        independent: bool = False,
    ) -> None:
        self._tracks = Tracks(Site(anchors, height_m, side, bodies), Health())

    def update(self, row: AnyRange) -> Position | None:
        """The tag's position after this range, or None if the range is not between a tag and an anchor."""
        state = self._tracks.update(row)
        return state.position() if state else None

    def update_state(self, row: AnyRange) -> TagState | None:
        """As `update`, with the velocity and the errors by axis. Give each range to only one of the two."""
        return self._tracks.update(row)

    def anchor_health(self) -> list[AnchorHealth]:
        """How well the ranges to each anchor that was heard have fitted the positions so far."""
        return self._tracks.health.anchors()

    def common_offsets_m(self) -> dict[int | None, float]:
        """How much too long all of a tag's ranges read, for each tag whose place among the anchors has shown it."""
        return dict(self._tracks.health.offsets_m)


class Tracks:
    """The track of each tag that was heard lately."""

    def __init__(self, site: Site, health: Health) -> None:
        self.site, self.health = site, health
        self.by_tag: dict[int | None, Track] = {}  # the tag that has been silent longest is first

    def update(self, row: AnyRange) -> TagState | None:
        ends = self.site.ends(row)
        if ends is None:
            return None
        state = self._update(row, *ends)
        state.anchor = ends[1]
        if monitor := self.health.monitor:
            if state.status == NO_RANGE:
                monitor.add_failure(*ends)
            elif state.time_s is not None and state.status not in (LATE, TOO_MANY_TAGS):
                monitor.add_range(state.time_s, ends[1], state)
        return state

    def _update(self, row: AnyRange, tag: int | None, anchor: int) -> TagState:
        time_s, distance_m = row.time_s, usable_distance_m(row)
        if distance_m is None:
            return self.without_position(time_s, tag, NO_RANGE)
        if time_s is None or not math.isfinite(time_s):
            raise PsdsError("A range has no time, which tracking needs", "Give every range its time_s")
        track = self.by_tag.pop(tag, None)
        if not self._make_room(time_s):
            return TagState(time_s, tag, TOO_MANY_TAGS)
        if track is None or time_s - track.time_s > MAX_SILENCE_S or track.late >= _MAX_LATE_RUN:
            track = Track(self.site, self.health, tag, time_s, bool(row.calibrated), track.starts if track else 0)
        self.by_tag[tag] = track
        track.late = track.late + 1 if track.time_s - time_s > MAX_LATENESS_S else 0
        if track.late:
            return track.without_position(time_s, LATE)
        std_m = row.std_m if row.std_m is not None and 0 < row.std_m < MAX_DISTANCE_M else None
        return track.update(time_s, anchor, distance_m, std_m)

    def without_position(self, time_s: float | None, tag: int | None, status: str) -> TagState:
        track = self.by_tag.get(tag)
        return track.without_position(time_s, status) if track else TagState(time_s, tag, status)

    def _make_room(self, time_s: float) -> bool:
        if len(self.by_tag) >= MAX_TAGS:
            tag, track = next(iter(self.by_tag.items()))
            if abs(time_s - track.time_s) <= MAX_SILENCE_S:
                return False
            del self.by_tag[tag]
            self.health.offsets_m.pop(tag, None)
            self.health.clear_offsets.pop(tag, None)
        return True
