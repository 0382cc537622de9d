"""psds flash"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from psds.cli import flash_targets
from psds.cli.options import FILE, PORT, Finite, note, radio_options
from psds.connection import site_key
from psds.connection.node_settings import BOARDS, MAX_BEACON_HZ, MAX_PAN, MAX_SPI_MHZ, Pins
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, changed
from psds.files.anchors import read_anchors
from psds.flashing import delays, install, runtime, transfer
from psds.flashing.board import NoRuntimeError
from psds.flashing.choices import Choices
from psds.flashing.images import Image
from psds.flashing.positions import parse_position
from psds.flashing.program import checked_program
from psds.flashing.runtime import Target
from psds.flashing.wifi import WifiNetwork

if TYPE_CHECKING:
    from psds.calibration.model import Calibration


@click.command("flash")
@click.option(
    "--port",
    "ports",
    type=PORT,
    envvar="PSDS_PORT",
    multiple=True,
    metavar="PORT",
    help="Repeatable. Default: the one board.",
)
@click.option("--board", type=click.Choice(BOARDS), help="How the radio is wired. On a new board: auto.")
@click.option("--pins", metavar="PINS", help="Your own wiring: spi=0,sck=18,mosi=19,miso=16,cs=17,irq=20,rst=21.")
@click.option(
    "--address",
    "addresses",
    multiple=True,
    metavar="ADDRESS",
    help="One for each port, in order; 'auto' takes it from the chip's id. On a new board: auto.",
)
@click.option("--pan", metavar="ID", help="Network id; nodes hear only their own. On a new board: 0x5053.")
@radio_options
@click.option(
    "--tx-power",
    "tx_power_db",
    type=float,
    metavar="DB",
    help="Transmit power from -12 to +6 dB, in steps of 0.5. On a new board: 0, the reference in the chip's manual.",
)
@click.option(
    "--spi-mhz",
    type=click.IntRange(1, MAX_SPI_MHZ),
    metavar="MHZ",
    help="The fastest SPI clock to use. Lower it for long wires or a clone module. On a new board: 16.",
)
@click.option("--calibration", "calibration_file", type=FILE, help="Store its antenna delays, for Node.range().")
@click.option(
    "--position", metavar="X,Y,Z", help="Make the board an anchor at this place, in metres; 'none' undoes it."
)
@click.option("--anchors", "anchors_file", type=FILE, help="Make each board an anchor at its own row of this table.")
@click.option(
    "--beacon",
    "beacon_hz",
    type=click.IntRange(0, MAX_BEACON_HZ),
    metavar="HZ",
    help="This anchor leads so many rounds a second for tags that listen; 0 stops that.",
)
@click.option("--name", "names", multiple=True, metavar="NAME", help="One for each port, in order; 'none' removes it.")
@click.option("--wifi", "ssid", metavar="SSID", help="Join this network. Password: $PSDS_WIFI_PASSWORD, or a prompt.")
@click.option("--no-wifi", is_flag=True, help="Forget the network and its password.")
@click.option("--key", "key_file", type=FILE, help="Store the site's key. If the file does not exist, it is made.")
@click.option("--main", "program_file", type=FILE, help="Install this program of your own as main.py.")
@click.option("--reset-settings", is_flag=True, help="Forget all that the board has stored, its key included.")
@click.option(
    "--runtime",
    "image_name",
    metavar="FILE|NAME",
    help="First install MicroPython from this .bin or .uf2 file, or download it for a board such as RPI_PICO_W.",
)
@click.option(
    "--drive", type=click.Path(file_okay=False, path_type=Path), help="The boot drive of a Pico without a port."
)
@click.option("-y", "--yes", is_flag=True, help="Agree to install MicroPython, which can erase the board.")
@click.option(
    "--wait", "wait_s", type=Finite(0.1, 3600), default=15, show_default=True, help="Seconds to wait for a board."
)
def command(
    ports: tuple[str, ...],
    board: str | None,
    pins: str | None,
    addresses: tuple[str, ...],
    pan: str | None,
    tx_power_db: float | None,
    spi_mhz: int | None,
    calibration_file: Path | None,
    position: str | None,
    anchors_file: Path | None,
    beacon_hz: int | None,
    names: tuple[str, ...],
    ssid: str | None,
    no_wifi: bool,
    key_file: Path | None,
    program_file: Path | None,
    reset_settings: bool,
    image_name: str | None,
    drive: Path | None,
    yes: bool,
    wait_s: float,
    **radio: int | None,
) -> None:
    """Put the firmware on boards, restart them and check that each node answers.

    On a board without MicroPython it offers to download and install that first. Settings are stored on the board, and
    those that you do not name stay as they are. Without --main the board runs the standard node, and a main.py of your
    own is kept under another name. If flashing is interrupted, run it again.
    """
    changed(RadioSettings(), **radio)  # refuses what no board could take, before any is stopped
    wiring = None if pins is None else Pins.parse(pins)
    pan_id = None if pan is None else _pan(pan)
    calibration = None if calibration_file is None else _calibration(calibration_file)
    program = None if program_file is None else checked_program(program_file)
    common = Choices(None, pan_id, board, wiring, radio, reset_settings, tx_power_db, calibration, program, spi_mhz)
    if position is not None and anchors_file is not None:
        raise PsdsError("Both --position and --anchors are given", "Give one of them")
    if len(ports) > 1 and ((position and parse_position(position)) or beacon_hz):
        raise PsdsError(
            "--position and --beacon are for one board", "Name one --port, or give all a table with --anchors"
        )
    common = replace(
        common,
        position_mm=None if position is None else parse_position(position) or "none",
        anchors=None if anchors_file is None else read_anchors(anchors_file),
        beacon_hz=beacon_hz,
    )
    if any(port.lower().startswith("tcp://") for port in ports):
        raise PsdsError("No code travels over Wi-Fi", "Flash the board through its cable")
    if ssid is not None and no_wifi:
        raise PsdsError("Both --wifi and --no-wifi are given", "Give one of them")
    common = replace(common, wifi="none" if no_wifi else None if ssid is None else _wifi_network(ssid))
    with _progress_bar("") as progress:
        image = None if image_name is None else flash_targets.named_image(image_name, progress)
    targets = [replace(each, wireless=ssid is not None) for each in flash_targets.find(ports, image, drive)]
    each_board = zip(_addresses(addresses, targets), _names(names, targets), strict=True)
    choices = [replace(common, address=address, name=name) for address, name in each_board]
    if key_file is not None:
        key = _site_key(key_file)
        choices = [replace(each, key=key) for each in choices]
    if tx_power_db is not None and tx_power_db > 0:
        note(f"Warning: {tx_power_db:+g} dB is above the reference power, and is likely to exceed the legal limit.")
    if image:
        targets = flash_targets.ask_to_replace(image, targets, yes, wait_s)

    failures = 0
    taken: dict[int, str] = {}
    for target, chosen in zip(targets, choices, strict=True):
        try:
            url, address = _flash_or_offer(target, image, chosen, wait_s, yes)
        except PsdsError as error:
            if len(targets) == 1:
                raise
            failures += 1
            note(f"{target}: {error}")
            continue
        if taken.setdefault(address, url) != url:
            note(f"{url} and {taken[address]} both have address {address}. Give one another with --address.")
    if failures:
        raise PsdsError(f"{failures} of {len(targets)} boards are not ready", "See the messages above")


def _flash_or_offer(target: Target, image: Image | None, choices: Choices, wait_s: float, yes: bool) -> tuple[str, int]:
    if image:
        return _flash(target, choices, wait_s, image, with_runtime=True)
    try:
        if target.drive:
            raise NoRuntimeError(f"A Pico is waiting in its bootloader at {target.drive}")
        return _flash(target, choices, wait_s)
    except NoRuntimeError as missing:
        return _flash(flash_targets.offer(target, missing, yes, wait_s), choices, wait_s, with_runtime=True)


def _flash(
    target: Target, choices: Choices, wait_s: float, image: Image | None = None, with_runtime: bool = False
) -> tuple[str, int]:
    with _progress_bar(str(target)) as progress:
        url = runtime.install(target, image, wait_s, progress) if with_runtime else str(target.url)
        # A new MicroPython formats its file system before it answers.
        flashed = install.flash(
            url, choices, 3 * wait_s if with_runtime else wait_s, progress, lambda text: note(f"{url}: {text}")
        )
    info = flashed.info
    power = f", {info.tx_power_db:+g} dB" if info.tx_power_db else ""
    chip = (info.chip or "chip").upper()
    click.echo(f"{url}: node {info.address} is ready ({chip}, id {info.chip_id}; {info.radio}{power})")
    if flashed.tcp_urls:
        click.echo(f"{url}: it has joined Wi-Fi. Use " + " or ".join(f"--port {each}" for each in flashed.tcp_urls))
    if flashed.program_runs is not None:
        state = "is running" if flashed.program_runs else "ran to its end"
        click.echo(f"{url}: your program {state}. To see what it prints, run 'mpremote connect {url} repl'.")
    return url, info.address


def _calibration(path: Path) -> "Calibration":
    from psds.calibration.file import load_calibration  # it brings numpy, which flashing does not need

    calibration = load_calibration(path)
    for remark in delays.what_is_left_out(calibration):
        note(remark)
    return calibration


def _addresses(words: tuple[str, ...], targets: list[Target]) -> list[int | Literal["auto"] | None]:
    if not words:
        return [None] * len(targets)
    parsed: list[int | Literal["auto"] | None] = ["auto" if word == "auto" else parse_address(word) for word in words]
    if parsed == ["auto"]:
        return parsed * len(targets)
    if len(parsed) != len(targets):
        raise PsdsError(f"{len(parsed)} address(es) for {len(targets)} board(s)", "Give one --address for each --port")
    if any(address != "auto" and parsed.count(address) > 1 for address in parsed):
        raise PsdsError("Two boards would have the same address", "Give each its own")
    return parsed


def _names(names: tuple[str, ...], targets: list[Target]) -> list[str | None]:
    if not names or names == ("none",):
        return ["" if names else None] * len(targets)
    if len(names) != len(targets) or len({name.lower() for name in names}) < len(names):
        raise PsdsError("Each board needs a name of its own", "Give one --name for each --port")
    return ["" if name == "none" else name for name in names]


def _wifi_network(ssid: str) -> WifiNetwork:
    """The password is never an option, since other users of the computer can read a command line."""
    WifiNetwork(ssid, "")
    password = os.environ.get("PSDS_WIFI_PASSWORD")
    if password is None and not sys.stdin.isatty():
        raise PsdsError("There is no terminal to ask for the Wi-Fi password on", "Put it in PSDS_WIFI_PASSWORD")
    if password is None:
        question = f"Password of {ssid} (none for an open network)"
        password = click.prompt(question, default="", show_default=False, hide_input=True, err=True)
    return WifiNetwork(ssid, password)


def _site_key(path: Path) -> bytes:
    if os.path.lexists(path):
        key = site_key.read_key(path)
    else:
        key = site_key.make_key(path)
        note(f"Made a new key in {path}. Keep it secret, keep a copy, and flash the site's other boards with it.")
    site_key.remember(path)
    return key


def _pan(text: str) -> int:
    try:
        pan = int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        pan = -1
    if not 0 <= pan <= MAX_PAN:
        raise PsdsError(f"{text!r} is not a PAN id", f"Use 0 to {MAX_PAN}, in decimal or as 0x hex")
    return pan


@contextmanager
def _progress_bar(name: str) -> Iterator[transfer.Progress]:
    console = Console(stderr=True)
    columns = (TextColumn("{task.fields[name]}", markup=False), BarColumn(), TaskProgressColumn())
    step = TextColumn("{task.description}", markup=False)
    with Progress(*columns, step, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=1.0, name=name)
        yield lambda what, fraction: bar.update(task, description=what, completed=fraction)
