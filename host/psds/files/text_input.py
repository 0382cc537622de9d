"""A user's text file or standard input as lines, whatever encoding it was saved in."""

import codecs
import contextlib
import functools
import gzip
import io
import itertools
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from psds.core.errors import PsdsError, say_nothing

MAX_LINE_CHARS = 1 << 20
MAX_JSON_CHARS = 50_000_000  # of a JSON document, which may be one line; it takes ten times that in memory
MAX_NUMBER = 1e15  # no measurement is larger, and sums of squares stay finite
_SAMPLE_BYTES = 1 << 16
_MIN_SAMPLE_LINES = 16
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_GZIP = b"\x1f\x8b"

FilePath = str | os.PathLike[str]
Lines = Callable[[], Iterator[str]]  # starts a pass through a text


class Text:
    """`sample` holds the first lines: from a pipe, those that have arrived. Every line keeps its ending."""

    def __init__(self, name: str, start: Lines, live: bool = False, waiting: int = 0, legacy: bool = False) -> None:
        """`waiting` is the number of lines that a pipe is known to hold."""
        self.name = name  # for messages
        self.live = live  # a pipe, whose next line may be long in coming
        self.legacy = legacy  # seen not to be Unicode
        self.sample: list[str] = []
        self._start = start
        self._rest = start()
        self._unread = True
        self._held_chars = 0
        chars = 0
        while (len(self.sample) < waiting if live else chars < _SAMPLE_BYTES) and self.read_ahead():
            chars += min(len(self.sample[-1]), _SAMPLE_BYTES // _MIN_SAMPLE_LINES)
        self.first = next((line for line in self.sample if line.strip()), "")  # the first line that is not blank
        while not self.first.strip():
            if not self.read_ahead():
                raise PsdsError(f"There is nothing in {name}", "Give a table with a header row, or a recording")
            self.first = self.sample[-1]

    def read_ahead(self) -> bool:
        """Add a line to `sample`, waiting for it if need be. False at the end, or once `sample` is full."""
        line = next(self._rest, "") if self._held_chars < MAX_JSON_CHARS else ""
        if line:
            self.sample.append(line)
            self._held_chars += len(line) + 50  # what a string costs in memory, however short
        return bool(line)

    @property
    def lines(self) -> Iterator[str]:
        """Every line from the start. A pipe gives them once; a file starts again each time."""
        if self._unread:
            self._unread = False
            return itertools.chain(self.sample, self._rest)
        return self._start()


class _Gunzipped(io.RawIOBase):
    """Ends quietly where a file that was cut short ends."""

    def __init__(self, file: Any) -> None:
        self._gzip = gzip.GzipFile(fileobj=file)
        self.is_cut = False

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._gzip.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        try:
            return self._gzip.readinto1(buffer)
        except EOFError:
            self.is_cut = True
            return 0


@contextlib.contextmanager
def open_text(path: FilePath, warn: Callable[[str], None] | None = say_nothing) -> Iterator[Text]:
    """Open a file, or standard input for "-". Bytes that are not UTF-8 are taken as Windows-1252.

    `warn` hears of a gzip file that is cut short. Pass None where half a file is of no use, to make that an error.
    """
    piped = os.fspath(path) == "-"
    name = "standard input" if piped else os.fspath(path)
    with contextlib.ExitStack() as stack:
        with _reading(name):
            raw: Any = sys.stdin.buffer if piped else stack.enter_context(Path(path).open("rb", _SAMPLE_BYTES))
            if not hasattr(raw, "peek"):
                raw = io.BufferedReader(raw, _SAMPLE_BYTES)
                stack.callback(raw.detach)
            live = not raw.seekable()
            unzipped = _Gunzipped(raw) if raw.peek(2).startswith(_GZIP) else None
            raw = io.BufferedReader(unzipped, _SAMPLE_BYTES) if unzipped else raw
            head = raw.peek(_SAMPLE_BYTES)
        encoding = _encoding(name, head)
        errors = "psds-legacy" if encoding == "utf-8-sig" else "replace"
        stream = io.TextIOWrapper(raw, encoding, errors, newline="")
        stack.callback(stream.detach)
        start = codecs.getincrementaldecoder(encoding)("replace").decode(head)
        limit = MAX_JSON_CHARS if start.lstrip().startswith(("[", "{")) and "\n" not in start else MAX_LINE_CHARS
        offset, tell = 0 if live else stream.tell(), warn and functools.cache(warn)  # once, however many passes

        def lines() -> Iterator[str]:
            with _reading(name):
                if not live:
                    stream.seek(offset)
                for line in iter(functools.partial(stream.readline, limit), ""):
                    if len(line) == limit:
                        cause = f"{name} has a line that is too long: over {limit // 10**6} million characters"
                        raise PsdsError(cause, "Give a text file with one row on each line")
                    if not (unzipped and unzipped.is_cut) or line[-1] in "\r\n":
                        yield line
                if unzipped and unzipped.is_cut:
                    if not tell:
                        raise gzip.BadGzipFile
                    tell(f"{name} is a gzip file that is cut short. It is read up to its last whole line.")

        yield Text(name, lines, live, start.count("\n"), encoding == "utf-8-sig" and "\ufffd" in start)


def _encoding(name: str, head: bytes) -> str:
    if head.startswith(_WORKBOOKS):
        raise PsdsError(
            f"{name} is a workbook or an archive, not text", "Save the sheet as CSV or .xlsx, and give its name"
        )
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:256]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (zlib.error, gzip.BadGzipFile):
        raise PsdsError(f"{name} is a damaged gzip file", "Copy or compress it again") from None
    except OSError as error:
        raise PsdsError(f"Cannot read {name}: {error.strerror}", "Check the file's name and permissions") from None


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("psds-legacy", _as_legacy)
