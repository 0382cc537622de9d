"""A user's program on emulated Picos, with their 31-bit integers. This needs PSDS_UF2, and takes a minute or two."""

import os
from pathlib import Path

import pytest

from hil_tests.pico import bench, loading
from hil_tests.pico.rig import Rig
from psds.core.firmware_files import MAIN, firmware_root

pytestmark = pytest.mark.skipif(not os.environ.get("PSDS_UF2"), reason="PSDS_UF2 names no MicroPython image")


def test_the_battery_tag_wakes_ranges_sends_and_sleeps():
    anchor, tag = loading.quickly(Path(os.environ["PSDS_UF2"]))
    # Light sleep would stop the emulator's USB, and the tag has only one anchor here.
    program = (firmware_root() / "examples" / "battery_tag.py").read_text()
    program = program.replace("(1, 2, 3)", "(1,)").replace("1000, wait=machine.lightsleep", "50")
    repl = loading.RawRepl(Rig([tag]))
    repl.put(MAIN, program.encode())
    rig = Rig([anchor, repl.pico.flash_image()], bench.DISTANCE_M)
    said, slept = b"", False
    while said.count(b"from 2: b'1:") < 2 or not said.endswith(b"\n"):
        assert rig.now_s() < 5, rig.nodes[1].pico.read()
        rig.lockstep = bool(rig.air.listeners)
        rig.advance(10e6)
        said += rig.nodes[0].pico.read()
        slept |= rig.nodes[1].chip.asleep
    distances_mm = [int(each.split(b"'")[0]) for each in said.split(b"from 2: b'1:")[1:]]
    assert distances_mm == pytest.approx([1000 * bench.DISTANCE_M] * 2, abs=100)
    assert slept
    assert [node.chip.notes for node in rig.nodes] == [[], []]
