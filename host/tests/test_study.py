import csv
import io

import pytest
from click.testing import CliRunner

from psds.cli import psds
from psds.core.radio import RadioSettings
from psds.study import clock_error, simulated

# Mean absolute error at 80 ppm for n = 1, 2, 4, 8 and 16, from a separate Monte Carlo run of 200,000 trials.
EXPECTED_M = {"independent": [0.68, 0.48, 0.34, 0.24, 0.17], "software": [0.68, 0.76, 0.93, 1.21, 1.64]}


def invoke(*arguments):
    result = CliRunner().invoke(psds, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("case", EXPECTED_M)
def test_estimators_and_equations_agree_with_an_independent_run(monkeypatch, case):
    monkeypatch.setattr(clock_error, "OFFSETS_PPM", (80,))
    rows = list(clock_error.modelled(case, trials=300, seed=1))
    assert [row.predicted_m for row in rows] == pytest.approx([11.99, *EXPECTED_M[case]], abs=0.006)
    assert [row.error_m for row in rows] == pytest.approx([11.99, *EXPECTED_M[case]], rel=0.13)


def test_the_firmware_leaves_no_clock_error_except_in_twr(monkeypatch, tmp_path):
    monkeypatch.setattr(clock_error, "OFFSETS_PPM", (80,))
    output = invoke("study", "--trials=10", "--format=csv", "-o", tmp_path / "study.svg")
    twr, *others = (row for row in csv.DictReader(io.StringIO(output)) if row["case"] == "firmware")
    assert float(twr["error_m"]) == pytest.approx(float(twr["predicted_m"]), abs=0.005)
    assert float(twr["error_m"]) > 3
    assert max(float(row["error_m"]) for row in others) < 0.003
    assert "PSDS-TWR, n = 16 (eq. 17)" in (tmp_path / "study.svg").read_text()


def test_more_requests_cost_rate_and_airtime():
    few, many = (simulated.choice_of_n(n, RadioSettings(), 40, seed=1) for n in (1, 8))
    assert many.fit_std_m < few.fit_std_m
    assert many.rate_hz < few.rate_hz < 1000 / few.airtime_ms
    assert many.airtime_ms > few.airtime_ms


def test_compute_repeats_a_live_run(tmp_path):
    port = "sim://?distance=3,9&realtime=0&loss=0.15"
    live = invoke("range", "--port", port, "--count=40", "--format=csv", "--record", tmp_path / "run.jsonl")
    assert 5 < live.count(",ok,") < 40
    assert invoke("compute", tmp_path / "run.jsonl") == live
