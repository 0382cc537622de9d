"""What is decided for every kind of table: which column is which, the units in their names, and the decimal mark."""

import contextlib
import itertools
from collections.abc import Iterable, Sequence

from psds.core.errors import PsdsError
from psds.files.columns import column_key, unit_in_name
from psds.files.importer.wide import add_slots
from psds.files.reading import Reading
from psds.files.sheets.finding import check_columns
from psds.files.sheets.sheet import Sheet
from psds.files.sheets.wanted import Wanted
from psds.files.tables.numbers import decimal_mark
from psds.files.tables.table import Row, Table
from psds.files.units import UNITS, unit_for

_WORDS = {"time_s": "time", "distance_m": "distance", "true_m": "true distance", "x_m": "x", "y_m": "y", "z_m": "z"}


def import_table(sheet: Sheet, wanted: Wanted, reading: Reading, listed: Sequence[Sequence[str]] = ()) -> Table:
    """`listed` are the anchor table's addresses and its names, if there is one."""
    index, wide = wanted.find(sheet.names, sheet.anchors)
    check_columns(sheet.text.name, sheet.names, wanted, index, bool(wide))
    table = Table(sheet, index, reading)
    if sheet.delimiter:
        cells = itertools.chain.from_iterable(row.cells for row in table.sample)
        table.decimal_mark = decimal_mark(cells, sheet.delimiter)
    _check_names(table, wanted)
    if wide:
        add_slots(table, wanted, *listed)
    for ours, at in table.index.items():
        table.set_unit(ours, written_unit(table, ours, at))
    return table


def written_unit(table: Table, ours: str, at: int) -> str | None:
    """The unit in a column's name, or in a row of units below the header."""
    return unit_in_name(ours, table.header[at]) or unit_for(ours, "".join(table.sheet.units[at : at + 1]))


def use_unit_column(table: Table, lengths: Iterable[str], rows: Iterable[Row]) -> bool:
    """A column named unit counts for those `lengths` whose names give none, if it holds units of length at all."""
    if "unit" in table and any(unit_for("distance_m", row.text("unit")) for row in rows):
        table.unit_by_row.update(column for column in lengths if column not in table.units)
    if not table.unit_by_row:
        table.index.pop("unit", None)
    return bool(table.unit_by_row)


def numbers(rows: Iterable[Row], columns: Sequence[str]) -> list[float]:
    """Those that can be read."""
    found = []
    for row, column in itertools.product(rows, columns):
        with contextlib.suppress(PsdsError):
            found.append(row.number(column))
    return [number for number in found if number is not None]


def read_as(table: Table, columns: Iterable[str]) -> list[str]:
    """Phrases such as "'dist' as distance in metres", for the columns that do not have our own name."""
    phrases = []
    for ours in sorted(table.index.keys() & set(columns), key=table.index.__getitem__):
        is_scaled = ours in table.divisors or ours in table.unit_by_row
        if is_scaled or column_key(table.their_name(ours)) not in (ours, f"{ours}_ts"):
            phrases.append(f"{table.their_name(ours)!r} as {_WORDS.get(ours, ours)}{in_unit(table, [ours])}")
    return phrases


def in_unit(table: Table, columns: Sequence[str]) -> str:
    if table.unit_by_row.intersection(columns):
        return f" in the unit that {table.their_name('unit')!r} gives"
    words = sorted({UNITS[table.units[column]].word for column in columns if column in table.units})
    return f" in {' or '.join(words)}" if words else ""


def tell(table: Table, phrases: Sequence[str]) -> None:
    if phrases:
        table.reading.note(f"{table.name}: read {', '.join(phrases)}.")


def _check_names(table: Table, wanted: Wanted) -> None:
    keys, warn = [column_key(name) for name in table.header], table.reading.warn
    if table.sheet.text.legacy and not table.sheet.firmware:
        warn(f"{table.name} is not UTF-8, so its text is read as Windows-1252. If that garbles it, save it as UTF-8.")
    for ours, at in table.index.items():
        if wanted.map.get(ours, keys[at]) != keys[at]:
            warn(f"{table.name} has no column {wanted.map[ours]!r}, so its own {ours} is used.")
        if keys.count(keys[at]) > 1:
            if ours in wanted.met_by(table.index):
                raise PsdsError(f"{table.name} has two columns named {keys[at]}", "Rename or delete one")
            warn(f"{table.name} has two columns named {keys[at]}. The first is used.")
