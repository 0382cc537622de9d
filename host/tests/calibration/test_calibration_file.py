import subprocess
import sys

import pytest

from psds.calibration import Calibration, load_calibration
from psds.calibration.file import calibration_text
from psds.calibration.model import Curve, Node
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings

CALIBRATION = Calibration(
    {None: Node(0.1), 0: Node(0.25, 'odd "id"', 1), 2: Node(-0.125, None, -1)},
    Curve("distance_m", (2.0, 60.0), (-0.2, 0.1)),
    RadioSettings(channel=2),
)
TEXT = calibration_text(CALIBRATION, ["a remark\nversion = 9"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_round_trip_as_any_editor_saves_it(tmp_path, encoding):
    path = tmp_path / "c.toml"
    path.write_text("# café\n" + TEXT, encoding, newline="\r\n")
    assert load_calibration(path) == CALIBRATION


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nversion = 1", "\nversion = 2", "version 2.*Upgrade"),
        ("\nversion = 1", "\nversion = true", "version must be"),
        ("psds-calibration", "scene", "not a calibration"),
        ("delay_m = 0.25000", "delay_m = nan", "must be a number"),
        ("delay_m = 0.25000", 'delay_m = "0.25"', "without quotes"),
        ("delay_m = 0.25000", "delay = 0.25", "unknown key 'delay'"),
        ("delay_m = 0.25000", "delay_m = 0,25", "line 2[0-9]"),
        ("address = 2", "address = 0", "repeats"),
        ("address = 2", "address = 70000", "whole number"),
        ("channel = 2", "channel = 6", "Channel 6"),
        ("[2.0,", "[70.0,", "must rise"),
        ("[2.0,", "[0,", "above 0"),
        ("[2.0,", "[", "two or more points"),
        ('over = "distance_m"', 'over = "time_s"', "must be over"),
    ],
)
def test_faults_are_named(tmp_path, old, new, message):
    path = tmp_path / "c.toml"
    path.write_text(TEXT.replace(old, new))
    with pytest.raises(PsdsError, match=message):
        load_calibration(path)


def test_missing_and_huge_files(tmp_path):
    with pytest.raises(PsdsError, match="Cannot read"):
        load_calibration(tmp_path / "c.toml")
    (tmp_path / "c.toml").write_text(TEXT + "#" * 2**20)
    with pytest.raises(PsdsError, match="over 1 MiB"):
        load_calibration(tmp_path / "c.toml")


def test_loading_and_applying_import_nothing_heavy():
    code = "import sys, psds.calibration.finishing, psds.calibration; print({'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
