import math
import random

import numpy as np
import pytest
from scipy.linalg import cholesky_banded

from host.tests.positioning.walks import BOX, CEILING, TAG, circle, walk
from psds.positioning import batch, smoother
from psds.positioning.health import Health
from psds.positioning.site import Site
from psds.positioning.tracker import Tracker, Tracks


def smooth(rows, anchors=BOX, **options):
    return [state.position() for state in smoother.smooth(rows, Tracks(Site(anchors, **options), Health()))]


def errors_m(positions, path=circle):
    return np.array([math.dist(each[3:6], path(each.time_s)) for each in positions if each.status == "ok"])


def test_hindsight_beats_the_live_track_and_places_the_first_rows_too():
    dice = random.Random(1)
    rows = walk(seconds=12, rate_hz=25, error=lambda *_: dice.gauss(0.3, 0.05) + 2 * (dice.random() < 0.05))
    live, smoothed = list(map(Tracker(BOX).update, rows)), smooth(rows)
    assert [each[:3] for each in smoothed] == [(row.time_s, TAG, "ok") for row in rows]
    assert errors_m(smoothed).mean() < 0.7 * errors_m(live).mean()
    assert errors_m(smoothed).mean() < smoothed[150].std_m < live[150].std_m


def test_rows_keep_their_order_and_a_failed_attempt_gets_no_position():
    rows = sorted(walk(seconds=1) + walk(seconds=1, path=lambda _: (1, 1, 1), tag=21), key=lambda row: row.time_s)
    rows[40] = rows[40]._replace(status="no_reply", distance_m=None)
    found = smooth(rows)
    assert [each[:2] for each in found] == [(row.time_s, row.responder) for row in rows]
    assert found[40][2:] == ("no_range", None, None, None, None)
    assert found[41][3:6] == pytest.approx((1, 1, 1), abs=0.05)


@pytest.mark.parametrize("gap_s", [0, 1e6])
def test_a_jump_or_a_silence_is_not_smoothed_over(gap_s):
    def path(time_s):
        return (2, 2, 1) if time_s < 2 else (6, 5, 1)

    rows = [row._replace(time_s=row.time_s + gap_s * (row.time_s >= 2)) for row in walk(path=path, seconds=4)]
    # It takes a few ranges to tell a jump from outliers.
    assert errors_m([each for each in smooth(rows) if not 2 <= each.time_s < 2.1], path).max() < 0.1


def test_windows_join_without_a_step(monkeypatch):
    monkeypatch.setattr(smoother, "CARRIED_OFFSET_S", 3.0)
    monkeypatch.setattr(smoother, "_OVERLAP_S", 1.0)
    found = smooth(walk(CEILING, seconds=9, rate_hz=25), CEILING, height_m=1)
    errors = np.array([np.subtract(each[3:6], circle(each.time_s)) for each in found])
    assert np.abs(errors).max() < 0.08
    assert np.abs(np.diff(errors, axis=0)).max() < 0.015


def test_the_side_holds_and_map_grids_lose_nothing():
    shift = np.array((500_000, 5_400_000, 0))
    rows = walk(path=lambda _: (3, 2, 3.2), seconds=2)
    found = smooth(rows, {at: shift + point for at, point in BOX.items()}, side="below")
    assert max(each.z_m for each in found if each.status == "ok") <= 2.7 + 1e-9
    assert found[-1][3:6] - shift == pytest.approx(smooth(rows, side="below")[-1][3:6], abs=1e-3)


@pytest.mark.parametrize(("count", "status"), [(0, ""), (2, "few_anchors"), (3, "ok")])
def test_very_few_rows(count, status):
    assert [each.status for each in smooth(walk(CEILING)[:count], CEILING, height_m=1)] == [status] * count


def test_variances_are_those_of_the_full_inverse():
    root = np.triu(np.tril(np.random.default_rng(0).normal(size=(12, 12)), 4)) + 4 * np.eye(12)
    matrix = root.T @ root
    factor = cholesky_banded([np.pad(matrix.diagonal(k), (k, 0)) for k in range(4, -1, -1)])
    for k, found in enumerate(batch._inverse_band(factor).T):
        assert found[: 12 - k] == pytest.approx(np.linalg.inv(matrix).diagonal(k))
