"""Running figures for each link of a live run, in memory that does not grow."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

from psds.core.ranges import RangeRecord

_RECENT_ROWS = 40


@dataclass
class LinkStats:
    attempts: int = 0
    good: int = 0
    mean_m: float = 0.0
    failures: Counter[str] = field(default_factory=Counter)
    recent: deque[RangeRecord] = field(default_factory=lambda: deque(maxlen=_RECENT_ROWS))
    first_s: float = 0.0
    _squares_m2: float = 0.0

    def add(self, row: RangeRecord) -> None:
        if not self.attempts:
            self.first_s = row.time_s or 0.0
        self.attempts += 1
        self.recent.append(row)
        if row.distance_m is None:
            self.failures[row.status] += 1
        else:
            self.good += 1
            step_m = row.distance_m - self.mean_m
            self.mean_m += step_m / self.good
            self._squares_m2 += step_m * (row.distance_m - self.mean_m)

    @property
    def spread_m(self) -> float | None:
        return math.sqrt(self._squares_m2 / (self.good - 1)) if self.good > 1 else None

    @property
    def rate_hz(self) -> float | None:
        """Distances a second over the whole run."""
        return good_rate_hz(self.good, self.attempts, (self.recent[-1].time_s or 0.0) - self.first_s)


def good_rate_hz(good: int, attempts: int, first_to_last_s: float) -> float | None:
    return good * (attempts - 1) / attempts / first_to_last_s if first_to_last_s > 0 else None
