"""`Node`, as a user's own program sees it."""

import json
import shutil
from itertools import cycle, pairwise
from traceback import extract_stack

import pytest

import psds
from firmware.tests.programs import running, variables, world_of
from hil_tests.commands import run
from hil_tests.scenes import node, scene_file, url
from psds.connection import reports
from psds.connection.link import Message
from psds.connection.rounds import round_exchanges
from psds.core.firmware_files import firmware_root
from psds.core.radio import RadioSettings
from psds.sim.faults import Fault
from psds.sim.processor import Prices
from psds.sim.runtime import Interpreter
from psds.sim.testing import ProgramError, Simulation
from psds_protocol import air, fields, messages

CALLS = ["[node.range(2)]", "[node.range(2, n=1)]", "node.range_all((2, 3))"]


def results(tmp_path, program, *others, duration_s=0.5, faults=(), **more):
    """What node 1's program has put into `found`."""
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program, **more), *others, faults=faults) as world:
        world.run(duration_s)
        return variables(world, 1)["found"]


def on_the_host(kind, body, method):
    message = Message(kind, messages.REPLY_BODIES[kind].parse(body), 0.0, 0, 0, False)
    radio = RadioSettings()
    exchanges = round_exchanges(message, radio) if kind == "round" else [reports.exchange(message, 4, radio)]
    return [psds.Estimator(method).estimate(each).distance_m for each in exchanges]


@pytest.mark.parametrize("x_m", [0.4, 7.5, 20.0])
def test_range_agrees_with_the_hosts_formula_on_the_same_stamps(tmp_path, x_m):
    program = """
        from psds_node.radio.frame_buffers import incoming
        from psds_node.ranging import bursts
        found = []
        for _ in range(10):
            found.append((node.range(2), bytes(bursts.own[:54] + incoming[11:65]), bursts.state[6]))
    """
    found = results(tmp_path, program, node(2, x_m, ppm=-40), ppm=40, counter_start=2**40 - 5_000_000_000)
    assert len(found) == 10
    for each, records, slot_uus in found:
        body = bytes((1, 0, 2, 0, 0)) + slot_uus.to_bytes(2, "little") + bytes(4) + records
        assert (each.responder, each.status, type(each.distance_mm)) == (2, "ok", int)
        assert [each.distance_mm / 1000] == pytest.approx(on_the_host("result", body, "psds"), abs=0.001)
        assert each.distance_mm == pytest.approx(1000 * x_m, abs=150)
        assert 15 < each.std_mm < 35


@pytest.mark.parametrize("n", [1, 3])
def test_range_all_agrees_with_the_hosts_fit_on_the_same_stamps(tmp_path, n):
    program = f"""
        from psds_node.ranging import round
        found = node.range_all((4, 2, 3), n={n}), bytes(round.result[: round.share_at({n}, 3)])
    """
    others = [node(address, 3.0 * address, ppm=-40) for address in (2, 3, 4)]
    ranges, whole = results(tmp_path, program, *others, ppm=40)
    assert [each.responder for each in ranges] == [4, 2, 3]
    distances_m = [each.distance_mm / 1000 for each in ranges]
    assert distances_m == pytest.approx(
        on_the_host("round", bytes(4) + whole, "psds-fit"), abs=0.001 if n == 1 else 0.005
    )
    assert distances_m == pytest.approx([12, 6, 9], abs=0.1)


def test_range_all_serves_more_than_a_round_and_a_missing_node_costs_its_own_result(tmp_path):
    others = [node(address, float(address)) for address in range(2, 13) if address != 5]
    found = results(tmp_path, "found = node.range_all(range(2, 13))", *others, duration_s=1.0)
    assert [(each.responder, each.status) for each in found] == [
        (address, "no_reply" if address == 5 else "ok") for address in range(2, 13)
    ]
    assert found.pop(3).distance_mm is None
    assert [each.distance_mm for each in found] == pytest.approx([1000 * each.responder for each in found], abs=100)


def test_a_much_slower_responder_is_ranged(tmp_path):
    program = "node.serve(900)\nfound = [node.range(2), *node.range_all([2])]"
    found = results(tmp_path, program, node(2, 5.0, slowness=10), duration_s=2.5)
    assert [each.distance_mm for each in found] == pytest.approx([5000] * 2, abs=100)


def test_a_call_keeps_trying_while_its_own_sends_are_late(tmp_path):
    """As when another thread starts to take turns with this one."""
    program = running(tmp_path, 1, 0.0, "time.sleep_ms(300)\nfound = node.range(2)")
    with world_of(tmp_path, program, node(2, 5.0)) as world:
        world.run(0.1)
        world.board(1).cpu.prices = Prices(world.board(1).costs, 12)
        world.run(2.0)
        assert variables(world, 1)["found"].distance_mm == pytest.approx(5000, abs=100)


def test_stored_antenna_delays_are_applied(tmp_path):
    program = "found = [node.range(2), node.range(3), *node.range_all((2, 3))]"
    others = node(2, 5.0, delay_ticks=90), node(3, 5.0, delay_ticks=30)
    found = results(tmp_path, program, *others, delay_ticks=50, stored_delays_ticks={"1": 50, "2": 90, "default": 30})
    assert [each.distance_mm for each in found] == pytest.approx([5000] * 4, abs=70)


@pytest.mark.parametrize("call", CALLS)
def test_a_spoilt_exchange_gives_no_distance(tmp_path, call):
    program = f"found = []\nwhile True:\n    found += {call}"
    kinds = cycle(("bad_stamp", "lose", "bad_stamp", "repeat", "bad_stamp", "delay", "hit_payload"))
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 5.0), node(3, 5.0)) as world:
        for step, kind in zip(range(90), kinds, strict=False):
            victim, amount = (1 + step % 2, round(60 * 1.06**step)) if kind == "bad_stamp" else (None, None)
            frame = None if victim else ("request", "ack", "round_answer", "round_request")[step % 4]
            world.saboteur.add(Fault(kind, 0.1 + 0.0173 * step, node=victim, frame=frame, amount=amount))
        world.run(1.7)
        found = variables(world, 1)["found"]
        exchanges = world.board(1).firmware.load("counters").counters[0]
    assert exchanges > len(found) + 10  # the spoilt ones were repeated
    assert all((each.distance_mm is None) == (each.status != "ok") for each in found)
    assert max(abs(each.distance_mm - 5000) for each in found if each.status == "ok") < 350


BLOCKED = {"kind": "blocked", "node": 1, "at_s": 0.0, "duration_s": 9.0}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("noise", "faults", "lowest_mm", "highest_mm"), [(3, [], 4700, 5300), (1, [BLOCKED], 4900, 6500)]
)
def test_a_noisy_or_blocked_link_gives_distances(tmp_path, call, noise, faults, lowest_mm, highest_mm):
    program = f"found = []\nwhile len(found) < 30:\n    found += {call}"
    nodes = running(tmp_path, 1, 0.0, program), node(2, 5.0), node(3, 5.0)
    with world_of(tmp_path, *nodes, faults=faults, noise=noise) as world:
        world.run(0.8)
        distances_mm = [each.distance_mm for each in variables(world, 1)["found"] if each.status == "ok"]
    assert len(distances_mm) >= 28
    assert lowest_mm < min(distances_mm) < max(distances_mm) < highest_mm


def test_a_stamp_that_is_always_a_metre_off_shows_in_the_stated_error(tmp_path):
    program = "found = [node.range(2) for _ in range(8)]"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 5.0)) as world:
        receiver = world.board(2).chip.receiver

        def spoil_our_ack(sent):
            frame = air.Frame.parse(sent.frame[: -air.FCS_BYTES])
            receiver.glitch_ticks = 213 * (frame.kind == "ack" and frame.source == 1)

        world.air.tap = spoil_our_ack
        world.run(0.5)
        found = variables(world, 1)["found"]
    assert found[-1].status == "ok"
    assert all(200 < each.distance_mm - 5000 < 6 * each.std_mm for each in found if each.status == "ok")


def test_a_responder_that_has_restarted_is_never_called_a_duplicate(tmp_path):
    program = "found = []\nwhile True:\n    found.append(node.range(2).status)\n    node.serve(20)"
    reboot = {"kind": "reboot", "node": 2, "at_s": 0.2}
    found = results(tmp_path, program, node(2, 5.0), faults=[reboot], duration_s=1.6)
    assert (set(found), found[-1]) == ({"ok", "no_reply"}, "ok")


def test_stamps_that_scatter_by_metres_are_refused(tmp_path):
    program = "found = [node.range(2).status for _ in range(8)]"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 5.0), noise=50) as world:
        world.run(0.8)
        assert variables(world, 1)["found"] == ["inconsistent"] * 8


@pytest.mark.parametrize("n", [1, 4])
def test_a_tag_at_5_m_s_is_not_refused_in_slow_rounds(tmp_path, n):
    program = f"""
        from psds_node.counters import counters
        node.range_all(range(2, 10), n={n})
        before = counters[0]
        found = node.range_all(range(2, 10), n={n}), counters[0] - before
    """
    tag = running(tmp_path, 1, 0.0, program, path=[[-40.0, 0.0, 0.0]], speed_m_per_s=5)
    others = [node(address, 2.0) for address in range(2, 10)]
    with world_of(tmp_path, tag, *others, radio=RadioSettings(data_rate_kbps=110, preamble_symbols=2048)) as world:
        world.run(6, lambda: world.now_s and "found" in variables(world, 1))
        (ranges, exchanges), now_mm = variables(world, 1)["found"], 2000 + 5000 * world.now_s
    assert exchanges == 8  # none was repeated
    assert [each.distance_mm for each in ranges] == pytest.approx([now_mm - 400] * 8, abs=400)


def test_the_number_of_requests_may_change_from_call_to_call(tmp_path):
    program = "found = [node.range(2, n).status for n in (4,) * 30 + (1, 4, 1, 16, 1, 1)]"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), node(2, 5.0, board="pico")) as world:
        world.run(0.5)
        assert variables(world, 1)["found"] == ["ok"] * 36
        assert world.board(1).firmware.load("counters").counters[0] == 36  # none was repeated


@pytest.mark.parametrize("twin_m", [3.5, 9.0])
def test_two_nodes_on_one_address_give_no_distance(tmp_path, twin_m):
    program = "found = {node.range(2).status for _ in range(5)}"
    found = results(tmp_path, program, node(2, 3.0), node(2, twin_m))
    assert found - {"no_reply"} == {"duplicate_address"}  # the two answers may also collide


@pytest.mark.parametrize("call", ["node.range(2)", "node.range_all([2])[0]"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_nearer_twin_that_is_switched_on_later_gives_no_distance(tmp_path, call, seed):
    program = f"found = []\nwhile True:\n    found.append({call})\n    node.serve(50)"
    nodes = running(tmp_path, 1, 0.0, program), node(2, 10.0), node(2, -3.0, on_at_s=0.1, boot_s=0.6)
    with world_of(tmp_path, *nodes, seed=seed) as world:
        world.run(1.3)
        found = variables(world, 1)["found"]
    assert found[0].status == "ok"
    assert "duplicate_address" in [each.status for each in found]
    assert all(abs(each.distance_mm - 10_000) < 150 for each in found if each.status == "ok")


def test_a_board_that_replaces_another_is_ranged(tmp_path):
    program = "found = [node.range(2)]\nnode.serve(700)\nfound.append(node.range(2))"
    gone = {"kind": "fade", "node": 2, "at_s": 0.2, "duration_s": 9.0}
    nodes = running(tmp_path, 1, 0.0, program), node(2, 3.0, on_at_s=0.1, boot_s=0.6), node(2, 10.0)
    with world_of(tmp_path, *nodes, faults=[gone]) as world:
        world.run(1.2)
        assert [each.distance_mm for each in variables(world, 1)["found"]] == pytest.approx([10_000, 3000], abs=100)


def test_a_dead_radio_is_a_status(tmp_path):
    program = "node.sleep(5)\nfound = node.range(2).status, node.range_all([2])[0].status, node.send(2, b'x')"
    found = results(tmp_path, program, node(2, 3.0), wiring={"miso_stuck": 0})
    assert found == ("radio_fault", "radio_fault", False)


RECEIVER = "found = []\nwhile True:\n    got = node.receive(timeout_ms=100)\n    if got:\n        found.append(got)"


def test_messages_arrive_once_and_in_order_through_losses_and_repeats(tmp_path):
    sender = "found = [node.send(2, bytes([i]) * i) for i in range(0, 101, 5)]"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, sender), running(tmp_path, 2, 3.0, RECEIVER)) as world:
        fates = cycle((False, True, False, False, True, False, True))
        world.air.tap = lambda sent: setattr(sent, "lost", next(fates))
        for step in range(10):
            world.saboteur.add(Fault("repeat", 0.05 + 0.03 * step, frame="payload", amount=3000))
        world.run(1.5)
        assert variables(world, 1)["found"] == [True] * 21
        assert variables(world, 2)["found"] == [(1, bytes([i]) * i) for i in range(0, 101, 5)]


def test_a_sender_that_restarts_with_the_same_seed_loses_nothing(tmp_path):
    sender = "import random\nrandom.seed(1)\nnode.serve(20)\nfound = node.send(2, b'up')"
    nodes = running(tmp_path, 1, 0.0, sender), running(tmp_path, 2, 3.0, RECEIVER)
    with world_of(tmp_path, *nodes, faults=[{"kind": "reboot", "node": 1, "at_s": 0.2}]) as world:
        world.run(1.5)
        assert variables(world, 2)["found"] == [(1, b"up")] * 2


def test_a_message_waits_for_a_program_that_ranged_and_then_was_busy(tmp_path):
    receiver = "node.range(3)\ntime.sleep_ms(400)\nfound = node.receive()"
    nodes = running(tmp_path, 1, 0.0, "time.sleep_ms(300)\nnode.send(2, b'x')"), running(tmp_path, 2, 3.0, receiver)
    with world_of(tmp_path, *nodes, node(3, 5.0)) as world:
        world.run(0.7)
        assert variables(world, 2)["found"] == (1, b"x")


@pytest.mark.parametrize("call", ["[node.range(2)]", "node.range_all([2])"])
def test_a_radio_that_failed_during_a_long_absence_does_not_hang_the_next_call(tmp_path, call):
    program = f"{call}\ntime.sleep_ms(600_000)\nfound = {call}[0].status"
    reset = {"kind": "radio_reset", "node": 1, "at_s": 300.0}
    gone = {"kind": "power_off", "node": 2, "at_s": 1.0, "duration_s": 700.0}
    assert results(tmp_path, program, node(2, 5.0), faults=[reset, gone], duration_s=601.0) == "no_reply"


def test_a_restart_of_the_radio_leaves_the_pins_of_other_wirings_alone(tmp_path):
    program = "from machine import Pin\nPin(4, Pin.OUT, value=0)\nnode.sleep(5)\nfound = node.range(2).status"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program, board="makerfabs-display"), node(2, 3.0)) as world:
        world.run(0.4)
        assert (variables(world, 1)["found"], world.board(1).connectors.outputs[4]) == ("ok", 0)


def test_imports_nest_shallowly_enough_for_a_picos_stack(tmp_path, monkeypatch):
    depths = []

    def measuring(interpreter, path, code=Interpreter._code):
        depths.append(sum(frame.name == "<module>" and "psds_node" in frame.filename for frame in extract_stack()))
        return code(interpreter, path)

    monkeypatch.setattr(Interpreter, "_code", measuring)
    results(tmp_path, "found = node.range(2)", node(2, 3.0))
    assert 3 < 1 + max(depths) <= 6  # of the ten that fit


def test_a_lost_receipt_does_not_deliver_twice(tmp_path):
    def lose_receipts(sent):
        sent.lost = air.Frame.parse(sent.frame[: -air.FCS_BYTES]).kind == "receipt"

    nodes = running(tmp_path, 1, 0.0, "found = node.send(2, b'once')"), running(tmp_path, 2, 3.0, RECEIVER)
    with world_of(tmp_path, *nodes) as world:
        world.air.tap = lose_receipts
        world.run(0.6)
        assert (variables(world, 1)["found"], variables(world, 2)["found"]) == (False, [(1, b"once")])


def test_a_full_inbox_refuses_rather_than_drops(tmp_path):
    sender = "found = [node.send(2, bytes([i])) for i in range(9)]"
    receiver = "node.serve(600)\nfound = [node.receive() for _ in range(9)]"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, sender), running(tmp_path, 2, 3.0, receiver)) as world:
        world.run(0.8)
        assert variables(world, 1)["found"] == [True] * 8 + [False]
        assert variables(world, 2)["found"] == [*((1, bytes([i])) for i in range(8)), None]


def test_two_nodes_send_to_each_other_at_once_and_one_only_polls(tmp_path):
    program = """
        sent = node.send(3 - node.address, b"hello")
        found = None
        while not found:
            time.sleep_ms(10)
            found = node.receive()
        node.serve(300)
    """
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program), running(tmp_path, 2, 3.0, program)) as world:
        world.run(0.6)
        for address in (1, 2):
            assert variables(world, address)["sent"]
            assert variables(world, address)["found"] == (3 - address, b"hello")


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
def test_the_radio_sleeps_and_the_first_range_afterwards_is_as_good_as_any(tmp_path, board):
    program = "found = []\nwhile True:\n    node.sleep(200)\n    found.append(node.range(2).distance_mm)"
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program, board=board), node(2, 5.0), noise=0.0) as world:
        asleep = []
        for _ in range(150):
            world.run(0.01)
            asleep.append(world.board(1).chip.asleep)
        assert variables(world, 1)["found"][:4] == pytest.approx([5000] * 4, abs=10)
    assert 0.6 < sum(asleep) / len(asleep) < 0.95


def test_a_board_that_reboots_while_its_radio_sleeps_finds_it(tmp_path):
    reboot = {"kind": "reboot", "node": 1, "at_s": 0.3}
    program = "found = node.range(2).status\nnode.sleep(5000)"
    assert results(tmp_path, program, node(2, 5.0), faults=[reboot], duration_s=1.6) == "ok"


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
def test_the_watchdog_leaves_a_busy_program_alone(tmp_path, board):
    program = "node.serve(50)\ntime.sleep_ms(20_000)\nfound = node.range(2).status"
    assert results(tmp_path, program, node(2, 5.0), board=board, duration_s=20.5) == "ok"


def test_a_board_with_a_program_can_be_examined_scanned_and_ranged(tmp_path):
    program = "while True:\n    node.serve(50)\n    print('busy')\n    time.sleep_ms(2)"
    port = url(scene=scene_file(tmp_path, running(tmp_path, 1, 0.0, program), running(tmp_path, 2, 4.0, program)))
    assert run("doctor", "--port", port).stdout.endswith("All is well.\n")
    with psds.connect(port) as network:
        assert [each.address for each in network.scan()] == [2]
        good_m = [row.distance_m for row in network.ranges(count=20) if row.status == "ok"]
    assert len(good_m) >= 15
    assert good_m == pytest.approx([4.0] * len(good_m), abs=0.1)


@pytest.mark.parametrize(("program", "cause"), [("while True:\n    time.sleep_ms(100)", "not answer"), ("", "ended")])
def test_a_program_that_never_serves_is_named(tmp_path, program, cause):
    scene = scene_file(tmp_path, running(tmp_path, 1, 0.0, program))
    with pytest.raises(psds.PsdsError, match=rf"{cause}.*node\.serve"):
        psds.connect(url(scene=scene))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("range(1)", "own address"),
        ("range(70000)", "0 to 65533"),
        ("range('2')", "whole number"),
        ("range(2, n=17)", "1 to 16"),
        ("range_all([2, 2])", "twice"),
        ("range_all([2], n=9)", f"1 to {fields.MAX_ROUND_N}"),
        ("send(2, 'text')", "encode"),
        ("send(2, bytes(101))", "0 to 100"),
        ("receive(-1)", "timeout_ms"),
        ("serve(0.5)", "whole number"),
        ("sleep(-1)", "duration_ms"),
    ],
)
def test_a_wrong_argument_is_named_at_the_users_line(tmp_path, call, cause):
    with pytest.raises(ProgramError, match=cause) as raised:
        results(tmp_path, f"node.{call}")
    assert 'app1.py", line 4' in str(raised.value)


def example(tmp_path, name, address, *others, **more):
    shutil.copy(firmware_root() / "examples" / name, tmp_path)
    return Simulation(scene_file(tmp_path, node(address, main=name, **more), *others))


def test_the_example_that_prints_a_distance(tmp_path):
    with example(tmp_path, "print_distance.py", 1, node(2, 7.5)) as simulation:
        simulation.run(1.0)
        lines = simulation.printed(1).splitlines()
    assert [int(line.removesuffix(" mm")) for line in lines] == pytest.approx([7500] * 5, abs=60)


def test_the_example_that_lights_an_led(tmp_path):
    walker = node(2, 0.5, path=[[3.0, 0.0, 0.0]], speed_m_per_s=1.0)
    with example(tmp_path, "near_led.py", 1, walker, board="pico") as simulation:
        simulation.run(0.3)
        assert simulation.pin(1, 25) == 1
        simulation.run(0.5)
        assert simulation.pin(1, 25) == 0


def test_the_example_of_a_battery_tag(tmp_path):
    with example(tmp_path, "battery_tag.py", 9, node(1, 2.0), node(2, 4.0), node(3, 6.0)) as simulation:
        simulation.run(1.6)
        lines = simulation.printed(1).splitlines()
    assert len(lines) == 2
    for line in lines:
        found = dict(word.split(":") for word in line.removeprefix("from 9: b'").removesuffix("'").split())
        assert {anchor: int(mm) for anchor, mm in found.items()} == pytest.approx(
            {"1": 2000, "2": 4000, "3": 6000}, abs=100
        )


def test_the_example_that_posts_over_wifi(tmp_path):
    (tmp_path / "network.py").write_text(
        "STA_IF = 0\nclass WLAN:\n    __init__ = active = connect = lambda *_: None\n    isconnected = lambda _: True"
    )
    (tmp_path / "socket.py").write_text(
        "class socket:\n    settimeout = connect = readline = close = lambda *_: None\n"
        "    write = lambda _, data: print(data.decode())"
    )
    with example(tmp_path, "wifi_post.py", 9, node(1, 2.0), node(2, 4.0)) as simulation:
        simulation.run(0.5)
        head, body = simulation.printed(9).strip().split("\r\n\r\n")
    assert head.endswith(f"Content-Length: {len(body)}")
    assert json.loads(body) == {"1": pytest.approx(2000, abs=100), "2": pytest.approx(4000, abs=100), "3": None}


def test_the_example_that_blinks_beside_ranging(tmp_path):
    with example(tmp_path, "async_blink.py", 1, node(2, 1.0), board="pico") as simulation:
        simulation.run(0.4)
        levels = []
        for _ in range(60):
            simulation.run(0.01)
            levels.append(simulation.pin(1, 25))
    assert 5 <= sum(before != after for before, after in pairwise(levels)) <= 7  # 100 ms for a metre
