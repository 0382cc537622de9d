import itertools
import math
import random

import numpy as np
import pytest

from host.tests.positioning.walks import between, point_of, rows_of, run, write_anchors, write_table
from psds.core.errors import PsdsError
from psds.core.ranges import Range, as_record
from psds.files.anchors import read_anchors
from psds.surveying.survey import survey

ROOM = {
    1: (0, 0, 0.3),
    2: (10, 0, 2.8),
    3: (10, 8, 0.3),
    4: (0, 8, 2.8),
    5: (5, -1, 0.4),
    6: (11, 4, 1.6),
    7: (5, 8, 2.7),
    8: (-1, 4, 1.0),
}
HEIGHTS = {at: ROOM[at][2] for at in (1, 2, 3, 4)}
FLAT = {at: (x, y, 2.5) for at, (x, y, _) in ROOM.items()}
PAIRS = list(itertools.combinations(ROOM, 2))


def points(result):
    return np.array([anchor[1:4] for anchor in result.anchors])


def near(anchors, within_m=0.06):
    return pytest.approx(np.array(list(anchors.values())), abs=within_m)


def test_heights_level_the_frame():
    result = survey(between(ROOM), heights_m=HEIGHTS)
    assert points(result) == near(ROOM)
    assert not result.doubts
    assert max(anchor.residual_m for anchor in result.anchors) < 0.01
    assert all(math.dist(each[1:4], ROOM[each.address]) <= each.std_m < 0.25 for each in result.anchors)


def test_without_heights_the_shape_is_right_and_three_anchors_set_the_frame():
    result = survey(between(ROOM))
    found = points(result)
    assert [*found[0], *found[1, 1:], found[2, 2]] == [0] * 6
    assert min(found[1, 0], found[2, 1], found[:, 2].sum()) > 0
    for a, b in PAIRS:
        assert math.dist(found[a - 1], found[b - 1]) == pytest.approx(math.dist(ROOM[a], ROOM[b]), abs=0.02)
    assert "level only if" in result.frame


def test_the_frame_can_be_chosen():
    found = points(survey(between(ROOM), heights_m=HEIGHTS, axes=(3, 4, 1)))
    assert found == near({at: (10 - x, 8 - y, z) for at, (x, y, z) in ROOM.items()})


def test_fixed_anchors_set_the_frame():
    site = {at: (400_000 - y, 5_000_000 + x, 50 + z) for at, (x, y, z) in ROOM.items()}
    assert points(survey(between(site), fixed={at: site[at] for at in (1, 2, 3, 4)})) == near(site)


@pytest.mark.parametrize("count", [3, 4, 8])
def test_anchors_in_a_plane(count):
    anchors = dict(list(FLAT.items())[:count])
    assert points(survey(between(anchors), other_height_m=2.5)) == near(anchors)
    result = survey(between(anchors))
    assert points(result) + np.array((0, 0, 2.5)) == near(anchors)
    assert "one plane" in result.frame
    assert any("No link is spare" in doubt for doubt in result.doubts) == (count == 3)


@pytest.mark.parametrize("link", [(1, 3), (2, 8), (3, 4)])
def test_a_blocked_link_is_named_and_does_not_bend_the_layout(link):
    result = survey(between(ROOM, error=lambda *pair: 0.8 * (pair == link)), heights_m=HEIGHTS)
    assert points(result) == near(ROOM, 0.1)
    residual_m = result.links[PAIRS.index(link)].residual_m
    assert residual_m == pytest.approx(0.8, abs=0.03)
    assert f"{link[0]}-{link[1]} ({residual_m:+.2f} m)." in result.doubts[0]


def test_links_that_scatter_widely_are_shortened():
    dice = random.Random(3)
    rows = between(FLAT, PAIRS * 5, lambda a, b: abs(dice.gauss(0, 0.25)) * ((a == 5 and b > 5) or (b == 5 and a > 2)))
    assert points(survey(rows, other_height_m=2.5)) == near(FLAT, 0.07)


def test_a_site_where_only_neighbours_hear_each_other():
    dice = random.Random(1)
    hall = {at: (6 * (at // 2) + dice.random(), 8 * (at % 2) + dice.random(), 3) for at in range(14)}
    pairs = [(a, b) for a, b in itertools.combinations(hall, 2) if math.dist(hall[a], hall[b]) < 16]
    found = points(survey(between(hall, pairs), other_height_m=3))
    assert math.dist(found[0], found[13]) == pytest.approx(math.dist(hall[0], hall[13]), abs=0.05)


def groups(*members):
    return sorted({pair for group in members for pair in itertools.combinations(group, 2)})


@pytest.mark.parametrize(
    ("anchors", "pairs", "options", "words"),
    [
        (ROOM, [(1, 2)], {}, "only 2 anchors"),
        (ROOM, [(1, at) for at in range(2, 9)], {}, "Too few links"),
        (ROOM, groups((1, 2, 3, 4), (5, 6, 7, 8)), {}, "No chain of links joins anchors 5, 6, 7, 8"),
        (ROOM, groups((1, 2, 3, 4, 5), (3, 4, 5, 6, 7, 8)), {}, "more than one layout"),
        (FLAT, groups((1, 2, 3, 4, 5), (4, 5, 6, 7, 8)), {"other_height_m": 2.5}, "fold over"),
        (ROOM, None, {"fixed": {at: ROOM[at] for at in (1, 2, 3)}}, "mirrored"),
        (ROOM, None, {"heights_m": {at: ROOM[at][2] for at in (1, 2, 3)}}, "mirrored"),
        ({at: (3 * at, 0, 0) for at in range(5)}, None, {}, "in a line"),
        (ROOM, None, {"heights_m": {1: 0.3}}, "three heights"),
        (ROOM, None, {"other_height_m": math.nan}, "not usable"),
        (ROOM, None, {"fixed": {at: ROOM[at][:2] for at in (1, 2, 3)}}, "not usable"),
        (ROOM, None, {"axes": (1, 2, 9)}, "anchor 9"),
        (ROOM, None, {"axes": (1, 2, 2)}, "three different"),
    ],
)
def test_says_when_the_links_do_not_determine_the_layout(anchors, pairs, options, words):
    with pytest.raises(PsdsError, match=words):
        survey(between(anchors, pairs), **options)


@pytest.mark.parametrize(("count", "offset_m"), [(4, -0.3), (4, 0.2), (4, 1.0), (8, 0.6)])
def test_a_common_offset_is_found_and_makes_no_height(count, offset_m):
    anchors = {at: (x, y, 0) for at, (x, y, _) in list(ROOM.items())[:count]}
    result = survey(between(anchors, error=lambda a, b: offset_m))
    assert points(result) == near(anchors)
    assert result.offset_m == pytest.approx(offset_m, abs=0.06)
    assert "psds calibrate" in result.doubts[0]


def test_std_allows_for_an_offset_that_three_anchors_cannot_show():
    rows = between({at: FLAT[at] for at in (1, 2, 3)})
    assert survey(rows).anchors[1].std_m > 0.5
    assert survey(as_record(row)._replace(calibrated=True) for row in rows).anchors[1].std_m < 0.1


def test_a_large_level_site_with_an_offset_and_blocked_links_needs_no_heights():
    dice = random.Random(2)
    hall = {at: (8 * (at // 4) + dice.random(), 8 * (at % 4) + dice.random(), 0.3 * dice.random()) for at in range(20)}
    pairs = [(a, b) for a, b in itertools.combinations(hall, 2) if math.dist(hall[a], hall[b]) < 14]
    result = survey(between(hall, pairs, lambda *pair: 0.5 + (pair in ((5, 6), (9, 14), (13, 17)))))
    assert {(anchor.z_m, anchor.status) for anchor in result.anchors} == {(0, "ok")}
    for a, b in itertools.combinations(hall, 2):
        assert math.dist(result.positions[a], result.positions[b]) == pytest.approx(
            math.dist(hall[a], hall[b]), abs=0.1
        )


@pytest.mark.parametrize(
    ("anchors", "neighbours", "options", "status"),
    [
        (ROOM, (2, 3, 4), {"heights_m": {at: ROOM[at][2] for at in (2, 3, 4, 5)}}, "few_links"),
        (FLAT, (2,), {}, "few_links"),
        (FLAT, (2, 3), {}, "few_links"),
        (FLAT, (3, 4, 7), {"other_height_m": 2.5}, "ambiguous"),  # those three are in a line
    ],
)
def test_one_doubtful_anchor_is_marked_and_does_not_set_the_axes(anchors, neighbours, options, status):
    result = survey(between(anchors, groups(range(2, 9), (1, *neighbours))), **options)
    doubtful, origin, *_ = result.anchors
    assert [anchor.status for anchor in result.anchors] == [status] + ["ok"] * 7
    assert doubtful.std_m > 1
    assert "anchor 1" in result.doubts[0]
    assert origin[1:3] == (0, 0)
    assert math.dist(result.positions[2], result.positions[8]) == pytest.approx(
        math.dist(anchors[2], anchors[8]), abs=0.05
    )


def test_the_stated_limit_holds():
    with pytest.raises(PsdsError, match="more than 64 anchors"):
        survey(Range(0, 0, at, "ok", "", 1, 5.0) for at in range(1, 65))


def test_command_keeps_names_and_counts_what_it_leaves_out(tmp_path):
    site = dict(zip(("door", "A2", "A10", "window", "cart"), FLAT.values(), strict=False))
    rows = [(a, b, round(100 * math.dist(site[a], site[b]))) for a, b in itertools.combinations(site, 2)]
    ranges = write_table(tmp_path / "ranges.csv", ("from", "to", "range"), [*rows, ("door", "A2", "")])
    fixed = write_table(tmp_path / "fixed.csv", ("name", "x_m", "y_m"), [(at, *site[at][:2]) for at in list(site)[:3]])
    options = ("--distance-unit", "cm", "--anchor", "door,A2,A10,window", "--fixed", fixed, "--height", 2.5)
    result = run("survey", ranges, *options)
    assert [row["address"] for row in rows_of(result.stdout)] == ["A2", "A10", "door", "window"]
    assert point_of(rows_of(result.stdout)[-1]) == pytest.approx(site["window"], abs=0.02)
    assert "Left out 5 rows: 4 with a node that is not among the chosen anchors; 1 " in result.stderr
    assert "Left out 10 rows" in run("survey", ranges, "--distance-unit", "cm", "--anchor", "door,A2").stderr


def test_uncalibrated_ranges_are_called_so():
    rows = between(ROOM, error=lambda a, b: 0.3 * (a % 3 + b % 3))
    assert "`calibration`" in survey(rows, heights_m={at: point[2] for at, point in ROOM.items()}).doubts[0]


def test_command_writes_a_table_that_locate_can_read(tmp_path):
    ranges = write_table(tmp_path / "ranges.csv", Range._fields, between({**ROOM, 30: (1, 1, 1)}))
    fixed = write_anchors(tmp_path / "fixed.csv", {at: ROOM[at] for at in (1, 2, 3)})
    out, links = tmp_path / "anchors.csv", tmp_path / "links.csv"
    arguments = ("survey", ranges, "--anchor", "1-7,8", "--fixed", fixed, "--height", "4=2.8", "-o", out)
    result = run(*arguments, "--residuals", links)
    assert "8 anchors from 28 links" in result.stderr
    assert np.array(list(read_anchors(out).values())) == near(ROOM)
    assert [(int(row["initiator"]), int(row["responder"])) for row in rows_of(links.read_text())] == PAIRS
    assert "already exists" in run(*arguments).stderr


def test_live(tmp_path):
    scene = tmp_path / "scene.toml"
    scene.write_text("".join(f"[[node]]\naddress = {at}\nposition = {list(FLAT[at])}\n" for at in (1, 2, 3, 4)))
    result = run("survey", "--port", f"sim://?scene={scene}&realtime=0", "--height", 2.5, "--samples", 3)
    assert np.array([point_of(row) for row in rows_of(result.stdout)]) == near({at: FLAT[at] for at in (1, 2, 3, 4)})
