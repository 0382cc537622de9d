"""Writing a file's ranges, followed by the columns of its own that pass through."""

import collections
import functools
import itertools
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from psds.core.addresses import Name
from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS, Range, RangeRecord
from psds.estimators import METHODS
from psds.files.columns import column_key
from psds.files.output import WholeWriter, aligned, csv_cells, csv_text, json_formatter, table_formatter
from psds.files.reader import COLUMNS
from psds.files.source import Source
from psds.files.tables.numbers import plain_number
from psds.files.tables.table import Row, Table

_BATCH_ROWS = 1000
_LEADING = len(Range._fields)  # programs count on the table's own columns to follow these, so newer ones go last
_REPLACED = ("method", "n", "distance_m", "std_m", "clock_offset_ppm")
_JSON_NUMBER = re.compile(r"-?(0|[1-9]\d{0,18})(\.\d{1,20})?")
_SCREEN = {  # heading and width
    "time_s": ("time_s", 17),
    "initiator": ("from", 5),
    "responder": ("to", 5),
    "status": ("status", 12),
    "method": ("method", 8),
    "distance_m": ("distance_m", 10),
    "std_m": ("std_m", 6),
    "clock_offset_ppm": ("ppm", 8),
}

T = TypeVar("T")
Formatter = Callable[[RangeRecord, Sequence[str]], str]


def write_ranges(
    source: Source, finish: Callable[[RangeRecord], RangeRecord], path: Path | None, file_format: str, overwrite: bool
) -> collections.Counter[str]:
    """Returns the count of each status."""
    own = {table: {} if table.sheet.firmware else _passed_columns(table, source.computed) for table in source.tables}
    passed = dict.fromkeys(itertools.chain(*own.values()))
    pickers = {table: _cell_picker([columns.get(name) for name in passed]) for table, columns in own.items()}
    empty = [""] * len(passed)
    header, line = {"csv": _csv, "jsonl": _jsonl, "table": _screen}[file_format](list(passed))
    counts: dict[str, int] = collections.defaultdict(int)

    def lines() -> Iterator[str]:
        for result, row in source.rows:
            counts[result.status] += 1
            yield line(finish(result), pickers[row.table](row) if row else empty)

    rest, size = lines(), 1 if source.live else _BATCH_ROWS
    # A fault of the whole file shows in its first rows, before the output is touched.
    batch = header + list(itertools.islice(rest, size))
    out = WholeWriter(path, overwrite)
    try:
        while batch:
            out.write(("\n".join(batch) + "\n").encode("utf-8", "replace"))
            batch = list(itertools.islice(rest, size))
    finally:
        out.close()
    return collections.Counter(counts)


def _passed_columns(table: Table, computed: bool) -> dict[str, int]:
    """Output name and position of each column that is not simply one of the range columns."""
    passed: dict[str, int] = {}
    repeats: collections.Counter[str] = collections.Counter()
    kept = _REPLACED if computed else ()
    spread = {table.index[slot.distance] for slot in table.slots}
    spread |= {table.index[slot.anchor] for slot in table.slots if slot.has_id_column}
    for at, name in enumerate(table.header):
        key = column_key(name)
        if at in spread:
            continue
        if key in RANGE_COLUMNS:
            if table.index.get(key) == at and key not in kept:
                continue
            name = f"input_{key}"
        elif key == "true_m":
            name = key if table.index.get(key, at) == at else f"input_{key}"
        elif key in COLUMNS:
            name = key
        elif not name:
            if not any(row.cells[at].strip() for row in table.sample):
                continue
            name = f"column_{at + 1}"
        passed[_unique(name, passed, repeats)] = at
    if "true_m" in table and "true_m" not in table.divisors:
        passed["true_m"] = table.index["true_m"]
    if "status" in table and not table.is_our_output:  # someone else's statuses, which we may judge wrongly
        for ours in ("distance_m", "status"):
            if ours in table and table.index[ours] not in passed.values():
                passed[_unique(f"input_{ours}", passed, repeats)] = table.index[ours]
    return passed


def _unique(name: str, taken: Collection[str], repeats: collections.Counter[str]) -> str:
    unique = name
    while unique in taken:
        repeats[name] += 1
        unique = f"{name}_{repeats[name] + 1 if repeats[name] > 1 else ''}"
    return unique


def _cell_picker(positions: list[int | None]) -> Callable[[Row], Sequence[str]]:
    """None stands for a column that only other files have."""
    pick: Callable[[list[str]], Sequence[str]] = lambda cells: ["" if at is None else cells[at] for at in positions]  # noqa: E731
    if len(positions) > 1 and None not in positions:
        pick = operator.itemgetter(*positions)

    def cells_of(row: Row) -> Sequence[str]:
        cells: Sequence[str] = pick(row.cells)
        return [_with_point(cell) for cell in cells] if row.table.decimal_mark == "," else cells

    return cells_of


def _with_point(cell: str) -> str:
    try:
        return (plain_number(cell, ",") or cell) if "," in cell else cell
    except ValueError:
        return cell


def _csv(passed: list[str]) -> tuple[list[str], Formatter]:
    def line(result: RangeRecord, cells: Sequence[str]) -> str:
        status, method = result.status, result.method
        if not status.isalpha() or (method and method not in METHODS):
            result = result._replace(status=csv_text(status), method=csv_text(method))
        template, has_names = _csv_template(*map(type, result))
        if has_names:
            ours = template % (result[0], csv_text(str(result[1])), csv_text(str(result[2])), *result[3:])
        else:
            ours = template % result
        leading, _, trailing = ours.rpartition("\n")
        return f"{leading},{csv_cells(cells)},{trailing}" if cells else f"{leading},{trailing}"

    return [",".join(map(csv_text, _in_order(RANGE_COLUMNS, passed)))], line


def _in_order(ours: Sequence[T], passed: Iterable[T]) -> tuple[T, ...]:
    return (*ours[:_LEADING], *passed, *ours[_LEADING:])


@functools.cache
def _csv_template(*kinds: type) -> tuple[str, bool]:
    """What `output.csv_formatter` writes for values of these types, in half its time, and whether any is a name.

    A line break marks the place of the table's own columns.
    """
    specs = (f"%.{RANGE_DECIMALS[name]}f" if name in RANGE_DECIMALS else "%s" for name in RANGE_COLUMNS)
    cells = ["%.0s" if kind is type(None) else spec for kind, spec in zip(kinds, specs, strict=True)]
    return ",".join(cells[:_LEADING]) + "\n" + ",".join(cells[_LEADING:]), Name in kinds


def _jsonl(passed: list[str]) -> tuple[list[str], Formatter]:
    every_digit = dict.fromkeys(passed, 20)
    formatter = json_formatter(_in_order(RANGE_COLUMNS, passed), RANGE_DECIMALS | every_digit)
    return [], lambda result, cells: formatter(_in_order(result, map(_json_value, cells)))


def _json_value(cell: str) -> object:
    if number := _JSON_NUMBER.fullmatch(cell):
        return float(cell) if number[2] else int(cell)
    return cell or None


def _screen(passed: list[str]) -> tuple[list[str], Formatter]:
    """Only the main range columns, to fit 80 characters."""
    widths = {name: width for name, (_, width) in _SCREEN.items()}
    line = table_formatter(RANGE_COLUMNS, RANGE_DECIMALS, widths)
    return [aligned((heading for heading, _ in _SCREEN.values()), widths.values())], lambda result, _: line(result)
