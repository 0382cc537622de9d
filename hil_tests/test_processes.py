"""Real processes and real pseudo-terminals: signals, pipes, full disks, and the path that real boards take."""

import json
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from hil_tests import traffic_log
from hil_tests.commands import PSDS, distances_m, process, ptys, rows_of, table
from psds.core.ranges import RANGE_COLUMNS

ROOT = Path(__file__).parent.parent
PATIENCE_S = 120


def assert_whole(text):
    assert text.endswith("\n")
    rows = table(text)
    assert rows
    assert all(tuple(row) == RANGE_COLUMNS and None not in row.values() for row in rows)


def wait_for_rows(path):
    end_s = time.monotonic() + PATIENCE_S
    while not (path.exists() and path.read_text().count("\n") > 3):
        assert time.monotonic() < end_s
        time.sleep(0.02)


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_whole_rows(sim_url, tmp_path, sent):
    rows, recording = tmp_path / "rows.csv", tmp_path / "raw.jsonl"
    command = (*PSDS, "range", "--port", sim_url(), "--rate", 0, "-o", rows, "--record", recording)
    with process(*command) as ranging:
        wait_for_rows(rows)
        ranging.send_signal(sent)
        assert ranging.communicate(timeout=PATIENCE_S) == ("", "")
    assert ranging.returncode == 128 + sent
    assert_whole(rows.read_text())
    assert [json.loads(line) for line in recording.read_text().splitlines()][-1]["status"] == "ok"


def test_the_hosts_ctrl_c_leaves_a_simulation_whole(simulate):
    """As in a notebook, where the next cell goes on with the same network."""
    trial = simulate().start(rate_hz=0)
    trial.rows(3)

    def in_the_middle_of_a_send(_):
        trial.world.air.tap = None
        signal.raise_signal(signal.SIGINT)

    trial.world.air.tap = in_the_middle_of_a_send
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            trial.rows(3)
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert {row.status for row in trial.start().rows(3)} == {"ok"}
    assert trial.counters()["late_sends"] == 0


def test_a_closed_pipe_ends_it_quietly(sim_url):
    with process(*PSDS, "range", "--port", sim_url()) as ranging:
        assert_whole("".join(ranging.stdout.readline() for _ in range(3)))
        ranging.stdout.close()
        assert ranging.wait(PATIENCE_S) == 128 + signal.SIGPIPE
        assert ranging.stderr.read() == ""


@pytest.mark.parametrize("redirected", [False, True])
def test_a_full_disk_leaves_whole_rows(sim_url, tmp_path, redirected):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    rows = tmp_path / "rows.csv"
    with rows.open("w") as file:
        command = (sys.executable, "-B", *PSDS[1:], "range", "--port", sim_url(), *(() if redirected else ("-o", rows)))
        with process(*command, stdout=file if redirected else subprocess.DEVNULL, preexec_fn=limit) as ranging:
            _, complaint = ranging.communicate(timeout=PATIENCE_S)
    assert ranging.returncode == 1
    assert complaint.startswith("Error: Cannot write")
    assert complaint.count("\n") == 1
    assert_whole(rows.read_text())


def test_over_a_real_pty_after_a_host_was_killed(sim_url, tmp_path):
    rows = tmp_path / "rows.csv"
    with ptys(sim_url(distance=7.5), 1) as (device,):
        with process(*PSDS, "range", "--port", device, "--peer", 2, "--rate", 60, "-n", 1, "-o", rows):
            wait_for_rows(rows)
        good_m = distances_m(rows_of("range", "--port", device, "--count", 5))
    assert len(good_m) >= 4
    assert good_m == pytest.approx([7.5] * len(good_m), abs=0.15)


def test_the_run_on_real_boards_itself(sim_url, tmp_path, long):
    """Two ptys of one simulated world stand in for the boards, with antenna delays that nobody has calibrated."""
    chosen = "bench or fades" if long else "doctor_finds or either_node or fades"
    with ptys(sim_url(distance=3, delay="60,70"), 1, 2) as (a, b):
        options = ("--port", a, "--port", b, "--distance", 3, "--logs", tmp_path, "-k", chosen)
        files = ("hil_tests/test_bench.py", "hil_tests/test_air_faults.py")
        with process(sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *files, *options, cwd=ROOT) as inner:
            report, _ = inner.communicate(timeout=5 * PATIENCE_S)
    assert inner.returncode == 0, report
    assert "needs a simulated scene or injected faults" in report
    replayed = []
    for path in tmp_path.glob("*/test_either_node*.jsonl"):
        header, events = traffic_log.load(path)
        assert header["source"] == "device"
        replayed.append(traffic_log.summary(traffic_log.replay(events))["mean_m"])
    assert [mean_m for mean_m in replayed if mean_m] == pytest.approx([3.61, 3.61], abs=0.05)
