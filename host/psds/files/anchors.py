"""The anchor table: where each fixed node stands."""

import itertools
import math
from collections.abc import Collection, Mapping

from psds.core.anchors import MAX_ANCHORS, MAX_COORDINATE_M, Anchors, Point
from psds.core.errors import PsdsError
from psds.files.columns import has_role, usual_column
from psds.files.containers import open_sheets
from psds.files.importer.log import printed_anchors
from psds.files.importer.opening import import_table, read_as, tell, use_unit_column
from psds.files.naming import spelling_key, spelling_of
from psds.files.reading import Reading
from psds.files.sheets.wanted import Wanted
from psds.files.tables.ranges import FAR_M
from psds.files.tables.table import Row, Table
from psds.files.text_input import FilePath, Text
from psds.files.units import UNITS

_AXES = ("x_m", "y_m", "z_m")
_DEGREES = ("longitude", "latitude")
ANCHOR_COLUMNS = ("address", *_AXES, *_DEGREES)
_MAX_ROWS = 100 * MAX_ANCHORS  # a table may repeat its anchors
_SURVEY_DOUBTS = ("few_links", "ambiguous", "uncertain")
_MIN_SPAN_M = 1.0
_WHOLE_SPAN_M = 100
_MAX_SPAN_ON_EARTH_M = 20_000  # beyond it, a flat map is metres out
_EQUATOR_RADIUS_M = 6378137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.69437999014e-3


def read_anchors(
    path: FilePath, column_map: Mapping[str, str] | None = None, *, distance_unit: str | None = None
) -> Anchors:
    """Each anchor's x, y and z in metres, by address, from a table or from a capture of a DWM1001's les or lec."""
    return AnchorList(path, Reading(column_map or {}, distance_unit)).anchors()


class AnchorList:
    """An anchor table whose nodes are not named yet, as that waits until the ranges have been looked at."""

    def __init__(self, path: FilePath | Mapping[int, Point], reading: Reading) -> None:
        self._rows: list[Row] = []
        self._ready = Anchors()
        if isinstance(path, Mapping):
            self._ready.update({node if isinstance(node, int) else int(node): point for node, point in path.items()})
            reading.naming.know(self._ready)
            return
        wanted = Wanted(reading.columns, [("address", *_AXES[:2]), ("address", *_DEGREES)], ("z_m", "status", "unit"))
        with open_sheets(path, wanted, reading) as [sheet]:
            assert not isinstance(sheet, Text)
            if sheet.firmware and "x_m" not in sheet.names:
                raise PsdsError(
                    f"{sheet.text.name} holds no anchors' positions", "Give a table of address, x_m and y_m"
                )
            if sheet.firmware:
                self._ready = printed_anchors(Table(sheet, {}, reading))
                return
            table = import_table(sheet, wanted, reading)
            self._rows = list(itertools.islice(table, _MAX_ROWS + 1))
        if not self._rows:
            raise PsdsError(f"{table.name} lists no anchors", "Add a row of address, x_m, y_m and z_m for each")
        if len(self._rows) > _MAX_ROWS:
            raise PsdsError(f"{table.name} is too long for an anchor table", f"List up to {MAX_ANCHORS} anchors")

    def spellings(self, names: bool = False) -> list[str]:
        """The addresses in the table's order, or with `names`, what a second column calls the anchors."""
        if not self._rows:
            return [] if names else [str(node) for node in self._ready]
        at = self._name_column() if names else self._rows[0].table.index["address"]
        return [] if at is None else list(dict.fromkeys(spelling_of(row.cells[at]) for row in self._rows))

    def anchors(self, heard: Collection[str] = ()) -> Anchors:
        """If the ranges have `heard` the anchors by their names and never by their addresses, names are used."""
        if not self._rows:
            return self._ready
        table, anchors = self._rows[0].table, Anchors()
        keys = set(map(spelling_key, heard))
        by_address, by_name = (keys.intersection(map(spelling_key, self.spellings(names))) for names in (False, True))
        if len(by_name) > 1 and not by_address and (at := self._name_column()) is not None:
            table.index["address"] = at
        table.reading.naming.match_hex(heard, self.spellings())
        table.node_column("address", [row.text("address") for row in self._rows])
        anchors.has_z = any(row.text("z_m") for row in self._rows)
        points = _from_degrees(self._rows, anchors) if _in_degrees(table) else _from_lengths(self._rows, anchors.has_z)
        for row, point in zip(self._rows, points, strict=True):
            address = row.address("address")
            if address is None:
                raise row.error("address is empty", "Give every anchor its address")
            if anchors.setdefault(address, point) != point:
                raise row.error(f"anchor {address} has a second position", "Keep one row for each anchor")
            if len(anchors) > MAX_ANCHORS:
                raise row.error(f"there are more than {MAX_ANCHORS} anchors", "Split the site into several tables")
        _warn_of_doubts(self._rows)
        if anchors.origin:
            place = f"latitude and longitude as metres east (x) and north (y) of anchor {next(iter(anchors))}"
            tell(table, [*read_as(table, ("address", "z_m")), place])
        else:
            tell(table, read_as(table, ("address", *_AXES)))
        return anchors

    def _name_column(self) -> int | None:
        table = self._rows[0].table
        return usual_column(table.header, "address", table.index.values())


def _warn_of_doubts(rows: list[Row]) -> None:
    if doubtful := [str(row.address("address")) for row in rows if row.text("status") in _SURVEY_DOUBTS]:
        rows[0].table.reading.warn(
            f"{rows[0].table.name}: the survey marked anchor{'s' * (len(doubtful) > 1)} {', '.join(doubtful[:8])} as "
            "doubtful. Check each position, and then set its status to ok or delete its row."
        )


def _in_degrees(table: Table) -> bool:
    for axis in _AXES[:2]:
        for angle in _DEGREES:
            if axis in table and has_role(table.their_name(axis), angle):  # degrees that the user has named as x_m
                table.index[angle] = table.index.pop(axis)
    return not all(axis in table for axis in _AXES[:2])


def _from_lengths(rows: list[Row], has_z: bool) -> list[Point]:
    table = rows[0].table
    unnamed = [axis for axis in _AXES[: 2 + has_z] if axis not in table.units]
    if not use_unit_column(table, unnamed, rows):
        values = [[_coordinate(row, axis, math.inf) for row in rows] for axis in unnamed if axis != "z_m"]
        unit = _likely_unit(table, values) if values else table.units["x_m"]
        for axis in unnamed:
            table.set_unit(axis, unit)
    return [
        (_coordinate(row, "x_m"), _coordinate(row, "y_m"), _coordinate(row, "z_m") if has_z else 0.0) for row in rows
    ]


def _likely_unit(table: Table, values: list[list[float]]) -> str:
    """The unit may be meant for the ranges alone, so it is not applied where the anchors would all but touch."""
    span, asked = max(max(axis) - min(axis) for axis in values), table.reading.distance_unit
    whole = all(value.is_integer() for axis in values for value in axis)
    too_far = span > FAR_M or (whole and span > _WHOLE_SPAN_M)
    if asked:
        return asked if too_far or span / UNITS[asked].per_base >= _MIN_SPAN_M else "m"
    if too_far and "x_m" not in table.reading.columns:
        raise PsdsError(
            f"{table.name} gives no unit for its coordinates, and a span of {span:.6g} is unlikely to be in metres",
            "Give the unit with `distance_unit`, or in the columns' names, as in x_mm or x_m",
        )
    if 0 < span < 0.01:
        raise PsdsError(
            f"The anchors in {table.name} are only {span:.2g} apart, so their coordinates look like degrees",
            "Name the columns latitude and longitude",
        )
    return "m"


def _from_degrees(rows: list[Row], anchors: Anchors) -> list[Point]:
    """Metres east and north of the first anchor, on a plane that touches the Earth there."""
    angles = [(_coordinate(row, "latitude", 90), _coordinate(row, "longitude", 360)) for row in rows]
    anchors.origin = latitude, longitude = angles[0]
    squeeze = 1 - _ECCENTRICITY_SQUARED * math.sin(math.radians(latitude)) ** 2
    across_m = _EQUATOR_RADIUS_M / math.sqrt(squeeze)
    along_m = across_m * (1 - _ECCENTRICITY_SQUARED) / squeeze
    points = []
    for row, (north_deg, east_deg) in zip(rows, angles, strict=True):
        x_m = math.radians(math.remainder(east_deg - longitude, 360)) * across_m * math.cos(math.radians(north_deg))
        y_m = math.radians(north_deg - latitude) * along_m
        if math.hypot(x_m, y_m) > _MAX_SPAN_ON_EARTH_M:
            cause = f"this anchor is {math.hypot(x_m, y_m) / 1000:.0f} km from the first"
            raise row.error(cause, "Give latitude and longitude in decimal degrees")
        points.append((x_m, y_m, _coordinate(row, "z_m") if anchors.has_z else 0.0))
    return points


def _coordinate(row: Row, column: str, limit: float = MAX_COORDINATE_M) -> float:
    value = row.number(column)
    if value is None or abs(value) > limit:
        cure = f"Give the coordinate in {'decimal degrees' if column in _DEGREES else 'metres'}"
        raise row.error(f"{column} is {'empty' if value is None else 'too large'}", cure)
    return value
