"""Finding serial ports, and opening one without resetting the board behind it."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import serial
from serial.tools import list_ports

from psds.core.errors import PsdsError

BAUD = 115200
_WRITE_TIMEOUT_S = 2.0
_RECEIVE_BUFFER_BYTES = 262_144
_OPEN_FAILURES = (OSError, ValueError, TypeError, KeyError)  # pyserial's URL parsers raise all of these
_OWN_PACKAGE = "psds.connection"
_SIMULATOR_PACKAGE = "psds.sim"
_SILICON_LABS = 0x10C4
# By vendor and product id; None stands for every product of that vendor.
_GUESSES: dict[tuple[int, int | None], str] = {
    (0x2E8A, 0x0005): "Pico with MicroPython",
    (0x2E8A, 0x000A): "Pico without MicroPython",
    (0x2E8A, 0x0009): "Pico 2 without MicroPython",
    (0x2E8A, 0x00C0): "Pico without MicroPython",
    (_SILICON_LABS, 0xEA60): "Makerfabs or other ESP32 board (CP210x)",
    (0x1A86, 0x7523): "ESP32 board (CH340)",
    (0x1A86, 0x55D3): "ESP32 board (CH343)",
    (0x1A86, 0x55D4): "ESP32 board (CH9102)",
    (0x0403, 0x6001): "board behind an FTDI bridge",
    (0x0403, 0x6015): "board behind an FTDI bridge",
    (0x303A, None): "ESP32 with its own USB",
    (0xF055, None): "MicroPython board",
    (0x1366, None): "DWM1001-DEV (J-Link)",
}


@dataclass(frozen=True)
class PortInfo:
    """A serial port as the operating system describes it. `guess` is empty unless its USB id suggests a board."""

    device: str
    description: str
    guess: str
    usb_id: str = ""
    serial_number: str = ""


def all_ports() -> list[PortInfo]:
    """Every serial port. None is opened."""
    found = sorted(list_ports.comports())
    # macOS lists a CP210x twice when the vendor's driver is installed beside Apple's.
    named_by_apple = {port.location for port in found if "usbserial" in port.device}
    return [
        PortInfo(
            port.device,
            "" if port.description == "n/a" else port.description,
            "" if port.vid is None else _GUESSES.get((port.vid, port.pid), _GUESSES.get((port.vid, None), "")),
            "" if port.vid is None else f"{port.vid:04X}:{port.pid or 0:04X}",
            port.serial_number or "",
        )
        for port in found
        if not ("SLAB_USBtoUART" in port.device and port.location in named_by_apple)
    ]


def likely_boards() -> list[PortInfo]:
    """The ports whose USB id suggests a board. None is opened."""
    return [port for port in all_ports() if port.guess]


def only_board() -> str:
    """The device of the one attached board."""
    devices = [board.device for board in likely_boards()]
    if not devices:
        raise PsdsError(
            "No board is attached",
            "Plug one in with a data cable, name it with `port` DEVICE (see 'psds ports --all'), "
            "or try the simulator with `port` sim://",
        )
    if len(devices) > 1:
        raise PsdsError(
            f"{len(devices)} boards are attached",
            "Choose with " + " or ".join(f"`port` {device}" for device in devices),
        )
    return devices[0]


def refuse_repeats(urls: Iterable[str]) -> None:
    """Refuse a port that is named twice, even by different names. Each sim:// URL is a board of its own."""
    seen: set[str] = set()
    for url in urls:
        identity = url if "://" in url else os.path.normcase(os.path.realpath(url))
        if identity in seen and not is_simulated(url):
            raise PsdsError(f"The port {url} is named twice", "Give each `port` once")
        seen.add(identity)


def is_simulated(url: str) -> bool:
    return url.lower().startswith("sim://")


def make_port(url: str) -> serial.SerialBase:
    """A device or pyserial URL, not yet open. A module `protocol_NAME` in this package adds the URL NAME://."""
    for package in (_OWN_PACKAGE, *([_SIMULATOR_PACKAGE] if is_simulated(url) else ())):
        if package not in serial.protocol_handler_packages:
            serial.protocol_handler_packages.append(package)
    # pyserial's RFC 2217 client refuses a write timeout.
    write_timeout_s = None if url.lower().startswith("rfc2217://") else _WRITE_TIMEOUT_S
    try:
        return serial.serial_for_url(url, BAUD, write_timeout=write_timeout_s, exclusive=True, do_not_open=True)
    except _OPEN_FAILURES as error:
        raise _explained(url, error) from None


def open_again(port: Any) -> None:
    """Open a port for this process alone, with DTR and RTS both on."""
    try:
        if _switches_lines_apart(port.port):
            # RTS without DTR resets an ESP32, so start with neither and raise DTR first.
            port.dtr = port.rts = False
            port.open()
            port.dtr = True
            port.rts = True
        else:
            port.dtr = port.rts = True
            port.open()
        if hasattr(port, "set_buffer_size"):  # on Windows, whose 4 kB fill in 45 ms at the highest baud rate
            port.set_buffer_size(rx_size=_RECEIVE_BUFFER_BYTES, tx_size=4096)
    except _OPEN_FAILURES as error:
        raise _explained(str(port.port), error) from None


def open_port(url: str, timeout_s: float) -> serial.SerialBase:
    port = make_port(url)
    port.timeout = timeout_s
    open_again(port)
    return port


def port_lost(name: str) -> PsdsError:
    return PsdsError(f"{name} went away", "Check the cable, and that no other program uses the port")


def close_port(port: serial.SerialBase) -> None:
    """Close a port, even one whose board is gone. RTS drops before DTR, so that an ESP32 keeps running."""
    if isinstance(port, serial.Serial) and port.is_open:
        with contextlib.suppress(OSError):
            port.rts = False
            port.dtr = False
    with contextlib.suppress(OSError):
        port.close()


def _switches_lines_apart(url: str) -> bool:
    """The Windows CP210x driver may raise DTR and RTS at different moments as it opens."""
    return sys.platform == "win32" and any(
        port.device.lower() == url.lower() and port.vid == _SILICON_LABS for port in list_ports.comports()
    )


def _explained(url: str, error: Exception) -> PsdsError:
    code = getattr(error, "errno", None)
    text = str(error)
    if "://" in url:
        cause = error.__context__
        reason = "it does not answer" if isinstance(cause, TimeoutError) else getattr(cause, "strerror", None)
        if reason:
            return PsdsError(f"Cannot reach {url}: {reason}", "Check the address, and that its server is running")
        return PsdsError(
            f"{url!r} is not a port URL", "Use a device name, sim://, socket://HOST:PORT or rfc2217://HOST:PORT"
        )
    # On Windows pyserial gives no errno, only the text of the error; "access denied" there means in use.
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return PsdsError(f"There is no port {url!r}", "Plug the board in, and see 'psds ports' for its name")
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return PsdsError(f"{url} is in use", "Close the program that has it open, such as Thonny or another psds")
    if code in (errno.EACCES, errno.EPERM):
        return PsdsError(
            f"No permission to open {url}", f"Run 'sudo usermod -aG {_group_of(url)} $USER', then log in again"
        )
    if code == errno.EISDIR or "Could not configure port" in text:
        return PsdsError(f"{url} is not a serial port", "See 'psds ports' for the board's name")
    return PsdsError(f"Cannot open {url!r}: {text}", "Plug the board in again, and see 'psds ports' for its name")


def _group_of(device: str) -> str:
    if sys.platform != "win32":
        import grp

        with contextlib.suppress(OSError, KeyError):
            if group_id := os.stat(device).st_gid:
                return grp.getgrgid(group_id).gr_name
    return "dialout"
