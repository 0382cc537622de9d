"""A table's rows, streamed, and read by our column names."""

import contextlib
import csv
import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence

from psds.core.errors import PsdsError
from psds.files.naming import NodeColumn
from psds.files.reading import Reading
from psds.files.tables.columns import column_key, unit_in_name
from psds.files.tables.header import Header, json_object, split
from psds.files.tables.numbers import decimal_mark, parse_number, tidy
from psds.files.tables.times import Clock
from psds.files.tables.units import UNITS, split_name, unit_for
from psds.files.tables.wanted import Wanted
from psds.files.text_input import MAX_NUMBER, Text

MAX_TIME_S = 1e11  # Unix time in seconds stays below it; in milliseconds it does not
_SAMPLE_ROWS = 200
_WITH_UNIT = re.compile(r"([-+.,0-9]+) ?([^\W\d]+)")
_SUMMARIES = frozenset(
    word for name in ("total", "sum", "mean", "average") for word in (name, name.title(), name.upper())
)
_OUR_OUTPUT = ("method", "n", "std_m", "clock_offset_ppm", "nlos")
_WORDS = {"time_s": "time", "distance_m": "distance", "true_m": "true distance", "x_m": "x", "y_m": "y", "z_m": "z"}


class Row:
    """One row, read by our column names. A column that the table lacks reads as empty."""

    __slots__ = ("cells", "damage", "line", "table")

    def __init__(self, table: "Table", line: int, cells: list[str], damage: str | None = None) -> None:
        self.table = table
        self.line = line
        self.cells = cells  # as many as the header has
        self.damage = damage  # why the cells cannot be trusted; reading one then raises

    def text(self, column: str) -> str:
        if self.damage:
            raise self.error(self.damage, "Correct or delete that row")
        at = self.table.index.get(column)
        return "" if at is None else self.cells[at].strip()

    def number(self, column: str) -> float | None:
        """A finite number in our unit, or None for an empty cell, nan or inf."""
        table = self.table
        if column not in table.index:
            return None
        cell = self.text(column) if self.damage else self.cells[table.index[column]]
        if not cell:
            return None
        try:
            number = parse_number(cell, table.decimal_mark or table.learn_mark(cell, self.cells))
        except ValueError as error:
            if (number := self._with_unit(column, cell)) is not None:
                return number
            raise self.error(f"{column} {cell.strip()[:40]!r} {error}", "Write a plain number, such as 1.5") from None
        if number and abs(number) > MAX_NUMBER and column != "time_s":  # which may be in nanoseconds
            raise self.error(f"{column} {number:.3g} is too large to be a measurement", "Correct or empty that cell")
        return number / table.divisors[column] if number and column in table.divisors else number

    def _with_unit(self, column: str, cell: str) -> float | None:
        """For a cell such as "512 cm"."""
        found = _WITH_UNIT.fullmatch(tidy(cell[:40]))
        if found and (unit := unit_for(column, found[2])):
            with contextlib.suppress(ValueError):
                number = parse_number(found[1], self.table.decimal_mark or self.table.learn_mark(found[1], [found[1]]))
                return None if number is None or abs(number) > MAX_NUMBER else number / UNITS[unit].per_base
        return None

    def time_s(self) -> float | None:
        """From a number, a date and time, or a time of day."""
        table = self.table
        if table.decimal_mark == "." and "time_s" in table.index and not self.damage:
            try:  # most are plain numbers, and this runs for every row
                plain_s = float(cell := self.cells[table.index["time_s"]]) / table.divisors.get("time_s", 1.0)
                if -MAX_TIME_S < plain_s < MAX_TIME_S and "_" not in cell:
                    return plain_s
            except ValueError:
                pass
        try:
            time_s = self.number("time_s")
        except PsdsError as error:
            time_s = table.clock.seconds(tidy(self.text("time_s")))
            if time_s is None:
                raise PsdsError(error.cause, "Write seconds, or a time such as 09:30:00.25") from None
        if time_s and abs(time_s) > MAX_TIME_S:
            raise self.error(f"the time {time_s:.0f} is too large for seconds", "Give its unit with `time_unit`")
        return time_s

    def address(self, column: str) -> int | None:
        cell = self.text(column)
        try:
            return self.table.node_column(column).node(cell) if cell else None
        except PsdsError as error:
            raise self.error(f"{column} {error.cause}", error.cure) from None

    def error(self, cause: str, cure: str) -> PsdsError:
        """An error that names the file and this line."""
        return PsdsError(f"{self.table.name}, line {self.line}: {cause}", cure)


class Table:
    """Iterate for the rows: once if they come from a pipe, and as often as needed from a file."""

    def __init__(self, text: Text, header: Header, wanted: Wanted, reading: Reading) -> None:
        self.name = text.name
        self.live = text.live
        self.header = header.names
        self.reading = reading
        self.index = wanted.index(self.header)  # our name -> position
        self.units: dict[str, str] = {}  # by our name, where known
        self.divisors: dict[str, float] = {}
        self.clock = Clock()
        self._text = text
        self._delimiter = header.delimiter
        self._header_line = header.line
        self._asked: list[str] = []
        self._node_columns: dict[str, NodeColumn] = {}
        wanted.check_map(self.name, self.header, self.index)
        self._check_names(wanted)
        self._units_row = self._take_units_row()
        for ours in self.index:
            self.set_unit(ours, self.written_unit(ours, self.index[ours]))
        self.sample: list[Row] = []  # the first rows that are whole
        with contextlib.suppress(PsdsError):  # which comes again when that row is reached
            rows = itertools.islice(self._rows(iter(text.sample)), _SAMPLE_ROWS)
            self.sample.extend(row for row in rows if not row.damage)
        cells = itertools.chain.from_iterable(row.cells for row in self.sample)
        self.decimal_mark = decimal_mark(cells, self._delimiter) if self._delimiter else "."

    def __contains__(self, column: str) -> bool:
        return column in self.index

    def __iter__(self) -> Iterator[Row]:
        self.clock = Clock()
        return self._rows(self._text.lines)

    @property
    def is_our_output(self) -> bool:
        """Whether psds wrote this table. Other programs use one or two of these names, but not all."""
        return all(name in self for name in _OUR_OUTPUT)

    def has_header(self, key: str) -> bool:
        """Whether a column has this name, even one that is not read."""
        return key in map(column_key, self.header)

    def their_name(self, column: str) -> str:
        return self.header[self.index[column]][:40]

    def written_unit(self, ours: str, at: int) -> str | None:
        """The unit in a column's name, or in a row of units below the header."""
        return unit_in_name(ours, self.header[at]) or unit_for(ours, self._units_row.get(at, ""))

    def set_unit(self, column: str, unit: str | None) -> None:
        if unit:
            self.units[column] = unit
            self.divisors.pop(column, None)
            if UNITS[unit].per_base != 1:
                self.divisors[column] = UNITS[unit].per_base

    def numbers(self, column: str) -> list[float]:
        """Those that can be read in the first rows."""
        found = []
        for row in self.sample:
            with contextlib.suppress(PsdsError):
                found.append(row.number(column))
        return [number for number in found if number is not None]

    def node_column(self, column: str, cells: Iterable[str] | None = None) -> NodeColumn:
        """The first call shows the column to the naming: the given `cells`, or else the first rows."""
        if column not in self._node_columns:
            cells = (row.text(column) for row in self.sample) if cells is None else cells
            self._node_columns[column] = self.reading.naming.column(cells)
        return self._node_columns[column]

    def learn_mark(self, cell: str, row: list[str]) -> str:
        """The mark for `cell`, in a table whose first rows did not show one. Each row is asked once at most."""
        if ("." in cell or "," in cell) and row is not self._asked:
            self._asked = row
            self.decimal_mark = decimal_mark(row, self._delimiter or ",")
        return self.decimal_mark or "."

    def read_as(self, columns: Iterable[str]) -> list[str]:
        """Phrases such as "'dist' as the distance in metres", for the columns that do not have our own name."""
        phrases = []
        for ours in sorted(self.index.keys() & set(columns), key=self.index.__getitem__):
            if column_key(self.their_name(ours)) not in (ours, f"{ours}_ts") or ours in self.divisors:
                unit = f" in {UNITS[self.units[ours]].word}" if ours in self.units else ""
                phrases.append(f"{self.their_name(ours)!r} as {_WORDS.get(ours, ours)}{unit}")
        return phrases

    def tell(self, phrases: Sequence[str]) -> None:
        if phrases:
            self.reading.note(f"{self.name}: read {', '.join(phrases)}.")

    def _take_units_row(self) -> dict[int, str]:
        line = "".join(self._text.sample[self._header_line : self._header_line + 1])
        cells = dict(enumerate(split(line, self._delimiter))) if self._delimiter else {}
        units = (split_name(cell) for cell in cells.values())
        if any(map(str.isdigit, line)) or not any(unit and not words for words, unit in units):
            return {}
        self._header_line += 1
        return cells

    def _check_names(self, wanted: Wanted) -> None:
        keys = [column_key(name) for name in self.header]
        if self._text.legacy:
            self.reading.warn(
                f"{self.name} is not UTF-8, so its text is read as Windows-1252. If that garbles it, save it as UTF-8."
            )
        for ours, at in self.index.items():
            if wanted.map.get(ours, keys[at]) != keys[at]:
                self.reading.warn(f"{self.name} has no column {wanted.map[ours]!r}, so its own {ours} is used.")
            if keys.count(keys[at]) > 1:
                if ours in wanted.met_by(self.index):
                    raise PsdsError(f"{self.name} has two columns named {keys[at]}", "Rename or delete one")
                self.reading.warn(f"{self.name} has two columns named {keys[at]}. The first is used.")

    def _rows(self, lines: Iterator[str]) -> Iterator[Row]:
        below = itertools.islice(lines, self._header_line, None)
        return self._csv_rows(below, self._delimiter) if self._delimiter else self._json_rows(below)

    def _csv_rows(self, lines: Iterator[str], delimiter: str) -> Iterator[Row]:
        width, ended = len(self.header), True

        def watched() -> Iterator[str]:
            nonlocal ended
            for line in lines:
                ended = line[-1] in "\r\n"
                yield line

        reader = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True)
        named = max(at for at, name in enumerate(self.header) if name)
        last_name = self.header[named]
        done = self._header_line
        try:
            for cells in reader:
                line, done = done + 1, self._header_line + reader.line_num
                damage = None
                if len(cells) != width:
                    if len(cells) < width and done > line:
                        raise csv.Error
                    if "".join(cells[width:]).strip():
                        damage = f"the row has {len(cells)} cells, and the header {width}"
                    elif len(cells) <= named and not ended:
                        damage = "the row is cut short"
                    cells = (cells + [""] * width)[:width]
                first = cells[0]
                if not first.strip(" \t\x1a\0\u00a0") and not "".join(cells[1:]).strip():
                    continue
                if first[:1] == "#" and (first[1:2] in " #" or not "".join(cells[1:])):
                    continue
                # Logs that were joined repeat their header.
                if cells[named] == last_name and [cell.strip("\ufeff ") for cell in cells] == self.header:
                    continue
                yield Row(self, line, cells, "the row sums up the others" if first in _SUMMARIES else damage)
        except csv.Error:
            cause = f"{self.name}, line {done + 1 if reader.line_num + self._header_line > done else line}"
            raise PsdsError(f"{cause}: a quotation mark is never closed", "Close or remove it") from None

    def _json_rows(self, lines: Iterator[str]) -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            if values := json_object(line):
                yield Row(self, number, [_json_cell(values.get(name)) for name in self.header])
            elif line.strip():
                yield Row(self, number, [""] * len(self.header), "the line is not a JSON object")


def _json_cell(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
