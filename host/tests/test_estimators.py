import math
import random
from statistics import fmean, stdev

import pytest

from host.tests.estimator_faults import errors_m, share
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange, Frame
from psds.core.ticks import LIGHT_M_PER_S, M_PER_TICK, TICKS_PER_S, wrap
from psds.estimators import METHODS, Estimator
from psds.study.model import ModelClock, ModelLink, evenly


def link(noise_m=0.0, distance_m=7.5, ppm_per_s=0.0, speed=0.0):
    return ModelLink(distance_m, speed, noise_m, ModelClock(40, 0, 123), ModelClock(-40, ppm_per_s, 2**39))


def run(model, n, count, period_s=0.1, spacing_s=0.0004):
    return [model.exchange(evenly(at * period_s, n, spacing_s)) for at in range(count)]


def estimates(exchanges, method="psds-fit"):
    return list(map(Estimator(method).estimate, exchanges))


def altered(exchange, lost=(), glitches=None):
    frames = list(exchange.frames)
    for at, ticks in (glitches or {}).items():
        frames[at] = frames[at]._replace(rx_ticks=wrap(frames[at].rx_ticks + ticks))
    for at in lost:
        frames[at] = frames[at]._replace(rx_ticks=None)
    return exchange._replace(frames=tuple(frames))


def one(exchange, method="psds-fit"):
    return Estimator(method).estimate(exchange)


@pytest.mark.parametrize("n", [1, 4, 16])
@pytest.mark.parametrize("method", ["sds", "psds", "ads", "psds-fit"])
@pytest.mark.parametrize("distance_m", [-0.4, 0.1, 161.5])
def test_clock_error_cancels(method, n, distance_m):
    row = one(run(link(distance_m=distance_m), n, 1)[0], method)
    assert (row.status, row.method, row.n, row.nlos) == ("ok", method, n, None)
    assert row.distance_m == pytest.approx(distance_m, abs=0.004)
    assert row.clock_offset_ppm == pytest.approx(-80, abs=0.02)


@pytest.mark.parametrize("ppm", [40, -40])
def test_twr_is_off_by_equation_6_from_the_last_request(ppm):
    model = ModelLink(7.5, initiator=ModelClock(ppm), responder=ModelClock(-ppm))
    row = one(model.exchange(evenly(0, 4, 0.001)), "twr")
    assert row.distance_m == pytest.approx(7.5 + 0.001 * ppm * 1e-6 * LIGHT_M_PER_S, abs=0.005)


@pytest.mark.parametrize("method", ["sds", "psds", "ads", "psds-fit"])
def test_a_reply_scheduled_from_a_late_request_gives_no_wrong_distance(method):
    late_s = 100e-6  # 0.6 m by eq. 17
    times_s = [time_s + late_s * (at >= 4) for at, time_s in enumerate(evenly(0, 4, 0.0004))]
    row = one(altered(link().exchange(times_s), glitches={2: round(late_s * TICKS_PER_S)}), method)
    if method in ("sds", "psds"):
        assert (row.status, row.distance_m) == ("inconsistent", None)
    else:
        assert row.distance_m == pytest.approx(7.5, abs=0.01)


def test_psds_is_the_papers_formula_and_drops_a_lost_request_from_both_halves():
    exchange = run(ModelLink(noise_m=0.04, responder=ModelClock(20)), 4, 1)[0]
    f = exchange.frames

    def flight(i):
        round_a, reply_b = f[4].rx_ticks - f[i].tx_ticks, f[4].tx_ticks - f[i].rx_ticks
        round_b, reply_a = f[9].rx_ticks - f[5 + i].tx_ticks, f[9].tx_ticks - f[5 + i].rx_ticks
        return (round_a - reply_a + round_b - reply_b) / 4 * M_PER_TICK

    assert one(exchange, "psds").distance_m == pytest.approx(fmean(map(flight, range(4))), abs=1e-9)
    assert one(altered(exchange, [0, 8]), "psds").distance_m == pytest.approx(fmean(map(flight, (1, 2))), abs=1e-9)
    assert one(altered(exchange, [8]), "sds").distance_m == pytest.approx(flight(2), abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_either_counter_may_wrap_between_any_two_stamps(method):
    expected = one(link().exchange(evenly(0, 2)), method).distance_m
    for step in range(6):
        for node in ("initiator", "responder"):
            model = link()
            getattr(model, node).start_ticks = wrap(-round((step + 0.5) * 0.0004 * TICKS_PER_S))
            assert one(model.exchange(evenly(0, 2)), method).distance_m == pytest.approx(expected, abs=1e-6)


def test_a_method_that_lacks_its_frames_says_so():
    exchange = run(link(), 4, 1)[0]

    def lacking(lost):
        return {method for method in METHODS if one(altered(exchange, lost), method).status == "lost_frames"}

    assert lacking([9]) == {"sds", "psds", "ads"}
    assert lacking([4]) == {"twr", "sds", "psds", "ads"}
    assert lacking([0, 1, 7, 8]) == {"sds", "psds"}
    assert lacking([5, 6, 7, 8]) == set(METHODS)


def test_one_frame_each_way_is_not_enough_even_with_a_known_rate():
    *earlier, last = run(link(), 1, 30)
    assert estimates([*earlier, altered(last, [2, 3])])[-1].status == "lost_frames"


@pytest.mark.parametrize("ticks", [150, -1000, 10**6, 2**39, -(2**33)])
@pytest.mark.parametrize("at", [0, 3, 4, 9])
def test_one_bad_stamp_is_set_aside_and_no_formula_uses_it(at, ticks):
    *earlier, last = run(link(), 4, 6)
    exchanges = [*earlier, altered(last, glitches={at: ticks})]
    assert estimates(exchanges)[-1].distance_m == pytest.approx(7.5, abs=0.005)
    row = estimates(exchanges, "psds")[-1]
    if at in (4, 9):
        assert (row.status, row.distance_m) == ("inconsistent", None)
    else:
        assert row.distance_m == pytest.approx(7.5, abs=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_doubtful_exchanges_have_no_distance(method):
    exchange = run(link(), 4, 1)[0]
    for doubtful, status in [
        (altered(exchange, glitches={1: 500, 6: -900}), "inconsistent"),
        (run(link(distance_m=-20), 4, 1)[0], "implausible"),
        (ModelLink(responder=ModelClock(300)).exchange(evenly(0, 4)), "implausible"),
        (exchange._replace(frames=tuple(Frame(f[0], 5, 5) for f in exchange.frames)), "implausible"),
        (Exchange(1.0, 1, 2, "no_reply", 4), "no_reply"),
    ]:
        row = one(doubtful, method)
        assert (row.status, row.distance_m, row.std_m) == (status, None, None)


@pytest.mark.parametrize("lost", [(), (3,)])
def test_two_stamps_that_are_wrong_alike_do_not_win(lost):
    *earlier, last = run(link(), 2, 10)
    assert estimates([*earlier, altered(last, lost, {2: 400, 4: 400})])[-1].status == "inconsistent"


@pytest.mark.parametrize("noise_m", [0.02, 0.04, 0.12])
def test_the_fit_beats_the_formula_and_knows_its_spread(noise_m):
    exchanges = run(link(noise_m), 8, 600)
    rows = estimates(exchanges)
    fitted = [row.distance_m for row in rows]
    assert stdev(fitted) < 0.72 * noise_m * math.sqrt((1 + 1 / 8) / 8)
    mean_m = fmean(fitted)
    assert 0.92 <= fmean(abs(row.distance_m - mean_m) < 2 * row.std_m for row in rows) <= 0.98


@pytest.mark.parametrize(("n", "spacing_s"), [(4, 0.0004), (16, 0.0004), (4, 0.009)])
def test_a_warming_clock_and_a_moving_tag_leave_no_bias(n, spacing_s):
    model = link(ppm_per_s=1, speed=2)
    rows = estimates(run(model, n, 100, spacing_s=spacing_s))
    assert abs(fmean(row.distance_m - model.distance_at(row.time_s) for row in rows)) < 0.003


@pytest.mark.parametrize("n", [1, 4])
@pytest.mark.parametrize("place", [0, 4, 7])
@pytest.mark.parametrize("speed", [5, -5])
def test_a_fast_tag_is_not_refused_in_slow_rounds(n, place, speed):
    model = link(0.03, distance_m=60, speed=speed)
    rows = estimates(share(model, at * 0.2, n, 0.0045, place) for at in range(40))
    assert [row.distance_m for row in rows] == pytest.approx([model.distance_at(row.time_s) for row in rows], abs=0.1)


@pytest.mark.parametrize("n", [1, 4])
def test_a_jump_in_distance_or_rate_shows_at_once(n):
    model, estimator = link(), Estimator()
    for at in range(60):
        if at == 20:
            model.distance_m = 12.0
        if at == 40:  # the counter runs on, so nothing but the slope tells
            model.responder = ModelClock(-37, 0, 2**39 - round(3e-6 * 4 * TICKS_PER_S))
        row = estimator.estimate(model.exchange(evenly(at * 0.1, n)))
        assert row.distance_m == pytest.approx(model.distance_m, abs=0.005)


@pytest.mark.parametrize("change", ["epoch", "counter", "gap", "link"])
def test_memory_starts_afresh(change):
    model, estimator = link(), Estimator()
    for exchange in run(model, 8, 20):
        estimator.estimate(exchange)
    model.responder.ppm += 0.03  # too little to notice, and worth 1 cm
    model.responder.start_ticks += 10**9 * (change == "counter")
    last = model.exchange(evenly(40 if change == "gap" else 2, 8))
    last = last._replace(epoch=int(change == "epoch"), responder=3 if change == "link" else 2)
    assert estimator.estimate(last).distance_m == pytest.approx(one(last).distance_m, abs=1e-6)


def test_a_restless_clock_does_no_harm():
    chance, model, exchanges = random.Random(1), ModelLink(noise_m=0.04), []
    for at in range(500):
        ppm = chance.gauss(0, 0.04)
        model.responder = ModelClock(ppm, 0, -round(ppm * 1e-6 * at * 0.1 * TICKS_PER_S))
        exchanges.append(model.exchange(evenly(at * 0.1, 8)))
    assert stdev(row.distance_m for row in estimates(exchanges)) < 0.35 * 0.04


def test_faults_never_give_a_wrong_distance():
    errors = list(errors_m(6000, faults=True))
    found = [abs(error) for error in errors if error is not None]
    assert max(found) < 0.3
    assert len(found) > 0.8 * len(errors)


def test_clean_exchanges_raise_no_alarm():
    assert None not in list(errors_m(3000, faults=False))


def test_unknown_method():
    with pytest.raises(PsdsError, match="psds-fit"):
        Estimator("best")
