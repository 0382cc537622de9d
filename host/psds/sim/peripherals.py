"""`machine.PWM`, `ADC`, `I2C`, `UART` and `Timer`: the parts of a board that only a user's program needs."""

import errno
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from psds.sim.clock import PS_PER_S, Event
from psds.sim.processor import Processor

if TYPE_CHECKING:
    from psds.sim.board import Board

_FULL_SCALE_V = 3.3
_FULL_U16 = 65535
_PICO_ADC_PINS = (26, 27, 28, 29)
_ESP32_ADC_PINS = (0, 2, 4, 12, 13, 14, 15, 25, 26, 27, *range(32, 40))
_SHORTEST_PERIOD_PS = PS_PER_S // 20_000


@dataclass
class I2cDevice:
    """The usual sensor: a write's first byte selects a register, and each byte after that moves on to the next."""

    registers: bytearray = field(default_factory=lambda: bytearray(256))
    selected: int = 0

    def advance(self) -> int:
        at, self.selected = self.selected, (self.selected + 1) % len(self.registers)
        return at


@dataclass
class Connectors:
    """What is on a board's pins, by GPIO number. A test sets the inputs, and reads what the program drives."""

    outputs: dict[int, int] = field(default_factory=dict)
    duties: dict[int, float] = field(default_factory=dict)  # from 0 to 1
    on_edge: dict[int, Callable[[int], None]] = field(default_factory=dict)  # takes the new level
    timers: dict[object, Event] = field(default_factory=dict)
    inputs: dict[int, int] = field(default_factory=dict)
    voltages_v: dict[int, float] = field(default_factory=dict)
    i2c: dict[int, I2cDevice] = field(default_factory=dict)
    uart_written: bytearray = field(default_factory=bytearray)

    def release(self) -> None:
        """The program is over. What is wired to the board from outside stays."""
        for driven in (self.outputs, self.duties, self.on_edge, self.timers):
            driven.clear()


def peripheral_classes(board: "Board", cpu: Processor) -> dict[str, type]:
    i2c = _i2c_class(board, cpu)
    return {
        "PWM": _pwm_class(board, cpu),
        "ADC": _adc_class(board, cpu),
        "I2C": i2c,
        "SoftI2C": i2c,
        "UART": _uart_class(board, cpu),
        "Timer": _timer_class(board, cpu),
    }


def _gpio(board: "Board", pin: Any) -> int:
    if (number := board.gpio(getattr(pin, "number", pin))) is None:
        raise ValueError("invalid pin")
    return number


def _pwm_class(board: "Board", cpu: Processor) -> type:
    duties, is_pico = board.connectors.duties, board.line.usb

    class PWM:
        def __init__(self, pin: Any, **settings: int) -> None:
            self._number = _gpio(board, pin)
            self._hz = 1907 if is_pico else 5000
            duties[self._number] = 0.0 if is_pico else 0.5  # an ESP32 starts at half power, motors included
            self.init(**settings)

        def init(self, **settings: int) -> None:
            for name, value in sorted(settings.items(), reverse=True):  # the frequency before the duty
                if name not in ("freq", "duty", "duty_u16", "duty_ns") or not hasattr(self, name):
                    raise TypeError(f"a simulated PWM has no {name}")
                getattr(self, name)(value)

        def freq(self, hz: int | None = None) -> int | None:
            if hz is None:
                return self._hz
            if hz < (8 if is_pico else 1):
                raise ValueError("freq too small")
            self._hz = hz
            return None

        def duty_u16(self, value: int | None = None) -> int | None:
            return self._duty(value, _FULL_U16)

        def duty_ns(self, value: int | None = None) -> int | None:
            return self._duty(value, 1e9 / self._hz)

        if not is_pico:

            def duty(self, value: int | None = None) -> int | None:
                return self._duty(value, 1023)

        def _duty(self, value: int | None, full: float) -> int | None:
            cpu.spend(cpu.prices.pin_ps)
            if value is None:
                return round(duties.get(self._number, 0) * full)
            if not isinstance(value, int):
                raise TypeError(f"can't convert {type(value).__name__} to int")
            if not 0 <= value <= full + 1:  # one port refuses this, and another makes it full power
                raise ValueError(f"duty must be from 0 to {full:.0f}")
            duties[self._number] = min(value / full, 1.0)
            return None

        def deinit(self) -> None:
            duties.pop(self._number, None)

    return PWM


def _adc_class(board: "Board", cpu: Processor) -> type:
    is_pico = board.line.usb

    class ADC:
        ATTN_11DB = 3  # the ESP32's widest range, and the only one here

        def __init__(self, pin: Any, atten: int = ATTN_11DB) -> None:
            self._number = _PICO_ADC_PINS[pin] if is_pico and pin in range(4) else _gpio(board, pin)
            if self._number not in (_PICO_ADC_PINS if is_pico else _ESP32_ADC_PINS):
                raise ValueError("Pin doesn't have ADC capabilities")

        def read_u16(self) -> int:
            cpu.spend(cpu.prices.pin_ps)
            return round(min(board.connectors.voltages_v.get(self._number, 0) / _FULL_SCALE_V, 1) * _FULL_U16)

        if not is_pico:

            def atten(self, attenuation: int) -> None:
                cpu.spend(cpu.prices.pin_ps)

            def read(self) -> int:
                return self.read_u16() >> 4

            def read_uv(self) -> int:
                return round(self.read_u16() / _FULL_U16 * _FULL_SCALE_V * 1e6)

    return ADC


def _i2c_class(board: "Board", cpu: Processor) -> type:
    devices = board.connectors.i2c

    class I2C:
        def __init__(
            self, id: int = 0, scl: Any = None, sda: Any = None, freq: int = 400_000, timeout: int = 0
        ) -> None:
            self._byte_ps = 9 * PS_PER_S // freq

        def _device(self, address: int, size: int) -> I2cDevice:
            cpu.spend(cpu.prices.pin_ps + (1 + size) * self._byte_ps)
            if address not in devices:
                raise OSError(errno.EIO if board.line.usb else errno.ENODEV)
            return devices[address]

        def scan(self) -> list[int]:
            return sorted(devices)

        def writeto(self, address: int, data: bytes, stop: bool = True) -> int:
            device = self._device(address, len(data))
            device.selected = data[0] if data else device.selected
            for byte in data[1:]:
                device.registers[device.advance()] = byte
            return len(data)

        def writevto(self, address: int, pieces: list[bytes], stop: bool = True) -> int:
            return self.writeto(address, b"".join(pieces))

        def writeto_mem(self, address: int, register: int, data: bytes) -> None:
            self.writevto(address, [bytes((register,)), data])

        def readfrom(self, address: int, size: int, stop: bool = True) -> bytes:
            device = self._device(address, size)
            return bytes(device.registers[device.advance()] for _ in range(size))

        def readfrom_mem(self, address: int, register: int, size: int) -> bytes:
            self.writeto(address, bytes((register,)))
            return self.readfrom(address, size)

        def readfrom_into(self, address: int, into: bytearray, stop: bool = True) -> None:
            into[:] = self.readfrom(address, len(into))

        def readfrom_mem_into(self, address: int, register: int, into: bytearray) -> None:
            into[:] = self.readfrom_mem(address, register, len(into))

    return I2C


def _uart_class(board: "Board", cpu: Processor) -> type:
    class UART:
        """One of the spare serial ports. Nothing arrives on it."""

        def __init__(self, id: int, baudrate: int = 115_200, **settings: Any) -> None:
            cpu.spend(cpu.prices.pin_ps)

        def write(self, data: bytes | str) -> int:
            cpu.spend(cpu.prices.pin_ps)
            board.connectors.uart_written += data.encode() if isinstance(data, str) else data
            return len(data)

        def any(self) -> int:
            cpu.spend(cpu.prices.poll_ps)
            return 0

        def read(self, size: int = -1) -> None:
            cpu.spend(cpu.prices.poll_ps)

    return UART


def _timer_class(board: "Board", cpu: Processor) -> type:
    clock, running = board.clock, board.connectors.timers

    class Timer:
        ONE_SHOT, PERIODIC = 0, 1

        def __init__(self, id: int = -1, **settings: Any) -> None:
            if settings:
                self.init(**settings)

        def init(
            self, *, mode: int = PERIODIC, period: int = 0, freq: float = 0, callback: Callable[["Timer"], object]
        ) -> None:
            period_ps = round(PS_PER_S / freq if freq else period * PS_PER_S / 1000)
            if mode == Timer.PERIODIC and period_ps < _SHORTEST_PERIOD_PS:
                raise ValueError("the period is too short for a callback in Python")

            def fire() -> None:
                if running.pop(self, None):
                    cpu.schedule(callback, self)
                    if mode == Timer.PERIODIC:
                        running[self] = clock.at(clock.now_ps + period_ps, fire)

            self.deinit()
            running[self] = clock.at(clock.now_ps + period_ps, fire)

        def deinit(self) -> None:
            clock.cancel(running.pop(self, None))

    return Timer
