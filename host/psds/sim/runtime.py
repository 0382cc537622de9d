"""The rest of MicroPython that firmware sees, and a loader that gives each board its own copy of the firmware."""

import __future__

import array
import builtins
import functools
import io
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from random import Random
from types import CodeType, ModuleType, SimpleNamespace
from typing import TYPE_CHECKING, Any

from psds.core.firmware_files import PACKAGE, firmware_root
from psds.sim.clock import PS_PER_US
from psds.sim.machine import machine_module
from psds.sim.processor import Processor

if TYPE_CHECKING:
    from psds.sim.board import Board

_TICKS_PERIOD = 1 << 30
_TICKS_MASK = _TICKS_PERIOD - 1
_TICKS_HALF = _TICKS_PERIOD >> 1


def _same(value: Any) -> Any:
    return value


@functools.cache
def _compiled(path: Path) -> CodeType:
    # MicroPython never evaluates annotations.
    code: CodeType = compile(path.read_text(encoding="utf-8"), str(path), "exec", __future__.annotations.compiler_flag)
    return code


class Interpreter:
    """One run of the firmware. It can import MicroPython's modules and its own, nothing else."""

    def __init__(self, modules: Mapping[str, object], files: Mapping[str, str], on_import: Callable[[], None]) -> None:
        def open_file(name: str) -> io.StringIO:
            if name not in files:
                raise OSError(2)
            return io.StringIO(files[name])

        emitters = SimpleNamespace(const=_same, viper=_same, native=_same)
        self.modules: dict[str, Any] = {"micropython": emitters, "array": array, "json": json, **modules}
        self.modules[PACKAGE] = ModuleType(PACKAGE)
        if "sys" in self.modules:
            self.modules["sys"].modules = self.modules
        self._on_import = on_import
        casts = dict.fromkeys(("ptr8", "ptr16", "ptr32"), _same)
        self._builtins = vars(builtins) | casts | {"__import__": self._import, "open": open_file}

    def run_main(self) -> None:
        exec(_compiled(firmware_root() / "main.py"), {"__name__": "__main__", "__builtins__": self._builtins})

    def load(self, name: str) -> Any:
        """A module of the firmware's package."""
        key = f"{PACKAGE}.{name}"
        if key not in self.modules:
            module = self.modules[key] = ModuleType(key)
            setattr(self.modules[PACKAGE], name, module)
            self._on_import()
            vars(module)["__builtins__"] = self._builtins
            exec(_compiled(firmware_root() / PACKAGE / f"{name}.py"), vars(module))
        return self.modules[key]

    def _import(self, name: str, _globals: object, _locals: object, names: tuple[str, ...], level: int) -> object:
        if (name, level) in ((PACKAGE, 0), ("", 1)):
            return SimpleNamespace(**{each: self.load(each) for each in names})
        if level:
            return self.load(name)
        if name not in self.modules:
            raise ImportError(f"no module named {name!r} on the board")
        return self.modules[name]


def board_modules(board: "Board", cpu: Processor) -> dict[str, object]:
    random = Random(board.random.getrandbits(32))
    collect_ps = round(board.node.costs.collect_us * cpu.ps_per_us)
    return {
        "machine": machine_module(board, cpu),
        "time": _time_module(board, cpu),
        "gc": SimpleNamespace(collect=lambda: cpu.spend(collect_ps)),
        "random": SimpleNamespace(getrandbits=random.getrandbits, seed=random.seed),
        **_console_modules(board, cpu),
    }


def _time_module(board: "Board", cpu: Processor) -> SimpleNamespace:
    clock = board.clock
    ticks_ps = round(board.node.costs.ticks_us * cpu.ps_per_us)

    def uptime_us() -> int:
        cpu.owed_ps += ticks_ps
        return (clock.now_ps + cpu.owed_ps - board.ticks_zero_ps) // PS_PER_US

    def ticks_diff(later: int, earlier: int) -> int:
        difference = ((later - earlier + _TICKS_HALF) & _TICKS_MASK) - _TICKS_HALF
        cpu.saw_deadline(difference)
        return difference

    def ticks_add(ticks: int, delta: int) -> int:
        if not -_TICKS_HALF <= delta < _TICKS_HALF:
            raise OverflowError("ticks interval overflow")
        return (ticks + delta) & _TICKS_MASK

    def sleep_ms(duration_ms: int) -> None:
        end_ps = clock.now_ps + duration_ms * 1000 * PS_PER_US
        while clock.now_ps < end_ps:
            cpu.check_interrupt()
            cpu.doze(end_ps)

    return SimpleNamespace(
        ticks_us=lambda: uptime_us() & _TICKS_MASK,
        ticks_ms=lambda: uptime_us() // 1000 & _TICKS_MASK,
        ticks_diff=ticks_diff,
        ticks_add=ticks_add,
        sleep_us=lambda duration_us: cpu.spend(duration_us * PS_PER_US),
        sleep_ms=sleep_ms,
    )


def _console_modules(board: "Board", cpu: Processor) -> dict[str, object]:
    line, costs = board.line, board.node.costs
    poll_ps = round(costs.poll_us * cpu.ps_per_us)

    def ipoll(timeout_ms: int) -> tuple[object, ...]:
        cpu.look(poll_ps)
        if not (line.to_board or cpu.interrupted or board.chip.irq):
            cpu.saw_nothing()
        cpu.check_interrupt()
        return (stdin,) if line.to_board else ()

    def readinto(into: bytearray) -> int:
        for at in range(len(into)):
            cpu.spend(round(costs.read_byte_us * cpu.ps_per_us))
            into[at] = board.next_byte(cpu)
        return len(into)

    def write(data: bytes, at: int, size: int) -> int:
        board.announced = True
        sent = bytes(data[at : at + size])
        cpu.spend(round((costs.write_us + len(sent) * costs.write_byte_us) * cpu.ps_per_us))
        cpu.spend(line.board_writes(sent))
        return len(sent)

    stdin = SimpleNamespace(buffer=SimpleNamespace(readinto=readinto))
    poller = SimpleNamespace(register=lambda stream, events: None, ipoll=ipoll)
    return {
        "select": SimpleNamespace(poll=lambda: poller, POLLIN=1),
        "sys": SimpleNamespace(
            platform="rp2" if line.usb else "esp32",
            implementation=SimpleNamespace(_machine=board.description),
            stdin=stdin,
            stdout=SimpleNamespace(buffer=SimpleNamespace(write=write)),
            print_exception=board.crashed,
        ),
    }
