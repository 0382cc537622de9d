"""Boards with the first release's firmware, and programs that speak its bytes, keep working."""

import io
import json
import subprocess
import tarfile
from pathlib import Path

import pytest

from firmware.tests.programs import running, variables, world_of
from hil_tests.scenes import node
from psds.connection.ports import open_port
from psds_protocol import air, framing, messages

COMMIT = "c42667c"
# Taken from a simulated run of that commit: its host's commands, a frame of each kind, and a board's settings.
RECORDED = json.loads((Path(__file__).parent / "released" / "first-release.json").read_text())


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    """What makes a scene's node run that firmware. It never worked on an ESP32."""
    folder = tmp_path_factory.mktemp("first-release")
    try:
        archive = subprocess.check_output(["git", "archive", COMMIT, "firmware"], cwd=Path(__file__).parents[1])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs git, and the repository's history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return {"board": "pico", "_firmware": str(folder / "firmware")}


@pytest.mark.parametrize(("data", "meaning"), RECORDED["frames"], ids=[each[1]["kind"] for each in RECORDED["frames"]])
def test_its_frames_mean_the_same(data, meaning):
    assert air.Frame.build(meaning) == bytes.fromhex(data)
    assert air.Frame.parse(bytes.fromhex(data)) == meaning


def test_a_node_answers_its_hosts_bytes_with_messages_that_it_knows(sim_url):
    with open_port(sim_url(distance="3,5", board="pico"), 0.15) as port:
        port.board.files["psds.json"] = RECORDED["psds.json"]
        heard = port.read(10_000)
        for _, data in RECORDED["commands"]:
            port.write(bytes.fromhex(data))
            heard += port.read(100_000)
    replies = [messages.ToHost.parse(each) for each in framing.Deframer().feed(heard)]
    assert {each.kind for each in replies} == {"info", "state", "neighbour", "result"}
    good = {(each.body.initiator, each.body.responder) for each in replies if each.body.get("outcome") == "ok"}
    assert good == {(1, 2), (2, 3)}


@pytest.mark.parametrize("old_nodes", [(1, 2, 3), (1,), (2,), (3,)])
@pytest.mark.parametrize("n", [1, 4])
def test_old_and_new_boards_range_with_each_other(simulate, old, old_nodes, n):
    nodes = [node(address, 3.0 * address, **(old if address in old_nodes else {})) for address in (1, 2, 3)]
    rows = simulate(*nodes).start(peers=(2, 3), links=[(2, 3), (3, 2)], n=n, rate_hz=0).rows(24)
    assert {row.status for row in rows} == {"ok"}


def test_a_program_ranges_with_an_old_board_in_a_round_of_new_ones(tmp_path, old):
    program = "found = [node.range(2), *node.range_all((2, 3))]"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 3.0, **old), node(3, 5.0)) as world:
        world.run(0.6)
        assert [each.distance_mm for each in variables(world, 1)["found"]] == pytest.approx([3000, 3000, 5000], abs=100)
