"""A pyserial port to a board that lives in virtual time."""

from abc import abstractmethod
from typing import Any

import serial


class VirtualPort(serial.SerialBase):
    """Time passes only inside `read`. The host's link takes its clock from `monotonic`."""

    @abstractmethod
    def monotonic(self) -> float: ...

    @abstractmethod
    def send(self, data: bytes) -> None: ...

    @abstractmethod
    def step(self) -> bytes:
        """Let a little time pass, and return what the board wrote in it."""

    def open(self) -> None:
        self._received = bytearray()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        return len(self._received)

    def read(self, size: int = 1) -> bytes:
        deadline_s = self.monotonic() + (float("inf") if self.timeout is None else self.timeout)
        while len(self._received) < size and self.monotonic() < deadline_s:
            self._received += self.step()
        data = bytes(self._received[:size])
        del self._received[:size]
        return data

    def write(self, data: Any) -> int:
        self.send(bytes(data))
        return len(data)

    def reset_input_buffer(self) -> None:
        self._received.clear()

    def _ignore(self) -> None:
        """USB has no baud rate, and these boards no control lines."""

    _reconfigure_port = _update_dtr_state = _update_rts_state = reset_output_buffer = _ignore
