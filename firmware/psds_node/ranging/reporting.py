"""A tag that ranges by itself tells its distances to any gateway in reach, with one frame for up to eight."""

from struct import pack_into, unpack_from
from time import ticks_diff, ticks_ms

from ..layout import (
    BROADCAST,
    HEADER_BYTES,
    KIND_TAG_REPORT,
    MAX_RESPONDERS,
    REPORTED_RANGE_BYTES,
)
from ..radio import recovery
from ..radio.frame_buffers import outgoing
from . import access, frames, measuring

if False:  # for the type checker
    from collections.abc import Sequence

    from .access import Steps
    from .result import Range


def after(steps: "Steps", results: "Sequence[Range]", n: int) -> "Steps":
    """Take the steps that fill in these results, and report them. Nothing is repeated: newer ones will follow."""
    yield from steps
    good = [each for each in results if each.status == "ok"]
    for first in range(0, len(good), MAX_RESPONDERS):
        yield from access.turn()
        if recovery.working:
            _send(good[first : first + MAX_RESPONDERS], n)
            access.end_turn()


def _send(results: "list[Range]", n: int) -> None:
    frames.call(BROADCAST)
    outgoing[HEADER_BYTES] = n
    at = HEADER_BYTES + 1
    for result in results:
        if _write(result, at):
            at += REPORTED_RANGE_BYTES
    frames.load(KIND_TAG_REPORT, at)
    frames.send_loaded(False)


def _write(result: "Range", at: int) -> bool:
    """False for a distance that is too old for the frame to say so. It must not pass for a fresh one."""
    measured_ms, raw_mm, diagnostics = measuring.details_of(result)
    count, one, two, three, power = unpack_from("<HHHHH", diagnostics)
    first_path = min(int((float(one) ** 2 + float(two) ** 2 + float(three) ** 2) ** 0.5), 0xFFFF)
    age_ms = ticks_diff(ticks_ms(), measured_ms)
    if age_ms > 0xFF:
        return False
    pack_into("<HBHb", outgoing, at, result.responder, age_ms, raw_mm & 0xFFFF, raw_mm >> 16)
    pack_into("<BHHH", outgoing, at + 6, min(result.std_mm or 0, 0xFF), count, first_path, power)
    return True
