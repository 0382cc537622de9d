"""rig://, a pyserial port to a board that lives in virtual time. Time passes only while the host reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Protocol

import serial


class Cable(Protocol):
    """A rig, seen from the serial line of its first node."""

    def now_s(self) -> float: ...

    def send(self, data: bytes) -> None: ...

    def step(self) -> bytes:
        """Let a little time pass, and return what the node wrote in it."""


_cables: list[Cable] = []


@contextmanager
def plugged_in(cable: Cable) -> Iterator[str]:
    """Gives the URL that leads to it."""
    serial.protocol_handler_packages.append(__package__)
    _cables.append(cable)
    try:
        yield "rig://"
    finally:
        _cables.pop()
        serial.protocol_handler_packages.remove(__package__)


class Serial(serial.SerialBase):
    def open(self) -> None:
        self._cable = _cables[-1]
        self._received = bytearray()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    def monotonic(self) -> float:
        """The host's link takes its time from here."""
        return self._cable.now_s()

    def sleep(self, span_s: float) -> None:
        deadline_s = self.monotonic() + span_s
        while self.monotonic() < deadline_s:
            self._received += self._cable.step()

    @property
    def in_waiting(self) -> int:
        return len(self._received)

    def read(self, size: int = 1) -> bytes:
        deadline_s = self.monotonic() + (float("inf") if self.timeout is None else self.timeout)
        while len(self._received) < size and self.monotonic() < deadline_s:
            self._received += self._cable.step()
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def write(self, data: Any) -> int:
        self._cable.send(bytes(data))
        return len(data)

    def reset_input_buffer(self) -> None:
        self._received.clear()

    def _ignore(self) -> None:
        """This line has no baud rate and no control signals."""

    _reconfigure_port = _update_dtr_state = _update_rts_state = reset_output_buffer = _ignore
