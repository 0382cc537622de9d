"""Ranges in order of time, whatever order a file has them in."""

import itertools
import math
from collections.abc import Callable, Iterator

from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.naming import MAX_SPELLINGS
from psds.files.tables.table import Row

MAX_SORTED_ROWS = 2_000_000
_JITTER_S = 0.2  # rows from several gateways are this far out of order
_RESTART_S = 1.0

Rows = Iterator[tuple[RangeRecord, Row | None]]


class Order:
    """Show it the time of every row with `add`, and then have it put the rows right."""

    def __init__(self) -> None:
        self._last_s: dict[object, float] = {}
        self._latest_s = -math.inf
        self._lateness_s = 0.0
        self._forwards = self._backwards = self._restarts = 0

    def add(self, link: object, time_s: float | None) -> None:
        if time_s is None:
            return
        step_s = time_s - self._last_s.get(link, time_s)
        self._forwards += step_s > 0
        self._backwards += step_s < 0
        self._restarts += step_s < -_RESTART_S
        if len(self._last_s) >= MAX_SPELLINGS:
            self._last_s.clear()
        self._last_s[link] = time_s
        self._latest_s = max(self._latest_s, time_s)
        self._lateness_s = max(self._lateness_s, self._latest_s - time_s)

    def put_right(self, rows: Rows, name: str, note: Callable[[str], None]) -> Rows:
        """Sorting would mix two runs that each count from 0, so a clock that is set back now and then is left alone."""
        jumbled = self._backwards > self._forwards / 3
        if self._restarts and not jumbled:
            note(f"{name}: the time is set back along the way, as after a restart. The rows keep their order.")
        elif jumbled or self._lateness_s > _JITTER_S:
            note(f"{name}: the rows are not in order of time, so they were sorted.")
            return _sorted(rows, name, self._backwards > self._forwards)
        return rows


def watched(rows: Rows, name: str, warn: Callable[[str], None]) -> Rows:
    """For a pipe, which cannot be sorted."""
    latest_s = -math.inf
    for result, row in rows:
        yield result, row
        if result.time_s is not None:
            if result.time_s < latest_s - _RESTART_S:
                warn(f"{name}: the rows are not in order of time. Save them and give the file's name to sort them.")
                break
            latest_s = max(latest_s, result.time_s)
    yield from rows


def _sorted(rows: Rows, name: str, newest_first: bool) -> Rows:
    ranges = [result for result, _ in itertools.islice(rows, MAX_SORTED_ROWS + 1)]
    if len(ranges) > MAX_SORTED_ROWS:
        cause = f"{name} is not in order of time, and has more than the {MAX_SORTED_ROWS:,} rows that can be sorted"
        raise PsdsError(cause, "Sort it by time, or split it")
    if newest_first:
        ranges.reverse()  # for the sake of rows with equal times
    ranges.sort(key=lambda result: math.inf if result.time_s is None else result.time_s)
    yield from ((result, None) for result in ranges)
