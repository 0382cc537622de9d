"""Writing results so that a failure never costs the file that was there, such as the calibration being extended."""

import contextlib
import os
from pathlib import Path

from psds.core.errors import PsdsError
from psds.files.output import WholeWriter, refuse_overwrite


def check_writable(path: Path | None, overwrite: bool) -> None:
    """Fail before the work, not after it. None is standard output."""
    if path is None:
        return
    if str(path) == "-":
        raise PsdsError("Only -o takes - for standard output", "Name a file")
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
        draft.write_bytes(content)
        draft.replace(target)
    except OSError as error:
        raise PsdsError(f"Cannot write {path}: {error.strerror}", "Free some space, or write elsewhere") from None
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()
