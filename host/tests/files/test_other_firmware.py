"""`psds locate --port ... --pattern ...`, with a local socket in the place of another firmware's serial port."""

import contextlib
import csv
import io
import math
import socket
import threading
import time

import pytest
from click.testing import CliRunner

from psds.cli import psds
from psds.live import other_firmware

CORNERS = [(0, 0), (7, 0), (7, 4), (0, 4)]
CM = [round(100 * math.dist((2, 3), corner)) for corner in CORNERS]
MAUWB = f"AT+RANGE=tid:1,mask:0F,seq:9,range:({','.join(map(str, CM))},0,0,0,0),ancid:(0,1,2,3,-1,-1,-1,-1)\r\n"
TREK = f"mc 0f {' '.join(f'{10 * cm:08x}' for cm in CM)} 0001 01 00000064 a1:0\r\n"
LES = " ".join(f"1A0{at}[{x:.2f},{y:.2f},0.00]={CM[at] / 100:.2f}" for at, (x, y) in enumerate(CORNERS)) + "\r\n"
SKETCH = "".join(f"{at},{cm}\n" for at, cm in enumerate(CM))


def repeat(connection, text, count=200):
    for _ in range(count):
        connection.sendall(text.encode())
        time.sleep(0.02)


@pytest.fixture
def locate(tmp_path, monkeypatch):
    """Runs the command against a board. Each of `sessions` serves one connection."""
    monkeypatch.setattr(other_firmware, "_STEP_S", 0.2)
    (tmp_path / "anchors.csv").write_text("id,x,y\n" + "".join(f"{at},{x},{y}\n" for at, (x, y) in enumerate(CORNERS)))

    def serve(server, sessions):
        for session in sessions:
            with contextlib.suppress(OSError), server.accept()[0] as connection:
                session(connection)

    def locate(sessions, *options, anchors=True):
        with socket.create_server(("127.0.0.1", 0)) as server:
            threading.Thread(target=serve, args=(server, sessions), daemon=True).start()
            arguments = ["locate", "--port", f"socket://127.0.0.1:{server.getsockname()[1]}", *options]
            arguments += ["--anchors", str(tmp_path / "anchors.csv")] * anchors
            result = CliRunner().invoke(psds, arguments, catch_exceptions=False)
        result.rows = list(csv.DictReader(io.StringIO(result.stdout)))
        return result

    return locate


@pytest.mark.parametrize(
    ("text", "pattern", "tag"), [(MAUWB, "mauwb", "1"), (TREK, "auto", "1"), (SKETCH, "{anchor},{distance_cm}", "")]
)
def test_a_tag_is_tracked_on_our_clock(locate, text, pattern, tag):
    result = locate([lambda connection: repeat(connection, text)], "--pattern", pattern, "--count=24")
    last = result.rows[-1]
    assert (result.exit_code, last["tag"], last["status"]) == (0, tag, "ok")
    assert (float(last["x_m"]), float(last["y_m"])) == pytest.approx((2, 3), abs=0.03)
    assert float(last["time_s"]) == pytest.approx(time.time(), abs=60)


def test_commands_start_the_output_and_les_needs_no_anchor_table(locate):
    def shell(connection):
        if connection.recv(6, socket.MSG_WAITALL) == b"\r\rles\r":
            repeat(connection, LES)

    result = locate(
        [shell], "--pattern=dwm1001", r"--send=\r\r", r"--send=les\r", "--count=40", "--duration=20", anchors=False
    )
    assert (float(result.rows[-1]["x_m"]), float(result.rows[-1]["y_m"])) == pytest.approx((2, 3), abs=0.03)


@pytest.mark.parametrize(("text", "pattern"), [(MAUWB, "auto"), (SKETCH, "{anchor},{distance_cm}")])
def test_a_lost_port_is_an_outage_until_it_is_back(locate, text, pattern):
    def cut_off(connection):
        repeat(connection, text, 10)
        connection.sendall(b"0,1")

    result = locate([cut_off, lambda connection: repeat(connection, text)], "--pattern", pattern, "--count=80")
    statuses = [row["status"] for row in result.rows]
    assert (statuses[-1], "disconnected" in statuses) == ("ok", True)
    assert set(statuses) <= {"ok", "few_anchors", "disconnected"}
    assert "is back" in result.stderr


def test_a_board_that_gives_no_range_is_explained(locate):
    silent = locate([lambda connection: connection.recv(1)], "--pattern=auto", "--duration=0.3")
    assert (silent.exit_code, "--baud" in silent.stderr) == (1, True)
    unknown = locate([lambda connection: repeat(connection, "d = 3.25 m\n")], "--pattern=auto", "--duration=1")
    assert (unknown.exit_code, "'d = {distance_m} m'" in unknown.stderr) == (1, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--baud=9600",), "--pattern"),
        (("--pattern=auto", "--rate=5"), "--rate"),
        (("--pattern=auto", "--port=loop://"), "one port"),
    ],
)
def test_options_that_would_be_ignored_are_refused(locate, options, words):
    result = locate([], *options)
    assert (result.exit_code, words in result.stderr) == (2, True)
