"""Getting MicroPython onto a board: image files, their download from a local server, and the question before it."""

import contextlib
import hashlib
import http.server
import os
import shutil
import ssl
import struct
import threading
from types import SimpleNamespace

import pytest
import trustme
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from psds.cli import psds
from psds.connection import ports
from psds.core.errors import PsdsError
from psds.flashing import download, install, repl, runtime
from psds.flashing.board import Board, NoRuntimeError
from psds.flashing.images import identify, read_image

ESP32_FILE = "ESP32_GENERIC-20251209-v1.27.0.bin"


def flash(*arguments, answer=None):
    return CliRunner().invoke(psds, ["flash", *map(str, arguments)], input=answer)


def uf2(blocks=2, family=0xE48BFF56):
    start = (0x0A324655, 0x9E5D5157, 0x2000, 0, 256)
    return b"".join(struct.pack("<8I476xI", *start, i, blocks, family, 0x0AB16F30) for i in range(blocks))


def esp_bin(chip_id=0, table_at=0x7000):
    bootloader = (b"\xe9" + bytes(11) + bytes([chip_id, 0])).ljust(table_at, b"\xff")
    table = struct.pack("<2sBBI24x2sBBI24x", b"\xaa\x50", 1, 2, 0x9000, b"\xaa\x50", 0, 0, 0x10000)
    application = struct.pack("<BB21xBII4s12x", 0xE9, 1, 1, 0x3F400020, 4, b"code")
    return bootloader + table.ljust(0x8000, b"\xff") + application + hashlib.sha256(application).digest()


def mount(tmp_path, name="RPI-RP2", board_id="RPI-RP2"):
    drive = tmp_path / "media" / name
    drive.mkdir(parents=True)
    (drive / "INFO_UF2.TXT").write_text(f"UF2 Bootloader v3.0\nModel: Raspberry Pi RP2\nBoard-ID: {board_id}\n")
    return drive


@pytest.fixture
def server(monkeypatch, tmp_path):
    """An HTTPS server with `files`: bytes to send, or the address to redirect to."""
    state = SimpleNamespace(files={}, asked=[])

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path[1:])
            found = state.files.get(self.path[1:])
            self.send_response(404 if found is None else 302 if isinstance(found, str) else 200)
            if isinstance(found, str):
                self.send_header("Location", found)
            self.end_headers()
            self.wfile.write(found if isinstance(found, bytes) else b"")

    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.socket = context.wrap_socket(httpd.socket, server_side=True)
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        state.host = f"127.0.0.1:{httpd.server_port}"
        monkeypatch.setenv("PSDS_MIRROR", f"https://{state.host}")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield state
        httpd.shutdown()


@pytest.fixture
def new_esp32(monkeypatch, flashed):
    """A board that has no MicroPython until esptool writes it. Gives esptool's commands."""
    commands = []
    flash_firmware = install.flash

    def esptool(arguments):
        commands.append(" ".join(arguments))
        return True, "Connected to ESP32 on a:\nChip type:          ESP32-D0WD-V3 (revision v3.1)\n"

    def flash_if_written(url, *arguments):
        if not any("write-flash" in command for command in commands):
            raise NoRuntimeError(f"No MicroPython answers on {url}")
        return flash_firmware(url, *arguments)

    monkeypatch.setattr(runtime, "_esptool", esptool)
    monkeypatch.setattr(repl, "runs_micropython", lambda *_: False)
    monkeypatch.setattr(install, "flash", flash_if_written)
    return commands


def test_a_new_esp32_gets_micropython_after_a_yes_and_from_the_cache_next_time(server, new_esp32, flashed, tmp_path):
    server.files[ESP32_FILE] = esp_bin()
    for answer in ("n\n", "\n", ""):
        result = flash("--port", "a", answer=answer)
        assert (result.exit_code, "erases all" in result.stderr, "--runtime FILE" in result.stderr) == (1, True, True)
    assert new_esp32 == server.asked == []
    for _ in range(2):
        new_esp32.clear()
        assert flash("--port", "a", answer="y\n").exit_code == 0
        assert new_esp32[-1].endswith(f"write-flash --erase-all 0x1000 {tmp_path / 'cache' / ESP32_FILE}")
    assert (server.asked, flashed) == ([ESP32_FILE], ["a", "a"])


def test_a_damaged_copy_in_the_cache_is_fetched_again(server):
    server.files[ESP32_FILE] = esp_bin()
    path = download.stock_image("ESP32_GENERIC", print).path
    path.write_bytes(esp_bin()[:-5])
    assert download.stock_image("ESP32_GENERIC", print).path.read_bytes() == esp_bin()


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "Not Found"),
        (b"<html>Log in to the hotel's Wi-Fi", "not a MicroPython image"),
        (esp_bin()[:-100], "cut short"),
        (esp_bin(9, table_at=0x8000), "for the ESP32S3"),
        ("http://{host}/plain", "only over https"),
        ("untrusted", "certificate"),
    ],
    ids=range(6),
)
def test_a_failed_download_names_the_file_and_erases_nothing(server, new_esp32, monkeypatch, tmp_path, answer, words):
    server.files[ESP32_FILE] = answer.format(host=server.host) if isinstance(answer, str) else answer
    if answer == "untrusted":
        monkeypatch.delenv("SSL_CERT_FILE")
    result = flash("--port", "a", "--yes")
    assert result.exit_code == 1
    assert all(each in result.stderr.splitlines()[-1] for each in (words, ESP32_FILE, "--runtime FILE"))
    assert (new_esp32, (tmp_path / "cache").exists()) == (["--port=a read-mac"], False)


@pytest.mark.parametrize(
    ("board_id", "machine", "name"),
    [
        ("RPI-RP2", None, "RPI_PICO"),
        ("RP2350", None, "RPI_PICO2"),
        ("RPI-RP2", "Raspberry Pi Pico W with RP2040", "RPI_PICO_W"),
        ("RP2350", None, "RPI_PICO2_W"),
    ],
)
def test_a_pico_gets_the_image_for_its_boot_drive(server, monkeypatch, tmp_path, flashed, board_id, machine, name):
    image = server.files[f"{name}-20251209-v1.27.0.uf2"] = uf2(
        family=0xE48BFF59 if board_id == "RP2350" else 0xE48BFF56
    )
    drive = mount(tmp_path, board_id=board_id)
    flash_firmware = install.flash

    def too_old_at_first(url, *arguments):
        if url == "old":
            raise NoRuntimeError("Too old", Board("micropython", (1, 20, 0), "rp2", machine))
        return flash_firmware(url, *arguments)

    back = [ports.PortInfo("new", "", "Pico with MicroPython")]
    monkeypatch.setattr(ports, "all_ports", lambda: back if (drive / "firmware.uf2").exists() else [])
    monkeypatch.setattr(runtime, "_opens", lambda url: True)
    monkeypatch.setattr(runtime, "_enter_bootloader", lambda *_: drive)
    monkeypatch.setattr(install, "flash", too_old_at_first)
    monkeypatch.setenv("PSDS_WIFI_PASSWORD", "")
    result = flash(*(["--port", "old"] if machine else ["--wifi", "home"] * name.endswith("W")), answer="y\n")
    assert (flashed, (drive / "firmware.uf2").read_bytes()) == (["new"], image), result.output


def test_a_pico_2_image_starts_with_a_block_of_another_family():
    assert identify(uf2(family=0xE48BFF57)[:512] + uf2(3, 0xE48BFF59), "image") == ("RP2350", None)


@settings(derandomize=True, max_examples=150)
@given(st.sampled_from([uf2(), esp_bin()]), st.data())
def test_a_cut_image_is_refused_and_a_changed_one_never_crashes(image, data):
    at = data.draw(st.sampled_from([*range(40), *range(0x7000, 0x7040), *range(-80, 0)])) % len(image)
    with pytest.raises(PsdsError):
        identify(image[:at], "image")
    with contextlib.suppress(PsdsError):
        identify(image[:at] + data.draw(st.binary(min_size=4, max_size=4)) + image[at + 4 :], "image")


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"", "not a MicroPython image"),
        (b"<!DOCTYPE html>", "not a MicroPython image"),
        (uf2()[:512], "cut short"),
        (uf2()[:-9], "cut short"),
        (uf2(family=0xBFDD4EEE), "another processor"),
        (uf2(blocks=3)[:512] + uf2(blocks=3)[1024:], "cut short"),
        (esp_bin(table_at=0x100), "without its bootloader"),
        (esp_bin()[:-1], "cut short"),
        (esp_bin().replace(b"code", b"coda"), "damaged"),
    ],
    ids=range(9),
)
def test_files_that_are_no_image(tmp_path, data, words):
    (tmp_path / "image").write_bytes(data)
    with pytest.raises(PsdsError, match=words):
        read_image(tmp_path / "image")


@pytest.mark.parametrize(
    ("data", "has_micropython", "expected"),
    [
        (esp_bin(), False, "--chip esp32 --port=a --baud 460800 write-flash --erase-all 0x1000"),
        (esp_bin(9, table_at=0x8000), True, "--chip esp32s3 --port=a --baud 460800 write-flash 0x0"),
    ],
    ids=["blank", "upgrade"],
)
def test_runtime_on_an_esp32_asks_first(tmp_path, monkeypatch, flashed, data, has_micropython, expected):
    calls = []
    monkeypatch.setattr(runtime, "_esptool", lambda arguments: (calls.append(arguments) is None, ""))
    boot_s = 4  # opening the port restarts an ESP32
    monkeypatch.setattr(repl, "runs_micropython", lambda url, wait_s: has_micropython and wait_s > boot_s)
    image = tmp_path / "image.bin"
    image.write_bytes(data)
    for answer in ("n\n", "\n", ""):
        said = flash("--port", "a", "--runtime", image, answer=answer).stderr
        assert "Nothing was changed" in said
        assert ("are kept" if has_micropython else "erases all files") in said.partition("Replace the program")[0]
    assert calls == flashed == []
    assert flash("--port", "a", "--runtime", image, answer="y\n").exit_code == 0
    assert (calls, flashed) == ([[*expected.split(), str(image)]], ["a"])


def test_the_real_esptool_takes_our_arguments(tmp_path, monkeypatch, flashed):
    """It gets as far as the port, which does not exist."""
    monkeypatch.setattr(repl, "runs_micropython", lambda *_: False)
    monkeypatch.setattr(runtime, "_ESP_BAUDS", (460800,))
    (tmp_path / "image.bin").write_bytes(esp_bin())
    result = flash("--port", tmp_path / "gone", "--runtime", tmp_path / "image.bin", "--yes")
    assert (result.exit_code, flashed) == (1, [])
    assert "Could not open" in result.stderr


@pytest.mark.parametrize("running", [False, True])
def test_runtime_on_a_pico_goes_through_its_own_drive(tmp_path, monkeypatch, attached, flashed, running):
    image = tmp_path / "image.uf2"
    image.write_bytes(uf2())
    drive = tmp_path / "media" / "RPI-RP2"
    received = []

    def reboot(_):
        received.append((drive / "firmware.uf2").read_bytes())
        shutil.rmtree(drive)
        attached.append(ports.PortInfo("new", "", "Pico with MicroPython"))
        raise OSError(5, "Input/output error")

    monkeypatch.setattr(os, "fsync", reboot)
    monkeypatch.setattr(runtime, "_opens", lambda url: True)
    attached.append(ports.PortInfo("bystander", "", "Pico with MicroPython"))
    if running:
        mount(tmp_path, "another")
        monkeypatch.setattr(repl, "reach_prompt", lambda *_: True)
        monkeypatch.setattr(
            repl, "mpremote", lambda url, commands, *_: commands == [["bootloader"]] and mount(tmp_path)
        )
    else:
        mount(tmp_path)
    result = flash("--runtime", image, "--yes", *(["--port", "old"] if running else []))
    assert (received, flashed) == ([uf2()], ["new"]), result.output


def test_an_image_goes_to_no_other_drive(tmp_path):
    image = tmp_path / "image.uf2"
    image.write_bytes(uf2())
    drive = mount(tmp_path, board_id="RP2350")
    assert "this board is RP2350" in flash("--runtime", image, "--yes").stderr
    assert "not a Pico's boot drive" in flash("--runtime", image, "--yes", "--drive", tmp_path).stderr
    mount(tmp_path, "second")
    assert "2 Picos" in flash("--runtime", image, "--yes").stderr
    assert not list(tmp_path.rglob("firmware.uf2"))
    assert drive.exists()
