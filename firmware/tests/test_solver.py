"""The solver that a tag runs on its own distances."""

import math
from random import Random

import pytest

from firmware.tests.boards import unwired

ROOM = [(0, 0, 2.5), (10, 0, 0.4), (10, 8, 2.5), (0, 8, 0.4), (5, 0, 2.5), (5, 8, 0.4), (0, 4, 2.5), (10, 4, 0.4)]
WAYS = pytest.mark.parametrize(("height_m", "differences"), [(1.0, False), (1.0, True), (None, False), (None, True)])


@pytest.fixture(scope="module")
def new_solver():
    return unwired("locating.solver").Solver


def solve(solver, anchors, place, errors_m, height_m, differences):
    anchors_mm = [tuple(round(1000 * axis) for axis in anchor) for anchor in anchors]
    distances_m = [math.dist(place, at) + error - 4 * differences for at, error in zip(anchors, errors_m, strict=False)]
    return solver.solve(anchors_mm, [round(1000 * each) for each in distances_m], height_m, differences)


def rms(values):
    return math.sqrt(sum(value**2 for value in values) / len(values))


@WAYS
@pytest.mark.parametrize("place", [(3, 2, 1), (5, 4, 1), (0.1, 7.9, 1), (13, -2, 1)])
def test_exact_distances_give_the_place(new_solver, place, height_m, differences):
    anchors = [(x + 1000, y - 1000, z) for x, y, z in ROOM]
    place = place[0] + 1000, place[1] - 1000, place[2]
    found = solve(new_solver(), anchors, place, [0] * 8, height_m, differences)
    assert found[1:4] == pytest.approx(place, abs=0.02)


@WAYS
@pytest.mark.parametrize("noise_m", [0.05, 0.15])
def test_the_stated_error_follows_the_noise(new_solver, noise_m, height_m, differences):
    solver, chance, ratios = new_solver(), Random(1), []
    for _ in range(150):
        place = chance.uniform(1, 9), chance.uniform(1, 7), 1
        found = solve(solver, ROOM, place, [chance.gauss(0, noise_m) for _ in ROOM], height_m, differences)
        ratios += [math.dist(place, found[1:4]) / found.std_m] if found.status == "ok" else []
    assert len(ratios) > 140
    assert 0.55 < rms(ratios) < 1.3


@WAYS
@pytest.mark.parametrize("wrong", range(8))
@pytest.mark.parametrize("error_m", [1, 20])
def test_one_wrong_distance_of_eight_is_dropped(new_solver, wrong, error_m, height_m, differences):
    solver = new_solver()
    for _ in range(10):
        solve(solver, ROOM, (4, 3, 1), [0] * 8, height_m, differences)
    found = solve(solver, ROOM, (4, 3, 1), [error_m * (at == wrong) for at in range(8)], height_m, differences)
    assert found[1:4] == pytest.approx((4, 3, 1), abs=0.02)


def test_an_offset_that_all_distances_share_is_learnt(new_solver):
    solver = new_solver()
    found = [solve(solver, ROOM[:4], (1 + at / 30, 2, 1), [0.5] * 4, 1.0, False) for at in range(61)]
    assert found[-1][1:3] == pytest.approx((3, 2), abs=0.02)


@pytest.mark.parametrize("wrong", range(3))
def test_one_wrong_distance_of_three_is_not_hidden(new_solver, wrong):
    found = solve(new_solver(), ROOM[:3], (8, 2, 1), [1.5 * (at == wrong) for at in range(3)], 1.0, False)
    assert found.status == "ambiguous" or math.dist(found[1:4], (8, 2, 1)) < 2 * found.std_m


@WAYS
def test_too_few_anchors_and_a_mirror_image_are_named(new_solver, height_m, differences):
    enough = 3 + (height_m is None) + differences
    assert solve(new_solver(), ROOM[:enough], (3, 2, 1), [0] * 8, height_m, differences).status == "ok"
    assert solve(new_solver(), ROOM[: enough - 1], (3, 2, 1), [0] * 8, height_m, differences)[:2] == (
        "few_anchors",
        None,
    )
    mirrored = [(x, y, 2.5) for x, y, _ in ROOM] if height_m is None else [(x, 0, 2.5) for x in range(0, 10, 2)]
    assert solve(new_solver(), mirrored, (3, 2, 1), [0] * 8, height_m, differences)[:2] == ("ambiguous", None)


@WAYS
def test_nonsense_raises_nothing(new_solver, height_m, differences):
    solver, chance = new_solver(), Random(2)
    for _ in range(150):
        size_mm = chance.choice((0, 1, 10_000, 10**9))
        anchors_mm = [tuple(chance.randint(-size_mm, size_mm) for _ in "xyz") for _ in range(chance.randint(0, 8))]
        found = solver.solve(anchors_mm, [chance.randint(-3000, 10**6) for _ in anchors_mm], height_m, differences)
        assert all(map(math.isfinite, found[1:])) if found.status == "ok" else found[1:] == (None,) * 4
