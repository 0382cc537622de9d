"""The files that psds flash copies, on the real interpreter and the chip model, through to distances at the host."""

import ast
import subprocess
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice

import pytest

import psds
from hil_tests.micropython.interpreter import COMMAND, needs_micropython
from hil_tests.micropython.rig import MAKERFABS_DISPLAY, Rig
from hil_tests.protocol_rig import plugged_in
from psds.connection.node_settings import NodeSettings
from psds.core.firmware_files import firmware_root
from psds.core.radio import CHIPS
from psds.flashing.board import SURVEY, parse_survey
from psds.flashing.build import package_files

pytestmark = needs_micropython
TOLERANCE_M = 0.12  # five standard deviations of the model's noise at n = 1


@pytest.fixture(scope="module")
def interpreter(tmp_path_factory):
    said = subprocess.check_output([*COMMAND, "-c", SURVEY], cwd=tmp_path_factory.mktemp("empty"), text=True)
    return parse_survey(said.splitlines())


@pytest.fixture(scope="module")
def compiled(interpreter):
    return package_files(interpreter)


def flashed(tmp_path, files, nodes):
    folders = [tmp_path / str(address) for address in range(1, nodes + 1)]
    for folder in folders:
        for name, data in {**files, "main.py": (firmware_root() / "main.py").read_bytes()}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(data)
        (folder / "psds.json").write_text(NodeSettings(int(folder.name)).to_json())
    return folders


def lock_heaps(rig, locked=True):
    for board in rig.boards:
        board.heap_locked = locked


def rows_with_locked_heaps(rig, attempts, count):
    """Starting and stopping may allocate; nothing in between may."""
    with closing(attempts):
        list(islice(attempts, 2))
        lock_heaps(rig)
        rows = list(islice(attempts, count))
        lock_heaps(rig, False)
    return rows


@pytest.mark.parametrize("chip", CHIPS)
def test_compiled_firmware_ranges_and_relays_with_the_heap_locked(tmp_path, compiled, chip):
    places_m = {1: 0.0, 2: 7.5, 3: 12.0}
    with Rig(flashed(tmp_path, compiled, 3), places_m.values(), chip=chip) as rig, plugged_in(rig) as url:  # noqa: SIM117
        with psds.connect(url) as network:
            for n in (1, 4, 16):
                rows = rows_with_locked_heaps(rig, network.ranges(peers=[2], links=[(2, 3)], n=n, rate_hz=0), 4)
                assert [(row.initiator, row.responder, row.status) for row in rows] == [(1, 2, "ok"), (2, 3, "ok")] * 2
                assert [row.distance_m for row in rows] == pytest.approx([7.5, 4.5] * 2, abs=TOLERANCE_M)
                assert rows[0].clock_offset_ppm == pytest.approx(30, abs=1)


@pytest.mark.parametrize("chip", CHIPS)
def test_compiled_firmware_runs_and_relays_rounds_with_the_heap_locked(tmp_path, compiled, chip):
    links = [(1, 2), (1, 3), (2, 1), (2, 3)]
    with Rig(flashed(tmp_path, compiled, 3), [0.0, 7.5, 12.0], chip=chip) as rig, plugged_in(rig) as url:  # noqa: SIM117
        with psds.connect(url) as network:
            for n in (1, 8):
                rows = rows_with_locked_heaps(rig, network.ranges(links=links, n=n, rate_hz=0, broadcast=True), 4)
                found = {(row.initiator, row.responder): row.distance_m for row in rows}
                assert found == pytest.approx(dict(zip(links, (7.5, 12.0, 7.5, 4.5), strict=True)), abs=TOLERANCE_M)


PROGRAM = """
import os, sys
from psds_node import Node

node = Node()
os.chdir("..")
node.serve(30)
node.sleep(5)
found = [node.range(2)] + node.range_all((2, 3))
text = repr(([each.distance_mm for each in found], node.send(2, b"hello"), node.receive(5))).encode() + b"\\n"
sys.stdout.buffer.write(text, 0, len(text))
node.serve(10_000)
"""


def test_a_users_program_on_the_real_interpreter(tmp_path, compiled):
    folders = flashed(tmp_path, compiled, 3)
    (folders[0] / "main.py").write_text(PROGRAM)
    (folders[1] / "main.py").write_text("from psds_node import Node\nNode().serve(10_000)")
    with Rig(folders, [0.0, 7.5, 12.0]) as rig:
        said = b""
        while not said.endswith(b"\n"):
            assert rig.now_s() < 2
            said += rig.step()
    distances_mm, acknowledged, received = ast.literal_eval(said.decode())
    assert distances_mm == pytest.approx([7500, 7500, 12_000], abs=1000 * TOLERANCE_M)
    assert (acknowledged, received) == (True, None)


def spoil_some(fates):
    def tap(sent):
        fate = next(fates)
        sent.lost, sent.hit = fate == "lost", fate if fate in ("header", "payload") else None

    return tap


@pytest.mark.parametrize("chip", CHIPS)
def test_lost_frames_allocate_nothing_and_give_no_wrong_distance(tmp_path, compiled, chip):
    folders = flashed(tmp_path, compiled, 2)
    with Rig(folders, [0, 7.5], chip=chip) as rig, plugged_in(rig) as url, psds.connect(url) as network:
        attempts = network.ranges(peers=[2], n=2, rate_hz=0)
        # Never so many in a row that a node would reset its radio, which does allocate.
        rig.air.tap = spoil_some(cycle([*[None] * 16, "lost", *[None] * 14, "payload", *[None] * 18, "header"]))
        rows = rows_with_locked_heaps(rig, attempts, 40)
    distances_m = [row.distance_m for row in rows if row.status == "ok"]
    assert 5 < len(distances_m) < len(rows)
    assert distances_m == pytest.approx([7.5] * len(distances_m), abs=TOLERANCE_M)


@pytest.mark.parametrize("chip", CHIPS)
def test_source_firmware_finds_its_wiring_on_an_esp32_and_ranges(tmp_path, interpreter, chip):
    folders = flashed(tmp_path, package_files(replace(interpreter, mpy=0)), 2)
    with Rig(folders, [0, 3.0], MAKERFABS_DISPLAY, chip) as rig, plugged_in(rig) as url, psds.connect(url) as network:
        rows = list(network.ranges(peers=[2], rate_hz=0, count=3))
    assert [row.distance_m for row in rows] == pytest.approx([3.0] * 3, abs=TOLERANCE_M)


def test_the_heap_lock_catches_an_allocation(tmp_path):
    main = b"import time\nwhile True:\n    time.sleep_ms(1)\n    kept = [1]\n"
    (tmp_path / "main.py").write_bytes(main)
    rig = Rig([tmp_path], [0])
    try:
        for _ in range(5):
            rig.step()
        lock_heaps(rig)
        with pytest.raises(RuntimeError, match="MemoryError"):
            rig.clock.run_until(2 * rig.clock.now_ps)
    finally:
        rig.close()
