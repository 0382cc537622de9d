import itertools
import math

import numpy as np
import pytest

from psds.calibration import Calibration, load_calibration
from psds.calibration.file import save_calibration
from psds.calibration.fit import fit_calibration
from psds.calibration.model import Curve, Node
from psds.calibration.report import cautions, summary
from psds.calibration.samples import collect
from psds.calibration.solve import errors_after_m
from psds.calibration.stage import calibration_stage
from psds.calibration.validation import Validation, validate
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver

DELAYS_M = {None: 0.1, 1: 0.30, 2: -0.05, 3: 0.12, 4: 0.41, 5: 0.0, 6: 0.22, 11: -0.2, 12: 0.33}
SPOTS = {1: (0, 0), 2: (9, 1), 3: (8, 7), 4: (1, 6), 5: (2, 1), 6: (14, 3), 11: (4, 4), 12: (6, 2)}
LADDER_M = (1, 1.5, 2, 3, 5, 8, 12, 20)


def ranges(a, b, true_m=None, extra_m=0.0, rx_dbm=None, count=40):
    true_m = true_m or math.dist(SPOTS[a], SPOTS[b])
    noise_m = np.random.default_rng([a or 0, b or 0, round(true_m * 100)]).normal(0, 0.01, count)
    read_m = true_m + DELAYS_M[a] + DELAYS_M[b] + extra_m
    return [(RangeRecord(0.0, a, b, "ok", "psds-fit", 4, read_m + e, rx_dbm=rx_dbm), true_m) for e in noise_m]


def mesh(*nodes):
    return [row for a, b in itertools.combinations(nodes, 2) for row in ranges(a, b)]


def fit_of(rows, **options):
    return fit_calibration(collect(rows), **options)


def delays(fit):
    return {address: node.delay_m for address, node in fit.calibration.nodes.items()}


def hidden(*nodes):
    return pytest.approx({address: DELAYS_M[address] for address in nodes}, abs=0.005)


def test_three_node_vector_of_aps014():
    readings_m = {(1, 2): 162.16665, (1, 3): 162.2343, (2, 3): 162.25155}
    fit = fit_of([(RangeRecord(None, a, b, "ok", "", 1, read_m), 7.914) for (a, b), read_m in readings_m.items()])
    assert [round(node.delay_ticks) for node in fit.calibration.nodes.values()] == [16442, 16445, 16460]
    assert fit.left_out is None
    assert "nothing checks this fit" in " ".join(cautions(fit))
    assert validate(fit) == Validation()


def test_mesh_gives_each_delay_and_no_curve_where_there_is_no_bias():
    fit = fit_of(mesh(1, 2, 3, 4, 5, 6))
    assert delays(fit) == hidden(1, 2, 3, 4, 5, 6)
    assert (fit.calibration.curve, fit.left_out) == (None, "links")
    assert len(fit.tried_m) > 1


def test_direction_of_a_link_makes_no_difference():
    assert delays(fit_of(ranges(2, 1) + ranges(1, 2) + ranges(3, 1) + ranges(2, 3))) == hidden(1, 2, 3)


def test_pair_gives_only_the_sum_and_says_so():
    fit = fit_of(ranges(1, 2))
    assert delays(fit) == pytest.approx({1: 0.125, 2: 0.125}, abs=0.003)
    notes = " ".join(cautions(fit))
    assert "only the sum" in notes
    assert "one distance cannot show one" in notes
    assert "shows only the noise" in notes


def test_tags_against_anchors_determine_only_links_across():
    fit = fit_of([row for tag in (11, 12) for anchor in (1, 2, 3) for row in ranges(tag, anchor)])
    nodes = fit.calibration.nodes
    assert {address: node.side * nodes[1].side for address, node in nodes.items()} == {1: 1, 2: 1, 3: 1, 11: -1, 12: -1}
    assert nodes[11].delay_m + nodes[3].delay_m == pytest.approx(-0.08, abs=0.005)
    assert "only links between the two groups" in " ".join(cautions(fit))


def test_unconnected_groups_are_judged_apart():
    nodes = fit_of(mesh(1, 2, 3) + ranges(4, 5) + ranges(11, 12)).calibration.nodes
    assert [abs(node.side) for node in nodes.values()] == [0, 0, 0, 1, 1, 2, 2]


def test_gross_rows_and_a_blocked_link_do_not_move_the_delays():
    good = [row for row in mesh(1, 2, 3, 4, 5, 6) if (row[0].initiator, row[0].responder) != (2, 5)]
    fit = fit_of(good + ranges(2, 5, extra_m=0.8) + ranges(1, 2, extra_m=-5, count=6))
    assert delays(fit) == hidden(1, 2, 3, 4, 5, 6)
    assert [note[:8] for note in cautions(fit) if "disagrees" in note] == ["Link 2-5"]
    # Left out, the blocked link shows its whole error.
    assert np.median(fit.held_out_m[len(good) :][:40]) == pytest.approx(0.8, abs=0.02)


def test_held_out_error_exposes_what_the_fitted_error_hides():
    rows = ranges(1, 2, 3.0) + ranges(1, 2, 9.0, extra_m=0.2)
    fit = fit_of(rows)
    assert fit.left_out == "distances"
    assert np.abs(fit.held_out_m).mean() == pytest.approx(0.2, abs=0.01)
    assert np.abs(errors_after_m(fit.calibration, fit.samples)).mean() == pytest.approx(0.1, abs=0.01)
    assert "whole distances" in " ".join(summary(fit))


def test_distance_curve_predicts_a_distance_between_those_fitted():
    fit = fit_of([row for d in LADDER_M for row in ranges(None, None, d, 0.1 * math.log(d))])
    assert (fit.calibration.curve.over, len(fit.calibration.curve.points)) == ("distance_m", 2)
    correct = calibration_stage(fit.calibration, None, {}, pytest.fail)
    row = RangeRecord(None, None, None, "ok", "", 1, 6.5 + 0.2 + 0.1 * math.log(6.5))
    assert correct(row).distance_m == pytest.approx(6.5, abs=0.003)


def test_level_curve_wins_where_the_level_drives_the_bias():
    levels_dbm = (-80, -93, -84, -90, -82, -95, -86, -81)
    rows = [row for d, x in zip(LADDER_M, levels_dbm, strict=True) for row in ranges(1, 2, d, -0.015 * (x + 85), x)]
    curve = fit_of(rows + ranges(1, 2, 3, -0.015 * -5, None, count=2)).calibration.curve
    assert curve.over == "rx_dbm"
    assert curve.at(-92) - curve.at(-82) == pytest.approx(0.15, abs=0.01)


def test_curve_is_not_tried_where_delays_could_explain_it():
    fit = fit_of([row for node in (2, 3, 4, 5, 6) for row in ranges(1, node, node * 2.0, 0.1 * math.log(node))])
    assert list(fit.tried_m) == [None]
    assert "tell one from the delays" in " ".join(cautions(fit))


@pytest.mark.parametrize(
    "curve", [Curve("distance_m", (2.0, 5.0, 9.0), (-0.1, 0.0, 0.2)), Curve("rx_dbm", (-90.0, -80.0), (0.1, -0.1))]
)
def test_scoring_and_applying_agree(curve):
    rows = [row for d in LADDER_M for row in ranges(1, 2, d, rx_dbm=-76.0 - d, count=3)]
    calibration = Calibration({1: Node(0.3), 2: Node(0.1)}, curve)
    correct = calibration_stage(calibration, None, {}, lambda _: None)
    applied_m = [correct(row).distance_m - true_m for row, true_m in rows]
    assert errors_after_m(calibration, collect(rows)) == pytest.approx(applied_m)


def test_extending_keeps_known_nodes_and_their_curve():
    curve = Curve("distance_m", (1.0, 20.0), (0.0, 0.1 * math.log(20)))
    old = Calibration({a: Node(DELAYS_M[a], f"c{a}") for a in (1, 2, 3, 4)}, curve, RadioSettings())
    rows = [row for a in (1, 2, 3) for row in ranges(11, a, a + 2.0, 0.1 * math.log(a + 2))]
    new = fit_of(rows + ranges(1, 2, extra_m=1.0), extend=old, chip_ids={11: "c11"}).calibration
    assert new.nodes == {**old.nodes, 11: Node(pytest.approx(-0.2, abs=0.005), "c11")}
    assert (new.curve, new.radio) == (curve, old.radio)


def test_extending_beyond_the_kept_curve_is_named():
    old = Calibration({1: Node(0.3)}, Curve("distance_m", (4.0, 12.0), (-0.05, 0.05)))
    fit = fit_of(ranges(1, 2, 1.0) + ranges(1, 2, 6.0), extend=old)
    assert "does not cover 40 of the new ranges" in " ".join(cautions(fit))


def test_extending_a_pair_settles_its_split_only_when_the_data_can():
    old = fit_of(ranges(1, 2)).calibration
    assert delays(fit_of(ranges(1, 3) + ranges(2, 3), extend=old)) == hidden(1, 2, 3)
    chain = fit_of(ranges(1, 3), extend=old).calibration.nodes
    assert chain[1].delay_m == pytest.approx(old.nodes[1].delay_m, abs=1e-4)
    assert chain[3].side == chain[2].side == -chain[1].side != 0


def test_extending_refits_a_replaced_board_and_follows_a_moved_one():
    old = Calibration({1: Node(0.30, "a"), 2: Node(0.9, "b"), 7: Node(0.12, "c")})
    fit = fit_of(ranges(1, 2) + ranges(2, 3), extend=old, chip_ids={1: "a", 2: "new", 3: "c"})
    assert delays(fit) == hidden(1, 2, 3)
    assert fit.calibration.nodes[2].chip_id == "new"


def test_extending_needs_a_new_node_and_the_same_radio():
    old = Calibration({1: Node(0.1), 2: Node(0.1)}, radio=RadioSettings())
    with pytest.raises(PsdsError, match="already has all"):
        fit_of(ranges(1, 2), extend=old)
    with pytest.raises(PsdsError, match="channel 2"):
        fit_of(ranges(1, 3), extend=old, radio=RadioSettings(channel=2))


def test_wrong_units_are_named():
    with pytest.raises(PsdsError, match="in metres"):
        fit_of([(row, 100 * true_m) for row, true_m in ranges(1, 2)])
    feet = fit_of([(row, true_m / 0.3048) for d in LADDER_M for row, true_m in ranges(1, 2, d)])
    assert validate(feet).refused


def test_a_calibration_that_makes_the_held_out_error_worse_is_refused():
    # Right as they are, but for two blocked links, which the delays then spread over the clear ones.
    pairs = itertools.combinations((1, 2, 3, 4), 2)
    extras_m = {(a, b): 0.5 * ((a, b) in [(1, 2), (3, 4)]) - DELAYS_M[a] - DELAYS_M[b] for a, b in pairs}
    validation = validate(fit_of([row for link, extra_m in extras_m.items() for row in ranges(*link, extra_m=extra_m)]))
    assert validation.refused
    assert "makes the ranges worse" in validation.objection


def test_a_calibration_that_is_slightly_worse_is_neither_refused_nor_recommended():
    validation = validate(fit_of(ranges(1, 2, 3.0, extra_m=-0.254) + ranges(1, 2, 9.0, extra_m=-0.246)))
    assert not validation.refused
    assert "does not clearly improve" in validation.objection


def test_a_large_bias_is_absurd_over_distance_but_can_be_walls_over_the_level():
    assert validate(fit_of([row for d in LADDER_M for row in ranges(1, 2, d, 0.5 * math.log(d))])).refused
    levels_dbm = (-80, -93, -84, -90, -82, -95, -86, -81)
    rows = [row for d, x in zip(LADDER_M, levels_dbm, strict=True) for row in ranges(1, 2, d, -0.08 * (x + 80), x)]
    walls = fit_of(rows)
    assert validate(walls) == Validation()
    assert "holds only for this site" in " ".join(cautions(walls))


def test_in_a_mixed_network_only_the_dw1000_ends_get_the_curve():
    transceivers = {3: Transceiver("dw3000"), 4: Transceiver("dw3000")}
    shares = {(1, 2): 1, (1, 3): 0.5, (2, 3): 0.5, (3, 4): 0}
    rows = [row for link, k in shares.items() for d in LADDER_M for row in ranges(*link, d, k * 0.1 * math.log(d))]
    calibration = fit_of(rows, transceivers=transceivers).calibration
    assert (calibration.curve.chip, calibration.nodes[3].transceiver.chip) == ("dw1000", "dw3000")
    correct = calibration_stage(calibration, None, {}, pytest.fail)
    errors_m = np.reshape([correct(row).distance_m - true_m for row, true_m in rows], (-1, 40))
    assert np.abs(errors_m.mean(axis=1)).max() < 0.01


def test_extending_refits_a_node_whose_power_has_changed():
    old = Calibration({1: Node(0.30), 2: Node(0.9)})
    louder = Transceiver(tx_power_db=3)
    nodes = fit_of(ranges(1, 2), extend=old, transceivers={1: Transceiver(), 2: louder}).calibration.nodes
    assert nodes == {1: Node(0.30), 2: Node(pytest.approx(-0.05, abs=0.005), transceiver=louder)}


def test_a_link_from_a_node_to_itself_is_refused():
    with pytest.raises(PsdsError, match="from node 1 to itself"):
        collect(ranges(1, 2) + ranges(1, 1, 5.0))


def test_rows_without_a_good_range_are_not_fitted():
    failed = [(RangeRecord(0.0, 1, 2, "timeout", "", 4, 99.0), 5.0)]
    assert len(collect(failed + ranges(1, 2))) == 40
    with pytest.raises(PsdsError, match="No row has both"):
        collect(failed)


@pytest.mark.parametrize("slope", [-0.19, 0.02])
def test_an_error_in_proportion_to_distance_is_fitted_saved_and_extended(slope, tmp_path):
    fit = fit_of([row for true_m in LADDER_M for row in ranges(1, 2, true_m, slope * true_m)])
    assert fit.calibration.curve.slope == pytest.approx(slope, abs=0.001)
    assert sum(delays(fit).values()) == pytest.approx(DELAYS_M[1] + DELAYS_M[2], abs=0.005)
    assert validate(fit) == Validation()
    assert any("off in scale" in caution for caution in cautions(fit)) == (slope < 0)

    save_calibration(fit.calibration, tmp_path / "line.toml")
    assert "version = 3" in (tmp_path / "line.toml").read_text()
    warnings = []
    correct = calibration_stage(load_calibration(tmp_path / "line.toml"), None, {}, warnings.append)
    for true_m in 0.9, 7, 40:
        found_m = [correct(row).distance_m for row, _ in ranges(1, 2, true_m, slope * true_m)]
        assert np.mean(found_m) == pytest.approx(true_m, abs=0.015)
    assert ["extended" in warning for warning in warnings] == [True]


def test_true_distances_in_another_unit_are_no_slope():
    fit = fit_of([row for true_m in LADDER_M for row in ranges(1, 2, true_m, (0.3048 - 1) * true_m)])
    assert validate(fit).refused
    assert "0.30 times" in validate(fit).objection
