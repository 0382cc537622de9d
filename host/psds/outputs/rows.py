"""Rows as CSV, JSON Lines or an aligned table, in a file or on standard output."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS, RangeRecord
from psds.files.log import Log
from psds.files.output import RowWriter
from psds.outputs.base import Output, Setup
from psds.positioning.position import POSITION_COLUMNS, POSITION_DECIMALS, TagState, position_values

_ON_SCREEN = {"time_s": 17, "tag": 5, "status": 12, "x_m": 9, "y_m": 9, "z_m": 9, "std_m": 9}


class Rows(Output):
    _write: Callable[[float | None, Any], None]

    def __init__(self, path: Path | None, setup: Setup, file_format: str) -> None:
        super().__init__(str(path or "standard output"), setup)
        self._path = path
        self._format = file_format
        self._of_ranges = setup.kind == "ranges"

    def open(self, stack: ExitStack) -> None:
        if self._path is None or self._path.is_fifo() or self._path.is_char_device():
            writer = stack.enter_context(self._writer(self._path, append=False))
            self.may_block, self._write = writer.may_block, lambda _, row: writer.write(row)
        else:  # a row is in its file before the next is read, so that a kill loses none
            log = Log(self._path, self._writer, self.setup.append, self.setup.warn)
            self.may_block, self._write = False, stack.enter_context(log).write

    def _writer(self, path: Path | None, append: bool) -> RowWriter:
        setup = self.setup
        zone = {"zone": -1} if setup.zones else {}
        layout = (RANGE_COLUMNS, RANGE_DECIMALS) if self._of_ranges else ((*POSITION_COLUMNS, *zone), POSITION_DECIMALS)
        return RowWriter(
            path,
            self._format,
            *layout,
            live=setup.live or setup.append,
            overwrite=setup.overwrite,
            widths=_ON_SCREEN | zone,
            append=append,
            warn=setup.warn,
        )

    def range(self, row: RangeRecord) -> None:
        if self._of_ranges:
            self._write(row.time_s, row)

    def position(self, state: TagState) -> None:
        values = position_values(state)
        self._write(state.time_s, (*values, state.zone) if self.setup.zones else values)
