"""The bench's instruments, checked against what MicroPython says of itself. These need PSDS_UF2."""

import os
from pathlib import Path

import pytest

from hil_tests.pico.loading import RawRepl
from hil_tests.pico.rig import Rig

pytestmark = pytest.mark.skipif(not os.environ.get("PSDS_UF2"), reason="PSDS_UF2 names no MicroPython image")


@pytest.fixture(scope="module")
def board():
    rig = Rig([Path(os.environ["PSDS_UF2"])])
    return rig.nodes[0], RawRepl(rig)


def test_heap_watch_sees_use_allocation_and_collections(board):
    node, repl = board
    repl.run("import gc, time")
    collections, allocated = node.heap.collections, node.heap.allocated_bytes
    used = int(repl.run("gc.collect(); kept = bytearray(8000); print(gc.mem_alloc())"))
    assert node.heap.used_bytes == pytest.approx(used, abs=200)  # the prompt takes a line buffer
    assert node.heap.collections == collections + 1
    assert 8000 <= node.heap.allocated_bytes - allocated < 12000


def test_heap_watch_counts_what_is_freed_at_once(board):
    node, repl = board
    repl.run("def few(): a = 0\ndef many(): a = b = c = d = e = f = g = h = i = j = k = l = 0")
    repl.run("def run(f):\n for _ in range(50): f()")
    spent = {}
    for name in ("few", "many"):
        before = node.heap.allocated_bytes
        repl.run(f"run({name})")
        spent[name] = node.heap.allocated_bytes - before
    assert spent["many"] - spent["few"] == pytest.approx(50 * 80, abs=100)


def test_spi_reaches_the_chip_at_the_rate_that_micropython_reports(board):
    node, repl = board
    said = repl.run(
        "from machine import Pin, SPI\n"
        "spi, cs, b = SPI(0, 2_000_000, sck=Pin(18), mosi=Pin(19), miso=Pin(16)), Pin(17, Pin.OUT), bytearray(5)\n"
        "cs(1); cs(0); spi.write_readinto(b, b); cs(1); print(b[1:].hex(), spi)"
    )
    assert said.startswith(f"3001cade SPI(0, baudrate={node.pico.spi_hz():.0f},")
    transfer = [event for event in node.log if event.what == "spi"][-1]
    assert 5 * 8 / 2e6 < (transfer.end_ns - transfer.start_ns) / 1e9 < 100e-6


def test_the_processor_follows_machine_freq_and_waits_for_the_flash():
    repl = RawRepl(Rig([Path(os.environ["PSDS_UF2"])]))
    repl.run("import machine, time\ndef took():\n t = time.ticks_us()\n repr([1.5] * 9)\n print(time.ticks_us() - t)")
    usual_us = int(repl.run("took()"))
    assert int(repl.run("machine.freq(200_000_000); took()")) == pytest.approx(usual_us * 125 / 200, rel=0.03)
    repl.run("machine.freq(125_000_000)")
    repl.pico.model_cache_misses()
    assert repl.pico.miss_ns() == 448
    assert int(repl.run("took()")) > 1.05 * usual_us
