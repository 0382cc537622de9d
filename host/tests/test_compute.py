import csv
import io
import json
import os
from pathlib import Path
from statistics import fmean, pstdev

import pytest
from click.testing import CliRunner

from psds.calibration.stage import calibration_stage
from psds.cli import psds
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange
from psds.core.radio import RadioSettings
from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS, as_record
from psds.core.ticks import nearest, wrap
from psds.estimators import Estimator
from psds.files.output import RowWriter
from psds.files.reader import Reader
from psds.files.recording import Recorder, Recording
from psds.files.text_input import open_text
from psds.study.model import ModelClock, ModelLink, evenly

MILUV = ("poll_tx=tx1", "poll_rx=rx1", "resp_tx=tx2", "resp_rx=rx2", "resp2_tx=tx3", "resp2_rx=rx3")


def invoke(*arguments, content=None):
    return CliRunner().invoke(psds, list(map(str, arguments)), input=content, catch_exceptions=False)


def compute(*options, content=None, file="-"):
    result = invoke("compute", file, *options, content=content)
    assert result.exit_code == 0, result.stderr
    return list(csv.DictReader(io.StringIO(result.stdout)))


def refusal(*arguments, content=None):
    result = invoke(*arguments, content=content)
    assert result.exit_code != 0
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    return result.stderr


def stamp_table(third="final", written=str, replies_s=(0.001, 0.003), count=12, delimiter=","):
    model = ModelLink(7.5, 0, 0, ModelClock(10, 0, 2**40 - 20_000_000), ModelClock(-10, 0, 2**39 + 98_765_432_123))
    names = ["poll", "resp", third] if third else ["poll", "resp"]
    lines = [delimiter.join(f"{name}_{end}" for name in names for end in ("tx", "rx"))]
    for at in range(count):
        times_s = (at * 0.97, at * 0.97 + replies_s[0], at * 0.97 + sum(replies_s))
        frames = list(map(model.frame, (True, False, third == "final"), times_s))[: len(names)]
        lines.append(delimiter.join(written(stamp) for frame in frames for stamp in frame[1:]))
    return "\n".join(lines) + "\n"


def with_columns(table, names, cells):
    header, *lines = table.splitlines()
    return "\n".join([f"{header},{names}", *(f"{line},{cells}" for line in lines)]) + "\n"


def distances(rows):
    return [float(row["distance_m"]) for row in rows]


def data(folder):
    if "PSDS_DATA" not in os.environ:
        pytest.skip("PSDS_DATA does not name the folder of public recordings")
    return Path(os.environ["PSDS_DATA"]) / folder


@pytest.mark.parametrize("third", ["final", "resp2"])
@pytest.mark.parametrize(
    "written",
    [
        str,
        hex,
        "{:010X}".format,
        "{}.0".format,
        "{:.18e}".format,
        '"{:,}"'.format,
        lambda stamp: str(nearest(stamp)),
        lambda stamp: str(wrap(stamp, 32)),
        lambda stamp: str(nearest(stamp, 32)),
    ],
)
def test_stamps_in_any_notation(third, written):
    rows = compute(content=stamp_table(third, written))
    assert distances(rows) == pytest.approx([7.5] * 12, abs=0.005)
    assert {(row["method"], round(float(row["clock_offset_ppm"]))) for row in rows} == {("ads", -20)}


@pytest.mark.parametrize("third", ["final", "resp2"])
@pytest.mark.parametrize("replies_s", [(0.0003, 0.0003), (0.001, 0.4), (0.3, 0.25)])
def test_short_and_long_replies(third, replies_s):
    assert distances(compute(content=stamp_table(third, str, replies_s))) == pytest.approx([7.5] * 12, abs=0.007)
    short = stamp_table(third, lambda stamp: str(wrap(stamp, 32)), replies_s)
    rough = [f"--reply-ms={reply_s * 1000 + 20}" for reply_s in replies_s]
    assert distances(compute("--bits=32", *rough, content=short)) == pytest.approx([7.5] * 12, abs=0.007)


def test_the_method_suits_the_frames():
    single = stamp_table(None)
    assert distances(compute(content=single)) == pytest.approx([7.5 + 2.997] * 12, abs=0.005)
    corrected = compute(content=with_columns(single, "carrier_offset_ppm", "-20"))
    assert distances(corrected) == pytest.approx([7.5] * 12, abs=0.005)
    equal = stamp_table(replies_s=(0.002, 0.002))
    assert distances(compute("--method=sds", content=equal)) == pytest.approx([7.5] * 12, abs=0.005)
    assert "third frame" in refusal("compute", "-", "--method=ads", content=single)
    assert "responder sends twice" in refusal("compute", "-", "--method=sds", content=stamp_table("resp2"))
    assert "no timestamps" in refusal("compute", "-", "--method=twr", content="distance_m\n1\n")


def test_sds_on_unequal_replies_warns():
    assert "--method ads" in invoke("compute", "-", "--method=sds", content=stamp_table()).stderr
    equal = stamp_table(replies_s=(0.002, 0.002))
    assert "--method ads" not in invoke("compute", "-", "--method=sds", content=equal).stderr


@pytest.mark.parametrize(
    ("written", "delimiter"), [("{:.5E}".format, ","), (lambda s: f"{s:.5E}".replace(".", ","), ";")]
)
def test_rounded_stamps_are_named_and_the_old_output_is_kept(tmp_path, written, delimiter):
    output = tmp_path / "out.csv"
    output.write_text("precious")
    content = stamp_table(written=written, delimiter=delimiter)
    assert "spreadsheet has rounded" in refusal("compute", "-", "-o", output, "--force", content=content)
    assert output.read_text() == "precious"


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda cell: "", "lost_frames"),
        (lambda cell: "12x", "damaged"),
        (lambda cell: cell + ".5", "damaged"),
        (lambda cell: "1e999999999", "damaged"),
        (lambda cell: cell[:-3], "implausible"),
        (lambda cell: str(int(cell) + 2000), "inconsistent"),
    ],
)
def test_a_damaged_row_is_marked(spoil, status):
    lines = stamp_table().splitlines()
    head, _, cell = lines[9].rpartition(",")
    lines[9] = f"{head},{spoil(cell)}"
    rows = compute(content="\n".join(lines) + "\n")
    assert [row["status"] for row in rows] == [*["ok"] * 8, status, *["ok"] * 3]
    assert rows[8]["distance_m"] == ""


def test_other_columns_pass_through_as_text():
    content = with_columns(stamp_table(count=1), "Note,code,distance_m,x", '"=1+1, ""a""",007,7.7,-1.5')
    [row] = compute(content=content)
    assert (row["Note"], row["code"], row["input_distance_m"], row["x"]) == ('\'=1+1, "a"', "007", "7.7", "-1.5")
    row = json.loads(invoke("compute", "-", "--format=jsonl", content=content).stdout)
    assert (row["Note"], row["code"], row["x"]) == ('=1+1, "a"', "007", -1.5)


def test_passed_columns_keep_their_places_after_the_first_twelve():
    [row] = compute(content="status,note,distance_m,true_m\nvalid,a,5,4\n")
    assert list(row)[12:] == ["note", "true_m", "input_distance_m", "input_status", "calibrated"]
    assert list(compute(content="distance_m\n5\n")[0]) == list(RANGE_COLUMNS)


@pytest.mark.parametrize("file_format", ["csv", "jsonl"])
def test_names_and_the_mark_survive_a_round_trip(file_format):
    content = "initiator,responder,distance_m,calibrated\nrobot,0E15,5,1\n=T1,1516,5,0\n7,door,5,\n"
    again = invoke("compute", "-", "--format", file_format, content=content).stdout
    assert [(row["initiator"], row["responder"], row["calibrated"]) for row in compute(content=again)] == [
        ("robot", "0E15", "1"),
        ("'=T1", "1516", "0"),
        ("7", "door", ""),
    ]


def test_a_recordings_header_may_have_other_keys(recording):
    content = recording.read_text().replace('"method"', '"report":{"checks":[1]},"method"', 1)
    assert compute(content=content) == compute(file=recording)


def test_a_spreadsheets_copy_gives_the_same_bytes():
    clean = with_columns(stamp_table(), "true_m", "7.5")
    saved = "Trial 3;;\r\n;;\r\n" + clean.upper().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    assert invoke("compute", "-", content=saved.encode("utf-16")).stdout == invoke("compute", "-", content=clean).stdout


def test_files_are_not_lost(tmp_path):
    table, other = tmp_path / "table.csv", tmp_path / "other.csv"
    table.write_text(stamp_table())
    other.write_text("precious")
    assert "being read" in refusal("compute", table, "-o", table, "--force")
    assert "--force" in refusal("compute", table, "-o", other)
    assert "OURS=THEIRS" in refusal("compute", table, "--column", "tx1=poll_tx")
    assert "does not fit in 32 bits" in refusal("compute", table, "--bits=32")
    assert (table.read_text(), other.read_text()) == (stamp_table(), "precious")


@pytest.mark.parametrize("name", ["static_one_tag", "one_drone_obstacles", "three_drones_obstacles"])
@pytest.mark.parametrize("more", [(), ("initiator=from_id", "responder=to_id", "carrier_offset_ppm=skew1")])
def test_miluv_matches_its_firmware(name, more):
    rows = compute(*(f"--column={pair}" for pair in MILUV + more), file=data("miluv") / f"{name}.csv")
    assert len(rows) > 300
    assert distances(rows) == pytest.approx([float(row["range_raw"]) for row in rows], abs=0.001)


@pytest.mark.parametrize(
    ("name", "damaged", "bias_m", "std_m"),
    [("los_h0500mm", 0, 0.286, 0.090), ("nlos_h1500mm", 0, 0.486, 0.076), ("nlos_h2000mm", 9, 0.589, 0.315)],
)
def test_hanyang_matches_its_baselines(name, damaged, bias_m, std_m):
    with Reader().open(data("hanyang-static") / f"{name}.csv", optional=["true_m"]) as source:
        rows = list(source.rows)
    errors = [result.distance_m - row.number("true_m") for result, row in rows if result.status == "ok"]
    assert len(rows) - len(errors) == damaged
    # The published figures count the damaged rows too, by their logged round and reply times.
    assert (fmean(errors), pstdev(errors)) == pytest.approx((bias_m, std_m), abs=0.002 if damaged else 0.0005)


@pytest.fixture
def exchanges():
    model = ModelLink(noise_m=0.04, responder=ModelClock(5))
    found = [model.exchange(evenly(at / 7, 4))._replace(rx_dbm=-80.123, first_path_dbm=-87.7) for at in range(20)]
    found[5] = Exchange(found[5].time_s, 1, 2, "no_reply", 4)
    return found


@pytest.fixture
def recording(tmp_path, exchanges):
    path, chip_ids = tmp_path / "run $x_$.jsonl", {1: "aa"}
    with Recorder(path, RadioSettings(channel=2), chip_ids, "psds") as recorder:
        for exchange in exchanges:
            recorder.write(exchange)
            chip_ids[2] = "bb"
    return path


def test_a_recording_keeps_everything(recording, exchanges):
    with open_text(recording) as text:
        read = Recording(text)
        assert (read.radio.channel, read.method, read.chip_ids) == (2, "psds", {1: "aa"})
        assert list(read) == exchanges
        assert read.chip_ids == {1: "aa", 2: "bb"}
    with pytest.raises(PsdsError, match="already exists"):
        Recorder(recording, RadioSettings(), {}, "psds")


@pytest.mark.parametrize("file_format", ["csv", "jsonl"])
@pytest.mark.parametrize(("options", "method"), [((), "psds"), (("--method=psds-fit",), "psds-fit")])
def test_a_recording_gives_the_live_rows(tmp_path, recording, exchanges, file_format, options, method):
    estimator, finish = Estimator(method), calibration_stage(None, None, {}, print)
    with RowWriter(tmp_path / "live", file_format, RANGE_COLUMNS, RANGE_DECIMALS) as writer:
        for exchange in exchanges:
            writer.write(as_record(finish(estimator.estimate(exchange))))
    assert invoke("compute", recording, "--format", file_format, *options).stdout == (tmp_path / "live").read_text()


def test_a_recording_survives_being_cut_or_damaged(recording):
    content, whole = recording.read_text(), compute(file=recording)
    assert compute(content=content[:-50]) == whole[:-1]
    rows = compute(content=content.replace('"status":"no_reply"', '"sta'))
    assert rows[5]["status"] == "damaged"
    assert rows[6:] == whole[6:]
    assert "Upgrade" in refusal("compute", "-", content=content.replace('"version":1', '"version":2'))


def test_plot(tmp_path, recording):
    output = tmp_path / "out.svg"
    assert invoke("plot", recording, "-o", output).exit_code == 0
    drawn = output.read_text()
    assert all(text in drawn for text in ("run $x_$.jsonl", "1 → 2", "no_reply (1)", "first path", "mean 7.5"))
    assert "--force" in refusal("plot", recording, "-o", output)
    assert ".png" in refusal("plot", recording, "-o", tmp_path / "out.doc")
    assert "--node" in refusal("plot", recording, "--node=9", "-o", tmp_path / "out.png")


def test_plot_of_a_link_that_never_ranged(tmp_path):
    output = tmp_path / "out.svg"
    assert invoke("plot", "-", "-o", output, content="status,distance_m\n_$\\lost$,\n").exit_code == 0
    assert "_$\\lost$ (1)" in output.read_text()


def test_a_column_named_as_the_distance_wins_over_the_stamps():
    header, *rows = stamp_table().splitlines()
    content = "\n".join([f"{header},theirs", *(f"{row},3.25" for row in rows)])
    assert {row["distance_m"] for row in compute("--column", "distance_m=theirs", content=content)} == {"3.2500"}
    result = invoke("compute", "-", "--column", "distance_m=theirs", "--method", "ads", content=content)
    assert "--column distance_m is not used" in result.stderr
    assert float(next(csv.DictReader(io.StringIO(result.stdout)))["distance_m"]) == pytest.approx(7.5, abs=0.01)


def test_a_mistyped_column_is_not_replaced_silently():
    result = invoke("compute", "-", "--column", "distance_m=filterd", content="distance_m,filtered\n5,6\n")
    assert "no column 'filterd', so its own distance_m is used" in result.stderr


def test_absurd_numbers_are_never_distances(tmp_path):
    content = "distance_m,rx_dbm,method\n5,-80,\n1e308,-80,\n-1e308,-80,\n5,1e308,\n-4500,-80,\n-0.2,-80,\n-9,-80,twr\n"
    assert [(row["status"], row["distance_m"]) for row in compute(content=content)] == [
        ("ok", "5.0000"),
        *[("damaged", "")] * 3,
        ("implausible", ""),
        ("ok", "-0.2000"),
        ("ok", "-9.0000"),
    ]


def test_a_recording_with_an_absurd_number_or_without_its_header(tmp_path):
    path = tmp_path / "run.jsonl"
    with Recorder(path, RadioSettings(), {}, "psds") as recorder:
        recorder.write(Exchange(1e308, 1, 2, "no_reply", 4))
    assert [row["status"] for row in compute(file=path)] == ["damaged"]
    assert "without its first line" in refusal("compute", "-", content=path.read_text().splitlines()[1])


def test_a_binary_file_is_called_one_and_rubbish_above_a_header_is_skipped():
    rubbish = b"\x89PNG\r\n" + bytes(range(256))
    assert "is not a text file" in refusal("compute", "-", content=rubbish)
    assert compute(content=rubbish + b"\ndistance_m\n5\n")[0]["distance_m"] == "5.0000"


def test_names_stay_text_in_the_output():
    content = 'tag,anchor,range\n=T1,0E15,5\n"a,b",1516,5\n'
    assert [(row["initiator"], row["responder"]) for row in compute(content=content)] == [
        ("'=T1", "0E15"),
        ("a,b", "1516"),
    ]
    row = json.loads(invoke("compute", "-", "--format=jsonl", content=content).stdout.splitlines()[1])
    assert (row["initiator"], row["responder"]) == ("a,b", "1516")


def test_someone_elses_status_loses_no_distance():
    result = invoke("compute", "-", content="distance_m,status\n5.01,7\n5.02,Valid\n")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [(row["distance_m"], row["input_distance_m"], row["input_status"]) for row in rows] == [
        ("", "5.01", "7"),
        ("5.0200", "5.02", "Valid"),
    ]
    assert result.stderr.endswith("2 rows, 1 with the status '7', 1 ok.\nNo rows were left out.\n")


def test_repeated_names_are_numbered_and_long_cells_pass():
    result = invoke("compute", "-", content=f"distance_m,a,a,a,a_3\n5,1,--1,3,{'7' * 200_000}x\n")
    header, row = result.stdout.splitlines()
    assert header.endswith(",a,a_,a_3,a_3_,calibrated")
    assert row.endswith(f",1,'--1,3,{'7' * 200_000}x,0")


def test_the_output_reads_back_the_same():
    first = invoke("compute", "-", content="time,tag,anchor,range_cm\n9:30:00,0,0,510\n9:30:01,0,A1,420\n").stdout
    assert invoke("compute", "-", content=first).stdout == first


def test_a_time_that_was_left_empty_can_be_read_later():
    untimed = invoke("compute", "-", content="time,range\n5000,1\n5100,1\n").stdout
    assert [row["time_s"] for row in compute("--time-unit=ms", content=untimed)] == ["5.000000", "5.100000"]
