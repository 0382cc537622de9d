"""The anchors that a tag has heard of, with the positions that they have told it."""

from struct import unpack_from
from time import ticks_diff, ticks_ms

from micropython import const

from ..buffers import get16
from ..layout import HEADER_BYTES, HEADER_SOURCE_AT
from ..radio.frame_buffers import incoming
from ..ranging.peers import is_new_start

if False:  # for the type checker
    from typing import Any

MOST_ANCHORS = const(32)

_SETTLING_MS = const(2000)


class Anchor:
    def __init__(self, address: int, position_mm: "tuple[int, int, int]") -> None:
        self.address = address
        self.position_mm = position_mm
        self.delay_ticks = 0
        self.heard_ms = ticks_ms()
        self.moved_ms: Any = None
        self.epoch = -1
        self.misses = 0  # calls in a row in which it gave no distance

    def is_settled(self) -> bool:
        """One that has just told another position has been moved, or shares its address with a second anchor."""
        if self.moved_ms is not None and not 0 <= ticks_diff(ticks_ms(), self.moved_ms) < _SETTLING_MS:
            self.moved_ms = None
        return self.moved_ms is None


known: "dict[int, Anchor]" = {}


def take_position(frame: "bytes | bytearray | memoryview" = incoming) -> None:
    address = get16(frame, HEADER_SOURCE_AT)
    x_mm, y_mm, z_mm, delay_ticks = unpack_from("<iiih", frame, HEADER_BYTES)
    position_mm = x_mm, y_mm, z_mm
    if address not in known:
        if len(known) >= MOST_ANCHORS:
            del known[max(known.values(), key=silence_ms).address]
        known[address] = Anchor(address, position_mm)
    anchor = known[address]
    anchor.heard_ms, anchor.delay_ticks = ticks_ms(), delay_ticks
    if position_mm != anchor.position_mm:
        anchor.position_mm, anchor.moved_ms = position_mm, anchor.heard_ms


def is_unchanged(anchor: Anchor, epoch: int) -> bool:
    """Take the epoch that it has just ranged with. One that has started anew is forgotten: it may have been moved."""
    if is_new_start(anchor.epoch, epoch):
        known.pop(anchor.address, None)
        return False
    anchor.epoch = epoch
    return True


def silence_ms(anchor: Anchor) -> int:
    return ticks_diff(ticks_ms(), anchor.heard_ms) & 0x3FFFFFFF


def distance_m(one_mm: "tuple[int, ...]", other_mm: "tuple[int, int, int]") -> float:
    """Whole millimetres are subtracted first, since a float far from the origin has too few digits."""
    x, y, z = (one_mm[0] - other_mm[0]) * 1e-3, (one_mm[1] - other_mm[1]) * 1e-3, (one_mm[2] - other_mm[2]) * 1e-3
    return float((x * x + y * y + z * z) ** 0.5)
