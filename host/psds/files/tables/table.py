"""A table's rows, streamed, and read by our column names."""

import contextlib
import functools
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.files.columns import column_key
from psds.files.naming import NodeColumn
from psds.files.reading import Reading
from psds.files.sheets.sheet import Sheet
from psds.files.tables.numbers import THOUSANDS, decimal_mark, parse_number, tidy
from psds.files.tables.times import Clock
from psds.files.text_input import MAX_NUMBER
from psds.files.units import UNITS, unit_for

MAX_TIME_S = 1e11  # Unix time in seconds stays below it; in milliseconds it does not
SAMPLE_ROWS = 200
_WITH_UNIT = re.compile(r"([-+.,0-9]+) ?([^\W\d]+)")
_OUR_OUTPUT = ("method", "n", "std_m", "clock_offset_ppm", "nlos")


class TableError(PsdsError):
    """A row shows that the whole table cannot be read as was decided. Any other error only marks its row."""


class Slot(NamedTuple):
    """One anchor's part of a table that has a distance column for each."""

    distance: str  # the name of its column in the table's index
    anchor: str  # its spelling, or the name of the column that gives it on each row
    has_id_column: bool = False
    bit: int = 0  # in the column "mask"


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
        if column in table.grouped and THOUSANDS.fullmatch(cell := cell.strip()):
            cell = cell[:-4] + cell[-3:]
        unit = None
        try:
            number = parse_number(cell, table.decimal_mark or table.learn_mark(cell, self.cells))
        except ValueError as error:
            number, unit = self._with_unit(column, cell, error)
        if not number:
            return number
        if abs(number) > MAX_NUMBER and (unit or column != "time_s"):  # which may be in nanoseconds
            raise self.error(f"{column} {number:.3g} is too large to be a measurement", "Correct or empty that cell")
        if column in table.unit_by_row and not (unit := unit or unit_for("distance_m", self.text("unit"))):
            raise self.error(f"unit {self.text('unit')[:40]!r} is no unit of length", "Write m, cm or mm")
        return number / (UNITS[unit].per_base if unit else table.divisors.get(column, 1.0))

    def _with_unit(self, column: str, cell: str, fault: ValueError) -> tuple[float | None, str]:
        """For a cell such as "512 cm"."""
        found = _WITH_UNIT.fullmatch(tidy(cell[:40]))
        if found and (unit := unit_for("time_s" if column == "time_s" else "distance_m", found[2])):
            with contextlib.suppress(ValueError):
                if column.endswith(("_m", "_s")):
                    mark = self.table.decimal_mark or self.table.learn_mark(found[1], [found[1]])
                    return parse_number(found[1], mark), unit
        raise self.error(f"{column} {cell.strip()[:40]!r} {fault}", "Write a plain number, such as 1.5") from None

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
            time_s = table.clock.seconds(tidy(self.text("time_s")), self.text("date"))
            if time_s is None:
                raise PsdsError(error.cause, "Write seconds, or a time such as 09:30:00.25") from None
        if time_s and abs(time_s) > MAX_TIME_S:
            raise self.error(f"the time {time_s:.0f} is too large for seconds", "Give its unit with `time_unit`")
        return time_s

    def address(self, column: str) -> int | None:
        return self.node(column, self.text(column))

    def node(self, column: str, spelling: str) -> int | None:
        try:
            return self.table.node_column(column).node(spelling) if spelling else None
        except PsdsError as error:
            raise self.error(f"{column} {error.cause}", error.cure) from None

    def error(self, cause: str, cure: str) -> PsdsError:
        """An error that names the file and this line."""
        return PsdsError(f"{self.table.name}, line {self.line}: {cause}", cure)


class Table:
    """A sheet, and the importer's decisions about it. Iterate for the rows: a pipe gives them only once."""

    def __init__(self, sheet: Sheet, index: dict[str, int], reading: Reading) -> None:
        self.sheet = sheet
        self.name, self.live, self.header = sheet.text.name, sheet.text.live, sheet.names
        self.reading = reading
        self.clock = Clock(reading.calendar)
        self.sample: list[Row] = []  # the first rows that are whole
        with contextlib.suppress(PsdsError):  # which comes again when that row is reached
            rows = itertools.islice(self._rows(iter(sheet.text.sample), LeftOut()), SAMPLE_ROWS)
            self.sample.extend(row for row in rows if not row.damage)
        self._asked: list[str] = []

        # The decisions
        self.index = index  # our name -> position
        self.slots: list[Slot] = []
        self.units: dict[str, str] = {}  # by our name, where known
        self.divisors: dict[str, float] = {}
        self.unit_by_row: set[str] = set()  # columns whose unit is in the column "unit"
        self.assumed_metres: set[str] = set()
        self.grouped: set[str] = set()  # columns in which 2.354 and 2,354 have a thousands mark
        self.decimal_mark: str | None = "."
        self.node_columns: dict[str, NodeColumn] = {}
        self.status_of: Callable[[Row], str] | None = None

    def __contains__(self, column: str) -> bool:
        return column in self.index

    def __iter__(self) -> Iterator[Row]:
        return self._rows(self.sheet.text.lines, self.reading.left_out)

    def preview(self, whole: bool = True) -> Iterator[Row]:
        """The undamaged rows, for the importer: all of a file's, and the first ones of a pipe."""
        if self.live or not whole:
            return iter(self.sample)
        return (row for row in self._rows(self.sheet.text.lines, LeftOut()) if not row.damage)

    @property
    def distances(self) -> list[str]:
        """The names of the columns that hold distances."""
        return [slot.distance for slot in self.slots] or ["distance_m"] * ("distance_m" in self)

    @property
    def is_our_output(self) -> bool:
        """Whether psds wrote this table. Other programs use one or two of these names, but not all."""
        return all(name in self for name in _OUR_OUTPUT)

    def has_header(self, key: str) -> bool:
        """Whether a column has this name, even one that is not read."""
        return key in map(column_key, self.header)

    def their_name(self, column: str) -> str:
        return self.header[self.index[column]][:40]

    def set_unit(self, column: str, unit: str | None) -> None:
        if unit:
            self.units[column] = unit
            self.divisors.pop(column, None)
            if UNITS[unit].per_base != 1:
                self.divisors[column] = UNITS[unit].per_base

    def node_column(self, column: str, cells: Iterable[str] | None = None) -> NodeColumn:
        """The first call shows the column to the naming: the given `cells`, or else the first rows."""
        if column not in self.node_columns:
            cells = (row.text(column) for row in self.sample) if cells is None else cells
            self.node_columns[column] = self.reading.naming.column(cells)
        return self.node_columns[column]

    def learn_mark(self, cell: str, row: list[str]) -> str:
        """The mark for `cell`, in a table whose first rows did not show one. Each row is asked once at most."""
        if ("." in cell or "," in cell) and row is not self._asked:
            self._asked = row
            self.decimal_mark = decimal_mark(row, self.sheet.delimiter or ",")
        return self.decimal_mark or "."

    def _rows(self, lines: Iterator[str], left_out: LeftOut) -> Iterator[Row]:
        self.clock = Clock(self.reading.calendar)
        return itertools.starmap(functools.partial(Row, self), self.sheet.rows(lines, left_out))
