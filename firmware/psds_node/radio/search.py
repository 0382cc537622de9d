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
_DW3000_IDS = (0xDECA0302, 0xDECA0312)  # with one antenna port, and with two
_DW3000_FAMILY = const(0xDECA03)  # its later members have other registers
_KNOWN_IDS = (_DW1000_ID,) + _DW3000_IDS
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
            board = Board(name, pins, settings.spi_mhz)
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
    """Only the driver in use is imported. A chip that has not identified itself is never written to."""
    if device_id in _DW3000_IDS:
        from .dw3000 import Dw3000

        return Dw3000(board, device_id)
    if _may_be_dw1000(device_id):
        from .dw1000 import Dw1000

        return Dw1000(board)
    return None


def _may_be_dw1000(device_id: int) -> bool:
    """Until its SPI_EDGE is set, a host that samples late may read any bit as the one that follows it."""
    seen, expected = _wire_order(device_id), _wire_order(_DW1000_ID)
    return not (seen ^ expected) & (seen ^ expected << 1) & 0xFFFFFFFE


def _diagnose(board: Board, device_id: int) -> int:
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
    seen, expected = _wire_order(seen), _wire_order(expected)
    for shift in (1, 2, 3):
        kept = 0xFFFFFFFF >> shift
        if seen >> shift == expected & kept or seen & kept == expected >> shift:
            return True
    return False


def _wire_order(device_id: int) -> int:
    return int.from_bytes(device_id.to_bytes(4, "little"), "big")
