"""Rows out, as CSV or JSON Lines. Whatever stops the program, a file ends on a whole row."""

import contextlib
import gzip
import json
import math
import os
import re
import stat
import string
import sys
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from psds.core.addresses import Label, plain
from psds.core.errors import DISK_FULL, PsdsError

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
        raise PsdsError(f"{path} already exists", "Choose another name, or add --force to replace it")


class WholeWriter:
    """Writes blocks of bytes to a file, or to standard output. A block that does not fit is taken back.

    A file whose name ends in .gz is compressed, and is a complete gzip file after every block.
    """

    def __init__(self, path: Path | None, overwrite: bool = False) -> None:
        self._name = "standard output" if path is None else str(path)
        self._owned = path is not None
        refuse_misleading_name(path)
        refuse_overwrite(path, overwrite)
        try:
            self._file: Any = sys.stdout.buffer if path is None else path.open("wb", buffering=0)
        except OSError as error:
            raise self._failure(error) from None
        # Below the buffer, a short write is seen and nothing is left to fail again at exit.
        self._raw = getattr(self._file, "raw", self._file)
        self._compressor = zlib.compressobj(wbits=_GZIP_WINDOW_BITS) if is_gzip(path) else None
        self._gzip_ending = b""

    def write(self, block: bytes) -> None:
        if self._compressor is None:
            self._append(block)
        elif not self._raw.seekable():
            self._append(gzip.compress(block))
        else:
            self._append_compressed(self._compressor, block)

    def _append_compressed(self, compressor: "zlib._Compress", block: bytes) -> None:
        """Replaces the stream's ending. A gzip member for each block would leave live rows uncompressed."""
        compressor = compressor.copy()  # a block that is taken back must leave no trace
        data = compressor.compress(block) + compressor.flush(zlib.Z_SYNC_FLUSH)
        ending = compressor.copy().flush()
        self._raw.truncate(self._raw.seek(-len(self._gzip_ending), os.SEEK_END))
        try:
            self._append(data + ending)
        except PsdsError:
            self._append(self._gzip_ending)
            raise
        self._compressor, self._gzip_ending = compressor, ending

    def _append(self, block: bytes) -> None:
        done = 0
        try:
            while done < len(block):
                done += self._raw.write(block[done:]) or 0
        except BrokenPipeError:
            raise
        except OSError as error:
            self._take_back(done)
            raise self._failure(error) from None

    def close(self) -> None:
        if self._owned:
            self._file.close()

    def _take_back(self, written: int) -> None:
        with contextlib.suppress(OSError):
            status = os.fstat(self._raw.fileno())
            if written and stat.S_ISREG(status.st_mode):
                self._raw.seek(self._raw.truncate(status.st_size - written))

    def _failure(self, error: OSError) -> PsdsError:
        full = error.errno in DISK_FULL
        cure = "Free some space or write elsewhere" if full else "Choose a file in a folder that you can write to"
        return PsdsError(f"Cannot write {self._name}: {error.strerror}", cure)


class RowWriter:
    """Rows are sequences in the order of `columns`. `live` writes each at once; otherwise they go in batches."""

    def __init__(
        self,
        path: Path | None,
        file_format: str,
        columns: Sequence[str],
        decimals: Mapping[str, int],
        *,
        live: bool = True,
        overwrite: bool = False,
    ) -> None:
        self._out = WholeWriter(path, overwrite)
        self._limit = 1 if live else _BATCH_ROWS
        self._lines: list[str] = []
        self._line = (csv_formatter if file_format == "csv" else json_formatter)(columns, decimals)
        if file_format == "csv":
            self._lines.append(",".join(map(csv_text, columns)))
            self.flush()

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


def json_formatter(columns: Sequence[str], decimals: Mapping[str, int]) -> Callable[[Sequence[object]], str]:
    digits = [decimals.get(name, 9) for name in columns]

    def line(row: Sequence[object]) -> str:
        values = [
            (round(value, places) if math.isfinite(value) else None) if isinstance(value, float) else plain(value)
            for value, places in zip(row, digits, strict=True)
        ]
        return json.dumps(dict(zip(columns, values, strict=True)), ensure_ascii=False)

    return line
