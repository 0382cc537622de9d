import json
import math
import os
from pathlib import Path

import pytest

from host.tests.positioning.walks import BOX, CEILING, circle, point_of, rows_of, run, walk, write_anchors, write_table
from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.files.anchors import read_anchors
from psds.sim.scene import load_scene

ROWS = walk(seconds=2)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_anchors(Path("anchors.csv"), BOX)
    write_table(Path("ranges.csv"), Range._fields, ROWS)


def locate_with(*arguments, **options):
    return run("locate", "--anchors", "anchors.csv", *arguments, **options)


def test_one_row_for_each_range():
    result = locate_with("ranges.csv", "--plot", "track.png")
    assert result.stdout.startswith("time_s,tag,status,x_m,y_m,z_m,std_m,vx_m_s,")
    rows = rows_of(result.stdout)
    assert len(rows) == len(ROWS)
    assert math.dist(point_of(rows[-1]), circle(1.98)) < 0.1
    assert "Tag 20: 9" in result.stderr
    assert Path("track.png").read_bytes().startswith(b"\x89PNG")


def test_later_ranges_do_not_change_earlier_rows():
    whole = locate_with("-", input=Path("ranges.csv").read_text()).stdout
    assert locate_with("ranges.csv", "--count", 40).stdout.splitlines() == whole.splitlines()[:41]


def test_static_needs_no_time_and_only_the_anchors_column():
    rows = [(row.initiator, row.distance_m) for row in walk(path=lambda _: (2, 3, 1), seconds=2)]
    write_table(Path("bare.csv"), ("id", "range"), rows)
    columns = ("--column", "responder=id", "--column", "distance_m=range")
    found = json.loads(locate_with("bare.csv", *columns, "--static", "--height", 1, "--format", "jsonl").stdout)
    assert (found["time_s"], found["tag"], found["z_m"]) == (None, None, 1)
    assert (found["x_m"], found["y_m"]) == pytest.approx((2, 3), abs=0.02)
    assert "--column time_s=NAME" in locate_with("bare.csv", *columns).stderr


@pytest.mark.parametrize(
    ("name", "scale", "options", "words"),
    [
        ("t", 1e9, ("--time-unit", "ns"), None),
        ("t_ns", 1e9, (), None),
        ("t_ns", 1e9, ("--time-unit", "ns"), None),
        ("t_ns", 1e9, ("--time-unit", "ms"), "Leave out --time-unit"),
        ("t", 1e9, (), "--time-unit ms, us or ns"),
        ("t", 1e3, (), "--time-unit ms"),
        ("t", 1, ("--time-unit", "ns"), "span only"),
    ],
)
def test_time_units(name, scale, options, words):
    rows = [((1.7e9 + row.time_s) * scale, row.initiator, row.distance_m) for row in walk(seconds=6)]
    write_table(Path("other.csv"), (name, "responder", "distance_m"), rows)
    result = locate_with("other.csv", "--column", f"time_s={name}", "--count", 10, *options)
    if words:
        assert (result.exit_code, result.stdout) == (1, "")
        assert words in result.stderr
    else:
        assert float(rows_of(result.stdout)[-1]["time_s"]) == pytest.approx(1.7e9 + 0.18, abs=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--height", 1, "--below"), "only one of"),
        (("--height", "nan"), "nan"),
        (("--side", "1"), "an x and a y"),
        (("--side", "1,2", "--below"), "--height instead"),
        (("--smooth", "--static"), "tags that move"),
        (("--port", "sim://"), "live ranging"),
        (("--tag", 3), "anchor table"),
        (("--tag", "9-x"), "list of"),
        (("--tag", 99), "No range came"),
        (("-o", "ranges.csv", "--force"), "being read"),
        (("-o", "a.png", "--plot", "a.png"), "same file"),
        (("--plot", "track.doc"), "kind of picture"),
        (("--column", "range=distance_m"), "not one of our columns"),
    ],
)
def test_mistakes_get_one_line_and_cost_nothing(arguments, words):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = locate_with("ranges.csv", *arguments)
    assert result.exit_code
    assert words in result.stderr
    assert result.stderr.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_tag_that_is_never_found_is_explained():
    write_table(Path("few.csv"), Range._fields, [row for row in ROWS if row.initiator < 3])
    result = locate_with("few.csv")
    assert result.exit_code == 1
    assert "too few anchors answer it" in result.stderr


def test_live_with_the_gateway_as_a_tag():
    nodes = {9: (3, 2, 1), **CEILING, 10: (6, 4, 0.5)}
    Path("s.toml").write_text("".join(f"[[node]]\naddress = {at}\nposition = {list(nodes[at])}\n" for at in nodes))
    write_anchors(Path("anchors.csv"), CEILING)
    rows = rows_of(locate_with("--port", "sim://?scene=s.toml&realtime=0", "--below", "--static", "--count", 48).stdout)
    assert [row["tag"] for row in rows] == ["9", "10"]
    for row in rows:
        assert math.dist(point_of(row), nodes[int(row["tag"])]) < 0.06


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("", "no anchors"),
        ("1,0,0,0\n1,0,0,1", "line 3.*second position"),
        ("1,0,,0", "y_m is empty"),
        (",1,1,1", "empty"),
    ],
)
def test_bad_anchor_tables(rows, words):
    Path("anchors.csv").write_text(f"address,x_m,y_m,z_m\n{rows}\n")
    with pytest.raises(PsdsError, match=words):
        read_anchors("anchors.csv")


def test_an_anchor_table_from_a_spreadsheet():
    Path("anchors.csv").write_text("Hall 2\nID;X (m);Y (m);z_cm\n0x10;1,5;−2;250\n", encoding="utf-16")
    assert read_anchors("anchors.csv", {"address": "ID", "z_m": "z_cm"}) == {16: (1.5, -2, 2.5)}


def test_the_lineup_has_the_rooms_boards():
    room, lineup = load_scene("room"), load_scene("lineup")
    assert (lineup.bias, lineup.seed) == (room.bias, room.seed)
    assert [(node.address, node.delay_ticks, node.position) for node in lineup.nodes] == [
        (node.address, node.delay_ticks, (node.address, 0, 1)) for node in room.nodes
    ]


@pytest.mark.skipif("PSDS_DATA" not in os.environ, reason="PSDS_DATA is not set")
def test_a_real_tag_at_rest_under_nearly_flat_anchors():
    folder = Path(os.environ["PSDS_DATA"]) / "miluv"
    names = "address=id x_m=x y_m=y z_m=z time_s=timestamp initiator=from_id responder=to_id distance_m=range"
    columns = [f"--column={pair}" for pair in names.split()]
    result = run("locate", folder / "static_one_tag.csv", "--anchors", folder / "anchors.csv", *columns)
    pairs = list(zip(rows_of(result.stdout), rows_of((folder / "static_one_tag.csv").read_text()), strict=True))[3:]
    errors_m = [math.dist(point_of(row)[:2], (float(true["from_x"]), float(true["from_y"]))) for row, true in pairs]
    assert math.hypot(*errors_m) / math.sqrt(len(errors_m)) < 0.10
    assert "nearly in one plane" in result.stderr


def test_smooth_gives_the_same_columns_and_places_every_row():
    live, smoothed = (
        rows_of(locate_with("ranges.csv", *options).stdout) for options in (["--independent"], ["--smooth"])
    )
    assert (list(smoothed[0]), len(smoothed)) == (list(live[0]), len(live))
    assert math.dist(point_of(smoothed[0]), circle(0)) < 0.1
    assert "for files" in locate_with("--smooth", "--port", "sim://").stderr


def test_two_named_anchors_without_heights():
    Path("anchors.csv").write_text("name,x,y\nleft,0,0\nright,6,0\n")
    Path("ranges.csv").write_text("tag,anchor,distance_cm\nRobot,left,500\nRobot,right,500\n")
    result = locate_with("ranges.csv", "--static", "--side", "0,-1", "--tag", "Robot")
    (row,) = rows_of(result.stdout)
    assert (row["tag"], point_of(row)) == ("Robot", pytest.approx((3, -4, 0), abs=1e-3))
    assert "no heights" in result.stderr
    assert "Tag Robot: 1 of 1" in result.stderr
    assert "Anchor left: 1 range," in result.stderr


@pytest.mark.parametrize("piped", [False, True])
def test_a_dwm1001_log_needs_no_anchor_table(piped):
    cells = [
        f"{at:04X}[{x:.2f},{y:.2f},{z:.2f}]={math.dist((x, y, z), (3, 2, 1)):.2f}" for at, (x, y, z) in BOX.items()
    ]
    text = "".join(" ".join(line) + "\n" for line in [cells[:2]] + [cells[1:5]] * 6 + [cells[4:]] * 6)
    Path("les.txt").write_text(text)
    result = run("locate", "-" if piped else "les.txt", "--static", input=text)
    assert point_of(rows_of(result.stdout)[0]) == pytest.approx((3, 2, 1), abs=0.02)
    assert "No rows were left out" in result.stderr
    assert "--anchors" in run("locate", "ranges.csv").stderr


def test_a_dwm1001_log_without_heights_needs_no_option():
    line = "0A01[0.00,0.00,0.00]=5.00 0A02[6.00,0.00,0.00]=5.00 0A03[0.00,8.00,0.00]=5.00\n"
    assert point_of(rows_of(run("locate", "-", "--static", input=line * 2).stdout)[-1]) == pytest.approx(
        (3, 4, 0), abs=0.02
    )
