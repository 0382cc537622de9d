"""psds doctor names each fault of a first bring-up."""

import json
import re
from dataclasses import replace
from importlib.metadata import version

import pytest

from hil_tests.commands import refusal, rows_of, run
from hil_tests.scenes import node
from psds.connection import gateway, link
from psds.connection.diagnosis import radio_fault
from psds.connection.ports import open_port
from psds.core.radio import CHIPS
from psds.sim import world
from psds.sim.dw3000.clocks import Clocks
from psds.sim.faults import Fault
from psds_protocol import framing


@pytest.mark.parametrize(("board", "chip"), [("makerfabs", "dw1000"), ("pico", "dw1000"), ("makerfabs", "dw3000")])
@pytest.mark.parametrize(
    ("wiring", "cause"),
    [
        ({"miso_stuck": 0}, "MISO is stuck low"),
        ({"miso_stuck": 1}, "MISO is stuck high"),
        ({"mosi_connected": False}, "the radio's MOSI"),
        ({"bits_shifted": 1}, "bits shifted"),
        ({"bits_shifted": -1}, "bits shifted"),
        ({"cs_connected": False}, "wrong chip select"),
        ({"reset_held": True}, "held in reset"),
        ({"dev_id": 0xDECA0304}, "later relative of the DW3000"),
        ({"dev_id": 0x12345678}, "neither a DW1000's nor a DW3000's"),
        ({"powered": False}, "3.3 V"),
    ],
)
def test_a_node_whose_radio_is_dead_says_why(sim_url, board, chip, wiring, cause):
    port = sim_url(node(1, board=board, chip=chip, wiring=wiring), node(2, 3.0))
    assert cause in refusal("doctor", "--port", port)
    assert cause in refusal("range", "--port", port)


@pytest.mark.parametrize(
    ("chip", "radio", "cause", "choices"),
    [
        ("dw3000", {"channel": 2}, "DW3000 does not have channel 2", "channel 5 or 9"),
        ("dw3000", {"rate": 110}, "DW3000 does not have a data rate of 110", "850 or 6800 kb/s"),
        ("dw1000", {"channel": 9}, "DW1000 does not have channel 9", "channel 1, 2, 3, 4, 5 or 7"),
    ],
)
def test_a_stored_setting_that_the_chip_lacks_is_named_with_the_choices(
    sim_url, monkeypatch, chip, radio, cause, choices
):
    monkeypatch.setattr(world, "require_support", lambda *_: None)  # as if the module had been swapped
    said = refusal("doctor", "--port", sim_url(node(1, chip=chip), **radio))
    assert cause in said
    assert choices in said


def test_a_dw3000_that_cannot_be_set_up_is_named(sim_url, monkeypatch):
    monkeypatch.setattr(Clocks, "start_locking", lambda _: None)
    assert "did not lock or its receiver" in refusal("doctor", "--port", sim_url(node(1, chip="dw3000")))


def test_a_dw3000_under_the_first_firmware_is_told_to_update(sim_url):
    with gateway.Gateway.open(sim_url(node(1, chip="dw3000"))) as opened:
        fault = radio_fault(replace(opened.info, radio_fault="dw3000"))
    assert "'psds flash'" in fault.cure


def test_each_chip_and_its_transmit_power_are_shown(sim_url):
    nodes = node(1, chip="dw3000", tx_power_db=6), node(2, 3.0, tx_power_db=-3), node(3, 4.0, chip="dw3000")
    shown = run("doctor", "--port", sim_url(*nodes)).stdout
    assert "radio            DW3000," in shown
    assert "transmit power   +1.5 dB" in shown
    assert re.search(r"peer +2 at -\d+ dBm, DW1000, transmit power -3 dB", shown)
    assert re.search(r"peer +3 at -\d+ dBm, DW3000, transmit power \+0 dB", shown)


@pytest.mark.parametrize(("channel", "warned"), [(5, False), (9, True)])
def test_a_lone_node_says_when_the_other_chip_cannot_hear_it(sim_url, channel, warned):
    said = refusal("doctor", "--port", sim_url(node(1, chip="dw3000"), channel=channel))
    assert ("only on channel 5" in said) == warned


@pytest.mark.parametrize("chip", CHIPS)
def test_irq_not_wired_is_named_and_still_ranges(sim_url, chip):
    port = sim_url(node(1, chip=chip, wiring={"irq_connected": False}), node(2, 3.0))
    result = run("doctor", "--port", port)
    assert (result.exit_code, result.stderr[:36]) == (0, "Warning: IRQ (GPIO 34) is not wired ")
    assert {row["status"] for row in rows_of("range", "--port", port, "--count", 3)} == {"ok"}


@pytest.mark.parametrize(
    "quirk",
    [{"wiring": {"late_sampling": True}}, {"wiring": {"reset_connected": False}}, {"board": "makerfabs-display"}],
)
@pytest.mark.parametrize("chip", CHIPS)
def test_what_the_firmware_can_work_around_is_no_fault(sim_url, chip, quirk):
    port = sim_url(node(1, chip=chip, **quirk), node(2, 3.0))
    assert run("doctor", "--port", port).stdout.endswith("All is well.\n")


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ([node(1, software="none")], "no MicroPython"),
        ([node(1, software="micropython")], "not the psds firmware"),
        ([node(1)], "No peer heard"),
        ([node(1), node(2, 3.0, pan=9)], "No peer heard"),
        ([node(1), node(2, 3.0), node(2, 5.0)], "2 nodes have the address 2"),
        ([node(1), node(1, 3.0)], "2 nodes have the address 1"),
    ],
)
def test_software_and_peers(sim_url, nodes, cause):
    assert cause in refusal("doctor", "--port", sim_url(*nodes))


def test_another_protocol_version(sim_url, monkeypatch):
    def as_version_2(deframer, data, feed=framing.Deframer.feed):
        return [b"\x02" + message[1:] for message in feed(deframer, data)]

    monkeypatch.setattr(link.Deframer, "feed", as_version_2)
    assert "speaks protocol version 2" in refusal("doctor", "--port", sim_url())


def test_a_node_tells_its_version_to_a_host_of_another(sim_url):
    with open_port(sim_url(), 0.2) as port:
        port.read(1000)
        port.write(framing.encode(b"\x02\x63\x05\x00 whatever version 2 says"))
        (answer,) = framing.Deframer().feed(port.read(1000))
    assert answer[0] == 1


def test_a_wire_put_right_needs_no_restart(sim_url):
    with gateway.Gateway.open(sim_url(node(1, wiring={"miso_stuck": 0}), node(2, 3.0))) as opened:
        opened.port.sleep(5.0)
        opened.port.board.chip.wiring.miso_stuck = None
        opened.port.sleep(1.5)
        info = opened.refresh()
    assert (info.radio_fault, info.counters["watchdog_resets"]) == ("none", 0)


def test_doctor_shows_each_step_of_recovery(simulate):
    trial = simulate().start()
    trial.survive(Fault("hang"))
    trial.survive(Fault("stone_deaf"))
    trial.survive(Fault("radio_reset"))
    trial.stop()
    with open_port(trial.port.port + "&node=2", 0):  # keeps the world while the gateway's cable changes hands
        trial.port.close()
        lines = run("doctor", "--port", trial.port.port).stdout.splitlines()
    shown = {line[:16].strip(): line[16:].split()[0] for line in lines[:-1]}
    assert shown["watchdog resets"] == shown["radio faults"] == "1"
    assert int(shown["radio resets"]) > 0
    assert int(shown["receiver resets"]) > 0


@pytest.mark.parametrize(
    ("belief", "warning"), [("supply_error_v=-1,0", "supply reads only"), ("carrier_scale=-1,-1", "clock offset")]
)
def test_a_side_reading_that_is_wrong_only_warns(belief, warning):
    result = run("doctor", "--port", f"sim://?realtime=0&ppm=10,-10&{belief}")
    assert (result.exit_code, result.stderr.count("Warning"), warning in result.stderr) == (0, 1, True)


def test_peers_that_give_no_distance_are_a_fault():
    said = refusal("doctor", "--port", "sim://?realtime=0&distance=3,4&delay=0,0,-5000")
    assert "Node 3 answers, but no attempt gave a distance; most ended as implausible" in said


def test_boards_with_different_settings_are_compared(sim_url):
    said = run("doctor", "--port", sim_url(node(1)), "--port", sim_url(node(2), channel=2)).stderr
    assert re.search("uses channel 5.* uses channel 2.* cannot hear each other", said)


@pytest.mark.parametrize(("chip", "device_id"), [("dw1000", "3001cade"), ("dw3000", "0203cade")])
def test_a_report_tells_all_and_replays(tmp_path, chip, device_id):
    path = tmp_path / "report.jsonl"
    shown = run("doctor", "--port", f"sim://?realtime=0&distance=4&chip={chip},{chip}", "--report", path).stdout
    report = json.loads(path.read_text().splitlines()[0])["report"]
    (board,) = report["boards"]
    assert report["host"]["psds-twr"] == board["self_test"]["firmware_version"] == version("psds-twr")
    assert shown.count(version("psds-twr")) == 2
    assert (board["registers"][0]["data"], len(board["registers"]) > 30) == (device_id, True)
    assert (board["node"]["radio"]["channel"], board["node"]["counters"]["exchanges"] >= 20) == (5, True)
    assert [float(row["distance_m"]) for row in rows_of("compute", path)] == pytest.approx([4] * 20, abs=0.1)
    assert "already exists" in refusal("doctor", "--port", "sim://", "--report", path)


def test_a_report_is_written_for_boards_that_do_not_work(tmp_path, sim_url):
    path, port = tmp_path / "report.jsonl", sim_url(node(1, wiring={"miso_stuck": 0}))
    assert run("doctor", "--port", port, "--port", tmp_path / "missing", "--report", path).exit_code == 1
    dead, missing = json.loads(path.read_text())["report"]["boards"]
    assert (dead["node"]["radio_fault"], missing["node"], len(missing["faults"])) == ("miso_low", None, 1)
