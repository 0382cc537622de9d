"""The firmware's files in the form that one board can load."""

import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import mpy_cross

from psds.core.errors import PsdsError
from psds.core.firmware_files import MAIN, firmware_sources
from psds.flashing.board import OLDEST_MICROPYTHON, Board, NoRuntimeError
from psds.flashing.repl import last_line

# In the order of bits 10 to 13 of sys.implementation._mpy.
_ARCHITECTURES = "- x86 x64 armv6 armv6m armv7m armv7em armv7emsp armv7emdp xtensa xtensawin rv32imc rv64imc"


def require_usable_runtime(board: Board) -> None:
    if board.implementation != "micropython":
        raise NoRuntimeError(f"The board runs {board.implementation}, not MicroPython", board)
    if board.version < OLDEST_MICROPYTHON:
        oldest = ".".join(map(str, OLDEST_MICROPYTHON))
        raise NoRuntimeError(
            f"The firmware does not run on a MicroPython older than {oldest} (this board: {board})", board
        )


def package_files(board: Board) -> dict[str, bytes]:
    """Contents by path on the board: compiled if mpy-cross speaks the board's format, and otherwise source."""
    architecture = dict(enumerate(_ARCHITECTURES.split())).get(board.mpy >> 10 & 15, "-")
    if architecture != "-" and _emitted_format(architecture) == (board.mpy & 0xFF, board.mpy >> 8 & 3):
        return compiled_files(architecture)
    if not board.compiles_viper:
        raise NoRuntimeError(f"{board} was built without the viper code emitter, which the firmware needs", board)
    return _sources()


def compiled_files(architecture: str) -> dict[str, bytes]:
    return {path.removesuffix("py") + "mpy": _compiled(text, path, architecture) for path, text in _sources().items()}


def _sources() -> dict[str, bytes]:
    return {path: text.encode() for path, text in firmware_sources().items() if path != MAIN}


@cache
def _emitted_format(architecture: str) -> tuple[int, int] | None:
    """The .mpy version and sub-version, read from the header of a file with native code in it."""
    try:
        header = _mpy_cross(b"@micropython.viper\ndef f(): pass\n", "probe.py", architecture)
    except (_CompileError, OSError):
        return None
    return header[1], header[2] & 3


def check_syntax(source: bytes, path: Path) -> None:
    """By MicroPython's own grammar, which differs from the host's."""
    try:
        _mpy_cross(source, MAIN, "armv6m")
    except _CompileError as error:
        line = re.search(r", line (\d+)", str(error))
        place = f"{path}, line {line[1]}" if line else path
        raise PsdsError(f"MicroPython cannot compile {place}: {last_line(str(error))}", "Correct the program") from None
    except OSError:
        pass  # mpy-cross does not run on this computer, so an error will show when the program starts


class _CompileError(Exception):
    """What mpy-cross printed."""


def _compiled(source: bytes, name: str, architecture: str) -> bytes:
    try:
        return _mpy_cross(source, name, architecture)
    except _CompileError as error:
        raise PsdsError(
            f"mpy-cross cannot compile {name} for {architecture}: {last_line(str(error))}",
            "Reinstall psds-twr, or undo your changes to that file",
        ) from None


@cache
def _mpy_cross(source: bytes, name: str, architecture: str) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.py").write_bytes(source)
        # Level 2 drops assertions. Level 3 would also drop the line numbers that a traceback needs.
        arguments = ("-O2", f"-march={architecture}", "-s", name, "-o", "out.mpy", "in.py")
        process = mpy_cross.run(*arguments, cwd=folder, stderr=subprocess.PIPE, errors="replace")
        complaint = process.communicate()[1]
        if process.returncode:
            raise _CompileError(complaint)
        return Path(folder, "out.mpy").read_bytes()
