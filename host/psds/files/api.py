"""Ranges from files and data frames, for Python programs."""

import dataclasses
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

from psds.core.addresses import plain
from psds.core.anchors import Point
from psds.core.errors import PsdsError, python_warning
from psds.core.ranges import Range, as_range
from psds.files.reader import Reader
from psds.files.text_input import FilePath, Text


class DataFrame(Protocol):
    """What is needed of a pandas DataFrame."""

    def to_dict(self, orient: Any) -> Any: ...


def read_ranges(
    path: FilePath | Sequence[FilePath],
    *,
    columns: Mapping[str, str] | None = None,
    distance_unit: str | None = None,
    time_unit: str | None = None,
    ok_statuses: Sequence[str] = (),
    date_order: str | None = None,
    pattern: str | None = None,
    sheets: Sequence[str] = (),
    topics: Sequence[str] = (),
    anchors: FilePath | Mapping[int, Point] | None = None,
    by_time: bool = False,
    warn: Callable[[str], None] = python_warning,
) -> list[Range]:
    """Every row of a recording, a table, a bag or serial output, as the commands read it. Several files are merged.

    `columns` gives their name for each of ours, as in {"distance_m": "d"}. The arguments up to `topics` are
    the commands' options. Pass what `read_anchors` returned as `anchors`, so that both name the nodes alike.
    `by_time` prepares the rows for a `Tracker`: they are sorted, and a capture without times is given some. `warn`
    hears of doubts and of lines that were left out.
    """
    reader = Reader(
        columns,
        distance_unit=distance_unit,
        time_unit=time_unit,
        ok_statuses=ok_statuses,
        date_order=date_order,
        pattern=pattern,
        sheets=sheets,
        topics=topics,
        warn=warn,
    )
    return _read(reader, path, anchors, by_time, warn)


def to_records(rows: Iterable[Any]) -> list[dict[str, Any]]:
    """Ranges or positions as dictionaries, for `pandas.DataFrame(...)`, with nodes' names and the calibrated mark."""
    return [_record(row) for row in rows]


def _record(row: Any) -> dict[str, Any]:
    names = [each.name for each in dataclasses.fields(row)] if dataclasses.is_dataclass(row) else row._fields
    record = {name: plain(getattr(row, name)) for name in names}
    return record | {"calibrated": row.calibrated} if isinstance(row, Range) else record


def from_records(
    records: DataFrame | Iterable[Mapping[str, Any]],
    *,
    columns: Mapping[str, str] | None = None,
    distance_unit: str | None = None,
    time_unit: str | None = None,
    ok_statuses: Sequence[str] = (),
    anchors: FilePath | Mapping[int, Point] | None = None,
    by_time: bool = False,
    warn: Callable[[str], None] = python_warning,
) -> list[Range]:
    """The rows of a pandas DataFrame, or of dictionaries, read just as `read_ranges` reads a table."""
    rows = list(records.to_dict("records") if hasattr(records, "to_dict") else records)
    if not all(isinstance(row, Mapping) for row in rows):
        raise PsdsError("The records are not rows with named columns", "Give a DataFrame, or a dictionary for each row")
    if not rows:
        return []
    names = dict.fromkeys(name for row in rows for name in row)
    lines = [json.dumps({str(name): _cell(row.get(name)) for name in names}) + "\n" for row in rows]
    reader = Reader(columns, distance_unit=distance_unit, time_unit=time_unit, ok_statuses=ok_statuses, warn=warn)
    return _read(reader, Text("the data", lines.__iter__), anchors, by_time, warn)


def _cell(value: object) -> str:
    """numpy's numbers and pandas' times all print as a table would hold them."""
    text = "" if value is None else str(value)
    return "" if text in ("nan", "NaT", "<NA>") else text


def _read(
    reader: Reader,
    text: Text | FilePath | Sequence[FilePath],
    anchors: FilePath | Mapping[int, Point] | None,
    by_time: bool,
    warn: Callable[[str], None],
) -> list[Range]:
    with reader.open(text, anchors=anchors, tracking=by_time) as source:
        ranges = list(map(as_range, source.ranges))
    if reader.left_out.total:
        warn(reader.left_out.summary())
    return ranges
