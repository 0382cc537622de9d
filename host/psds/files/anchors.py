"""The anchor table: where each fixed node stands."""

from collections.abc import Mapping
from pathlib import Path

from psds.core.anchors import Anchors, Point
from psds.core.errors import PsdsError
from psds.files.tables.table import Row, open_table

ANCHOR_COLUMNS = ("address", "x_m", "y_m", "z_m")
MAX_ANCHORS = 1024
MAX_COORDINATE_M = 1e8  # room for map grids such as UTM

__all__ = ["ANCHOR_COLUMNS", "MAX_ANCHORS", "MAX_COORDINATE_M", "Anchors", "Point", "read_anchors"]


def read_anchors(path: Path | str, column_map: Mapping[str, str] | None = None) -> Anchors:
    """Each anchor's x, y and z in metres, by address. Other columns are ignored."""
    anchors = Anchors()
    with open_table(path, column_map or {}, ANCHOR_COLUMNS) as table:
        for row in table:
            address = row.address("address")
            if address is None:
                raise row.error("address is empty", "Give every anchor its address")
            point = _coordinate(row, "x_m"), _coordinate(row, "y_m"), _coordinate(row, "z_m")
            if anchors.setdefault(address, point) != point:
                raise row.error(f"anchor {address} has a second position", "Keep one row for each anchor")
            if len(anchors) > MAX_ANCHORS:
                raise row.error(f"there are more than {MAX_ANCHORS} anchors", "Split the site into several tables")
        if not anchors:
            raise PsdsError(f"{table.name} lists no anchors", f"Add a row of {', '.join(ANCHOR_COLUMNS)} for each")
    return anchors


def _coordinate(row: Row, column: str) -> float:
    value_m = row.number(column)
    if value_m is None or abs(value_m) > MAX_COORDINATE_M:
        raise row.error(f"{column} is {'empty' if value_m is None else 'too large'}", "Give the coordinate in metres")
    return value_m
