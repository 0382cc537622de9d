import math

import pytest

from host.tests.positioning.walks import BOX, TAG, circle, rows_of, run, walk, write_anchors, write_table

TRACK = ("time_s", "tag", "status", "x_m", "y_m", "z_m", "std_m", "vx_m_s", "vy_m_s", "std_x_m", "std_y_m", "std_z_m")
TRUTH = ("time_s", "tag", "x_m", "y_m", "z_m")


@pytest.fixture
def files(tmp_path):
    """A tag that goes along x at 1 m/s. Its track is 0.5 m aside and 0.2 m high, and has no position at 2 s."""
    rows = [(t, 7, "ok", t + 0.3, 0.4, 1.2, 0.5, 1.1, 0, 0.15, 0.2, 0.4) for t in (0.25, 1.25, 3.25, 9)]
    track = write_table(tmp_path / "track.csv", TRACK, [*rows, (2, 7, "lost", *[""] * 9)])
    return track, write_table(tmp_path / "truth.csv", TRUTH, [(t / 2, 7, t / 2, 0, 1) for t in range(9)])


def figures(*arguments):
    result = run("compare", *arguments)
    assert result.exit_code == 0, result.stderr
    return {(row["tag"], row["quantity"]): row for row in rows_of(result.stdout)}, result.stderr


def test_the_figures_are_those_worked_out_by_hand(files):
    found, told = figures(*files)
    names = ("rows", "coverage", "rmse", "p95", "error_over_stated")
    assert [float(found["7", "horizontal"][name]) for name in names] == [3, 0.75, 0.5, 0.5, 2]
    assert [float(found["7", "vertical"][name]) for name in names] == [3, 0.75, 0.2, 0.2, 0.5]
    assert float(found["7", "3d"]["error_over_stated"]) == pytest.approx(math.hypot(0.5, 0.2) / 0.5, abs=1e-4)
    assert [found["7", "horizontal_velocity"][name] for name in ("unit", "rmse")] == ["m/s", "0.1000"]
    assert "1 at times that the truth does not cover" in told


def test_a_truth_on_another_clock_without_heights_or_tags(files):
    write_table(files[1], ("time_s", "east", "y_m"), [(100 + t, t, 0) for t in (4, 3, 1, 0)])
    refused = run("compare", *files, "--column", "x_m=east")
    assert refused.exit_code == 1
    assert "from 100.000 to 104.000 s" in refused.stderr
    assert "--shift" in refused.stderr
    found, _ = figures(*files, "--column", "x_m=east", "--shift", -100)
    assert {quantity for _, quantity in found} == {"horizontal", "horizontal_velocity"}
    assert found["7", "horizontal"]["rows"] == "2"  # the gap from 1 to 3 s is too long
    assert figures(*files, "--column", "x_m=east", "--shift", -100, "--max-gap", 2)[0]["7", "horizontal"]["rows"] == "3"


def test_several_tags_are_matched_by_name_and_never_guessed(tmp_path):
    track = write_table(tmp_path / "a.csv", ("tag", "x_m", "y_m"), [("cart", 0, 3), ("dog", 5, 4), ("cat", 0, 0)])
    truth = write_table(tmp_path / "b.csv", ("address", "x_m", "y_m"), [("dog", 5, 0), ("cart", 0, 0)])
    found, told = figures(track, truth)
    assert {tag: row["max"] for (tag, _), row in found.items()} == {"cart": "3.0000", "dog": "4.0000", "all": "4.0000"}
    assert "1 of tag cat, which is not in the truth" in told
    write_table(truth, ("x_m", "y_m"), [(5, 0)])
    assert "--tag" in run("compare", track, truth).stderr
    assert (
        figures(track, truth, "--tag", "dog", "--plot", tmp_path / "a.svg")[0]["dog", "horizontal"]["rmse"] == "4.0000"
    )


@pytest.mark.parametrize("text", ["", "x_m,y_m\n", "x_m,y_m\n1,2\n3,4\n", "time_s,x_m,y_m\n1,oops,2\n", "a,b\n1,2\n"])
def test_a_truth_that_is_of_no_use_is_an_error(files, text):
    files[1].write_text(text)
    result = run("compare", *files)
    assert (result.exit_code, result.stdout) == (1, "")


def test_scores_and_draws_what_locate_wrote(tmp_path):
    rows = walk(seconds=3)
    table = [(row.time_s, TAG, row.initiator, row.distance_m) for row in rows]
    ranges = write_table(tmp_path / "ranges.csv", ("time_s", "tag", "anchor", "distance_m"), table)
    truth = write_table(tmp_path / "truth.csv", TRUTH, [(row.time_s, TAG, *circle(row.time_s)) for row in rows])
    track = run("locate", ranges, "--anchors", write_anchors(tmp_path / "anchors.csv", BOX)).stdout
    result = run("compare", "-", truth, "--plot", tmp_path / "errors.png", input=track)
    horizontal = rows_of(result.stdout)[0]
    assert float(horizontal["rmse"]) < 0.06
    assert 0.2 < float(horizontal["error_over_stated"]) < 1.4
    assert (tmp_path / "errors.png").stat().st_size > 10_000
