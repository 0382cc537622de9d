"""A position from one round with the nearest anchors. The tag finds them by itself, and keeps looking as it moves."""

from time import ticks_diff, ticks_ms

from micropython import const

from ..board import identity
from ..buffers import get16
from ..counters import counters
from ..layout import (
    COUNTERS_RECEIVE_ERRORS_AT,
    HEADER_BYTES,
    HEADER_SOURCE_AT,
    KIND_POSITION,
    MAX_RESPONDERS,
    POSITION_BYTES,
)
from ..radio import recovery
from ..radio.frame_buffers import incoming
from ..radio.interface import radio
from ..ranging import access, discovery, measuring
from ..ranging.result import Range
from . import anchors
from .anchors import Anchor, distance_m, known
from .solver import Solver, failed

if False:  # for the type checker
    from typing import Any

    from ..ranging.access import Steps
    from .solver import Position

_FEW_SLOTS = const(5)
_MANY_SLOTS = const(14)
_MOST_CALLS = const(8)  # in one search
_SEARCH_MS = const(10_000)  # from one search to the next, for a tag that stands still and has its position
_URGENT_SEARCH_MS = const(300)
_SEARCH_EVERY_M = const(2)
_TRIES = const(2)  # more would leave the first distances too old
_MOST_MISSES = const(2)

last_ranges: "list[Range]" = []
_solver = Solver()
_position_mm: "tuple[int, int, int] | None" = None  # the last one found
_searched_at_mm: "tuple[int, int, int] | None" = None
_searched_ms: "Any" = None
_searches = 0
_urgent = True


def locate(height_m: "float | None", found: "list[Position]") -> "Steps":
    """Add the result to `found`."""
    global _position_mm, _searched_at_mm, _urgent
    if _search_is_due():
        yield from _search()
    chosen = [each for each in known.values() if each.is_settled()]
    if len(chosen) > MAX_RESPONDERS:
        chosen = sorted(chosen, key=_remoteness)[:MAX_RESPONDERS]
    last_ranges[:] = results = [Range(each.address) for each in chosen]
    yield from measuring.measure(results, 1, True, _TRIES)
    positions_mm, distances_mm = [], []
    for anchor, result in zip(chosen, results):
        if _is_usable(anchor, result) and result.distance_mm is not None:
            positions_mm.append(anchor.position_mm)
            distances_mm.append(result.distance_mm - _further_delay_mm(anchor))
    yield 0
    position = _solver.solve(positions_mm, distances_mm, height_m) if recovery.working else failed("radio_fault")
    found.append(position)
    if position.status == "ok":
        _position_mm = round(1000 * position.x_m), round(1000 * position.y_m), round(1000 * position.z_m)
        _searched_at_mm = _searched_at_mm or _position_mm
    else:
        _urgent = True


def _search_is_due() -> bool:
    moved = _position_mm and _searched_at_mm and distance_m(_position_mm, _searched_at_mm) > _SEARCH_EVERY_M
    rest_ms = _URGENT_SEARCH_MS if _urgent or moved else _SEARCH_MS
    return _searched_ms is None or not 0 <= ticks_diff(ticks_ms(), _searched_ms) < rest_ms


def _search() -> "Steps":
    """Call for anchors that we do not know. Their answers may collide, so call again until none is left.

    One that we know is asked too, each in turn, since its position or its delay may have changed.
    """
    global _searched_ms, _searched_at_mm, _urgent, _searches
    _searches += 1
    asked = sorted(known)[_searches % len(known)] if known else -1
    slots = _FEW_SLOTS if len(known) >= 3 else _MANY_SLOTS
    for _ in range(_MOST_CALLS):
        yield from access.turn()
        if not (recovery.working and _call(slots, asked)):
            break
        slots, asked = _MANY_SLOTS, -1
        yield 0
    _searched_ms, _searched_at_mm, _urgent = ticks_ms(), _position_mm, False


def _call(slots: int, asked: int) -> bool:
    """Gives whether a new or moved anchor answered, or something arrived damaged."""
    errors, answered = counters[COUNTERS_RECEIVE_ERRORS_AT >> 2], False
    discovery.call_anchors(slots, [address for address in known if address != asked])
    while discovery.next_answer(KIND_POSITION, HEADER_BYTES + POSITION_BYTES):
        radio.listen()
        anchors.take_position()
        answered = answered or get16(incoming, HEADER_SOURCE_AT) != asked
    access.end_turn()
    if asked in known and not known[asked].is_settled():  # the whole site may have a new table
        known.clear()
        return True
    return answered or counters[COUNTERS_RECEIVE_ERRORS_AT >> 2] != errors


def _remoteness(anchor: Anchor) -> float:
    return distance_m(anchor.position_mm, _position_mm) if _position_mm else anchors.silence_ms(anchor)


def _is_usable(anchor: Anchor, result: Range) -> bool:
    """An anchor is forgotten once it is out of reach, or has restarted and so may have been given a new position."""
    global _urgent
    if result.status == "ok":
        if anchors.is_unchanged(anchor, measuring.epoch_of(anchor.address)):
            anchor.misses, anchor.heard_ms = 0, ticks_ms()
            return True
    else:
        anchor.misses += 1
        if anchor.misses < _MOST_MISSES:
            return False
    known.pop(anchor.address, None)
    _urgent = True
    return False


def _further_delay_mm(anchor: Anchor) -> int:
    """The delay that an anchor tells goes before the one that this board has stored for it."""
    ticks = anchor.delay_ticks and anchor.delay_ticks - identity.settings.delay_ticks(anchor.address)
    return ticks * 4690 // 1000
