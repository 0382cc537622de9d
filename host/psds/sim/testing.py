"""Testing a program for the boards without boards. See docs/reference/simulator.md."""

import math
import os
from dataclasses import replace
from typing import Self

from psds.core.errors import PsdsError
from psds.files.program import ProgramError
from psds.sim.board import Board
from psds.sim.scene import load_scene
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

    def run(self, duration_s: float) -> None:
        """Let this much simulated time pass. An exception in a node's program is raised as a ProgramError."""
        if not 0 <= duration_s < math.inf:
            raise PsdsError(f"A simulation cannot run for {duration_s} s", "Give a number of seconds from 0 up")
        self._world.run(duration_s)

    def printed(self, address: int) -> str:
        """The text that this node's program has printed so far."""
        return "".join(self._board(address).printed)

    def pin(self, address: int, number: int | str) -> int | None:
        """The level of a GPIO, or of a Pico's "LED": 0 or 1, or None if the program has not made it an output."""
        board = self._board(address)
        if (gpio := board.gpio(number)) is None:
            raise PsdsError(f"Node {address} has no pin {number!r}", f"Use a number from 0 to {board.pin_count - 1}")
        return board.outputs.get(gpio)

    def _board(self, address: int) -> Board:
        addresses = [node.address for node in self._world.scene.nodes]
        if address not in addresses:
            raise PsdsError(f"The scene has no node {address!r}", f"Use one of {', '.join(map(str, addresses))}")
        return self._world.board(address)
