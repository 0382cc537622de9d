"""The one loop that serves every gateway: it carries bytes and the time between transports and connections."""

import contextlib
import functools
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar

import serial

from psds.connection import ports
from psds.connection.connection import Connection
from psds.connection.handshake import Script
from psds.connection.link import Message
from psds.connection.transport import WAIT_S, Opened, Transport, transport_for
from psds.core.errors import PsdsError

T = TypeVar("T")
_STEP_S = 2.0  # a wall clock that is this far ahead of ours has been set


class _Clock:
    """Unix time. It follows the wall clock forward, as when a computer learns the time, but never back."""

    def __init__(self, port: Any) -> None:
        self._monotonic: Callable[[], float] = getattr(port, "monotonic", time.monotonic)
        self._is_ours = not hasattr(port, "monotonic")
        self._zero_s: float = getattr(port, "clock_zero_s", time.time() - self._monotonic())

    def __call__(self) -> float:
        return self._zero_s + self._monotonic()

    def catch_up(self) -> float:
        """Gives by how much it has stepped."""
        behind_s = time.time() - self() if self._is_ours else 0.0
        step_s = behind_s if behind_s > _STEP_S else 0.0
        self._zero_s += step_s
        return step_s


class Loop:
    """Nothing happens between calls of `poll`. A port of None stands for the one attached board."""

    def __init__(self, named: Sequence[str | serial.SerialBase | None]) -> None:
        self._wake = threading.Event()
        self._parts: dict[Connection, tuple[Transport, _Clock]] = {}
        self._transports: list[Transport] = []
        weakref.finalize(self, _stop, self._transports)  # or the threads would keep a forgotten port open
        try:
            for at, each in enumerate(named):
                port = each if isinstance(each, serial.SerialBase) else ports.make_port(each or ports.only_board())
                self._transports.append(transport := transport_for(port, self._wake))
                clock = _Clock(port)
                self._parts[Connection(str(port.port), clock(), at / len(named))] = transport, clock
        except BaseException:
            self.close()
            raise
        self.connections = list(self._parts)
        self.started_s = self.connections[0].link.now_s
        for connection in self.connections:
            connection.is_alone = len(self.connections) == 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            self.rest()
        finally:
            _stop(self._transports)
            for transport in self._transports:
                ports.close_port(transport.port)

    def now_s(self) -> float:
        """Unix time that never steps back. Simulated ports may each have their own, and this is the earliest."""
        return min([clock() for _, clock in self._parts.values()])

    def poll(self, wait: bool = True) -> None:
        """Serve every connection once. If nothing has come, wait a moment for the one that is furthest behind."""
        parts = self._parts
        behind = min(parts, key=lambda each: each.link.now_s) if wait else None
        if behind:
            due_s = min([each.deadline_s for each in parts]) - parts[behind][1]()
            self._serve(behind, min(max(due_s, 1e-4), WAIT_S))
        self._wake.clear()
        for connection, (transport, _) in parts.items():
            if not (wait and transport.is_stepped):  # even a look at such a port costs time
                self._serve(connection, 0.0)

    def _serve(self, connection: Connection, wait_s: float) -> None:
        transport, clock = self._parts[connection]
        outbox = connection.link.outbox
        if transport.is_stepped and connection.deadline_s < connection.link.now_s:  # it has just been given a task
            connection.step(clock())
        while outbox:
            transport.give(outbox.popleft())
        news = transport.take(wait_s)
        connection.link.step_clock(clock.catch_up())
        now_s, data = clock(), b""
        for item in news:
            if isinstance(item, bytes):
                data += item
                continue
            if data:
                connection.step(now_s, data)
            data = b""
            if isinstance(item, Opened):
                connection.port_opened(now_s)
            else:
                connection.port_closed(now_s, item)
        connection.step(now_s, data)
        while outbox:
            transport.give(outbox.popleft())

    def until(self, done: Callable[[], object]) -> None:
        while not done():
            self.poll()

    def settle(self, patience_s: float = float("inf")) -> None:
        """Wait until each gateway answers or has failed. Once one answers, wait only so long for the others."""
        end_s = float("inf")
        while not all(each.online or each.error for each in self.connections) and self.now_s() < end_s:
            self.poll()
            if any(each.online for each in self.connections):
                end_s = min(end_s, self.now_s() + patience_s)

    def run(self, connection: Connection, script: Callable[[Connection], Script[T]]) -> T:
        """Run a script to its end, and once more if the gateway is lost meanwhile and comes back."""
        for _ in range(2):
            if not connection.online:
                self.poll()  # its port may be back
            self.until(lambda: connection.online or connection.error)
            if connection.error:
                raise connection.error
            job = connection.submit(script(connection))
            self.until(functools.partial(getattr, job, "done"))
            if not job.failed:
                result: T = job.result
                return result
        raise ports.port_lost(connection.name)

    def ask(self, connection: Connection, kind: str, wait_s: float = 0.5, **body: object) -> list[Message] | None:
        """Send one command. It gives the messages up to the answer, or None if the firmware does not know it."""
        return self.run(connection, lambda each: each.ask(kind, wait_s, 2, **body))

    def rest(self) -> None:
        """Leave every node idle, at the REPL's baud rate."""
        for connection in self._parts:
            connection.set_work(None)
        with contextlib.suppress(PsdsError):
            self.until(lambda: all(each.at_rest for each in self._parts))


def _stop(transports: Sequence[Transport]) -> None:
    for transport in transports:
        transport.stop()
