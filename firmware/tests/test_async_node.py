"""`AsyncNode` beside a program's other tasks."""

import textwrap

import pytest

import psds
from firmware.tests.programs import running, variables, world_of
from hil_tests.scenes import node, scene_file, url

HEAD = """
import asyncio, time
from psds_node import AsyncNode

node = AsyncNode()
held_us = 0

async def tick():
    global held_us
    while True:
        due_us = time.ticks_add(time.ticks_us(), 10_000)
        await asyncio.sleep_ms(10)
        held_us = max(held_us, time.ticks_diff(time.ticks_us(), due_us))
        for _ in range(250):  # a millisecond's work
            pass

asyncio.create_task(tick())
"""
NO_IRQ = {"irq_connected": False}


def with_tasks(folder, main, **more):
    """Node 1, with a 10 ms task beside the body of `main`."""
    body = textwrap.indent(textwrap.dedent(main), "    ")
    (folder / "tasks.py").write_text(f"{HEAD}\nasync def main():\n    global found\n{body}\nasyncio.run(main())")
    return node(1, main="tasks.py", **more)


@pytest.mark.parametrize("board", ["pico", "makerfabs"])
def test_ranging_with_a_present_and_an_absent_peer_holds_no_task_up(tmp_path, board):
    main = """
        found = await asyncio.gather(node.range(2), node.range(9), node.range_all((2, 8)))
        await node.serve(2700)  # long enough for a silent radio to be reset
    """
    with world_of(tmp_path, with_tasks(tmp_path, main, board=board), node(2, 5.0)) as world:
        world.run(3.2)
        (present, absent, both), held_us = variables(world, 1)["found"], variables(world, 1)["held_us"]
    assert [each.status for each in (present, absent, *both)] == ["ok", "no_reply"] * 2
    assert [present.distance_mm, both[0].distance_mm] == pytest.approx([5000] * 2, abs=100)
    assert 0 < held_us < 30_000


@pytest.mark.parametrize(("wiring", "least"), [({}, 29), (NO_IRQ, 25)])
def test_it_answers_a_host_that_never_repeats(tmp_path, wiring, least):
    scene = scene_file(tmp_path, node(2, 5.0), with_tasks(tmp_path, "await node.serve()", wiring=wiring))
    with psds.connect(url(scene=scene)) as network:
        rows = list(network.ranges(peers=[1], rate_hz=73, count=30))
    assert sum(row.status == "ok" for row in rows) >= least


def test_a_peer_that_ranges_flat_out_does_not_starve_the_tasks(tmp_path):
    nodes = with_tasks(tmp_path, "await node.serve()"), node(2, 5.0, ranges_with=[1], rate_hz=1000)
    with world_of(tmp_path, *nodes) as world:
        world.run(0.4)
        assert world.board(1).firmware.load("counters").counters[0] > 10
        assert variables(world, 1)["held_us"] < 30_000


def test_it_leaves_a_shared_spi_port_alone_while_a_task_uses_it(tmp_path):
    main = """
        from machine import SPI, Pin
        from psds_node.counters import counters
        spi = SPI(0, baudrate=1_000_000, sck=Pin(18), mosi=Pin(19), miso=Pin(16))
        found = 0
        while True:
            before = counters[0]
            for _ in range(20):
                spi.write(b"pixels")
            found += counters[0] - before
            await asyncio.sleep_ms(10)
    """
    peer = running(tmp_path, 2, 5.0, "node.serve(50)\nfound = [node.range(1).status for _ in range(20)]")
    with world_of(tmp_path, with_tasks(tmp_path, main, board="pico"), peer) as world:
        world.run(0.6)
        assert (variables(world, 1)["found"], variables(world, 2)["found"]) == (0, ["ok"] * 20)


def test_messages_sleep_and_a_cancelled_call(tmp_path):
    main = """
        try:
            await asyncio.wait_for_ms(node.range(9), 20)
        except asyncio.TimeoutError:
            await node.sleep(50)
        found = await node.send(2, b"ping"), await node.receive(100), await node.receive()
    """
    echo = running(tmp_path, 2, 5.0, "node.send(*node.receive(1000))\nnode.serve(100)")
    with world_of(tmp_path, with_tasks(tmp_path, main), echo) as world:
        world.run(0.4)
        assert variables(world, 1)["found"] == (True, (2, b"ping"), None)


def test_a_host_can_use_it_as_its_gateway(tmp_path):
    scene = scene_file(tmp_path, with_tasks(tmp_path, "await node.serve()"), node(2, 5.0))
    with psds.connect(url(scene=scene)) as network:
        assert [row.distance_m for row in network.ranges(peers=[2], count=3)] == pytest.approx([5] * 3, abs=0.1)


def test_a_blocking_node_that_serves_only_for_moments_is_ranged(tmp_path):
    polling = running(tmp_path, 1, 0.0, "while True:\n    node.serve(0)\n    time.sleep_ms(10)")
    peer = running(
        tmp_path, 2, 5.0, "found = []\nwhile True:\n    found.append(node.range(1).status)\n    node.serve(17)"
    )
    with world_of(tmp_path, polling, peer) as world:
        world.run(1.0)
        assert variables(world, 2)["found"][3:19] == ["ok"] * 16
