"""psds.calibrate and psds.apply_calibration."""

import numpy as np
import pytest

import psds

# A 3-4-5 triangle whose nodes add 0.1, 0.2 and 0.4 m.
TABLE = "initiator,responder,distance_m,true_m\n" + "1,2,3.3,3\n1,kitchen,4.5,4\nkitchen,2,5.6,5\n" * 5


@pytest.fixture
def path(tmp_path):
    (tmp_path / "ranges.csv").write_text(TABLE)
    return tmp_path / "ranges.csv"


@pytest.mark.parametrize(
    "truth",
    [
        {"true_m": np.array([3, 4, 5] * 5)},
        {"true_m": {(np.int64(2), np.int64(1)): 3, (1, "kitchen"): 4, ("kitchen", 2): np.float32(5)}},
        {"anchors": {1: (0, 0, 0), np.uint8(2): np.array([3, 0, 0]), "kitchen": (0, 4, 0)}},
    ],
)
def test_each_way_to_give_the_truth(path, truth):
    calibration = psds.calibrate(psds.read_ranges(path), **truth, warn=pytest.fail)
    delays_m = {str(address): node.delay_m for address, node in calibration.nodes.items()}
    assert delays_m == pytest.approx({"1": 0.1, "2": 0.2, "kitchen": 0.4})


def test_from_a_file_to_a_saved_calibration_to_corrected_rows(path):
    calibration = psds.calibrate(path)
    assert "Cross-validated error" in calibration.report
    psds.save_calibration(calibration, path.with_name("site.toml"))
    rows = psds.apply_calibration(psds.read_ranges(path), path.with_name("site.toml"), warn=pytest.fail)
    assert [row.distance_m for row in rows] == pytest.approx([3, 4, 5] * 5)
    with pytest.warns(UserWarning, match="not corrected a second time"):
        assert psds.apply_calibration(rows, calibration) == rows
    with pytest.raises(psds.PsdsError, match="already calibrated"):
        psds.calibrate(rows, [3, 4, 5] * 5)


def test_live_rows_are_tied_to_their_network():
    with psds.connect("sim://?realtime=0&delay=30,12&channel=2") as network:
        calibration = psds.calibrate(network.ranges(count=10, rate_hz=0), np.int64(5), network=network)
    assert {address: node.chip_id for address, node in calibration.nodes.items()} == network.chip_ids
    assert calibration.radio == network.radio
    assert calibration.nodes[1].delay_ticks == pytest.approx(21, abs=2)


def test_anchors_can_be_a_file_and_rows_must_be_ranges(path):
    path.with_name("nodes.csv").write_text("address,x_m,y_m\n1,0,0\n2,3,0\nkitchen,0,4\n")
    calibration = psds.calibrate(path, anchors=path.with_name("nodes.csv"), warn=lambda _: None)
    assert calibration.nodes[2].delay_m == pytest.approx(0.2)
    with pytest.raises(psds.PsdsError, match="from_records for a DataFrame"):
        psds.apply_calibration(psds.to_records(psds.read_ranges(path)), calibration)


def test_rows_left_out_are_reported(path):
    with pytest.warns(UserWarning, match="3 without a true distance"):
        psds.calibrate(psds.read_ranges(path), [3, 4, 5] * 4 + [None, np.nan, None])


def test_an_absurd_calibration_needs_insisting(path):
    rows, typo_m = psds.read_ranges(path), [3, 4, 15] * 5
    with pytest.raises(psds.PsdsError, match="keep_doubtful=True"):
        psds.calibrate(rows, typo_m)
    with pytest.warns(UserWarning, match="not recommended"):
        assert psds.calibrate(rows, typo_m, keep_doubtful=True).nodes[1].delay_m == pytest.approx(5.1)


@pytest.mark.parametrize(("true_m", "message"), [(None, "are missing"), ([3], "15 ranges and 1 true"), (3, "one pair")])
def test_truth_that_does_not_match_the_rows_is_refused(path, true_m, message):
    with pytest.raises(psds.PsdsError, match=message):
        psds.calibrate(psds.read_ranges(path), true_m)
