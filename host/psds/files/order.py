"""Ranges in order of time, whatever order the files have them in."""

import heapq
import itertools
import math
from collections.abc import Callable, Sequence

from psds.core.errors import PsdsError
from psds.files.naming import MAX_SPELLINGS
from psds.files.reading import Reading
from psds.files.source import Rows
from psds.files.tables.links import link_cells
from psds.files.tables.table import Row, Table

MAX_SORTED_ROWS = 2_000_000
_JITTER_S = 0.2  # rows from several gateways are this far out of order
_RESTART_S = 1.0
_CUT_SHARE = 0.2  # if a link has the same time twice this often, the times have lost their last digits


class Order:
    """Show it every row with `add`, and then have it put the rows right."""

    def __init__(self, name: str, sorts: bool = False) -> None:
        self._name, self._sorts = name, sorts
        self._last_s: dict[object, float] = {}
        self._earliest_s, self._latest_s = math.inf, -math.inf
        self._lateness_s = 0.0
        self._tick_s = 1.0  # the smallest step of the clock
        self._forwards = self._backwards = self._restarts = self._repeats = self._ranges = 0

    def add(self, link: object, row: Row) -> None:
        try:
            time_s = row.time_s()
        except PsdsError:
            return
        if time_s is None:
            return
        step_s = time_s - self._last_s.get(link, math.nan)
        self._forwards += step_s > 0
        self._backwards += step_s < 0
        self._restarts += step_s < -_RESTART_S
        self._repeats += step_s == 0
        if len(self._last_s) >= MAX_SPELLINGS:
            self._last_s.clear()
        self._last_s[link] = time_s
        self._tick_s = min(self._tick_s, abs(time_s - self._latest_s) or 1.0)
        self._earliest_s, self._latest_s = min(self._earliest_s, time_s), max(self._latest_s, time_s)
        self._lateness_s = max(self._lateness_s, self._latest_s - time_s)
        self._ranges += self._sorts
        if self._ranges > MAX_SORTED_ROWS and self.needs_sorting:
            raise _too_many(self._name)

    @property
    def needs_sorting(self) -> bool:
        """Sorting would mix two runs that each count from 0, so a clock that is set back now and then is left alone."""
        return self.is_jumbled or (self._lateness_s > _JITTER_S and not self._restarts)

    @property
    def is_jumbled(self) -> bool:
        return self._backwards > self._forwards / 3

    def overlaps(self, other: "Order") -> bool:
        """Also if either has no times."""
        return (
            not self._last_s
            or not other._last_s
            or (self._earliest_s < other._latest_s and other._earliest_s < self._latest_s)
        )

    def put_right(self, rows: Rows, reading: Reading, whole: bool) -> Rows:
        name = self._name
        if not whole:
            rows = _watched(rows, name, reading.warn)
        elif self.needs_sorting:
            reading.note(f"{name}: the rows are not in order of time, so they were sorted.")
            rows = _sorted(rows, name, self._backwards > self._forwards)
        elif self._restarts:
            reading.note(f"{name}: the time is set back along the way, as after a restart. The rows keep their order.")
        steps = self._forwards + self._backwards
        if steps and self._repeats > _CUT_SHARE * (self._repeats + steps):
            reading.warn(
                f"{name}: the times have steps of {self._tick_s:.2g} s, in which an anchor answers more than once. "
                "The rows of each step are spread evenly over it."
            )
            return _spread(rows, self._tick_s)
        return rows


def refuse_early(table: Table) -> None:
    """If the first rows are out of order, counting the lines is much quicker than reading them."""
    order, link_of = Order(table.name), link_cells(table)
    for row in table.sample:
        order.add(link_of(row.cells), row)
    if order.is_jumbled and next(itertools.islice(table.sheet.text.lines, MAX_SORTED_ROWS + 100, None), None):
        raise _too_many(table.name)


def merged(files: Sequence[Rows]) -> Rows:
    """By time. A row without a time stays behind the one before it."""
    return heapq.merge(*files, key=lambda pair: -math.inf if pair[0].time_s is None else pair[0].time_s)


def _too_many(name: str) -> PsdsError:
    cause = f"{name} is not in order of time, and has more than the {MAX_SORTED_ROWS:,} rows that can be sorted"
    return PsdsError(cause, "Sort it by time, or split it")


def _watched(rows: Rows, name: str, warn: Callable[[str], None]) -> Rows:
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
        raise _too_many(name)
    if newest_first:
        ranges.reverse()  # for the sake of rows with equal times
    ranges.sort(key=lambda result: math.inf if result.time_s is None else result.time_s)
    yield from ((result, None) for result in ranges)


def _spread(rows: Rows, tick_s: float) -> Rows:
    """A log starts and ends within a step, so the first and the last go at the pace of their neighbour."""
    groups = (list(same) for _, same in itertools.groupby(rows, lambda pair: pair[0].time_s))
    before = 0
    for group, following in itertools.pairwise(itertools.chain(groups, [[]])):
        count = max(len(group), len(following) if not before else 0 if following else before)
        first = 0 if before else count - len(group)
        for at, (result, row) in enumerate(group, first):
            yield result if result.time_s is None else result._replace(time_s=result.time_s + tick_s * at / count), row
        before = len(group)
