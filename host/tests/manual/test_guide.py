"""The manual's commands. Those of a guide page are run in order, in one empty folder; all others are parsed.

A block that starts with a comment such as `# app.py`, or is opened with title="ranges.csv", is written to that file.
"""

import os
import re
import shlex
import shutil
import subprocess
import sysconfig
import tomllib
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
CANNOT_RUN = re.compile(r"psds flash|--mqtt|\bpip |mpremote|-m venv|/activate|^git |ros2|^source |evo_|--check-bearing")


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
        for line in commands(fence):
            parse(line)


@pytest.mark.skipif(not shutil.which("bash"), reason="The guide's commands are written for bash")
@pytest.mark.parametrize("page", GUIDE, ids=name_of)
def test_the_guide_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PSDS_PORT", SIMULATED_PORT)  # never a board that happens to be plugged in
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    monkeypatch.setattr(web, "time", SimpleNamespace(sleep=press_ctrl_c))  # a finished page waits for that
    for fence in fences(page):
        named = re.search(r'title="([\w.-]+)"', fence.info) or re.match(r"# ([\w-]+\.\w+)\n", fence.content)
        if named:
            (tmp_path / named[1]).write_text(fence.content, "utf-8")
    lines = [line for fence in fences(page) for line in commands(fence) if not CANNOT_RUN.search(line)]
    assert lines
    for line in lines:
        run(line)
