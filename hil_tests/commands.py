"""Running `psds` as a user would: in this process where that shows enough, otherwise as a process of its own."""

import contextlib
import csv
import io
import os
import subprocess
import sys

from click.testing import CliRunner

from psds.cli import psds as cli

PSDS = (sys.executable, "-m", "psds")
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}


def run(*arguments):
    return CliRunner().invoke(cli, list(map(str, arguments)), prog_name="psds", catch_exceptions=False)


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def rows_of(*arguments):
    result = run(*arguments)
    assert result.exit_code == 0, result.stderr
    return table(result.stdout)


def distances_m(rows):
    return [float(row["distance_m"]) for row in rows if row["status"] == "ok"]


def refusal(*arguments):
    """The one line, with a cause and a cure, on which a command fails."""
    result = run(*arguments)
    assert result.exit_code in (1, 2)
    (line,) = result.stderr.splitlines()
    assert line.startswith("Error: ")
    assert ". " in line
    return line


@contextlib.contextmanager
def process(*command, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": ENVIRONMENT} | options
    with subprocess.Popen(list(map(str, command)), **options) as started:
        try:
            yield started
        finally:
            started.kill()


@contextlib.contextmanager
def ptys(url, *addresses):
    """Device paths that lead to these nodes of one simulated world."""
    with process(sys.executable, "-m", "psds.sim.pty", url, *addresses, stderr=None) as server:
        paths = [server.stdout.readline().strip() for _ in addresses]
        assert all(paths)
        yield paths
