"""A user's text file or standard input as lines, whatever encoding it was saved in."""

import codecs
import contextlib
import functools
import gzip
import io
import itertools
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from psds.core.errors import PsdsError

MAX_LINE_CHARS = 1 << 20
MAX_NUMBER = 1e15  # no measurement is larger, and sums of squares stay finite
_SAMPLE_BYTES = 1 << 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP = b"\x1f\x8b"


class Text(NamedTuple):
    name: str  # for messages
    first: str  # the first line that is not blank
    sample: list[str]  # the lines that were there to see without waiting
    lines: Iterator[str]  # every line from the start, with its ending
    live: bool  # a pipe, whose next line may be long in coming
    legacy: bool  # seen not to be Unicode


@contextlib.contextmanager
def open_text(path: Path | str) -> Iterator[Text]:
    """Open a file, or standard input for "-". Bytes that are not UTF-8 are taken as Windows-1252."""
    piped = str(path) == "-"
    name = "standard input" if piped else str(path)
    with contextlib.ExitStack() as stack:
        with _reading(name):
            raw: Any = sys.stdin.buffer if piped else stack.enter_context(Path(path).open("rb", _SAMPLE_BYTES))
            if not hasattr(raw, "peek"):
                raw = io.BufferedReader(raw, _SAMPLE_BYTES)
                stack.callback(raw.detach)
            live = not raw.seekable()
            if raw.peek(2).startswith(_GZIP):
                raw = io.BufferedReader(gzip.GzipFile(fileobj=raw), _SAMPLE_BYTES)
            head = raw.peek(_SAMPLE_BYTES)
        encoding = _encoding(name, head)
        errors = "psds-legacy" if encoding == "utf-8-sig" else "replace"
        stream = io.TextIOWrapper(raw, encoding, errors, newline="")
        stack.callback(stream.detach)
        lines = _lines(name, stream)
        blank, first = next(((at, line) for at, line in enumerate(lines) if line.strip()), (0, ""))
        if not first:
            raise PsdsError(f"There is nothing in {name}", "Give a table with a header row, or a recording")
        sample = head.decode(encoding, "replace").splitlines()
        legacy = encoding == "utf-8-sig" and any("\ufffd" in line for line in sample[:-1] or sample)
        yield Text(name, first, sample, itertools.chain(itertools.repeat("\n", blank), [first], lines), live, legacy)


def _encoding(name: str, head: bytes) -> str:
    if head.startswith(_WORKBOOKS):
        raise PsdsError(f"{name} is a workbook or an archive, not text", "Save the sheet as CSV")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:256]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if b"\0" in start.split(b"\n")[0]:
        raise PsdsError(f"{name} is not a text file", "Give a CSV or JSON Lines table, or a recording")
    return "utf-8-sig"


def _lines(name: str, stream: io.TextIOWrapper) -> Iterator[str]:
    with _reading(name):
        for line in iter(functools.partial(stream.readline, MAX_LINE_CHARS), ""):
            if len(line) == MAX_LINE_CHARS:
                raise PsdsError(f"{name} has a line of over a million characters", "Give a file with one row a line")
            yield line


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise PsdsError(f"{name} is a damaged gzip file", "Copy or compress it again") from None
    except OSError as error:
        raise PsdsError(f"Cannot read {name}: {error.strerror}", "Check the file's name and permissions") from None


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("psds-legacy", _as_legacy)
