"""The samples that the page draws, one series for each link or tag, in memory that does not grow."""

import itertools
import math
import threading
import time
from collections import deque
from collections.abc import Hashable
from typing import Generic, TypeVar

MAX_SERIES = 256
RECENT_STEP_S = 0.1
RECENT_SAMPLES = 300
MAX_FILE_SAMPLES = 100_000
_FINEST_FILE_STEP_S = 0.05

Key = TypeVar("Key", bound=Hashable)
Sample = tuple[float, str, *tuple[float | None, ...]]  # the time, the status, and numbers


def rounded(value: float | None, decimals: int = 3) -> float | None:
    """Short in JSON, which also has no NaN."""
    return round(value, decimals) if value is not None and math.isfinite(value) else None


def node_id(node: int | None) -> str:
    """Text, because a named node's number is too large for JavaScript to hold exactly."""
    return "" if node is None else str(int(node))


class RecentSamples(Generic[Key]):
    """The latest samples of a live run, timed as they arrive. One thread adds, and any may read."""

    def __init__(self) -> None:
        self.overflowed = False  # there were more than MAX_SERIES
        self._series: dict[Key, deque[Sample]] = {}
        self._lock = threading.Lock()
        self._start_s = time.perf_counter()

    def now_s(self) -> float:
        return round(time.perf_counter() - self._start_s, 3)

    def last(self, key: Key) -> Sample | None:
        return self._series[key][-1] if key in self._series else None

    def add(self, key: Key, sample: Sample) -> None:
        with self._lock:
            if key not in self._series:
                if len(self._series) >= MAX_SERIES:
                    self.overflowed = True
                    return
                self._series[key] = deque(maxlen=RECENT_SAMPLES)
            series = self._series[key]
            if series and series[-1][0] // RECENT_STEP_S == sample[0] // RECENT_STEP_S:
                series.pop()
            series.append(sample)

    def since(self, since_s: float | None) -> dict[Key, list[Sample]]:
        first_s = -math.inf if since_s is None else since_s
        with self._lock:
            return {
                key: list(itertools.takewhile(lambda sample: sample[0] >= first_s, reversed(series)))[::-1]
                for key, series in self._series.items()
            }


class FileSamples(Generic[Key]):
    """Samples from all of a file, in any order. The longer the file, the further apart they are."""

    def __init__(self) -> None:
        self.overflowed = False
        self._series: dict[Key, dict[float, Sample]] = {}
        self._step_s = _FINEST_FILE_STEP_S
        self._count = 0

    def last(self, key: Key) -> Sample | None:
        return next(reversed(self._series[key].values())) if key in self._series else None

    def add(self, key: Key, sample: Sample) -> None:
        if key not in self._series and len(self._series) >= MAX_SERIES:
            self.overflowed = True
            return
        series, slot = self._series.setdefault(key, {}), sample[0] // self._step_s
        self._count += slot not in series
        series[slot] = sample
        while self._count > MAX_FILE_SAMPLES:
            self._thin()

    def in_order(self) -> dict[Key, list[Sample]]:
        return {key: [series[slot] for slot in sorted(series)] for key, series in self._series.items()}

    def _thin(self) -> None:
        self._step_s *= 2
        for key, series in self._series.items():
            self._series[key] = {sample[0] // self._step_s: sample for sample in series.values()}
        self._count = sum(map(len, self._series.values()))
