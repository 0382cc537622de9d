"""Many nodes on one cable, and several cables on one air."""

import itertools
from collections import Counter

import pytest

import psds
from hil_tests.commands import refusal, rows_of
from hil_tests.scenes import node
from psds.connection.ports import open_port
from psds.sim.faults import Fault


def row_of(count):
    return ",".join(str(2 + 0.5 * each) for each in range(count))


def good_hz(rows):
    return sum(row.status == "ok" for row in rows[1:]) / (rows[-1].time_s - rows[0].time_s)


def test_32_peers_are_found_and_served_evenly_at_nearly_a_pairs_rate(simulate):
    pair_hz = good_hz(simulate().start(n=4, rate_hz=0).rows(80)[20:])
    trial = simulate(distance=row_of(32))
    found = trial.network.scan()
    assert [each.address for each in found] == list(range(2, 34))
    assert len({each.chip_id for each in found}) == 32
    rows = trial.start(peers=range(2, 34), n=4, rate_hz=0, methods=["psds-fit"]).rows(32 * 6)
    assert Counter(row.responder for row in rows if row.status == "ok") == dict.fromkeys(range(2, 34), 6)
    assert good_hz(rows) >= 0.8 * pair_hz


def test_a_dead_peer_costs_little_and_is_picked_up_again(simulate):
    trial = simulate(distance=row_of(4)).start(peers=range(2, 6), n=4, rate_hz=0, methods=["psds-fit"])
    all_hz = good_hz(trial.rows(60)[20:])
    episode = trial.survive(Fault("power_off", node=3, duration_s=0.5))
    while_dead = [row for row in episode.rows if trial.scene_time_s(row) < trial.quiet_from_s + 0.8]
    assert {row.status for row in while_dead[4:] if row.responder == 3} == {"no_reply"}
    assert good_hz(while_dead) >= 0.85 * all_hz


def test_the_others_keep_their_rate_beside_a_peer_that_comes_late(simulate):
    off = {"kind": "power_off", "node": 3, "duration_s": 3.0}
    trial = simulate(node(1), node(2, 3.0), node(3, 5.0), faults=[off]).start(peers=(2, 3))
    assert "No answer yet from node 3" in trial.warnings[0]
    episode = trial.endure()
    assert episode.recovery_s < 3.0
    assert good_hz([row for row in episode.rows if row.responder == 2]) == pytest.approx(10, rel=0.05)


def test_links_between_other_nodes_need_one_cable(simulate):
    links = list(itertools.combinations(range(2, 6), 2))
    trial = simulate(distance="2,5,9,14", turn="1,1,3").start(peers=(2,), links=links, rate_hz=0)
    rows = trial.rows(7 * 6)
    assert Counter((row.initiator, row.responder) for row in rows if row.status == "ok") == dict.fromkeys(
        [(1, 2), *links], 6
    )
    assert "no_relay" in trial.survive(Fault("reboot", node=2, frame=1)).statuses


def test_receivers_that_stop_after_a_frame_for_someone_else(simulate):
    nodes = [node(address, 2.0 * address, stops_on_reject=True) for address in (1, 2, 3, 4)]
    rows = simulate(*nodes).start(peers=(2, 3, 4), links=[(2, 3), (3, 4)], rate_hz=0).rows(50)
    assert {row.status for row in rows} == {"ok"}


@pytest.mark.parametrize("peers", [(2, 4), (2, 2)], ids=["own peers", "one peer"])
def test_two_gateways_share_the_air_and_neither_starves(sim_url, peers):
    alone_hz = None
    for gateways in ((1,), (1, 3)):
        links = list(zip(gateways, peers, strict=False))
        with psds.connect([sim_url(distance="3,5,9", node=each) for each in gateways]) as network:
            rows = list(network.ranges(links=links, n=2, rate_hz=0, duration_s=0.4 * len(gateways) ** 2))
        alone_hz = alone_hz or good_hz(rows)
    place_m = {1: 0, 2: 3, 3: 5, 4: 9}
    for link in links:
        good = [row for row in rows if (row.initiator, row.responder) == link and row.status == "ok"]
        assert len(good) / 1.6 > 0.15 * alone_hz
        assert max(later.time_s - earlier.time_s for earlier, later in itertools.pairwise(good)) < 0.5
        assert max(abs(row.distance_m - abs(place_m[link[0]] - place_m[link[1]])) for row in good) < 0.3


def test_several_ports_merge_in_order_of_time(sim_url):
    ports = [word for address in (1, 3) for word in ("--port", sim_url(distance="3,5,9", node=address))]
    rows = rows_of("range", *ports, "--link", "1-2", "--link", "3-4", "--duration", 2, "-n", 1)
    times_s = [float(row["time_s"]) for row in rows]
    assert times_s == sorted(set(times_s))
    assert all(19 <= count <= 21 for count in Counter(row["initiator"] for row in rows).values())
    assert len(rows) >= 38


def test_a_silent_port_does_not_hold_up_a_busy_one(sim_url):
    url = sim_url(node(1), node(2, 3.0), node(3, 500.0), node(4, 504.0))
    port = open_port(url, 0.01)
    world, lags_s, statuses = port.world, [], set()
    with psds.connect([port, f"{url}&node=3"]) as network:
        rows = network.ranges(links=[(1, 2), (3, 4)], n=1, rate_hz=180, duration_s=1.0)
        world.saboteur.add(Fault("unplug", node=3, at_s=world.now_s + 0.6, duration_s=100))
        for row in rows:
            lags_s.append(world.now_s - (row.time_s - network.started_s))
            statuses.add((row.initiator, row.status))
    assert statuses == {(1, "ok"), (3, "ok"), (3, "disconnected")}
    assert 0 < min(lags_s) <= max(lags_s) < 0.25


def test_past_the_limit_comes_a_refusal(sim_url):
    peers = [word for address in range(2, 67) for word in ("--peer", address)]
    assert "at most 256 links among 64" in refusal("range", "--port", sim_url(), *peers)
    pairs = itertools.islice(itertools.combinations(range(2, 30), 2), 257)
    links = [word for a, b in pairs for word in ("--link", f"{a}-{b}")]
    assert "257 links" in refusal("range", "--port", sim_url(), *links)


def test_the_limit_itself_works(simulate, long):
    if not long:
        pytest.skip("takes long; add --long")
    trial = simulate(distance=",".join(str(2 + each / 4) for each in range(64)))
    links = list(itertools.islice(itertools.combinations(range(2, 66), 2), 192))
    rows = trial.start(peers=range(2, 66), links=links, n=1, rate_hz=0).rows(512)
    assert len({(row.initiator, row.responder) for row in rows if row.status == "ok"}) == 256
