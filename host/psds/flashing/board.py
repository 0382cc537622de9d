"""What a board is and holds, and the few lines of MicroPython that find out and tidy up."""

import ast
from dataclasses import dataclass

from psds.cable.node_settings import FILE_NAME
from psds.core.errors import PsdsError
from psds.core.firmware_files import PACKAGE

_MARK = "psds-board "
_MAX_SETTINGS_BYTES = 2048

# All in one function, so that nothing depends on the globals that the board's last program left.
SURVEY = f"""\
def _psds():
    import binascii, hashlib, os, sys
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
    top = os.listdir()
    paths = [name for name in top if name.startswith(("main", "boot.py", {FILE_NAME!r}))]
    if {PACKAGE!r} in top:
        paths += [{PACKAGE!r} + "/" + name for name in os.listdir({PACKAGE!r})]
    settings = None
    if {FILE_NAME!r} in top:
        with open({FILE_NAME!r}, "rb") as f:
            settings = f.read({_MAX_SETTINGS_BYTES})
    try:
        exec("@micropython.viper\\ndef f(): pass", {{}})
        viper = True
    except Exception:
        viper = False
    about, space = sys.implementation, os.statvfs(os.getcwd())
    print()
    print({_MARK!r} + repr((
        about.name, tuple(about.version)[:3], sys.platform, getattr(about, "_machine", sys.platform),
        getattr(about, "_mpy", 0), viper, space[0], space[0] * space[3],
        {{path: (digest(path), os.stat(path)[6]) for path in paths}}, settings)))
_psds()
"""


@dataclass(frozen=True)
class Board:
    """`files` gives the SHA-256 and size of each file that flashing may touch."""

    implementation: str
    version: tuple[int, ...]
    platform: str
    machine: str
    mpy: int
    compiles_viper: bool
    block_bytes: int
    free_bytes: int
    files: dict[str, tuple[str, int]]
    settings: bytes | None

    def __str__(self) -> str:
        return f"{self.machine}, MicroPython {'.'.join(map(str, self.version))}"

    def digest(self, path: str) -> str | None:
        return self.files[path][0] if path in self.files else None


def parse_survey(lines: list[str]) -> Board:
    for line in lines:
        if line.startswith(_MARK):
            try:
                return Board(*ast.literal_eval(line.removeprefix(_MARK)))
            except (ValueError, SyntaxError, TypeError):
                break
    raise PsdsError("The board's answer was garbled", "Unplug it, plug it in again and run psds flash again")


def tidy(renames: dict[str, str], removals: list[str]) -> str:
    """A script that renames, then removes files or whole folders, and makes sure of the package's folder."""
    return f"""\
def _psds():
    import os
    def remove(path):
        if os.stat(path)[0] & 0x4000:
            for name in os.listdir(path):
                remove(path + "/" + name)
            os.rmdir(path)
        else:
            os.remove(path)
    for old, new in {list(renames.items())!r}:
        os.rename(old, new)
    for path in {removals!r}:
        remove(path)
    if {PACKAGE!r} not in os.listdir():
        os.mkdir({PACKAGE!r})
    if hasattr(os, "sync"):
        os.sync()
_psds()
"""
