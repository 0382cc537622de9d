"""Why no radio answers. It is loaded only then."""

from micropython import const

from ..layout import (
    FAULT_BITS_SHIFTED,
    FAULT_CHIP_SELECT,
    FAULT_DW3000,
    FAULT_GARBLED,
    FAULT_MISO_HIGH,
    FAULT_MISO_LOW,
    FAULT_MOSI,
    FAULT_RESET_HELD,
)
from .startup import DW1000_ID, DW3000_IDS, wire_order

if False:  # for the type checker
    from ..board.wiring import Board

_DW3000_FAMILY = const(0xDECA03)  # its later members have other registers
_KNOWN_IDS = (DW1000_ID,) + DW3000_IDS
_NO_ANSWER = (0, 0xFFFFFFFF)


def diagnose(board: "Board", device_id: int) -> int:
    """Gives a Fault."""
    if device_id in _KNOWN_IDS:  # asking for the id takes only zeros on MOSI
        return FAULT_MOSI
    if device_id >> 8 == _DW3000_FAMILY:
        return FAULT_DW3000
    if board.reset_is_held():
        return FAULT_RESET_HELD
    if device_id in _NO_ANSWER:
        if board.miso_floats():
            return FAULT_CHIP_SELECT
        return FAULT_MISO_HIGH if device_id else FAULT_MISO_LOW
    return FAULT_BITS_SHIFTED if any(_is_shifted(device_id, each) for each in _KNOWN_IDS) else FAULT_GARBLED


def _is_shifted(seen: int, expected: int) -> bool:
    """Leaves out the bits that a shift pushes in from either end."""
    seen, expected = wire_order(seen), wire_order(expected)
    for shift in (1, 2, 3):
        kept = 0xFFFFFFFF >> shift
        if seen >> shift == expected & kept or seen & kept == expected >> shift:
            return True
    return False
