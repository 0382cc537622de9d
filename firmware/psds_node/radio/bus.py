"""SPI transactions and the IRQ line, for any chip.

Ranging uses transactions that are made once. Each is a pair: the bytes to send, and a buffer for the reply or None.
The port may be shared, so the layers above `claim` it to use the radio, and `release` it to the user's program.
"""

from array import array
from time import ticks_diff, ticks_us

import micropython

from ..board.spi import claim as claim
from ..board.spi import release as release
from ..layout import WARNING_UNSTEADY_READS
from . import health

if False:  # for the type checker
    from collections.abc import Callable, Iterable

    from machine import SPI, Pin

    from ..board.wiring import Board

    Transaction = tuple[bytearray | memoryview, memoryview | None]

event_us = array("i", (0,))  # ticks_us when the last frame had been sent or received
pending: "Callable[[], int]"  # whether the chip has something to report
_spi: "SPI"
_port: "tuple[Pin, Callable[..., object], Callable[..., object]]"


def attach(board: "Board", mhz: int) -> None:
    global _spi, _port
    _spi = board.open_spi(mhz)
    _port = (board.cs, _spi.write, _spi.write_readinto)


def watch(irq: "Callable[[], int]") -> None:
    """Take events from this pin, or from a function that polls the chip."""
    global pending
    pending = irq


def reply_buffer(size: int) -> memoryview:
    """An ESP32's SPI fills a reply with zeros up to the next word, so each reply owns whole words."""
    return memoryview(bytearray((size + 3) & ~3))[:size]


def reading(header: bytes, size: int) -> "tuple[Transaction, memoryview]":
    """A transaction that reads a register, and where its data will be."""
    reply = reply_buffer(len(header) + size)
    return (bytearray(header + bytes(size)), reply), reply[len(header) :]


def writing(header: bytes, size: int) -> "tuple[Transaction, memoryview]":
    """A transaction that writes a register, and where its data is to be put."""
    request = bytearray(header + bytes(size))
    return (request, None), memoryview(request)[len(header) :]


def fixed(*requests: bytes) -> "tuple[Transaction, ...]":
    """Writes that never change."""
    return tuple((bytearray(request), None) for request in requests)


@micropython.viper
def run(transactions: object) -> int:
    cs, write, transfer = _port
    for request, reply in transactions:  # type: ignore[attr-defined]
        cs(0)
        if reply:
            transfer(request, reply)
        else:
            write(request)
        cs(1)
    return 0


@micropython.viper
def wait(deadline_us: object) -> int:
    """Whether the chip reported something before the deadline."""
    irq = pending
    now = ticks_us
    until = ticks_diff
    event = ptr32(event_us)
    while not irq():
        if int(until(deadline_us, now())) <= 0 and not irq():  # type: ignore[call-overload]
            return 0  # the second look is for a pause that came after the first
    event[0] = int(now())  # type: ignore[call-overload]
    return 1


def read(header: bytes, size: int) -> bytearray:
    """A plain read, for when time and garbage do not matter."""
    data = bytearray(size)
    cs = _port[0]
    cs(0)
    _spi.write(header)
    _spi.readinto(data)
    cs(1)
    return data


def write(request: bytes) -> None:
    """A plain write."""
    write_each((request,))


@micropython.viper
def write_each(requests: object) -> int:
    cs, send, _ = _port
    for request in requests:  # type: ignore[attr-defined]
        cs(0)
        send(request)
        cs(1)
    return 0


def compare_reads(readings: "Iterable[tuple[Transaction, memoryview]]") -> None:
    """Warn unless these ready-made reads give what plain reads give. A register may also have changed by itself."""
    for _, data in readings:
        data[:] = b"\xa5" * len(data)
    run([transaction for transaction, _ in readings])
    if any(read(bytes(request[: -len(data)]), len(data)) != bytes(data) for (request, _), data in readings):
        health.warn(WARNING_UNSTEADY_READS)
