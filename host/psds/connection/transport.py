"""Moving one port's bytes, without holding up the loop. A port that fails is opened again until it works."""

import contextlib
import enum
import queue
import select
import threading
from collections import deque
from typing import Any

from psds.connection import ports
from psds.core.errors import PsdsError

WAIT_S = 0.01  # the longest that the loop waits for bytes
_THREAD_WAIT_S = 0.05
_RETRY_S = 0.2
_READ_BYTES = 65_536
_MOST_WAITING_BYTES = 200_000  # beyond which they stay with the operating system
_PORT_FAILURES = (OSError, TypeError, ValueError, AttributeError)  # pyserial raises all of these on a closed port


class Opened(enum.Enum):
    OPENED = enum.auto()


News = bytes | Opened | PsdsError  # an error says why the port is closed


class Transport:
    """`port` is a pyserial port, open or not. It may bring a clock as `monotonic()`, and its zero as `clock_zero_s`."""

    is_stepped = False

    def __init__(self, port: Any) -> None:
        self.port = port
        self._news: deque[News] = deque()
        self._is_open = False
        self._baud_refused = False

    def take(self, wait_s: float) -> list[News]:
        """What has happened since the last call. If nothing has, it may wait so long."""
        return [self._news.popleft() for _ in range(len(self._news))]

    def give(self, order: bytes | int) -> None:
        """Write these bytes, or change to this baud rate."""
        if isinstance(order, int):
            try:
                if self.port.baudrate != order:
                    self.port.baudrate = order
                self._baud_refused = False
            except (OSError, ValueError, NotImplementedError):
                self._baud_refused = True  # at another rate the node would take our bytes for noise, or for Ctrl-C
        elif self._is_open and not self._baud_refused:
            try:
                self.port.write(order)
            except _PORT_FAILURES:
                self._fail()

    def stop(self) -> None:
        """Stop using the port, which stays open."""

    def _open(self) -> None:
        try:
            if not self.port.is_open:
                ports.open_again(self.port)
        except PsdsError as error:
            ports.close_port(self.port)
            self._news.append(error)
        else:
            self._is_open = True
            self._news.append(Opened.OPENED)

    def _fail(self) -> None:
        self._is_open = False
        self._news.append(ports.port_lost(self.port.port))


class SteppedTransport(Transport):
    """For a simulated or emulated port, whose time passes only while it is read, or in its `sleep()`."""

    is_stepped = True

    def __init__(self, port: Any) -> None:
        super().__init__(port)
        port.timeout = WAIT_S
        if not port.is_open:
            ports.open_again(port)
        self._open()

    def take(self, wait_s: float) -> list[News]:
        port = self.port
        if not self._is_open and not self._news:
            ports.close_port(port)
            self._open()
            if not self._is_open:
                port.sleep(wait_s)
        elif self._is_open:
            try:
                data = port.read(1) if wait_s else b""
                self._news.append(data + port.read(port.in_waiting) if data or not wait_s else b"")
            except OSError:
                self._fail()
        return super().take(wait_s)


class ThreadedTransport(Transport):
    """One thread opens and reads, and one writes, since any of the three can block. News sets `wake`."""

    def __init__(self, port: Any, wake: threading.Event) -> None:
        super().__init__(port)
        self._wake = wake
        self._orders: queue.SimpleQueue[bytes | int | None] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._reader = threading.Thread(target=self._keep_reading, name="psds reader", daemon=True)
        self._writer = threading.Thread(target=self._keep_writing, name="psds writer", daemon=True)
        self._reader.start()
        self._writer.start()

    def take(self, wait_s: float) -> list[News]:
        if wait_s and not self._news:
            self._wake.wait(wait_s)
        return super().take(wait_s)

    def give(self, order: bytes | int) -> None:
        self._orders.put(order)

    def stop(self) -> None:
        self._orders.put(None)
        self._stopping.set()
        for thread in (self._writer, self._reader):
            if thread is not threading.current_thread():
                thread.join(1.0 if self._is_open else _THREAD_WAIT_S)

    def _keep_writing(self) -> None:
        while (order := self._orders.get()) is not None:
            super().give(order)

    def _keep_reading(self) -> None:
        was_open = self.port.is_open
        while not self._stopping.is_set():
            self._open()
            if self._stopping.is_set() and not was_open:  # it was given up while it took its time to open
                ports.close_port(self.port)
            self._wake.set()
            try:
                self._read_while_open()
            except _PORT_FAILURES:
                self._fail()
                self._wake.set()
            if not self._is_open:
                ports.close_port(self.port)
                while not self._stopping.wait(_RETRY_S) and self._news:
                    pass

    def _read_while_open(self) -> None:
        port, descriptor, waiting_bytes = self.port, None, 0
        with contextlib.suppress(*_PORT_FAILURES):
            descriptor = port.fileno()
        # Where it can be done, `select` waits: a socket's `in_waiting` only tells whether there is anything.
        port.timeout = _THREAD_WAIT_S if descriptor is None else 0
        while self._is_open and not self._stopping.is_set():
            waiting_bytes *= bool(self._news)
            if waiting_bytes >= _MOST_WAITING_BYTES:
                self._stopping.wait(WAIT_S)
                continue
            if descriptor is None:
                data = port.read(1)
                data += port.read(port.in_waiting)
            else:
                data = port.read(_READ_BYTES) if select.select([descriptor], [], [], _THREAD_WAIT_S)[0] else b""
            if data:
                waiting_bytes += len(data)
                self._news.append(data)
                self._wake.set()


def transport_for(port: Any, wake: threading.Event) -> Transport:
    return SteppedTransport(port) if hasattr(port, "sleep") else ThreadedTransport(port, wake)
