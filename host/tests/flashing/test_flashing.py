"""What psds flash decides and refuses. hil_tests/micropython flashes a real REPL."""

import os
import sys
from dataclasses import replace
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from psds.calibration.model import Calibration, Curve, Node
from psds.cli import psds
from psds.connection.node_settings import NodeSettings, Pins
from psds.core.addresses import Label, Name
from psds.core.errors import PsdsError
from psds.core.firmware_files import firmware_sources
from psds.core.radio import RadioSettings
from psds.flashing import delays, program, repl, transfer
from psds.flashing.board import Board, sha256
from psds.flashing.build import package_files, require_usable_runtime
from psds.flashing.choices import Choices, settings_for

PICO = Board("micropython", (1, 26, 1), "rp2", "Raspberry Pi Pico with RP2040", 4870, True, 4096, 1 << 20)
ESP32 = replace(PICO, platform="esp32", machine="Generic ESP32 module with ESP32", mpy=11014)
ESP32_S3 = replace(ESP32, machine="Generic ESP32S3 module with ESP32S3")


def flash(*arguments, answer=None):
    return CliRunner().invoke(psds, ["flash", *map(str, arguments)], input=answer)


def node_info(**changes):
    usual = {"address": 1, "chip": "dw1000", "chip_id": "0A", "radio": RadioSettings(), "tx_power_db": 0.0}
    return SimpleNamespace(**usual | changes)


@pytest.mark.parametrize(("board", "architecture"), [(PICO, 4), (ESP32, 10), (replace(PICO, mpy=7942), 7)])
def test_the_whole_firmware_compiles_for_each_processor(board, architecture):
    files = package_files(board)
    assert set(files) == {path[:-2] + "mpy" for path in firmware_sources() if path != "main.py"}
    assert {data[:2] for data in files.values()} == {b"M\x06"}
    assert {data[2] >> 2 for data in files.values()} - {0} == {architecture}


def test_another_native_format_gets_source():
    files = package_files(replace(PICO, mpy=4614))
    assert files == {path: text.encode() for path, text in firmware_sources().items() if path != "main.py"}


@pytest.mark.parametrize(
    ("board", "words"),
    [
        (replace(PICO, mpy=774, compiles_viper=False), "without the viper"),
        (replace(PICO, version=(1, 22, 2)), r"older than 1.23.*MicroPython 1.22.2.*`runtime`"),
        (replace(PICO, implementation="circuitpython"), "runs circuitpython"),
    ],
)
def test_runtimes_that_cannot_run_the_firmware(board, words):
    def prepare():
        require_usable_runtime(board)
        package_files(board)

    with pytest.raises(PsdsError, match=words):
        prepare()


def test_a_full_board_is_refused_but_replaced_files_count_as_room():
    full = replace(PICO, free_bytes=4096, files={"a": ("", 5000)})
    transfer.check_space(full, {"a": bytes(12000)}, [])
    with pytest.raises(PsdsError, match="needs 8 kB more"):
        transfer.check_space(full, {"b": bytes(12000)}, [])


def test_named_settings_change_and_others_stay():
    stored = NodeSettings(5, 6, "custom", Pins(1, 10, 11, 12, 13))
    board = replace(PICO, settings=stored.to_json().encode())
    assert settings_for(board, Choices()) == stored
    assert settings_for(board, Choices(address=0, pan=0)) == replace(stored, address=0, pan=0)
    assert settings_for(board, Choices(address="auto", board="pico")) == NodeSettings(None, 6, "pico")
    assert settings_for(board, Choices(reset=True)) == NodeSettings()


@pytest.mark.parametrize(
    ("board", "choices", "words"),
    [
        (PICO, Choices(board="makerfabs"), "not a makerfabs board"),
        (ESP32, Choices(board="pico"), "not a pico board"),
        (ESP32_S3, Choices(), "No known wiring"),
        (PICO, Choices(board="custom"), "needs `pins`"),
        (PICO, Choices(pins=Pins(0, 19, 18, 16, 17)), "GP19 cannot be sck.*2, 6, 18, 22"),
        (PICO, Choices(pins=Pins(1, 18, 19, 16, 17)), "GP16 cannot be miso of SPI bus 1"),
        (ESP32, Choices(pins=Pins(2, 18, 23, 19, 6)), "needs GPIO6"),
        (ESP32, Choices(pins=Pins(2, 18, 23, 19, 4, irq=27, rst=34)), "GPIO34 cannot be an output"),
    ],
)
def test_wiring_that_cannot_work(board, choices, words):
    with pytest.raises(PsdsError, match=words):
        settings_for(board, choices)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "No board is attached"),
        ("--port sim://", "already run"),
        ("--port a --port ./a", "named twice"),
        ("--port a --port b --address 1", "one --address for each"),
        ("--port a --port b --address 1 --address 0x1", "same address"),
        ("--port a --address 65535", "not a node address"),
        ("--port a --pan 0xffff", "not a PAN id"),
        ("--port a --channel 6", "Channel 6"),
        ("--port a --preamble 100", "Preamble length 100"),
        ("--port a --preamble 64 --data-rate 110", "64 preamble symbols"),
        ("--port a --board pico --pins spi=0,sck=2,mosi=3,miso=4,cs=5", "not both"),
        ("--port a --tx-power 7", "from -12 to +6 dB"),
        ("--port a --tx-power nan", "from -12 to +6 dB"),
        ("--port a --position 1,2", "not a position"),
        ("--port a --position 1,2,nan", "cannot store the position"),
        ("--port a --position 500000,2,3", "within 100 km"),
        ("--port a --port b --position 1,2,3", "for one board"),
        ("--port a --anchors missing.csv", "missing.csv"),
        ("--port a --main missing.py", "no program"),
        ("--port a --calibration missing.toml", "missing.toml"),
        ("--port a --runtime missing.bin", "Cannot read"),
        ("--drive d --port a", "Leave out --port"),
    ],
)
def test_bad_input_is_refused_before_any_board_is_touched(arguments, words, flashed):
    result = flash(*arguments.split())
    assert (result.exit_code, len(result.stderr.splitlines()), flashed) == (1, 1, [])
    assert words in result.stderr


def test_more_than_the_reference_power_brings_a_warning(flashed):
    assert ["legal limit" in flash("--port", "a", "--tx-power", power).stderr for power in (0, 0.5)] == [False, True]


def test_a_program_is_checked_by_micropythons_grammar_and_may_come_from_any_editor(tmp_path, flashed):
    path = tmp_path / "app.py"
    path.write_text("x = 1\nmatch x:\n  case 1: pass\n")
    assert "app.py, line 2: SyntaxError" in flash("--port", "a", "--main", path).stderr
    assert flashed == []
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes("\r\nprint('5 µs')\r\n".encode(encoding))
        assert program.checked_program(path) == "\nprint('5 µs')\n".encode()


def test_the_released_main_py_is_not_taken_for_the_users():
    released = (
        b'"""Starts the psds-twr node. Ctrl-C stops it and gives the REPL back."""\n\n'
        b"from psds_node import node\n\nnode.run()\n"
    )
    boards = [replace(PICO, files={"main.py": (sha256(text), 1)}) for text in (released, released + b"#")]
    assert [program.backup_name(board, None) for board in boards] == [None, "main_before_psds.py"]


def test_a_calibration_becomes_whole_ticks_by_address():
    nodes = {1: Node(0.1, "0B"), Label(16, "0010"): Node(-0.01), Name("kitchen"): Node(0.21)}
    calibration = Calibration(nodes, Curve("rx_dbm", (-90, -70), (0, 0.1)), RadioSettings(2))
    settings = settings_for(PICO, Choices(radio={"channel": 2}, calibration=calibration))
    assert settings.delays_ticks == {"1": 21, "16": -2, "default": 21}  # a tick is 4.69 mm
    with pytest.raises(PsdsError, match=r"is for channel 2.*add `channel` 2"):
        settings_for(PICO, Choices(calibration=calibration))
    curve, names = delays.what_is_left_out(calibration)
    assert ("bias curve" in curve, "kitchen" in names) == (True, True)
    for info, words in (
        (node_info(), "it had 0B"),
        (node_info(address=5), "mean delay"),
        (node_info(chip_id="0b", tx_power_db=-3), "at -3 dB"),
    ):
        (doubt,) = delays.doubts(calibration, info)
        assert words in doubt


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_mpremote_is_not_left_waiting_on_a_silent_board():
    master, slave = os.openpty()
    with pytest.raises(PsdsError, match="stopped answering"):
        repl.mpremote(os.ttyname(slave), [["exec", "pass"]], 0.3, print)
    os.close(master)
    os.close(slave)
