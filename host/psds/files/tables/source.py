"""For the commands that do not use `psds.files.reader` yet."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import click

from psds.core.ranges import Range
from psds.files.reader import COLUMNS, Reader
from psds.files.source import Computing, Source
from psds.files.tables.table import Table

__all__ = ["COLUMNS", "Computing", "Source", "open_ranges", "open_table", "read_ranges"]


def open_ranges(
    path: Path | str,
    column_map: Mapping[str, str],
    warn: Callable[[str], None],
    how: Computing | None = None,
    optional: Sequence[str] = (),
) -> contextlib.AbstractContextManager[Source]:
    context = click.get_current_context(silent=True)
    time_unit = context.params.get("time_unit") if context else None
    return Reader(column_map, time_unit=time_unit, warn=warn).open(path, how=how, optional=optional)


def open_table(
    path: Path | str, column_map: Mapping[str, str], required: Sequence[str]
) -> contextlib.AbstractContextManager[Table]:
    return Reader(column_map).table(path, required)


def read_ranges(
    path: Path | str, column_map: Mapping[str, str], extra: Sequence[str] = (), *, optional: Sequence[str] = ()
) -> Iterator[tuple[Range, dict[str, float | None]]]:
    names = (*extra, *optional)
    with Reader(column_map).open(path, optional=names) as source:
        for result, row in source.rows:
            yield result, {name: row.number(name) if row and result.status != "damaged" else None for name in names}
