import itertools
import math
import random

import numpy as np
import pytest

from host.tests.positioning.walks import between, point_of, rows_of, run, write_anchors, write_table
from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.files.anchors import read_anchors
from psds.positioning.survey import survey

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
    assert all(math.dist(each[1:4], ROOM[each.address]) <= each.std_m < 0.2 for each in result.anchors)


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
    assert f"{link[0]}-{link[1]} (+0.8" in result.doubts[0].replace("+0.79", "+0.80")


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
        (ROOM, groups(range(1, 8), (1, 2, 3, 8)), {"heights_m": HEIGHTS}, "Too few links reach anchor 8"),
        (ROOM, groups((1, 2, 3, 4, 5), (3, 4, 5, 6, 7, 8)), {}, "more than one layout"),
        (FLAT, groups((1, 2, 3, 4, 5), (4, 5, 6, 7, 8)), {"other_height_m": 2.5}, "fold over"),
        (ROOM, None, {"fixed": {at: ROOM[at] for at in (1, 2, 3)}}, "mirrored"),
        (ROOM, None, {"heights_m": {at: ROOM[at][2] for at in (1, 2, 3)}}, "mirrored"),
        ({at: (3 * at, 0, 0) for at in range(5)}, None, {}, "in a line"),
        (ROOM, None, {"heights_m": {1: 0.3}}, "three heights"),
        (ROOM, None, {"axes": (1, 2, 9)}, "anchor 9"),
        (ROOM, None, {"axes": (1, 2, 2)}, "three different"),
    ],
)
def test_says_when_the_links_do_not_determine_the_layout(anchors, pairs, options, words):
    with pytest.raises(PsdsError, match=words):
        survey(between(anchors, pairs), **options)


def test_uncalibrated_ranges_are_called_so():
    rows = between(ROOM, error=lambda a, b: 0.3 * (a % 3 + b % 3))
    assert "--calibration" in survey(rows, heights_m={at: point[2] for at, point in ROOM.items()}).doubts[0]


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
