"""Chained and shared rounds: what they save, that their distances are right, and what faults cost them."""

import io
import itertools
import subprocess
import tarfile
from collections import Counter
from pathlib import Path
from statistics import fmean

import pytest

from hil_tests.scenes import node
from psds.sim.faults import FRAME_FAULTS, NODE_FAULTS, Fault
from psds_protocol import air

# Node 1 is the gateway, and nodes 2 and 3 have clocks 80 ppm apart.
LINKS = {
    "chained": [(1, 2), (1, 3), (1, 4)],
    "ordered": [(2, 1), (2, 3), (2, 4)],
    "shared": list(itertools.product((2, 4, 5), (1, 3))),
}
FRAMES = {
    "chained": (1, "round_report"),
    "ordered": ("group_order", 1, "round_report", "round_relay"),
    "shared": ("group_order", 0, 2, 3, 5, "round_answer", "round_report", "round_relay"),
}
forms = pytest.mark.parametrize("form", LINKS)


def nodes(**by_address):
    usual = zip((0.0, 3.0, 7.5, 12.0, -6.0), (40, -40, 40, -25, 10), strict=True)
    return [node(at, x_m, ppm=ppm) | by_address.get(f"at_{at}", {}) for at, (x_m, ppm) in enumerate(usual, 1)]


def flat_out(trial, form, n=1):
    trial.start((), LINKS[form], n, 0, broadcast=True).rows(4 * len(LINKS[form]))
    return trial


def kinds_on_air(trial, rounds):
    sent = []
    trial.world.air.tap = sent.append
    assert {row.status for row in trial.rows(rounds * len(trial.links))} == {"ok"}
    assert not trial.wrong
    return Counter(str(air.Frame.parse(each.frame[: -air.FCS_BYTES]).kind) for each in sent)


def failures(episode):
    return Counter((row.initiator, row.responder) for row in episode.rows if row.status != "ok")


@pytest.mark.parametrize(("form", "n"), [("chained", 1), ("chained", 3), ("ordered", 1)])
def test_flat_out_a_responder_sends_one_frame_for_each_range(simulate, form, n):
    kinds = kinds_on_air(flat_out(simulate(*nodes()), form, n), rounds=10)
    assert kinds["round_answer"] == 0
    assert kinds["round_report"] == pytest.approx(30, abs=6)


def test_rounds_that_are_far_apart_are_closed(simulate):
    trial = simulate(*nodes()).start((), LINKS["chained"], 1, 40, broadcast=True)
    kinds = kinds_on_air(trial, rounds=4)
    assert kinds["round_answer"] == pytest.approx(kinds["round_report"], abs=3)
    assert kinds["round_answer"] >= 9


@pytest.mark.parametrize("n", [1, 2])
def test_anchors_reply_once_to_all_the_tags_of_a_shared_round(simulate, n):
    kinds = kinds_on_air(flat_out(simulate(*nodes()), "shared", n), rounds=6)
    assert kinds["round_request"] == 0
    assert kinds["shared_request"] / kinds["round_report"] == pytest.approx(2 * 3 * n / 2, rel=0.2)


def test_each_link_of_a_shared_round_has_its_own_readings(simulate):
    trial, levels_dbm = flat_out(simulate(*nodes()), "shared"), {}
    for _ in LINKS["shared"]:
        row = trial.row()
        assert trial.exchange.carrier_offset_ppm == pytest.approx(row.clock_offset_ppm, abs=3)
        levels_dbm[row.initiator, row.responder] = row.rx_dbm
    assert levels_dbm[2, 1] > levels_dbm[4, 1] + 4


@forms
def test_without_noise_a_moving_node_is_where_the_row_says_whatever_the_clocks(simulate, form):
    runner = {"path": [[300.0, 0.0, 0.0]], "speed_m_per_s": 5.0}
    trial = flat_out(simulate(*nodes(at_3=runner), noise=0), form)
    rows = trial.rows(10 * len(LINKS[form]))
    assert {row.status for row in rows} == {"ok"}
    assert fmean(trial.error_m(row) for row in rows if row.responder == 3) < 0.01
    assert fmean(trial.error_m(row) for row in rows if row.responder != 3) < 0.003  # stamps are 4.7 mm apart


@pytest.mark.parametrize("form", ["chained", "ordered"])
def test_a_lost_frame_costs_two_ranges_at_most(simulate, form):
    trial = flat_out(simulate(*nodes()), form)
    initiator = LINKS[form][0][0]
    for responder in (3, 4):
        assert failures(trial.survive(Fault("lose", node=responder, frame="round_report"))) == {
            (initiator, responder): 2
        }
    assert failures(trial.survive(Fault("lose", frame=1))) == dict.fromkeys(LINKS[form], 2)


def test_a_closed_round_without_its_first_request_is_not_taken_for_a_chained_one(simulate):
    trial, sent = simulate(*nodes()).start((), LINKS["chained"], 1, 10, broadcast=True), []
    trial.rows(24)
    assert trial.survive(Fault("lose", frame=0)).statuses == {"ok", "no_report"}
    trial.world.air.tap = sent.append
    trial.rows(6)
    frames = [air.Frame.parse(each.frame[: -air.FCS_BYTES]) for each in sent]
    assert max(each.body.step_uus for each in frames if each.kind == "round_request") < 800


def test_a_lost_request_of_a_shared_round_costs_only_its_tag(simulate):
    trial = flat_out(simulate(*nodes()), "shared")
    trial.rows(60)  # until the pace is as tight as it gets
    for position, tag in enumerate((2, 4, 5) * 2):
        assert failures(trial.survive(Fault("lose", frame=position))) == {(tag, 1): 1, (tag, 3): 1}


def test_a_tag_out_of_reach_costs_the_others_nothing(simulate):
    trial = flat_out(simulate(*nodes()), "shared")
    for tag in (2, 5):
        episode = trial.survive(Fault("fade", node=tag, duration_s=0.08))
        assert {initiator for initiator, _ in failures(episode)} == {tag}


@forms
def test_each_frame_spoiled(simulate, form, long):
    trial = flat_out(simulate(*nodes()), form)
    cases = list(itertools.product(FRAME_FAULTS, FRAMES[form]))
    for kind, frame in cases if long else cases[::5]:
        trial.survive(Fault(kind, frame=frame))


@forms
def test_each_frame_late_or_repeated(simulate, form, long):
    trial = flat_out(simulate(*nodes()), form)
    sweep_us = (0.003, 0.02, 1, 30, *range(150, 9000, 350), *range(10_000, 50_000, 3100)) if long else (0.02, 3000)
    for late_us, frame in itertools.product(sweep_us, FRAMES[form] if long else FRAMES[form][-2:]):
        for kind in ("delay", "repeat") if late_us > 100 else ("delay",):
            trial.survive(Fault(kind, frame=frame, amount=late_us))


_DURATION_S = {"pause": 0.005, "host_stall": 2.0} | dict.fromkeys(
    ("power_off", "fade", "foreign", "serial_damage", "serial_loss", "unplug"), 0.1
)
_CABLE = ("serial_damage", "serial_loss", "unplug", "host_stall")
_QUICK = ("pause", "bad_stamp")


@forms
def test_each_fault_of_a_node(simulate, form, long):
    trial = flat_out(simulate(*nodes()), form)
    for kind in [kind for kind in NODE_FAULTS if kind != "blocked"] if long else _QUICK:
        for victim in (1,) if kind in _CABLE else (3, 2, 1):
            trial.survive(Fault(kind, node=victim, frame=1, after_us=250, duration_s=_DURATION_S.get(kind, 0.0)))


@pytest.mark.parametrize(("links", "rate_hz"), [([(1, 2)], 10), ([(1, 2)], 0), ([(3, 2), (4, 2)], 10)])
def test_a_second_node_on_a_known_address_never_gives_a_distance(simulate, links, rate_hz):
    on_s = 0.5 + 0.3 * len(links)  # once ranging has begun
    twin = node(2, -1.0, on_at_s=on_s - 0.6, boot_s=0.6)
    trial = simulate(node(1), node(2, 10.0), node(3, -2.0), node(4, -3.0), twin)
    trial.start((), links, 1, rate_hz, broadcast=True).row()
    assert trial.world.now_s < on_s - 0.05
    rows = trial.rows_for(on_s + 0.3 - trial.world.now_s)
    assert {"ok", "duplicate_address"} <= {row.status for row in rows}
    assert min(row.distance_m for row in rows if row.status == "ok") > 9.5


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """What makes a scene's node run the release that had only closed rounds."""
    folder = tmp_path_factory.mktemp("second-release")
    try:
        archive = subprocess.check_output(["git", "archive", "91a0bb6", "firmware"], cwd=Path(__file__).parents[1])
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("needs git, and the repository's history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return {"_firmware": str(folder / "firmware")}


@pytest.mark.parametrize("old", [1, 2, 3], ids=["gateway", "initiator", "responder"])
def test_released_firmware_takes_part_in_rounds(simulate, released, old):
    trial = simulate(*nodes(**{f"at_{old}": released}))
    for form, n in (("chained", 2), ("shared", 1)):
        kinds = kinds_on_air(flat_out(trial, form, n), rounds=3)
        assert kinds["round_answer"] > 0
        assert kinds["request"] == 0  # no link falls back to a pair's exchange
