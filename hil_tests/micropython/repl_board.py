"""A real MicroPython REPL behind a pseudo-terminal, with a folder for its flash memory."""

import os
import select
import signal
import struct
import subprocess
import threading
import time
from pathlib import Path
from typing import Self

from hil_tests.micropython.interpreter import COMMAND

_FLUSHED_INPUT = 1  # TIOCPKT_FLUSHREAD


class ReplBoard:
    """The unix port exits on Ctrl-D, so this starts it again and runs main.py, as a board's soft reset does.

    `cut_at` is text from the host at which the board loses power and comes back. `garble` replaces text from the host.
    With `boot_s`, it restarts whenever its port is opened, as some ESP32s do, and is deaf for that long.
    """

    def __init__(self, root: Path) -> None:
        import fcntl
        import termios
        import tty

        self.root = root
        self.cut_at: bytes | None = None
        self.garble: tuple[bytes, bytes] | None = None
        self.boot_s = 0.0
        self.restarts = 0
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        # In packet mode the master learns of each flush, and pyserial flushes its input whenever it opens a port.
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        self.port = os.ttyname(self._slave)
        self._closing = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def files(self) -> dict[str, bytes]:
        return {str(path.relative_to(self.root)): path.read_bytes() for path in self.root.rglob("*") if path.is_file()}

    def _serve(self) -> None:
        boot = "import os\nprint('\\0')\nif 'main.py' in os.listdir(): import main"
        while not self._closing:
            with subprocess.Popen(
                [*COMMAND, "-i", "-c", boot],
                cwd=self.root,
                env={**os.environ, "HOME": os.devnull},  # no history file
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                bufsize=0,
            ) as process:
                opened = self._relay(process)
                process.kill()
            self.restarts += 1
            if opened:
                time.sleep(self.boot_s)
                while select.select([self._master], [], [], 0)[0]:
                    os.read(self._master, 4096)
            else:
                os.write(self._master, b"MPY: soft reboot\r\n")

    def _relay(self, process: subprocess.Popen[bytes]) -> bool:
        """Until the board restarts. True if that is because its port was opened."""
        assert process.stdin
        assert process.stdout
        process.stdout.read(1)  # the interpreter is up
        in_main = True
        while not self._closing:
            ready = select.select([self._master, process.stdout], [], [], 0.02)[0]
            if process.stdout in ready:
                if not (output := process.stdout.read(4096)):
                    return False
                in_main = in_main and b">>> " not in output
                os.write(self._master, output)
            elif ready:
                packet = os.read(self._master, 4096)
                status, data = packet[0], packet[1:]
                if status & _FLUSHED_INPUT and self.boot_s:
                    return True
                if self.cut_at and self.cut_at in data:
                    self.cut_at = None
                    return False
                if in_main and b"\x03" in data:
                    process.send_signal(signal.SIGINT)
                process.stdin.write(data.replace(*self.garble) if self.garble else data)
        return False
