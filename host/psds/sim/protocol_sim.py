"""pyserial's handler for sim:// URLs. Importing `psds.sim` makes pyserial find it."""

import sys
from collections.abc import Callable
from typing import Any
from weakref import WeakSet

from serial.serialutil import PortNotOpenError, SerialBase, SerialException

from psds.core.errors import PsdsError
from psds.sim import worker
from psds.sim.board import Board
from psds.sim.scene import scene_from_url, url_parameters
from psds.sim.scene_values import from_text
from psds.sim.world import World

_ports: "WeakSet[Serial]" = WeakSet()


class Serial(SerialBase):
    """A port keeps its world when it is closed and opened again.

    Open ports whose URLs differ in `node=` alone are cables to different boards of one world.
    """

    world: World
    board: Board
    _setting: dict[str, str] | None = None

    def open(self) -> None:
        if self.is_open:
            raise SerialException("Port is already open.")
        if self._setting is None:
            self._join_world(str(self.port))
        line = self.board.line
        if not line.plugged:
            raise SerialException(f"could not open port {self.port}: the simulated cable is unplugged")
        line.to_host.clear()
        line.host_open = self.is_open = True
        self._reconfigure_port()
        _ports.add(self)
        if self.board.node.reboot_on_open and not line.usb:
            worker.call(self.board.reboot)

    def _join_world(self, url: str) -> None:
        scene = scene_from_url(url)
        setting = url_parameters(url)
        address = from_text("node", setting.pop("node")) if "node" in setting else scene.nodes[0].address
        if all(node.address != address for node in scene.nodes):
            raise PsdsError(f"The scene has no node {address}", "Name one of its addresses with node=")
        others = [port for port in _ports if port.is_open and port._setting == setting]
        taken = any(port.board.node.address == address for port in others)
        self.world = others[0].world if others and not taken else World(scene)
        self.board = next(board for board in self.world.boards if board.node.address == address)
        self._setting = setting

    def close(self) -> None:
        if self.is_open:
            self.board.line.host_open = self.is_open = False

    def __del__(self) -> None:
        if sys.is_finalizing() or self._setting is None:
            return
        if all(port is self or port.world is not self.world for port in _ports):
            self.world.close()

    def _reconfigure_port(self, *_: object) -> None:
        self.board.line.host_baud = self.baudrate

    def _check(self) -> None:
        if not self.is_open or sys.is_finalizing():  # at exit, the boards' coroutines have gone
            raise PortNotOpenError
        if not self.board.line.host_open:
            raise SerialException("the simulated device has been disconnected")

    def _run(self, duration_s: float, size: int) -> None:
        line = self.board.line
        done: Callable[[], bool] = lambda: len(line.to_host) >= size or not line.host_open  # noqa: E731
        self._check()
        self.world.run(duration_s, done)
        self._check()

    @property
    def in_waiting(self) -> int:
        self._run(0.0 if self.world.scene.realtime else 0.0002, 1)  # a host that only polls must see time pass too
        return len(self.board.line.to_host)

    def read(self, size: int = 1) -> bytes:
        waiting = self.board.line.to_host
        self._run(self.timeout or 0.0002, size)
        while self.timeout is None and len(waiting) < size:
            self._run(0.1, size)
        data = bytes(waiting[:size])
        del waiting[: len(data)]
        return data

    def write(self, data: Any) -> int:
        self._check()
        worker.call(lambda: self.board.line.host_writes(bytes(data), self.world.host_time_ps()))
        return len(data)

    def reset_input_buffer(self) -> None:
        self.board.line.to_host.clear()

    def reset_output_buffer(self) -> None:
        """Written bytes are on the wire at once."""

    def _update_lines(self) -> None:
        """DTR and RTS lead nowhere."""

    _update_dtr_state = _update_rts_state = _update_break_state = _update_lines

    def monotonic(self) -> float:
        """The clock that this port's timeouts run on."""
        return self.world.host_time_ps() / 1e12

    @property
    def clock_zero_s(self) -> float:
        return self.world.started_s

    def sleep(self, duration_s: float) -> None:
        self.world.run(duration_s)
