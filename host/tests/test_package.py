"""The public API, and the package as a user installs it."""

import csv
import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import psds

ROOT = Path(__file__).parents[2]


def test_every_public_name_is_there():
    assert [getattr(psds, name).__name__ for name in psds.__all__] == psds.__all__


def test_the_wheel_ranges_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        names = wheel.namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"psds", "psds_protocol"}
    sources = [ROOT / "firmware/main.py", *(ROOT / "firmware/psds_node").rglob("*.py")]
    shipped = {f"psds/_firmware/{path.relative_to(ROOT / 'firmware').as_posix()}" for path in sources}
    assert {name for name in names if "_firmware/" in name} == shipped

    # -S leaves out the .pth file that leads to the checkout.
    path = os.pathsep.join((str(tmp_path / "site"), sysconfig.get_path("purelib")))
    options = "--port sim://?scene=room&realtime=0 --peer 8 --count 3"
    command = [sys.executable, "-S", "-m", "psds", "range", *options.split()]
    output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, text=True)
    assert [row["status"] for row in csv.DictReader(output.splitlines())] == ["ok"] * 3
