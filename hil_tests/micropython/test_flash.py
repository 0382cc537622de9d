"""psds flash, mpremote and mpy-cross against a real REPL. A small firmware stands in, as this board has no radio."""

import contextlib
import json
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from hil_tests.micropython.interpreter import COMMAND, needs_micropython
from hil_tests.micropython.repl_board import ReplBoard
from psds.cli import psds
from psds.connection import site_key
from psds.connection.node_settings import NodeSettings
from psds.core import firmware_files
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds.flashing import build, install, mip, repl
from psds.flashing.board import SURVEY, parse_survey
from psds_protocol.framing import encode

pytestmark = needs_micropython

NODE = f"""
import sys, time
from .maths import sums

def run():
    with open("started", "w") as file:
        file.write(str(sums.double(21)))
    sys.stdout.buffer.write({encode(b"started")!r})
    while True:
        time.sleep_ms(5)
"""
LAYOUT = "from micropython import const\nTWO = const(2)\n"
SUMS = """
import micropython
from ..layout import TWO

@micropython.viper
def double(x: int) -> int:
    return TWO * x

WORD = "intact"
"""
OWN_MAIN = b"import time\nwhile True:\n    print('mine')\n    time.sleep_ms(20)\n"


@pytest.fixture
def firmware(tmp_path, monkeypatch):
    root = tmp_path / "firmware"
    (root / "psds_node/maths").mkdir(parents=True)
    (root / "main.py").write_text("from psds_node import node\nnode.run()\n")
    for name, text in {
        "__init__": "",
        "node": NODE,
        "layout": LAYOUT,
        "maths/__init__": "",
        "maths/sums": SUMS,
    }.items():
        (root / "psds_node" / f"{name}.py").write_text(text)
    monkeypatch.setattr(firmware_files, "firmware_root", lambda: root)
    return root


@pytest.fixture
def plug_in(tmp_path, monkeypatch, firmware):
    """Makes boards. Each answers as a node only if the firmware did start on it, and with what its settings say."""
    boards = {}

    @contextlib.contextmanager
    def open_gateway(port):
        board = boards[port]
        if board.files().get("started") != b"42":
            raise PsdsError("No node answers", "Wait")
        (board.root / "started").unlink()
        stored = NodeSettings.from_json(board.files()["psds.json"])
        address = 77 if stored.address is None else stored.address
        info = SimpleNamespace(address=address, chip_id="c0ffee", radio=stored.radio, radio_fault=board.fault)
        info.rounds = True
        info.chip, info.tx_power_db = board.chip, max(stored.tx_power_db, -7.5)
        yield SimpleNamespace(info=info)

    monkeypatch.setattr(install.Gateway, "open", open_gateway)
    with contextlib.ExitStack() as stack:

        def make(files=()):
            root = tmp_path / f"board{len(boards)}"
            root.mkdir()
            for name, data in dict(files).items():
                (root / name).parent.mkdir(exist_ok=True, parents=True)
                (root / name).write_bytes(data)
            board = stack.enter_context(ReplBoard(root))
            board.fault, board.chip = "none", "dw1000"
            boards[board.port] = board
            return board

        yield make


def flash(*arguments):
    return CliRunner().invoke(psds, ["flash", *arguments])


FLASHED = {"main.py", "psds.json"} | {
    f"psds_node/{name}.mpy" for name in ("__init__", "node", "maths/__init__", "maths/sums")
}


def test_flash_keeps_the_users_files_and_settings(plug_in):
    stale = {"psds_node/node.py": b"raise OSError", "psds_node/sums.mpy": b"", "psds_node/node/x.pyc": b""}
    board = plug_in({"main.py": OWN_MAIN, "main_before_psds.py": b"older", "notes.txt": b"n", **stale})

    first = flash("--port", board.port, "--address", "0x10", "--data-rate", "110")
    assert first.exit_code == 0, first.output
    assert first.stdout.startswith(f"{board.port}: node 16 is ready")
    assert "main_before_psds_2.py" in first.stderr

    second = flash("--port", board.port, "--channel", "2")
    assert second.exit_code == 0, second.output
    assert "0 modules copied" in second.stderr
    files = board.files()
    assert set(files) == FLASHED | {"main_before_psds.py", "main_before_psds_2.py", "notes.txt"}
    assert (files["main_before_psds.py"], files["main_before_psds_2.py"]) == (b"older", OWN_MAIN)
    assert json.loads(files["psds.json"]) == {
        "version": 1,
        "address": 16,
        "pan": 20563,
        "board": "auto",
        "pins": None,
        "radio": {"channel": 2, "prf_mhz": 64, "data_rate_kbps": 110, "preamble_symbols": 2048},
    }


def test_running_again_repairs_an_interrupted_flash(plug_in, monkeypatch):
    board = plug_in({"main.py": OWN_MAIN, "psds.json": NodeSettings(address=9).to_json().encode()})
    board.cut_at = b"intact"
    with monkeypatch.context() as patch:
        patch.setattr(install, "_SILENCE_FACTOR", 0.7)
        broken = flash("--port", board.port)
    assert broken.exit_code == 1
    assert "broke off" in broken.stderr
    assert board.files()["psds_node/maths/sums.mpy"] == b""
    assert "main.py" not in board.files()

    repaired = flash("--port", board.port)
    assert "node 9 is ready" in repaired.stdout, repaired.output
    assert set(board.files()) == FLASHED | {"main_before_psds.py"}
    assert board.files()["main_before_psds.py"] == OWN_MAIN


def test_a_file_that_changes_on_the_way_is_never_started(plug_in):
    board = plug_in()
    board.garble = (b"intact", b"intakt")
    result = flash("--port", board.port)
    assert result.exit_code == 1
    assert "psds_node/maths/sums.mpy did not arrive intact" in result.stderr
    assert "main.py" not in board.files()


def test_one_bad_port_does_not_stop_the_others(plug_in, tmp_path):
    first, second = plug_in(), plug_in()
    ports = ["--port", first.port, "--port", str(tmp_path / "gone"), "--port", second.port]
    result = flash(*ports, "--address", "1", "--address", "2", "--address", "3")
    assert result.exit_code == 1
    assert [line.split(" is ready")[0] for line in result.stdout.splitlines()] == [
        f"{first.port}: node 1",
        f"{second.port}: node 3",
    ]
    assert "There is no port" in result.stderr
    assert "1 of 3 boards" in result.stderr


def test_source_goes_on_a_board_that_mpy_cross_cannot_match(plug_in, monkeypatch):
    monkeypatch.setattr(build, "_emitted_format", lambda architecture: (7, 0))
    board = plug_in({"psds_node/maths/sums.mpy": b"old"})
    result = flash("--port", board.port)
    assert result.exit_code == 0, result.output
    assert set(board.files()) == {name.replace(".mpy", ".py") for name in FLASHED}


def test_a_dead_radio_points_to_doctor(plug_in):
    board = plug_in()
    board.fault = "miso_stuck_low"
    result = flash("--port", board.port)
    assert result.exit_code == 1
    assert f"(miso_stuck_low). Run 'psds doctor --port {board.port}'" in result.stderr
    assert not result.stdout


def test_firmware_that_fails_to_start_is_quoted(plug_in, firmware):
    (firmware / "psds_node/node.py").write_text("raise MemoryError('no room')")
    result = flash("--port", plug_in().port)
    assert result.exit_code == 1
    assert "stopped as it started: MemoryError: no room" in result.stderr


def test_secrets_are_stored_apart_kept_and_never_shown(plug_in, tmp_path, monkeypatch):
    monkeypatch.setenv("PSDS_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("PSDS_WIFI_PASSWORD", "pässword 😀")
    monkeypatch.setattr(install.wifi, "await_ip_address", lambda gateway, wait_s: "192.0.2.7")
    board, key_file = plug_in(), tmp_path / "site.key"
    assert "needs the site's key. Add --key" in flash("--port", board.port, "--wifi", "Büro").stderr

    results = [flash("--port", board.port, "--wifi", "Büro", "--name", "hall-2", "--key", str(key_file))]
    results.append(flash("--port", board.port, "--channel", "2"))
    files = board.files()
    assert json.loads(files["psds-wifi.json"]) == {"version": 1, "ssid": "Büro", "password": "pässword 😀"}
    assert files["psds.key"].decode() == key_file.read_text()
    assert json.loads(files["psds.json"])["name"] == "hall-2"
    assert list(site_key.remembered_keys()) == [site_key.read_key(key_file)]
    for result in results:
        assert "--port tcp://192.0.2.7 or --port tcp://hall-2.local" in result.stdout
        for secret in ("ssword 😀", key_file.read_text().split()[-1]):
            assert secret not in result.output + files["psds.json"].decode()

    assert "Wi-Fi" not in flash("--port", board.port, "--no-wifi").output
    assert set(board.files()) == FLASHED | {"psds.key"}


@pytest.mark.parametrize(
    ("words", "password", "cause"),
    [
        (["--wifi", "home"], None, "PSDS_WIFI_PASSWORD"),
        (["--wifi", "home"], "short", "8 to 63"),
        (["--wifi", "x" * 33], "", "1 to 32"),
        (["--name", "hall 2"], None, "cannot be a node's name"),
        (["--name", "a", "--name", "b"], None, "one --name for each"),
        (["--key", __file__], None, "not a site's key"),
        (["--port", "tcp://127.0.0.1:9"], None, "through its cable"),
    ],
)
def test_bad_wifi_options_are_refused_before_any_board_is_touched(words, password, cause):
    result = CliRunner().invoke(psds, ["flash", "--port", "unopened", *words], env={"PSDS_WIFI_PASSWORD": password})
    assert (result.exit_code, cause in result.stderr) == (1, True), result.stderr


def test_micropython_is_told_from_silence(plug_in):
    assert repl.runs_micropython(plug_in({"main.py": OWN_MAIN}).port, 5)
    assert not repl.runs_micropython("loop://", 0.1)


def test_newer_settings_leave_the_board_as_it_was(plug_in):
    before = {"main.py": OWN_MAIN, "psds.json": b'{"version": 2}'}
    board = plug_in(before)
    result = flash("--port", board.port)
    assert result.exit_code == 1
    assert "psds.json is version 2" in result.stderr
    assert board.files() == before
    assert flash("--port", board.port, "--reset-settings").exit_code == 0


def test_a_board_that_restarts_whenever_its_port_is_opened(plug_in):
    board = plug_in()
    board.boot_s = 0.2
    result = flash("--port", board.port)
    assert "node 77 is ready" in result.stdout, result.output
    assert board.restarts >= 6


def test_a_users_program_is_installed_replaced_and_never_lost(plug_in, tmp_path):
    board, app = plug_in(), tmp_path / "app.py"
    app.write_text("x = 1\nx / 0\n")
    faulty = flash("--port", board.port, "--main", app)
    assert faulty.exit_code == 1
    assert 'File "main.py", line 2' in faulty.stderr
    assert faulty.stderr.endswith("ZeroDivisionError: divide by zero\n")

    app.write_bytes(OWN_MAIN)
    busy = flash("--port", board.port, "--main", app, "--wait", "4")
    assert "your program is running" in busy.stdout, busy.output
    assert board.files()["main.py"] == OWN_MAIN
    assert "main_before_psds.py" not in board.files()

    plain = flash("--port", board.port)
    assert "kept on the board as main_before_psds.py" in plain.stderr
    assert set(board.files()) == FLASHED | {"main_before_psds.py"}
    assert board.files()["main_before_psds.py"] == OWN_MAIN


def test_a_setting_that_the_chip_lacks_is_taken_back(plug_in):
    board = plug_in({"psds.json": NodeSettings(radio=RadioSettings(9), delays_ticks={"2": 5}).to_json().encode()})
    board.chip = "dw3000"
    refused = flash("--port", board.port, "--channel", "2", "--address", "4")
    assert refused.exit_code == 1
    assert "DW3000 does not have channel 2" in refused.stderr
    assert "Use channel 5 or 9" in refused.stderr

    weaker = flash("--port", board.port, "--tx-power", "-12")
    assert "node 4 is ready (DW3000, id c0ffee; channel 9" in weaker.stdout
    for words in ("It uses -7.5 dB", "mixed network needs channel 5 at 850 or 6800 kb/s", "Calibrate again"):
        assert words in weaker.stderr


def test_an_exception_on_the_board_is_not_blamed_on_the_cable(plug_in):
    result = flash("--port", plug_in({"psds.json/a folder": b""}).port)
    assert result.exit_code == 1
    assert "raised an exception: OSError" in result.stderr
    assert "cable" not in result.stderr


@pytest.mark.parametrize(("text", "has_code"), [(b"# A comment\r\n\r\n#import esp\n", False), (b"import esp", True)])
def test_only_a_boot_py_with_code_counts(tmp_path, text, has_code):
    (tmp_path / "boot.py").write_bytes(text)
    said = subprocess.check_output([*COMMAND, "-c", SURVEY], cwd=tmp_path, text=True)
    assert parse_survey(said.splitlines()).boot_has_code == has_code


def test_the_survey_fits_a_heap_that_is_in_small_pieces(tmp_path):
    (tmp_path / "psds.json").write_text("{}")
    (tmp_path / "psds_node").mkdir()
    for index in range(80):
        (tmp_path / f"psds_node/module_{index}.mpy").write_bytes(b"M")
    break_up = """
held = [None] * 200
try:
    for at in range(200):
        held[at] = bytearray(4000)
except MemoryError:
    for at in range(0, 200, 2):
        held[at] = None
"""
    command = [*COMMAND, "-X", "heapsize=300k", "-c", break_up + SURVEY]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert len(parse_survey(lines).files) == 81
    with pytest.raises(PsdsError, match="garbled"):
        parse_survey(lines[:5] + lines[6:])


def test_the_spi_clock_is_stored_and_kept(plug_in):
    board = plug_in()
    for arguments in (("--spi-mhz", "4"), ("--address", "3")):
        assert flash("--port", board.port, *arguments).exit_code == 0
        assert json.loads(board.files()["psds.json"])["spi_mhz"] == 4


def test_an_anchor_stores_its_row_of_the_table_even_when_its_address_is_its_chips(plug_in, tmp_path):
    board, table = plug_in(), tmp_path / "anchors.csv"
    table.write_text("address,x_m,y_m,z_m\n3,1,2,3\n")
    refused = flash("--port", board.port, "--anchors", str(table), "--beacon", "20")
    address = re.search(r"Node (\d+) is not in the anchor table", refused.stderr)[1]
    table.write_text(f"address,x_m,y_m,z_m\n3,1,2,3\n{address},1000.001,-2,0.5\n")
    assert flash("--port", board.port, "--anchors", str(table), "--beacon", "20").exit_code == 0
    stored = json.loads(board.files()["psds.json"])
    assert (stored["position_mm"], stored["beacon_hz"]) == ([1_000_001, -2000, 500], 20)


@pytest.mark.skipif(sys.platform != "linux", reason="the package is built for this interpreter's x64")
def test_mpremote_installs_the_mip_package(plug_in, tmp_path):
    board = plug_in()
    mip.write_package(tmp_path / "mip", "x64")
    install = ["mip", "--target", ".", "install", tmp_path / "mip" / "package.json"]
    use = ["exec", "from psds_node.maths import sums; print(sums.double(21))"]
    command = [sys.executable, "-m", "mpremote", "connect", board.port, "resume", *install, "+", *use]
    assert subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()[-1] == "42"
