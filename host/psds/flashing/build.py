"""The firmware's files in the form that one board can load."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

import mpy_cross

from psds.core.errors import PsdsError
from psds.core.firmware_files import PACKAGE, firmware_modules
from psds.flashing.board import Board
from psds.flashing.repl import last_line

OLDEST_MICROPYTHON = (1, 20)
# In the order of bits 10 to 13 of sys.implementation._mpy.
_ARCHITECTURES = "- x86 x64 armv6 armv6m armv7m armv7em armv7emsp armv7emdp xtensa xtensawin rv32imc rv64imc"
_DOWNLOAD = "Install a current stock image from https://micropython.org/download/ with 'psds flash --runtime FILE'"


def package_files(board: Board) -> dict[str, bytes]:
    """Contents by path on the board: compiled if mpy-cross speaks the board's format, and otherwise source."""
    if board.implementation != "micropython":
        raise PsdsError(f"The board runs {board.implementation}, not MicroPython", _DOWNLOAD)
    if board.version < OLDEST_MICROPYTHON:
        raise PsdsError(f"{board} is older than {'.'.join(map(str, OLDEST_MICROPYTHON))}", _DOWNLOAD)
    architecture = dict(enumerate(_ARCHITECTURES.split())).get(board.mpy >> 10 & 15, "-")
    if architecture != "-" and _emitted_format(architecture) == (board.mpy & 0xFF, board.mpy >> 8 & 3):
        return {f"{PACKAGE}/{path.stem}.mpy": _compiled(path, architecture) for path in firmware_modules()}
    if not board.compiles_viper:
        raise PsdsError(f"{board} was built without the viper code emitter, which the firmware needs", _DOWNLOAD)
    return {f"{PACKAGE}/{path.name}": path.read_bytes() for path in firmware_modules()}


@cache
def _emitted_format(architecture: str) -> tuple[int, int] | None:
    """The .mpy version and sub-version, read from the header of a file with native code in it."""
    try:
        header = _mpy_cross(b"@micropython.viper\ndef f(): pass\n", "probe.py", architecture)
    except (PsdsError, OSError):
        return None
    return header[1], header[2] & 3


def _compiled(path: Path, architecture: str) -> bytes:
    # Tracebacks name the module and the function. File names and line numbers would cost 1.5 kB of heap.
    return _mpy_cross(path.read_bytes(), f"{PACKAGE}.{path.stem}", architecture)


def _mpy_cross(source: bytes, name: str, architecture: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.py").write_bytes(source)
        arguments = ("-O3", f"-march={architecture}", "-s", name, "-o", "out.mpy", "in.py")
        process = mpy_cross.run(*arguments, cwd=folder, stderr=subprocess.PIPE, errors="replace")
        complaint = process.communicate()[1]
        if process.returncode:
            raise PsdsError(
                f"mpy-cross cannot compile {name} for {architecture}: {last_line(complaint)}",
                "Reinstall psds-twr, or undo your changes to that file",
            )
        return Path(folder, "out.mpy").read_bytes()
