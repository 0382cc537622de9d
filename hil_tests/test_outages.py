"""Gateways that are lost, missing or late, and commands with several of them."""

import contextlib
import itertools
import json
import math
from collections import Counter

import pytest

import psds
from hil_tests.commands import refusal, run, table
from hil_tests.scenes import node
from hil_tests.socket_gateway import DISTANCE_M, SocketGateway, unreachable
from hil_tests.test_changing_site import CORNERS, error_m, locate, off, placed
from psds.live.batches import range_in_batches

TAGS = {30: (2.0, 4.5, 1.0), 31: (5.0, 1.0, 1.0)}
UNPLUG = {"kind": "unplug", "at_s": 2.0, "duration_s": 3.0}
# Each node hears those next to it, and no further.
CHAIN = [node(address, 30.0 * address) for address in (1, 2, 3, 4, 5, 6)]


def ports(*urls):
    return [word for url in urls for word in ("--port", url)]


@pytest.mark.parametrize("options", [(), ("--every", 0.5)])
def test_locate_tells_of_a_pulled_cable_in_every_tags_rows(sim_url, tmp_path, options):
    rows, said = locate(sim_url, tmp_path, CORNERS, TAGS, "--duration", 5.5, "--rate", 3, *options, faults=[UNPLUG])
    assert said.index("is lost: its port has closed") < said.index("is back")
    for tag, place in TAGS.items():
        statuses = [status for status, _ in itertools.groupby(row["status"] for row in rows[tag])]
        assert statuses[statuses.index("disconnected") - 1] == statuses[-1] == "ok"
        assert all(row["x_m"] == "" for row in rows[tag] if row["status"] == "disconnected")
        assert max(float(b["time_s"]) - float(a["time_s"]) for a, b in itertools.pairwise(rows[tag])) < 1.1
        assert error_m(rows[tag][-1], place) < 0.15


def test_a_program_gets_positions_and_events(sim_url):
    events = []
    url = sim_url(*placed(CORNERS | TAGS), faults=[UNPLUG | {"duration_s": 0.5}, off(31, 100, at_s=2.5)])
    with psds.connect(url, on_event=events.append) as network:
        states = list(network.positions(CORNERS, height_m=1.0, rate_hz=3, duration_s=5))
    assert [(event.kind, event.node) for event in events] == [
        ("gateway_lost", 1),
        ("gateway_back", 1),
        ("node_left", 31),
    ]
    assert {state.tag for state in states if state.status == "disconnected"} == {30, 31}
    last = next(state for state in reversed(states) if state.tag == 30)
    assert math.dist((last.x_m, last.y_m), TAGS[30][:2]) < 0.15


def test_zones_and_an_anchors_health_reach_the_command_and_a_program(sim_url, tmp_path):
    ring, zones, events = [[0, 3], [3, 3], [3, 6], [0, 6], [0, 3]], tmp_path / "zones.geojson", []
    geometry = {"type": "Polygon", "coordinates": [ring]}
    zones.write_text(json.dumps({"type": "Feature", "properties": {"name": "bench"}, "geometry": geometry}))
    options = ("--zones", zones, "--duration", 15, "--rate", 1)
    rows, said = locate(sim_url, tmp_path, CORNERS, TAGS, *options, faults=[off(4, 100, at_s=3)])
    assert [{row["zone"] for row in rows[tag] if row["status"] == "ok"} for tag in TAGS] == [{"bench"}, {""}]
    assert "Anchor 4" in said.partition("Tag 30:")[0]
    with psds.connect(sim_url(*placed(CORNERS | TAGS)), on_event=events.append) as network:
        assert any(each.zone for each in network.positions(CORNERS, [30], height_m=1, zones=zones, duration_s=0.2))
        list(network.positions(CORNERS, height_m=1, zones=zones, rate_hz=2, duration_s=2))
    assert (events[-1].kind, events[-1].node, events[-1].zone) == ("zone_enter", 30, "bench")


def test_locate_records_what_gives_the_same_track_again(sim_url, tmp_path):
    recording = tmp_path / "raw.jsonl.gz"
    options = ("--duration", 3, "--rate", 3, "--record", recording)
    rows, _ = locate(sim_url, tmp_path, CORNERS, {30: TAGS[30]}, *options, faults=[UNPLUG | {"duration_s": 1.5}])
    again = run("locate", recording, "--anchors", tmp_path / "anchors.csv", "--height", 1)
    assert table(again.stdout) == rows[30]
    assert again.stdout.count("disconnected") == 2


@pytest.mark.parametrize("options", [("--peer", 3), ("--broadcast", "--link", "3-1", "--link", "3-2")])
def test_a_named_node_that_is_off_at_the_start_joins(sim_url, options):
    url = sim_url(node(1), node(2, 3.0), node(3, 5.0), faults=[off(3, 1.0)])
    result = run("range", "--port", url, "-n", 1, "--rate", 3, "--duration", 3.5, *options)
    assert (result.exit_code, table(result.stdout)[-1]["status"]) == (0, "ok")
    assert result.stderr.startswith("Warning: No answer yet from node 3")
    assert "Node 3 has joined" in result.stderr


def test_a_gateway_that_is_off_at_the_start_joins(sim_url):
    url = sim_url(node(1), node(2, 3.0), node(3, 500.0), node(4, 504.0), faults=[off(3, 1.0)])
    result = run("range", *ports(url, f"{url}&node=3"), "-n", 1, "--rate", 3, "--duration", 4)
    links = [(row["initiator"], row["responder"], row["status"]) for row in table(result.stdout)]
    assert (links[0], {*links}) == (("1", "2", "ok"), {("1", "2", "ok"), ("3", "4", "ok")})
    assert "Gateway 3 on sim://" in result.stderr


def test_a_missing_port_is_a_warning_for_range_and_an_error_for_work_that_is_done_once(sim_url, tmp_path):
    both = ports(tmp_path / "absent", sim_url())
    result = run("range", *both, "--count", 2)
    assert (result.exit_code, len(table(result.stdout))) == (0, 2)
    assert result.stderr.startswith("Warning: There is no port")
    for command in (("scan",), ("survey",), ("doctor",), ("calibrate", "--distance", 5)):
        assert "There is no port" in refusal(*command, *both)
    assert "only one --port" in refusal("sniff", *both)


def test_calibrate_and_doctor_use_every_port(sim_url, tmp_path):
    url = sim_url(node(1), node(2, 3.0), node(3, 500.0), node(4, 504.0))
    both, distances = ports(url, f"{url}&node=3"), tmp_path / "true.csv"
    distances.write_text("initiator,responder,true_m\n1,2,3\n3,4,4\n")
    assert "on 2 links" in run("calibrate", *both, "--distances", distances, "--samples", 5).stderr
    peers = [line.split()[1] for line in run("doctor", *both).stdout.splitlines() if line.startswith("peer")]
    assert peers == ["2", "4"]


def test_survey_blames_the_gateways_reach_and_not_the_anchors(sim_url):
    url = sim_url(*CHAIN)
    assert "No gateway hears nodes 4, 5, 6" in refusal("survey", "--port", f"{url}&node=2", "--anchor", "1-6")
    line = refusal("survey", *ports(f"{url}&node=2", f"{url}&node=5"), "--anchor", "1-6")
    assert "No gateway reaches both ends of any link from anchors 4, 5, 6" in line
    assert "another --port" in line


def test_another_gateway_takes_over_the_tags_of_a_lost_one(sim_url):
    url = sim_url(*placed(CORNERS | TAGS), faults=[UNPLUG | {"node": 2, "duration_s": 100}])
    with psds.connect([url, f"{url}&node=2"]) as network:
        states = list(network.positions(CORNERS, height_m=1.0, rate_hz=3, duration_s=3))
    assert {(state.tag, state.status) for state in states[-8:]} == {(30, "ok"), (31, "ok")}
    assert "disconnected" not in {state.status for state in states}


def test_each_link_of_two_gateways_gets_its_samples_and_names_its_gateway(sim_url):
    url, links = sim_url(distance="3,5,7,9"), [(1, 3), (1, 4), (1, 5), (2, 3)]
    with psds.connect([url, f"{url}&node=2"]) as network:
        network.scan()
        rows = Counter((network.gateway_of(row), *row[1:3]) for row in range_in_batches(network, links, 5))
    assert rows == {(a, a, b): 5 for a, b in links}


def test_the_address_is_the_first_ports_even_if_that_answers_last(sim_url):
    url = sim_url(node(1), node(2, 3.0), faults=[off(1, 0.5)])
    with psds.connect([url, f"{url}&node=2"]) as network:
        assert network.address == 1


def test_another_board_on_one_of_two_ports_ends_only_that_ports_rows():
    events = []
    with contextlib.ExitStack() as stack:
        first, second = (stack.enter_context(contextlib.closing(SocketGateway(at))) for at in (1, 2))
        network = stack.enter_context(psds.connect([first.url, second.url], on_event=events.append))
        network.require_every_gateway()
        rows = network.ranges(n=1, rate_hz=50, duration_s=60)
        next(rows)
        second.node.address = 3
        second.hang_up()
        assert any(events and "another node" in events[-1].text for _ in rows)
        assert any(row[1:4] == (1, 101, "ok") for row in rows)


def test_sockets_that_are_silent_unreachable_or_cut_stop_no_other():
    events, warnings = [], []
    with contextlib.ExitStack() as stack:
        good, silent = (stack.enter_context(contextlib.closing(SocketGateway(at, silent=at > 1))) for at in (1, 2))
        urls = [stack.enter_context(unreachable()), silent.url, good.url]
        network = stack.enter_context(psds.connect(urls, warn=warnings.append, on_event=events.append))
        rows = network.ranges(n=1, rate_hz=50, duration_s=60)
        assert next(rows).distance_m == pytest.approx(DISTANCE_M, abs=0.01)
        assert all(any(url in warning for warning in warnings) for url in urls[:2])
        good.hang_up()
        assert any(row.status == "disconnected" for row in rows)
        assert any(row.status == "ok" for row in rows)
        silent.silent = False
        assert any(row[1:4] == (2, 102, "ok") for row in rows)
    assert {("gateway_lost", 1), ("gateway_back", 1), ("gateway_joined", 2)} <= {
        (each.kind, each.node) for each in events
    }
