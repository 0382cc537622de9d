"""What the page of `psds locate` shows: the tags' tracks, and the anchors with their health."""

import math
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal, Protocol

from psds.core.exchange import OK
from psds.positioning.position import LATE, NO_RANGE, Position
from psds.web.floor_plan import Extent
from psds.web.samples import FileSamples, RecentSamples, rounded

Mode = Literal["live", "file", "static"]

_HEALTH_EVERY_S = 0.5
_HOLD_S = 1.0  # for so long, a position outlasts single ranges that fail


class Health(Protocol):
    @property
    def address(self) -> int: ...
    @property
    def ranges(self) -> int: ...
    @property
    def residual_m(self) -> float | None: ...
    @property
    def rejected_share(self) -> float: ...
    @property
    def suspected(self) -> bool: ...


class MapFeed:
    """A sample is: time, status, x, y, z, standard deviation. Unless it is live, the map appears after `finish`."""

    def __init__(
        self,
        anchors: Mapping[int, Sequence[float]],
        mode: Mode,
        health: Callable[[], Iterable[Health]] = tuple,
        extent: Extent | None = None,
    ) -> None:
        self.run = uuid.uuid4().hex
        self.outages: dict[str, str] = {}
        self.mode = mode
        self._known_anchors = anchors  # a log that arrives through a pipe may add to them
        self._anchors = dict(anchors)
        self._measure_health = health
        self._extent = extent
        self._recent = RecentSamples[int | None]()
        self._file = FileSamples[int | None]()
        self._finished = False
        self._health: dict[str, dict[str, object]] = {}
        self._health_at_s = -math.inf

    def add(self, position: Position) -> None:
        if len(self._anchors) != len(self._known_anchors):
            self._anchors, self.run = dict(self._known_anchors), uuid.uuid4().hex
        samples = self._recent if self.mode == "live" else self._file
        if self.mode == "live":
            time_s = self._recent.now_s()
            if time_s - self._health_at_s >= _HEALTH_EVERY_S:
                self._update_health()
        elif (file_time_s := 0.0 if self.mode == "static" else rounded(position.time_s)) is None:
            return  # a damaged row, which has no position either
        else:
            time_s = file_time_s
        last = samples.last(position.tag)
        if position.status in (NO_RANGE, LATE) and last and last[1] != position.status and time_s - last[0] < _HOLD_S:
            return
        values = (position.x_m, position.y_m, position.z_m, position.std_m) if position.status == OK else ()
        numbers = tuple(map(rounded, values))
        samples.add(position.tag, (time_s, position.status, *numbers))

    def finish(self) -> None:
        self._update_health()
        self._finished = True
        self.run = uuid.uuid4().hex

    def setup(self) -> dict[str, object]:
        return {
            "view": "map",
            "mode": self.mode,
            "title": f"{len(self._anchors)} anchors",
            "extent": self._extent,
            "anchors": [
                {"id": _id(address), "name": str(address), "x": float(point[0]), "y": float(point[1])}
                for address, point in self._anchors.items()
            ],
        }

    def state(self, since_s: float | None) -> dict[str, object]:
        now_s = self._recent.now_s()
        if self.mode == "live":
            series = self._recent.since(since_s)
        else:
            series = self._file.in_order() if self._finished and since_s is None else {}
        return {
            "now_s": now_s,
            "reading": self.mode != "live" and not self._finished,
            "overflowed": self._recent.overflowed or self._file.overflowed,
            "health": self._health,
            "series": [
                {
                    "id": _id(tag),
                    "name": "tag" if tag is None else str(tag),
                    "samples": samples,
                }
                for tag, samples in series.items()
            ],
        }

    def _update_health(self) -> None:
        """Runs in the tracker's thread, and swaps the result in whole for the server's threads."""
        now_s = self._health_at_s = self._recent.now_s()
        health = {}
        for anchor in self._measure_health():
            before = self._health.get(_id(anchor.address))
            health[_id(anchor.address)] = {
                "ranges": anchor.ranges,
                "heard_s": before["heard_s"] if before and before["ranges"] == anchor.ranges else now_s,
                "residual_m": rounded(anchor.residual_m),
                "rejected": rounded(anchor.rejected_share),
                "suspected": bool(anchor.suspected),
            }
        self._health = health


def _id(node: int | None) -> str:
    """Text, because a named node's number is too large for JavaScript to hold exactly."""
    return "" if node is None else str(int(node))
