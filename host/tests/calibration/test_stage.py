import math

import pytest

from psds.calibration import Calibration
from psds.calibration.model import Curve, Node
from psds.calibration.nlos import nlos_score
from psds.calibration.stage import calibration_stage
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver
from psds.mqtt.messages import decode_range, encode_range

NODES = {1: Node(0.1, "aa"), 2: Node(0.2, "bb"), 3: Node(0.6, "cc")}
ROW = RangeRecord(0.0, 1, 2, "ok", "psds-fit", 4, 5.0, 0.01, 1.0, -80.0, -82.0)


def run(calibration, rows, radio=None, chip_ids=None, transceivers=None):
    warnings = []
    correct = calibration_stage(calibration, radio, chip_ids or {}, warnings.append, transceivers)
    return [correct(row).distance_m for row in rows], warnings


@pytest.mark.parametrize(
    ("rx_dbm", "first_path_dbm", "low", "high"),
    [(-80, -82, 0, 0.1), (-92, -102, 0.8, 1), (-101, -104, 0.6, 1), (0, 1e6, 0, 0), (0, -1e6, 1, 1)],
    ids=["clear", "reflections dominate", "weakened by a wall", "absurdly strong", "absurdly weak"],
)
def test_nlos_follows_the_first_paths_level(rx_dbm, first_path_dbm, low, high):
    assert low <= nlos_score(rx_dbm, first_path_dbm) <= high


def test_nlos_rises_with_the_gap_between_the_levels():
    assert nlos_score(-93, -95) < 0.5 < nlos_score(-83, -95)


@pytest.mark.parametrize("levels", [(None, -80), (-80, None), (-math.inf, -80), (-80, math.nan)])
def test_nlos_is_empty_without_both_levels(levels):
    assert nlos_score(*levels) is None


def test_without_a_calibration_only_nlos_changes():
    correct = calibration_stage(None, None, {}, pytest.fail)
    assert correct(ROW) == ROW._replace(nlos=nlos_score(ROW.rx_dbm, ROW.first_path_dbm))


def test_a_match_is_corrected_in_silence_and_a_failure_gets_no_distance():
    failed = RangeRecord(0.0, 1, 9, "timeout", "psds-fit", 4)
    result = run(Calibration(NODES, None, RadioSettings()), [ROW, failed], RadioSettings(), {1: "AA", 2: "bb"})
    assert result == ([pytest.approx(4.7), None], [])


@pytest.mark.parametrize(
    ("row", "options", "distance_m", "message"),
    [
        (ROW, {"radio": RadioSettings(channel=2)}, 4.7, "nodes use channel 2"),
        (ROW._replace(responder=9), {}, 4.6, "Node 9 is not in the calibration"),
        (ROW, {"chip_ids": {2: "dd"}}, 4.6, "Node 2 is chip dd, but bb was calibrated"),
        (ROW, {"chip_ids": {2: "cc"}}, 4.3, "Node 2 was calibrated as node 3"),
        (ROW._replace(initiator=None, responder=None), {}, 4.4, "name no node"),
        (ROW, {"transceivers": {1: Transceiver(), 2: Transceiver(tx_power_db=3)}}, 4.7, "but is a DW1000 at +3 dB"),
        (ROW._replace(calibrated=True), {}, 5.0, "not corrected a second time"),
        (ROW._replace(calibrated=None), {}, 4.7, "leave out `calibration` here"),
    ],
)
def test_each_mismatch_warns_once(row, options, distance_m, message):
    distances_m, warnings = run(Calibration(NODES, None, RadioSettings()), [row] * 3, **options)
    assert distances_m == pytest.approx([distance_m] * 3)
    assert [message in warning for warning in warnings] == [True]


def test_the_mark_of_a_calibrated_row_travels_over_mqtt():
    corrected = calibration_stage(Calibration(NODES), None, {}, pytest.fail)(ROW)
    heard = [decode_range(encode_range(row, 1).encode()) for row in (ROW, corrected)]
    assert [row.calibrated for row in heard] == [False, True]
    assert run(Calibration(NODES), heard)[0] == pytest.approx([4.7, 4.7])


def test_a_dw1000s_curve_and_delays_are_not_given_to_a_dw3000():
    dw3000 = Transceiver("dw3000")
    nodes = NODES | {4: Node(-0.3, transceiver=dw3000)}
    calibration = Calibration(nodes, Curve("rx_dbm", (-90.0, -80.0), (0.1, -0.1)))
    rows = [ROW, ROW._replace(responder=4), ROW._replace(initiator=9, responder=4)]
    distances_m, warnings = run(calibration, rows, transceivers={9: dw3000})
    assert distances_m == pytest.approx([5 - 0.3 + 0.1, 5 - 0.1 + 0.3 + 0.05, 5 + 0.3 + 0.3])
    assert "not applied to a DW3000" in warnings[-1]


def test_a_chip_id_learnt_later_is_checked():
    chip_ids, warnings = {}, []
    correct = calibration_stage(Calibration(NODES), None, chip_ids, warnings.append)
    assert correct(ROW).distance_m == pytest.approx(4.7)
    chip_ids[2] = "dd"
    assert (correct(ROW).distance_m, len(warnings)) == (pytest.approx(4.6), 1)


def test_a_link_within_one_side_is_called_a_guess():
    calibration = Calibration({1: Node(0.1, side=1), 2: Node(0.1, side=-1), 3: Node(0.1, side=-1)})
    assert run(calibration, [ROW])[1] == []
    assert ["from 3 to 2" in warning for warning in run(calibration, [ROW._replace(initiator=3)] * 2)[1]] == [True]


def test_a_curve_is_flat_beyond_its_span():
    calibration = Calibration(NODES, Curve("distance_m", (2.0, 8.0), (-0.1, 0.1)))
    assert run(calibration, [ROW._replace(distance_m=4.3)]) == ([pytest.approx(4.0)], [])
    distances_m, warnings = run(calibration, [ROW._replace(distance_m=d) for d in (100.3, 0.0)])
    assert distances_m == pytest.approx([99.9, -0.2])
    assert ["covers distance_m from 2.0 to 8.0" in warning for warning in warnings] == [True]


def test_a_row_without_a_level_takes_its_links_last_bias():
    calibration = Calibration(NODES, Curve("rx_dbm", (-90.0, -80.0), (0.1, -0.1)))
    bare = ROW._replace(rx_dbm=None)
    assert run(calibration, [ROW, bare]) == (pytest.approx([4.8, 4.8]), [])
    distances_m, warnings = run(calibration, [bare, bare])
    assert distances_m == pytest.approx([4.7, 4.7])
    assert ["needs rx_dbm" in warning for warning in warnings] == [True]
