"""Serial output of other firmware."""

import random
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.core.errors import PsdsError
from psds.files.anchors import read_anchors
from psds.files.sheets.formats import built_in

PLACES = {0x1150: (0, 0, 2.5), 0x0CA1: (6, -1.5, 2.5)}
LINES = {
    "arduino": "from: 1150\t Range: {:.2f} m\t RX power: -71.25 dBm\r\nfrom: CA1\t Range: {:.2f} m\t RX power: nan dBm",
    "les": "1150[0.00,0.00,2.50]={:.2f} 0CA1[6.00,-1.50,2.50]={:.2f} le_us=2000 est[1.00,2.00,1.00,90]",
    "lec": "DIST,2,AN0,1150,0.00,0.00,2.50,{:.2f},AN1,0CA1,6.00,-1.50,2.50,{:.2f},POS,1.00,2.00,1.00,90",
    "makerfabs": '{{"links":[{{"A":"1150","R":"{:.1f}"}},{{"A":"CA1","R":"{:.1f}"}}]}}',
}
BOOT = b"\0\xff\x1b[0mets Jun  8 2016 00:22:57\r\nRange test, mode 2\r\ndevice address: 7D:00:22:EA\r\ndwm> \r\n"


def capture(kind, stamp=""):
    lines = [LINES[kind].format(3.5 + at, 4.5).split("\r\n") for at in range(2)]
    return "".join(f"{stamp.format(at)}{line}\r\n" for at, each in enumerate(lines) for line in each)


@pytest.mark.parametrize("kind", LINES)
@pytest.mark.parametrize(
    ("stamp", "start_s"),
    [("", None), ("09:30:0{}.250 -> ", 34200.25), ("[1970-01-01 00:01:0{}.500] ", 60.5), ("[  1{}.125] ", 10.125)],
)
def test_a_capture_among_other_text(load, kind, stamp, start_s):
    log = load(BOOT + capture(kind, stamp).encode())
    assert [(row.responder, row.distance_m) for row in log.rows] == [
        (0x1150, 3.5),
        (0xCA1, 4.5),
        (0x1150, 4.5),
        (0xCA1, 4.5),
    ]
    assert log.times == ([start_s] * 2 + [start_s + 1] * 2 if start_s else [None] * 4)
    assert log.anchors == (PLACES if kind.startswith("le") else {})
    assert log.rows[0].rx_dbm == (-71.25 if kind == "arduino" else None)
    assert log.reader.left_out.total == 4


def test_lec_that_a_spreadsheet_saved(load):
    assert load(capture("lec").replace(",", ";")).rows == load(capture("lec")).rows
    with pytest.raises(PsdsError, match="no header row"):
        load(capture("lec").replace(".00", ""))


def test_tracking_gets_times_and_says_so(load):
    log = load(capture("arduino"), "id,x,y\n1150,0,0\n0xCA1,1,1\n", tracking=True)
    assert log.times == [0, 0, 0.1, 0.1]
    assert "every 0.1 s" in log.said
    assert list(log.anchors) == list(PLACES)


@pytest.mark.parametrize("kind", LINES)
def test_a_line_that_is_cut_anywhere_gives_no_wrong_range(load, kind):
    line = LINES[kind].format(13.5, 14.5).split("\r\n")[0]
    pieces = [line[:at] for at in range(len(line))] + [line[at:] for at in range(len(line))]
    found = {(row.responder, row.distance_m) for row in load("\n".join([line, *pieces])).rows}
    assert (0x1150, 13.5) in found
    assert found <= {(0x1150, 13.5), (0xCA1, 14.5)}


def test_spliced_lines_and_moved_anchors_are_counted(load):
    good = LINES["lec"].format(3, 4)
    log = load("\n".join([good.replace("6.00", "9.00"), good, good, good[:50] + good[30:], ""]))
    assert (log.anchors, len(log.rows)) == (PLACES, 5)
    assert dict(log.reader.left_out.counts) == {"that give anchor 0CA1 another position": 1, "cut short or garbled": 1}


def test_makerfabs_repeats_and_zeros_are_no_new_ranges(load):
    assert len(load(capture("makerfabs") + capture("arduino")).rows) == 4
    assert load('{"links":[]}\n' + LINES["makerfabs"].format(0, 2)).statuses == ["no_distance", "ok"]


def test_tags_that_name_themselves_stay_apart(load):
    line = '{{"id":{},"links":[{{"A":"1","R":"2.5"}}]}}\n'
    first, second = load(line.format(1) + line.format('"T2"')).rows
    assert (str(first.initiator), str(second.initiator), first.status) == ("1", "T2", "ok")
    assert load("Tag:from: 1\t Range: 2.00 m\n").rows[0].initiator is None


def test_a_capture_serves_as_an_anchor_table(tmp_path):
    (tmp_path / "les.txt").write_text(capture("les"))
    assert read_anchors(tmp_path / "les.txt") == PLACES


def test_a_pipe_is_read_as_it_arrives():
    command = [sys.executable, "-m", "psds", "compute", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(BOOT)
        for at in range(2):
            process.stdin.write(f"from: 1A\t Range: {at}.50 m\r\n".encode())
            assert at or process.stdout.readline().startswith(b"time_s")
            assert f",1A,ok,,1,{at}.5000,".encode() in process.stdout.readline()


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from(list(LINES)), st.integers(-300, 9999), st.integers(1, 9999))
def test_any_distance_is_read_back(kind, first, second):
    lines = LINES[kind].format(first / 10, second / 10).split("\r\n")
    found = [each for line in lines for each in built_in()[list(LINES).index(kind)].parse(line)[1]]
    assert [float(each["distance_m"]) for each in found] == [first / 10, second / 10]


SEEDS = [
    *map(capture, LINES),
    "Time (ms),tag,anchor,range,status,rx_dbm\n10,0,0,5.5,valid,-80\n20,0,0E15,4.5,valid,-81\n",
    "time;id;A1;A2\n09:30:00,5;T1;3,5;4\n09:30:01;T1;;4\n",
    "%time,field.nodes0.id,field.nodes0.dis,field.nodes1.id,field.nodes1.dis\n1000,1,3.5,2,4\n",
    '{"t":1,"anchor":"A1","range":5}\n{"t":2,"anchor":"A2","range":6}\n',
    "time_s,initiator,responder,poll_tx,poll_rx,resp_tx,resp_rx\n0,1,2,0,1000,64001000,64002000\n",
]
ANCHORS = ["id,x,y,z,name\n1,0,0,1,A1\n2,4,3,1,A2\n", "address,lat,lon\nA1,50.1,8.2\n0E15,50.1001,8.2\n"]
JUNK = [*',;"\n\r\0 :.-[]{}=#é²٣', "", "", "1e999", "nan", "0x", "9" * 30, "_m", "tag", "distance_m"]


def test_damaged_files_give_rows_or_a_clear_error(load):
    rng, read = random.Random(13), 0

    def damaged(text):
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice(JUNK) + text[at + rng.randrange(3) :]
        return text

    for _ in range(500):
        anchors = damaged(rng.choice(ANCHORS)) if rng.random() < 0.4 else None
        try:
            rows = load(damaged(rng.choice(SEEDS)), anchors, tracking=rng.random() < 0.5).rows
        except PsdsError:
            continue
        read += 1
        assert all((row.status == "ok") == (row.distance_m is not None) for row in rows)
        assert all(-3 <= row.distance_m <= 1000 for row in rows if row.status == "ok" and not row.method)
    assert read > 200
