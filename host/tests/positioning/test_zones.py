import contextlib
import json
import math
import random

import pytest

from host.tests.positioning.walks import CEILING, TAG, walk
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.positioning.locator import Locator, Request
from psds.positioning.position import TagState
from psds.positioning.zone_file import load_zones
from psds.positioning.zones import ZoneStage


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]


def feature(name, *rings, kind="Polygon"):
    return {"type": "Feature", "properties": {"name": name}, "geometry": {"type": kind, "coordinates": list(rings)}}


@pytest.fixture
def load(tmp_path):
    def loaded(*features):
        (tmp_path / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return load_zones(tmp_path / "zones.geojson")

    return loaded


def at(x_m, y_m, time_s=0.0):
    return TagState(time_s, TAG, "ok", x_m, y_m, 1.0, 0.1, std_x_m=0.05, std_y_m=0.05)


def test_a_position_is_in_the_smallest_zone_that_holds_it(load):
    stage = ZoneStage(
        load(
            feature("hall", box(0, 0, 10, 10), box(6, 6, 8, 8)),
            feature("bench", [[1, 1], [4, 1], [4, 2], [2, 2], [2, 4], [1, 4]]),  # an L, left open
            feature("doors", [box(20, 0, 21, 1)], [box(30, 0, 31, 1)], kind="MultiPolygon"),
        )
    )
    points = {(1.5, 3): "bench", (3, 3): "hall", (7, 7): None, (-1, 2): None, (30.5, 0.5): "doors", (25, 0.5): None}
    assert {point: stage.name_at(at(*point)) for point in points} == points


def test_convex_zones_hold_the_points_that_are_left_of_all_their_edges(load):
    dice = random.Random(1)
    for _ in range(20):
        angles = sorted(dice.uniform(0, math.tau) for _ in range(dice.randint(3, 9)))
        ring = [(500_000 + 5 * math.cos(angle), 5_000_000 + 5 * math.sin(angle)) for angle in angles]
        (zone,) = load(feature("z", ring))
        for x_m, y_m in ((500_000 + dice.uniform(-6, 6), 5_000_000 + dice.uniform(-6, 6)) for _ in range(30)):
            edges = zip(ring, ring[1:] + ring[:1], strict=True)
            left = all((bx - ax) * (y_m - ay) > (by - ay) * (x_m - ax) for (ax, ay), (bx, by) in edges)
            assert zone.contains(x_m, y_m) == left


def test_noise_at_an_edge_and_a_lost_position_make_no_events(load):
    stage, dice = ZoneStage(load(feature("bay", box(0, 0, 4, 4)))), random.Random(2)
    states = [at(-2, 2), *(at(dice.gauss(0, 0.07), 2, 1) for _ in range(500)), TagState(2, TAG, "lost"), at(-0.5, 2, 3)]
    events = [event for state in states for event in stage.events(state)]
    assert [(each.time_s, each.kind, each.node, each.zone) for each in events] == [
        (1, "zone_enter", TAG, "bay"),
        (3, "zone_leave", TAG, "bay"),
    ]
    assert events[0].text == "Tag 20 entered bay."


def test_a_tag_that_is_barely_inside_enters_only_if_it_stays(load):
    stage = ZoneStage(load(feature("bay", box(0, 0, 4, 4))))
    path = [(-0.1, 0), (0.05, 1), (-0.1, 1.5), (0.05, 2), (0.05, 2.5), (0.05, 3), (-1, 4), (0.2, 5)]
    events = [(each.time_s, each.kind) for x_m, time_s in path for each in stage.events(at(x_m, 2, time_s))]
    assert events == [(3, "zone_enter"), (4, "zone_leave"), (5, "zone_enter")]


@pytest.mark.parametrize("options", [{}, {"method": "smooth"}, {"every_s": 0.5}])
def test_the_locator_names_the_zone_of_each_row(load, options):
    request = Request(height_m=1, zones=load(feature("north", box(0, 4, 8, 6))), **options)
    locator = Locator(Anchors(CEILING), request, LeftOut(), print)
    states = [each for each in locator.states(walk(CEILING, rate_hz=20)) if each.status == "ok"]
    assert [each.zone for each in states] == ["north" if each.y_m > 4 else None for each in states]
    events = [(each.kind, round(each.time_s)) for each in locator.events()]
    assert events == [("zone_enter", 1), ("zone_leave", 6)]


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (feature("bow", [[0, 0], [2, 2], [2, 0], [0, 3]]), "'bow' has edges that cross"),
        (feature("two", [[0, 0], [2, 2], [0, 0]]), "'two' has a ring with 2 corners"),
        (feature("line", [[0, 0], [1, 1], [2, 2]]), "'line' has no area"),
        (feature("nan", [[0, 0], [1, math.nan], [2, 0]]), "'nan' has a corner"),
        (feature("flat", *box(0, 0, 1, 1)), "'flat' needs its coordinates as a list of rings"),
        (feature("dot", 1, 2, kind="Point"), "'dot' is not a polygon"),
        (feature(None, box(0, 0, 1, 1)), "feature number 2 has no name"),
        (feature("a\x1b[2J", box(0, 0, 1, 1)), "feature number 2 needs a name"),
    ],
)
def test_a_bad_polygon_is_named(load, bad, words):
    with pytest.raises(PsdsError, match=words):
        load(feature("good", box(0, 0, 1, 1)), bad)


def test_a_damaged_file_gives_zones_or_a_clear_error(tmp_path):
    dice, path = random.Random(3), tmp_path / "zones.geojson"
    whole = json.dumps(feature("a", box(0, 0, 9, 9), box(1, 1, 2, 2))).encode()
    with pytest.raises(PsdsError, match="Cannot read"):
        load_zones(path)
    for _ in range(400):
        start = dice.randrange(len(whole))
        patch = dice.choice((b"", b"[]", b"null", b"{}", b'"x"', b"1e999", b"\xff", b"[[", b"7", b"true"))
        path.write_bytes(whole[:start] + patch + whole[start + dice.choice((0, 1, 3, 6)) :])
        with contextlib.suppress(PsdsError):
            assert all(zone.edge_distance_m(3, 3) >= 0 for zone in load_zones(path))
