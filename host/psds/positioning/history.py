"""What a run has shown of each tag, in memory that does not grow with the run."""

import math
from collections import Counter, defaultdict, deque

from psds.core.exchange import OK
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LATE, LOST, NO_RANGE, Position, tag_name
from psds.positioning.site import MAX_TAGS
from psds.positioning.tracker import MAX_LATENESS_S, MAX_SILENCE_S

MAX_TRAIL_POINTS = 4000
MAX_TRAILS = 32
_RECENT_POINTS = 60
_RECENT_EVERY_S = 0.1
_FINDING_ROWS = 10
_STUCK_ROWS = 100
_GAP = (math.nan,) * 4

EXPLANATIONS = {
    FEW_ANCHORS: f"too few anchors answer it, or its ranges are over {MAX_SILENCE_S:g} s apart. It needs 4 anchors, or "
    "3 with --height, --below or --above. For a table, check --time-unit too",
    AMBIGUOUS: "its ranges fit more than one position, as when the anchors that it hears are nearly in a line or a "
    "plane. Add an anchor away from the others, or give --height, --below or --above",
    LOST: "its ranges do not agree on any position. Check the anchor table, its units and --height, and calibrate",
    LATE: f"its ranges are over {MAX_LATENESS_S:g} s out of order. Sort the table by time, or set the gateways' "
    "computers by NTP",
    NO_RANGE: "its attempts to range fail. Check its power and reach with psds range",
}


class TagHistory:
    def __init__(self) -> None:
        self.statuses: Counter[str] = Counter()
        self.status = ""
        self.run = 0  # rows in a row without a position
        self.last: Position | None = None  # that was ok
        self.recent: deque[Position] = deque(maxlen=_RECENT_POINTS)
        self.trail: list[tuple[float, float, float, float]] = []  # time, x, y, z, thinned; nan at a gap
        self._stride = 1
        self._span_s = self._std_sum_m = 0.0

    @property
    def rate_hz(self) -> float | None:
        """Positions a second."""
        return (self.statuses[OK] - 1) / self._span_s if self._span_s else None

    @property
    def poor(self) -> bool:
        """Whether it lacks more positions than finding it explains."""
        good, total = self.statuses[OK], self.statuses.total()
        return not good or total - good > max(_FINDING_ROWS, 0.2 * total)

    @property
    def mean_std_m(self) -> float:
        return self._std_sum_m / self.statuses[OK]

    def add(self, position: Position, with_trail: bool) -> None:
        self.status = position.status
        self.statuses[position.status] += 1
        self.run += 1
        time_s, _, _, x_m, y_m, z_m, std_m = position
        if x_m is None or y_m is None or z_m is None or std_m is None:
            return
        time_s = time_s or 0.0
        step_s = time_s - (self.last.time_s or 0.0) if self.last else 0.0
        self._span_s += step_s if step_s >= -MAX_LATENESS_S else 0.0
        self._std_sum_m += std_m
        self.last, self.run = position, 0
        if not self.recent or abs(time_s - (self.recent[-1].time_s or 0.0)) >= _RECENT_EVERY_S:
            self.recent.append(position)
        if with_trail:
            if abs(step_s) > MAX_SILENCE_S and self.trail[-1] is not _GAP:
                self.trail.append(_GAP)
            if (self.statuses[OK] - 1) % self._stride == 0:
                self.trail.append((time_s, x_m, y_m, z_m))
            if len(self.trail) >= MAX_TRAIL_POINTS:
                pairs = zip(self.trail[::2], self.trail[1::2], strict=False)
                self.trail, self._stride = [_GAP if b is _GAP else a for a, b in pairs], 2 * self._stride


class History:
    def __init__(self, with_trails: bool) -> None:
        self.tags: dict[int | None, TagHistory] = defaultdict(TagHistory)
        self._with_trails = with_trails
        self._trailed: set[int | None] = set()
        self._explained: set[str] = set()

    def add(self, position: Position) -> str | None:
        """Returns an explanation the first time that a tag is stuck for some reason."""
        if position.tag not in self.tags and len(self.tags) >= MAX_TAGS:
            return None
        if self._with_trails and position.status == OK and len(self._trailed) < MAX_TRAILS:
            self._trailed.add(position.tag)
        tag = self.tags[position.tag]
        tag.add(position, position.tag in self._trailed)
        return self._explain(position.tag) if tag.run == _STUCK_ROWS else None

    def in_order(self) -> list[tuple[int | None, TagHistory]]:
        return sorted(self.tags.items(), key=lambda item: item[0] or 0)

    def summary(self) -> list[str]:
        lines = []
        for address, tag in self.in_order():
            good, total = tag.statuses[OK], tag.statuses.total()
            parts = [f"{good} of {total} positions ok"]
            parts += [f"{tag.rate_hz:.1f} a second"] if tag.rate_hz else []
            parts += [f"mean std {tag.mean_std_m:.2f} m"] if good else []
            parts += [f"{count} {status}" for status, count in tag.statuses.most_common() if status != OK]
            lines.append(f"{tag_name(address).capitalize()}: {', '.join(parts)}.")
        poor = [address for address, tag in self.in_order() if tag.poor]
        return lines + [text for address in poor if (text := self._explain(address))]

    def _explain(self, address: int | None) -> str | None:
        status = max(EXPLANATIONS, key=self.tags[address].statuses.__getitem__)
        if status in self._explained:
            return None
        self._explained.add(status)
        return f"{tag_name(address).capitalize()} is '{status}': {EXPLANATIONS[status]}."
