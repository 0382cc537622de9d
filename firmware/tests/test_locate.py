"""A tag that finds its own position, by ranging and by listening."""

import csv
import math
import shutil

import pytest

from firmware.tests.programs import running, variables, world_of
from firmware.tests.rooms import ROOM, anchor, positions, room, tag
from hil_tests.commands import run
from hil_tests.scenes import node, scene_file, url
from psds.core.firmware_files import firmware_root
from psds.sim.faults import Fault
from psds.sim.testing import ProgramError

TAG = 21
PLACE = (3.0, 2.0, 1.0)
BEACON_HZ = 20
BOTH_WAYS = pytest.mark.parametrize("listen", [False, True])


def site(listen, places=ROOM):
    return room(BEACON_HZ if listen else 0, places)


def errors_m(world, place=PLACE):
    return [math.dist(each[1:4], place) for each in positions(world, TAG)]


@BOTH_WAYS
@pytest.mark.parametrize(("height_m", "most_m"), [(1.0, 0.15), (None, 0.5)])
def test_a_tag_with_no_table_finds_its_position_and_a_listener_sends_nothing(tmp_path, listen, height_m, most_m):
    with world_of(tmp_path, *site(listen), tag(tmp_path, TAG, PLACE, height_m, listen)) as world:
        senders = set()
        world.air.tap = lambda sent: senders.add(sent.sender)
        world.run(1.2)
        assert (world.board(TAG).chip in senders) != listen
        assert len(errors_m(world)) >= 5
        assert max(errors_m(world)) < most_m


@BOTH_WAYS
def test_anchors_tell_their_antenna_delays_and_may_be_far_from_the_origin(tmp_path, listen):
    anchors = [
        each | {"delay_ticks": 40 * at, "stored_delays_ticks": {str(at): 40 * at}}
        for at, each in enumerate(site(listen, [(x + 1000, y - 1000, z) for x, y, z in ROOM[:5]]), 1)
    ]
    place = (1003, -998, 1)
    with world_of(tmp_path, *anchors, tag(tmp_path, TAG, place, 1.0, listen)) as world:
        world.run(0.9)
        assert max(errors_m(world, place)) < 0.15


@pytest.mark.parametrize(
    ("places", "status"),
    [([], "few_anchors"), (ROOM[:2], "few_anchors"), ([(0, 0, 1), (4, 0, 1), (9, 0, 1)], "ambiguous")],
)
def test_it_does_not_guess(tmp_path, places, status):
    with world_of(tmp_path, *room(0, places), node(9, 4.0), tag(tmp_path, TAG, PLACE)) as world:
        world.run(0.8)
        assert variables(world, TAG)["found"][-1] == (status, None, None, None, None)


def test_a_listener_says_when_no_anchor_leads(tmp_path):
    with world_of(tmp_path, anchor(1, ROOM[0]), tag(tmp_path, TAG, PLACE, listen=True)) as world:
        world.run(2.7)
        assert [each.status for each in variables(world, TAG)["found"]] == ["no_beacon"]


def test_it_follows_the_tag_into_another_room(tmp_path):
    places = [*ROOM[:4], *((x + 300, y, z) for x, y, z in ROOM[:4])]
    with world_of(tmp_path, *room(0, places), tag(tmp_path, TAG, PLACE)) as world:
        world.run(0.5)
        assert errors_m(world)[-1] < 0.15
        world.board(TAG).chip.position = lambda _: (304, 5, 1)
        world.run(1.0)
        assert errors_m(world, (304, 5, 1))[-1] < 0.15


@BOTH_WAYS
def test_an_anchor_that_is_moved_and_flashed_anew_is_not_taken_to_be_where_it_was(tmp_path, listen):
    with world_of(tmp_path, *site(listen, ROOM[: 3 + listen]), tag(tmp_path, TAG, PLACE, 1.0, listen)) as world:
        world.run(0.4)
        board = world.board(3)
        board.chip.position = lambda _: (6, 9, 2.5)
        board.files["psds.json"] = board.files["psds.json"].replace("10000", "6000").replace("8000", "9000")
        world.saboteur.add(Fault("reboot", 0.4, node=3))
        world.run(1.2)
        before = len(errors_m(world))
        world.run(0.6 + 2.4 * listen)
        assert len(errors_m(world)) > before
        assert max(errors_m(world)) < 0.15


def test_a_running_tag_learns_that_all_anchors_have_a_new_table(tmp_path):
    program = "found = [node.locate(1.0) for _ in range(3)]\ntime.sleep_ms(10_500)\nfound = [node.locate(1.0)]"
    with world_of(tmp_path, *room(0, ROOM[:4]), running(tmp_path, TAG, 0.0, program, position=list(PLACE))) as world:
        world.run(1.0)
        for address, (x_m, y_m, z_m) in enumerate(ROOM[:4], 1):
            shifted_mm = 1000 * x_m + 5000, 1000 * y_m, round(1000 * z_m)
            world.board(address).firmware.load("ranging.discovery").tell_position(shifted_mm, 0)
        world.run(10.5)
        assert errors_m(world, (8, 2, 1)) == pytest.approx([0], abs=0.15)


@BOTH_WAYS
def test_a_wrong_stored_position_is_outvoted(tmp_path, listen):
    anchors = site(listen)
    anchors[3]["stored_position"] = [1.5, 6.5, 0.4]
    with world_of(tmp_path, *anchors, tag(tmp_path, TAG, PLACE, 1.0, listen)) as world:
        world.run(1.2)
        assert errors_m(world)[-1] < 0.2


@BOTH_WAYS
def test_async_node_locates_and_answers_again_after_a_cancelled_call(tmp_path, listen):
    (tmp_path / "tag.py").write_text(f"""
import asyncio
from psds_node import AsyncNode

async def main():
    global found, after
    node = AsyncNode()
    await asyncio.sleep_ms(100)
    found = [await node.locate(1.0, {listen}) for _ in range(3)]
    try:
        await asyncio.wait_for_ms(node.locate(1.0, {listen}), 1)
    except asyncio.TimeoutError:
        after = await node.send(1, b"hello")

asyncio.run(main())
""")
    with world_of(tmp_path, *site(listen, ROOM[:5]), node(TAG, main="tag.py", position=list(PLACE))) as world:
        world.run(1.0)
        assert errors_m(world) == pytest.approx([0] * 3, abs=0.2)
        assert variables(world, TAG)["after"]


@pytest.mark.parametrize("height", ["'1'", "float('nan')"])
def test_a_wrong_height_is_named(tmp_path, height):
    with world_of(tmp_path, running(tmp_path, 1, 0.0, f"node.locate({height})")) as world:  # noqa: SIM117
        with pytest.raises(ProgramError, match="height_m must be a number"):
            world.run(0.2)


def example(folder, name):
    shutil.copy(firmware_root() / "examples" / name, folder)
    return node(TAG, main=name, position=list(PLACE))


@pytest.mark.parametrize(("name", "listen"), [("locate.py", False), ("locate_silently.py", True)])
def test_the_examples_print_the_position(tmp_path, name, listen):
    with world_of(tmp_path, *site(listen, ROOM[:5]), example(tmp_path, name)) as world:
        world.run(0.9)
        x_m, y_m, _, std_m, _ = "".join(world.board(TAG).printed).splitlines()[-1].split()
    assert math.dist((float(x_m), float(y_m)), PLACE[:2]) < float(std_m) * 3 < 0.6


def test_the_example_that_a_computer_tracks(tmp_path):
    table = "".join(f"{address},{x},{y},{z}\n" for address, (x, y, z) in enumerate(ROOM[:4], 1))
    (tmp_path / "anchors.csv").write_text("address,x_m,y_m,z_m\n" + table)
    port = url(scene=scene_file(tmp_path, *room(0, ROOM[:4]), example(tmp_path, "tracked_tag.py")))
    files = "--anchors", str(tmp_path / "anchors.csv"), "-o", str(tmp_path / "track.csv")
    run("locate", "--port", port, *files, "--listen", "--height", "1", "--duration", "3.5")
    last = list(csv.DictReader((tmp_path / "track.csv").read_text().splitlines()))[-1]
    assert (float(last["x_m"]), float(last["y_m"])) == pytest.approx(PLACE[:2], abs=0.15)
