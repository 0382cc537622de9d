"""Reading back the positions that `psds locate` wrote, to draw or to score them."""

import contextlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.files.tables.table import Table
from psds.files.text_input import open_text
from psds.positioning.position import POSITION_COLUMNS, Position, TagState

REQUIRED = ("x_m", "y_m")
OPTIONAL = ("time_s", "tag", "status", "z_m", "std_m")
STATE_COLUMNS = POSITION_COLUMNS[:-2]
_OF_RANGES = re.compile(r"dist|range|poll|address", re.IGNORECASE)


def is_track(path: Path) -> bool:
    """Whether the first line names coordinates and no distances. A pipe is looked into without reading it."""
    header = ""
    if str(path) == "-":
        if peek := getattr(sys.stdin.buffer, "peek", None):
            header = peek().decode("utf-8", "replace").partition("\n")[0]
    elif path.is_file():
        with contextlib.suppress(PsdsError), open_text(path) as text:  # a workbook or a bag is left to the reader
            header = text.first
    return all(name in header.lower() for name in REQUIRED) and not _OF_RANGES.search(header)


def states_in(table: Table, left_out: LeftOut) -> Iterator[TagState]:
    """Every row that can be read. Only those with the status "ok" keep their numbers."""
    numbers = [name for name in STATE_COLUMNS[3:] if name in table]
    for row in table:
        try:
            state = TagState(row.time_s(), row.address("tag"), row.text("status") or OK)
            for name in numbers if state.status == OK else ():
                setattr(state, name, row.number(name))
        except PsdsError:
            left_out.add("that could not be read")
        else:
            yield state


def positions_in(table: Table, left_out: LeftOut) -> Iterator[Position]:
    """The rows that hold a position. The others are counted."""
    for state in states_in(table, left_out):
        if state.x_m is None or state.y_m is None:
            left_out.add("without a position")
        else:
            yield state.position()._replace(z_m=state.z_m or 0.0, std_m=state.std_m or 0.0)
