"""Anchors that lead rounds with no computer, and tags that tell a gateway their ranges."""

import json
import math
import struct

import pytest

from firmware.tests.programs import running, variables, world_of
from firmware.tests.rooms import ROOM, positions, room, tag
from hil_tests.scenes import scene_file, url
from psds.connection.link import Message
from psds.connection.ports import open_port
from psds.connection.tag_reports import reported_ranges
from psds.core.radio import RadioSettings
from psds.sim.faults import Fault
from psds_protocol import air, framing, messages

PLACE = (3.0, 2.0, 1.0)


def frames_during(world, duration_s, kind):
    sent = []
    world.air.tap = sent.append
    world.run(duration_s)
    return [frame for each in sent if (frame := air.Frame.parse(each.frame[: -air.FCS_BYTES])).kind == kind]


def leaders(world, duration_s):
    return {frame.source for frame in frames_during(world, duration_s, "beacon")}


def test_another_anchor_takes_over_from_a_leader_that_fails_and_gives_way_when_it_is_back(tmp_path):
    with world_of(tmp_path, *room(10, ROOM[:4])) as world:
        world.run(0.7)
        assert len(frames_during(world, 0.5, "beacon")) == pytest.approx(5, abs=1)
        world.saboteur.add(Fault("power_off", world.now_s, 0.5, node=1))
        world.run(0.7)
        assert leaders(world, 0.3) == {2}
        world.run(0.9)
        assert leaders(world, 0.3) == {1}


def test_the_rounds_end_when_the_leader_is_flashed_without_its_beacon(tmp_path):
    with world_of(tmp_path, *room(10, ROOM[:3])) as world:
        world.run(0.8)
        files = world.board(1).files
        files["psds.json"] = json.dumps(json.loads(files["psds.json"]) | {"beacon_hz": 0})
        world.saboteur.add(Fault("reboot", world.now_s, node=1))
        assert 2 in leaders(world, 2.0)
        assert leaders(world, 0.8) == set()


@pytest.mark.parametrize("stored", [[1.5, -1.0, 2.5], [1.0, 0.0, 2.5]])
def test_a_leader_with_a_wrong_stored_position_hands_over_and_misleads_no_listener(tmp_path, stored):
    anchors = room(20, ROOM[:6])
    anchors[0]["stored_position"] = stored
    with world_of(tmp_path, *anchors, tag(tmp_path, 21, PLACE, listen=True)) as world:
        world.run(1.4)
        assert leaders(world, 0.3) == {2}
        assert max(math.dist(each[1:4], PLACE) / each.std_m for each in positions(world, 21)) < 5


def test_more_than_eight_anchors_take_turns(tmp_path):
    with world_of(tmp_path, *room(20, [*ROOM, (2, 2, 2), (8, 6, 2), (5, 4, 2.5)])) as world:
        world.run(0.7)
        reports = frames_during(world, 0.2, "round_report")
    assert {frame.source for frame in reports if frame.destination == 1} == set(range(2, 12))


def test_anchors_find_their_antenna_delays_and_one_with_a_wrong_position_does_not_spoil_them(tmp_path):
    delays = (30, -20, 50, 0, 10, 0)
    anchors = [each | {"delay_ticks": ticks} for each, ticks in zip(room(20, ROOM[:6]), delays, strict=True)]
    anchors[5]["stored_position"] = [5.0, 10.0, 0.4]
    with world_of(tmp_path, *anchors, noise=0.3) as world:
        world.run(3.0)
        told = [world.board(at).firmware.load("ranging.discovery").position for at in range(1, 6)]
    found = [struct.unpack("<iiih", each)[3] for each in told]
    assert found == pytest.approx(delays[:5], abs=8)


def test_listeners_go_on_getting_positions_from_a_stand_in(tmp_path):
    with world_of(tmp_path, *room(10, ROOM[:6]), tag(tmp_path, 21, PLACE, listen=True)) as world:
        world.run(0.9)
        world.saboteur.add(Fault("power_off", world.now_s, 100, node=1))
        world.run(0.1)
        before = len(positions(world, 21))
        world.run(1.0)
        later = positions(world, 21)[before:]
    assert len(later) >= 3, variables(world, 21)["found"]
    assert max(math.dist(each[1:4], PLACE) for each in later) < 0.3


def converse(port, *commands, duration_s):
    for kind, body in commands:
        port.write(framing.encode(messages.ToNode.build({"kind": kind, "sequence": 1, "body": body})))
    port.timeout = duration_s
    return [messages.ToHost.parse(each) for each in framing.Deframer().feed(port.read(1_000_000))]


@pytest.mark.parametrize("call", ["range_all((1, 2, 3), report=True)", "locate(1.0, report=True)"])
def test_a_sleeping_tags_ranges_and_messages_reach_a_host_that_asks_for_them(tmp_path, call):
    program = f"while True:\n    node.{call}\n    node.send(1, b'door')\n    node.sleep(150)"
    runner = running(tmp_path, 21, 0.0, program, position=list(PLACE), stored_delays_ticks={"21": 100})
    with open_port(url(scene=scene_file(tmp_path, *room(0, ROOM[:3]), runner)), 0.01) as port:
        assert {each.kind for each in converse(port, ("keepalive", {}), duration_s=0.5)} <= {"info", "state"}
        heard = converse(port, ("forward", {}), duration_s=0.5)
    assert {(each.body.source, each.body.data) for each in heard if each.kind == "payload"} == {(21, b"door")}
    report = [each for each in heard if each.kind == "tag_report"][-1]
    rows = reported_ranges(Message(report.kind, report.body, 100.0, 0, 0, False), RadioSettings())
    assert {row.responder: row.distance_m for row in rows} == pytest.approx(
        {at: math.dist(PLACE, ROOM[at - 1]) for at in (1, 2, 3)}, abs=0.12
    )
    assert all(row.initiator == 21 and 99.9 < row.time_s <= 100 and -95 < row.first_path_dbm < -70 for row in rows)


def test_the_host_can_ask_for_stored_positions(tmp_path):
    anchors = room(0, ROOM[:3])
    del anchors[2]["stored_position"]
    with open_port(url(scene=scene_file(tmp_path, *anchors)), 0.01) as port:
        asks = [("ask_position", {"address": at, "slowest_us": 1000}) for at in (1, 2, 3)]
        heard = [each.body for each in converse(port, *asks, duration_s=0.3) if each.kind == "position"]
    assert [(each.address, each.position.x_mm, each.position.z_mm) for each in heard] == [(1, 0, 2500), (2, 10000, 400)]
