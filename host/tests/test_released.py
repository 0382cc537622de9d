"""What was promised by the first release (commit c42667c). The files in released/ are as it wrote them."""

import csv
import importlib
import inspect
import io
import json
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import psds
from psds.calibration.file import calibration_text
from psds.cli import psds as command
from psds.core.transceiver import Transceiver
from psds.mqtt.messages import decode_range, encode_position, encode_range

RELEASED = Path(__file__).parent / "released"
ROWS = list(csv.DictReader((RELEASED / "calibrated.csv").read_text().splitlines()))
MESSAGES = (RELEASED / "mqtt-ranges.jsonl").read_bytes().splitlines()

# Every name in the released docs, with the arguments that they give it.
CHIP = "psds.sim.dw1000:Chip"
NAMES = {
    "psds:connect": "port warn",
    "psds:Network.ranges": "self peers links n rate_hz count duration_s method calibration",
    "psds:Network.exchanges": "self peers links n rate_hz count duration_s",
    "psds:Estimator": "method",
    "psds:Estimator.estimate": "self exchange",
    "psds:load_calibration": "path",
    "psds:Tracker": "anchors height_m side bodies independent",
    "psds:locate_static": "ranges anchors",
    "psds:PsdsError": "cause cure",
    "psds.sim.air:Air": "clock seed noise loss bias",
    "psds.sim.air:Air.inject": "self like level_dbm",
    CHIP: "position ppm ramp_ppm_per_s counter_start antenna_delay_ticks part_id lot_id otp seed name wiring",
}
OTHER_NAMES = [
    *(f"psds:{name}" for name in ["Calibration", "Exchange", "Frame", "Neighbour", "Position", "RadioSettings"]),
    *(f"psds:{name}" for name in ["Range", "read_anchors", "Network.scan", "Network.lost_messages", "Tracker.update"]),
    *(f"{CHIP}.{name}" for name in ["select", "transfer", "drive_reset", "peek", "counter_at", "set_counter"]),
    *(f"{CHIP}.{name}" for name in ["brown_out", "go_deaf", "glitch_stamp"]),
    "psds.sim.air:Transmission",
    "psds.sim.clock:PS_PER_US",
    "psds.sim.clock:Clock.run_until",
    "psds.sim.dw1000:ChipRuleError",
    "psds.sim.pty:__name__",
]


def find(name):
    module, _, attributes = name.partition(":")
    found = importlib.import_module(module)
    for attribute in attributes.split("."):
        found = getattr(found, attribute)
    return found


def test_every_documented_name_imports_and_takes_its_arguments():
    assert all(find(name) is not None for name in OTHER_NAMES)
    for name, arguments in NAMES.items():
        present = [each for each in inspect.signature(find(name)).parameters if each in arguments.split()]
        assert sorted(present) == sorted(arguments.split()), name


def test_a_network_has_its_documented_attributes_and_positional_arguments():
    with psds.connect("sim://?realtime=0") as network:
        (row,) = network.ranges([2], [], 2, 10, 1, None, "psds", None)
        assert (network.address, network.radio, list(network.chip_ids)) == (1, psds.RadioSettings(), [1, 2])
        assert network.started_s <= row.time_s
    assert row[1:6] == (1, 2, "ok", "psds", 2)
    assert psds.Range._fields[: len(ROWS[0])] == tuple(ROWS[0])


def test_a_recording_with_its_calibration_gives_the_rows_that_it_gave_then():
    arguments = ["compute", str(RELEASED / "recording.jsonl"), "--calibration", str(RELEASED / "calibration.toml")]
    result = CliRunner().invoke(command, arguments, catch_exceptions=False)
    same = [name for name in ROWS[0] if name not in ("nlos", "std_m")]  # both have been improved since
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [[row[name] for name in same] for row in rows] == [[row[name] for name in same] for row in ROWS]
    new_m, old_m = ([float(row["std_m"] or 0) for row in each] for each in (rows, ROWS))
    assert new_m == pytest.approx(old_m, rel=0.05)
    assert "calibrat" not in result.stderr


def test_a_calibration_opens_whole_and_is_written_back_in_its_own_version():
    calibration = psds.load_calibration(RELEASED / "calibration.toml")
    assert tomllib.loads(calibration_text(calibration)) == tomllib.loads((RELEASED / "calibration.toml").read_text())
    assert {node.transceiver for node in calibration.nodes.values()} == {Transceiver("dw1000", 0)}


def test_mqtt_messages_open_whole_and_ours_keep_all_their_fields():
    for message in MESSAGES:
        row = decode_range(message)
        assert json.loads(encode_range(row, 1)) == json.loads(message) | {"calibrated": None}
    position = json.loads((RELEASED / "mqtt-position.json").read_text())
    ours = encode_position(psds.TagState(**{name: value for name, value in position.items() if name != "version"}))
    assert json.loads(ours).items() >= position.items()


@pytest.mark.parametrize("source", ["file", "mqtt"])
def test_ranges_that_it_may_have_calibrated_are_not_corrected_without_a_warning(source):
    rows = psds.read_ranges(RELEASED / "calibrated.csv") if source == "file" else map(decode_range, MESSAGES)
    with pytest.warns(UserWarning, match="did not record whether it had calibrated them") as warnings:
        psds.apply_calibration(rows, RELEASED / "calibration.toml")
    assert len(warnings) == 1
