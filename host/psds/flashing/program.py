"""The board's main.py: whose it is, and putting a user's own program there."""

import itertools
from pathlib import Path

from psds.core.firmware_files import MAIN, firmware_sources
from psds.files.program import ProgramError, read_program
from psds.flashing import repl
from psds.flashing.board import Board, sha256
from psds.flashing.build import check_syntax
from psds.flashing.transfer import replace_files

# It holds the SHA-256 of a main.py that --main installed, of which the user therefore has a copy.
RECEIPT = f"{MAIN}.psds-sha256"
_EARLIER_SHIPPED_MAINS = ("c1cffeb6c94ed75567d5f059e61bff5542c68c8a0822d23e7a513b19523f9d4c",)
_TRACEBACK = "Traceback (most recent call last):"


def checked_program(path: Path) -> bytes:
    source = read_program(path).encode()
    check_syntax(source, path)
    return source


def backup_name(board: Board, successor: bytes | None) -> str | None:
    """The name under which to keep the board's main.py, or None if nothing would be lost with it."""
    digest = board.digest(MAIN)
    if digest is None or digest in (sha256(firmware_sources()[MAIN].encode()), *_EARLIER_SHIPPED_MAINS):
        return None
    if successor is not None and board.digest(RECEIPT) == sha256(digest.encode()):
        return None
    names = (f"main_before_psds{f'_{count}' if count > 1 else ''}.py" for count in itertools.count(1))
    return next(name for name in names if board.digest(name) in (None, digest))


def install_program(connection: repl.Connection, source: bytes, watch_s: float) -> bool:
    """Make it main.py, start it and watch it for a while. True if it is still running, and False if it has ended."""
    repl.reach_prompt(connection.url, connection.wait_s)
    replace_files(connection, {MAIN: source, RECEIPT: sha256(source).encode()})
    output = connection.restart(watch_s)
    if output is not None and _TRACEBACK in output:
        raise ProgramError(
            f"The program is on {connection.url} as {MAIN}, but it stopped with an error",
            "Correct it and run psds flash again",
            repl.printable(output[output.rindex(_TRACEBACK) :]),
        )
    return output is None
