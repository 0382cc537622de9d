"""psds.connect as a program uses it: with numpy's integers, with a slow loop, and with two loops."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import serial

import psds
import psds.sim

THREE_PEERS = "sim://?distance=3,5,9&realtime=0"


def slow_loop(pause_s, **options):
    """Each row with its age, and the warnings. The pauses pass on the simulator's clock."""
    port, warnings, rows = serial.serial_for_url(THREE_PEERS), [], []
    with psds.connect(port, warn=warnings.append) as network:
        for row in network.ranges(**options):
            rows.append((row, port.clock_zero_s + port.monotonic() - row.time_s))
            port.sleep(pause_s)
    return rows, warnings


def test_numpy_integers_are_integers():
    with psds.connect(THREE_PEERS) as network:
        options = {"peers": np.array([2]), "links": np.array([[3, 4]]), "n": np.int64(2), "count": np.int32(2)}
        rows = list(network.ranges(**options, rate_hz=np.float32(10)))
        assert [(row.initiator, row.responder, row.n, row.status) for row in rows] == [(1, 2, 2, "ok"), (3, 4, 2, "ok")]
        with pytest.raises(psds.PsdsError, match=r"2\.5 is not an integer"):
            network.ranges(n=2.5)


@pytest.mark.parametrize("port", [Path("no-such-port"), [Path("no-such-port")]])
def test_a_port_can_be_a_path(port):
    with pytest.raises(psds.PsdsError, match="no-such-port"):
        psds.connect(port)


def test_the_package_lists_its_names_and_version():
    assert set(dir(psds)) == {*psds.__all__, "__version__"}
    assert psds.__version__[0].isdigit()


def test_a_slow_loop_is_warned_once_that_its_rows_are_old():
    rows, warnings = slow_loop(0.4, peers=[2], count=8)
    assert rows[-1][1] > 1.5
    assert len(warnings) == 1
    assert "newest=True" in warnings[0]


def test_a_loop_that_keeps_up_is_not_warned_and_skips_nothing():
    for newest in (False, True):
        rows, warnings = slow_loop(0.01, peers=[2], count=12, newest=newest)
        assert not warnings
        assert all(later.time_s - row.time_s < 0.15 for (row, _), (later, _) in pairwise(rows))


@pytest.mark.parametrize("pause_s", [0.4, 3.0], ids=["slow", "so slow that the node stops"])
def test_newest_gives_fresh_rows_of_every_link_in_order(pause_s):
    rows, warnings = slow_loop(pause_s, peers=[2, 3, 4], n=1, count=6, newest=True)
    assert not warnings
    assert sorted(row.responder for row, _ in rows) == [2, 2, 3, 3, 4, 4]
    assert sum(row.status == "ok" for row, _ in rows) >= 5  # an idle node resets its radio now and then
    assert all(age_s < (0.2 if pause_s < 1 else 1.1) for _, age_s in rows)
    assert all(row.time_s < later.time_s for (row, _), (later, _) in pairwise(rows))


def test_a_second_loop_ends_the_first_and_is_not_disturbed_by_it():
    with psds.connect(THREE_PEERS) as network:
        first, second = network.ranges(peers=[2]), network.ranges(peers=[3], n=8, count=4)
        assert next(first).responder == 2
        rows = [next(second)]
        with pytest.raises(psds.PsdsError, match="ended by a newer one"):
            next(first)
        rows += second
    assert [(row.responder, row.status, round(row.distance_m)) for row in rows] == [(3, "ok", 5)] * 4


def test_loops_made_together_can_run_one_after_the_other():
    with psds.connect(THREE_PEERS) as network:
        loops = [network.ranges(peers=[peer], count=2) for peer in (2, 3)]
        assert [row.responder for loop in loops for row in loop] == [2, 2, 3, 3]
