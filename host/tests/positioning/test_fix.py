import math
import random

import pytest

from host.tests.positioning.walks import BOX, CEILING, TAG, ranged, walk
from psds import PsdsError, Tracker, locate_static
from psds.core.ranges import as_record

NARROW = {1: (0, 0, 2), 2: (7.5, 0, 2), 3: (0, 2.2, 2), 4: (7.5, 2.2, 2)}
TWISTED = {1: (0, 0, 2.5), 2: (4.2, 0, 2.05), 3: (4.2, 3.3, 2.45), 4: (0, 3.3, 2.1)}
PAIR = {1: (0, 0, 0), 2: (4, 0, 0)}
WALL = {1: (0, 0, 2), 2: (4, 0.05, 2), 3: (9, 0, 2)}


def once(anchors, spot, error=lambda anchor: 0.0):
    return [ranged(0.0, at, TAG, math.dist(spot, point) + error(at)) for at, point in anchors.items()]


def spots(anchors, z_m, count=8):
    dice, (width_m, depth_m, _) = random.Random(1), map(max, zip(*anchors.values(), strict=True))
    return [(dice.uniform(0.1, 0.9) * width_m, dice.uniform(0.1, 0.9) * depth_m, z_m) for _ in range(count)]


@pytest.mark.parametrize("offset_m", [-0.2, 0.0, 0.6, 1.2])
def test_an_offset_on_every_range_is_no_ambiguity(offset_m):
    for spot in spots(NARROW, 1):
        (found,) = locate_static(once(NARROW, spot, lambda _: offset_m), NARROW, height_m=1)
        assert found.status == "ok"
        assert math.dist(found[3:6], spot) < 0.1


@pytest.mark.parametrize("long_m", [0.5, 0.8])
@pytest.mark.parametrize(("side", "z_m"), [("below", 0.6), ("above", 4.0)])
def test_a_blocked_range_never_puts_a_tag_on_the_wrong_side(side, z_m, long_m):
    for count, spot in enumerate(spots(TWISTED, z_m)):
        rows = once(TWISTED, spot, lambda at, blocked=1 + count % 4: long_m * (at == blocked))
        (found,) = locate_static(rows, TWISTED, side=side)
        assert (found.z_m < 2.05) if side == "below" else (found.z_m > 2.5)
        assert math.dist(found[3:6], spot) < 2 * found.std_m


def test_below_holds_even_against_the_ranges():
    rows = walk(path=lambda _: (3, 2, 3.4), seconds=2)
    found = [*locate_static(rows, BOX, side="below"), *map(Tracker(BOX, side="below").update, rows)]
    assert max(each.z_m for each in found if each.status == "ok") <= 2.7


def test_rough_ranges_widen_the_uncertainty_and_are_not_ambiguous():
    anchors, spot = {1: (0, 0, 0), 2: (9, -8, 0), 3: (15, 4, 0), 4: (7, -16, 0)}, (-5, -6, 0)
    errors_m = {1: 0.1, 2: -0.35, 3: 0.1, 4: 0.2}
    (found,) = locate_static(once(anchors, spot, errors_m.get), anchors, height_m=0)
    assert math.dist(found[3:6], spot) < found.std_m < 0.7


def test_an_offset_that_no_spare_range_confirms_is_part_of_the_uncertainty():
    three = {at: CEILING[at] for at in (1, 2, 3)}
    assert locate_static(once(three, (6, 2, 1), lambda _: 1.0), three, height_m=1)[0].std_m > 0.9


@pytest.mark.parametrize("blocked", CEILING)
def test_with_one_long_range_of_four_the_fix_is_right_or_says_so(blocked):
    found = [
        (locate_static(once(CEILING, spot, lambda at: at == blocked), CEILING, height_m=1)[0], spot)
        for spot in spots(CEILING, 1)
    ]
    errors = [(math.dist(each[3:6], spot), each.std_m) for each, spot in found if each.status == "ok"]
    assert len(errors) >= 5
    assert all(error_m < 1.5 * std_m for error_m, std_m in errors)


@pytest.mark.parametrize("blocked", [2, 3, 5, 8])
def test_four_ranges_in_three_dimensions_allow_for_a_blocked_one(blocked):
    anchors = {at: BOX[at] for at in (2, 3, 5, 8)}
    for spot in spots(anchors, 1, 4):
        (found,) = locate_static(once(anchors, spot, lambda at: at == blocked), anchors)
        assert found.status == "ambiguous" or math.dist(found[3:6], spot) < 3 * found.std_m


def test_a_link_that_scatters_widely_is_shortened():
    dice = random.Random(2)
    rows = walk(CEILING, lambda _: (3, 2, 1), error=lambda _, at: abs(dice.gauss(0, 0.2)) * (at < 3))
    assert math.dist(locate_static(rows, CEILING, height_m=1)[0][3:6], (3, 2, 1)) < 0.06


@pytest.mark.parametrize("noise_m", [0.1, 0.2])
def test_the_clear_links_of_noisy_radios_are_not_shortened(noise_m):
    dice = random.Random(2)
    rows = walk(CEILING, lambda _: (3, 2, 1), seconds=24, error=lambda *_: dice.gauss(0, noise_m))
    assert math.dist(locate_static(rows, CEILING, side="below")[0][3:6], (3, 2, 1)) < noise_m / 2


def test_calibrated_ranges_leave_less_doubt_about_the_height():
    rows = once(CEILING, (3, 2, 1))
    (raw,) = locate_static(rows, CEILING, side="below")
    (marked,) = locate_static([as_record(row)._replace(calibrated=True) for row in rows], CEILING, side="below")
    assert marked[3:6] == pytest.approx(raw[3:6], abs=1e-3)
    assert marked.std_m < raw.std_m / 2


@pytest.mark.parametrize("anchors", [PAIR, WALL])
@pytest.mark.parametrize("y_m", [2.0, -2.0])
def test_a_side_settles_anchors_in_a_line(anchors, y_m):
    options = {"height_m": 0, "side": (30, y_m)}
    assert locate_static(once(anchors, (1, y_m, 0)), anchors, **options)[0][3:5] == pytest.approx((1, y_m), abs=1e-3)

    def path(time_s):
        return 1 + time_s / 2, y_m, 0

    last = list(map(Tracker(anchors, **options).update, walk(anchors, path, seconds=2)))[-1]
    assert math.dist(last[3:6], path(2)) < 0.1


def test_a_side_settles_a_wall_in_three_dimensions():
    wall = {at: BOX[at] for at in (1, 2, 3, 4)}
    assert locate_static(once(wall, (3, 2, 1)), wall, side=(1, 0))[0][3:6] == pytest.approx((3, 2, 1), abs=1e-3)


def test_a_side_does_not_pass_two_anchors_of_a_room_off_as_a_wall():
    rows = once({at: CEILING[at] for at in (1, 3)}, (6, 1, 1))
    assert locate_static(rows, CEILING, height_m=1, side=(0, 6))[0].status == "few_anchors"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"height_m": 0}, "`side`"),
        ({"side": (1, 1)}, "`height_m`"),
        ({"height_m": 0, "side": (9, 0)}, "in line with the anchors"),
        ({"height_m": 0, "side": (1, math.nan)}, "not a point"),
    ],
)
def test_two_anchors_need_a_height_and_a_side(options, words):
    with pytest.raises(PsdsError, match=words):
        Tracker(PAIR, **options)
