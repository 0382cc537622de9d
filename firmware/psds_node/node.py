"""`Node`: this board and its radio, for a program whose calls may block."""

from time import sleep_ms, ticks_add, ticks_diff, ticks_ms

from micropython import const

from . import calls, serving
from .board import identity
from .loading import has_room
from .ranging import answering, payloads
from .ranging.result import Range
from .serving import with_radio

if False:  # for the type checker
    from collections.abc import Callable, Iterable

    from .locating.solver import Position

_LONGEST_WAIT_MS = const(3_600_000)  # a Pico's light sleep refuses more than 71 minutes


class Node:
    """Starts the radio with the settings that `psds flash` stored. A board has one radio, so make one Node.

    With `host=False` it leaves the serial port's input alone, and the psds command cannot reach it.
    """

    def __init__(self, host: bool = True) -> None:
        calls.start(host)
        self._has_served = self._has_ranged = False
        self._listens = True  # between calls. A program that sleeps and never serves awaits nothing.

    @property
    def address(self) -> int:
        return identity.address

    def range(self, responder: int, n: int = 4) -> Range:
        """Measure the distance to one node, with `n` requests each way."""
        found = Range(responder)
        self._has_ranged = True
        with_radio(serving.run, calls.range_one(found, n), self._listens)
        return found

    def range_all(self, responders: "Iterable[int]", n: int = 1, report: bool = False) -> "list[Range]":
        """Measure the distances to several nodes, eight to a round. The results are in the order given."""
        found = [Range(address) for address in responders]
        self._has_ranged = True
        with_radio(serving.run, calls.range_all(found, n, report), self._listens)
        return found

    def locate(self, height_m: "float | None" = None, listen: bool = False, report: bool = False) -> "Position":
        """This node's position among the anchors, in 2-D if its height is given. With `listen` it sends nothing."""
        found: list[Position] = []
        self._has_ranged = True
        with_radio(serving.run, calls.locate(height_m, bool(listen), report, found), self._listens)
        return found[0]

    def send(self, destination: int, data: bytes) -> bool:
        """Send up to 100 bytes. True if they were acknowledged; after False they may still have arrived, once."""
        with_radio(serving.run, calls.send(destination, data), self._listens)
        return payloads.is_acknowledged()

    def receive(self, timeout_ms: int = 0) -> "tuple[int, bytes] | None":
        """The sender and the bytes of the oldest message, or None if none comes in this time. It serves meanwhile."""
        calls.check_duration("timeout_ms", timeout_ms)
        self._begin_serving()
        with_radio(serving.await_message, timeout_ms, True)
        return payloads.inbox.pop(0) if payloads.inbox else None

    def serve(self, duration_ms: "int | None" = None) -> None:
        """Answer other nodes and the host for this long. Without a time it is for ever, under a watchdog."""
        if duration_ms is None:
            with_radio(serving.serve_for_ever, None, False)
            return
        calls.check_duration("duration_ms", duration_ms)
        self._begin_serving()
        with_radio(serving.serve_for, duration_ms, True)

    def sleep(self, duration_ms: int, wait: "Callable[[int], object]" = sleep_ms) -> None:
        """Keep the radio in deep sleep for this long. With `wait=machine.lightsleep` the processor sleeps too."""
        calls.check_duration("duration_ms", duration_ms)
        end_ms = ticks_add(ticks_ms(), duration_ms)
        self._listens = self._has_served
        with_radio(calls.sleep, None, False)
        while (left_ms := ticks_diff(end_ms, ticks_ms())) > 0:  # a Pico's light sleep ends at any interrupt
            wait(min(left_ms, _LONGEST_WAIT_MS))
        if self._listens:  # otherwise the radio sleeps on until the next call
            with_radio(calls.wake, None, True)

    def _begin_serving(self) -> None:
        if not (self._has_served or self._has_ranged) and has_room():  # it is more likely an anchor than a tag
            answering.load(answering.ROUNDS)
        self._has_served = self._listens = True
