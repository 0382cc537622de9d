"""Ranges in, positions out, for any number of tags."""

import math
from collections.abc import Iterable, Mapping, Sequence

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.positioning.company import Company
from psds.positioning.position import LATE, NO_RANGE, Position
from psds.positioning.site import MAX_DISTANCE_M, MAX_TAGS, Side, Site, usable_distance_m
from psds.positioning.track import Track

MAX_SILENCE_S = 5.0  # after which a tag is found afresh
MAX_LATENESS_S = 1.0
_MAX_LATE_RUN = 8  # more late ranges in a row mean that the clock was set back


class Tracker:
    """Follows tags, one range at a time, using nothing that comes later.

    `anchors` maps addresses to x, y, z in metres. `height_m` fixes the tags' z. `side` says that the tags are "below"
    or "above" anchors that are all at about one height. Each of `bodies` lists tags that ride on one object, which is
    tracked as one point under the first address. Tags that stay close together refine each other's x and y, unless
    `independent`. Raises PsdsError if the anchors could never give one position.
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
        self._site = Site(anchors, height_m, side, bodies)
        self._tracks: dict[int | None, Track] = {}
        self._company = None if independent else Company()

    def update(self, row: Range) -> Position | None:
        """The tag's position after this range, or None if the range is not between a tag and an anchor."""
        ends = self._site.ends(row)
        if ends is None:
            return None
        tag, anchor = ends
        time_s, distance_m = row.time_s, usable_distance_m(row)
        if distance_m is None:
            return Position(time_s, tag, NO_RANGE)
        if time_s is None or not math.isfinite(time_s):
            raise PsdsError("A range has no time, which tracking needs", "Give every range its time_s")
        track = self._tracks.pop(tag, None)
        if track is None or time_s - track.time_s > MAX_SILENCE_S or track.late >= _MAX_LATE_RUN:
            track = Track(self._site, time_s)
        self._tracks[tag] = track  # last, so the first is the tag that has been silent longest
        if len(self._tracks) > MAX_TAGS:
            oldest = next(iter(self._tracks))
            del self._tracks[oldest]
            if self._company:
                self._company.forget(oldest)
        track.late = track.late + 1 if track.time_s - time_s > MAX_LATENESS_S else 0
        if track.late:
            return Position(time_s, tag, LATE)
        std_m = row.std_m if row.std_m is not None and 0 < row.std_m < MAX_DISTANCE_M else None
        status, estimate = track.update(time_s, anchor, distance_m, std_m)
        if self._company and len(self._tracks) > 1:
            if status == OK and (motion := track.motion()):
                estimate[:2] = self._company.refine(tag, track.time_s, motion)
            else:
                self._company.forget(tag)
        return Position(time_s, tag, status, *estimate)
