"""Distances against a scene's truth, and the one line that each mistake gets."""

import errno
import itertools
import json
import os
import statistics

import pytest

import psds
from hil_tests.commands import distances_m, refusal, rows_of, run
from hil_tests.scenes import WORST_CLOCKS
from psds.connection import ports
from psds.core import ticks
from psds.core.radio import CHANNELS, PREAMBLES_BY_RATE, PRFS_MHZ
from psds.sim.faults import Fault

COLUMNS = "time_s initiator responder status method n distance_m std_m clock_offset_ppm rx_dbm first_path_dbm"
LONG_RANGE = {"channel": 2, "rate": 110, "preamble": 2048}


def clocks_cancel(sim_url, distance_m, n, count, **radio):
    means_m = []
    for ppm in ("40,-40", "0,0"):
        port = sim_url(distance=distance_m, ppm=ppm, noise=0, **radio)
        rows = rows_of("range", "--port", port, "--method", "psds", "-n", n, "--count", count, "--format", "csv")
        assert distances_m(rows) == pytest.approx([distance_m] * count, abs=0.15)
        means_m.append(statistics.fmean(distances_m(rows)))
    assert means_m[0] == pytest.approx(means_m[1], abs=0.005)


@pytest.mark.parametrize("n", [1, 4, 16])
def test_clocks_80_ppm_apart_move_psds_by_under_5_mm(sim_url, n, long):
    clocks_cancel(sim_url, 7.5, n, 200 if long or n == 4 else 40)


@pytest.mark.parametrize("n", [1, 4, 16])
@pytest.mark.parametrize(("distance_m", "radio"), [(0.1, {}), (1, {}), (25, {}), (100, LONG_RANGE)])
def test_near_and_far(sim_url, distance_m, radio, n, long):
    clocks_cancel(sim_url, distance_m, n, 200 if long else 6, **radio)


@pytest.mark.parametrize("n", [1, 4, 16])
@pytest.mark.parametrize(("a_ppm", "b_ppm"), [(40, -40), (-2, 3)])
def test_twr_is_off_by_what_equation_6_predicts(sim_url, n, a_ppm, b_ppm):
    with psds.connect(sim_url(distance=7.5, ppm=f"{a_ppm},{b_ppm}", noise=0)) as network:
        for exchange in network.exchanges(n=n, count=5):
            reply_m = ticks.elapsed(exchange.frames[n].tx_ticks, exchange.frames[n - 1].rx_ticks) * ticks.M_PER_TICK
            error_m = psds.Estimator("twr").estimate(exchange).distance_m - 7.5
            assert error_m == pytest.approx(reply_m * (a_ppm - b_ppm) * 1e-6 / 2, abs=0.006)


@pytest.mark.parametrize("rate", PREAMBLES_BY_RATE)
def test_every_radio_setting_ranges(simulate, rate, long):
    bands = list(itertools.product(CHANNELS["dw1000"], PRFS_MHZ))
    preambles = PREAMBLES_BY_RATE[rate]
    settings = itertools.product(bands, preambles) if long else zip(bands, itertools.cycle(preambles))
    for (channel, prf), preamble in settings:
        trial = simulate(distance=7.5, channel=channel, prf=prf, rate=rate, preamble=preamble, ppm="20,-20")
        assert [row.status for row in trial.start(n=1).rows(3)] == ["ok"] * 3, trial.network.radio


def test_the_slowest_setting_with_the_longest_exchange(simulate):
    trial = simulate(distance=7.5, rate=110, preamble=4096, **WORST_CLOCKS).start(n=16, rate_hz=0)
    assert {row.status for row in trial.rows(8)} == {"ok"}
    trial.survive(Fault("lose", frame=16))
    assert trial.counters()["watchdog_resets"] == 0


def test_a_setting_that_the_chip_lacks_is_refused(sim_url):
    assert "no documented tuning" in refusal("range", "--port", sim_url(rate=6800, preamble=4096))
    assert "Channel 6 does not exist" in refusal("range", "--port", sim_url(channel=6))


def test_a_moving_node_with_a_warming_clock(simulate):
    trial = simulate(distance=3, speed="0,3", ramp="0,1").start(n=4)
    rows = trial.rows(30)
    assert rows[-1].distance_m > 11
    assert max(map(trial.error_m, rows)) < 0.1


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
def test_a_rows_time_is_the_middle_of_its_exchange(simulate, board):
    trial = simulate(board=board).start(n=1)
    sent_s = []
    trial.rows(5)
    trial.world.air.tap = lambda sent: sent_s.append(sent.rmarker_ps / 1e12)
    time_s = trial.scene_time_s(trial.row())
    assert time_s == pytest.approx(statistics.fmean(sent_s[-5:-1]), abs=0.001)  # the last frame is the report


@pytest.mark.parametrize("rate_hz", [3, 8])
def test_the_receivers_regular_reset_keeps_clear_of_a_steady_rate(simulate, rate_hz):
    rows = simulate().start(n=1, rate_hz=rate_hz, broadcast=True).rows(200)
    assert {row.status for row in rows[2:]} == {"ok"}


@pytest.mark.parametrize("rate_hz", [0.12, 0.3, 1, 1.5, 2.5, 4])
def test_a_slow_rate_is_not_taken_for_deafness(simulate, rate_hz):
    """A node resets its radio in a long silence, and hears nothing meanwhile."""
    statuses = [row.status for row in simulate().start(n=1, rate_hz=rate_hz).rows(12)]
    assert statuses.count("ok") >= 11


def test_rate_duration_and_formats(sim_url, tmp_path):
    rows = rows_of("range", "--port", sim_url(), "--rate", 20, "--duration", 1, "-n", 1)
    assert list(rows[0])[:11] == COLUMNS.split()
    assert len(rows) in (20, 21)
    steps_s = [float(later["time_s"]) - float(earlier["time_s"]) for earlier, later in itertools.pairwise(rows)]
    assert statistics.median(steps_s) == pytest.approx(0.05, abs=0.001)
    path = tmp_path / "rows.jsonl"
    assert run("range", "--port", sim_url(), "--count", 2, "-o", path).stdout == ""
    assert [json.loads(line)["responder"] for line in path.read_text().splitlines()] == [2, 2]
    assert "already exists" in refusal("range", "--port", sim_url(), "--count", 2, "-o", path)


def test_a_missing_port(tmp_path):
    assert "There is no port" in refusal("range", "--port", tmp_path / "ttyUSB9")


@pytest.fixture
def silent_device():
    ours, theirs = os.openpty()
    yield os.ttyname(theirs)
    os.close(ours)
    os.close(theirs)


def test_a_busy_port(silent_device):
    with ports.open_port(silent_device, 0):
        assert "is in use" in refusal("range", "--port", silent_device)


def test_a_port_with_no_node_on_it(silent_device):
    assert "Nothing answers" in refusal("range", "--port", silent_device)


def test_no_permission(silent_device, monkeypatch):
    def forbidden(path, *_):
        raise PermissionError(errno.EACCES, "Permission denied", path)

    os.chmod(silent_device, 0)
    if os.access(silent_device, os.R_OK):  # root may open anything
        monkeypatch.setattr(os, "open", forbidden)
    assert "No permission" in refusal("range", "--port", silent_device)


def test_nobody_in_reach(sim_url):
    assert "No other node answers" in refusal("range", "--port", sim_url(distance=5000))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("-n", 0), "1 to 16"),
        (("-n", 17), "1 to 16"),
        (("--rate", "nan"), "rate cannot be"),
        (("--peer", 1), "own address"),
        (("--peer", 70000), "not a node address"),
        (("--link", "2-2"), "with itself"),
        (("--link", "2"), "not a link"),
    ],
)
def test_a_request_that_makes_no_sense(sim_url, arguments, cause):
    assert cause in refusal("range", "--port", sim_url(), *arguments)
