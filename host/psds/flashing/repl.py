"""The board's REPL: breaking into it, running mpremote on it, and restarting from it."""

import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import serial

from psds.connection.ports import close_port, open_port
from psds.core.errors import PsdsError
from psds_protocol.framing import Deframer

_PROMPT = b">>> "
_CTRL_B, _CTRL_C, _CTRL_D = b"\x02", b"\x03", b"\x04"
_POLL_S = 0.02
_KNOCK_S = 0.3
_REBOOTED = b"soft reboot"
_COMMENT = b"# psds"
_QUICKEST_BOOT_S = 0.15
_BOOT_MARGIN_S = 0.5
_KEPT_BYTES = 4096
_MAX_LINE_CHARS = 200
_BANNER = re.compile(rb"MicroPython [^\n]*\n([^\n]*\n){0,3}>>> ")
# The board's traceback, or mpremote's own wording of an OSError on one of our files there.
_BOARD_EXCEPTION = re.compile(r'File "<stdin>"|^mpremote: cp: (main|psds)', re.MULTILINE)
_NO_SPACE = re.compile(r"ENOSPC|No space|OSError: 28\b")


@dataclass(frozen=True)
class Connection:
    """A board that has shown its prompt. Each step opens its port anew."""

    url: str
    wait_s: float  # for the prompt
    silence_s: float  # for mpremote's next line
    boot_s: float = 0.0  # if opening the port restarts the board, how long it then takes to listen

    def run(self, commands: Sequence[Sequence[str]], on_line: Callable[[str], None] = lambda line: None) -> list[str]:
        """Run mpremote's commands, and give the lines that it printed."""
        # mpremote sends Ctrl-C only once, which a board that is still starting would miss.
        pause = [["sleep", f"{self.boot_s:.1f}"]] if self.boot_s else []
        return mpremote(self.url, [*pause, *commands], self.silence_s + self.boot_s, on_line)

    def restart(self, watch_s: float, until_message: bool = False) -> str | None:
        """Soft-reset the board and watch it, at most until the firmware's first message if `until_message` is set.

        If main.py ends in that time, this gives the end of what it printed.
        """

        def settled(heard: bytes) -> bool:
            return bool(_BANNER.search(heard) or (until_message and Deframer().feed(heard)))

        with _opened(self.url) as port:
            _knock(port, self.wait_s)
            port.write(_CTRL_D)
            heard = _listen(port, self.wait_s, lambda so_far: _REBOOTED in so_far)
            heard = _listen(port, watch_s, settled, heard.partition(_REBOOTED)[2])
        banner = _BANNER.search(heard)
        return heard[: banner.start()].decode(errors="replace") if banner else None


def connect(url: str, wait_s: float, silence_s: float) -> Connection | None:
    """Stop whatever the board runs. None if no MicroPython prompt appears."""
    if not reach_prompt(url, wait_s):
        return None
    # Now that it is at its prompt, it echoes at once unless opening the port has restarted it.
    with _opened(url) as port:
        opened_s = time.monotonic()
        _knock(port, wait_s, _CTRL_C + _COMMENT + b"\r", _COMMENT)
        taken_s = time.monotonic() - opened_s
    return Connection(url, wait_s, silence_s, taken_s + _BOOT_MARGIN_S if taken_s > _QUICKEST_BOOT_S else 0.0)


def reach_prompt(url: str, wait_s: float) -> bool:
    """Stop whatever the board runs."""
    with _opened(url) as port:
        return _knock(port, wait_s)


def runs_micropython(url: str, wait_s: float) -> bool:
    """Whether a prompt appears, and not CircuitPython's. The board's program is stopped, and then started again."""
    with _opened(url) as port:
        if not _knock(port, wait_s):
            return False
        port.write(_CTRL_B)
        banner = _listen(port, wait_s, lambda so_far: b"Python" in so_far)
        port.write(_CTRL_D)
        return b"CircuitPython" not in banner


def _knock(port: serial.SerialBase, wait_s: float, keys: bytes = _CTRL_C + _CTRL_B, answer: bytes = _PROMPT) -> bool:
    """Type the keys until the answer comes, as opening the port may have restarted an ESP32.

    Ctrl-C stops a program, and Ctrl-B leaves a raw REPL.
    """
    heard = b""
    deadline = time.monotonic() + wait_s
    while answer not in heard and time.monotonic() < deadline:
        port.write(keys)  # a second Ctrl-C at once could cut the firmware's clean-up short
        heard = _listen(port, _KNOCK_S, lambda so_far: answer in so_far, heard)
    return answer in heard


def mpremote(
    url: str, commands: Sequence[Sequence[str]], silence_s: float, on_line: Callable[[str], None]
) -> list[str]:
    """Run mpremote's commands in one connection, and give up when it prints nothing for `silence_s`."""
    arguments = [sys.executable, "-P", "-u", "-m", "mpremote", "connect", f"port:{url}", "resume"]
    for command in commands:
        arguments += [*command, "+"]
    lines: list[str] = []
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
                lines.append(line.rstrip())
                on_line(lines[-1])
        except BaseException:
            process.kill()
            raise
    if process.returncode:
        raise _failure(url, "the board stopped answering" if stalled.is_set() else "\n".join(lines))
    return lines


def _failure(url: str, output: str) -> PsdsError:
    reason = last_line(output)
    if not _BOARD_EXCEPTION.search(output):
        return PsdsError(f"Flashing {url} broke off: {reason}", "Check the cable and run psds flash again")
    if _NO_SPACE.search(reason):
        cure = "Its file system is full; remove files with 'mpremote rm'"
    else:
        cure = "Reset the board and run psds flash again. If that fails too, install a stock image with `runtime` FILE"
    return PsdsError(f"MicroPython on {url} raised an exception: {reason}", cure)


def printable(text: str) -> str:
    """A tool's or a board's output, without empty lines and without anything that could steer a terminal."""
    lines = re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text).splitlines()
    return "\n".join("".join(filter(str.isprintable, line))[:_MAX_LINE_CHARS] for line in lines if line.strip())


def last_line(text: str) -> str:
    return printable(text).rpartition("\n")[2].strip()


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
