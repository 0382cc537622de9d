import errno
import json
import os
import socket
import sys
from types import SimpleNamespace

import pytest
import serial
from click.testing import CliRunner
from serial.tools.list_ports_common import ListPortInfo

from psds.cli import ports as ports_command
from psds.cli import psds
from psds.connection import ports
from psds.core.errors import PsdsError

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
PICO = ("/dev/ttyACM0", 0x2E8A, 0x0005)
MAKERFABS = ("/dev/ttyUSB0", 0x10C4, 0xEA60)
MODEM = ("/dev/ttyACM1", 0x12D1, 0x1001)
BUILT_IN = ("/dev/ttyS0", None, None)


@pytest.fixture
def attach(monkeypatch):
    def set_ports(*devices, description="n/a"):
        found = []
        for device, vid, pid in devices:
            found.append(ListPortInfo(device, skip_link_detection=True))
            found[-1].vid, found[-1].pid, found[-1].description = vid, pid, description
        monkeypatch.setattr(ports.list_ports, "comports", lambda: found)

    monkeypatch.setattr(ports_command, "boot_drives", list)
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: pytest.fail("a port was opened"))
    return set_ports


def test_only_known_usb_ids_count_as_boards(attach):
    attach(BUILT_IN, MODEM, PICO)
    assert ports.only_board() == "/dev/ttyACM0"


def test_none_or_several_say_what_to_pass(attach):
    attach(MODEM)
    with pytest.raises(PsdsError, match="`port` sim://"):
        ports.only_board()
    attach(MAKERFABS, PICO)
    with pytest.raises(PsdsError, match="`port` /dev/ttyACM0 or `port` /dev/ttyUSB0"):
        ports.only_board()


def test_one_bridge_under_two_macos_drivers_is_one_board(attach):
    attach(("/dev/cu.SLAB_USBtoUART", *MAKERFABS[1:]), ("/dev/cu.usbserial-01", *MAKERFABS[1:]))
    assert ports.only_board() == "/dev/cu.usbserial-01"


def test_command_lists_boards_and_keeps_their_text_harmless(attach):
    attach(BUILT_IN, PICO, description="[red]\x1b[2J")
    table = CliRunner().invoke(psds, ["ports", "--format", "table"]).stdout.splitlines()
    assert table[1:] == ["/dev/ttyACM0  [red]\\x1b[2J  Pico with MicroPython  2E8A:0005"]
    rows = CliRunner().invoke(psds, ["ports", "--all", "--format", "jsonl"]).stdout.splitlines()
    assert [json.loads(row)["device"] for row in rows] == ["/dev/ttyACM0", "/dev/ttyS0"]


def test_command_with_no_board_says_so_beside_the_data(attach):
    attach(BUILT_IN)
    result = CliRunner().invoke(psds, ["ports"])
    assert (result.exit_code, result.stdout) == (0, "device,description,guess,usb_id,serial_number\n")
    assert "No board found" in result.stderr


@posix_only
def test_a_port_is_held_alone_until_closed():
    master, slave = os.openpty()
    first = ports.open_port(os.ttyname(slave), 0.1)
    with pytest.raises(PsdsError, match="is in use"):
        ports.open_port(os.ttyname(slave), 0.1)
    os.close(master)  # unplugged
    ports.close_port(first)
    assert not first.is_open
    os.close(slave)


@posix_only
def test_what_is_no_port_gets_one_line(tmp_path):
    (tmp_path / "file").write_text("kept")
    for url, words in {
        str(tmp_path / "gone"): "There is no port",
        str(tmp_path / "file"): "not a serial port",
        str(tmp_path): "not a serial port",
        "": "There is no port",
        "nonsense://x": "not a port URL",
        "socket://": "not a port URL",
        "loop://?what=1": "not a port URL",
    }.items():
        with pytest.raises(PsdsError, match=words):
            ports.open_port(url, 0.1)
    assert (tmp_path / "file").read_text() == "kept"


def test_a_server_that_refuses_is_named():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(PsdsError, match=r"Cannot reach socket://127\.0\.0\.1"):
            ports.open_port(f"socket://127.0.0.1:{bound.getsockname()[1]}", 0.1)


def test_no_permission_names_the_group(monkeypatch):
    def refuse():
        raise serial.SerialException(errno.EACCES, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: SimpleNamespace(open=refuse, port=a[0]))
    with pytest.raises(PsdsError, match="usermod -aG dialout"):
        ports.open_port("no-such-device", 0.1)


@pytest.mark.parametrize("apart", [False, True])
def test_rts_is_never_on_without_dtr(monkeypatch, apart):
    """That state holds an ESP32 in reset."""
    states = []

    class Lines(serial.Serial):
        def open(self):
            self.is_open = True
            self._update_dtr_state()

        def close(self):
            self.is_open = False

        def _update_dtr_state(self):
            states.append((self.dtr, self.rts))

        _update_rts_state = _update_dtr_state

    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: Lines())
    monkeypatch.setattr(ports, "_switches_lines_apart", lambda url: apart)
    port = ports.open_port("COM3", 0.1)
    assert states[-1] == (True, True)
    ports.close_port(port)
    assert states[-1] == (False, False)
    assert (False, True) not in states


def test_a_port_may_be_named_once():
    ports.refuse_repeats(["a", "b", "sim://", "sim://", "socket://a:1", "socket://a:2"])
    for urls in (["a", "./a"], ["socket://a:1"] * 2):
        with pytest.raises(PsdsError, match="named twice"):
            ports.refuse_repeats(urls)
