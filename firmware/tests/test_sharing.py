"""A node shares its board with the user's program, and the air with other tags."""

import pytest

import psds
from firmware.tests.programs import running, variables, world_of
from hil_tests.scenes import node, scene_file, url
from psds.sim.testing import ProgramError, Simulation
from psds_protocol import air

READER = """
    import select, sys
    poller = select.poll()
    poller.register(sys.stdin, select.POLLIN)
    while True:
        node.range(2)
        node.serve({})
        while poller.poll(0):
            print(sys.stdin.read(1), end="")
"""


def test_typed_text_reaches_a_program_that_reads_it(tmp_path):
    with Simulation(scene_file(tmp_path, running(tmp_path, 1, 0.0, READER.format(20)), node(2, 3.0))) as simulation:
        for _ in range(100):
            simulation.run(0.007)
            simulation.type(1, "go ~5\n")
        simulation.run(0.1)
        assert simulation.printed(1) == "go ~5\n" * 100


@pytest.mark.parametrize(("arguments", "printed"), [("", "psds_node: dropped serial input"), ("host=False", "go")])
def test_text_that_waits_for_long_is_dropped_with_a_word_unless_no_host_is_wanted(tmp_path, arguments, printed):
    reader = running(tmp_path, 1, 0.0, READER.format(600))
    (tmp_path / "app1.py").write_text((tmp_path / "app1.py").read_text().replace("Node()", f"Node({arguments})"))
    with Simulation(scene_file(tmp_path, reader, node(2, 3.0))) as simulation:
        simulation.run(0.1)
        simulation.type(1, "go\x1b[3~ ~")
        simulation.run(0.8)
        assert simulation.printed(1).startswith(printed)


def test_a_tag_loads_only_what_it_needs(tmp_path):
    with world_of(tmp_path, running(tmp_path, 1, 0.0, "node.range(2)\nnode.serve(20)"), node(2, 3.0)) as world:
        world.run(0.2)
        loaded = " ".join(world.board(1).firmware.modules)
    assert "measuring" in loaded
    assert [name for name in ("gateway", "async_node", "relay", "round_") if name in loaded] == []


def test_a_tag_loads_the_rest_when_it_is_named_in_a_round_or_ordered_to_range(tmp_path):
    tag = running(tmp_path, 3, 7.0, "node.range(2)\nwhile True:\n    node.serve(50)")
    with psds.connect(url(scene=scene_file(tmp_path, node(1), node(2, 3.0), tag))) as network:
        rows = list(network.ranges(links=[(1, 2), (1, 3)], broadcast=True, count=10))[-2:]
        rows += list(network.ranges(links=[(3, 2)], count=5))[-1:]
    assert sorted(row.distance_m for row in rows) == pytest.approx([3, 4, 7], abs=0.15)


def test_a_bystander_loads_nothing_for_orders_to_others(tmp_path):
    bystander = running(tmp_path, 9, 7.0, "node.range(2)\nwhile True:\n    node.serve(50)")
    with world_of(tmp_path, bystander, node(2, 3.0)) as world:
        loaded = []
        world.run(0.2)
        for initiators in ([3, 4], [3, 9]):
            order = {"n": 1, "turnaround_us": 900, "responders": [2, 9], "initiators": initiators}
            frame = {"sequence": 1, "pan": air.DEFAULT_PAN, "destination": air.BROADCAST, "source": 1}
            world.air.inject(air.Frame.build(frame | {"kind": "group_order", "body": order}), world.board(2).chip)
            world.run(0.05)
            loaded.append("psds_node.ranging.relay" in world.board(9).firmware.modules)
    assert loaded == [False, True]


def test_a_node_that_is_short_of_memory_says_so_and_is_ranged_in_pairs(tmp_path):
    (tmp_path / "gc.py").write_text("def mem_free():\n    return 40_000")
    full = running(tmp_path, 2, 3.0, "while True:\n    node.serve(50)")
    tag = running(tmp_path, 1, 0.0, "node.serve(100)\nfound = [node.range_all([2])[0].status for _ in range(3)]")
    with world_of(tmp_path, tag, full) as world:
        world.run(0.8)
        assert variables(world, 1)["found"][-1] == "ok"
        assert "".join(world.board(2).printed).count("too little free memory") == 1


def test_a_call_from_a_timer_in_the_middle_of_another_says_what_to_do(tmp_path):
    program = "from machine import Timer\nTimer(0, period=5, callback=lambda _: node.range(2))\nnode.serve(50)"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program)) as world, pytest.raises(ProgramError, match="callback"):
        world.run(0.2)


def test_a_tag_that_only_ranges_and_sleeps_leaves_its_radio_asleep_until_it_is_needed(tmp_path):
    program = "node.sleep(1)\ntime.sleep_ms(300)\nfound = node.range(2).status"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 3.0)) as world:
        world.run(0.25)
        assert world.board(1).chip.asleep
        world.run(0.25)
        assert variables(world, 1)["found"] == "ok"
        assert world.board(1).chip.receiver not in world.air.listeners


def test_only_the_first_round_of_a_battery_tag_is_slower(tmp_path):
    program = """
        node.sleep(100)
        found = []
        while True:
            start_ms = time.ticks_ms()
            assert all(each.status == "ok" for each in node.range_all((2, 3, 4, 5)))
            found.append(time.ticks_diff(time.ticks_ms(), start_ms))
            node.sleep(1000)
    """
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), *(node(at, at) for at in (2, 3, 4, 5))) as world:
        world.run(5.5)
        first_ms, *later_ms = variables(world, 1)["found"]
    assert first_ms < 80
    assert len(later_ms) == 5
    assert max(later_ms) < 20


def test_five_tags_that_start_together_each_get_their_ranges(tmp_path):
    program = "found = []\nwhile True:\n    found += node.range_all((1, 2, 3, 4))\n    node.serve(190)"
    anchors = [node(address, 2.0 * address) for address in (1, 2, 3, 4)]
    tags = [running(tmp_path, address, address - 10.5, program) for address in range(11, 16)]
    with world_of(tmp_path, *anchors, *tags) as world:
        world.run(1.8)
        for address in range(11, 16):
            statuses = [each.status for each in variables(world, address)["found"]]
            assert len(statuses) >= 20
            assert statuses.count("ok") >= 0.9 * len(statuses)
