"""Two ways to get the firmware into emulated Picos. Both return their flash memories, for nodes 1 and 2."""

import base64
import hashlib
import select
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from hil_tests.pico.rig import Rig
from psds.connection.node_settings import FILE_NAME, NodeSettings
from psds.core.firmware_files import MAIN, firmware_sources
from psds.flashing.board import SURVEY, parse_survey, stale_files, tidy
from psds.flashing.build import package_files

ADDRESSES = (1, 2)
_CACHE = Path.home() / ".cache" / "psds-twr"
_STEP_NS = 500_000
_SETTLE_NS = 50e6
_SCRIPT_LIMIT_NS = 20e9
_WAIT_S = 120  # of real time, in which a busy emulated Pico lives a few seconds
_CHUNK_BYTES = 1536


def with_psds_flash(uf2: Path) -> list[bytes]:
    """Run the real command, and through it mpremote, on two boards that are served on loopback sockets."""
    rigs = [Rig([uf2]) for _ in ADDRESSES]
    with ExitStack() as stack:
        servers = {stack.enter_context(socket.create_server(("127.0.0.1", 0))): rig for rig in rigs}
        command = [sys.executable, "-m", "hil_tests.pico.patient_psds", "flash", "--wait", str(_WAIT_S)]
        for server, address in zip(servers, ADDRESSES, strict=True):
            command += ["--port", f"socket://127.0.0.1:{server.getsockname()[1]}", "--address", str(address)]
        process = stack.enter_context(subprocess.Popen(command, cwd=Path(__file__).parents[2]))
        stack.callback(process.kill)
        while process.poll() is None:
            for server in select.select(list(servers), [], [], 0.05)[0]:
                with server.accept()[0] as connection:
                    _serve(connection, servers[server])
    if process.returncode:
        raise RuntimeError("psds flash failed")
    return [rig.nodes[0].pico.flash_image() for rig in rigs]


def _serve(connection: socket.socket, rig: Rig) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    pico = rig.nodes[0].pico
    try:
        while True:
            if select.select([connection], [], [], 0)[0]:
                if not (data := connection.recv(4096)):
                    return
                pico.write(data)
            rig.advance(_STEP_NS)
            if output := pico.read():
                connection.sendall(output)
    except ConnectionError:
        return


def quickly(uf2: Path) -> list[bytes]:
    """Write only the modules that changed since the last such run, straight through the raw REPL."""
    key = hashlib.sha256(uf2.read_bytes() + __file__.encode())  # each checkout has its own
    cached = _CACHE / f"pico-{key.hexdigest()[:16]}.bin"
    repl = RawRepl(Rig([cached.read_bytes() if cached.exists() else uf2]))
    board = parse_survey(repl.run(SURVEY).splitlines())
    files = package_files(board)
    repl.run(tidy({}, stale_files(board, files), files))
    for path, data in files.items():
        if board.digest(path) != hashlib.sha256(data).hexdigest():
            repl.put(path, data)
    _CACHE.mkdir(parents=True, exist_ok=True)
    cached.write_bytes(repl.pico.flash_image())  # without main.py, so that it starts at its prompt
    repl.put(MAIN, firmware_sources()[MAIN].encode())
    images = []
    for address in ADDRESSES:
        repl.put(FILE_NAME, NodeSettings(address).to_json().encode())
        images.append(repl.pico.flash_image())
    return images


class RawRepl:
    """Runs scripts on the first node of a rig, in emulated time."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self.pico = rig.nodes[0].pico
        rig.advance(_SETTLE_NS)
        self._ask(b"\x03\x01", b"to exit\r\n>")

    def run(self, script: str) -> str:
        output, error, _ = self._ask(script.encode() + b"\x04", b"\x04>").decode().removeprefix("OK").split("\x04")
        if error:
            raise RuntimeError(error)
        return output

    def put(self, path: str, data: bytes) -> None:
        self.run(f"from binascii import a2b_base64 as d\nf = open({path!r}, 'wb')")
        for start in range(0, len(data), _CHUNK_BYTES):
            self.run(f"f.write(d({base64.b64encode(data[start : start + _CHUNK_BYTES])!r}))")
        self.run("f.close()")

    def _ask(self, data: bytes, ending: bytes) -> bytes:
        self.pico.write(data)
        heard = b""
        limit_ns = self._rig.now_ns + _SCRIPT_LIMIT_NS
        while not heard.endswith(ending):
            if self._rig.now_ns > limit_ns:
                raise RuntimeError(f"the emulated REPL stopped after {heard[-200:]!r}")
            self._rig.advance(_STEP_NS)
            heard += self.pico.read()
        return heard
