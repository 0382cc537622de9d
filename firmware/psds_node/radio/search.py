"""Finding the radio among the wirings that this board may have, or the reason why it does not answer."""

from micropython import const

from ..board.wiring import SLOW_MHZ, Board
from ..layout import (
    FAULT_BAD_PINS,
    FAULT_BAD_SETTINGS,
    FAULT_BITS_SHIFTED,
    FAULT_CHIP_SELECT,
    FAULT_DW3000,
    FAULT_GARBLED,
    FAULT_MISO_HIGH,
    FAULT_MISO_LOW,
    FAULT_MOSI,
    FAULT_NONE,
    FAULT_RESET_HELD,
    FAULT_UNSUPPORTED_SETTINGS,
)
from . import bus

if False:  # for the type checker
    from ..board.settings import Settings
    from .interface import Chip

_DW1000_ID = 0xDECA0130
_DW3000_FAMILY = const(0xDECA03)
_NO_ANSWER = (0, 0xFFFFFFFF)


class Finding:
    """What is on one wiring. Without a fault, `chip` has been reset."""

    def __init__(self, fault: int, board: "Board | None" = None, device_id: int = 0, chip: "Chip | None" = None):
        self.fault = fault
        self.board = board
        self.device_id = device_id
        self.chip = chip


def find(settings: "Settings") -> Finding:
    """The first wiring on which a radio answers. Failing that, the one on which anything did says most."""
    if not settings.valid:
        return Finding(FAULT_BAD_SETTINGS)
    best = Finding(FAULT_BAD_PINS)
    for name, pins in settings.wirings:
        try:
            board = Board(name, pins)
        except (ValueError, KeyError, TypeError, OSError):
            continue
        found = _examine(board)
        if found.chip:
            return (
                found if found.chip.supports(settings) else Finding(FAULT_UNSUPPORTED_SETTINGS, board, found.device_id)
            )
        if best.fault == FAULT_BAD_PINS or (best.fault == FAULT_CHIP_SELECT and found.fault != FAULT_CHIP_SELECT):
            best = found
    return best


def _examine(board: Board) -> Finding:
    bus.attach(board.open_spi(SLOW_MHZ), board.cs)
    board.pulse_reset()
    # Only this read means the same to every chip. One chip's first writes would make another transmit.
    device_id = int.from_bytes(bus.read(b"\x00", 4), "little")
    chip = _chip_for(device_id, board)
    if chip:
        if chip.reset():
            return Finding(FAULT_NONE, board, chip.device_id, chip)
        device_id = chip.device_id
    return Finding(_diagnose(board, device_id), board, device_id)


def _chip_for(device_id: int, board: Board) -> "Chip | None":
    """Only the driver in use is imported."""
    if device_id in _NO_ANSWER or device_id >> 8 == _DW3000_FAMILY:
        return None
    from .dw1000 import Dw1000  # its id may read wrong until it has been set up

    return Dw1000(board)


def _diagnose(board: Board, device_id: int) -> int:
    if device_id >> 8 == _DW3000_FAMILY:
        return FAULT_DW3000
    if device_id == _DW1000_ID:  # asking for the id takes only zeros on MOSI
        return FAULT_MOSI
    if board.reset_is_held():
        return FAULT_RESET_HELD
    if device_id in _NO_ANSWER:
        if board.miso_floats():
            return FAULT_CHIP_SELECT
        return FAULT_MISO_HIGH if device_id else FAULT_MISO_LOW
    return FAULT_BITS_SHIFTED if _is_shifted(device_id, _DW1000_ID) else FAULT_GARBLED


def _is_shifted(seen: int, expected: int) -> bool:
    """Compares in wire order, leaving out the bits that a shift pushes in from either end."""
    seen, expected = (int.from_bytes(each.to_bytes(4, "little"), "big") for each in (seen, expected))
    for shift in (1, 2, 3):
        kept = 0xFFFFFFFF >> shift
        if seen >> shift == expected & kept or seen & kept == expected >> shift:
            return True
    return False
