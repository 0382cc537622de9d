"""Testing a program for the boards without boards. See docs/reference/simulator.md."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

from psds.core.errors import PsdsError
from psds.files.program import ProgramError
from psds.sim.board import Board
from psds.sim.charge import Charge
from psds.sim.peripherals import I2cDevice
from psds.sim.scene import load_scene, read_fault
from psds.sim.scene_values import checked
from psds.sim.world import World

__all__ = ["ProgramError", "Simulation"]


class Simulation:
    """The boards of a scene file, just switched on. Time passes only inside `run`, as fast as it can be computed."""

    def __init__(self, scene: str | os.PathLike[str]) -> None:
        self._world = World(replace(load_scene(os.fspath(scene)), realtime=False))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._world.close()

    @property
    def addresses(self) -> list[int]:
        return [node.address for node in self._world.scene.nodes]

    @property
    def now_s(self) -> float:
        """The simulated time since the boards were switched on."""
        return self._world.now_s

    def run(self, duration_s: float) -> None:
        """Let this much simulated time pass. An exception in a node's program is raised as a ProgramError."""
        if not 0 <= duration_s < math.inf:
            raise PsdsError(f"A simulation cannot run for {duration_s} s", "Give a number of seconds from 0 up")
        self._world.run(duration_s)

    def printed(self, address: int) -> str:
        """The text that this node's program has printed so far."""
        return "".join(self._board(address).printed)

    def type(self, address: int, text: str) -> None:
        """Send this text to the node's serial port, where the program reads it from sys.stdin."""
        self._board(address).line.host_writes(text.encode(), self._world.clock.now_ps)

    def pin(self, address: int, number: int | str) -> int | None:
        """The level of a GPIO, or of a Pico's "LED": 0 or 1, or None if the program has not made it an output."""
        return self._board(address).connectors.outputs.get(self._gpio(address, number))

    def duty(self, address: int, number: int | str) -> float | None:
        """The duty cycle of a PWM output, from 0 to 1, or None if the pin is not one."""
        return self._board(address).connectors.duties.get(self._gpio(address, number))

    def set_pin(self, address: int, number: int, level: int) -> None:
        """Drive an input, as a button would. A change calls the handler that the program gave to `Pin.irq`."""
        connectors, gpio, level = self._board(address).connectors, self._gpio(address, number), int(bool(level))
        before, connectors.inputs[gpio] = connectors.inputs.get(gpio), level
        if before != level and gpio in connectors.on_edge:
            connectors.on_edge[gpio](level)

    def set_voltage(self, address: int, number: int, volts: float) -> None:
        """Set what an ADC reads on this GPIO."""
        if not 0 <= volts <= 3.3:
            raise PsdsError(f"An ADC pin cannot take {volts} V", "Give 0 to 3.3 V, the voltage behind your divider")
        self._board(address).connectors.voltages_v[self._gpio(address, number)] = volts

    def i2c(self, address: int, device: int) -> bytearray:
        """The 256 registers of an I2C device, to read and to change. The first call connects it to the bus."""
        return self._board(address).connectors.i2c.setdefault(device, I2cDevice()).registers

    def uart(self, address: int) -> bytes:
        """What the program has written to its spare UARTs so far."""
        return bytes(self._board(address).connectors.uart_written)

    def charge(self, address: int) -> Charge:
        """What the node's radio and processor have drawn so far, in millicoulombs by state."""
        return self._board(address).charge()

    def position(self, address: int) -> tuple[float, float, float]:
        """Where the node truly is, in metres."""
        return self._board(address).chip.position(self.now_s)

    def move(
        self, address: int, position: Sequence[float] | None = None, velocity_m_s: Sequence[float] = (0, 0, 0)
    ) -> None:
        """Put the node at this position, or leave it where it is, and let it go on at this velocity."""
        x_m, y_m, z_m = self.position(address) if position is None else checked("position", list(position))
        vx, vy, vz = checked("position", list(velocity_m_s), "A velocity")
        start_s = self.now_s

        def position_at(time_s: float) -> tuple[float, float, float]:
            elapsed_s = time_s - start_s
            return x_m + vx * elapsed_s, y_m + vy * elapsed_s, z_m + vz * elapsed_s

        self._board(address).chip.position = position_at

    def inject(self, kind: str, **keys: object) -> None:
        """Let a fault strike now. It takes the keys of a scene's [[fault]], such as node and duration_s."""
        self._world.saboteur.add(read_fault({"kind": kind, "at_s": self.now_s, **keys}, self._world.scene.nodes))

    def _gpio(self, address: int, number: int | str) -> int:
        board = self._board(address)
        if (gpio := board.gpio(number)) is None:
            raise PsdsError(f"Node {address} has no pin {number!r}", f"Use a number from 0 to {board.pin_count - 1}")
        return gpio

    def _board(self, address: int) -> Board:
        if address not in (addresses := self.addresses):
            raise PsdsError(f"The scene has no node {address!r}", f"Use one of {', '.join(map(str, addresses))}")
        return self._world.board(address)
