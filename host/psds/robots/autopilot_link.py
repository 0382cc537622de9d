"""Moving bytes to and from an autopilot, in a thread that reconnects by itself."""

import contextlib
import queue
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import serial

from psds.robots.autopilot_url import Autopilot

_MAX_WAIT_S = 0.05  # bytes that have waited longer for the link are dropped, since a late position does harm
_STALL_S = 0.2
_CONNECT_S = 1.0
_RETRY_S = 0.5
_POLL_S = 0.05
_READ_BYTES = 65_536
_KEPT_READS = 256
_MAX_UNSENT_BYTES = 512  # in a serial port's buffer: 90 ms at the lowest baud rate


class _Wire(NamedTuple):
    write: Callable[[bytes], object]
    read: Callable[[], bytes]  # it does not wait


class Link:
    """A context manager. `send` never blocks, and keeps nothing for a link that is down."""

    def __init__(self, autopilot: Autopilot, note: Callable[[str], None], warn: Callable[[str], None]) -> None:
        self._autopilot, self._note, self._warn = autopilot, note, warn
        self._outgoing: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()
        self._incoming: deque[bytes] = deque(maxlen=_KEPT_READS)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="psds autopilot", daemon=True)
        self._down = False

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._thread.join(_CONNECT_S)

    def send(self, data: bytes) -> None:
        self._outgoing.put((time.monotonic(), data))

    def received(self) -> bytes:
        """What has come since the last call."""
        return b"".join(self._incoming.popleft() for _ in range(len(self._incoming)))

    def _keep_connected(self) -> None:
        connect = _serial_port if self._autopilot.transport == "serial" else _socket
        while not self._closing.is_set():
            try:
                with connect(self._autopilot) as wire:
                    while not (self._closing.is_set() and self._outgoing.empty()):
                        self._exchange(wire)
            except (OSError, ValueError) as error:  # pyserial has a ValueError for a baud rate that the port refuses
                self._went_down(error)
                self._closing.wait(_RETRY_S)
                while not self._outgoing.empty():
                    self._outgoing.get()

    def _exchange(self, wire: _Wire) -> None:
        try:
            with contextlib.suppress(queue.Empty):
                queued_s, data = self._outgoing.get(timeout=_POLL_S)
                if time.monotonic() - queued_s < _MAX_WAIT_S:
                    wire.write(data)
            while data := wire.read():
                self._incoming.append(data)
                if self._down:
                    self._down = False
                    self._note(f"The link to {self._autopilot} works now.")
        except ConnectionError as error:
            if self._autopilot.transport != "udp":
                raise
            self._went_down(error)  # the socket stays, since the other end may go on answering to its port number

    def _went_down(self, error: Exception) -> None:
        if not self._down:
            self._down = True
            reason = getattr(error, "strerror", None) or error
            self._warn(f"Cannot reach {self._autopilot}: {reason}. psds keeps trying.")


@contextlib.contextmanager
def _socket(autopilot: Autopilot) -> Iterator[_Wire]:
    place, stream = (autopilot.address, autopilot.port), autopilot.transport == "tcp"
    with _tcp_socket(place) if stream else _udp_socket(place) as connection:
        connection.setblocking(False)

        def read() -> bytes:
            try:
                data = connection.recv(_READ_BYTES)
            except BlockingIOError:
                return b""
            if stream and not data:
                raise ConnectionError("it closed the connection")
            return data

        yield _Wire(connection.sendall, read)


def _udp_socket(place: tuple[str, int]) -> socket.socket:
    # IPv4 goes first: a ground station listens on it, and UDP would not show that we chose wrongly.
    family, kind, _, _, address = min(socket.getaddrinfo(*place, type=socket.SOCK_DGRAM), key=lambda each: each[0])
    with contextlib.ExitStack() as on_failure:
        connection = on_failure.enter_context(socket.socket(family, kind))
        connection.connect(address)
        on_failure.pop_all()
    return connection


def _tcp_socket(place: tuple[str, int]) -> socket.socket:
    """A stalled connection is soon given up, so that it cannot collect many old positions."""
    connection = socket.create_connection(place, _CONNECT_S)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    if sys.platform == "linux":
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, round(_STALL_S * 1000))
    return connection


@contextlib.contextmanager
def _serial_port(autopilot: Autopilot) -> Iterator[_Wire]:
    with serial.Serial(autopilot.address, autopilot.baud, timeout=0, write_timeout=_STALL_S, exclusive=True) as port:

        def write(data: bytes) -> None:
            if port.out_waiting > _MAX_UNSENT_BYTES:
                port.reset_output_buffer()
                raise serial.SerialTimeoutException("the port does not take the data fast enough")
            port.write(data)

        yield _Wire(write, lambda: port.read(_READ_BYTES))
