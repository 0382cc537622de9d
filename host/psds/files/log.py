"""A file that is written for months: it can start afresh each day, and it outlasts a full disk."""

import datetime
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, Self

from psds.core.errors import PsdsError
from psds.files.output import DiskFullError

DATE = "{date}"
_EARLIEST_DATE_S = 1e9  # in 2001. Smaller times count from the start of a log, or from a clock that was never set.
_RETRY_S = 5.0  # for opening a file on a full disk


def dated(path: Path, day: datetime.date) -> Path:
    return path.with_name(path.name.replace(DATE, day.isoformat())) if DATE in path.name else path


class Writer(Protocol):
    def write(self, row: Any, /) -> None: ...
    def __exit__(self, *_: object) -> None: ...


class Log:
    """`open_file` gets a path and whether to append. {date} in the name stands for each row's local date.

    A log that is appended to or dated is a service's, and a full disk only costs it rows. Any other raises PsdsError.
    """

    def __init__(
        self, path: Path, open_file: Callable[[Path, bool], Writer], append: bool, warn: Callable[[str], None]
    ) -> None:
        self._pattern, self._open_file, self._append, self._warn = path, open_file, append, warn
        self._is_dated = DATE in path.name
        self._path = path
        self._day_s = (math.inf, -math.inf) if self._is_dated else (-math.inf, math.inf)
        self._begun: set[Path] = set()
        self._writer: Writer | None = None
        self._retry_s = -math.inf
        self._lost: int | None = None  # rows, since the disk became full

    def __enter__(self) -> Self:
        if not self._is_dated:
            try:
                self._open()
            except DiskFullError as error:
                self._note_full(error)
        return self

    def __exit__(self, *_: object) -> None:
        self._close()
        if self._lost:
            self._warn(f"The last {self._lost} rows are missing from {self._path}, because the disk is full.")

    def write(self, time_s: float | None, row: object) -> None:
        if time_s is not None and not self._day_s[0] <= time_s < self._day_s[1]:
            self._turn_to_day_of(time_s)
        try:
            if self._writer is None and (time_s or 0.0) >= self._retry_s:
                self._retry_s = (time_s or 0.0) + _RETRY_S
                self._open()
            if self._writer:
                self._writer.write(row)
                if self._lost is not None:
                    self._warn(f"{self._path} is being written again. {self._lost} rows are missing from it.")
                    self._lost = None
                return
        except DiskFullError as error:
            self._note_full(error)
        self._lost = (self._lost or 0) + 1

    def _note_full(self, error: DiskFullError) -> None:
        if not (self._append or self._is_dated):
            raise error
        if self._lost is None:
            self._lost = 0
            self._warn(f"{error.cause}. Ranging goes on, and rows are dropped until there is space again.")

    def _turn_to_day_of(self, time_s: float) -> None:
        try:
            if time_s < _EARLIEST_DATE_S:
                raise ValueError
            day = datetime.date.fromtimestamp(time_s)
            start, end = (datetime.datetime.combine(day + datetime.timedelta(at), datetime.time()) for at in (0, 1))
            self._day_s = start.timestamp(), end.timestamp()
        except (OverflowError, OSError, ValueError):
            raise PsdsError(f"The time {time_s:g} s is not a date", f"Leave {DATE} out of the file's name") from None
        self._close()
        self._path = dated(self._pattern, day)
        self._retry_s = -math.inf

    def _open(self) -> None:
        if DATE in self._path.name:
            raise PsdsError("These rows have no time, and so no date", f"Leave {DATE} out of the file's name")
        self._writer = self._open_file(self._path, self._append or self._path in self._begun)
        self._begun.add(self._path)

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.__exit__()
