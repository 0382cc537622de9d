"""Nodes that come and go, and sites that are larger than a radio's reach."""

import itertools
import math
from collections import Counter
from statistics import fmean

import pytest

import psds
from hil_tests.commands import refusal, run, table
from hil_tests.scenes import node
from hil_tests.test_first_release import old  # noqa: F401
from psds.live.node_monitor import NodeMonitor

CORNERS = {1: (0.0, 0.0, 2.5), 2: (6.0, 0.0, 2.5), 3: (6.0, 7.0, 2.5), 4: (0.0, 7.0, 2.5)}


def placed(places):
    return [{"address": address, "position": list(place)} for address, place in places.items()]


def off(address, duration_s, at_s=0.0):
    return {"kind": "power_off", "node": address, "at_s": at_s, "duration_s": duration_s}


def locate(sim_url, tmp_path, anchors, tags, *options, faults=()):
    """Each tag's rows, and the messages."""
    path = tmp_path / "anchors.csv"
    path.write_text("address,x_m,y_m,z_m\n" + "".join(f"{at},{x},{y},{z}\n" for at, (x, y, z) in anchors.items()))
    url = sim_url(*placed(anchors | tags), faults=faults)
    result = run("locate", "--port", url, "--anchors", path, "--height", 1, *options)
    assert result.exit_code == 0, result.stderr
    rows = table(result.stdout)
    return {tag: [row for row in rows if row["tag"] == str(tag)] for tag in tags}, result.stderr


def error_m(row, place):
    return math.dist((float(row["x_m"]), float(row["y_m"])), place[:2])


@pytest.mark.parametrize("broadcast", [False, True])
def test_a_peer_joins_goes_and_comes_back_while_the_other_keeps_its_rate(sim_url, broadcast):
    notes, faults = [], [off(3, 1.0), off(3, 2.0, at_s=4.5)]
    with psds.connect(sim_url(node(1), node(2, 3.0), node(3, 5.0), faults=faults), note=notes.append) as network:
        rows = list(network.ranges(n=1, duration_s=8, broadcast=broadcast))
        assert network.chips == dict.fromkeys((1, 2, 3), "dw1000")
    assert [note.split(".")[0] for note in notes] == ["Node 3 has joined", "Node 3 has gone", "Node 3 is back"]
    assert "switched off" in notes[1]
    assert next(row for row in rows if row.responder == 3).time_s - network.started_s < 3.5
    assert sum(row.status == "ok" for row in rows if row.responder == 2) == pytest.approx(80, abs=2)


def test_looking_for_new_nodes_costs_little(sim_url):
    def count(peers):
        with psds.connect(sim_url(turn="3,3")) as network:
            return sum(row.status == "ok" for row in network.ranges(peers, n=16, rate_hz=0, duration_s=1.2))

    assert 0.94 < count(()) / count((2,)) <= 1


def test_named_peers_are_not_joined_by_others(sim_url):
    with psds.connect(sim_url(node(1), node(2, 3.0), node(3, 5.0), faults=[off(3, 0.5)])) as network:
        assert {row.responder for row in network.ranges([2], duration_s=3)} == {2}


def test_the_only_tag_is_switched_on_late(sim_url, tmp_path):
    tags = {30: (2.0, 4.5, 1.0)}
    rows, said = locate(sim_url, tmp_path, CORNERS, tags, "--duration", 3.5, "--rate", 5, faults=[off(30, 1.0)])
    assert "Waiting for a tag" in said
    assert "Node 30 has joined" in said
    assert len(rows[30]) > 12
    assert error_m(rows[30][-1], tags[30]) < 0.1


def test_tags_start_the_rounds_of_live_positioning(sim_url):
    with psds.connect(sim_url(*placed(CORNERS | {30: (2.0, 4.5, 1.0), 31: (5.0, 1.0, 1.0)}))) as network:
        rows = list(itertools.islice(network.tag_ranges(CORNERS), 16))
        assert [row[1:4] for row in rows] == [(tag, anchor, "ok") for tag in (30, 31) for anchor in CORNERS] * 2
        assert rows[3].time_s - rows[0].time_s < 0.005
        assert {row.initiator for row in network.tag_ranges(CORNERS, [30], n=12, duration_s=0.1)} == set(CORNERS)
        with pytest.raises(psds.PsdsError, match="both as an anchor and as a tag"):
            network.tag_ranges(CORNERS, [2])


@pytest.mark.parametrize("old_node", [1, 3, 31], ids=["gateway", "anchor", "late tag"])
def test_boards_with_the_first_firmware_take_part_as_pairs(sim_url, old, old_node):  # noqa: F811
    nodes = placed(CORNERS | {30: (2.0, 4.5, 1.0), 31: (5.0, 1.0, 1.0)})
    nodes = [each | (old if each["address"] == old_node else {}) for each in nodes]
    with psds.connect(sim_url(*nodes, faults=[off(31, 1.0)])) as network:
        rows = network.tag_ranges(CORNERS, n=1, rate_hz=2, duration_s=20)
        next(row for row in rows if 31 in row[1:3])
        links = {row[1:4] for row in itertools.islice(rows, 8)}
    in_rounds = {(tag, anchor) for tag in (30, 31) for anchor in CORNERS if old_node not in (1, tag, anchor)}
    pairs = {(anchor, tag) for tag in (30, 31) for anchor in CORNERS if (tag, anchor) not in in_rounds}
    assert links == {(*link, "ok") for link in in_rounds | pairs}


def test_anchors_out_of_reach_are_normal(sim_url, tmp_path):
    corridor = {2 * at + side + 1: (18.0 * at, 9.0 * side, 3.0) for at in range(5) for side in (0, 1)}
    tags = {40: (8.0, 3.0, 1.0), 41: (33.0, 6.0, 1.0)}
    rows, said = locate(sim_url, tmp_path, corridor, tags, "--duration", 2.5, "--rate", 3)
    for tag, place in tags.items():
        statuses = Counter(row["status"] for row in rows[tag])
        assert statuses["ok"] > max(24, 0.85 * statuses.total())
        assert error_m(next(row for row in reversed(rows[tag]) if row["status"] == "ok"), place) < 0.2
    assert "'no_range'" not in said
    assert "has gone" not in said
    assert all(words in said for words in ("does not hear anchors", "dBm", "--data-rate 850"))


def test_a_tag_with_too_few_anchors_is_explained_and_a_dead_one_keeps_its_rows(sim_url):
    places = {1: (0.0, 0.0, 2.0), 2: (10.0, 0.0, 2.0), 3: (300.0, 0.0, 2.0), 30: (4.0, 4.0, 1.0)}
    warnings = []
    with psds.connect(sim_url(*placed(places), faults=[off(30, 100, at_s=4)]), warn=warnings.append) as network:
        rows = list(network.tag_ranges((1, 2, 3), rate_hz=4, duration_s=6))
    assert "Tag 30 reaches only anchor 1 (-" in warnings[1]
    assert {row.responder for row in rows if row.time_s - network.started_s < 4} == {1, 2}
    assert rows[-1].status == "no_relay"


def test_a_weak_node_is_named_with_its_level(simulate):
    trial = simulate(distance=40).start(n=1, rate_hz=50)
    rows = trial.rows(70)
    level_dbm = fmean(row.rx_dbm for row in rows if row.status == "ok")
    (warning,) = trial.warnings
    assert warning.startswith("Node 2 is weak: its signal is -")
    assert float(warning.split()[7]) == pytest.approx(level_dbm, abs=3)
    assert "--data-rate 850" in warning


def test_an_unreachable_node_gets_the_levels_and_the_cure(sim_url):
    line = run("range", "--port", sim_url(distance="5,500"), "--peer", 3, "--count", 1).stderr
    assert "No answer yet from node 3" in line
    assert "--data-rate 850" in line
    assert "already the lowest" in refusal("scan", "--port", sim_url(distance=5000, rate=110))


def test_scan_shows_each_nodes_chip_and_power(sim_url):
    url = sim_url(distance="3,5", power="0,-3.5,0")
    rows = table(run("scan", "--port", url).stdout)
    assert [(row["chip"], float(row["tx_power_db"])) for row in rows] == [("dw1000", -3.5), ("dw1000", 0.0)]
    result = run("scan", "--port", url, "--format", "table")
    assert "Node 1 (DW1000) hears 2 other nodes" in result.stderr
    assert result.stdout.count("DW1000") == 2
    assert "…" not in result.stdout


@pytest.mark.parametrize("lost_s", [1.0, 4.0])
def test_a_node_whose_profile_was_lost_is_asked_again_and_not_taken_for_a_dw1000(sim_url, lost_s):
    lost = {"kind": "lose", "frame": "profile", "duration_s": lost_s}
    url = sim_url(node(1), node(2, 3.0, chip="dw3000"), faults=[lost])
    with psds.connect(url, warn=lambda message: None) as network:
        rows = network.ranges([2], n=1, duration_s=lost_s + 1.5, broadcast=True)
        assert 2 not in network.chips
        assert (next(rows).status, network.chips[2], 2 in network.tx_power_db) == ("ok", "dw3000", False)
        assert list(rows)[-1].status == "ok"
        assert network.nodes[2].takes_rounds


@pytest.mark.parametrize(("old_node", "n"), [(None, 1), (1, 4), (3, 4), (30, 4)])
def test_pairs_in_live_positioning_keep_their_default_n(sim_url, old, old_node, n):  # noqa: F811
    nodes = [each | (old if each["address"] == old_node else {}) for each in placed(CORNERS | {30: (2.0, 4.5, 1.0)})]
    with psds.connect(sim_url(*nodes)) as network:
        assert {row.n for row in network.tag_ranges(CORNERS, duration_s=0.2)} == {n}


def test_a_node_that_came_back_while_plans_were_made_is_taken_in_again(sim_url):
    with psds.connect(sim_url(node(1), node(2, 3.0), node(3, 5.0))) as network:
        rows = network.ranges(n=1, duration_s=3)
        next(rows)
        network.nodes[3].lost = True
        network._running._plan_again(2)
        network.nodes[3].lost = False
        assert {row.responder for row in list(rows)[-4:]} == {2, 3}


def notes_on(sim_url, attempts):
    """What is said of attempts between tags and anchor 2, each given as its time, tag, status and level."""
    notes = []
    with psds.connect(sim_url(node(1), node(2, 3.0), node(30, 4.0), node(31, 5.0))) as network:
        network.scan()
        monitor = NodeMonitor(network.nodes, (1, 2, 30, 31), (1, 2), notes.append)
    for time_s, tag, status, level_dbm in sorted(attempts):
        notes += map(str, monitor.see(psds.Exchange(time_s, tag, 2, status, 1, rx_dbm=level_dbm)))
    return [note.split(".")[0] for note in notes]


def test_an_anchor_has_not_gone_while_one_tag_reaches_it(sim_url):
    near = [(time_s, 30, "ok", -80.0) for time_s in (0, 5, 10)]
    far = [(time_s + 0.5, 31, "no_reply", None) for time_s in range(10)]
    assert notes_on(sim_url, near + far) == []
    silence = [(time_s, 30, "no_reply", None) for time_s in (15, 20, 25)]
    assert notes_on(sim_url, near + far + silence) == ["Node 2 has gone"]


def test_an_anchor_has_not_gone_when_the_tag_walks_out_of_its_reach(sim_url):
    attempts = [(time_s, 30, "no_reply" if time_s % 6 else "ok", -95.0) for time_s in range(13)]
    assert notes_on(sim_url, attempts) == []
