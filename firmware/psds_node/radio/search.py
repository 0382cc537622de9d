"""Finding the radio among the wirings that this board may have, or the reason why it does not answer."""

from ..board.wiring import SLOW_MHZ, Board
from ..layout import FAULT_BAD_PINS, FAULT_BAD_SETTINGS, FAULT_CHIP_SELECT, FAULT_NONE, FAULT_UNSUPPORTED_SETTINGS
from . import bus
from .startup import DW1000_ID, DW3000_IDS, read_id, wait_for_start, wire_order

if False:  # for the type checker
    from collections.abc import Generator
    from typing import Any

    from ..board.settings import Settings
    from .interface import Chip


class Finding:
    """What is on one wiring. Without a fault, `chip` has been reset."""

    def __init__(self, fault: int, board: "Board | None" = None, device_id: int = 0, chip: "Chip | None" = None):
        self.fault = fault
        self.board = board
        self.device_id = device_id
        self.chip = chip


def find(settings: "Settings") -> "Generator[None, None, Finding]":
    """The first wiring on which a radio answers. Failing that, the one on which anything did says most.

    It yields between its slow steps.
    """
    if not settings.valid:
        return Finding(FAULT_BAD_SETTINGS)
    best = Finding(FAULT_BAD_PINS)
    for name, pins in settings.wirings:
        try:
            board = Board(name, pins, settings.spi_mhz)
        except (ValueError, KeyError, TypeError, OSError):
            continue
        found = yield from _examine(board)
        if found.chip:
            return (
                found if found.chip.supports(settings) else Finding(FAULT_UNSUPPORTED_SETTINGS, board, found.device_id)
            )
        if best.fault == FAULT_BAD_PINS or (best.fault == FAULT_CHIP_SELECT and found.fault != FAULT_CHIP_SELECT):
            best = found
    return best


def _examine(board: Board) -> "Generator[None, None, Finding]":
    bus.attach(board, SLOW_MHZ)
    board.pulse_reset()
    wait_for_start(lambda: _is_driven(read_id()))
    device_id = read_id()
    yield
    if _is_driven(device_id):  # a chip that has not identified itself is never written to
        chip = _chip_for(device_id, board)
        if chip.reset():
            return Finding(FAULT_NONE, board, chip.device_id, chip)
        device_id = read_id()
    from .diagnosis import diagnose

    return Finding(diagnose(board, device_id), board, device_id)


def _chip_for(device_id: int, board: Board) -> "Chip":
    """Only the driver in use is imported, and from the bottom up: a thread's stack has no room for nested imports."""
    package = __name__.replace("search", "dw3000." if device_id in DW3000_IDS else "dw1000.")
    for name in ("registers", "driver", "tuning", "setup"):
        module: Any = __import__(package + name, None, None, ("*",))
    return module.Chip(board, device_id)  # type: ignore[no-any-return]


def _is_driven(device_id: int) -> bool:
    """Until a DW1000's SPI_EDGE is set, a host that samples late may read any bit as the one that follows it."""
    seen, expected = wire_order(device_id), wire_order(DW1000_ID)
    return device_id in DW3000_IDS or not (seen ^ expected) & (seen ^ expected << 1) & 0xFFFFFFFE
