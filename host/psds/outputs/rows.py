"""Rows as CSV, JSON Lines or an aligned table, in a file or on standard output."""

from contextlib import ExitStack
from pathlib import Path

from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS, RangeRecord
from psds.files.output import RowWriter
from psds.outputs.base import Output, Setup
from psds.positioning.position import POSITION_COLUMNS, POSITION_DECIMALS, TagState, position_values

_ON_SCREEN = {"time_s": 17, "tag": 5, "status": 12, "x_m": 9, "y_m": 9, "z_m": 9, "std_m": 9}


class Rows(Output):
    def __init__(self, path: Path | None, setup: Setup, file_format: str) -> None:
        super().__init__(str(path or "standard output"), setup)
        self._path = path
        self._format = file_format
        self._of_ranges = setup.kind == "ranges"

    def open(self, stack: ExitStack) -> None:
        layout = (RANGE_COLUMNS, RANGE_DECIMALS) if self._of_ranges else (POSITION_COLUMNS, POSITION_DECIMALS)
        writer = RowWriter(self._path, self._format, *layout, live=self.setup.live, overwrite=True, widths=_ON_SCREEN)
        self._write = stack.enter_context(writer).write
        self.may_block = writer.may_block  # a row is in a file before the next is read, so that a kill loses none

    def range(self, row: RangeRecord) -> None:
        if self._of_ranges:
            self._write(row)

    def position(self, state: TagState) -> None:
        self._write(position_values(state))
