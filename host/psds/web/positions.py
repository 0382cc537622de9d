"""What the page of `psds locate` shows: the tags' tracks, the zones, the anchors with their health, and events."""

import math
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

from psds.core.events import Event
from psds.core.exchange import OK
from psds.positioning.health import AnchorHealth
from psds.positioning.monitor import AnchorEvent
from psds.positioning.position import LATE, NO_RANGE, Position
from psds.positioning.tracker import MAX_LATENESS_S, MAX_SILENCE_S
from psds.positioning.zones import Zone
from psds.web.floor_plan import Extent
from psds.web.health import HealthLog
from psds.web.samples import FileSamples, RecentSamples, node_id, rounded

Mode = Literal["live", "file", "static"]

MAX_EVENTS = {"live": 10, "file": 10_000, "static": 0}
_HOLD_S = 1.0  # for so long, a position outlasts single ranges that fail


class MapFeed:
    """A sample is: time, status, x, y, z, standard deviation. Unless it is live, the map appears after `finish`."""

    def __init__(
        self,
        anchors: Mapping[int, Sequence[float]],
        mode: Mode,
        health: Callable[[], Iterable[AnchorHealth]] = tuple,
        extent: Extent | None = None,
        zones: Sequence[Zone] = (),
    ) -> None:
        self.run = uuid.uuid4().hex
        self.outages: dict[str, str] = {}
        self.mode = mode
        self._known_anchors = anchors  # a log that arrives through a pipe may add to them
        self._anchors = dict(anchors)
        self._extent, self._zones = extent, zones
        self._health = HealthLog(health, with_past=mode == "file")
        self._recent = RecentSamples[int | None]()
        self._file = FileSamples[int | None]()
        self._events: deque[tuple[float, str]] = deque(maxlen=MAX_EVENTS[mode])
        self._finished = False
        self._newest_s = -math.inf  # on the page's clock
        self._shift_s = 0.0  # from a file's clock to the page's

    def add(self, position: Position) -> None:
        if len(self._anchors) != len(self._known_anchors):
            self._anchors, self.run = dict(self._known_anchors), uuid.uuid4().hex
        if position.status == LATE or (time_s := self._page_time_s(position.time_s)) is None:
            return  # such a row has no position, and no place in time
        self._health.measure(time_s)
        samples = self._recent if self.mode == "live" else self._file
        last = samples.last(position.tag)
        if position.status == NO_RANGE and last and last[1] != NO_RANGE and time_s - last[0] < _HOLD_S:
            return
        values = (position.x_m, position.y_m, position.z_m, position.std_m) if position.status == OK else ()
        numbers = tuple(map(rounded, values))
        samples.add(position.tag, (time_s, position.status, *numbers))

    def add_event(self, event: Event) -> None:
        time_s = self._recent.now_s() if self.mode == "live" else round(event.time_s + self._shift_s, 3)
        if isinstance(event, AnchorEvent):
            self._health.change(event, round(time_s - (event.time_s - event.since_s), 3))
        self._events.append((time_s, event.text))

    def finish(self) -> None:
        self._health.measure(max(self._newest_s, 0.0), now=True)
        self._finished = True
        self.run = uuid.uuid4().hex

    def setup(self) -> dict[str, object]:
        return {
            "view": "map",
            "mode": self.mode,
            "title": f"{len(self._anchors)} anchors",
            "extent": self._extent,
            "anchors": [
                {"id": node_id(address), "name": str(address), "x": float(point[0]), "y": float(point[1])}
                for address, point in self._anchors.items()
            ],
            "zones": [{"name": zone.name, "polygons": zone.polygons} for zone in self._zones],
            "past_health": self._health.past if self._finished else [],
            "past_events": sorted(self._events) if self._finished else [],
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
            "health": self._health.figures,
            "changes": self._health.changes,
            "events": list(self._events.copy()) if self.mode == "live" else None,
            "series": [
                {"id": node_id(tag), "name": "tag" if tag is None else str(tag), "samples": samples}
                for tag, samples in series.items()
            ],
        }

    def _page_time_s(self, time_s: float | None) -> float | None:
        """Where a file's clock is set back, what follows is shown after what came before, with a gap between."""
        if self.mode != "file":
            return self._recent.now_s() if self.mode == "live" else 0.0
        if time_s is None or not math.isfinite(time_s):
            return None
        if time_s + self._shift_s < self._newest_s - MAX_LATENESS_S:
            self._shift_s = self._newest_s + MAX_SILENCE_S - time_s
        time_s = round(time_s + self._shift_s, 3)
        self._newest_s = max(self._newest_s, time_s)
        return time_s
