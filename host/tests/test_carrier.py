"""The carrier offset is a side reading: it may refuse a range only after the timestamps have confirmed it."""

import random

import pytest

from psds.core.ticks import wrap
from psds.estimators import Estimator
from psds.study.model import ModelClock, ModelLink, evenly


def exchanges(ppm, readings_ppm, frames=4, period_s=0.1):
    link = ModelLink(7.5, responder=ModelClock(ppm, 0, 2**39))
    for at, reading_ppm in enumerate(readings_ppm):
        exchange = link.exchange(evenly(at * period_s, 1, 0.001))
        yield exchange._replace(frames=exchange.frames[:frames], carrier_offset_ppm=reading_ppm)


def estimate(rows, method="psds-fit"):
    warnings = []
    return list(map(Estimator(method, warn=warnings.append).estimate, rows)), warnings


@pytest.mark.parametrize("frames", [3, 4])
@pytest.mark.parametrize("scale", [-1, 0, 8])
@pytest.mark.parametrize("ppm", [0.3, 1.2, 2.5, 3, 20, -80])
def test_a_wrong_sign_or_scale_costs_no_range(ppm, scale, frames):
    chance = random.Random(1)
    rows, warnings = estimate(exchanges(ppm, [chance.gauss(scale * ppm, 0.4) for _ in range(100)], frames))
    assert [row.distance_m for row in rows] == pytest.approx([7.5] * 100, abs=0.01)
    assert len(warnings) == 1 if abs(ppm) >= 20 else len(warnings) <= 1


@pytest.mark.parametrize("frames", [3, 4])
def test_a_confirmed_reading_refuses_an_exchange_that_contradicts_it(frames):
    rows, warnings = estimate(exchanges(20, ([20] * 9 + [40]) * 20, frames))
    assert [row.status for row in rows] == (["ok"] * 9 + ["inconsistent"]) * 20
    assert not warnings


def test_a_reading_that_goes_wrong_later_costs_three_ranges():
    rows, warnings = estimate(exchanges(20, [20] * 20 + [-20] * 50))
    assert [row.status for row in rows] == ["ok"] * 20 + ["inconsistent"] * 3 + ["ok"] * 47
    assert len(warnings) == 1


def test_many_links_give_one_warning():
    rows = (row._replace(responder=peer) for row in exchanges(20, [-20] * 20) for peer in (2, 3, 4))
    assert len(estimate(rows)[1]) == 1


@pytest.mark.parametrize(("scale", "timed"), [(1, True), (1, False), (-1, True), (-1, False), (8, True)])
def test_a_single_sided_range_is_corrected_by_the_timestamps_where_the_reading_is_wrong(scale, timed):
    rows = exchanges(-10, [-10 * scale] * 20, frames=2)
    rows, warnings = estimate(row if timed else row._replace(time_s=None) for row in rows)
    assert [row.distance_m for row in rows[2:]] == pytest.approx([7.5] * 18, abs=0.01)
    assert len(warnings) == (scale != 1)


def test_a_right_reading_survives_a_bad_stamp_and_uncounted_wraps():
    rows = [row._replace(time_s=None) for row in exchanges(20, [20] * 9, frames=2, period_s=30)]
    rows += exchanges(20, [20] * 9, frames=2)
    poll, response = rows[12].frames
    rows[12] = rows[12]._replace(frames=(poll._replace(rx_ticks=wrap(poll.rx_ticks + 60_000)), response))
    rows, warnings = estimate(rows)
    assert [row.distance_m for row in rows[:12] + rows[13:]] == pytest.approx([7.5] * 17, abs=0.01)
    assert not warnings


def test_a_small_error_that_lasts_is_corrected_and_a_single_outlier_is_forgiven():
    rows, warnings = estimate(exchanges(0.9, [-0.9] * 20, frames=2))
    assert ([row.distance_m for row in rows[5:]], len(warnings)) == (pytest.approx([7.5] * 15, abs=0.01), 1)
    assert not estimate(exchanges(10, [10] * 5 + [13] + [10] * 5, frames=2))[1]
