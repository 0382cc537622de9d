import math
import random

import numpy as np
import pytest

from host.tests.positioning.walks import BOX, CEILING, TAG, circle, ranged, walk
from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.positioning.history import MAX_TRAIL_POINTS, History
from psds.positioning.position import Position
from psds.positioning.site import MAX_TAGS
from psds.positioning.static import locate_static
from psds.positioning.track import MAX_HEARD
from psds.positioning.tracker import Tracker

SPOT = (2.0, 4.5, 1.0)
CORRIDOR = {1: (0, 0, 2), 2: (4, 0.06, 2), 3: (8, -0.06, 2), 4: (12, 0, 2)}
UNEVEN = {1: (0, 0, 2.5), 2: (8, 0, 2.4), 3: (8, 6, 2.55), 4: (0, 6, 2.45), 5: (4, 0, 2.6)}


def track(rows, anchors=BOX, **options):
    return list(map(Tracker(anchors, **options).update, rows))


def errors_m(positions, path=circle, after_s=1.0):
    """Of every row after `after_s`, nearly all of which must be ok."""
    late = [each for each in positions if each.time_s >= after_s]
    found = np.array([math.dist(each[3:6], path(each.time_s)) for each in late if each.status == "ok"])
    assert len(found) >= 0.97 * len(late) > 0
    return found


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def test_follows_a_tag_with_an_uncertainty_of_the_right_size():
    positions = track(walk())
    assert [each.status for each in positions[:3]] == ["few_anchors"] * 3
    assert positions[0][3:] == (None,) * 4
    error_m = rms(errors_m(positions))
    assert error_m < 0.06
    assert error_m < rms([each.std_m for each in positions[50:]]) < 4 * error_m


def test_uncertainty_grows_with_the_noise():
    noise = random.Random(2)
    positions = track(walk(seconds=16, error=lambda *_: noise.gauss(0, 0.3)))
    error_m = rms(errors_m(positions, after_s=8))
    assert 0.1 < error_m < rms([each.std_m for each in positions[400:] if each.std_m]) < 4 * error_m


def drifting(std_m, seed):
    """An error of each anchor's own that changes over a few seconds, as reflections do."""
    dice = random.Random(seed)
    waves = {at: (dice.uniform(0.5, 2), dice.uniform(0, math.tau)) for at in BOX}
    return lambda time_s, anchor: std_m * math.sqrt(2) * math.sin(waves[anchor][0] * time_s + waves[anchor][1])


@pytest.mark.parametrize("lasting_m", [0.0, 0.05, 0.25])
def test_errors_that_last_are_not_averaged_away_from_the_stated_error(lasting_m):
    walks = [walk(seconds=10, error=drifting(lasting_m, seed)) for seed in range(3)]  # one holds few draws
    tracks = [list(map(Tracker(BOX).update_state, (row._replace(std_m=0.02) for row in rows))) for rows in walks]
    states = [state for states in tracks for state in states[200:] if state.status == "ok"]
    horizontal = [math.dist((s.x_m, s.y_m), circle(s.time_s)[:2]) / math.hypot(s.std_x_m, s.std_y_m) for s in states]
    assert 0.5 < rms(horizontal) < 1.4
    assert 0.25 < rms([(each.z_m - 1) / each.std_z_m for each in states]) < 1.4


def test_a_height_that_may_be_mirrored_stays_uncertain_although_offsets_favour_one_side():
    anchors = {1: (0, 5, 1.2), 2: (0, 0, 0.95), 3: (6, 0, 0.8), 4: (6, 5, 0.6)}
    offsets_m = {1: 0.3, 2: 0.2, 3: 0.3, 4: 0.22}

    def path(time_s):
        return 3 + math.sin(time_s), 2.5 + math.sin(0.7 * time_s), min(0.1 + time_s / 4, 2)

    last = track(walk(anchors, path, 16, lambda _, at: offsets_m[at], rate_hz=20), anchors)[-1]
    assert abs(last.z_m - 2) < 2 * last.std_m


@pytest.mark.parametrize("first", range(5))
def test_a_wild_value_in_every_fifth_range_loses_no_track(first):
    anchors, dice = {at: BOX[at] for at in (2, 3, 5, 8)}, random.Random(first)
    rows = walk(anchors, lambda _: SPOT, seconds=16, rate_hz=5)
    rows[first::5] = [row._replace(distance_m=dice.choice((-2.0, 0.4, 31.0, 77.0))) for row in rows[first::5]]
    states = list(map(Tracker(anchors).update_state, rows))
    assert {(each.status, each.resets) for each in states[12:]} == {("ok", 0)}
    assert math.dist(states[-1].position()[3:6], SPOT) < 0.1


def test_either_end_may_be_the_anchor_and_other_links_are_skipped():
    rows = walk(seconds=1)
    assert track([row._replace(initiator=row.responder, responder=row.initiator) for row in rows]) == track(rows)
    assert track([ranged(0, 1, 2, 3.0), ranged(0, 20, 21, 3.0), ranged(0, None, None, 3.0)]) == [None] * 3
    unnamed = track([row._replace(responder=None) for row in rows])[-1]
    assert (unnamed.tag, unnamed.status) == (None, "ok")


@pytest.mark.parametrize("distance_m", [None, math.nan, math.inf, 1e200])
def test_a_range_without_a_distance_gives_no_position_and_does_no_harm(distance_m):
    rows = walk(seconds=2)
    positions = track([*rows[:50], rows[50]._replace(distance_m=distance_m), *rows[50:]])
    assert positions.pop(50) == Position(1.0, TAG, "no_range")
    assert positions == track(rows)


def test_a_failed_attempt_is_not_used_even_with_a_distance():
    assert track([Range(0.0, 1, TAG, "inconsistent", "", 1, 3.0)])[0].status == "no_range"


def test_blocked_paths_and_short_ranges():
    dice = random.Random(3)

    def error(*_):
        roll = dice.random()
        return dice.expovariate(1.5) if roll < 0.2 else -dice.uniform(1, 4) if roll < 0.23 else 0.0

    assert rms(errors_m(track(walk(error=error)))) < 0.08


def test_three_anchors_that_stay_blocked():
    rows = walk(seconds=16, error=lambda time_s, anchor: 1.0 * (time_s > 3 and anchor in (2, 3, 5)))
    assert rms(errors_m(track(rows), after_s=5)) < 0.1


@pytest.mark.parametrize(("anchors", "options"), [(BOX, {}), (CEILING, {"height_m": 1}), (CEILING, {"side": "below"})])
def test_finds_a_tag_again_after_a_jump(anchors, options):
    def path(time_s):
        return circle(time_s + 6 * (time_s >= 4))

    positions = track(walk(anchors, path), anchors, **options)
    assert "lost" in [each.status for each in positions[200:210]]
    assert errors_m(positions, path, after_s=5).max() < 0.3


@pytest.mark.parametrize("gap_s", [3, 60])
def test_finds_a_tag_again_after_silence(gap_s):
    rows = [row for row in walk(seconds=gap_s + 6) if not 2 < row.time_s < 2 + gap_s]
    assert errors_m(track(rows), after_s=gap_s + 3).max() < 0.2


def test_recovers_from_a_spell_of_nonsense():
    dice = random.Random(4)
    rows = walk(seconds=12, error=lambda time_s, _: dice.uniform(-3, 8) * (2 < time_s < 5))
    assert errors_m(track(rows), after_s=8).max() < 0.4


def test_stops_giving_positions_when_too_few_anchors_are_left():
    rows = [row for row in walk(seconds=10) if row.time_s < 3 or row.initiator in (1, 4)]
    assert {each.status for each in track(rows) if each.time_s > 6} == {"few_anchors"}


def test_a_turn_that_only_one_anchor_sees_is_within_the_stated_error():
    def path(time_s):
        return 1 + min(time_s, 4), 2 + max(time_s - 4, 0), 1

    rows = [row for row in walk(path=path, seconds=7, rate_hz=80) if row.time_s < 4 or row.initiator == 1]
    late = [each for each in track(rows) if each.time_s > 4.25 and each.status == "ok"]
    assert late
    assert all(math.dist(each[3:6], path(each.time_s)) < 1.5 * each.std_m for each in late)


def test_ranges_a_little_out_of_order():
    dice = random.Random(5)
    rows = sorted(walk(), key=lambda row: row.time_s + dice.uniform(0, 0.08))
    assert rms(errors_m(track(rows))) < 0.09


def test_a_very_late_range_is_refused_but_a_clock_set_back_is_followed():
    positions = track(walk(seconds=4) + walk(seconds=2))
    assert positions[200].status == "late"
    assert errors_m(positions[200:]).max() < 0.2


@pytest.mark.parametrize(
    ("anchors", "options", "words"),
    [
        ({1: (0, 0, 0), 2: (5, 0, 0)}, {"height_m": 1}, "Too few anchors"),
        ({at: CEILING[at] for at in (1, 2, 3)}, {}, "Too few anchors.*`height_m`"),
        (CEILING, {}, "one plane.*`below`"),
        ({at: (at, 2 * at, 0.5 * at) for at in range(5)}, {"side": "below"}, "in a line"),
        ({at: BOX[at] for at in (1, 2, 3, 4)}, {"height_m": 1}, "from above the anchors are in a line"),
        ({at: BOX[at] for at in (1, 2, 3, 4)}, {"side": "below"}, "one plane.*well off"),
        ({**BOX, 9: (0, math.nan, 0)}, {}, "finite"),
        (BOX, {"bodies": [(20, 1)]}, "is an anchor"),
        ({}, {}, "no anchors"),
    ],
)
def test_hopeless_layouts_are_explained(anchors, options, words):
    with pytest.raises(PsdsError, match=words):
        Tracker(anchors, **options)


@pytest.mark.parametrize(
    ("anchors", "heard", "options"), [(CORRIDOR, CORRIDOR, {"height_m": 1}), (BOX, (1, 2, 3, 4), {})]
)
def test_no_position_where_the_mirror_image_fits_too(anchors, heard, options):
    rows = walk({at: anchors[at] for at in heard}, lambda _: SPOT, seconds=4)
    assert {each.status for each in track(rows, anchors, **options)[4:]} == {"ambiguous"}
    assert locate_static(rows, anchors, **options)[0].status == "ambiguous"


@pytest.mark.parametrize(("side", "z_m"), [("below", 1.0), ("above", 4.0)])
def test_a_side_settles_a_plane(side, z_m):
    rows = walk(CEILING, lambda _: SPOT, seconds=3)
    assert track(rows, CEILING, side=side)[-1][3:6] == pytest.approx((2, 4.5, z_m), abs=0.1)
    assert locate_static(rows, CEILING, side=side)[0][3:6] == pytest.approx((2, 4.5, z_m), abs=0.03)


@pytest.mark.parametrize("z_m", [1.0, 4.0])
def test_nearly_flat_anchors_give_x_and_y_and_admit_their_doubt_of_z(z_m):
    rows = walk(UNEVEN, lambda _: (2, 4.5, z_m), seconds=3)
    for found in (track(rows, UNEVEN)[-1], locate_static(rows, UNEVEN)[0]):
        assert found[3:5] == pytest.approx((2, 4.5), abs=0.1)
        assert abs(found.z_m - z_m) < 2.1 * found.std_m


def test_map_grid_coordinates_lose_nothing():
    offset = np.array((500_000, 5_400_000, 300))
    moved = track(walk(seconds=2), {at: offset + point for at, point in BOX.items()})[-1]
    assert moved[3:6] - offset == pytest.approx(track(walk(seconds=2))[-1][3:6], abs=1e-3)


def test_tags_are_independent_unless_they_share_a_body():
    first, second = walk(seconds=2), walk(seconds=2, tag=21)
    mixed = sorted(first + second, key=lambda row: row.time_s)
    assert [each for each in track(mixed, independent=True) if each.tag == TAG] == track(first)
    assert track(mixed) == track(mixed, independent=True)
    joined = track(mixed, bodies=[(21, TAG)])
    assert {each.tag for each in joined} == {21}
    assert rms(errors_m(joined)) < 0.06


def test_static_ignores_outliers_and_a_blocked_anchor():
    dice = random.Random(6)
    rows = walk(path=lambda _: SPOT, error=lambda _, anchor: 0.9 * (anchor == 5) - 3 * (dice.random() < 0.1))
    (found,) = locate_static(rows, BOX)
    assert found[:3] == (rows[-1].time_s, TAG, "ok")
    assert math.dist(found[3:6], SPOT) < 0.04 < found.std_m < 0.2


def test_static_is_unsure_of_a_tag_that_moves():
    assert locate_static(walk(seconds=12), BOX)[0].std_m > 1


def test_anchors_in_the_wrong_unit_give_no_position():
    centimetres = {at: [100 * value for value in point] for at, point in BOX.items()}
    assert track(walk(seconds=2), centimetres)[-1].status == "lost"
    assert locate_static(walk(seconds=2), centimetres)[0].status == "lost"


def test_memory_is_bounded():
    tracker, history = Tracker(BOX), History(with_trails=True)
    for tag in range(100, 120 + MAX_TAGS):
        history.add(tracker.update(ranged(0.0, 1, tag, 3.0)))
    assert len(tracker._tracks.by_tag) == len(history.tags) == MAX_TAGS
    for at in range(3 * MAX_TRAIL_POINTS):
        history.add(Position(at / 10, 100, "ok", at, 0, 0, 0.1))
    trail = history.tags[100].trail
    assert len(trail) < MAX_TRAIL_POINTS
    assert trail[0][1] == 0
    assert trail[-1][1] > 3 * MAX_TRAIL_POINTS - 10


@pytest.mark.parametrize("offset_m", [-0.2, 0.6, 3.0])
def test_learns_an_offset_common_to_all_ranges(offset_m):
    tracker = Tracker(CEILING, height_m=1)
    positions = list(map(tracker.update, walk(CEILING, seconds=3, error=lambda *_: offset_m)))
    assert rms(errors_m(positions)) < 0.05
    assert tracker.common_offsets_m() == {TAG: pytest.approx(offset_m, abs=0.02)}


def test_learns_no_offset_far_outside_the_anchors_and_admits_the_doubt():
    tracker = Tracker(CEILING, height_m=1)
    *_, last = map(tracker.update, walk(CEILING, lambda _: (30, 3, 1), seconds=2, error=lambda *_: 0.3))
    assert tracker.common_offsets_m() == {}
    assert last.x_m == pytest.approx(30.3, abs=0.05)
    assert last.std_m > 0.3


def test_keeps_a_learned_offset_when_the_tag_leaves_the_anchors():
    def path(time_s):
        return 4 + time_s**2 / 8, 3, 1

    *_, last = track(walk(CEILING, path, seconds=10, rate_hz=25, error=lambda *_: 0.5), CEILING, height_m=1)
    assert last.x_m == pytest.approx(path(last.time_s)[0], abs=0.1)


def test_ranges_that_arrive_in_rounds():
    rows = [ranged(at / 20, TAG, anchor, math.dist(circle(at / 20), BOX[anchor])) for at in range(40) for anchor in BOX]
    assert rms(errors_m(track(rows))) < 0.04


def test_a_tag_that_hears_hundreds_of_anchors_keeps_a_small_filter():
    anchors = dict(enumerate(np.random.default_rng(0).uniform(0, (8, 6, 4), (300, 3)).tolist(), 100))
    tracker = Tracker(anchors)
    assert rms(errors_m(list(map(tracker.update, walk(anchors, seconds=2, rate_hz=200))))) < 0.05
    assert tracker._tracks.by_tag[TAG].kalman._p.shape[1] <= 7 + MAX_HEARD


def test_health_tells_a_blocked_anchor_from_the_others():
    tracker = Tracker(BOX)
    for row in walk(seconds=4, error=lambda _, anchor: 0.2 + 0.8 * (anchor == 3)):
        tracker.update(row)
    for health in tracker.anchor_health():
        blocked = health.address == 3
        assert (health.ranges, health.suspected) == (25, blocked)
        assert health.residual_m == pytest.approx(0.8 * blocked, abs=0.06)
        assert health.rejected_share == pytest.approx(1.0 * blocked, abs=0.15)
