"""Picos with a radio each, on one virtual clock."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rp2040py.gpio_pin import GPIOPinState

from hil_tests.pico.heap import HeapWatch
from hil_tests.pico.mcu import Pico
from psds.core.radio import RadioSettings
from psds.sim import dw1000, dw3000, nodes, worker
from psds.sim.air import Air
from psds.sim.board import Board
from psds.sim.clock import Clock
from psds.sim.phy import Transmission
from psds.sim.transceiver import Transceiver

SCK, MOSI, MISO, CS, IRQ, RST = 18, 19, 16, 17, 20, 21
# The processors take turns of this length, so one may see the radios this much ahead of its own time.
LOCKSTEP_NS = 4_000
_ALONE_NS = 50_000
_SAMPLE_NS = 200_000
_USB_LIMIT_NS = 5e9
_SPI_FUNCTION = 1
_PPM = (8.0, -12.0)
MODELS = {"dw1000": dw1000.Chip, "dw3000": dw3000.Chip}


class Happening(NamedTuple):
    """`what` is "spi", "irq" or "usb"."""

    start_ns: float
    end_ns: float
    what: str
    sent: bytes
    received: bytes = b""


class HeapSample(NamedTuple):
    time_ns: float
    used_bytes: int
    allocated_bytes: int
    collections: int


@dataclass
class Node:
    """A Pico and its radio, wired as the "pico" board profile expects."""

    pico: Pico
    chip: Transceiver
    log: list[Happening] = field(default_factory=list)
    heap: HeapWatch | None = None
    heap_samples: list[HeapSample] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._gpio = self.pico.rp2040.gpio
        self._selected_ns: float | None = None
        self._mosi, self._miso = bytearray(), bytearray()
        self.pico.attach_spi(self._exchange_byte)
        self.pico.on_output = lambda data: self._note("usb", data)
        self._gpio[CS].add_listener(self._chip_select)
        self._gpio[RST].add_listener(self._reset)
        self.chip.on_irq = self._irq
        self._gpio[IRQ].set_input_value(self.chip.irq)

    def sample(self) -> None:
        self._show_levels()
        if heap := self.heap:
            heap.sample()
            self.heap_samples.append(
                HeapSample(self.pico.clock.nanos, heap.used_bytes, heap.allocated_bytes, heap.collections)
            )

    def _catch_up(self) -> float:
        now_ns = float(self.pico.clock.nanos)
        self.chip.clock.run_until(round(now_ns * 1000))
        return now_ns

    def _exchange_byte(self, byte: int) -> int:
        if self._selected_ns is None:
            return 0xFF  # the byte is for another device on the bus, in whatever mode that needs
        gpio = self._gpio
        if self.pico.rp2040.spi[0].spi_mode or any(gpio[n].function_select != _SPI_FUNCTION for n in (SCK, MOSI, MISO)):
            raise RuntimeError(f"the radio is selected, but SPI0 is not in mode 0 on GP{SCK}, GP{MOSI} and GP{MISO}")
        self._catch_up()
        answer = self.chip.transfer(bytes((byte,)), round(self.pico.spi_hz()))[0]
        self._mosi.append(byte)
        self._miso.append(answer)
        return answer

    def _chip_select(self, state: GPIOPinState, _: GPIOPinState) -> None:
        now_ns = self._catch_up()
        if self._selected_ns is not None and self._mosi:
            self.log.append(Happening(self._selected_ns, now_ns, "spi", bytes(self._mosi), bytes(self._miso)))
        self._mosi.clear()
        self._miso.clear()
        self._selected_ns = now_ns if state == GPIOPinState.LOW else None
        self.chip.select(state == GPIOPinState.LOW)
        self._show_levels()

    def _reset(self, state: GPIOPinState, _: GPIOPinState) -> None:
        self._catch_up()
        self.chip.drive_reset({GPIOPinState.LOW: False, GPIOPinState.HIGH: True}.get(state))
        self._show_levels()

    def _irq(self) -> None:
        self._gpio[IRQ].set_input_value(self.chip.irq)
        if self.chip.irq:
            self._note("irq", b"", self.chip.clock.now_ps / 1000)

    def _show_levels(self) -> None:
        self._gpio[RST].set_input_value(self.chip.reset_level)
        if (level := self.chip.miso_level) is None:
            self._gpio[MISO].release_input()
        else:
            self._gpio[MISO].set_input_value(level)

    def _note(self, what: str, data: bytes, time_ns: float | None = None) -> None:
        time_ns = self.pico.clock.nanos if time_ns is None else time_ns
        self.log.append(Happening(time_ns, time_ns, what, data))


class _SharedClock(Clock):
    """A simulated board runs ahead as far as the next event, so each step of the emulators must be one."""

    has_simulated_boards = False

    def run_until(self, time_ps: int) -> None:
        if self.has_simulated_boards:
            self.at(time_ps, int)
        super().run_until(time_ps)


class Rig:
    """Nodes `distance_m` from the first, from power-on until their USB ports are up."""

    def __init__(self, images: Sequence[Path | bytes], distance_m: float = 0.0, chip: str = "dw1000") -> None:
        self.clock = _SharedClock()
        self.lockstep = False  # needed only once the nodes talk to each other
        self.simulated: list[Board] = []
        self._distance_m, self._model = distance_m, chip
        self.air = Air(self.clock)
        self.frames: list[Transmission] = []
        self.air.tap = self.frames.append
        self.nodes = [Node(Pico(image), self._chip(index)) for index, image in enumerate(images)]
        self.now_ns = 0.0
        while not all(node.pico.connected for node in self.nodes):
            if self.now_ns > _USB_LIMIT_NS:
                raise RuntimeError("the image brought up no USB serial port; it must be MicroPython for the RP2040")
            self.advance(1e6)
        for node in self.nodes:
            node.heap = HeapWatch(node.pico)

    def add_simulated(self, address: int) -> None:
        """One more node, which runs the same firmware in the simulator, at a hundredth of an emulator's cost."""
        node = nodes.Node(address, self._place(address - 1), board="pico", chip=self._model)
        self.clock.has_simulated_boards = True
        self.simulated.append(Board(self.clock, self.air, node, RadioSettings(), seed=address))

    def now_s(self) -> float:
        return self.now_ns / 1e9

    def send(self, data: bytes) -> None:
        self.nodes[0].pico.write(data)

    def step(self) -> bytes:
        self.advance(_SAMPLE_NS)
        return self.nodes[0].pico.read()

    def advance(self, span_ns: float) -> None:
        worker.call(lambda: self._advance_to(self.now_ns + span_ns))  # simulated boards live in that thread

    def _advance_to(self, end_ns: float) -> None:
        while self.now_ns < end_ns:
            self._run_until(min(self.now_ns + _SAMPLE_NS, end_ns))
            for node in self.nodes:
                node.sample()

    def _run_until(self, end_ns: float) -> None:
        picos = [node.pico for node in self.nodes]
        cores = [pico.rp2040.core for pico in picos]
        turn_ns = LOCKSTEP_NS if self.lockstep and len(picos) > 1 else _ALONE_NS
        while self.now_ns < end_ns:
            next_ns = self.now_ns + turn_ns
            if all(core.waiting for core in cores):
                next_ns = max(next_ns, self._next_waking_ns(end_ns))
            self.now_ns = min(next_ns, end_ns)
            for pico in picos:
                pico.run_until(self.now_ns)
            self.clock.run_until(round(self.now_ns * 1000))

    def _next_waking_ns(self, latest_ns: float) -> float:
        clocks = [node.pico.clock for node in self.nodes]
        alarms_ns = [clock.nanos + clock.nanos_to_next_alarm for clock in clocks if clock.has_scheduled_alarm]
        return float(min([latest_ns, *alarms_ns, *(event[0] / 1000 for event in self.clock.events[:1])]))

    def _place(self, index: int) -> tuple[float, float, float]:
        radius_m, angle = self._distance_m if index else 0.0, 0.7 * (index - 1)
        return radius_m * math.cos(angle), radius_m * math.sin(angle), 0.0

    def _chip(self, index: int) -> Transceiver:
        place, ppm, number = self._place(index), _PPM[index % 2], index + 1
        model = MODELS[self._model]
        return model(self.clock, self.air, position=lambda _: place, ppm=ppm, seed=number, name=str(number))
