import math
import random

import numpy as np
import pytest

from host.tests.positioning.walks import BOX, TAG, circle, rows_of, run, walk, write_anchors, write_table
from psds.positioning import tracker as tracker_module
from psds.positioning.tracker import Tracker

OTHER = TAG + 1


def beside(time_s):
    x_m, y_m, z_m = circle(time_s)
    return x_m + 0.2, y_m, z_m


def pair(other_path, seconds=60, rate_hz=4, noise_m=0.1, path=circle):
    dice = random.Random(8)
    options = {"seconds": seconds, "rate_hz": rate_hz, "error": lambda *_: dice.gauss(0, noise_m)}
    others = walk(dict(reversed(BOX.items())), other_path, tag=OTHER, **options)
    return sorted(walk(path=path, **options) + others, key=lambda row: row.time_s)


def track(rows, **options):
    return list(map(Tracker(BOX, height_m=1, **options).update, rows))


def rmse_m(rows, other_path, after_s=5, **options):
    found = [each for each in track(rows, **options) if each.status == "ok" and each.time_s > after_s]
    paths = {TAG: circle, OTHER: other_path}
    return math.sqrt(np.mean([math.dist(each[3:6], paths[each.tag](each.time_s)) ** 2 for each in found]))


def untouched(rows, after_s=0):
    pairs = zip(track(rows), track(rows, independent=True), strict=True)
    return all(math.dist(a[3:5], b[3:5]) < 1e-9 for a, b in pairs if a.status == "ok" and a.time_s >= after_s)


def test_tags_that_move_together_help_each_other():
    rows = pair(beside, noise_m=0.2)
    assert rmse_m(rows, beside, 12) < 0.95 * rmse_m(rows, beside, 12, independent=True)


@pytest.mark.parametrize("other_path", [lambda time_s: circle(-time_s), lambda _: circle(0)], ids=["crosses", "stands"])
def test_a_tag_that_is_only_passed_changes_nothing(other_path):
    assert untouched(pair(other_path))


def test_a_companion_that_is_left_behind_is_soon_let_go():
    def left(time_s):
        return beside(min(time_s, 40))

    rows = pair(left)
    assert not untouched(rows, after_s=40)
    assert untouched(rows, after_s=46)
    assert rmse_m(rows, left, 40) < 1.1 * rmse_m(rows, left, 40, independent=True)


@pytest.mark.parametrize("apart_m", [0.1, 0.3])
def test_good_ranges_keep_two_tags_apart(apart_m):
    rows = pair(lambda _: (4 + apart_m, 3, 1), seconds=12, rate_hz=50, noise_m=0, path=lambda _: (4, 3, 1))
    first, second = track([row._replace(std_m=0.02) for row in rows])[-2:]
    assert second.x_m - first.x_m == pytest.approx(apart_m, abs=0.02)


def test_a_silent_companion_leaves_no_trace():
    rows = [row for row in pair(beside, seconds=30) if row.responder == TAG or row.time_s < 20]
    assert not untouched(rows, after_s=20)
    assert untouched(rows, after_s=22)


def test_tags_that_the_tracker_drops_are_forgotten(monkeypatch):
    monkeypatch.setattr(tracker_module, "MAX_TAGS", 3)
    tracker = Tracker(BOX)
    for tag in range(20, 30):
        assert [tracker.update(row) for row in walk(seconds=0.4, tag=tag)][-1].status == "ok"
    assert list(tracker._company._members) == [27, 28, 29]


def test_independent_from_the_command_line(tmp_path):
    rows = [(row.time_s, row.initiator, row.responder, row.distance_m) for row in pair(beside, seconds=20)]
    table = write_table(tmp_path / "ranges.csv", ("time_s", "initiator", "responder", "distance_m"), rows)
    command = ("locate", table, "--anchors", write_anchors(tmp_path / "anchors.csv", BOX))

    def own(*options):
        return [row for row in rows_of(run(*command, *options).stdout) if row["tag"] == str(TAG)]

    assert own("--independent") == own("--tag", TAG) != own()
