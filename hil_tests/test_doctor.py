"""psds doctor names each fault of a first bring-up."""

import pytest

from hil_tests.commands import refusal, rows_of, run
from hil_tests.scenes import node
from psds.cable import gateway, link
from psds.cable.ports import open_port
from psds.sim.faults import Fault
from psds_protocol import framing


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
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
        ({"dev_id": 0xDECA0302}, "DW3000"),
        ({"powered": False}, "3.3 V"),
    ],
)
def test_a_node_whose_radio_is_dead_says_why(sim_url, board, wiring, cause):
    port = sim_url(node(1, board=board, wiring=wiring), node(2, 3.0))
    assert cause in refusal("doctor", "--port", port)
    assert cause in refusal("range", "--port", port)


def test_irq_not_wired_is_named_and_still_ranges(sim_url):
    port = sim_url(node(1, wiring={"irq_connected": False}), node(2, 3.0))
    assert "IRQ (GPIO 34) is not wired" in refusal("doctor", "--port", port)
    assert {row["status"] for row in rows_of("range", "--port", port, "--count", 3)} == {"ok"}


@pytest.mark.parametrize(
    "quirk",
    [{"wiring": {"late_sampling": True}}, {"wiring": {"reset_connected": False}}, {"board": "makerfabs-display"}],
)
def test_what_the_firmware_can_work_around_is_no_fault(sim_url, quirk):
    assert run("doctor", "--port", sim_url(node(1, **quirk), node(2, 3.0))).stdout.endswith("All is well.\n")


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
        opened.link.sleep(5.0)
        opened.link.port.board.chip.wiring.miso_stuck = None
        opened.link.sleep(1.5)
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
