"""truth=FILE."""

import csv
from urllib.parse import quote

import numpy as np
import pytest

import psds


def test_the_truth_covers_every_row_on_the_same_clock(tmp_path):
    path = tmp_path / "true + ü.csv"
    with psds.connect(f"sim://?realtime=0&noise=0&distance=3&speed=0,2&truth={quote(str(path))}") as network:
        rows = list(network.ranges(peers=[2], rate_hz=20, count=20))
        table = list(csv.DictReader(path.read_text().splitlines()))
    assert list(table[0]) == ["time_s", "tag", "x_m", "y_m", "z_m"]
    for tag, step_s in (("1", 0.2), ("2", 0.02)):
        times_s, x_m = np.array([(each["time_s"], each["x_m"]) for each in table if each["tag"] == tag], float).T
        assert np.diff(times_s) == pytest.approx(step_s, abs=1e-5)
        assert times_s[0] <= rows[0].time_s < rows[-1].time_s <= times_s[-1]
    true_m = np.interp([row.time_s for row in rows], times_s, x_m)
    assert [row.distance_m for row in rows] == pytest.approx(true_m, abs=0.02)


@pytest.mark.parametrize(("name", "cause"), [("old.csv", "exists"), ("no/such.csv", "Cannot write"), ("%00", "Cannot")])
def test_no_file_is_replaced_and_a_bad_name_is_refused(tmp_path, name, cause):
    (tmp_path / "old.csv").write_text("precious")
    with pytest.raises(psds.PsdsError, match=cause):
        psds.connect(f"sim://?realtime=0&truth={quote(str(tmp_path))}/{name}")
    assert (tmp_path / "old.csv").read_text() == "precious"
