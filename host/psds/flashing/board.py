"""What a board is and holds, and the few lines of MicroPython that find out and tidy up."""

import ast
import contextlib
import hashlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

from psds.connection.node_settings import FILE_NAME
from psds.core.errors import PsdsError
from psds.core.firmware_files import PACKAGE

OLDEST_MICROPYTHON = (1, 23)
_MARK = "psds-board "
_FILE_MARK = "psds-file "
_MAX_SETTINGS_BYTES = 8192

# All in one function, so that nothing depends on the globals that the board's last program left. On a runtime that
# will be refused, it stops before anything that might fail there. Each file gets a line of its own, because that
# program may have left the heap in small pieces.
SURVEY = f"""\
def _psds():
    import sys
    about = sys.implementation
    identity = about.name, tuple(about.version)[:3], sys.platform, getattr(about, "_machine", sys.platform)
    print()
    if identity[0] != "micropython" or identity[1] < {OLDEST_MICROPYTHON!r}:
        return print({_MARK!r} + repr(identity))
    import binascii, hashlib, os
    if sys.platform not in ("linux", "darwin"):
        os.chdir("/flash" if "/flash" in sys.path else "/")
    def digest(path):
        try:
            with open(path, "rb") as f:
                h = hashlib.sha256()
                while True:
                    block = f.read(512)
                    if not block:
                        return binascii.hexlify(h.digest()).decode()
                    h.update(block)
        except OSError:
            return ""
    def show(path):
        print({_FILE_MARK!r} + repr((path, (digest(path), os.stat(path)[6]))))
        return 1
    def walk(path):
        if not os.stat(path)[0] & 0x4000:
            return show(path)
        return sum([walk(path + "/" + name) for name in os.listdir(path)])
    top = os.listdir()
    starts = "main", "psds.", "psds-wifi."
    count = sum([show(name) for name in top if any(name.startswith(start) for start in starts)])
    if {PACKAGE!r} in top:
        count += walk({PACKAGE!r})
    settings = None
    if {FILE_NAME!r} in top:
        with open({FILE_NAME!r}, "rb") as f:
            settings = f.read(min(os.stat({FILE_NAME!r})[6], {_MAX_SETTINGS_BYTES}))
    try:
        exec("@micropython.viper\\ndef f(): pass", {{}})
        viper = True
    except Exception:
        viper = False
    boot_has_code = False
    if "boot.py" in top:
        with open("boot.py", "rb") as f:
            boot_has_code = any(line.strip()[:1] not in (b"", b"#") for line in f)
    space = os.statvfs(os.getcwd())
    print({_MARK!r} + repr(identity + (
        getattr(about, "_mpy", 0), viper, space[0], space[0] * space[3], settings, boot_has_code, count)))
_psds()
"""


@dataclass(frozen=True)
class Board:
    """`files` gives the SHA-256 and size of each file that flashing may touch."""

    implementation: str
    version: tuple[int, ...]
    platform: str
    machine: str
    mpy: int = 0
    compiles_viper: bool = False
    block_bytes: int = 0
    free_bytes: int = 0
    settings: bytes | None = None
    boot_has_code: bool = False  # a stock ESP32 has a boot.py too, but only with comments
    file_count: int = 0
    files: dict[str, tuple[str, int]] = field(default_factory=dict)

    def __str__(self) -> str:
        name = "MicroPython" if self.implementation == "micropython" else self.implementation
        return f"{self.machine}, {name} {'.'.join(map(str, self.version))}"

    def digest(self, path: str) -> str | None:
        return self.files[path][0] if path in self.files else None


class NoRuntimeError(PsdsError):
    """The board needs a stock MicroPython first. `board` is what it said of itself, if anything."""

    def __init__(self, cause: str, board: Board | None = None) -> None:
        super().__init__(cause, "Install a stock MicroPython with `runtime`")
        self.board = board


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def parse_survey(lines: list[str]) -> Board:
    def values(mark: str) -> list[Any]:
        return [ast.literal_eval(line.removeprefix(mark)) for line in lines if line.startswith(mark)]

    with contextlib.suppress(ValueError, SyntaxError, TypeError, IndexError):
        board = replace(Board(*values(_MARK)[0]), files=dict(values(_FILE_MARK)))
        if len(board.files) == board.file_count:
            return board
    raise PsdsError("The board's answer was garbled", "Unplug it, plug it in again and run psds flash again")


def stale_files(board: Board, wanted: Collection[str]) -> list[str]:
    """What another version of the firmware left in the package."""
    return [path for path in board.files if path.startswith(f"{PACKAGE}/") and path not in wanted]


def tidy(renames: dict[str, str], removals: list[str], coming: Collection[str] = ()) -> str:
    """A script that removes and renames files, and makes the folders for the files that are `coming`.

    It also removes the package's empty folders, since MicroPython would import one in place of a module of that name.
    """
    folders = sorted({str(folder) for path in coming for folder in PurePosixPath(path).parents[:-1]})
    return f"""\
def _psds():
    import os
    def prune(path):
        if os.stat(path)[0] & 0x4000:
            for name in os.listdir(path):
                prune(path + "/" + name)
            if not os.listdir(path):
                os.rmdir(path)
    for path in {removals!r}:
        os.remove(path)
    for old, new in {list(renames.items())!r}:
        os.rename(old, new)
    if {PACKAGE!r} in os.listdir():
        prune({PACKAGE!r})
    for path in {folders!r}:
        try:
            os.stat(path)
        except OSError:
            os.mkdir(path)
    if hasattr(os, "sync"):
        os.sync()
_psds()
"""
