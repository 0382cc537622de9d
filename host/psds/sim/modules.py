"""The modules of MicroPython that depend on the simulated board: its time, its memory and its serial port."""

import sys
from collections.abc import Callable
from random import Random
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from psds.sim.clock import PS_PER_US
from psds.sim.event_loop import Loop, asyncio_module
from psds.sim.machine import machine_module
from psds.sim.processor import Processor
from psds.sim.program import board_traceback
from psds.sim.runtime import DECORATORS

if TYPE_CHECKING:
    from psds.sim.board import Board

_TICKS_PERIOD = 1 << 30
_TICKS_MASK = _TICKS_PERIOD - 1
_TICKS_HALF = _TICKS_PERIOD >> 1
_HEAP_BYTES = 100_000  # the heap is not modelled, so it always has this much in use and as much free
_FOREVER_MS = 1 << 40
_POLLIN = 1
_RANDOM_FUNCTIONS = ("choice", "getrandbits", "randint", "random", "randrange", "seed", "uniform")


def board_modules(board: "Board", cpu: Processor) -> dict[str, Any]:
    seed = board.random.getrandbits(32)
    random, noise = Random(seed), Random(f"noise {seed}")

    def schedule(callback: Callable[[Any], object], argument: object) -> None:
        if not cpu.schedule(callback, argument):
            raise RuntimeError("schedule queue full")

    loop = Loop(cpu, board.crashed)
    board.event_loops.append(loop)
    return {
        "asyncio": asyncio_module(loop),
        "micropython": SimpleNamespace(
            **DECORATORS, schedule=schedule, alloc_emergency_exception_buf=lambda size: None
        ),
        "machine": machine_module(board, cpu),
        "os": SimpleNamespace(urandom=noise.randbytes),
        "time": _time_module(board, cpu),
        "gc": SimpleNamespace(
            collect=lambda: cpu.spend(cpu.prices.collect_ps),
            threshold=lambda size=None: -1 if size is None else None,
            mem_free=lambda: _HEAP_BYTES,
            mem_alloc=lambda: _HEAP_BYTES,
        ),
        "random": SimpleNamespace(**{name: getattr(random, name) for name in _RANDOM_FUNCTIONS}),
        **_console_modules(board, cpu),
        **board.wifi.modules(cpu),
    }


def _time_module(board: "Board", cpu: Processor) -> SimpleNamespace:
    clock = board.clock
    # With MicroPython 1.27 a Pico sleeps until ticks_ms has advanced, which can be almost a millisecond too short.
    # Earlier versions of our firmware were written for 1.23, and get its exact sleep.
    sleeps_in_ticks = board.line.usb and board.node._firmware is None

    def uptime_us() -> int:
        cpu.owed_ps += cpu.prices.ticks_ps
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
        early_us = uptime_us() % 1000 if sleeps_in_ticks else 0
        cpu.sleep(max(duration_ms * 1000 - early_us, 0) * PS_PER_US)

    return SimpleNamespace(
        ticks_us=lambda: uptime_us() & _TICKS_MASK,
        ticks_ms=lambda: uptime_us() // 1000 & _TICKS_MASK,
        ticks_diff=ticks_diff,
        ticks_add=ticks_add,
        time=lambda: uptime_us() // 1_000_000,
        time_ns=lambda: uptime_us() * 1000,
        sleep_us=lambda duration_us: cpu.spend(max(duration_us, 0) * PS_PER_US),
        sleep_ms=sleep_ms,
        sleep=lambda duration_s: sleep_ms(round(duration_s * 1000)),
    )


def _console_modules(board: "Board", cpu: Processor) -> dict[str, object]:
    line = board.line

    def ipoll(timeout_ms: int) -> tuple[object, ...]:
        cpu.look(cpu.prices.poll_ps)
        if not (line.to_board or cpu.interrupted or board.chip.irq):
            cpu.saw_nothing()
        cpu.check_interrupt()
        return (stdin,) if line.to_board else ()

    def readinto(into: bytearray) -> int:
        into[:] = read(len(into))
        return len(into)

    def read(size: int) -> bytes:
        data = bytearray()
        for _ in range(size):
            cpu.spend(cpu.prices.read_byte_ps)
            data.append(board.next_byte(cpu))
        return bytes(data)

    def read_text(size: int) -> str:
        return read(size).decode(errors="replace").replace("\r", "\n")

    def read_line() -> str:
        text = read_text(1)
        while not text.endswith("\n"):
            text += read_text(1)
        return text

    def poll(timeout_ms: int = -1) -> list[tuple[object, int]]:
        end_ps = board.clock.now_ps + (timeout_ms if timeout_ms >= 0 else _FOREVER_MS) * 1000 * PS_PER_US
        cpu.spend(cpu.prices.poll_ps)
        while not line.to_board and board.clock.now_ps < end_ps:
            cpu.check_interrupt()
            cpu.doze(end_ps)
        return [(stdin, _POLLIN)] if line.to_board else []

    def send(data: bytes) -> int:
        cpu.spend(cpu.prices.write_ps // 2 + len(data) * cpu.prices.write_byte_ps)
        cpu.spend(line.board_writes(data) + cpu.prices.write_ps // 2)
        return len(data)

    def write_bytes(data: bytes, *limits: int) -> int:
        """As on a board, one further argument is a size, and two are an offset and a size."""
        board.announced = True
        at, size = (0, *limits)[-2:] if limits else (0, len(data))
        return send(bytes(data[at : at + size]))

    def write_text(text: str) -> int:
        board.printed.append(text)
        send(text.replace("\n", "\r\n").encode(errors="replace"))
        return len(text)

    def print_exception(error: BaseException) -> None:
        """The shipped program prints an exception only when it has failed."""
        if board.node.main is None:
            board.crashed(error)
        else:
            write_text(board_traceback(error))

    raw_stdin = SimpleNamespace(readinto=readinto, read=read, any=lambda: len(line.to_board))
    stdin = SimpleNamespace(buffer=raw_stdin, read=read_text, readline=read_line)
    poller = SimpleNamespace(register=lambda stream, events=_POLLIN: None, ipoll=ipoll, poll=poll)
    return {
        "select": SimpleNamespace(poll=lambda: poller, POLLIN=_POLLIN),
        "sys": SimpleNamespace(
            platform="rp2" if line.usb else "esp32",
            implementation=SimpleNamespace(name="micropython", _machine=board.description),
            stdin=stdin,
            stdout=SimpleNamespace(write=write_text, buffer=SimpleNamespace(write=write_bytes)),
            print_exception=print_exception,
            exit=sys.exit,
        ),
    }
