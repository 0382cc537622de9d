"""Running for months: a configuration file, logs that are continued and rotated, and a disk that fills."""

import datetime
import errno
import gzip
import os
import time
from pathlib import Path

import pytest

from hil_tests.commands import refusal, rows_of, run, table
from hil_tests.socket_gateway import SocketGateway
from hil_tests.test_changing_site import CORNERS, placed
from psds import connect
from psds.cli import flash
from psds.cli.config import defaults_from
from psds.connection import loop
from psds.core.errors import PsdsError
from psds.files.log import Log
from psds.files.output import RowWriter

RANGE = ("range", "--port", "sim://?realtime=0", "--count", 3)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_file_holds_a_sites_options_and_the_command_line_wins(sim_url):
    Path("site").mkdir()
    Path("site/a.csv").write_text(
        "address,x_m,y_m,z_m\n" + "".join(f"{a},{x},{y},{z}\n" for a, (x, y, z) in CORNERS.items())
    )
    url = sim_url(*placed(CORNERS | {30: (2.0, 4.5, 1.0)}))
    Path("site/site.toml").write_text(
        f"port = '{url}'\nsamples = 5\n[locate]\nanchors = 'a.csv'\nheight = 1\ntag = [30]\ncount = 12\n"
        "output = 'track.csv'\nappend = true\n"
    )
    config = ("--config", "site/site.toml")
    assert (rows_of(*config, "locate"), rows_of(*config, "locate", "--count", 8)) == ([], [])
    rows = table(Path("site/track.csv").read_text())
    assert (len(rows), rows[-1]["z_m"]) == (20, "1.0000")
    assert rows_of(*config, "locate", "--below", "-o", "-")[-1]["z_m"] != "1.0000"
    assert len(rows_of(*config, "scan")) == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rat = 5", "Write 'rate'"),
        ("[rnage]\nrate = 5", "Write 'range'"),
        ("[range]\nheight = 1", "not an option of that command"),
        ("broadcast = 'yes'", "true or false"),
        ("rate = [1, 2]", "one value"),
        ("rate = 'fast'", "--rate"),
        ("version = 2", "Upgrade"),
        ("rate =", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_is_named(text, words):
    Path("site.toml").write_text(text)
    assert words in refusal("--config", "site.toml", "range", "--port", "absent")


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl", "log.csv.gz"])
@pytest.mark.parametrize("cut", [0, 15])
def test_a_log_is_continued_even_after_a_crash(name, cut):
    run(*RANGE, "-o", name, "--append")
    os.truncate(name, Path(name).stat().st_size - cut - (8 if cut and name.endswith("gz") else 0))
    result = run(*RANGE, "-o", name, "--append")
    assert (result.exit_code, "cut short" in result.stderr) == (0, bool(cut))
    assert [row["status"] for row in rows_of("compute", name)] == ["ok"] * (5 if cut else 6)
    if name.endswith("gz"):
        assert gzip.decompress(Path(name).read_bytes()).count(b"time_s") == 1


def test_a_recording_is_continued_unless_its_settings_differ():
    for _ in range(2):
        run(*RANGE, "--record", "raw.jsonl", "--append")
    assert len(rows_of("compute", "raw.jsonl")) == 6
    other = run("range", "--port", "sim://?realtime=0&channel=2", "--record", "raw.jsonl", "--append")
    assert "other columns or settings" in other.stderr


@pytest.mark.parametrize("name", ["log.csv", "log.jsonl", "log.csv.gz"])
def test_a_file_with_other_columns_is_left_alone(name):
    Path(name).write_text("name,age\nAda,3")
    assert "Choose another name" in refusal(*RANGE, "-o", name, "--append")
    assert Path(name).read_text() == "name,age\nAda,3"


def test_append_needs_a_file_of_rows():
    assert "Name one with -o" in refusal(*RANGE, "--append")
    assert "only one" in refusal(*RANGE, "--append", "--force", "-o", "a.csv")
    assert "cannot be continued" in refusal("locate", "--anchors", "a.csv", "--append", "-o", "a.tum")


def open_rows(path, append):
    return RowWriter(path, "csv", ["count"], {}, append=append)


def test_a_dated_log_turns_at_local_midnight():
    midnight_s = datetime.datetime(2026, 3, 2).timestamp()
    with Log(Path("log-{date}.csv"), open_rows, False, pytest.fail) as log:
        for count, time_s in enumerate((-1, 0, -0.001, 1, 86_400 * 2)):
            log.write(midnight_s + time_s, [count])
    assert {path.name: path.read_text().split() for path in Path().iterdir()} == {
        "log-2026-03-01.csv": ["count", "0", "2"],
        "log-2026-03-02.csv": ["count", "1", "3"],
        "log-2026-03-04.csv": ["count", "4"],
    }


class Disk:
    """Stands in for Path.open, with files that cannot be written while it is `full`."""

    def __init__(self, monkeypatch):
        self.full, disk, real_open = False, self, Path.open

        class File:
            def __init__(self, file):
                self._file = file

            def __getattr__(self, name):
                return getattr(self._file, name)

            def write(self, data):
                if disk.full:
                    raise OSError(errno.ENOSPC, "No space left on device")
                return self._file.write(data)

        def opened(path, *arguments, **options):
            file = real_open(path, *arguments, **options)
            return File(file) if options.get("buffering") == 0 else file

        monkeypatch.setattr(Path, "open", opened)


@pytest.mark.parametrize("first_full", [-1, 2], ids=["from the start", "later"])
def test_a_full_disk_is_reported_and_survived(monkeypatch, first_full):
    disk, warnings = Disk(monkeypatch), []
    disk.full = first_full < 0
    with Log(Path("log.csv"), open_rows, True, warnings.append) as log:
        for count in range(6):
            disk.full = first_full <= count < 4
            log.write(10.0 * count, [count])
    kept = [*range(max(first_full, 0)), 4, 5]
    assert Path("log.csv").read_text().split() == ["count", *map(str, kept)]
    assert "No space left" in warnings[0]
    assert warnings[1:] == [f"log.csv is being written again. {6 - len(kept)} rows are missing from it."]
    disk.full = True
    with pytest.raises(PsdsError, match="No space"), Log(Path("once.csv"), open_rows, False, pytest.fail):
        pass


def test_rows_follow_a_clock_that_is_set_forward(monkeypatch):
    gateway, ahead_s = SocketGateway(1), 0
    clock = type("Clock", (), {"monotonic": time.monotonic, "time": lambda: time.time() + ahead_s})
    monkeypatch.setattr(loop, "time", clock)
    with connect(gateway.url, warn=lambda _: None) as network:
        rows = network.ranges(n=1, rate_hz=100, count=500)
        next(rows)
        ahead_s = 300
        assert any(row.status == "ok" and row.time_s > time.time() + 290 for row in rows)
    gateway.close()


@pytest.mark.parametrize(
    ("name", "left"),
    [("a.csv", bytes(600)), ("a.csv", b"time_s,init"), ("a.jsonl", b'{"time_s":17'), ("a.csv.gz", bytes(9))],
)
def test_a_log_that_a_power_cut_left_without_a_whole_line_begins_afresh(tmp_path, name, left):
    (path := tmp_path / name).write_bytes(left)
    assert run("range", "--port", "sim://?realtime=0", "--count", 2, "-o", path, "--append").exit_code == 0
    assert len(rows_of("compute", path)) == 2


def test_a_gzip_log_whose_end_became_zeros_is_continued(tmp_path):
    command = "range", "--port", "sim://?realtime=0", "--count", 5, "-o", (path := tmp_path / "a.csv.gz"), "--append"
    run(*command)
    path.write_bytes(path.read_bytes()[:-30] + bytes(500))
    assert "cut short" in run(*command).stderr
    assert [row["status"] for row in rows_of("compute", path)] == ["ok"] * 9


def test_a_logs_options_do_not_reach_the_boards(tmp_path):
    (path := tmp_path / "site.toml").write_text('port = ["x"]\nanchors = "a.csv"\n')
    assert defaults_from(path, "flash", ["flash", "locate"], lambda _: flash.command) == {"ports": ["x"]}
