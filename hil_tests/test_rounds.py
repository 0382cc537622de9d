"""Broadcast rounds: one initiator, many responders, and every fault of the simulator."""

import itertools
import json
from collections import Counter
from statistics import fmean

import pytest

import psds
from hil_tests.commands import distances_m, refusal, rows_of, run
from hil_tests.scenes import node
from psds.sim.faults import FRAME_FAULTS, NODE_FAULTS, Fault

RELAYED = ((2, 1), (2, 3), (2, 4))


def in_a_row(count):
    return ",".join(str(2 + each) for each in range(count))


def ranging(simulate, n=1, relayed=False, rate_hz=50.0, **more):
    """Three responders, with clocks up to 80 ppm from the initiator's."""
    trial = simulate(distance="3,7.5,12", ppm="40,-40,40,-25", **more)
    trial.start(() if relayed else (2, 3, 4), RELAYED if relayed else (), n, rate_hz, broadcast=True).rows(9)
    return trial


def failed(episode):
    return {row.responder for row in episode.rows if row.status != "ok"}


@pytest.mark.parametrize("n", [1, 8])
def test_eight_responders_share_one_burst_of_requests(simulate, n):
    trial = simulate(distance=in_a_row(8), ppm="40," + "-40," * 7 + "-40")
    trial.start(range(2, 10), n=n, broadcast=True).rows(8)
    requests = set()
    for responder in range(2, 10):
        row = trial.row()
        assert (row.responder, row.status, row.n) == (responder, "ok", n)
        assert row.clock_offset_ppm == pytest.approx(trial.exchange.carrier_offset_ppm, abs=3)
        assert row.clock_offset_ppm == pytest.approx(-80, abs=0.5)
        requests.add(tuple(frame.tx_ticks for frame in trial.exchange.frames if frame.from_initiator))
    assert [len(each) for each in requests] == [2 * n]


def test_a_larger_set_becomes_several_rounds_and_the_rate_is_each_links(sim_url):
    rows = rows_of("range", "--port", sim_url(distance=in_a_row(9)), "--broadcast", "--rate", 20, "--count", 36)
    assert Counter((int(row["responder"]), row["status"]) for row in rows) == {(at, "ok"): 4 for at in range(2, 11)}
    assert float(rows[-1]["time_s"]) - float(rows[-19]["time_s"]) == pytest.approx(2 / 20, abs=0.004)
    assert [row["time_s"] for row in rows] == sorted(row["time_s"] for row in rows)


def test_at_a_slow_rate_no_result_waits_for_the_next_round(simulate):
    for relayed in (False, True):
        trial = simulate(distance="3,7.5,12")
        trial.start(() if relayed else (2, 3, 4), RELAYED if relayed else (), 1, 0.5, broadcast=True)
        for _ in range(6):
            row = trial.row()
            assert row.status == "ok"
            assert trial.world.now_s - trial.scene_time_s(row) < 0.1


def test_a_responder_need_not_be_in_the_gateways_reach(simulate):
    trial = simulate(node(1), node(2, 25.0), node(3, 50.0), node(4, 48.0))
    trial.world.air.extra_loss_db = lambda a, b, _: (
        40.0 * (trial.world.board(1).chip in (a, b) and trial.world.board(2).chip not in (a, b))
    )
    rows = trial.start((), RELAYED, n=2, broadcast=True).rows(12)
    assert Counter(row[1:4] for row in rows) == {(*link, "ok"): 4 for link in RELAYED}


def test_a_recording_of_rounds_is_computed_again_but_not_by_a_symmetric_method(sim_url, tmp_path):
    url, recording = sim_url(distance="3,5", ppm="20,-20,0"), tmp_path / "rounds.jsonl"
    live = rows_of("range", "--port", url, "--broadcast", "--count", 10, "--record", recording)
    assert distances_m(rows_of("compute", recording)) == distances_m(live)
    assert distances_m(rows_of("compute", recording, "--method", "ads")) == pytest.approx([3, 5] * 5, abs=0.15)
    assert json.loads(recording.read_text().splitlines()[0])["version"] == 1
    assert "psds-fit, ads or twr" in refusal("compute", recording, "--method", "sds")


def test_what_a_round_cannot_do_is_refused_before_a_port_is_opened(sim_url):
    assert "psds-fit, ads or twr" in refusal("range", "--port", "no-such-port", "--broadcast", "--method", "psds")
    assert "at most 8" in refusal("range", "--port", "no-such-port", "--broadcast", "-n", 9)
    with psds.connect(sim_url()) as network, pytest.raises(psds.PsdsError, match="equal reply times"):
        network.ranges(method="sds", broadcast=True)


def test_a_node_that_sends_no_profile_is_ranged_as_a_pair(sim_url):
    mute = {"kind": "lose", "node": 3, "frame": "profile", "duration_s": 100}
    url = sim_url(node(1), node(2, 3.0), node(3, 5.0), node(4, 8.0), faults=[mute])
    warnings = []
    with psds.connect(url, warn=warnings.append) as network:
        exchanges = list(network.exchanges(count=6, broadcast=True))
    assert [(each.responder, each.status) for each in exchanges] == [(2, "ok"), (4, "ok"), (3, "ok")] * 2
    assert [each.frames[-1].from_initiator for each in exchanges[:3]] == [False, False, True]
    assert "firmware of node 3 has no broadcast rounds" in warnings[0]


@pytest.mark.parametrize("relayed", [False, True])
def test_a_slow_responder_gets_its_range_too(simulate, relayed):
    rows = ranging(simulate, relayed=relayed, turn="1,1,5,1").rows(15)
    assert {row.status for row in rows} == {"ok"}


def test_the_mean_does_not_depend_on_the_clocks(sim_url):
    def means_m(ppm):
        with psds.connect(sim_url(distance=in_a_row(8), ppm=ppm, noise=0)) as network:
            rows = list(network.ranges(range(2, 10), n=1, rate_hz=0, count=24, broadcast=True))
        return [fmean(row.distance_m for row in rows if row.responder == each) for each in (2, 9)]

    assert means_m("40" + ",-40" * 8) == pytest.approx(means_m("0"), abs=0.005)


def test_the_sniffer_shows_a_round(sim_url):
    ports = [sim_url(distance="3,5,8", board="pico", node=address) for address in (1, 4)]
    with psds.connect(ports[0]) as network:
        rows = network.ranges(links=RELAYED[:2], n=1, broadcast=True)
        next(rows)
        lines = run("sniff", "--port", ports[1], "--duration", 0.3, "--format", "table").stdout.splitlines()
    shown = [kind for line in lines for kind in line.split()[7:8] if kind.startswith(("round_", "group_"))]
    half = ["round_request", "round_answer", "round_answer", "round_request", "round_report", "round_report"]
    assert " ".join(["group_order", *half, "round_relay"]) in " ".join(shown)
    assert any(line.endswith("2/2 for 1,3") for line in lines)
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize("kind", FRAME_FAULTS)
def test_each_frame_spoiled(simulate, kind):
    trial = ranging(simulate, relayed=True)
    for frame in ("group_order", 0, 1, "round_relay"):
        trial.survive(Fault(kind, frame=frame))
    for frame in ("round_answer", "round_report"):
        episode = trial.survive(Fault(kind, node=3, frame=frame))
        if kind not in ("repeat", "delay"):  # those two may land in a neighbour's slot
            assert failed(episode) <= {3}
        if kind == "lose":
            assert failed(episode) == {3}


def test_each_frame_late_or_repeated(simulate, long):
    sweep_us = (0.003, 0.02, 1, 30, *range(150, 9000, 150), *range(17_000, 23_000, 200)) if long else (30, 20_000)
    for n in (1, 2) if long else (1,):
        trial = ranging(simulate, n)
        for late_us, frame in itertools.product(sweep_us, (*range(2 * n), "round_answer", "round_report")):
            for kind in ("delay", "repeat") if late_us > 100 else ("delay",):
                trial.survive(Fault(kind, frame=frame, amount=late_us))


def test_one_lost_request_costs_nothing_at_n_2(simulate):
    trial = ranging(simulate, 2)
    for position in range(4):
        assert trial.survive(Fault("lose", frame=position)).statuses == {"ok"}


def test_a_wild_stamp(simulate):
    trial = ranging(simulate)
    for ticks in (100, 54_000):
        for receiver, frame in ((3, 0), (3, 1), (1, "round_answer"), (1, "round_report")):
            assert len(failed(trial.survive(Fault("bad_stamp", node=receiver, frame=frame, amount=ticks)))) <= 1


_DURATION_S = {"pause": 0.02, "host_stall": 2.0} | dict.fromkeys(
    ("power_off", "fade", "foreign", "serial_damage", "serial_loss", "unplug"), 0.2
)
_CABLE = ("serial_damage", "serial_loss", "unplug", "host_stall")


@pytest.mark.parametrize("kind", [kind for kind in NODE_FAULTS if kind != "blocked"])
def test_each_fault_of_a_node_in_the_middle_of_a_round(simulate, kind):
    """It strikes a responder, the initiator, and the gateway that ordered the round."""
    trial = ranging(simulate, relayed=True, rate_hz=10)
    for victim in (1,) if kind in _CABLE else (3, 2, 1):
        fault = Fault(kind, node=victim, frame=0, after_us=250, duration_s=_DURATION_S.get(kind, 0.0))
        episode = trial.survive(fault)
        if victim == 3 and kind != "foreign":
            assert failed(episode) <= {3}


def test_a_blocked_responder_is_flagged_and_spoils_no_other(simulate):
    trial = ranging(simulate)
    trial.inject(Fault("blocked", node=3, duration_s=1.0))
    rows = trial.rows(24)[6:]
    assert {row.status for row in rows if row.responder != 3} == {"ok"}
    assert all("responder=3" in line for line in trial.wrong)  # its path really is longer
    trial.wrong.clear()
    gaps_db = [[row.rx_dbm - row.first_path_dbm for row in rows if row.responder == at and row.rx_dbm] for at in (2, 3)]
    assert fmean(gaps_db[1]) > fmean(gaps_db[0]) + 3


def test_a_tenth_of_all_frames_lost(simulate, long):
    trial = ranging(simulate, 2, loss=0.1)
    statuses = [row.status for row in trial.rows(3000 if long else 90)]
    assert 0.4 < statuses.count("ok") / len(statuses) < 0.95


def test_two_responders_with_one_address(simulate):
    trial = simulate(node(1), node(2, 4.0), node(3, 6.0), node(3, 9.0)).start((2, 3), broadcast=True)
    rows = trial.rows_for(1.0)
    assert {row.status for row in rows if row.responder == 2} == {"ok"}
    assert "duplicate_address" in {row.status for row in rows}
    assert "ok" not in {row.status for row in rows if row.responder == 3}
