"""psds sniff, with Wireshark's own dissector as the judge."""

import shutil
import subprocess

import pytest

from hil_tests.commands import refusal, rows_of, run

needs_tshark = pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark, which .ci/run installs")
EXCHANGE = [*["request"] * 4, "ack", *["request"] * 4, "ack", "report"]


def dissected(path, *fields):
    command = ["tshark", "-n", "-r", path, "-T", "fields", *(word for field in fields for word in ("-e", field))]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.split("\t") for line in lines]


def test_a_whole_exchange_is_shown_with_times_and_levels(sim_url):
    rows = rows_of("sniff", "--port", sim_url(distance="3,5", traffic="2-3"), "--count", 50)
    last = max(at for at, row in enumerate(rows) if row["kind"] == "report")
    frames = rows[last - 10 : last + 1]
    assert [row["kind"] for row in frames] == EXCHANGE
    assert "".join(row["source"] for row in frames) == "22223333323"
    gaps_us = [float(row["gap_us"]) for row in frames[1:10]]
    assert gaps_us == pytest.approx([gaps_us[0]] * 9, abs=0.2)
    assert float(frames[0]["rx_dbm"]) > float(frames[4]["rx_dbm"])  # 3 m and 5 m away


def test_the_table_fits_80_columns(sim_url):
    lines = run("sniff", "--port", sim_url(distance="3,5", traffic="2-3"), "--count", 30, "--format", "table").stdout
    assert "ok, heard 5/5" in lines
    assert max(map(len, lines.splitlines())) <= 80


@needs_tshark
def test_wireshark_finds_valid_frames_and_checksums(sim_url, tmp_path):
    capture = tmp_path / "air.pcap"
    rows = rows_of("sniff", "--port", sim_url(distance="3,5", traffic="2-3"), "--duration", 1.2, "-o", capture)
    fields = ("frame.protocols", "wpan.fcs_ok", "_ws.expert", "wpan.dst_pan", "wpan.src16", "wpan.seq_no")
    packets = dissected(capture, *fields, "frame.time_epoch")
    assert {row["kind"] for row in rows} >= {"ping", "pong", *EXCHANGE}
    for row, (protocols, fcs_ok, complaint, *numbers, time_s) in zip(rows, packets, strict=True):
        assert (protocols, fcs_ok in ("1", "True"), complaint) == ("wpan:data", True, "")
        assert [int(each, 0) for each in numbers] == [int(row[name]) for name in ("pan", "source", "sequence")]
        assert float(time_s) == pytest.approx(float(row["time_s"]), abs=2e-6)
    assert "already exists" in refusal("sniff", "--port", sim_url(), "-o", capture)


def test_foreign_frames_are_shown_and_a_restart_is_bridged(sim_url):
    faults = [
        {"kind": "foreign", "duration_s": 5, "amount": 20},
        {"kind": "radio_reset", "at_s": 0.5},
        {"kind": "reboot", "at_s": 1.5},
    ]
    result = run("sniff", "--port", sim_url({"address": 1}, faults=faults), "--duration", 5, "--format", "csv")
    times_s = [float(line.split(",")[0]) for line in result.stdout.splitlines() if ",foreign," in line]
    assert times_s == sorted(times_s)
    assert times_s[-1] - times_s[0] > 4
    assert "Frames may be missing here: rebooted" in result.stderr


def test_silence_is_explained(sim_url):
    assert "No frames" in run("sniff", "--port", sim_url(), "--duration", 1).stderr
