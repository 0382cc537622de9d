"""Checking a command's output files before the work, and saving so that a failure never costs the old file."""

import contextlib
import gzip
import os
import stat
import sys
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from psds.core.errors import PsdsError
from psds.files.output import WholeWriter, content_suffix, is_gzip, refuse_misleading_name, refuse_overwrite

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


def check_outputs(
    output: Path | None,
    *others: Path | None,
    picture: Path | None = None,
    inputs: Iterable[Path | None] = (),
    ports: Iterable[str | None] = (),
    overwrite: bool,
    formats: Collection[str] = (),
) -> None:
    """Fail unless every output can be written, has a file of its own, and replaces nothing that is being read.

    An `output` of None is standard output; None anywhere else is an option that was not given. A file that the URL
    of a port names, such as a simulator's scene, is an input too. Not even `overwrite` lets an input be replaced.
    `formats` are the suffixes that the command can write, besides those of text.
    """
    data = [path for path in (output, *others) if path]
    named = [*data, picture] if picture else data
    written = [(str(path), _identity(path)) for path in named]
    if output is None:
        written.append(("Standard output", _stream_identity(sys.stdout)))
    sources = (*filter(None, inputs), *_files_in_urls(ports))
    read = {_stream_identity(sys.stdin) if str(path) == "-" else _identity(path) for path in sources}
    seen = set()
    for name, identity in written:
        if identity and identity in read:
            raise PsdsError(f"{name} is the file being read", "Write to another file")
        if identity and identity in seen:
            raise PsdsError(f"{name} is the same file as another output", "Give each output its own name")
        seen.add(identity)
    for path in data:
        if content_suffix(path) in _PICTURES:
            raise PsdsError(f"{path} is named like a picture, but would hold data", "Use another ending, such as .csv")
        check_writable(path, overwrite, formats)
    if picture:
        check_picture(picture, overwrite)


def check_picture(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _PICTURES:
        cause = f"Cannot tell what kind of picture {path} should be"
        raise PsdsError(cause, "End its name in .png, .svg, .pdf or .jpg")
    check_writable(path, overwrite)


def check_writable(path: Path | None, overwrite: bool, formats: Collection[str] = ()) -> None:
    """Fail before the work, not after it. None is standard output."""
    if path is None:
        return
    if str(path) == "-":
        raise PsdsError("Only `output` takes - for standard output", "Name a file")
    if path.suffix.lower() not in formats:
        refuse_misleading_name(path)
    try:
        refuse_overwrite(path, overwrite)
        target = path.resolve()
        writable = os.access(path, os.W_OK) and not path.is_dir() if path.exists() else target.parent.is_dir()
        writable &= not target.is_symlink()  # a loop of links, which `resolve` lets pass from Python 3.13 on
        writable &= _is_stream(path) or os.access(target.parent, os.W_OK | os.X_OK)
    except (OSError, RuntimeError):
        writable = False
    if not writable:
        raise PsdsError(f"Cannot write {path}", "Choose a file in a folder that exists and that you can write to")


def save(path: Path | None, content: bytes) -> None:
    """Replace `path` at once, or write to standard output."""
    if path is None or _is_stream(path):
        with contextlib.closing(WholeWriter(path)) as out:
            out.write(content)
        return
    target = path.resolve()
    draft = target.with_name(f".psds-{os.getpid()}.tmp")
    try:
        draft.write_bytes(gzip.compress(content) if is_gzip(path) else content)
        draft.replace(target)
    except OSError as error:
        raise PsdsError(f"Cannot write {path}: {error.strerror}", "Free some space, or write elsewhere") from None
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


def _files_in_urls(ports: Iterable[str | None]) -> Iterator[Path]:
    for port in filter(None, ports):
        for parameter in port.partition("?")[2].split("&"):
            if os.path.isfile(value := unquote(parameter.partition("=")[2])):
                yield Path(value).absolute()


def _identity(path: Path) -> object:
    """Equal for two names of one file, even one that is yet to be made. None for a device or a pipe."""
    try:
        return _regular_file(path.stat())
    except OSError:
        return os.path.normcase(os.path.realpath(path))


def _stream_identity(stream: IO[Any]) -> object:
    try:
        return _regular_file(os.fstat(stream.fileno()))
    except (OSError, ValueError):
        return None


def _regular_file(status: os.stat_result) -> tuple[int, int] | None:
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
