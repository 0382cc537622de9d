"""`machine.Pin` and `machine.SPI` on a simulated board: the radio's wires, and pins that a test can look at."""

import ctypes
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from psds.sim.clock import PS_PER_S
from psds.sim.processor import Processor

if TYPE_CHECKING:
    from psds.sim.board import Board

_UNSET = -1
_WORD_BYTES = 4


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
                    cpu.schedule(handler, self)

            connectors.inputs.setdefault(self.number, int(self._pull == Pin.PULL_UP))
            connectors.on_edge[self.number] = on_edge

    class Select(Pin):
        def __call__(self, value: int = _UNSET) -> int:
            chip.select(not value)
            return value

    class Irq(Pin):
        __call__ = staticmethod(read_irq)  # type: ignore[assignment]

    return Pin


def spi_class(board: "Board", cpu: Processor) -> type:
    chip, wires = board.chip, board.wires
    pads_reads = not board.line.usb

    class SPI:
        def __init__(self, bus: int, baudrate: int, polarity: int, phase: int, sck: Any, mosi: Any, miso: Any) -> None:
            cpu.spend(10 * cpu.prices.spi_ps)
            self._hz = min(baudrate, board.costs.spi_max_hz)
            self._wire_byte_ps = 8 * PS_PER_S // self._hz
            wired = (sck.number, mosi.number, miso.number, polarity, phase) == (wires.sck, wires.mosi, wires.miso, 0, 0)
            self._transfer = chip.transfer if wired else lambda mosi, hz: bytes(len(mosi))

        def write(self, data: bytes) -> None:
            prices = cpu.prices
            cpu.spend(prices.spi_ps + len(data) * (self._wire_byte_ps + prices.spi_byte_ps))
            self._transfer(data, self._hz)

        def write_readinto(self, data: bytes, into: bytearray | memoryview) -> None:
            size, prices = len(data), cpu.prices
            if size != len(into):
                raise ValueError("buffers must be the same length")
            cpu.spend(prices.spi_ps + size * (self._wire_byte_ps + prices.spi_byte_ps))
            into[:] = self._transfer(data, self._hz)
            if pads_reads and size > _WORD_BYTES and size % _WORD_BYTES and isinstance(into, memoryview):
                _pad_to_word(into)

        def readinto(self, into: bytearray | memoryview, write: int = 0) -> None:
            self.write_readinto(bytes((write,)) * len(into), into)

        def read(self, size: int, write: int = 0) -> bytes:
            into = bytearray(size)
            self.readinto(into, write)
            return bytes(into)

        def deinit(self) -> None:
            cpu.spend(cpu.prices.spi_ps)

    return SPI


def _pad_to_word(view: memoryview) -> None:
    """The ESP32's DMA writes whole words into a buffer that starts on one, and so zeros what lies behind a view.

    Past the end of the object that does no harm, since MicroPython's heap hands out blocks of 16 bytes.
    """
    whole = memoryview(view.obj).cast("B")
    start = _address(view) - _address(whole)
    if start % _WORD_BYTES == 0:
        end = start + len(view)
        padding = whole[end : end + -end % _WORD_BYTES]
        padding[:] = bytes(len(padding))


def _address(view: memoryview) -> int:
    return ctypes.addressof(ctypes.c_char.from_buffer(view))
