"""Choosing outputs, and feeding them without holding up ranging."""

import contextlib
import io
import json
import threading
from pathlib import Path

import click
import pytest
from rich.console import Console

from host.tests.positioning.walks import BOX, CEILING, point_of, rows_of, run, walk, write_anchors, write_table
from psds.cli import locate
from psds.cli.locate_view import MapView
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.events import MessageEvent, NodeEvent, Tick
from psds.core.ranges import Range, RangeRecord, as_record
from psds.live.streams import Stream
from psds.mqtt.messages import encode_event
from psds.outputs import choosing, fan_out
from psds.outputs.base import Output, Setup
from psds.positioning.position import POSITION_COLUMNS, TagState

ROW = RangeRecord(0.0, 1, 2, "ok", "psds", 4, 7.5)
SIM = ("range", "--port", "sim://?realtime=0", "--count", 3)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_anchors(Path("anchors.csv"), BOX)
    write_table(Path("ranges.csv"), Range._fields, walk(seconds=1))


class Keeper(Output):
    def __init__(self, target="keep://secret", setup=None):
        super().__init__(target, setup or Setup("ranges"))
        self.kept = []
        self.range = self.event = self.tick = self.kept.append

    def range(self, row): ...
    def event(self, event): ...
    def tick(self, time_s): ...


def test_an_output_gets_the_records_that_it_has_methods_for():
    keeper, event = Keeper(), NodeEvent(1.0, "node_left", 2, "Node 2 has gone.")
    with fan_out.fan_out([keeper], can_wait=True) as write:
        for record in (ROW, TagState(0.0, 2, "lost"), event, Tick(2.0)):
            write(record)
    assert keeper.kept == [ROW, event, 2.0]


def test_a_users_message_stays_text_on_the_screen_and_whole_on_mqtt():
    event = MessageEvent.of(1.0, 11, b"low\x1b[2J")
    assert event.text == "Node 11 says 'low\\x1b[2J'."
    assert bytes.fromhex(json.loads(encode_event(event))["data"]) == event.data


def test_a_stuck_output_holds_up_nothing_and_its_losses_are_counted(monkeypatch):
    monkeypatch.setattr(fan_out, "MAX_WAITING", 10)
    warnings, entered, released, written = [], threading.Event(), threading.Event(), []
    stuck, other = Keeper(setup=Setup("ranges", warn=warnings.append)), Keeper()
    stuck.range, other.may_block = lambda row: (entered.set(), released.wait(30), written.append(row)), False
    with fan_out.fan_out([stuck, other], can_wait=False) as write:
        for _ in range(50):
            write(ROW)
            assert entered.wait(30)
        assert (len(other.kept), written) == (50, [])
        released.set()
    assert len(written) == 11
    assert warnings[1:] == ["39 rows did not reach the keep output."]


def test_an_error_in_an_outputs_thread_ends_the_command():
    def fail(row):
        raise PsdsError("It broke", "Mend it")

    broken = Keeper()
    broken.range = fail
    with pytest.raises(PsdsError, match="It broke"), fan_out.fan_out([broken], can_wait=False) as write:
        write(ROW)


def test_to_adds_files_and_refuses_an_unknown_url_without_repeating_it():
    result = run(*SIM, "--to", "a.jsonl", "--to", "b.csv")
    assert Path("b.csv").read_text() == result.stdout
    assert [json.loads(line)["status"] for line in Path("a.jsonl").read_text().splitlines()] == ["ok"] * 3
    assert "already exists" in run(*SIM, "--to", "b.csv").stderr
    said = run(*SIM, "--to", "ftp://me:hunter2@localhost").stderr
    assert "mqtt://" in said
    assert "hunter2" not in said


def test_a_new_output_is_one_file_with_its_own_option(tmp_path, monkeypatch):
    Path("greeting.py").write_text(
        "import click, pathlib\nfrom psds.outputs.base import Output\n"
        "class Greeting(Output):\n"
        "    suffixes, options = ('.pkl',), (click.Option(['--word']),)\n"
        "    def range(self, row): pathlib.Path(self.target).write_text(self.setup.options['word'])\n"
    )
    monkeypatch.setattr(choosing.outputs, "__path__", [*choosing.outputs.__path__, str(tmp_path)])
    monkeypatch.setattr(choosing, "offered", choosing.offered.__wrapped__)
    from psds.cli.output_options import output_options

    @click.command()
    @output_options("ranges")
    def command(targets):
        targets.check(None, (), ())
        with fan_out.fan_out(targets.choose(None), can_wait=False) as write:
            write(ROW)

    command.main(["-o", "a.pkl", "--word", "hello"], standalone_mode=False)
    assert Path("a.pkl").read_text() == "hello"
    with pytest.raises(click.UsageError, match=r"Add --to FILE\.pkl"):
        command.main(["--word", "hello"], standalone_mode=False)


def test_every_gives_rows_at_a_steady_rate_with_velocities():
    rows = rows_of(run("locate", "ranges.csv", "--anchors", "anchors.csv", "--every", 0.25).stdout)
    assert [float(row["time_s"]) for row in rows] == [0, 0.25, 0.5, 0.75]
    assert tuple(rows[-1]) == POSITION_COLUMNS
    assert all(rows[-1].values())


@pytest.mark.parametrize("options", [(), ("--static",)])
def test_ctrl_c_keeps_the_rows_and_the_plot(monkeypatch, options):
    def rows():
        yield from map(as_record, walk(path=lambda _: (2, 3, 1), seconds=1))
        raise KeyboardInterrupt

    monkeypatch.setattr(locate, "from_file", lambda *_: contextlib.nullcontext(Stream(rows(), True, Anchors(BOX))))
    result = run("locate", "-", "--anchors", "anchors.csv", "-o", "track.csv", "--plot", "track.svg", *options)
    assert result.exit_code == 130
    assert point_of(rows_of(Path("track.csv").read_text())[-1]) == pytest.approx((2, 3, 1), abs=0.1)
    assert "<svg" in Path("track.svg").read_text()


def map_after(*records):
    console = Console(file=io.StringIO(), width=80, height=19)
    with fan_out.fan_out([MapView(console, Setup("positions", anchors=CEILING))], can_wait=True) as write:
        for record in records:
            write(record)
    return console.file.getvalue().splitlines()


PLACED = TagState(0.0, 20, "ok", 4.0, 3.0, 1.0, 0.1, 0.3, 0.4, 0.0)


def test_the_map_is_to_scale_with_y_up():
    lines = map_after(PLACED)
    marks = ("▲1", "▲3", "●20")
    place = {mark: (at, line.index(mark)) for at, line in enumerate(lines) for mark in marks if mark in line}
    assert place == {"▲3": (1, 34), "●20": (7, 18), "▲1": (13, 2)}
    assert lines[-1].split() == ["20", "ok", "4.00", "3.00", "1.00", "0.10", "0.50", "-"]


@pytest.mark.parametrize(("later", "status"), [(Tick(6.0), "stale"), (TagState(0.1, 20, "rebooted"), "rebooted")])
def test_the_map_shows_no_old_position_as_current(later, status):
    lines = map_after(PLACED, later)
    assert lines[-1].split() == ["20", status, *"------"]
    assert "?20" in "".join(lines)
