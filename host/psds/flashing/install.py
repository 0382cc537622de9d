"""Flashing one board that already runs MicroPython.

main.py goes first and comes back last, after all else is verified. So a board that loses power on the way starts
at its REPL, and never runs a mixture of two versions. A user's program follows only after the shipped one has shown
that the node works, since a program need never answer the host.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from psds.connection.gateway import Gateway
from psds.connection.node_settings import FILE_NAME, NodeSettings
from psds.connection.reports import NodeInfo
from psds.core.errors import PsdsError
from psds.core.firmware_files import MAIN, firmware_sources
from psds.core.radio import CHIPS, RadioSettings, require_support, settings_of_mixed_networks, supports
from psds.flashing import delays, program, repl, transfer, wifi
from psds.flashing.board import Board, NoRuntimeError, sha256, stale_files, tidy
from psds.flashing.build import package_files, require_usable_runtime
from psds.flashing.choices import Choices, secret_files, settings_for, stored_settings
from psds.flashing.transfer import Progress, staged

_PROMPT_SHARE = 1 / 3
_WATCH_SHARE = 1 / 5
_SILENCE_FACTOR = 4
_SETS_DELAY = ("address", "board", "pins", "radio", "tx_power_db")


@dataclass(frozen=True)
class Flashed:
    info: NodeInfo
    program_runs: bool | None = None  # False if the user's program has ended, and None without one
    tcp_urls: tuple[str, ...] = ()  # where it is to be found on Wi-Fi


def flash(url: str, choices: Choices, wait_s: float, progress: Progress, note: Callable[[str], None]) -> Flashed:
    """Install the firmware and its settings, check that the node works, and then start the user's program if any."""
    progress("connecting", 0.0)
    connection = repl.connect(url, wait_s * _PROMPT_SHARE, wait_s * _SILENCE_FACTOR)
    if connection is None:
        raise NoRuntimeError(f"No MicroPython answers on {url}")
    board = transfer.survey(connection)
    settings = _install(connection, board, choices, progress, note)

    progress("restarting", 0.95)
    restarted_s = time.monotonic()
    info = _start(connection, board, wait_s)
    start_s = time.monotonic() - restarted_s  # a user's program needs as long before it gets to its own work
    earlier = stored_settings(board, choices)
    if info.chip is not None:
        _undo_unsupported(connection, info.chip, settings, earlier, wait_s)
    _check(url, info, settings)
    if (complete := choices.applied_to(earlier, info.address)) != settings:  # only now is its row of a table known
        _store(connection, settings := complete, wait_s)
    for remark in _remarks(info, settings, earlier, choices):
        note(remark)
    has_wifi = secret_files(board, choices).get(wifi.FILE_NAME, wifi.FILE_NAME in board.files)
    if has_wifi and not info.rounds:
        note("Beside Wi-Fi this board has no memory for rounds, so it ranges in pairs, which is slower.")
    if choices.program is None:
        progress("joining Wi-Fi" if has_wifi else "done", 0.97)
        return Flashed(info, tcp_urls=_tcp_urls(url, settings.name, wait_s, choices, note) if has_wifi else ())
    if has_wifi:
        note("The board is a gateway on Wi-Fi only while your program is in node.serve(), with no time limit.")
    progress("starting your program", 0.97)
    return Flashed(info, program.install_program(connection, choices.program, start_s + wait_s * _WATCH_SHARE))


def _install(
    connection: repl.Connection, board: Board, choices: Choices, progress: Progress, note: Callable[[str], None]
) -> NodeSettings:
    progress("compiling", 0.05)
    try:
        require_usable_runtime(board)
        settings = settings_for(board, choices)
        package = package_files(board)
        changed = {path: data for path, data in package.items() if board.digest(path) != sha256(data)}
        secrets = secret_files(board, choices)
        own = {staged(path): data for path, data in secrets.items() if data}
        own |= {staged(FILE_NAME): settings.to_json().encode(), staged(MAIN): firmware_sources()[MAIN].encode()}
        stale = stale_files(board, package) + [path for path in board.files if secrets.get(path, b"") is None]
        transfer.check_space(board, changed | own | {MAIN: choices.program or b""}, stale)
    except PsdsError:
        connection.restart(0)  # nothing has changed, so the board goes back to what it was doing
        raise

    backup = program.backup_name(board, choices.program)
    if backup:
        hint = "" if choices.program is not None else " To keep a program running, name it with `main`."
        note(f"The board's own {MAIN} is replaced, and kept on the board as {backup}.{hint}")
    removals = [path for path in (backup or MAIN, program.RECEIPT) if path in board.files]
    transfer.copy(
        connection, changed | own, tidy({MAIN: backup} if backup else {}, removals + stale, package), progress
    )
    if not all(path.endswith(".mpy") for path in package):
        note("mpy-cross cannot compile for this MicroPython, so the board compiles the source at each start.")
    if "SPIRAM" in board.machine.upper():
        note(
            "This MicroPython uses the module's extra RAM, where a garbage collection takes 100 ms or more. "
            "Install the plain one with `runtime` ESP32_GENERIC."
        )
    note(f"{board}; {len(changed)} modules copied and verified.")
    return settings


def _start(connection: repl.Connection, board: Board, wait_s: float) -> NodeInfo:
    url = connection.url
    if (output := connection.restart(wait_s, until_message=True)) is not None:
        last_words = repl.last_line(output) or f"{MAIN} returned"
        raise PsdsError(f"The firmware is on {url} but stopped as it started: {last_words}", _doctor(url))
    try:
        with Gateway.open(url) as gateway:
            return gateway.info
    except PsdsError as error:
        cure = _doctor(url) + (", and check that the code in boot.py ends" if board.boot_has_code else "")
        raise PsdsError(f"The firmware is on {url} but does not answer ({error.cause})", cure) from None


def _tcp_urls(url: str, name: str, wait_s: float, choices: Choices, note: Callable[[str], None]) -> tuple[str, ...]:
    """A network that was stored earlier need not be in reach of the place where the board is flashed."""
    try:
        ip_address = wifi.await_ip_address(url, wait_s)
    except PsdsError as error:
        if choices.wifi:
            raise
        note(str(error))
        return ()
    return (f"tcp://{ip_address}", *([f"tcp://{name}.local"] if name else [])) if ip_address else ()


def _undo_unsupported(
    connection: repl.Connection, chip: str, settings: NodeSettings, earlier: NodeSettings, wait_s: float
) -> None:
    """Only the running firmware can tell which chip a board has, so a setting that it lacks is refused afterwards."""
    try:
        require_support(settings.radio, chip)
    except PsdsError as error:
        radio = earlier.radio if supports(earlier.radio, chip) else RadioSettings()
        working = replace(settings, radio=radio, delays_ticks=earlier.delays_ticks)
        _store(connection, working, wait_s)
        raise PsdsError(f"{error.cause}, so the node on {connection.url} is left at {radio}", error.cure) from None


def _store(connection: repl.Connection, settings: NodeSettings, wait_s: float) -> None:
    repl.reach_prompt(connection.url, connection.wait_s)
    transfer.replace_files(connection, {FILE_NAME: settings.to_json().encode()})
    connection.restart(wait_s, until_message=True)


def _check(url: str, info: NodeInfo, settings: NodeSettings) -> None:
    if info.radio_fault != "none":
        raise PsdsError(f"The firmware runs on {url}, but its radio does not ({info.radio_fault})", _doctor(url))
    if settings.address not in (None, info.address) or info.radio != settings.radio:
        raise PsdsError(f"The node on {url} answers with other settings than those stored", _doctor(url))


def _remarks(info: NodeInfo, settings: NodeSettings, earlier: NodeSettings, choices: Choices) -> Iterator[str]:
    if info.tx_power_db != settings.tx_power_db:
        yield (
            f"The radio cannot transmit at {settings.tx_power_db:+g} dB with these settings. "
            f"It uses {info.tx_power_db:+g} dB, the nearest that it has."
        )
    if lacking := next((chip for chip in CHIPS if not supports(settings.radio, chip)), None):
        yield f"A {lacking.upper()} cannot use these settings. A mixed network needs {settings_of_mixed_networks()}."
    if settings.position_mm:
        x_m, y_m, z_m = (axis / 1000 for axis in settings.position_mm)
        beacon = f", and leads {settings.beacon_hz} rounds a second" if settings.beacon_hz else ""
        yield f"This node is an anchor at {x_m}, {y_m}, {z_m} m{beacon}."
    if choices.calibration is not None:
        yield from delays.doubts(choices.calibration, info)
    elif settings.delays_ticks and any(getattr(settings, name) != getattr(earlier, name) for name in _SETS_DELAY):
        yield (
            "The antenna delays on the board were stored under other settings. "
            "Calibrate again, and store the result with `calibration`."
        )


def _doctor(url: str) -> str:
    return f"Run 'psds doctor --port {url}'"
