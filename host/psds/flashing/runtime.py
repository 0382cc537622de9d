"""Installing MicroPython itself: with esptool on an ESP32, through the boot drive on a Pico."""

import contextlib
import os
import re
import string
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from glob import glob
from pathlib import Path
from typing import TypeVar

from psds.connection import ports
from psds.core.errors import PsdsError
from psds.flashing import download, repl
from psds.flashing.images import DOWNLOADS, Image
from psds.flashing.transfer import Progress

T = TypeVar("T")

_MOUNTS = ("/media/*", "/media/*/*", "/run/media/*/*", "/Volumes/*", "/mnt/*")
_ESP_BAUDS = (460800, 115200)  # some bridges and cables fail at the first
_ESPTOOL_LIMIT_S = 600
_POLL_S = 0.2
_BOOTLOADER_BAUD = 1200  # Arduino, the Pico SDK and CircuitPython take this rate as the order to enter the bootloader
_BOOT_BUTTON = "hold the BOOT button (FLASH on a Makerfabs board) while it connects"
_BOOTSEL = "Hold BOOTSEL while you plug the Pico in and see that its drive is mounted, or name it with `drive`"


@dataclass(frozen=True)
class Target:
    """A board: its port, or the boot drive of a Pico that has none yet. `platform` is "rp2" or "esp32"."""

    url: str | None = None
    drive: Path | None = None
    platform: str = "rp2"
    wireless: bool = False
    erase: bool = False  # an ESP32 on which no MicroPython answers. Only the user's consent may set this.

    def __str__(self) -> str:
        return self.url or f"the Pico at {self.drive}"


def port_target(url: str) -> Target:
    """A Pico has USB of its own, and so is known by its USB id. Behind any other port may be an ESP32."""
    is_pico = any("Pico" in port.guess for port in ports.all_ports() if port.device in (url, os.path.realpath(url)))
    return Target(url, platform="rp2" if is_pico else "esp32")


def with_erasing(target: Target, wait_s: float) -> Target:
    """Find out whether an ESP32 has to be erased for MicroPython, so that the user can be asked the right question."""
    return replace(target, erase=not repl.runs_micropython(str(target.url), wait_s))


def install(target: Target, image: Image | None, wait_s: float, progress: Progress) -> str:
    """Install this image, or else the stock one for the chip that answers. Gives the port that the board then has."""

    def image_for(chip: str) -> Image:
        found = image or download.stock_image(download.board_for(chip, target.wireless), progress)
        progress("installing MicroPython", 0.0)
        return found

    progress("looking for the bootloader", 0.0)
    if (image or target).platform == "rp2":
        drive = target.drive or _enter_bootloader(str(target.url), wait_s)
        if not (board_id := _board_id(drive)):
            raise PsdsError(f"{drive} is not a Pico's boot drive", _BOOTSEL)
        try:
            found = image_for(board_id)
        except PsdsError as error:
            left = ". The Pico now waits in its bootloader and has no port, so leave out `port`" if target.url else ""
            raise PsdsError(error.cause, error.cure + left) from None
        return _copy_to_pico(found, drive, board_id, wait_s)
    url = str(target.url)
    _write_esp32(image_for(image.chip if image else _esp32_chip(url)), url, keeps_files=not target.erase)
    return url


def boot_drives() -> list[Path]:
    """The mounted drives of Picos that are in their bootloader."""
    if sys.platform == "win32":
        roots = [f"{letter}:\\" for letter in string.ascii_uppercase[2:]]
    else:
        roots = [root for pattern in _MOUNTS for root in sorted(glob(pattern))]
    return [Path(root) for root in roots if _board_id(Path(root)) in ("RPI-RP2", "RP2350")]


def _esp32_chip(url: str) -> str:
    worked, output = _esptool([f"--port={url}", "read-mac"])
    found = re.search(r"Connected to (ESP\S+)", output) if worked else None
    if not found:
        raise PsdsError(
            f"No ESP32 answers on {url}: {_complaint(output)}",
            f"For an ESP32, {_BOOT_BUTTON}. For a Pico, hold BOOTSEL while you plug it in, and leave out `port`",
        )
    return found[1].lower().replace("-", "")


def _write_esp32(image: Image, url: str, keeps_files: bool) -> None:
    """MicroPython makes its file system only on flash that was erased."""
    erase = [] if keeps_files else ["--erase-all"]
    for baud in _ESP_BAUDS:
        options = ["--chip", image.chip, f"--port={url}", "--baud", str(baud)]
        worked, output = _esptool([*options, "write-flash", *erase, hex(image.offset or 0), str(image.path.resolve())])
        if worked:
            return
    raise PsdsError(
        f"esptool could not write {url}: {_complaint(output)}",
        f"Check that the image is for this chip, and {_BOOT_BUTTON}",
    )


def _copy_to_pico(image: Image, drive: Path, board_id: str, wait_s: float) -> str:
    """Gives the port that the Pico comes back on."""
    if board_id != image.chip:
        raise PsdsError(
            f"{image.path.name} is for {image.chip}, and this board is {board_id}",
            f"Download the image for your board from {DOWNLOADS}/",
        )
    before = {port.device for port in ports.likely_boards()}
    try:
        with (drive / "firmware.uf2").open("wb") as file:
            file.write(image.path.read_bytes())
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        if _board_id(drive):  # otherwise the Pico took the last block and left before the file was closed
            raise PsdsError(f"Cannot write to {drive}: {error.strerror}", _BOOTSEL) from None
    new = _wait_for(lambda: [p.device for p in ports.likely_boards() if p.device not in before], wait_s)
    if len(new) != 1:
        raise PsdsError(
            "MicroPython was copied, but the Pico's serial port was not found",
            "Plug it in again, then run psds flash without `runtime`",
        )
    _wait_for(lambda: _opens(new[0]), wait_s)  # udev grants access a moment after the device appears
    return new[0]


def _enter_bootloader(url: str, wait_s: float) -> Path:
    before = boot_drives()
    if repl.reach_prompt(url, wait_s):
        with contextlib.suppress(PsdsError):  # the port goes away under mpremote
            repl.mpremote(url, [["bootloader"]], wait_s, lambda line: None)
    with contextlib.suppress(PsdsError, OSError), contextlib.closing(ports.open_port(url, 0)) as port:  # if still there
        port.baudrate = _BOOTLOADER_BAUD
    new = _wait_for(lambda: [drive for drive in boot_drives() if drive not in before], wait_s)
    if len(new) != 1:
        raise PsdsError(f"The boot drive of {url} did not appear", f"{_BOOTSEL}; then leave out `port`")
    return new[0]


def _esptool(arguments: list[str]) -> tuple[bool, str]:
    """Whether it worked, and what it printed."""
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", "esptool", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=_ESPTOOL_LIMIT_S,
            env={**os.environ, "NO_COLOR": "1", "COLUMNS": "400"},
        )
    except subprocess.TimeoutExpired:
        return False, f"no result in {_ESPTOOL_LIMIT_S} s"
    return done.returncode == 0, done.stdout


def _complaint(output: str) -> str:
    fatal = re.search(r"error occurred: (.+)", output)
    return repl.last_line(fatal[1] if fatal else output)


def _board_id(drive: Path) -> str | None:
    try:
        found = re.search(r"Board-ID: *(\S+)", (drive / "INFO_UF2.TXT").read_text(errors="replace"))
    except OSError:
        return None
    return found[1] if found else None


def _opens(url: str) -> bool:
    try:
        ports.close_port(ports.open_port(url, 0))
    except PsdsError:
        return False
    return True


def _wait_for(look: Callable[[], T], wait_s: float) -> T:
    deadline = time.monotonic() + wait_s
    while not (found := look()) and time.monotonic() < deadline:
        time.sleep(_POLL_S)
    return found
