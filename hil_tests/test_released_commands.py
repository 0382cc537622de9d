"""Every command in the docs of each release still works. released/commands.txt has them as they were written."""

import math
import re
import shlex
import shutil
from pathlib import Path
from types import SimpleNamespace

import click
import pytest

from hil_tests.commands import run
from hil_tests.scenes import scene_file
from hil_tests.test_changing_site import placed
from psds.cli import psds
from psds.outputs import web
from psds.sim.scene import load_scene

HERE = Path(__file__).parent
COMMANDS = [line for line in (HERE / "released" / "commands.txt").read_text().splitlines() if line[0] != "#"]
STORED = HERE.parent / "host" / "tests" / "released"
SITE = {1: (0.0, 0.0, 0.3), 2: (10.0, 0.0, 2.8), 3: (10.0, 8.0, 0.3), 4: (0.0, 8.0, 2.8), 11: (2.0, 2.0, 1.0)}
CALIBRATION = 'format = "psds-calibration"\nversion = 1\n[[node]]\naddress = 1\ndelay_m = 0.0\n'
ONLY_PARSED = re.compile("psds flash|--mqtt")  # they need a board or a broker
SLOW = re.compile("scene=(room|lineup)|study|plot")
SHORTER = {"range": ("--count", 3), "sniff": ("--count", 3), "survey": ("--samples", 2), "calibrate": ("--samples", 5)}


def positions(places):
    return "address,x_m,y_m,z_m\n" + "".join(f"{at},{x},{y},{z}\n" for at, (x, y, z) in places.items())


def inputs(line):
    """The files that the docs told the reader to have."""
    room = {each.address: each.position for each in load_scene("room").nodes if each.address < 9}
    pairs = [(a, b) for a in SITE for b in SITE if a < b] * 6
    ranges = "".join(f"{at / 100},{a},{b},{math.dist(SITE[a], SITE[b]):.3f}\n" for at, (a, b) in enumerate(pairs))
    walk = "".join(f"1,2,{true_m + 0.3 + at / 1000},{true_m}\n" for true_m in (2, 5, 9) for at in range(10))
    stamps = "1000,2000,3002000,3003000,6003000,6004000"
    return {
        "anchors.csv": positions(room if "scene=room" in line else {at: SITE[at] for at in (1, 2, 3, 4)}),
        "all.csv": positions(SITE),
        "corners.csv": positions({at: SITE[at] for at in (1, 2, 3, 4)}),
        "wall.csv": positions({at: SITE[at] for at in (1, 2, 3, 4)}),
        "lineup.csv": positions({at: (at, 0, 1) for at in (*range(1, 9), 11, 12, 13, 14)}),
        "nodes.csv": positions({1: (0, 0, 0), 2: (3, 0, 0), 3: (7, 0, 0)}),
        **dict.fromkeys(("ranges.csv", "log.csv"), "time_s,initiator,responder,distance_m\n" + ranges),
        "walk.csv": f"initiator,responder,{'range,tape' if 'tape' in line else 'distance_m,true_m'}\n" + walk,
        "other.csv": "node,reading\ndoor,412\n",
        "les.txt": "1A01[0.00,0.00,2.00]=3.74 1A02[6.00,0.00,2.00]=3.74 1A03[0.00,5.00,2.00]=4.36\n",
        "track.csv": "time_s,tag,status,x_m,y_m,z_m,std_m\n0.1,11,ok,1,1,1,0.1\n0.2,11,ok,1,2,1,0.1\n",
        "los_h0500mm.csv": f"poll_tx,poll_rx,resp_tx,resp_rx,final_tx,final_rx\n{stamps}\n",
        "static_one_tag.csv": f"timestamp,from_id,to_id,tx1,rx1,tx2,rx2,tx3,rx3\n1.5,1,2,{stamps}\n",
        "office.png": "<svg width='25' height='16'/>",
        "walk.toml": "[[node]]\naddress = 1\n[[node]]\naddress = 2\nposition = [3, 0, 0]\n",
        **dict.fromkeys(("site.toml", "pair.toml"), CALIBRATION),
    }


def press_ctrl_c(_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("line", COMMANDS)
def test_a_documented_command(line, tmp_path, monkeypatch, sim_url, long):
    name, *words = shlex.split(line)[1:]
    monkeypatch.chdir(tmp_path)
    outputs = [] if "--force" in words else re.findall(r"(?:-o|--record) (\S+)", line)
    for file, text in inputs(line).items():
        if file in line and file not in outputs:
            Path(file).write_text(text)
    if "run.jsonl" not in outputs:
        shutil.copy(STORED / "recording.jsonl", "run.jsonl")
    for file in re.findall(r"--(?:main|runtime) (\S+)", line):
        Path(file).touch()
    psds.get_command(click.Context(psds), name).make_context(name, list(words))
    if ONLY_PARSED.search(line) or (SLOW.search(line) and not long):
        return
    board = f"sim://?scene={scene_file(tmp_path, *placed(SITE))}" if "--anchor" in line else "sim://"
    words = [board if word.startswith("/dev/tty") else "0" if "8000" in word else word for word in words]
    words = [
        word + "?&"["?" in word] + "realtime=0" if re.match("sim://(?!.*realtime)", word) else word for word in words
    ]
    monkeypatch.setenv("PSDS_PORT", f"{board}{'?&'['?' in board]}realtime=0")
    monkeypatch.setattr(web, "time", SimpleNamespace(sleep=press_ctrl_c))
    is_live = not words or words[0].startswith("-")
    shorter = ("--duration", 0.3) if name == "locate" else SHORTER.get(name, ())
    result = run(name, *words, *(shorter if is_live else ()))
    assert result.exit_code == 0, result.stderr
