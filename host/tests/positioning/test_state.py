"""Velocity, errors by axis, resets and a steady rate."""

import math

import numpy as np
import pytest

import psds
from host.tests.positioning.walks import BOX, CEILING, TAG, circle, walk
from psds.core.anchors import Anchors
from psds.core.left_out import LeftOut
from psds.core.ranges import as_record
from psds.positioning.locator import Locator, Request
from psds.positioning.resampler import FORGET_S

ROWS = walk(seconds=5)


def states(rows, anchors=BOX, **options):
    return list(psds.locate(rows, anchors, **options))


@pytest.mark.parametrize(("method", "limit_m_s"), [("track", 0.25), ("smooth", 0.1)])
def test_the_velocity_is_within_its_stated_error(method, limit_m_s):
    found = states(ROWS, method=method)[75:-25]
    errors = [(each.vx_m_s + math.sin(each.time_s / 2), each.vy_m_s - math.cos(each.time_s / 2)) for each in found]
    stated = [(each.std_vx_m_s, each.std_vy_m_s) for each in found]
    assert np.linalg.norm(errors) / math.sqrt(len(found)) < limit_m_s
    assert 0.1 < np.linalg.norm(errors) / np.linalg.norm(stated) < 1.4


@pytest.mark.parametrize("method", ["track", "smooth", "static"])
def test_the_error_ellipse_of_a_far_tag_lies_across_the_line_of_sight(method):
    rows = [as_record(row)._replace(calibrated=True) for row in walk(CEILING, lambda _: (34, 33, 1), seconds=2)]
    last = states(rows, CEILING, method=method, height_m=1)[-1]
    assert last.std_m == pytest.approx(math.hypot(last.std_x_m, last.std_y_m))
    assert -1 < last.cov_xy / (last.std_x_m * last.std_y_m) < 0
    assert last.std_z_m == 0
    assert last.vz_m_s == (None if method == "static" else 0)


def test_the_tracker_gives_the_same_rows_as_tuples_and_as_states():
    full = list(map(psds.Tracker(BOX).update_state, ROWS[:50]))
    assert [each.position() for each in full] == list(map(psds.Tracker(BOX).update, ROWS[:50]))
    assert full == states(ROWS[:50])


@pytest.mark.parametrize("method", ["track", "smooth"])
def test_resets_count_jumps_and_silences_but_not_moves(method):
    rows = walk(path=lambda time_s: circle(time_s + 6 * (time_s >= 2)), seconds=12)
    found = states([row for row in rows if not 4 < row.time_s < 11], method=method)
    counts = [each.resets for each in found]
    assert counts == sorted(counts)
    assert (counts[99], counts[199], counts[-1]) == (0, 1, 2)


@pytest.mark.parametrize("method", ["track", "smooth"])
def test_a_steady_rate_carries_each_tag_to_the_rows_time(method):
    rows = sorted(walk(seconds=4, rate_hz=17) + walk(seconds=4, rate_hz=23, tag=21), key=lambda row: row.time_s)
    found = states(rows, method=method, every_s=0.25)
    assert [each[:2] for each in map(psds.TagState.position, found)] == [
        (k / 4, t) for k in range(16) for t in (20, 21)
    ]
    assert max(math.dist(each.position()[3:6], circle(each.time_s)) for each in found[12:]) < 0.2


def test_a_steady_rate_shows_no_old_position_and_does_not_fill_a_long_gap():
    rows = ROWS[:100] + [row._replace(time_s=row.time_s + 1e9) for row in ROWS[:100]]
    rows[50] = rows[50]._replace(status="no_reply", distance_m=None)
    found = states(rows, every_s=1)
    assert [each.status for each in found[1:5]] == ["ok", "ok", "no_range", "no_range"]
    assert (found[2].time_s, found[2].measured_s) == (2, 1.98)
    assert len(found) == FORGET_S + 4
    assert (found[-1].time_s, found[-1].status, found[-1].resets) == (1e9 + 1, "ok", 1)


@pytest.mark.parametrize(("rounds_hz", "carried_s"), [(10, 0.3), (4, 0.75), (1, 1.5)])
def test_a_steady_rate_carries_a_position_for_three_of_the_tags_rounds(rounds_hz, carried_s):
    rows = walk(path=lambda _: (3, 2, 1), seconds=8, rate_hz=8 * rounds_hz)
    rows = [row._replace(time_s=at // 8 / rounds_hz) for at, row in enumerate(rows)]
    found = states([*rows, rows[0]._replace(time_s=12.0, status="no_reply")], every_s=0.05)
    good = [each for each in found if each.status == "ok"]
    assert good == found[: len(good)]
    assert good[-1].time_s - rows[-1].time_s == pytest.approx(carried_s, abs=0.051)
    assert good[-1].std_m > good[-6].std_m


def test_a_steady_rate_follows_a_clock_that_is_set_back():
    assert [each.time_s for each in states(ROWS + ROWS, every_s=2)] == [0, 2, 4, 2, 4]


def test_an_outage_is_a_row_for_each_body_and_keeps_to_a_steady_rate():
    locator = Locator(Anchors(BOX), Request(bodies=[(TAG, 21)]), LeftOut(), print)
    assert locator.outage(1.0, [TAG, 21], "disconnected") == [psds.TagState(1.0, TAG, "disconnected")]
    assert "gateway" in "".join(locator.summary())
    locator = Locator(Anchors(BOX), Request(every_s=1), LeftOut(), print)
    list(locator.states(ROWS))
    assert locator.outage(4.99, [TAG], "disconnected") == []
    assert locator.tick(5.1) == [psds.TagState(5, TAG, "disconnected")]


@pytest.mark.parametrize(
    "options", [{"every_s": 0}, {"every_s": math.nan}, {"every_s": 1, "method": "static"}, {"method": "x"}]
)
def test_bad_requests_are_refused_at_once(options):
    with pytest.raises(psds.PsdsError):
        psds.locate([], BOX, **options)


@pytest.mark.parametrize(("interval_s", "spacing_s"), [(2.0, 0.0), (1.0, 0.0003), (0.004, 0.0005)])
def test_the_rate_counts_a_round_once_and_the_whole_run_as_time(interval_s, spacing_s):
    locator = Locator(Anchors(BOX), Request(), LeftOut(), print)
    rows = walk(path=lambda _: (3, 2, 1))[:32] + walk(path=lambda _: (3, 2, 1), tag=21)[:16]
    rows = [row._replace(time_s=at % 32 // 8 * interval_s + at % 8 * spacing_s) for at, row in enumerate(rows)]
    list(locator.states(sorted(rows, key=lambda row: row.time_s)))
    assert locator.history.tags[TAG].rate_hz == pytest.approx(1 / interval_s)
    assert locator.history.tags[21].rate_hz == pytest.approx(0.5 / interval_s)


def test_a_rounds_straggler_is_no_position_of_its_own_and_a_slow_rate_is_an_interval():
    rows = walk(CEILING, lambda _: (3, 2, 1), seconds=2)
    locator = Locator(Anchors(CEILING), Request(height_m=1), LeftOut(), print)
    list(locator.states(row._replace(time_s=at // 4 / 2 + 0.07 * (at % 4 == 3)) for at, row in enumerate(rows)))
    assert locator.history.tags[TAG].rate_hz == pytest.approx(2, abs=0.1)
    locator = Locator(Anchors(CEILING), Request(height_m=1), LeftOut(), print)
    list(locator.states(row._replace(time_s=at // 4 * 30.0) for at, row in enumerate(rows[:16])))
    assert "one every 30 s" in locator.summary()[0]
