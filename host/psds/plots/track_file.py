"""Reading back the positions that `psds locate` wrote, to draw them."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.files.tables.table import Row, Table
from psds.files.text_input import open_text
from psds.positioning.position import Position

REQUIRED = ("x_m", "y_m")
OPTIONAL = ("time_s", "tag", "status", "z_m", "std_m")
_OF_RANGES = re.compile(r"dist|range|poll|address", re.IGNORECASE)


def is_track(path: Path) -> bool:
    """Whether the first line names coordinates and no distances. A pipe is looked into without reading it."""
    header = ""
    if str(path) == "-":
        if peek := getattr(sys.stdin.buffer, "peek", None):
            header = peek().decode("utf-8", "replace").partition("\n")[0]
    elif path.is_file():
        with open_text(path) as text:
            header = text.first
    return all(name in header.lower() for name in REQUIRED) and not _OF_RANGES.search(header)


def positions_in(table: Table, left_out: LeftOut) -> Iterator[Position]:
    """The rows that hold a position. The others are counted."""
    for row in table:
        try:
            position = _position(row)
        except PsdsError:
            left_out.add("that could not be read")
            continue
        if position.status == OK and position.x_m is not None and position.y_m is not None:
            yield position
        else:
            left_out.add("without a position")


def _position(row: Row) -> Position:
    x_m, y_m, z_m, std_m = map(row.number, ("x_m", "y_m", "z_m", "std_m"))
    return Position(row.time_s(), row.address("tag"), row.text("status") or OK, x_m, y_m, z_m or 0.0, std_m or 0.0)
