import contextlib
import random
import subprocess
import sys

import pytest

from psds.calibration import Calibration, load_calibration
from psds.calibration.file import calibration_text
from psds.calibration.model import Curve, Node
from psds.core.addresses import Label, Name
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds.core.transceiver import Transceiver

CALIBRATION = Calibration(
    {None: Node(0.1), 0: Node(0.25, 'odd "id"', 1), 2: Node(-0.125, None, -1)},
    Curve("distance_m", (2.0, 60.0), (-0.2, 0.1)),
    RadioSettings(channel=2),
)
TEXT = calibration_text(CALIBRATION, ["a remark\nversion = 9"])
NEWER = Calibration(
    {Label(0x0E15, "0E15"): Node(0.1), Name('Küche "2"'): Node(0.2, "ab", 0, Transceiver("dw3000", -3.5))},
    Curve("rx_dbm", (-90.0, -80.0), (0.1, -0.1), "dw3000"),
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_round_trip_as_any_editor_saves_it(tmp_path, encoding):
    path = tmp_path / "c.toml"
    path.write_text("# café\n" + TEXT, encoding, newline="\r\n")
    assert load_calibration(path) == CALIBRATION
    path.write_text(calibration_text(NEWER), encoding, newline="\r\n")
    assert load_calibration(path) == NEWER


def test_a_word_processors_quotes_and_dashes_are_understood(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text(TEXT.replace('"distance_m"', "\u201cdistance_m\u201d").replace("= -0", "=\u00a0\u20130"), "utf-8")
    assert load_calibration(path) == CALIBRATION


def test_a_damaged_file_gives_a_calibration_or_a_message(tmp_path):
    rng, path, loaded = random.Random(1), tmp_path / "c.toml", 0
    for _ in range(300):
        lines = calibration_text(rng.choice([CALIBRATION, NEWER])).splitlines()
        at = rng.randrange(len(lines))
        value = rng.choice(["[]", "{}", "true", '""', '"x"', "-1", "1e999", "2020-01-01"])
        lines[at] = rng.choice([f"{lines[at].partition('=')[0]}= {value}", rng.choice(lines), lines[at][1:]])
        path.write_text("\n".join(lines), "utf-8")
        with contextlib.suppress(PsdsError):
            loaded += bool(load_calibration(path).nodes)
    assert 0 < loaded < 300


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nversion = 1", "\nversion = 4", "version 4.*Upgrade"),
        ("\nversion = 1", "\nversion = true", "version must be"),
        ("psds-calibration", "scene", "not a calibration"),
        ("delay_m = 0.25000", "delay_m = nan", "must be a number"),
        ("delay_m = 0.25000", 'delay_m = "0.25"', "without quotes"),
        ("delay_m = 0.25000", "delay = 0.25", "unknown key 'delay'"),
        ("delay_m = 0.25000", "delay_m = 0,25", "line 2[0-9]"),
        ("address = 2", "address = 0", "repeats"),
        ("address = 2", "address = 70000", "whole number"),
        ("address = 2", 'address = 2\nname = "A0"', "either an address or a name"),
        ("address = 2", 'address = 2\nchip = "dw2000"', "must be dw1000 or dw3000"),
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
    code = "import sys, psds.calibration.stage, psds.calibration; print({'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
