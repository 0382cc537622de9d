"""Flashing one board that already runs MicroPython.

main.py goes first and comes back last, after all else is verified. So a board that loses power on the way starts
at its REPL, and never runs a mixture of two versions.
"""

import hashlib
import itertools
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from psds.cable.gateway import Gateway
from psds.cable.node_settings import FILE_NAME, NodeSettings
from psds.core.errors import PsdsError
from psds.core.firmware_files import MAIN, firmware_sources
from psds.flashing import repl
from psds.flashing.board import SURVEY, Board, parse_survey, stale_files, tidy
from psds.flashing.build import package_files
from psds.flashing.choices import Choices, settings_for
from psds.flashing.runtime import no_micropython

Progress = Callable[[str, float], None]  # what is happening, and the fraction done

_STAGED = {MAIN: MAIN + ".psds-new", FILE_NAME: FILE_NAME + ".psds-new"}  # these two are renamed into place
_PROMPT_SHARE = 1 / 3
_SILENCE_FACTOR = 4
_RESET_S = 0.2


@dataclass(frozen=True)
class Installed:
    board: Board
    settings: NodeSettings
    copied: tuple[str, ...]
    compiled: bool
    kept_main_as: str | None


@dataclass(frozen=True)
class Answer:
    """What the restarted node says of itself."""

    address: int
    chip_id: str


def install(url: str, choices: Choices, wait_s: float, progress: Progress, note: Callable[[str], None]) -> Installed:
    """Copy and verify the firmware and its settings. The board is left at its prompt."""
    silence_s = _SILENCE_FACTOR * wait_s
    progress("connecting", 0.0)
    if not repl.reach_prompt(url, wait_s * _PROMPT_SHARE):
        raise no_micropython(url)
    lines: list[str] = []
    repl.mpremote(url, [["exec", SURVEY]], silence_s, lines.append)
    board = parse_survey(lines)

    progress("compiling", 0.05)
    main = firmware_sources()[MAIN].encode()
    try:
        settings = settings_for(board, choices)
        package = package_files(board)
        wanted = {**package, _STAGED[FILE_NAME]: settings.to_json().encode(), _STAGED[MAIN]: main}
        needed = {path: data for path, data in wanted.items() if board.digest(path) != _sha256(data)}
        stale = stale_files(board, wanted)
        _check_space(board, needed, stale)
    except PsdsError:
        repl.restart(url, _RESET_S)  # nothing has changed, so the board goes back to what it was doing
        raise

    kept_main_as = _free_name(board) if board.digest(MAIN) not in (None, _sha256(main)) else None
    if kept_main_as:
        note(f"{url}: keeping the board's own {MAIN} as {kept_main_as}")
        clearing = tidy({MAIN: kept_main_as}, stale, wanted)
    else:
        clearing = tidy({}, [MAIN, *stale] if MAIN in board.files else stale, wanted)
    found = _copy(url, clearing, needed, silence_s, progress)
    if wrong := [path for path, data in wanted.items() if found.digest(path) != _sha256(data)]:
        raise PsdsError(f"{wrong[0]} did not arrive intact on {url}", "Check the cable and run psds flash again")
    finish = tidy({_STAGED[name]: name for name in (FILE_NAME, MAIN)}, [])
    repl.mpremote(url, [["exec", finish]], silence_s, lines.append)
    copied = tuple(path for path in needed if path in package)
    return Installed(board, settings, copied, all(path.endswith(".mpy") for path in package), kept_main_as)


def start(url: str, installed: Installed, wait_s: float) -> Answer:
    """Restart the board, and hear from the node that its radio works and its settings are the stored ones."""
    doctor = f"Run 'psds doctor --port {url}'"
    if last_words := repl.restart(url, wait_s):
        raise PsdsError(f"The firmware is on {url} but stopped as it started: {last_words}", doctor)
    try:
        with Gateway.open(url) as gateway:
            info = gateway.info
    except PsdsError as error:
        cure = f"{doctor}, and see that boot.py ends" if "boot.py" in installed.board.files else doctor
        raise PsdsError(f"The firmware is on {url} but does not answer ({error.cause})", cure) from None
    if info.radio_fault != "none":
        raise PsdsError(f"The firmware runs on {url}, but its radio does not ({info.radio_fault})", doctor)
    if installed.settings.address not in (None, info.address) or info.radio != installed.settings.radio:
        raise PsdsError(f"The node on {url} answers with other settings than those stored", doctor)
    return Answer(info.address, info.chip_id)


def _copy(url: str, clearing: str, files: dict[str, bytes], silence_s: float, progress: Progress) -> Board:
    """Clear the way, copy, and look at the result."""
    total = sum(map(len, files.values())) or 1
    done = dict(zip(files, itertools.accumulate(map(len, files.values()), initial=0), strict=False))
    lines: list[str] = []

    def follow(line: str) -> None:
        lines.append(line)
        path = line.rpartition(" :")[2]
        if line.startswith("cp ") and path in done:
            progress(f"copying {Path(path).name.removesuffix('.psds-new')}", 0.1 + 0.8 * done[path] / total)

    with tempfile.TemporaryDirectory() as folder:
        commands = [["exec", clearing]]
        for index, (path, data) in enumerate(files.items()):
            local = Path(folder, str(index))
            local.write_bytes(data)
            commands.append(["fs", "--force", "cp", str(local), f":{path}"])
        repl.mpremote(url, [*commands, ["exec", SURVEY]], silence_s, follow)
    progress("verifying", 0.9)
    return parse_survey(lines)


def _check_space(board: Board, needed: dict[str, bytes], stale: list[str]) -> None:
    def on_disk(size: int) -> int:
        return -(-size // board.block_bytes) * board.block_bytes

    freed = sum(on_disk(board.files[path][1]) for path in (*needed, *stale) if path in board.files)
    short = sum(on_disk(len(data)) for data in needed.values()) - freed - board.free_bytes
    if short > 0:
        raise PsdsError(f"The board lacks {-(-short // 1024)} kB of free space", "Remove files with 'mpremote rm'")


def _free_name(board: Board) -> str:
    names = (f"main_before_psds{f'_{count}' if count > 1 else ''}.py" for count in itertools.count(1))
    return next(name for name in names if name not in board.files)


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
