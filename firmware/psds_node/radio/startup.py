"""The steps of bringing a chip up that are the same for every chip."""

from time import sleep_us, ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..board.wiring import SLOW_MHZ
from ..layout import WARNING_SLOW_START, WARNING_SPI_SLOWED
from . import bus, health

if False:  # for the type checker
    from collections.abc import Callable

    from ..board.wiring import Board

DW1000_ID = 0xDECA0130
DW3000_IDS = (0xDECA0302, 0xDECA0312)  # with one antenna port, and with two

_START_MS = const(50)  # beyond the usual wait. The slowest start in a manual takes 4 ms.
_PATTERNS = (0x255A3CC3, 0x1AA5C33C)


def wait_until(done: "Callable[[], object]", longest_ms: int) -> bool:
    end_ms = ticks_add(ticks_ms(), longest_ms)
    last_look = False
    while not done():
        if last_look:
            return False
        sleep_us(50)
        last_look = ticks_diff(end_ms, ticks_ms()) < 0
    return True


def wait_for_start(answers: "Callable[[], object]") -> bool:
    """After the usual wait for a reset. A slow crystal or supply may need much longer."""
    if answers():
        return True
    if not wait_until(answers, _START_MS):
        return False
    health.warn(WARNING_SLOW_START)
    return True


def read_id() -> int:
    """Only this read means the same to every chip. One chip's first writes would make another transmit."""
    return int.from_bytes(bus.read(b"\x00", 4), "little")


def wire_order(device_id: int) -> int:
    return int.from_bytes(device_id.to_bytes(4, "little"), "big")


def wires_work(device_id: int, read_header: bytes, write_header: bytes) -> bool:
    """Whether the id reads right, and the register with these headers keeps what is written to it."""
    if any(read_id() != device_id for _ in range(4)):  # marginal timing fails only now and then
        return False
    for pattern in _PATTERNS:  # asking for the id takes only zeros on MOSI, so it proves nothing about that wire
        data = pattern.to_bytes(4, "little")
        bus.write(write_header + data)
        if bus.read(read_header, 4) != data:
            return False
    return True


def speed_up(board: "Board", answers: "Callable[[], bool]") -> bool:
    """Go to the fastest SPI clock that the wires carry."""
    for mhz in (board.fastest_mhz, 8, 4, SLOW_MHZ):
        bus.attach(board, mhz)
        if answers():
            if board.spi_mhz < board.fastest_mhz:
                health.warn(WARNING_SPI_SLOWED)
            return True
    return False
