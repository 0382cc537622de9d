"""Making a log fit to be continued, even if a crash has cut it short."""

import contextlib
import gzip
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from psds.core.errors import PsdsError

_MOST_LINE_BYTES = 1 << 20
_FIRST_PACKED_BYTES = 1 << 16
_OUR_STARTS = (b"time_s,", b'{"time_s":', b'{"format":"psds-')
_GZIP_DAMAGE = (EOFError, gzip.BadGzipFile, zlib.error)


def prepare_to_append(path: Path, is_ours: Callable[[str], bool], warn: Callable[[str], None]) -> bool:
    """Whether the file has lines already. It is refused unless its first line `is_ours`, and then left unchanged."""
    if not path.is_file() or not path.stat().st_size:
        return False
    compressed = path.suffix.lower() == ".gz"
    try:
        first = _first_line(path, compressed)
        if not _is_unfinished(first) and not is_ours(first.decode("utf-8-sig", "replace").rstrip("\r\n")):
            cause = f"{path} has other columns or settings than this command writes, so it cannot be continued"
            raise PsdsError(cause, "Choose another name, or move that file away")
        if _mend_gzip(path) if compressed else _mend_text(path):
            warn(f"{path} was cut short, probably by a crash. It is continued after its last whole line.")
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or "it is damaged"
        raise PsdsError(f"Cannot continue {path}: {reason}", "Choose another name, or move that file away") from None
    return first.endswith(b"\n")


def _first_line(path: Path, compressed: bool) -> bytes:
    with path.open("rb") as file:
        start = file.read(_MOST_LINE_BYTES)
    if compressed and start.strip(b"\0"):
        start = zlib.decompressobj(zlib.MAX_WBITS + 16).decompress(start.rstrip(b"\0")[:_FIRST_PACKED_BYTES])
    return b"".join(start.partition(b"\n")[:2])


def _is_unfinished(first: bytes) -> bool:
    """Whether it is what a power cut leaves of a new log: zeros, or the start of a line as we write them."""
    text = first.rstrip(b"\0")
    return not text.endswith((b"\n", b"}")) and any(start.startswith(text[: len(start)]) for start in _OUR_STARTS)


def _mend_text(path: Path) -> bool:
    """Half a row could pass for a whole one with other numbers, so it is removed."""
    with path.open("r+b") as file:
        size = file.seek(0, os.SEEK_END)
        return _trim_end(file, lambda block: block.rfind(b"\n") + 1) < size


def _mend_gzip(path: Path) -> bool:
    """Nothing can follow a stream that has no ending, so its whole lines are copied to one that has."""
    try:
        with gzip.open(path) as file:
            while file.read(_MOST_LINE_BYTES):
                pass
        return False
    except _GZIP_DAMAGE:
        with path.open("r+b") as raw:
            # A power cut leaves zeros where the data had not reached the disk.
            if not _trim_end(raw, lambda block: len(block.rstrip(b"\0"))):
                return True
    draft = path.with_name(f".psds-{os.getpid()}.tmp")
    try:
        with gzip.open(path) as old, gzip.open(draft, "wb") as new, contextlib.suppress(EOFError):
            new.writelines(old)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return True


def _trim_end(file: BinaryIO, bytes_to_keep: Callable[[bytes], int]) -> int:
    """Cut the file after the last block of which anything is to be kept. Gives the size that is left."""
    size = end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(end - 65_536, 0))
        kept = bytes_to_keep(file.read(end - start))
        end = start + kept
        if kept:
            break
    return file.truncate(end) if end < size else size
