"""Rows out, as CSV, JSON Lines or an aligned table. Whatever stops the program, a file ends on a whole row."""

import contextlib
import errno
import functools
import gzip
import json
import math
import os
import re
import stat
import string
import sys
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from psds.core.addresses import Label, plain
from psds.core.errors import DISK_FULL, PsdsError, say_nothing
from psds.files.appending import prepare_to_append

_BATCH_ROWS = 2000
_TEXT = (str, Label)
_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?|[+-]inf(inity)?|-", re.IGNORECASE)
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # East Asian spreadsheets take the full-width forms too
_HARMLESS = (string.ascii_letters + string.digits + " .,:_-").encode()
_MINUS_WITHOUT_NUMBER = re.compile(r"-(?<![^, ]-)(?!\d+\.?\d*(?:,|$))")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".numbers")
_ARCHIVES = (".zip", ".7z", ".bz2", ".xz", ".zst", ".tar", ".tgz")
_BINARY_TABLES = (".parquet", ".feather", ".h5", ".hdf5", ".mat", ".npy", ".npz", ".pkl", ".sqlite", ".bag", ".mcap")
_GZIP_WINDOW_BITS = 16 + zlib.MAX_WBITS


def is_gzip(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".gz"


def is_closed_pipe(error: OSError) -> bool:
    """Windows reports a write to a closed pipe as an invalid argument."""
    return isinstance(error, BrokenPipeError) or (
        sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    )


def content_suffix(path: Path) -> str:
    """The ending that tells what a file holds, in lower case: ".csv" for both a.CSV and a.csv.gz."""
    return (Path(path.stem) if is_gzip(path) else path).suffix.lower()


def refuse_misleading_name(path: Path | None) -> None:
    """Fail when the name promises a format that we do not write."""
    if path is not None and (suffix := content_suffix(path)) in (*_WORKBOOKS, *_ARCHIVES, *_BINARY_TABLES):
        cure = "Use a name that ends in .gz" if suffix in _ARCHIVES else "Use another ending, such as .csv for a table"
        raise PsdsError(f"Cannot write {path}, because psds does not write {suffix} files", cure)


def refuse_overwrite(path: Path | None, overwrite: bool) -> None:
    """Fail early when `path` holds something that writing would destroy."""
    if path is not None and not overwrite and path.is_file() and path.stat().st_size:
        raise PsdsError(f"{path} already exists", "Choose another name, or use `force` to replace it")


class DiskFullError(PsdsError):
    """Writing may work again later."""


class _GzipState(NamedTuple):
    compressor: "zlib._Compress"
    ending_at: int
    ending: bytes  # what makes the file complete


class WholeWriter:
    """Writes blocks of bytes to a file, or to standard output. A block that does not fit is taken back.

    A file whose name ends in .gz is compressed, and is a complete gzip file after every block.
    """

    def __init__(self, path: Path | None, overwrite: bool = False, append: bool = False) -> None:
        self._name = "standard output" if path is None else str(path)
        self._owned = path is not None
        refuse_misleading_name(path)
        refuse_overwrite(path, overwrite or append)
        size = path.stat().st_size if append and path and path.is_file() else 0
        try:
            self._file: Any = sys.stdout.buffer if path is None else path.open("r+b" if size else "wb", buffering=0)
            if size:
                self._file.seek(size)
        except OSError as error:
            raise self._failure(error) from None
        # Below the buffer, a short write is seen and nothing is left to fail again at exit.
        self._raw = getattr(self._file, "raw", self._file)
        self._gzip = _GzipState(zlib.compressobj(wbits=_GZIP_WINDOW_BITS), size, b"") if is_gzip(path) else None

    @property
    def may_block(self) -> bool:
        """Whether it is a pipe or a terminal, whose reader can keep a write waiting."""
        try:
            return not stat.S_ISREG(os.fstat(self._raw.fileno()).st_mode)
        except OSError:
            return False

    def write(self, block: bytes) -> None:
        if self._gzip is None:
            self._append(block)
        elif not self._raw.seekable():
            self._append(gzip.compress(block))
        else:
            self._append_compressed(self._gzip, block)

    def _append_compressed(self, before: _GzipState, block: bytes) -> None:
        """One write covers the old ending and adds a new one. A gzip member for each row would not compress."""
        compressor = before.compressor.copy()  # a block that is taken back must leave no trace
        data = compressor.compress(block) + compressor.flush(zlib.Z_SYNC_FLUSH)
        ending = compressor.copy().flush()
        self._raw.seek(before.ending_at)
        try:
            self._append(data + ending)
        except PsdsError:
            self._raw.seek(before.ending_at)
            self._append(before.ending)
            raise
        finally:
            self._raw.truncate()
        self._gzip = _GzipState(compressor, before.ending_at + len(data), ending)

    def _append(self, block: bytes) -> None:
        done = 0
        try:
            while done < len(block):
                done += self._raw.write(block[done:]) or 0
        except OSError as error:
            if is_closed_pipe(error):
                raise BrokenPipeError from None
            self._take_back(done)
            raise self._failure(error) from None

    def close(self) -> None:
        if self._owned:
            self._file.close()

    def _take_back(self, written: int) -> None:
        with contextlib.suppress(OSError):
            if written and not self.may_block:
                self._raw.seek(self._raw.truncate(self._raw.tell() - written))

    def _failure(self, error: OSError) -> PsdsError:
        full = error.errno in DISK_FULL
        cure = "Free some space or write elsewhere" if full else "Choose a file in a folder that you can write to"
        return (DiskFullError if full else PsdsError)(f"Cannot write {self._name}: {error.strerror}", cure)


class RowWriter:
    """Rows are sequences in the order of `columns`. `live` writes each at once; otherwise they go in batches.

    The format "table" is for the screen. It shows the columns that `widths` names, or all of them.
    """

    def __init__(
        self,
        path: Path | None,
        file_format: str,
        columns: Sequence[str],
        decimals: Mapping[str, int],
        *,
        live: bool = True,
        overwrite: bool = False,
        widths: Mapping[str, int] | None = None,
        append: bool = False,
        warn: Callable[[str], None] = say_nothing,
    ) -> None:
        is_ours = functools.partial(_starts_table, file_format, columns)
        continued = append and path is not None and prepare_to_append(path, is_ours, warn)
        self._out = WholeWriter(path, overwrite, append)
        self.may_block = self._out.may_block
        self._limit = 1 if live else _BATCH_ROWS
        self._lines: list[str] = []
        if file_format == "table":
            widths = widths or {name: max(len(name), 9) for name in columns}
            self._line = table_formatter(columns, decimals, widths)
            self._lines.append(aligned(widths, widths.values()))
        elif file_format == "csv":
            self._line = csv_formatter(columns, decimals)
            self._lines += [] if continued else [",".join(map(csv_text, columns))]
        else:
            self._line = json_formatter(columns, decimals)
        try:
            self.flush()
        except PsdsError:
            self._out.close()
            raise

    def write(self, row: Sequence[object]) -> None:
        self._lines.append(self._line(row))
        if len(self._lines) >= self._limit:
            self.flush()

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        if lines:
            self._out.write(("\n".join(lines) + "\n").encode("utf-8", "replace"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.flush()
        finally:
            self._out.close()


def _starts_table(file_format: str, columns: Sequence[str], line: str) -> bool:
    if file_format == "csv":
        return line == ",".join(map(csv_text, columns))
    try:
        return list(json.loads(line)) == list(columns)
    except (ValueError, TypeError, RecursionError):
        return False


def csv_text(text: str) -> str:
    """One CSV cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if text.isalnum():
        return text
    bare = text.strip()
    if text.startswith(("\t", "\r")) or (bare.startswith(_FORMULA_STARTS) and not _NUMBER.fullmatch(bare)):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def csv_cells(cells: Sequence[str]) -> str:
    """`csv_text` of each cell, joined by commas. It is quick for plain numbers and words."""
    joined = ",".join(cells)
    unusual = joined.encode("ascii", "replace").translate(None, _HARMLESS)
    if unusual or joined.count(",") >= len(cells) or _MINUS_WITHOUT_NUMBER.search(joined):
        return ",".join(map(csv_text, cells))
    return joined


def csv_formatter(columns: Sequence[str], decimals: Mapping[str, int]) -> Callable[[Sequence[object]], str]:
    specs = [f".{decimals[name]}f" if name in decimals else "" for name in columns]

    def line(row: Sequence[object]) -> str:
        return ",".join(
            [
                "" if value is None else csv_text(str(value)) if isinstance(value, _TEXT) else format(value, spec)
                for value, spec in zip(row, specs, strict=True)
            ]
        )

    return line


def _harmless(cell: str) -> str:
    return cell if cell.isprintable() else ascii(cell)[1:-1]


def aligned(cells: Iterable[str], widths: Iterable[int]) -> str:
    """One line of a table on the screen. A negative width aligns to the left. No cell can steer the terminal."""
    padded = (_harmless(cell).rjust(width).ljust(-width) for cell, width in zip(cells, widths, strict=True))
    return " ".join(padded).rstrip()


def table_formatter(
    columns: Sequence[str], decimals: Mapping[str, int], widths: Mapping[str, int]
) -> Callable[[Sequence[object]], str]:
    """It shows the columns that `widths` names."""
    shown = [(columns.index(name), f".{decimals[name]}f" if name in decimals else "") for name in widths]
    return lambda row: aligned(
        ("" if row[at] is None else format(row[at], spec) for at, spec in shown), widths.values()
    )


def fitted_table(rows: Sequence[Sequence[str]], left: bool = False) -> str:
    """A whole table, with each column as wide as its widest cell."""
    rows = [list(map(_harmless, row)) for row in rows]
    widths = [(max(map(len, column)) + 1) * (-1 if left else 1) for column in zip(*rows, strict=True)]
    return "\n".join(aligned(row, widths) for row in rows)


def json_formatter(columns: Sequence[str], decimals: Mapping[str, int]) -> Callable[[Sequence[object]], str]:
    digits = [decimals.get(name, 9) for name in columns]

    def line(row: Sequence[object]) -> str:
        values = [
            (round(value, places) if math.isfinite(value) else None) if isinstance(value, float) else plain(value)
            for value, places in zip(row, digits, strict=True)
        ]
        return json.dumps(dict(zip(columns, values, strict=True)), ensure_ascii=False)

    return line
