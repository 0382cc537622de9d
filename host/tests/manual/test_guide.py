"""The manual's commands. A guide's run in order in an empty folder, and those of other pages beside a site's files.

Commands that need a board, a broker or another program are only parsed.

A block that starts with a comment such as `# app.py`, or is opened with title="ranges.csv", is written to that file.
"""

import itertools
import math
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tomllib
from pathlib import Path
from types import SimpleNamespace

import click
import pytest
from click.testing import CliRunner

from host.tests.manual.pages import PAGES, ROOT, commands, fences, name_of
from psds.cli import psds
from psds.outputs import web

GUIDE = [page for page in PAGES if page.parent.name == "guide"]
SIMULATED_PORT = "sim://?realtime=0"
# These need a board, a broker or the package index.
CANNOT_RUN = re.compile(
    r"psds flash|--mqtt|\bpip |mpremote|-m venv|/activate|^git |ros2|^source |evo_|--check-bearing"
    r"|tcp://|^make |\bmake bench|pytest hil_tests"
)


def stages(line):
    """The words of each command in a pipeline, without redirections."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    found, words = [[]], iter(lexer)
    for word in words:
        if word in ("|", "&", "&&", ";"):
            found.append([])
        elif word in ("<", ">", ">>"):
            next(words)
        else:
            found[-1].append(word)
    return found


def parse(line):
    for words in stages(line):
        if words[:1] == ["psds"] and not {"--help", "--version"}.intersection(words):
            name, *arguments = words[3:] if words[1] == "--config" else words[1:]
            command = psds.get_command(click.Context(psds), name)
            assert command, line
            command.make_context(name, arguments)
        elif "pip" in words:
            extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
            assert {name for found in re.findall(r"\[(.*?)]", line) for name in found.split(",")} <= {*extras}, line


def press_ctrl_c(_):
    raise KeyboardInterrupt


def run(line):
    line = re.sub(r"/dev/tty(USB|ACM)\d", f"'{SIMULATED_PORT}'", line)
    line = re.sub(r"--web \S+", "--web 0", line)  # any free port, on loopback
    words = shlex.split(line, comments=True)
    if words[0] == "psds" and stages(line) == [words]:  # in this process, which saves the start-up
        result = CliRunner().invoke(psds, words[1:], catch_exceptions=False)
        assert result.exit_code == 0, f"{line}\n{result.stderr}"
    else:
        done = subprocess.run(["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, timeout=120)
        assert done.returncode == 0, f"{line}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_commands_parse(page):
    for fence in fences(page):
        for line in commands(fence, ("sh", "console")):
            parse(line)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    if not shutil.which("bash"):
        pytest.skip("The manual's commands are written for bash")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PSDS_PORT", SIMULATED_PORT)  # never a board that happens to be plugged in
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    monkeypatch.setattr(web, "time", SimpleNamespace(sleep=press_ctrl_c))  # a finished page waits for that


def runnable(page):
    return [line for fence in fences(page) for line in commands(fence) if not CANNOT_RUN.search(line)]


@pytest.mark.parametrize("page", GUIDE, ids=name_of)
def test_the_guide_runs(page, in_empty_folder):
    for fence in fences(page):
        named = re.search(r'title="([\w.-]+)"', fence.info) or re.match(r"# ([\w-]+\.\w+)\n", fence.content)
        if named:
            Path(named[1]).write_text(fence.content, "utf-8")
    assert runnable(page)
    for line in runnable(page):
        run(line)


def write_site():
    """The files that the reference pages name, for four anchors and a tag."""
    places = {1: (0, 0, 2.5), 2: (8, 0, 0.3), 3: (8, 6, 2.5), 4: (0, 6, 0.3), 11: (3, 2, 1)}
    anchors = ["address,x_m,y_m,z_m", *(f"{node},{x},{y},{z}" for node, (x, y, z) in places.items() if node < 11)]
    links = [f"{a},{b},{math.dist(places[a], places[b])}" for a, b in itertools.combinations(places, 2)]
    files = {
        "scene.toml": [
            "version = 1",
            *(f"[[node]]\naddress = {node}\nposition = {[*at]}" for node, at in places.items()),
        ],
        "anchors.csv": anchors,
        "corners.csv": anchors,
        "ranges.csv": [
            "time_s,initiator,responder,distance_m",
            *(f"{at / 10},{link}" for at in range(9) for link in links),
        ],
        "truth.csv": ["time_s,tag,x_m,y_m,z_m", *(f"{at / 10},11,3,2,1" for at in range(9))],
        "mocap.csv": ["time_s,pos_x,pos_y", *(f"{at / 10},3,2" for at in range(9))],
    }
    for name, lines in files.items():
        Path(name).write_text("\n".join([*lines, ""]))
    shutil.copy(ROOT / "docs/img/room.png", "office.png")
    run("psds locate ranges.csv --anchors anchors.csv --height 1 -o track.csv")
    run("psds calibrate ranges.csv --anchors anchors.csv -o site.toml --keep-doubtful")


@pytest.mark.parametrize("page", [page for page in PAGES if page not in GUIDE and runnable(page)], ids=name_of)
def test_the_other_pages_commands_run(page, in_empty_folder, monkeypatch):
    write_site()
    monkeypatch.setenv("PSDS_PORT", "sim://?scene=scene.toml&realtime=0")
    for line in runnable(page):
        line = re.sub(r"sim://(\?| )", lambda found: "sim://?realtime=0" + ("&" if found[1] == "?" else " "), line)
        line = re.sub(r"\s+#.*", "", line)
        if re.match(r"psds (range|locate --)", line):  # the last one counts
            line += " --duration 0.3"
        line = line.replace("/dev/ttyUSB1", "'sim://?realtime=0&seed=2'")
        run(line + " --force" * (" -o " in line))
