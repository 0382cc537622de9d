"""A user's own program for a board, real or simulated: reading it, and reporting its errors."""

import os
from pathlib import Path

from psds.core.errors import PsdsError
from psds.files.text_input import open_text

MAX_BYTES = 256 << 10  # more than any board could compile


class ProgramError(PsdsError):
    """The program raised an exception. It prints as one line, followed by the traceback from the board."""

    def __init__(self, cause: str, cure: str, traceback: str = "") -> None:
        super().__init__(cause, cure)
        self.traceback = traceback

    def __str__(self) -> str:
        return f"{super().__str__()}\n{self.traceback}".rstrip()


def read_program(path: Path) -> str:
    """The source text, whatever encoding and line ends its editor chose."""
    if not os.path.isfile(path):
        raise PsdsError(f"There is no program {str(path)!r}", "Check the file's name and folder")
    if path.stat().st_size > MAX_BYTES:
        raise PsdsError(
            f"{path} is over {MAX_BYTES >> 10} kB, too large for a board", "Check that it is the right file"
        )
    if not path.stat().st_size:
        return ""
    try:
        with open_text(path, warn=None) as text:
            return "".join(line.rstrip("\r\n\x1a") + "\n" for line in text.lines)
    except PsdsError as error:
        raise PsdsError(error.cause, "Name a Python program") from None
