"""A small TOML file that people edit by hand, as any editor saves it."""

import contextlib
import os
import tomllib
from pathlib import Path
from typing import Any

from psds.core.errors import PsdsError
from psds.files.text_input import open_text

MAX_BYTES = 1 << 20
# What word processors and web pages put in place of spaces, minus signs and quotes, and DOS's end-of-file mark.
_TYPOGRAPHY = str.maketrans("\u00a0\u2212\u2013\u201c\u201d\u201e\u2018\u2019", ' --"""\'\'', "\x1a")


def read_toml(path: Path, cure: str) -> dict[str, Any]:
    """`cure` is the advice when the file is missing, too large or not TOML."""
    try:
        content = _content(path)
    except PsdsError as error:
        raise PsdsError(error.cause, cure) from None
    with contextlib.suppress(ValueError, RecursionError):
        return tomllib.loads(content)
    try:
        return tomllib.loads(content.translate(_TYPOGRAPHY))
    except (ValueError, RecursionError) as error:
        raise PsdsError(f"{path} is not valid TOML: {error}", cure) from None


def _content(path: Path) -> str:
    too_large = PsdsError(f"{path} is over 1 MiB, which is too large", "")
    if os.path.isfile(path) and os.path.getsize(path) > MAX_BYTES:
        raise too_large
    lines, chars = [], 0
    with open_text(path, warn=None) as text:
        for line in text.lines:
            lines.append(line.rstrip("\r\n"))
            chars += len(line)
            if chars > MAX_BYTES:  # a pipe or a gzip file shows its size only as it is read
                raise too_large
    return "\n".join(lines)
