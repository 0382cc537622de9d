"""Copying files to a board, and verifying them there."""

import itertools
import tempfile
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from psds.core.errors import PsdsError
from psds.flashing.board import SURVEY, Board, parse_survey, sha256, tidy
from psds.flashing.repl import Connection

Progress = Callable[[str, float], None]  # what is happening, and the fraction done

_STAGED = ".psds-new"


def staged(path: str) -> str:
    """The name under which a file is copied and verified before it takes the place of `path`."""
    return path + _STAGED


def survey(connection: Connection) -> Board:
    return parse_survey(connection.run([["exec", SURVEY]]))


def check_space(board: Board, needed: Mapping[str, bytes], stale: Collection[str]) -> None:
    def on_disk(size: int) -> int:
        return -(-size // board.block_bytes) * board.block_bytes

    freed = sum(on_disk(board.files[path][1]) for path in (*needed, *stale) if path in board.files)
    short = sum(on_disk(len(data)) for data in needed.values()) - freed - board.free_bytes
    if short > 0:
        raise PsdsError(f"The board needs {-(-short // 1024)} kB more free space", "Remove files with 'mpremote rm'")


def copy(connection: Connection, files: Mapping[str, bytes], first: str, progress: Progress) -> None:
    """Run the script `first`, copy the files and verify them. Then rename the staged ones, in their order."""
    total = sum(map(len, files.values())) or 1
    done = dict(zip(files, itertools.accumulate(map(len, files.values()), initial=0), strict=False))

    def follow(line: str) -> None:
        path = line.rpartition(" :")[2]
        if line.startswith("cp ") and path in done:
            progress(f"copying {path.removesuffix(_STAGED)}", 0.1 + 0.8 * done[path] / total)

    with tempfile.TemporaryDirectory() as folder:
        commands = [["exec", first]]
        for index, (path, data) in enumerate(files.items()):
            local = Path(folder, str(index))
            local.write_bytes(data)
            commands.append(["fs", "--force", "cp", str(local), f":{path}"])
        found = parse_survey(connection.run([*commands, ["exec", SURVEY]], follow))
    progress("verifying", 0.9)
    if wrong := [path for path, data in files.items() if found.digest(path) != sha256(data)]:
        cause = f"{wrong[0].removesuffix(_STAGED)} did not arrive intact on {connection.url}"
        raise PsdsError(cause, "Check the cable and run psds flash again")
    renames = {path: path.removesuffix(_STAGED) for path in files if path.endswith(_STAGED)}
    connection.run([["exec", tidy(renames, [])]])


def replace_files(connection: Connection, files: Mapping[str, bytes]) -> None:
    """Each file is replaced whole or not at all."""
    copy(connection, {staged(path): data for path, data in files.items()}, "pass", lambda what, fraction: None)
