import csv
import io
from pathlib import Path

import pytest
from click.testing import CliRunner

from psds.calibration import load_calibration
from psds.cli import psds
from psds.core.radio import RadioSettings
from psds.core.transceiver import Transceiver
from psds.files.recording import Recorder
from psds.live.network import connect

# A 3-4-5 triangle whose nodes add 0.1, 0.2 and 0.4 m.
FILES = {
    "true.csv": "initiator,responder,distance_m,true_m\n" + "1,2,3.3,3\n1,3,4.5,4\n3,2,5.6,5\n" * 5,
    "bare.csv": "initiator,responder,distance_m\n" + "1,2,3.3\n1,3,4.5\n3,2,5.6\n" * 5,
    "links.csv": "initiator,responder,true_m\n2,1,3\n1,3,4\n2,3,5\n",
    "anchors.csv": "address,x_m,y_m,z_m\n1,0,0,1\n2,3,0,1\n3,0,4,1\n",
    "tag.csv": "initiator,responder,distance_m,true_m\n9,1,2.6,2\n",
    "one.csv": "initiator,responder,true_m\n1,2,3\n",
    "twice.csv": "initiator,responder,true_m\n1,2,3\n2,1,4\n",
    "others.csv": "initiator,responder,true_m\n7,8,3\n",
    "marked.csv": "distance_m,true_m,calibrated\n3.0,3,1\n",
    "zero.csv": "distance_m,true_m\n3.3,3\n3.3,0\n",
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PSDS_PORT", raising=False)
    for name, text in FILES.items():
        Path(name).write_text(text)


def run(line, status=0, typed=None):
    result = CliRunner().invoke(psds, line.split(), typed, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def delays_m():
    return {address: node.delay_m for address, node in load_calibration("c.toml").nodes.items()}


@pytest.mark.parametrize("given", ["true.csv", "bare.csv --distances links.csv", "bare.csv --anchors anchors.csv"])
def test_each_way_to_give_the_truth(given):
    result = run(f"calibrate {given} -o c.toml")
    assert delays_m() == pytest.approx({1: 0.1, 2: 0.2, 3: 0.4})
    assert result.stdout == ""
    assert "+0.4000     +85.3" in result.stderr


def test_compute_applies_what_calibrate_printed():
    Path("c.toml").write_text(run("calibrate true.csv --channel 2").stdout)
    assert load_calibration("c.toml").radio == RadioSettings(channel=2)
    rows = csv.DictReader(io.StringIO(run("compute bare.csv --calibration c.toml").stdout))
    assert [float(row["distance_m"]) for row in rows] == [3, 4, 5] * 5


def test_one_distance_for_each_table():
    Path("a.csv").write_text("range\n2.3\n")
    Path("b.csv").write_text("range\n7.3\n")
    run("calibrate a.csv b.csv --distance 2 --distance 7 --column distance_m=range -o c.toml")
    assert delays_m() == pytest.approx({None: 0.15})


def test_extending_in_place_needs_force():
    run("calibrate true.csv -o c.toml")
    assert "--force" in run("calibrate tag.csv --calibration c.toml -o c.toml", 1).stderr
    run("calibrate tag.csv --calibration c.toml -o c.toml --force")
    assert delays_m() == pytest.approx({1: 0.1, 2: 0.2, 3: 0.4, 9: 0.5})


def test_a_typing_mistake_in_a_distance_is_named_and_nothing_is_written():
    Path("typo.csv").write_text(FILES["links.csv"].replace("2,3,5", "2,3,15"))
    line = "calibrate bare.csv --distances typo.csv -o c.toml"
    assert "Link 2-3 reads 5.60 m, and its true distance was given as 15.00 m" in run(line, 1).stderr
    assert not Path("c.toml").exists()
    assert "Apply it" not in run(f"{line} --keep-doubtful").stderr
    assert "not recommended" in Path("c.toml").read_text()


def test_every_row_that_is_left_out_is_counted():
    Path("bad.csv").write_text(FILES["true.csv"] + "1,2,-45.2,3\n" * 4 + "1,2,3.3,\n")
    told = run("calibrate bad.csv -o c.toml").stderr
    assert "Left out 5 rows: 4 with an impossible distance or level; 1 without a true distance." in told
    assert "Left out 10 rows" in run("calibrate bare.csv --distances one.csv").stderr


def test_named_nodes_keep_their_names_from_the_truth_to_the_corrected_rows():
    Path("named.csv").write_text("tag,anchor,distance_mm\n" + "T1,0E15,3300\nT1,1516,4500\n" * 5)
    Path("where.csv").write_text("name,x,y\nT1,0,0\n0E15,3,0\n1516,0,4\n")
    assert "0E15" in run("calibrate named.csv --anchors where.csv -o c.toml").stderr
    result = run("compute named.csv --calibration c.toml")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))[:2]
    assert [({row["initiator"], row["responder"]}, float(row["distance_m"])) for row in rows] == [
        ({"T1", "0E15"}, 3),
        ({"T1", "1516"}, 4),
    ]
    assert "not in the calibration" not in result.stderr


def test_tags_and_anchors_that_are_numbered_apart_are_different_boards():
    delays = [(tag, anchor, [0.3, 0.1][tag] + [0, 0.25, 0.05][anchor]) for tag in (0, 1) for anchor in (0, 1, 2)]
    lines = [f"{tag},{anchor},{5 + delay_m:.2f},5\n" for tag, anchor, delay_m in delays]
    Path("apart.csv").write_text("tag,anchor,distance_m,true_m\n" + "".join(lines * 5))
    run("calibrate apart.csv -o c.toml")
    assert len(delays_m()) == 5
    rows = csv.DictReader(io.StringIO(run("compute apart.csv --calibration c.toml").stdout))
    assert {float(row["distance_m"]) for row in rows} == {5}


def test_a_calibrated_file_is_not_calibrated_again():
    run("calibrate true.csv -o c.toml.gz")
    run("compute bare.csv --calibration c.toml.gz -o once.csv")
    again = run("compute once.csv --calibration c.toml.gz")
    assert again.stdout == Path("once.csv").read_text()
    assert "not corrected a second time" in again.stderr


def test_a_tables_chip_and_power_can_be_stated():
    assert "DW3000 at -3 dB" in run("calibrate true.csv --chip DW3000 --tx-power -3 -o c.toml").stderr
    assert {node.transceiver for node in load_calibration("c.toml").nodes.values()} == {Transceiver("dw3000", -3)}


def test_plot():
    run("calibrate true.csv --plot fit.svg")
    assert "after: RMSE 0.000 m" in Path("fit.svg").read_text()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("", 2, "measure live with --distance"),
        ("bare.csv", 1, "has no true distances"),
        ("zero.csv", 1, "line 3: true_m is 0"),
        ("bare.csv --distance 3", 1, "one pair of nodes"),
        ("bare.csv --distance 3 --peer 7", 1, "node 7"),
        ("bare.csv --distance nan", 2, "not a finite number"),
        ("bare.csv --distance 3 --distance 4", 2, "one for each table"),
        ("bare.csv --distance 3 --anchors anchors.csv", 2, "only one of"),
        ("bare.csv --distances twice.csv", 1, "second, different distance"),
        ("bare.csv --distances others.csv", 1, "No range is between"),
        ("marked.csv", 1, "already calibrated"),
        ("--distance 3 --tx-power 3", 2, "describe a table"),
        ("true.csv -o c.xlsx", 1, "does not write .xlsx"),
        ("true.csv --port sim://", 2, "--port is for measuring live"),
        ("true.csv --plot fit.txt", 1, "kind of picture"),
        ("true.csv -o nowhere/c.toml", 1, "Cannot write"),
        ("true.csv -o true.csv --force", 1, "being read"),
        ("true.csv -o x.png --plot x.png", 1, "same file"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(line, status, message):
    error = run(f"calibrate {line}", status).stderr
    assert message in error
    assert error.count("\n") == 1
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES


SIM = "--samples 10 --port sim://?realtime=0&noise=0.2&delay=30,-12,85&distance="


def ticks():
    return {address: node.delay_ticks for address, node in load_calibration("c.toml").nodes.items()}


def test_live_triangle_finds_the_hidden_delays_and_saves_rows_that_refit():
    Path("line.csv").write_text("address,x_m,y_m,z_m\n1,0,0,0\n2,3,0,0\n3,7,0,0\n8,1,1,1\n")
    result = run(f"calibrate {SIM}3,7 --anchors line.csv --save rows.csv -o c.toml")
    assert "do not answer: 8" in result.stderr
    assert ticks() == pytest.approx({1: 30, 2: -12, 3: 85}, abs=1.5)
    calibration = load_calibration("c.toml")
    assert calibration.radio == RadioSettings()
    assert len({node.chip_id for node in calibration.nodes.values()} - {None}) == 3
    live = ticks()
    run("calibrate rows.csv -o c.toml --force")
    assert ticks() == pytest.approx(live, abs=0.05)


def test_live_pair_then_a_third_node():
    assert "Choose one with --peer" in run(f"calibrate {SIM}3,7 --distance 3", 1).stderr
    assert "only the sum" in run(f"calibrate {SIM}3,7 --distance 3 --peer 2 -o c.toml").stderr
    assert ticks() == pytest.approx({1: 9, 2: 9}, abs=1)
    Path("more.csv").write_text("initiator,responder,true_m\n1,3,7\n2,3,4\n")
    run(f"calibrate {SIM}3,7 --distances more.csv --calibration c.toml -o c.toml --force")
    assert ticks() == pytest.approx({1: 30, 2: -12, 3: 85}, abs=1.5)


def test_live_waits_for_the_pair_to_be_moved():
    line = f"calibrate {SIM}3,7 --peer 2 --distance 3 --distance 3.05"
    assert "Fitted to 20 ranges on 1 link, from 3.00 to 3.05 m" in run(line, typed="\n\n").stderr
    assert "Nobody pressed Enter" in run(line, 1, typed="\n").stderr


def test_a_recording_ties_the_calibration_to_its_chips_and_radio():
    with connect("sim://?realtime=0&delay=30,-12&channel=2") as network:
        with Recorder(Path("run.jsonl"), network.radio, network.chip_ids, "psds-fit") as recorder:
            for exchange in network.exchanges(count=20, rate_hz=0):
                recorder.write(exchange)
        chip_ids = network.chip_ids
    run("calibrate run.jsonl --distance 5 -o c.toml")
    calibration = load_calibration("c.toml")
    assert {address: node.chip_id for address, node in calibration.nodes.items()} == chip_ids
    assert (calibration.radio.channel, sum(ticks().values())) == (2, pytest.approx(18, abs=2))
    assert "recorded with channel 2" in run("calibrate run.jsonl --distance 5 --channel 5", 1).stderr


def test_a_recording_ties_the_calibration_to_each_nodes_chip_and_power():
    louder = {1: Transceiver(), 2: Transceiver("dw3000", 3.0)}
    with connect("sim://?realtime=0&delay=30,-12") as network:
        exchanges = list(network.exchanges(count=10, rate_hz=0))
    for name, transceivers in (("loud.jsonl", louder), ("usual.jsonl", louder | {2: Transceiver("dw3000")})):
        with Recorder(Path(name), network.radio, network.chip_ids, "psds-fit", transceivers=transceivers) as recorder:
            for exchange in exchanges:
                recorder.write(exchange)
    assert "DW3000 at +3 dB" in run("calibrate loud.jsonl --distance 5 -o c.toml").stderr
    assert "calibrate it again" not in run("compute loud.jsonl --calibration c.toml").stderr
    assert "but is a DW3000 at 0 dB" in run("compute usual.jsonl --calibration c.toml").stderr
    assert "for each transmit power" in run("calibrate loud.jsonl usual.jsonl --distance 5", 1).stderr


def test_live_nodes_report_their_power_and_a_change_of_it_is_noticed():
    run(f"calibrate {SIM}3,7&power=0,3 --distance 3 --peer 2 -o c.toml")
    assert [node.transceiver.tx_power_db for node in load_calibration("c.toml").nodes.values()] == [0, 3]
    told = run("range --port sim://?realtime=0&distance=3 --count 1 --calibration c.toml").stderr
    assert "Node 2 was calibrated as a DW1000 at +3 dB" in told
    assert "Node 1" not in told


def test_live_mixed_chips_are_calibrated_and_shown():
    Path("line.csv").write_text("address,x_m,y_m,z_m\n1,0,0,0\n2,3,0,0\n3,7,0,0\n")
    told = run(f"calibrate {SIM}3,7&chip=dw1000,dw3000,dw3000 --anchors line.csv -o c.toml").stderr
    assert ticks() == pytest.approx({1: 30, 2: -12, 3: 85}, abs=1.5)
    assert (told.count("DW1000 at 0 dB"), told.count("DW3000 at 0 dB")) == (1, 2)
