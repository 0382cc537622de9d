"""The board's REPL: breaking into it, running mpremote on it, and restarting from it."""

import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import serial

from psds.cable.ports import close_port, open_port
from psds.core.errors import PsdsError
from psds_protocol.framing import Deframer

_PROMPT = b">>> "
_CTRL_B, _CTRL_C, _CTRL_D = b"\x02", b"\x03", b"\x04"
_POLL_S = 0.02
_KNOCK_S = 0.3
_REBOOTED = b"soft reboot"
_KEPT_BYTES = 4096


def reach_prompt(url: str, wait_s: float) -> bool:
    """Stop whatever the board runs. It keeps knocking, as opening the port may have rebooted an ESP32."""
    with _opened(url) as port:
        heard = b""
        deadline = time.monotonic() + wait_s
        while _PROMPT not in heard and time.monotonic() < deadline:
            # A second Ctrl-C at once could cut the firmware's clean-up short. Ctrl-B leaves a raw REPL.
            port.write(_CTRL_C + _CTRL_B)
            heard = _listen(port, _KNOCK_S, lambda so_far: _PROMPT in so_far, heard)
        return _PROMPT in heard


def restart(url: str, wait_s: float) -> str | None:
    """Soft-reset the board, and wait for the firmware's first message. If main.py ends, return its last line."""

    def settled(heard: bytes) -> bool:
        since = heard.partition(_REBOOTED)[2]
        return bool(Deframer().feed(since)) or _PROMPT in since

    with _opened(url) as port:
        port.write(_CTRL_C + _CTRL_D)
        heard = _listen(port, wait_s, settled).partition(_REBOOTED)[2]
    if _PROMPT not in heard:
        return None
    before_banner = re.split(rb"(?m)^MicroPython |>>> ", heard)[0]
    return last_line(before_banner.decode(errors="replace")) or "main.py returned"


def mpremote(url: str, commands: Sequence[Sequence[str]], silence_s: float, on_line: Callable[[str], None]) -> None:
    """Run mpremote's commands in one connection, and give up when it prints nothing for `silence_s`."""
    arguments = [sys.executable, "-P", "-u", "-m", "mpremote", "connect", f"port:{url}", "resume"]
    for command in commands:
        arguments += [*command, "+"]
    printed = ""
    stalled = threading.Event()
    with subprocess.Popen(
        arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, errors="replace"
    ) as process:

        def give_up() -> None:
            stalled.set()
            process.kill()

        assert process.stdout is not None
        try:
            while True:
                timer = threading.Timer(silence_s, give_up)  # mpremote itself waits for ever on a silent board
                timer.start()
                try:
                    line = process.stdout.readline()
                finally:
                    timer.cancel()
                if not line:
                    break
                printed = line if line.strip() else printed
                on_line(line.rstrip())
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        reason = "the board stopped answering" if stalled.is_set() else last_line(printed)
        raise PsdsError(f"Flashing {url} broke off: {reason}", "Check the cable and run psds flash again")


def last_line(text: str) -> str:
    """The last line of a tool's or a board's output, made safe to print."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text).splitlines() if line.strip()]
    return "".join(filter(str.isprintable, lines[-1]))[:200] if lines else ""


@contextmanager
def _opened(url: str) -> Iterator[serial.SerialBase]:
    port = open_port(url, _POLL_S)
    try:
        yield port
    except OSError as error:
        raise PsdsError(f"Lost {url}: {error}", "Plug the board in again and run psds flash again") from None
    finally:
        close_port(port)


def _listen(port: serial.SerialBase, limit_s: float, enough: Callable[[bytes], bool], heard: bytes = b"") -> bytes:
    deadline = time.monotonic() + limit_s
    while time.monotonic() < deadline and not enough(heard):
        heard = heard[-_KEPT_BYTES:] + port.read(_KEPT_BYTES)
    return heard
