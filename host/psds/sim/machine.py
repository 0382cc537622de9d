"""MicroPython's `machine`, wired to a simulated board."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from psds.sim.clock import PS_PER_S
from psds.sim.processor import Processor

if TYPE_CHECKING:
    from psds.sim.board import Board

PWRON_RESET, WDT_RESET = 1, 3
_RP2_WATCHDOG_CTRL = 0x40058000
_RP2_WATCHDOG_ENABLE = 1 << 30
_UNSET = -1


def machine_module(board: "Board", cpu: Processor) -> SimpleNamespace:
    chip, costs, wires, line = board.chip, board.node.costs, board.wires, board.line
    pin_ps = round(costs.pin_us * cpu.ps_per_us)
    spi_ps = round(costs.spi_us * cpu.ps_per_us)

    def read_irq() -> int:
        cpu.look(pin_ps)
        if not chip.irq and cpu.saw_nothing(bool(line.to_board or cpu.interrupted)):
            cpu.look(2 * pin_ps)  # a real loop is part-way round when the line rises
        return int(chip.irq)

    class Pin:
        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2

        def __new__(cls, number: int, *_: Any, **__: Any) -> "Pin":
            if not 0 <= number < board.pin_count:
                raise ValueError("invalid pin")
            return super().__new__({wires.cs: Select, wires.irq: Irq}.get(number, cls))

        def __init__(self, number: int, mode: int = _UNSET, pull: int | None = _UNSET, value: int = _UNSET) -> None:
            self.number = number
            self._pull: int | None = None
            if mode != _UNSET:
                self.init(mode, pull, value)

        def init(self, mode: int, pull: int | None = _UNSET, value: int = _UNSET) -> None:
            cpu.spend(4 * pin_ps)
            self._pull = self._pull if pull == _UNSET else pull
            if self.number == wires.rst:
                chip.drive_reset(value != 0 if mode == Pin.OUT else None)
            elif mode == Pin.OUT and value != _UNSET:
                self(value)

        def __call__(self, value: int = _UNSET) -> int:
            cpu.spend(pin_ps)
            level = None
            if self.number == wires.rst:
                level = chip.reset_level
            elif self.number == wires.miso:
                level = chip.miso_level
            return int(self._pull == Pin.PULL_UP if level is None else level)

    class Select(Pin):
        def __call__(self, value: int = _UNSET) -> int:
            chip.select(not value)
            return value

    class Irq(Pin):
        __call__ = staticmethod(read_irq)  # type: ignore[assignment]

    class SPI:
        def __init__(self, bus: int, baudrate: int, polarity: int, phase: int, sck: Pin, mosi: Pin, miso: Pin) -> None:
            cpu.spend(10 * spi_ps)
            self._hz = min(baudrate, costs.spi_max_hz)
            self._byte_ps = 8 * PS_PER_S // self._hz + round(costs.spi_byte_us * cpu.ps_per_us)
            wired = (sck.number, mosi.number, miso.number, polarity, phase) == (wires.sck, wires.mosi, wires.miso, 0, 0)
            self._transfer = chip.transfer if wired else lambda mosi, hz: bytes(len(mosi))

        def write(self, data: bytes) -> None:
            cpu.spend(spi_ps + len(data) * self._byte_ps)
            self._transfer(data, self._hz)

        def readinto(self, into: bytearray, write: int = 0) -> None:
            cpu.spend(spi_ps + len(into) * self._byte_ps)
            into[:] = self._transfer(bytes((write,)) * len(into), self._hz)

        def write_readinto(self, data: bytes, into: bytearray) -> None:
            if len(data) != len(into):
                raise ValueError("buffers must be the same length")
            cpu.spend(spi_ps + len(data) * self._byte_ps)
            into[:] = self._transfer(data, self._hz)

        def deinit(self) -> None:
            cpu.spend(spi_ps)

    class WDT:
        def __init__(self, timeout: int) -> None:
            cpu.spend(pin_ps)
            board.watchdog.start(timeout * PS_PER_S // 1000)
            self.feed = board.watchdog.feed

    class Registers:
        """The RP2040's watchdog block: its scratch words outlast a reset."""

        def __getitem__(self, address: int) -> int:
            return int.from_bytes(board.retained.get(address, b""), "little")

        def __setitem__(self, address: int, value: int) -> None:
            cpu.spend(pin_ps)
            board.retained[address] = value.to_bytes(4, "little")
            if address == _RP2_WATCHDOG_CTRL and not value & _RP2_WATCHDOG_ENABLE:
                board.watchdog.stop()

    class RTC:
        def memory(self, data: bytes | None = None) -> bytes:
            cpu.spend(pin_ps)
            if data is not None:
                board.retained[0] = bytes(data)
            return board.retained.get(0, b"")

    def uart(number: int, baudrate: int, timeout_char: int = 0) -> None:
        cpu.spend(10 * spi_ps)
        board.line.board_baud = baudrate
        if not timeout_char:  # MicroPython then calls on a driver that the REPL's UART does not have
            raise OSError("ESP_ERR_INVALID_STATE")

    only_here = {"mem32": Registers()} if board.line.usb else {"RTC": RTC, "UART": uart}
    return SimpleNamespace(
        Pin=Pin,
        SPI=SPI,
        WDT=WDT,
        WDT_RESET=WDT_RESET,
        reset_cause=lambda: board.reset_cause,
        unique_id=lambda: board.unique_id,
        **only_here,
    )
