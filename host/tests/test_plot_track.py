"""psds plot on the positions that psds locate writes."""

import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from psds.cli import psds

TRACK = (
    "time_s,tag,status,x_m,y_m,z_m,std_m\n0.0,rover,few_anchors,,,,\n0.1,rover,ok,1,1,1,0.1\n"
    "0.2,rover,ok,2,1,1,0.1\n0.2,7,ok,3,3,1,0.1\n0.3,7,ok,three,3,1,0.1\n"
)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("track.csv").write_text(TRACK)
    Path("anchors.csv").write_text("address,x_m,y_m,z_m\nnorth,0,5,2\nsouth,0,0,2\n")


def plot(line):
    return CliRunner().invoke(psds, ["plot", *line.split()], catch_exceptions=False)


def test_a_track_is_drawn_with_its_anchors_and_every_other_row_is_counted():
    told = plot("track.csv --anchors anchors.csv --node rover -o map.svg").stderr
    assert all(part in told for part in ["Left out 3 rows", "1 without a position", "1 that could not be read"])
    picture = Path("map.svg").read_text()
    assert [name in picture for name in ("tag rover", "north", "tag 7")] == [True, True, False]


def test_a_track_is_recognised_in_a_pipe():
    subprocess.run([sys.executable, "-m", "psds", "plot", "-"], input=TRACK.encode(), check=True, capture_output=True)
    assert Path("track.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("options", "message"), [("--node 9", "no position to draw"), ("--method twr", "for ranges")])
def test_a_track_that_cannot_be_drawn_is_explained(options, message):
    assert message in plot(f"track.csv {options}").stderr
    assert not Path("track.png").exists()
