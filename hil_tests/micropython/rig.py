"""MicroPython processes with a chip model each, on one virtual clock. `hardware.py` runs inside them."""

import struct
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, Self

from hil_tests.micropython.interpreter import COMMAND
from psds.sim import dw1000, dw3000
from psds.sim.air import Air
from psds.sim.clock import PS_PER_S, PS_PER_US, Clock, Event
from psds.sim.transceiver import Transceiver

_SPI, _SET_PIN, _GET_PIN, _SLEEP, _POLL, _READ, _WRITE = range(7)
_MODELS = {"dw1000": dw1000.Chip, "dw3000": dw3000.Chip}
_REQUEST = struct.Struct("<BBI")
_CALL_US = 5
# A board that only looks at its pin and its port is left to nap until its IRQ rises, which saves most requests.
_LOOKS_BEFORE_NAP, _NAP_US = 4, 100
_STEP_PS = 500 * PS_PER_US
_FIRST_TICKS_US = (1 << 30) - 100_000  # ticks_us wraps early in every test


class Platform(NamedTuple):
    name: str
    machine: str
    cs: int
    irq: int
    rst: int


PICO = Platform("rp2", "Raspberry Pi Pico with RP2040", 17, 20, 21)
MAKERFABS_DISPLAY = Platform("esp32", "Generic ESP32 module with ESP32", 21, 34, 27)


class Board:
    """Set `heap_locked` to make any allocation end the firmware, and with it the test."""

    def __init__(self, process: subprocess.Popen[bytes], platform: Platform, chip: Transceiver) -> None:
        self.chip = chip
        self.heap_locked = False
        self.to_board = bytearray()
        self.to_host = bytearray()
        self._process = process
        self._platform = platform
        self._looks = 0
        self._nap: Event | None = None
        chip.on_irq = self._wake
        chip.clock.at(0, self._take_request)

    def _read(self, size: int) -> bytes:
        assert self._process.stdout
        assert self._process.stderr
        data = self._process.stdout.read(size)
        if len(data) < size:
            raise RuntimeError(f"the firmware of node {self.chip.name} ended:\n{self._process.stderr.read().decode()}")
        return data

    def _take_request(self) -> None:
        operation, small, number = _REQUEST.unpack(self._read(_REQUEST.size))
        self._request = (operation, small, number, self._read(number) if operation in (_SPI, _WRITE) else b"")
        self._looks = self._looks + 1 if operation in (_GET_PIN, _POLL) else 0
        napping = self._looks > _LOOKS_BEFORE_NAP and not self.chip.irq and not self.to_board
        extra_us = 8 * number // small if operation == _SPI else number if operation == _SLEEP else napping * _NAP_US
        event = self.chip.clock.at(self.chip.clock.now_ps + (_CALL_US + extra_us) * PS_PER_US, self._answer)
        self._nap = event if napping else None

    def _wake(self) -> None:
        if self._nap:
            self.chip.clock.cancel(self._nap)
            self._nap = None
            self.chip.clock.at(self.chip.clock.now_ps + _CALL_US * PS_PER_US, self._answer)

    def _answer(self) -> None:
        self._nap = None
        result, data = self._perform(*self._request)
        now_us = _FIRST_TICKS_US + self.chip.clock.now_ps // PS_PER_US
        assert self._process.stdin
        self._process.stdin.write(bytes((result, self.heap_locked)) + now_us.to_bytes(6, "little") + data)
        self._process.stdin.flush()
        self._take_request()

    def _perform(self, operation: int, small: int, number: int, data: bytes) -> tuple[int, bytes]:
        chip, wiring = self.chip, self._platform
        if operation == _SPI:
            return 0, chip.transfer(data, small * 1_000_000)
        if operation == _GET_PIN:
            miso = number if chip.miso_level is None else chip.miso_level
            return {wiring.irq: chip.irq, wiring.rst: chip.reset_level}.get(small, miso), b""
        if operation == _POLL:
            return bool(self.to_board), b""
        if operation == _READ:
            assert len(self.to_board) >= number, "the firmware would block on its serial port"
            data, self.to_board = bytes(self.to_board[:number]), self.to_board[number:]
            return 0, data
        if operation == _WRITE:
            self.to_host += data
        elif operation == _SET_PIN and small == wiring.cs:
            chip.select(number == 0)
        elif operation == _SET_PIN and small == wiring.rst:
            chip.drive_reset((False, True, None)[number])
        return int(chip.name), b""  # the first of these seeds the board's random numbers


class Rig(ExitStack):
    """Boards on a line, at these distances from the first. Each runs the files in its folder."""

    def __init__(
        self, folders: Sequence[Path], places_m: Sequence[float], platform: Platform = PICO, chip: str = "dw1000"
    ) -> None:
        super().__init__()
        self._model = _MODELS[chip]
        self.clock = Clock()
        self.air = Air(self.clock)
        self.boards = [self._board(*each, platform) for each in enumerate(zip(folders, places_m, strict=True), 1)]

    def __enter__(self) -> Self:
        try:
            while len(self.air.listeners) < len(self.boards):
                assert self.now_s() < 1, "the nodes did not start listening"
                self.step()
        except BaseException:
            self.close()
            raise
        return self

    def now_s(self) -> float:
        return self.clock.now_ps / PS_PER_S

    def send(self, data: bytes) -> None:
        self.boards[0].to_board += data

    def step(self) -> bytes:
        self.clock.run_until(self.clock.now_ps + _STEP_PS)
        data = bytes(self.boards[0].to_host)
        self.boards[0].to_host.clear()
        return data

    def _board(self, number: int, where: tuple[Path, float], platform: Platform) -> Board:
        folder, place_m = where
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        script = Path(__file__).with_name("hardware.py")
        process = subprocess.Popen([*COMMAND, script, platform.name, platform.machine], cwd=folder, **pipes)
        self.enter_context(process)
        self.callback(process.kill)
        ppm = 15.0 * (-1) ** number
        chip = self._model(
            self.clock, self.air, position=lambda _: (place_m, 0, 0), ppm=ppm, seed=number, name=str(number)
        )
        return Board(process, platform, chip)
