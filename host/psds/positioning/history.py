"""What a run has shown of each tag, in memory that does not grow with the run."""

import functools
import math
from collections import Counter, defaultdict, deque

from psds.core.exchange import OK
from psds.positioning.position import NO_RANGE, Position
from psds.positioning.site import MAX_TAGS
from psds.positioning.track import RECENT_S
from psds.positioning.tracker import MAX_LATENESS_S, MAX_SILENCE_S

MAX_TRAIL_POINTS = 4000
MAX_TRAILS = 32
_RECENT_POINTS = 60
_RECENT_EVERY_S = 0.1
_ROUND_GAP_S = 0.02  # rows that are closer are one round, until an anchor repeats
_FINDING_ROWS = 10
_STUCK_ROWS = 100
_GAP = (math.nan,) * 4


class _Run:
    """The time that all tags' rows have covered."""

    def __init__(self) -> None:
        self.rounds = 0  # the most that any tag has had
        self._span_s = 0.0
        self._newest_s: float | None = None

    @property
    def duration_s(self) -> float:
        """The last round ends the span, so its own interval is added."""
        return self._span_s * self.rounds / (self.rounds - 1) if self.rounds > 1 else 0.0

    def add_round(self, time_s: float, rounds: int) -> None:
        step_s = 0.0 if self._newest_s is None else time_s - self._newest_s
        self._span_s += step_s if step_s >= -MAX_LATENESS_S else 0.0
        self._newest_s, self.rounds = time_s, max(self.rounds, rounds)


class TagHistory:
    def __init__(self, run: _Run) -> None:
        self.statuses: Counter[str] = Counter()
        self.status = ""
        self.run = 0  # rows in a row with that status
        self.last: Position | None = None  # that was ok
        self.recent: deque[Position] = deque(maxlen=_RECENT_POINTS)
        self.trail: list[tuple[float, float, float, float]] = []  # time, x, y, z, thinned; nan at a gap
        self._stride = 1
        self._std_sum_m = 0.0
        self._ranged_s = self._newest_s = -math.inf
        self._whole_run = run
        self._rounds = self._located_rounds = 0
        self._round: set[int | None] = set()  # the anchors of the newest round
        self._round_is_located = False
        self._round_gap_s = 0.0  # before the newest round. A row after a much shorter gap is a straggler of it.

    @property
    def rate_hz(self) -> float | None:
        """Positions a second, over the whole run. The rows of one round count once."""
        duration_s = self._whole_run.duration_s
        return self._located_rounds / duration_s if self._located_rounds and duration_s > 0 else None

    @property
    def trouble(self) -> str | None:
        """The commonest reason for having no position, if it lacks more positions than finding it explains."""
        ranged = self.statuses.total() - self.statuses[NO_RANGE]
        if self.statuses[OK] and ranged - self.statuses[OK] <= max(_FINDING_ROWS, 0.2 * ranged):
            return None
        return next((status for status, _ in self.statuses.most_common() if status not in (OK, NO_RANGE)), NO_RANGE)

    @property
    def mean_std_m(self) -> float:
        return self._std_sum_m / self.statuses[OK]

    def add(self, position: Position, anchor: int | None, with_trail: bool) -> None:
        time_s, _, status, x_m, y_m, z_m, std_m = position
        time_s = max(self._newest_s, 0.0) if time_s is None else time_s
        self.statuses[status] += 1
        self._count(time_s, anchor, status == OK)
        if status != NO_RANGE:
            self._ranged_s = time_s
        elif time_s - self._ranged_s < RECENT_S:
            return  # some anchors are out of reach, which is normal
        self.status, self.run = status, self.run + 1 if status == self.status else 1
        if x_m is None or y_m is None or z_m is None:
            return
        step_s = time_s - (self.last.time_s or 0.0) if self.last else 0.0
        self._std_sum_m += std_m or 0.0
        self.last = position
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

    def _count(self, time_s: float, anchor: int | None, ok: bool) -> None:
        gap_s = abs(time_s - self._newest_s)
        if gap_s >= max(_ROUND_GAP_S, self._round_gap_s / 2) or (
            gap_s and anchor is not None and anchor in self._round
        ):
            self._rounds, self._round, self._round_is_located = self._rounds + 1, set(), False
            self._round_gap_s = gap_s if gap_s < math.inf and anchor is not None else 0.0
            self._whole_run.add_round(time_s, self._rounds)
        self._newest_s = time_s
        self._round.add(anchor)
        self._located_rounds += ok and not self._round_is_located
        self._round_is_located |= ok


class History:
    def __init__(self, with_trails: bool) -> None:
        self.tags: dict[int | None, TagHistory] = defaultdict(functools.partial(TagHistory, _Run()))
        self._with_trails = with_trails
        self._trailed: set[int | None] = set()
        self.unlisted = 0  # rows of tags that there was no room for

    def add(self, position: Position, anchor: int | None = None) -> bool:
        """Returns whether the tag has just been without a position, for one reason, for long enough to say so."""
        if position.tag not in self.tags and len(self.tags) >= MAX_TAGS:
            self.unlisted += 1
            return False
        if self._with_trails and position.status == OK and len(self._trailed) < MAX_TRAILS:
            self._trailed.add(position.tag)
        tag = self.tags[position.tag]
        tag.add(position, anchor, position.tag in self._trailed)
        return tag.run == _STUCK_ROWS and tag.status == position.status != OK

    def in_order(self) -> list[tuple[int | None, TagHistory]]:
        return sorted(self.tags.items(), key=lambda item: item[0] or 0)
