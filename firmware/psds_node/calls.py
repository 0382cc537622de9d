"""What `Node` and `AsyncNode` share: starting the radio, and each call as steps with checked arguments."""

import time
from random import getrandbits, seed

from micropython import const

from . import console
from .board import identity, processor
from .board.settings import MAX_ADDRESS, Settings
from .layout import MAX_N, MAX_PAYLOAD_BYTES, MAX_ROUND_N
from .loading import enlarge_thread_stacks, tidy_imports
from .radio import bus, recovery
from .ranging import answering, discovery, exchange, frames, pace, payloads

if False:  # for the type checker
    from collections.abc import Callable, Sequence
    from typing import Any

    from .locating.solver import Position
    from .ranging.access import Steps
    from .ranging.result import Range

_HIGHEST_M = const(100_000)
_LONGEST_MS = const(500_000_000)  # nearly six days, beyond which ticks_ms cannot count

_measuring: "Any" = None
_reporting: "Any" = None
_locators: "dict[bool, Callable[[float | None, list[Position]], Steps]]" = {}  # by whether they listen


def start(host: bool) -> None:
    if not host:
        console.leave_to_program()
    identity.started = int(time.time()), time.ticks_ms()
    enlarge_thread_stacks()
    processor.speed_up()
    try:
        with tidy_imports:  # of the chip's driver
            settings = Settings()
            frames.measure_airtimes(settings)
            recovery.start(settings, _radio_started)
    finally:
        bus.release()


def load_measuring(in_rounds: bool) -> None:
    """A node that only serves never needs it."""
    global _measuring
    if not _measuring:
        with tidy_imports:
            from .ranging import measuring
        _measuring = measuring
    if in_rounds:
        _measuring.load_rounds()


def range_one(result: "Range", n: int) -> "Steps":
    _check_address(result.responder)
    _check("n", n, 1, MAX_N)
    load_measuring(False)
    return _measuring.measure((result,), n, False)  # type: ignore[no-any-return]


def range_all(results: "Sequence[Range]", n: int, report: bool) -> "Steps":
    for index, result in enumerate(results):
        _check_address(result.responder)
        for earlier in range(index):
            if results[earlier].responder == result.responder:
                raise ValueError("a responder is named twice: name each once")
    _check("n", n, 1, MAX_ROUND_N)
    load_measuring(True)
    steps: Steps = _measuring.measure(results, n, True)
    return _then_report(steps, results, n) if report else steps


def _then_report(steps: "Steps", results: "Sequence[Range]", n: int) -> "Steps":
    global _reporting
    if not _reporting:
        with tidy_imports:
            from .ranging import reporting
        _reporting = reporting
    return _reporting.after(steps, results, n)  # type: ignore[no-any-return]


def locate(height_m: "float | None", listen: bool, report: bool, found: "list[Position]") -> "Steps":
    """The result is added to `found`."""
    if not (height_m is None or (isinstance(height_m, (int, float)) and abs(height_m) < _HIGHEST_M)):
        raise ValueError(f"height_m must be a number of metres, or None for a position in 3-D, not {height_m!r}")
    if listen and report:
        raise ValueError("a tag that listens sends nothing, so it cannot report: leave out listen=True or report=True")
    if listen not in _locators:
        if not listen:
            load_measuring(True)
        with tidy_imports:
            if listen:
                from .locating.by_listening import locate
            else:
                from .locating.by_ranging import locate
        _locators[listen] = locate
    steps = _locators[listen](height_m, found)
    if not report:
        return steps
    from .locating.by_ranging import last_ranges

    return _then_report(steps, last_ranges, 1)


def send(destination: int, data: bytes) -> "Steps":
    _check_address(destination)
    if not isinstance(data, (bytes, bytearray, memoryview)):
        raise TypeError("data must be bytes: for text, use text.encode()")
    data = bytes(data)
    _check("the number of bytes", len(data), 0, MAX_PAYLOAD_BYTES)
    return payloads.deliver(destination, data)


def sleep(_: None) -> None:
    recovery.sleep()


def wake(_: None) -> None:
    recovery.wake()


def check_duration(name: str, duration_ms: int) -> None:
    _check(name, duration_ms, 0, _LONGEST_MS)


def _check_address(address: int) -> None:
    _check("an address", address, 0, MAX_ADDRESS)
    if address == identity.address:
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
        if identity.settings.position_mm:
            discovery.tell_position(identity.settings.position_mm, identity.settings.delay_ticks(identity.address))
            answering.beacon_wanted = identity.settings.beacon_hz > 0
        pace.start(sorted(exchange.rehearse() for _ in range(5))[1], frames.signal_us)
