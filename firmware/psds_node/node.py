"""`Node`: this board and its radio, for the user's own program."""

from random import getrandbits, seed
from time import sleep_ms, sleep_us, ticks_add, ticks_diff, ticks_ms

from micropython import const

from . import serving
from .board import identity, processor
from .board.settings import MAX_ADDRESS, Settings
from .layout import MAX_N, MAX_PAYLOAD_BYTES, MAX_ROUND_N
from .radio import recovery
from .ranging import discovery, exchange, frames, pace, payloads, relay
from .ranging.measuring import Range, measure

if False:  # for the type checker
    from collections.abc import Callable, Iterable

_LONGEST_MS = const(500_000_000)  # nearly six days, beyond which ticks_ms cannot count
_LONGEST_WAIT_MS = const(3_600_000)  # a Pico's light sleep refuses more than 71 minutes


class Node:
    """Starts the radio with the settings that `psds flash` stored. A board has one radio, so make one Node."""

    def __init__(self) -> None:
        processor.speed_up()
        settings = Settings()
        frames.measure_airtimes(settings)
        recovery.start(settings, _radio_started)
        processor.tidy_heap()

    @property
    def address(self) -> int:
        return identity.address

    def range(self, responder: int, n: int = 4) -> "Range":
        """Measure the distance to one node, with `n` requests each way."""
        self._check_address(responder)
        _check("n", n, 1, MAX_N)
        found = Range(responder)
        serving.run(measure((found,), n, False))
        return found

    def range_all(self, responders: "Iterable[int]", n: int = 1) -> "list[Range]":
        """Measure the distances to several nodes, eight to a round. The results are in the order given."""
        addresses = list(responders)
        for address in addresses:
            self._check_address(address)
        if len(set(addresses)) < len(addresses):
            raise ValueError("a responder is named twice: name each once")
        _check("n", n, 1, MAX_ROUND_N)
        found = [Range(address) for address in addresses]
        serving.run(measure(found, n, True))
        return found

    def send(self, destination: int, data: bytes) -> bool:
        """Send up to 100 bytes. True if they were acknowledged; after False they may still have arrived, once."""
        self._check_address(destination)
        if not isinstance(data, (bytes, bytearray, memoryview)):
            raise TypeError("data must be bytes: for text, use text.encode()")
        data = bytes(data)
        _check("the number of bytes", len(data), 0, MAX_PAYLOAD_BYTES)
        serving.run(payloads.deliver(destination, data))
        return payloads.is_acknowledged()

    def receive(self, timeout_ms: int = 0) -> "tuple[int, bytes] | None":
        """The sender and the bytes of the oldest message, or None if none comes in this time. It serves meanwhile."""
        _check("timeout_ms", timeout_ms, 0, _LONGEST_MS)
        serving.serve_for(timeout_ms, lambda: payloads.inbox)
        return payloads.inbox.pop(0) if payloads.inbox else None

    def serve(self, duration_ms: "int | None" = None) -> None:
        """Answer other nodes and the host for this long. Without a time it is for ever, under a watchdog."""
        if duration_ms is None:
            serving.serve_for_ever()
        else:
            _check("duration_ms", duration_ms, 0, _LONGEST_MS)
            serving.serve_for(duration_ms, lambda: False)

    def sleep(self, duration_ms: int, wait: "Callable[[int], object]" = sleep_ms) -> None:
        """Keep the radio in deep sleep for this long. With `wait=machine.lightsleep` the processor sleeps too."""
        _check("duration_ms", duration_ms, 0, _LONGEST_MS)
        end_ms = ticks_add(ticks_ms(), duration_ms)
        recovery.sleep()
        try:
            sleep_us(1000)  # for the radio to fall asleep
            while (left_ms := ticks_diff(end_ms, ticks_ms())) > 0:  # a Pico's light sleep ends at any interrupt
                wait(min(left_ms, _LONGEST_WAIT_MS))
        finally:
            recovery.restart()
        serving.leave_listening()

    def _check_address(self, address: int) -> None:
        _check("an address", address, 0, MAX_ADDRESS)
        if address == self.address:
            raise ValueError(f"{address} is this node's own address: name another node")


def _check(name: str, value: object, lowest: int, highest: int) -> None:
    if not (isinstance(value, int) and lowest <= value <= highest):
        raise ValueError(f"{name} must be a whole number from {lowest} to {highest}, not {value!r}")


def _radio_started() -> None:
    chip = recovery.found.chip
    assert chip
    frames.begin_epoch(identity.settings.pan, identity.address)
    discovery.describe_us(identity.chip_id, chip.kind, chip.tx_power_half_db)
    if not recovery.has_worked:
        seed(getrandbits(30) ^ identity.chip_id % 0x3FFFFFDD)  # boards with a poor source of randomness must differ
        pace.start(sorted(exchange.rehearse() for _ in range(5))[1], frames.signal_us)
        relay.rehearse()
