"""The units of a table's distances and times, its dates, and whether its other columns can be used at all."""

import collections
import contextlib
import itertools
import re
import statistics
from collections.abc import Callable, Sequence

from psds.core.addresses import parse_node
from psds.core.errors import PsdsError
from psds.core.ranges import LEVELS
from psds.files.columns import ENDS, column_key, has_role, usual_column
from psds.files.importer.opening import numbers, use_unit_column, written_unit
from psds.files.importer.spare import counts_rows
from psds.files.naming import spelling_of
from psds.files.sheets.formats import known
from psds.files.tables.links import link_cells
from psds.files.tables.numbers import THOUSANDS
from psds.files.tables.ranges import FAR_M, FAR_WHOLE_M, flag_of, is_level, nlos_of
from psds.files.tables.table import MAX_TIME_S, SAMPLE_ROWS, Row, Table
from psds.files.tables.times import DATE
from psds.files.units import TIMES, UNITS

_NEAR_M = 0.05
_SLOW_S = 10  # between two ranges of one link
_UNIX_S = (1e9, 4e9)
_SLOW_UNIX_S = 1000  # an Arduino's micros() passes through the values of Unix time
_MAX_RATE_HZ = 100_000
_MANY_ROWS = 100
_SPREADSHEET_DAYS = (36_000, 73_000)  # the years 2000 to 2100
_QUICK_S = 1e-3
_USABLE_SHARE = 0.1
_STATED_UNIT = re.compile(
    r"\b(units?|(distance|range)s?( are)? in)\W{1,3}([cm]m|(centi|milli)met(er|re)s|f(ee)?t|inch(es)?)\b", re.IGNORECASE
)


def _any_node(row: Row, column: str) -> int:
    """Not `Row.address`, which would settle the naming before it has seen every file."""
    try:
        return parse_node(spelling_of(row.text(column)) or "0")
    except PsdsError as error:
        raise row.error(f"{column} {error.cause}", error.cure) from None


_OPTIONAL: dict[str, Callable[[Row, str], object]] = {
    "time_s": lambda row, _: row.time_s(),
    **dict.fromkeys(ENDS, _any_node),
    **dict.fromkeys(("n", "std_m", "clock_offset_ppm", "carrier_offset_ppm", "true_m", *LEVELS), Row.number),
    "nlos": lambda row, _: nlos_of(row),
    **dict.fromkeys(("calibrated", "valid"), flag_of),
}


def apply_known_header(table: Table) -> None:
    """What formats.toml knows of a program's tables."""
    mask, keys = "mask" * bool(table.sheet.firmware), list(map(column_key, table.header))
    for entry in known()["tables"] if table.slots else ():
        if any(key.startswith(column_key(entry["column"])) for key in keys):
            mask = column_key(entry["mask"])
            for ours in table.index.keys() - table.units.keys() - {"time_s" if table.reading.time_unit else ""}:
                table.set_unit(ours, entry["units"].get(keys[table.index[ours]]))
    if mask and mask in keys and "mask" not in table.reading.columns:
        table.index["mask"] = keys.index(mask)


def _first_filled(table: Table, columns: Sequence[str]) -> list[Row]:
    """The first rows that say something, even if a log starts with many that do not."""

    def is_filled(row: Row) -> bool:
        return any(re.search("[1-9]", row.text(column)) for column in columns)

    if any(map(is_filled, table.sample)):
        return table.sample
    return list(itertools.islice(filter(is_filled, table.preview()), SAMPLE_ROWS)) or table.sample


def settle_distance_unit(table: Table) -> None:
    """The unit is the one in the name, or in a column of units, or the user's, or metres if those are plausible."""
    reading, columns, asked = table.reading, table.distances, table.reading.distance_unit
    rows = _first_filled(table, columns)
    if use_unit_column(table, columns, rows) and asked:
        reading.warn(f"{table.name}: {table.their_name('unit')!r} gives the unit, so {asked} does not apply.")
    columns = [column for column in columns if column not in table.unit_by_row]
    unnamed = [column for column in columns if table.units.get(column, "m") == "m"]
    values = [value for value in numbers(rows, unnamed) if value > 0]
    usual = statistics.median(values) if values else 0.0
    too_far = usual > FAR_M or (usual >= FAR_WHOLE_M and all(value.is_integer() for value in values))
    for column in columns:
        named = table.units.get(column)
        if not named and not asked and too_far:
            error = PsdsError(
                f"{table.name} gives no unit for {table.their_name(column)!r}, and values of about {usual:.6g} are "
                "unlikely to be metres",
                "Give the unit with `distance_unit`, such as mm, cm or m",
            )
            if column not in reading.columns:  # naming a column as distance_m says that it is in metres
                raise error
            reading.warn(f"{error.cause}. They are read as metres. {error.cure}.")
        elif not named and not asked and column not in reading.columns:
            table.assumed_metres.add(column)
        if not named or (named == "m" and too_far):
            table.set_unit(column, asked or "m")
    titles = table.sheet.text.sample[: table.sample[0].line - 1] if table.sample and table.sheet.delimiter else []
    if table.assumed_metres and (stated := next(filter(None, map(_STATED_UNIT.search, titles)), None)):
        cause = f"{table.name} says {stated[0]!r} above its rows, and gives no unit for its distances"
        raise PsdsError(cause, "Give their unit with `distance_unit`")
    if asked and (other := next((column for column in columns if table.units[column] != asked), None)):
        reading.warn(f"{table.name}: {table.their_name(other)!r} names its own unit, so {asked} does not apply.")
    _settle_thousands(table, rows, [column for column in columns if table.units[column] in ("mm", "cm")])
    if "true_m" in table and "true_m" not in table.units:
        table.set_unit("true_m", asked)


def _settle_thousands(table: Table, rows: Sequence[Row], columns: Sequence[str]) -> None:
    """2.354 mm is no distance that a radio measures. If all marks in a column stand like that, they mark thousands."""
    marked = [cell for row in rows for column in columns if re.search(r"\d[.,]\d", cell := row.text(column))]
    lengths_m = [abs(value) for value in numbers(rows, columns) if value]
    if table.sheet.delimiter and all(map(THOUSANDS.fullmatch, marked)):
        usual_m = statistics.median([float(cell.replace(",", ".")) / 1000 for cell in marked] or [0.0])
        is_foreign = bool(marked) and all(cell[-4] != (table.decimal_mark or ".") for cell in marked)
        if is_foreign or (usual_m < _NEAR_M and all(table.units[column] == "mm" for column in columns)):
            table.grouped.update(columns)
            return
    if lengths_m and statistics.median(lengths_m) < _NEAR_M:
        table.reading.warn(
            f"{table.name}: most of the first distances are under {_NEAR_M * 100:g} cm. Check their unit."
        )


def grouping(table: Table) -> list[str]:
    """A phrase for the importer's message, if a mark was taken for thousands."""
    cells = (row.text(column) for row in table.sample for column in table.grouped)
    return [f"{cell} as {cell[:-4]}{cell[-3:]}" for cell in itertools.islice(filter(THOUSANDS.fullmatch, cells), 1)]


def _settle_dates(table: Table, rows: Sequence[Row]) -> None:
    """Show the calendar every date, unless the times are ISO 8601 or have no dates."""
    times = [row.text("time_s")[:100] for row in rows]
    is_full = any(re.match(r"\W?\d{4}[-/.]\d\d?[-/.]", cell) for cell in times)
    column = "time_s" if any(map(DATE.search, times)) else "date"
    if not is_full and any(DATE.search(row.text(column)[:100]) for row in rows):
        table.reading.calendar.add(date[0] for row in table.preview() if (date := DATE.search(row.text(column)[:100])))
    elif "date" in table and not is_full:
        del table.index["date"]


def settle_time(table: Table, required: bool) -> None:
    """Choose the time's column and unit. Times that make no sense are an error only if they are `required`."""
    if "time_s" not in table:
        return
    reading, at = table.reading, table.index["time_s"]
    if table.sample and "time_s" not in reading.columns and not any(row.cells[at].strip() for row in table.sample):
        other = usual_column(table.header, "time_s", table.index.values())  # as after a compute that left it empty
        if other is not None:
            table.index["time_s"] = other
            table.units.pop("time_s", None)
            table.set_unit("time_s", written_unit(table, "time_s", other))
    name, named = table.their_name("time_s"), table.units.get("time_s")
    if reading.time_unit and named not in (None, "s", reading.time_unit):
        cause = f"{table.name} gives its time another unit than {reading.time_unit}: its column is {name!r}"
        raise PsdsError(cause, "Leave out `time_unit`")
    table.set_unit("time_s", reading.time_unit)
    rows = table.sample if table.sheet.timing or table.is_our_output else _first_filled(table, ["time_s"])
    if not (values := numbers(rows, ["time_s"])):
        table.units.pop("time_s", None)  # times of day, or none
        _settle_dates(table, rows)
        return
    usual = abs(statistics.median(values))
    if usual < _UNIX_S[0]:
        table.index.pop("date", None)  # which is then named as a column that is not used
    step = None if "time_s" in table.units else _usual_step(table, rows)
    if usual > MAX_TIME_S:
        likely = next((unit for unit in TIMES if usual / UNITS[unit].per_base < _UNIX_S[1]), "ns")
        doubt = f"{usual:.0f} is too large for seconds"
        cure = f"Give its unit with `time_unit` ms, us or ns; as Unix time, it would be {likely}"
    elif step and step >= (_SLOW_UNIX_S if _UNIX_S[0] < usual < _UNIX_S[1] else _SLOW_S):
        doubt, cure = f"steps of {step:.6g} are long for seconds", "Give its unit with `time_unit`, such as ms, us or s"
    elif step and step < _QUICK_S and _SPREADSHEET_DAYS[0] < usual < _SPREADSHEET_DAYS[1]:
        doubt, cure = "it looks like a spreadsheet's count of days", "Give its unit with `time_unit` days or s"
    else:
        table.set_unit("time_s", table.units.get("time_s", "s"))
        if required:
            _refuse_rounded(table, values)
        return
    error = PsdsError(f"{table.name}: the unit of the time {name!r} is in doubt, as {doubt}", cure)
    if usual <= MAX_TIME_S and "time_s" in reading.columns:
        reading.warn(f"{error.cause}. It is read as seconds. {cure}.")
    elif required:
        raise error
    else:
        reading.warn(f"{error.cause}. The rows get no time. {cure}.")
        del table.index["time_s"]


def drop_unusable(table: Table, tracking: bool, locating: bool) -> None:
    """Stop reading each optional column that holds something else than its name suggests."""
    at = table.index.get("responder")
    guessed = at is not None and "responder" not in table.reading.columns and has_role(table.header[at], "node")
    if at is not None and guessed and counts_rows(table, at):
        del table.index["responder"]
    other_distance = "distance_m" in table and column_key(table.their_name("distance_m")) != "distance_m"
    if other_distance and table.has_header("distance_m") and "calibrated" not in table.reading.columns:
        table.index.pop("calibrated", None)  # the mark belongs to the distance_m that is not read
    for column, read in _OPTIONAL.items():
        rows = [row for row in table.sample if row.text(column)] if column in table else []
        faults = []
        for row in rows:
            try:
                value = read(row, column)
                if column in LEVELS and isinstance(value, float) and not is_level(value):
                    raise row.error(f"{column} {value:g} is impossible as a level in dBm", "")
            except PsdsError as error:
                faults.append(error)
        if faults and len(rows) - len(faults) <= _USABLE_SHARE * len(rows):
            several_nodes = column in ENDS and (tracking or len({row.text(column) for row in rows}) > 1)
            if (tracking and column == "time_s") or (locating and several_nodes):
                raise faults[0]
            table.reading.warn(f"{faults[0].cause}, so the column {table.their_name(column)!r} is not used.")
            del table.index[column]


def _refuse_rounded(table: Table, times_s: list[float]) -> None:
    """Many tags may all be heard at one moment, but not many times each."""
    span_s, links = max(times_s) - min(times_s), set(map(link_cells(table), (row.cells for row in table.sample)))
    if len(times_s) > max(_MANY_ROWS, 2 * len(links)) and span_s < len(times_s) / _MAX_RATE_HZ:
        cause = f"The first {len(times_s)} rows of {table.name} span only {span_s:.2g} s"
        raise PsdsError(cause, "Check `time_unit`, and that the times have not been rounded; or use `static`")


def _usual_step(table: Table, rows: Sequence[Row]) -> float:
    """A counter of milliseconds is whole, and is judged link by link. Other times get the benefit of the doubt."""
    link_of, times = link_cells(table), collections.defaultdict(set)
    for row in rows:
        with contextlib.suppress(PsdsError):
            if (time := row.number("time_s")) is not None:
                times[link_of(row.cells)].add(time)
    together: set[float] = set().union(*times.values())
    by_link = [each for each in times.values() if len(each) > 1] if all(map(float.is_integer, together)) else []
    steps = [later - earlier for each in by_link or [together] for earlier, later in itertools.pairwise(sorted(each))]
    return statistics.median(steps) if steps else 0.0
