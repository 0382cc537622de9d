"""`machine.Pin` on a simulated board: the radio's wires, and pins that a test can look at."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from psds.sim.processor import Processor

if TYPE_CHECKING:
    from psds.sim.board import Board

_UNSET = -1
_INTERRUPT_PIN_COSTS = 4  # from an edge to the first line of its handler


def pin_class(board: "Board", cpu: Processor) -> type:
    chip, wires, line, connectors = board.chip, board.wires, board.line, board.connectors
    outputs = connectors.outputs

    def read_irq() -> int:
        cpu.look(cpu.prices.pin_ps)
        if not chip.irq and cpu.saw_nothing(bool(line.to_board or cpu.interrupted)):
            cpu.look(2 * cpu.prices.pin_ps)  # a real loop is part-way round when the line rises
        return int(chip.irq)

    class Pin:
        IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = 0, 1, 2, 1, 2
        IRQ_FALLING, IRQ_RISING = (4, 8) if line.usb else (2, 1)
        number: int

        def __new__(cls, name: int | str, *_: Any, **__: Any) -> "Pin":
            if (number := board.gpio(name)) is None:
                raise ValueError("invalid pin")
            pin = super().__new__({wires.cs: Select, wires.irq: Irq}.get(number, cls))
            pin.number = number
            return pin

        def __init__(self, name: int | str, mode: int = _UNSET, pull: int | None = _UNSET, value: int = _UNSET) -> None:
            self._pull: int | None = None
            if mode != _UNSET:
                self.init(mode, pull, value)

        def init(self, mode: int, pull: int | None = _UNSET, value: int = _UNSET) -> None:
            cpu.spend(4 * cpu.prices.pin_ps)
            self._pull = self._pull if pull == _UNSET else pull
            if self.number == wires.rst:
                chip.drive_reset(value != 0 if mode == Pin.OUT else None)
            elif mode == Pin.IN:
                outputs.pop(self.number, None)
            else:
                outputs.setdefault(self.number, 0)
                if value != _UNSET:
                    self(value)

        def __call__(self, value: int = _UNSET) -> int:
            cpu.spend(cpu.prices.pin_ps)
            if value != _UNSET and self.number in outputs:
                outputs[self.number] = int(bool(value))
            level: int | None = outputs.get(self.number, connectors.inputs.get(self.number))
            if self.number == wires.rst:
                level = chip.reset_level
            elif self.number == wires.miso:
                level = chip.miso_level
            return int(self._pull == Pin.PULL_UP if level is None else level)

        def value(self, *value: int) -> int:
            return self(*value)

        def on(self) -> None:
            self(1)

        def off(self) -> None:
            self(0)

        def toggle(self) -> None:
            self(not outputs.get(self.number))

        def irq(
            self,
            handler: Callable[["Pin"], object] | None = None,
            trigger: int = IRQ_FALLING | IRQ_RISING,
            hard: bool = False,
        ) -> None:
            def on_edge(level: int) -> None:
                if handler and trigger & (Pin.IRQ_RISING if level else Pin.IRQ_FALLING):
                    cpu.schedule(call, handler)

            def call(handler: Callable[["Pin"], object]) -> None:
                cpu.spend(_INTERRUPT_PIN_COSTS * cpu.prices.pin_ps)
                handler(self)

            cpu.spend(cpu.prices.pin_ps)
            connectors.inputs.setdefault(self.number, int(self._pull == Pin.PULL_UP))
            connectors.on_edge[self.number] = on_edge

    class Select(Pin):
        def __call__(self, value: int = _UNSET) -> int:
            chip.select(not value)
            return value

    class Irq(Pin):
        __call__ = staticmethod(read_irq)  # type: ignore[assignment]

    return Pin
