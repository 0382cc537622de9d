"""`machine.SPI` on a simulated board: one object for each port, as in MicroPython, and one port leads to the radio."""

import ctypes
from typing import TYPE_CHECKING, Any

from psds.sim.clock import PS_PER_S
from psds.sim.processor import Processor

if TYPE_CHECKING:
    from psds.sim.board import Board

_WORD_BYTES = 4
_RP2_CLOCK_HZ = 48_000_000  # of its peripherals, after a start
_RP2_CLK_PERI_CTRL = 0x40008048
_RP2_SSPCR0 = {0: 0x4003C000, 1: 0x40040000}
_ESP32_CLOCK_HZ = 80_000_000
_ESP32_PINS = {1: {"sck": 14, "mosi": 13, "miso": 12}, 2: {"sck": 18, "mosi": 23, "miso": 19}}
_RP2_PINS = {0: {"sck": 18, "mosi": 19, "miso": 16}, 1: {"sck": 10, "mosi": 11, "miso": 8}}


def spi_class(board: "Board", cpu: Processor) -> Any:
    chip, wires, is_pico = board.chip, board.wires, board.line.usb
    usual_pins = _RP2_PINS if is_pico else _ESP32_PINS
    radio_settings = {"polarity": 0, "phase": 0, "bits": 8, "sck": wires.sck, "mosi": wires.mosi, "miso": wires.miso}
    ports: dict[int, Any] = {}

    class SPI:
        MSB, LSB = (1, 0) if is_pico else (0, 1)
        _clock_hz = _RP2_CLOCK_HZ if is_pico else _ESP32_CLOCK_HZ
        _id: int
        _settings: dict[str, int]
        _hz: int  # on the wire, which a change of the peripheral clock moves away from the setting

        def __new__(cls, id: int, *_: Any, **__: Any) -> "SPI":
            if id not in usual_pins:
                raise ValueError(f"SPI({id}) doesn't exist")
            if id not in ports:
                port = ports[id] = super().__new__(cls)
                port._id, port._settings = id, {}
            known: SPI = ports[id]
            return known

        def __init__(self, id: int, baudrate: int | None = None, **settings: Any) -> None:
            if self._settings and is_pico and baudrate is None and not settings:
                return
            cpu.spend(10 * cpu.prices.spi_ps)
            self._settings = {"baudrate": 0, "polarity": 0, "phase": 0, "bits": 8, **usual_pins[id]}
            self._apply(baudrate or (1_000_000 if is_pico else 500_000), settings)

        def init(self, baudrate: int | None = None, **settings: Any) -> None:
            cpu.spend(cpu.prices.spi_ps + 4 * cpu.prices.pin_ps * is_pico)  # a Pico searches for its divider
            self._apply(baudrate or self._settings["baudrate"], settings)

        def _apply(self, baudrate: int, settings: dict[str, Any]) -> None:
            for name, value in settings.items():
                if name in self._settings:
                    self._settings[name] = -1 if value is None else getattr(value, "number", value)
                elif name != "firstbit":
                    raise TypeError(f"unexpected keyword argument '{name}'")
            step = 2 if is_pico else 1  # of the divider
            self._run_at(SPI._clock_hz // (step * -(-SPI._clock_hz // (step * baudrate + step))))
            self._settings["baudrate"] = self._hz
            wired = radio_settings.items() <= self._settings.items()
            self._transfer = chip.transfer if wired else lambda mosi, hz: bytes(len(mosi))

        def _run_at(self, hz: int) -> None:
            self._hz = hz
            self._wire_byte_ps = 8 * PS_PER_S // min(hz, board.costs.spi_max_hz)

        @staticmethod
        def _register(address: int) -> int | None:
            """Those of an RP2040 that show its ports' modes and dividers, and the source of their clock."""
            if address == _RP2_CLK_PERI_CTRL:
                return 0x840 if SPI._clock_hz == _RP2_CLOCK_HZ else 0x800
            for port in ports.values():
                if address == _RP2_SSPCR0[port._id]:
                    polarity, phase, bits = (port._settings[name] for name in ("polarity", "phase", "bits"))
                    divider = round(SPI._clock_hz / port._hz / 2) - 1 & 0xFF
                    return int(divider << 8 | phase << 7 | polarity << 6 | bits - 1)
                if address == _RP2_SSPCR0[port._id] + 0x10:
                    return 2
            return None

        @staticmethod
        def _change_clock(hz: int) -> None:
            """A Pico's ports keep their dividers, and go on printing their old speeds."""
            for port in ports.values():
                port._run_at(port._hz * hz // SPI._clock_hz)
            SPI._clock_hz = hz

        def __repr__(self) -> str:
            settings = ", ".join(f"{name}={value}" for name, value in self._settings.items())
            return f"SPI({'' if is_pico else 'id='}{self._id}, {settings})"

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
            if not is_pico and size > _WORD_BYTES and size % _WORD_BYTES and isinstance(into, memoryview):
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
