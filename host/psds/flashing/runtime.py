"""Installing MicroPython itself: with esptool on an ESP32, through the boot drive on a Pico."""

import contextlib
import importlib.util
import os
import re
import string
import subprocess
import sys
import time
from collections.abc import Callable
from glob import glob
from pathlib import Path
from typing import TypeVar

from psds.cable import ports
from psds.core.errors import PsdsError
from psds.flashing import repl
from psds.flashing.images import DOWNLOADS, EspImage, PicoImage, image_to_download

T = TypeVar("T")

_MOUNTS = ("/media/*", "/media/*/*", "/run/media/*/*", "/Volumes/*", "/mnt/*")
_ESP_BAUDS = (460800, 115200)  # some bridges and cables fail at the first
_ESPTOOL_LIMIT_S = 600
_POLL_S = 0.2
_BOOTSEL = "Hold BOOTSEL while you plug the Pico in and see that its drive is mounted, or name it with --drive"


def no_micropython(url: str | None) -> PsdsError:
    """Names the image to download. Without a port, the board is a Pico that shows its boot drive."""
    guess = next((port.guess for port in ports.all_ports() if port.device == url), "") if url else "Pico"
    image = image_to_download("rp2" if "Pico" in guess else "esp32" if "ESP32" in guess else "")
    return PsdsError(
        f"No MicroPython answers on {url}" if url else "A Pico is waiting in its bootloader",
        f"Download {image}, then run psds flash again with --runtime FILE",
    )


def boot_drives() -> list[Path]:
    """The mounted drives of Picos that are in their bootloader."""
    if sys.platform == "win32":
        roots = [f"{letter}:\\" for letter in string.ascii_uppercase[2:]]
    else:
        roots = [root for pattern in _MOUNTS for root in sorted(glob(pattern))]
    return [Path(root) for root in roots if _board_id(Path(root)) in ("RPI-RP2", "RP2350")]


def install_on_esp32(image: EspImage, url: str, wait_s: float) -> None:
    """A board that already runs MicroPython keeps its files. Any other is erased, as MicroPython needs."""
    if importlib.util.find_spec("esptool") is None:
        raise PsdsError("Installing MicroPython on an ESP32 needs esptool", "Run: pip install esptool")
    erase = [] if repl.reach_prompt(url, wait_s) else ["--erase-all"]
    for baud in _ESP_BAUDS:
        options = ["--chip", image.chip, f"--port={url}", "--baud", str(baud)]
        complaint = _esptool([*options, "write-flash", *erase, hex(image.offset), str(image.path.resolve())])
        if complaint is None:
            return
    raise PsdsError(
        f"esptool could not write {url}: {complaint}",
        "Check that the image is for this chip, and hold the BOOT button while it connects",
    )


def install_on_pico(image: PicoImage, url: str | None, drive: Path | None, wait_s: float) -> str:
    """Copy the image to the boot drive of the Pico on `url`, or to `drive`. Returns the port that it comes back on."""
    if drive is None:
        assert url is not None
        drive = _enter_bootloader(url, wait_s)
    board_id = _board_id(drive)
    if board_id is None:
        raise PsdsError(f"{drive} is not a Pico's boot drive", _BOOTSEL)
    if board_id != image.board_id:
        raise PsdsError(
            f"{image.path.name} is for {image.board_id}, and this board is {board_id}",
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
            "Plug it in again, then run psds flash without --runtime",
        )
    _wait_for(lambda: _opens(new[0]), wait_s)  # udev grants access a moment after the device appears
    return new[0]


def _enter_bootloader(url: str, wait_s: float) -> Path:
    before = boot_drives()
    if not repl.reach_prompt(url, wait_s):
        raise PsdsError(f"{url} cannot be sent to its bootloader from here", f"{_BOOTSEL}; then leave out --port")
    with contextlib.suppress(PsdsError):  # the port goes away under mpremote
        repl.mpremote(url, [["bootloader"]], wait_s, lambda line: None)
    new = _wait_for(lambda: [drive for drive in boot_drives() if drive not in before], wait_s)
    if len(new) != 1:
        raise PsdsError(f"The boot drive of {url} did not appear", _BOOTSEL)
    return new[0]


def _esptool(arguments: list[str]) -> str | None:
    """None if it worked, and otherwise its complaint."""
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
        return f"no result in {_ESPTOOL_LIMIT_S} s"
    if done.returncode == 0:
        return None
    fatal = re.search(r"error occurred: (.+)", done.stdout)
    return repl.last_line(fatal[1] if fatal else done.stdout)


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
