"""What all commands share: standard streams, output names, ports and the shape of an error."""

import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from psds.cli import psds

SIM = "sim://?realtime=0"
TABLE = "distance_m,true_m\n5.3,5\n"
CALIBRATION = 'format = "psds-calibration"\nversion = 1\n[[node]]\ndelay_m = 0.1\n'
posix = pytest.mark.skipif(os.name != "posix", reason="needs a POSIX shell and links")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(TABLE)
    return tmp_path


def invoke(*arguments, **options):
    return CliRunner().invoke(psds, arguments, catch_exceptions=False, **options)


def refusal(*arguments):
    result = invoke(*arguments)
    assert result.exit_code != 0
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)
    return result.stderr


def shell(line):
    return subprocess.run(["sh", "-c", f'"$0" -m psds {line}', sys.executable], capture_output=True, text=True)


@pytest.mark.parametrize("command", [("compute", "in.csv"), ("range", "--port", SIM, "--count", "1")])
def test_a_dash_as_output_is_standard_output(folder, command):
    assert ",ok," in invoke(*command, "-o", "-").stdout
    assert os.listdir(folder) == ["in.csv"]


def test_a_dash_never_becomes_a_file():
    assert "Name a file" in refusal("range", "--port", SIM, "--count", "1", "--record", "-")


@posix
@pytest.mark.parametrize("command", [("compute", "in.csv"), ("calibrate", "in.csv"), ("range", "--port", SIM)])
@pytest.mark.parametrize("name", ["x" * 300, "loop", ""])
def test_an_impossible_output_is_refused_before_the_work(folder, command, name):
    (folder / "loop").symlink_to("loop")
    assert "a folder that exists" in refusal(*command, "-o", name)


@pytest.mark.parametrize("command", ["compute", "plot"])
def test_force_does_not_replace_the_calibration_in_use(folder, command):
    (folder / "site.svg").write_text(CALIBRATION)
    assert "being read" in refusal(command, "in.csv", "--calibration", "site.svg", "-o", "site.svg", "--force")
    assert (folder / "site.svg").read_text() == CALIBRATION


@posix
@pytest.mark.parametrize("line", ["compute - -o in.csv --force < in.csv", "compute in.csv >> in.csv"])
def test_the_input_is_recognised_behind_a_redirection(folder, line):
    assert "is the file being read" in shell(line).stderr
    assert (folder / "in.csv").read_text() == TABLE


@posix
def test_closed_standard_streams(folder):
    assert shell("compute - <&-").stderr.startswith("Error: There is nothing in standard input")
    assert shell("compute in.csv >&-").stderr == "1 row, 1 ok.\nNo rows were left out.\n"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_text_for_the_screen():
    result = shell(f"doctor --port '{SIM}' > /dev/full")
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert "Free some space" in result.stderr


def test_an_unknown_option_before_the_command_is_one_line():
    assert "psds --help" in refusal("--port", SIM, "range")


def test_psds_port_is_one_port_even_with_a_space(folder):
    (folder / "my room.toml").write_text(
        "version = 1\n[[node]]\naddress = 1\n[[node]]\naddress = 7\nposition = [3, 0, 0]"
    )
    result = invoke("range", "--count", "1", env={"PSDS_PORT": f"{SIM}&scene=my room.toml"})
    assert ",1,7,ok," in result.stdout


def test_one_device_twice_is_not_blamed_on_another_program():
    assert "named twice" in refusal("range", "--port", "board", "--port", "./board")


def test_two_gateways_with_one_address_are_reported():
    result = invoke("range", "--port", SIM, "--port", f"{SIM}&distance=9", "--count", "2")
    assert result.stdout.count(",1,2,ok,") == 2
    assert "both have the address 1" in result.stderr


def test_study_does_not_ignore_an_output():
    assert "draws none" in refusal("study", "--only", "n", "-o", "n.png")


def test_the_command_line_shows_its_flag_for_an_argument():
    from psds.cli.flags import with_flags
    from psds.cli.locate import command

    message = "Give `height_m`, `columns` or `time_unit`, not `nothing`"
    assert with_flags(message, command) == "Give --height, --column or --time-unit, not `nothing`"
    assert with_flags(message) == message
