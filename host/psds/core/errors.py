"""The one error that users are meant to see."""

import errno

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class PsdsError(Exception):
    """Something the user can put right. It prints as one line: the cause, then the cure."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause = cause
        self.cure = cure

    def __str__(self) -> str:
        return " ".join(f"{self.cause.rstrip('.')}. {self.cure.rstrip('.')}.".splitlines())
