"""CPU time and memory of the chip models and the air."""

import gc
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[2]))

from host.benchmarks.targets import report
from host.tests.sim import chip_bench, dw3000_bench
from host.tests.sim.chip_bench import FRAME, Host
from psds.sim.transceiver import Transceiver

BYSTANDERS = 31


class Subject(NamedTuple):
    host: type[Host]
    transactions: dict[str, bytes]
    listen: tuple[bytes, ...]
    send: tuple[bytes, ...]
    filter_on: tuple[bytes, ...]  # with an address that the frame is not for


SUBJECTS = (
    Subject(
        chip_bench.Host,
        {
            "read SYS_STATUS": b"\x0f" + bytes(4),
            "clear SYS_STATUS": b"\x8f\xf8\xff\xff\x3f",
            "read RX_STAMP": b"\x15" + bytes(5),
            "write DX_TIME": b"\xca\x01" + bytes(4),
            "write TX_FCTRL": b"\x88\x0c",
            "write PMSC_CTRL0": b"\xb6\x00",
            "write TX_BUFFER": b"\x89" + FRAME,
        },
        listen=(b"\xcd\x01\x01",),
        send=(b"\x8d\x02",),
        filter_on=(b"\x84\x09", b"\x83\x03\x00\xca\xde"),
    ),
    Subject(
        dw3000_bench.Host,
        {
            "read SYS_STATUS": b"\x41\x10" + bytes(4),
            "clear SYS_STATUS": b"\xc1\x10\xf8\xff\xff\x3f",
            "read RX_STAMP": b"\x41\x90" + bytes(5),
            "write DX_TIME": b"\xc0\xb0" + bytes(4),
            "write TX_FCTRL": b"\xc0\x90\x0c",
            "write TX_BUFFER": b"\xa8" + FRAME,
        },
        listen=(b"\xa5", b"\x85"),
        send=(b"\xa5", b"\x83"),
        filter_on=(b"\xc0\x40\x89", b"\xc0\x50\x02", b"\xc0\x30\x03\x00\xca\xde"),
    ),
)


def best_us(action: Callable[[], None], repeats: int) -> float:
    rounds = []
    for _ in range(7):
        began = time.process_time()
        for _ in range(repeats):
            action()
        rounds.append((time.process_time() - began) / repeats * 1e6)
    return min(rounds)


def transact(chip: Transceiver, *transactions: bytes) -> None:
    for mosi in transactions:
        chip.select(True)
        chip.transfer(mosi, 20_000_000)
        chip.select(False)


def measure(subject: Subject) -> Iterator[bool]:
    a, b = chip_bench.pair(kind=subject.host, noise=1.0)

    def frame() -> None:
        transact(b.chip, *subject.listen)
        transact(a.chip, *subject.send)
        a.wait(400)

    print(a.chip.MODEL)
    for name, mosi in subject.transactions.items():
        cost_us = best_us(partial(transact, a.chip, mosi), 5000)
        yield report(f"  {name}", f"{cost_us:.1f} us", "at most 3 us", cost_us <= 3)
    alone_us = best_us(frame, 500)
    print(f"  {'one frame, sent and received':56}{alone_us:7.1f} us")
    gc.collect()
    before = sys.getallocatedblocks()
    for _ in range(5000):
        frame()
    gc.collect()
    gained = sys.getallocatedblocks() - before
    yield report("  blocks gained over 5000 frames", gained, "under 100", gained < 100)
    for index in range(BYSTANDERS):
        transact(subject.host(a.air, x=1 + index / 3).start().chip, *subject.filter_on, *subject.listen)
    each_us = (best_us(frame, 200) - alone_us) / BYSTANDERS
    print(f"  {f'each of {BYSTANDERS} filtering bystanders':56}{each_us:7.1f} us")


if __name__ == "__main__":
    sys.exit(not all([*measure(SUBJECTS[0]), *measure(SUBJECTS[1])]))
