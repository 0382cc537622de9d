"""`AsyncNode`: `Node`'s calls as coroutines. It takes the same steps, and lets other tasks run between them.

An answer is due within a millisecond, sooner than any task can be switched to. So frames are answered from the radio's
interrupt, in the middle of whichever task runs. That cannot be done without the IRQ wire, or where the interrupted task
might be using the radio's SPI port. There a task polls the radio instead.
"""

import asyncio
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

from machine import Pin
from micropython import const

from . import calls, console, serving
from .board import identity, spi
from .loading import has_room
from .radio import recovery
from .radio.interface import radio
from .ranging import answering, frames, pace, payloads
from .ranging.result import Range

if False:  # for the type checker
    from collections.abc import Callable, Iterable
    from typing import Any

    from .locating.solver import Position
    from .ranging.access import Steps

_SLICE_US = const(3000)  # of listening, before other tasks get their turn
_HEARTBEAT_MS = const(10)
_HEARTBEATS_A_PASS = const(5)
_MOST_ANSWERING_US = const(12_000)  # between two heartbeats, so that a peer cannot starve the tasks
_SHORT_OF_MEMORY_MS = const(1000)
_INBOX_MS = const(5)


class AsyncNode:
    """Starts the radio as `Node` does, and answers other nodes and the host for as long as the event loop runs."""

    def __init__(self, host: bool = True) -> None:
        calls.start(host)
        ahead = has_room()  # loading later holds the tasks up
        answering.load(answering.ROUNDS if ahead else answering.PAIRS)
        calls.load_measuring(ahead)
        pace.start(pace.turnarounds_us[pace.LONE] * 3 // 2, frames.signal_us)  # an interrupt is slower than a loop
        self._lock = asyncio.Lock()
        self._handler = self._on_interrupt  # bound once, since that allocates
        self._irq: Pin | None = None  # while its interrupt is on
        self._answering_us = 0
        self._sleeping = False
        self._task = asyncio.create_task(self._serve())

    @property
    def address(self) -> int:
        return identity.address

    async def range(self, responder: int, n: int = 4) -> Range:
        """Measure the distance to one node, with `n` requests each way."""
        found = Range(responder)
        await self._run(calls.range_one(found, n))
        return found

    async def range_all(self, responders: "Iterable[int]", n: int = 1, report: bool = False) -> "list[Range]":
        """Measure the distances to several nodes, eight to a round. The results are in the order given."""
        found = [Range(address) for address in responders]
        await self._run(calls.range_all(found, n, report))
        return found

    async def locate(self, height_m: "float | None" = None, listen: bool = False, report: bool = False) -> "Position":
        """This node's position among the anchors, in 2-D if its height is given. With `listen` it sends nothing."""
        found: list[Position] = []
        await self._run(calls.locate(height_m, bool(listen), report, found))
        return found[0]

    async def send(self, destination: int, data: bytes) -> bool:
        """Send up to 100 bytes. True if they were acknowledged; after False they may still have arrived, once."""
        await self._run(calls.send(destination, data))
        return payloads.is_acknowledged()

    async def receive(self, timeout_ms: int = 0) -> "tuple[int, bytes] | None":
        """The sender and the bytes of the oldest message, or None if none comes in this time."""
        calls.check_duration("timeout_ms", timeout_ms)
        end_ms = ticks_add(ticks_ms(), timeout_ms)
        await self._give_way()
        while not payloads.inbox and (left_ms := ticks_diff(end_ms, ticks_ms())) > 0:
            await asyncio.sleep_ms(min(left_ms, _INBOX_MS))
        return payloads.inbox.pop(0) if payloads.inbox else None

    async def serve(self, duration_ms: "int | None" = None) -> None:
        """Wait for this long, or for ever. The node serves anyway."""
        if duration_ms is None:
            await self._task
        else:
            calls.check_duration("duration_ms", duration_ms)
            await asyncio.sleep_ms(duration_ms)

    async def sleep(self, duration_ms: int) -> None:
        """Keep the radio in deep sleep for this long. Calls of other tasks wait until it is over."""
        calls.check_duration("duration_ms", duration_ms)
        async with self._lock:
            self._sleeping = True
            try:
                self._with_radio(calls.sleep, None)
                await asyncio.sleep_ms(duration_ms)
            finally:
                self._sleeping = False
                self._with_radio(calls.wake, None)

    async def _run(self, steps: "Steps") -> None:
        async with self._lock:
            try:
                await self._give_way()
                while self._with_radio(_take_step, steps):
                    await asyncio.sleep_ms(0)
            except asyncio.CancelledError:
                self._with_radio(lambda _: steps.close(), None)
                raise

    async def _give_way(self) -> None:
        """If an error has ended the serving, every call raises it."""
        await (self._task if self._task.done() else asyncio.sleep_ms(0))

    async def _serve(self) -> None:
        heartbeats = 0
        while True:
            self._answering_us = 0
            heartbeats = (heartbeats + 1) % _HEARTBEATS_A_PASS
            if not self._sleeping and not (self._irq and heartbeats):
                try:
                    self._with_radio(serving.serve_briefly, 0 if _usable_irq() or self._lock.locked() else _SLICE_US)
                except MemoryError as error:  # another task may hold it only for a moment
                    print("psds_node:", repr(error))
                    await asyncio.sleep_ms(_SHORT_OF_MEMORY_MS)
            await asyncio.sleep_ms(_HEARTBEAT_MS if self._irq or self._sleeping else 0)

    def _with_radio(self, work: "Callable[[Any], object]", argument: object) -> object:
        if self._irq:
            self._stop_interrupts(self._irq)
            serving.served_us = ticks_us()
        result = serving.with_radio(work, argument, True)
        if irq := _usable_irq():
            self._start_interrupts(irq)
            self._on_interrupt(irq)  # for a frame that has come meanwhile
        return result

    def _on_interrupt(self, irq: Pin) -> None:
        while self._irq and irq():
            self._stop_interrupts(irq)  # those of the exchange would crowd timers' callbacks out of their queue
            if not spi.is_untouched():  # the task may be in the middle of a transfer
                return
            start_us = ticks_us()
            try:
                serving.answer(0)
            except Exception:  # perhaps in the middle of an exchange
                radio.idle()
                raise
            self._answering_us += ticks_diff(ticks_us(), start_us)
            if self._answering_us < _MOST_ANSWERING_US:
                self._start_interrupts(irq)

    def _start_interrupts(self, irq: Pin) -> None:
        self._irq = irq
        irq.irq(self._handler, Pin.IRQ_RISING)

    def _stop_interrupts(self, irq: Pin) -> None:
        self._irq = None
        irq.irq(None)


def _take_step(steps: "Steps") -> bool:
    """Gives whether more follow."""
    for pause_us in steps:
        if pause_us:
            serving.serve_air(min(pause_us, _SLICE_US))
        return True
    return False


def _usable_irq() -> "Pin | None":
    """A host's work needs the loop too."""
    found = recovery.found
    if not (recovery.working and found.chip and found.board and found.chip.irq_works):
        return None
    return None if spi.shared or (console.host and console.host.leased) else found.board.irq
