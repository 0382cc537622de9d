"""The sheets of an Excel workbook, as lines of CSV."""

import contextlib
import csv
import datetime
import functools
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl

from psds.core.errors import PsdsError
from psds.files.text_input import Lines

MAX_UNPACKED_BYTES = 500_000_000  # a full sheet of a million rows and ten columns
MAX_TEXT_BYTES = 50_000_000  # of any other part, such as the table of texts, since those are held in memory
MAX_ROWS = 1 << 20  # Excel's own limit


@contextlib.contextmanager
def open_workbook(path: Path) -> Iterator[dict[str, Lines]]:
    with path.open("rb") as file:  # openpyxl would judge a path by its ending
        with _reading(path):
            _check_size(path, zipfile.ZipFile(file).infolist())
            with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
                book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        yield {sheet.title: functools.partial(_lines, path, sheet) for sheet in book.worksheets}


def _check_size(path: Path, parts: list[zipfile.ZipInfo]) -> None:
    if not any(part.filename.endswith("workbook.xml") for part in parts):
        raise PsdsError(f"{path} is an archive, but no Excel workbook", "Unpack it, or save the sheet as .xlsx or CSV")
    held = [part.file_size for part in parts if "/worksheets/" not in part.filename and part.filename.endswith(".xml")]
    if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES or sum(held) > MAX_TEXT_BYTES:
        limits = f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked, or {MAX_TEXT_BYTES // 10**6} MB of texts"
        raise PsdsError(f"{path} holds more than a workbook may: {limits}", "Save the sheet as CSV")


def _lines(path: Path, sheet: Any) -> Iterator[str]:
    with _reading(path):
        sheet.reset_dimensions()  # some programs state a wrong size
        for number, values in enumerate(sheet.iter_rows(values_only=True)):
            if number >= MAX_ROWS:
                raise ValueError
            cells = list(map(_cell, values))
            while cells and not cells[-1]:
                cells.pop()
            line = io.StringIO()
            csv.writer(line).writerow(cells)
            yield line.getvalue()


def _cell(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return "" if value is None else " ".join(str(value).splitlines())


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PsdsError:
        raise
    except Exception:  # a damaged file fails anywhere in the zip, XML and cell parsers, each in its own way
        raise PsdsError(f"{path} is a damaged workbook or archive", "Save the sheet as CSV") from None
