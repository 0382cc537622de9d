"""CPU time and memory of the DW1000 model and the air."""

import gc
import sys
import time
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from host.tests.sim.chip_bench import FRAME, Host, pair


def best_us(action, repeats):
    rounds = []
    for _ in range(7):
        began = time.process_time()
        for _ in range(repeats):
            action()
        rounds.append((time.process_time() - began) / repeats * 1e6)
    return min(rounds)


def transaction(chip, mosi):
    chip.select(True)
    chip.transfer(mosi, 20_000_000)
    chip.select(False)


def frame(a, b):
    transaction(b.chip, b"\xcd\x01\x01")
    transaction(a.chip, b"\x8d\x02")
    a.wait(400)


def main():
    a, b = pair(noise=1.0)
    for name, mosi in {
        "read SYS_STATUS": b"\x0f" + bytes(4),
        "clear SYS_STATUS": b"\x8f\xf8\xff\xff\x3f",
        "read RX_STAMP": b"\x15" + bytes(5),
        "write DX_TIME": b"\xca\x01" + bytes(4),
        "write TX_FCTRL": b"\x88\x0c",
        "write PMSC_CTRL0": b"\xb6\x00",
        "write TX_BUFFER": b"\x89" + FRAME,
    }.items():
        print(f"{name:34}{best_us(partial(transaction, a.chip, mosi), 5000):7.1f} us   target 3")
    alone_us = best_us(partial(frame, a, b), 500)
    print(f"{'one frame, sent and received':34}{alone_us:7.1f} us")
    for index in range(31):
        bystander = Host(a.air, x=1 + index / 3).start(SYS_CFG=0x41209)
        bystander.write(0x03, 0, 4, 0xDECA0003 + index)
        bystander.listen()
    print(f"{'each of 31 filtering bystanders':34}{(best_us(partial(frame, a, b), 200) - alone_us) / 31:7.1f} us")
    gc.collect()
    before = sys.getallocatedblocks()
    for _ in range(5000):
        frame(a, b)
    gc.collect()
    print(f"{'blocks gained over 5000 frames':34}{sys.getallocatedblocks() - before:7}      target under 100")


if __name__ == "__main__":
    main()
