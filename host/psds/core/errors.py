"""The one error that users are meant to see, and where the Python API sends its warnings."""

import errno
import sys
import warnings
from types import FrameType

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class PsdsError(Exception):
    """Something the user can put right. It prints as one line: the cause, then the cure.

    Errors and warnings name an argument in backticks, as in "Give `height_m`". The command line shows its flag there.
    """

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause = cause
        self.cure = cure

    def __str__(self) -> str:
        return " ".join(f"{self.cause.rstrip('.')}. {self.cure.rstrip('.')}.".splitlines())


def python_warning(message: str) -> None:
    """Points at the line of the user's program that called into psds."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("psds."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def say_nothing(message: str) -> None:
    """For a caller that wants no messages."""
