"""Which boards `psds flash` works on, and asking before MicroPython replaces what they run."""

from dataclasses import replace
from pathlib import Path

import click

from psds.cli.options import note
from psds.connection import ports as serial_ports
from psds.core.errors import PsdsError
from psds.flashing import download, runtime
from psds.flashing.board import NoRuntimeError
from psds.flashing.images import DOWNLOADS, Image, read_image
from psds.flashing.runtime import Target
from psds.flashing.transfer import Progress


def named_image(name: str, progress: Progress) -> Image:
    if name.upper() in download.CHIPS and not Path(name).is_file():
        return download.stock_image(name.upper(), progress)
    return read_image(Path(name))


def find(ports: tuple[str, ...], image: Image | None, drive: Path | None) -> list[Target]:
    may_be_pico = image is None or image.platform == "rp2"
    if drive is not None:
        if ports or not may_be_pico:
            raise PsdsError("--drive names a Pico that has no port yet", "Leave out --port, and any .bin image")
        return [Target(drive=drive)]
    if not ports:
        # Without an image, a board that has a port comes first.
        drives = runtime.boot_drives() if may_be_pico and (image or not serial_ports.likely_boards()) else []
        if len(drives) > 1:
            raise PsdsError(f"{len(drives)} Picos are in their bootloader", f"Choose one, as in --drive {drives[0]}")
        if drives:
            return [Target(drive=drives[0])]
        if not serial_ports.likely_boards():
            raise PsdsError(
                "No board is attached",
                "Plug one in with a data cable (a new Pico with BOOTSEL held), or name it with --port or --drive",
            )
        ports = (serial_ports.only_board(),)
    if any(map(serial_ports.is_simulated, ports)):
        raise PsdsError("Simulated nodes already run the firmware", "Name a real board; see 'psds ports'")
    serial_ports.refuse_repeats(ports)
    return [runtime.port_target(url) for url in ports]


def ask_to_replace(image: Image, targets: list[Target], yes: bool, wait_s: float) -> list[Target]:
    """Gives the targets with what the user has agreed to."""
    if image.platform == "esp32":
        targets = [runtime.with_erasing(each, wait_s) for each in targets]
        for target in targets:
            note(_fate_of_files(target))
    if not (yes or _agreed(f"Replace the program on {', '.join(map(str, targets))} with {image.path.name}?")):
        raise PsdsError("Nothing was changed", "Answer y, or add --yes, to install MicroPython")
    return targets


def offer(target: Target, missing: NoRuntimeError, yes: bool, wait_s: float) -> Target:
    """Get the user's consent to a stock MicroPython. Gives the target with what the board has told of itself."""
    if board := missing.board:
        platform = "rp2" if board.platform.lower().startswith("rp2") else target.platform
        target = replace(target, platform=platform, wireless=target.wireless or " W " in board.machine)
    note(f"{missing.cause}.")
    if target.platform == "esp32":
        note(_fate_of_files(target := runtime.with_erasing(target, wait_s)))
    if not (yes or _agreed(f"Download MicroPython {download.VERSION} and replace the board's program with it?")):
        raise PsdsError(
            "Nothing was changed",
            f"Answer y or add --yes to install it, or name an image from {DOWNLOADS}/ with --runtime FILE",
        )
    return target


def _fate_of_files(target: Target) -> str:
    if target.erase:
        return f"No MicroPython prompt answers on {target}, so installing it erases all files on the board."
    return f"The files on {target} are kept."


def _agreed(question: str) -> bool:
    try:
        return click.confirm(question, err=True)
    except click.Abort:
        note("")
        return False
