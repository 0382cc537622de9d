"""What can happen on the cable, and to the host at its other end."""

import itertools

import pytest

import psds
from hil_tests.scenes import node
from psds.connection.gateway import Gateway
from psds.connection.node_settings import NodeSettings
from psds.sim.faults import Fault
from psds.sim.serial_line import SerialLine
from psds_protocol.framing import Deframer
from psds_protocol.messages import LEASE_MS, REPL_BAUD, Reply

each_line = pytest.mark.parametrize(
    ("board", "rate_hz"), [("makerfabs", 10), ("makerfabs", 60), ("pico", 10)], ids=["uart", "fast-uart", "usb"]
)


def ranging(simulate, board, rate_hz, **more):
    trial = simulate(node(1, board=board, **more), node(2, 7.5)).start(rate_hz=rate_hz)
    trial.rows(3)
    assert (trial.port.baudrate > REPL_BAUD) == (rate_hz > 10)
    return trial


@each_line
@pytest.mark.parametrize("kind", ["serial_damage", "serial_loss"])
def test_damaged_and_lost_bytes(simulate, board, rate_hz, kind):
    trial = ranging(simulate, board, rate_hz)
    assert "serial_loss" in trial.survive(Fault(kind, duration_s=1.0, amount=0.006)).statuses
    assert trial.network.lost_messages > 0
    for duration_s in (0.3, 2.2):
        assert trial.survive(Fault(kind, duration_s=duration_s, amount=0.5)).statuses > {"ok"}


@each_line
def test_the_cable_is_pulled_and_plugged_back(simulate, board, rate_hz):
    trial = ranging(simulate, board, rate_hz)
    for duration_s in (0.05, 1.3, 4.0):
        rows = trial.survive(Fault("unplug", duration_s=duration_s)).rows
        assert sum(row.status == "disconnected" for row in rows) >= max(int(duration_s), 1)


@each_line
def test_a_host_that_stops_reading(simulate, board, rate_hz):
    trial = ranging(simulate, board, rate_hz)
    assert trial.survive(Fault("host_stall", duration_s=0.9)).statuses == {"ok"}
    for duration_s in (1.4, 2.0, 30.0):
        rows = trial.survive(Fault("host_stall", duration_s=duration_s)).rows
        assert duration_s < 2 or {row.status for row in rows} == {"ok", "host_stalled"}
        good_s = [row.time_s for row in rows if row.status == "ok"]
        assert min(b - a for a, b in itertools.pairwise(good_s)) > 0.002  # the backlog keeps its own times


@each_line
def test_a_program_that_dawdles_between_rows(simulate, board, rate_hz):
    trial = ranging(simulate, board, rate_hz)
    trial.port.sleep(3.0)
    episode = trial.endure()
    assert episode.statuses == {"ok", "host_stalled"}
    assert episode.recovery_s < 1.0


@each_line
@pytest.mark.parametrize("later_s", [0.0, 1.0, 5.0])
def test_a_host_that_dies_leaves_the_node_ready(simulate, board, rate_hz, later_s):
    trial = ranging(simulate, board, rate_hz)
    trial.port.close()
    trial.port.sleep(later_s)
    airtime_ps = trial.world.air.airtime_ps
    trial.port.sleep(0.2)
    assert (trial.world.air.airtime_ps == airtime_ps) == (later_s > LEASE_MS / 1000)
    trial.port.baudrate = REPL_BAUD
    trial.port.open()
    opened_s = trial.world.now_s
    with psds.connect(trial.port) as network:
        assert trial.world.now_s - opened_s < max(LEASE_MS / 1000 - later_s, 0) + 1.0
        rows = list(network.ranges(n=3, count=3))
    assert [row.distance_m for row in rows] == pytest.approx([7.5] * 3, abs=0.15)


def test_another_board_on_the_cable_ends_the_log(simulate):
    trial = ranging(simulate, "makerfabs", 10)
    trial.port.board.files["psds.json"] = NodeSettings(address=9).to_json()
    with pytest.raises(psds.PsdsError, match="another node"):
        trial.endure(Fault("reboot"))


def test_a_damaged_profile_does_not_make_the_gateway_another_node(monkeypatch, simulate):
    carry, to_damage = SerialLine.board_writes, [1]

    def board_writes(line, data):
        if to_damage and any(raw[1] == Reply.encmapping["profile"] for raw in Deframer().feed(data)):
            data = data[:5] + bytes((data[5] ^ to_damage.pop(),)) + data[6:]
        return carry(line, data)

    monkeypatch.setattr(SerialLine, "board_writes", board_writes)
    trial = simulate(distance=7.5).start(broadcast=True)
    assert trial.row().status == "ok"
    assert (to_damage, trial.warnings) == ([], [])
    to_damage.append(1)
    trial.survive(Fault("unplug", duration_s=0.1))
    assert not to_damage


def test_a_closed_network_does_not_open_its_port_again(sim_url):
    with psds.connect(sim_url()) as network:
        rows = network.ranges()
    with pytest.raises(psds.PsdsError, match="closed"):
        next(rows)


def test_a_board_that_reboots_when_the_port_opens(simulate):
    trial = ranging(simulate, "makerfabs", 10, reboot_on_open=True)
    assert trial.world.now_s < 3.0
    episode = trial.endure(Fault("unplug", duration_s=0.2))
    assert {"disconnected", "rebooted"} <= episode.statuses
    assert episode.recovery_s < 3.0


@pytest.mark.parametrize("max_baud", [2_000_000, 460_800, 230_400, 115_200])
def test_the_baud_rate_rises_as_far_as_the_bridge_allows_and_goes_back(simulate, max_baud):
    trial = simulate(node(1, max_baud=max_baud), node(2, 7.5)).start(n=1, rate_hz=0)
    assert {row.status for row in trial.rows(20)} == {"ok"}
    assert trial.port.baudrate == min(max_baud, 921_600)
    trial.stop()
    assert trial.port.baudrate == trial.port.board.line.board_baud == REPL_BAUD


@pytest.mark.parametrize("seed", range(3))
def test_a_rate_that_damages_one_byte_in_250_is_not_kept(monkeypatch, simulate, seed):
    """So it is above 230400 baud on an ESP32 whose UART keeps its first clock."""
    monkeypatch.setattr(SerialLine, "coarse_clock", property(lambda _: True, lambda *_: None), raising=False)
    trial = simulate(seed=seed).start(n=1, rate_hz=0)
    assert {row.status for row in trial.rows(10)} == {"ok"}
    assert trial.port.baudrate == 230_400


def test_the_simulated_port_keeps_to_its_baud_rate(simulate):
    def rate_hz(max_baud):
        rows = simulate(node(1, max_baud=max_baud), node(2, 7.5)).start(n=1, rate_hz=0).rows(60)[20:]
        return (len(rows) - 1) / (rows[-1].time_s - rows[0].time_s)

    line_hz = REPL_BAUD / 10 / 103  # a result at n = 1 has 103 bytes or, with escapes, a few more
    assert 0.9 * line_hz < rate_hz(REPL_BAUD) <= line_hz
    assert rate_hz(921_600) > 1.5 * line_hz


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
@pytest.mark.parametrize("again_s", [None, 0.0002, 0.008])
def test_ctrl_c_leaves_a_repl_that_the_watchdog_leaves_alone(simulate, board, again_s):
    trial = simulate(node(1, board=board), node(2, 7.5)).start(rate_hz=0)
    trial.rows(3)
    port = trial.port
    for _ in range(3 if again_s else 1):  # mpremote and people press it more than once
        port.write(b"\x03")
        port.sleep(again_s or 0)
    port.sleep(0.1)
    port.baudrate = REPL_BAUD
    port.reset_input_buffer()
    port.sleep(10.0)
    port.write(b"\r")
    assert port.read(100) == b"\r\n>>> "
    assert Gateway.open(port).info.counters["watchdog_resets"] == 0


@each_line
def test_ranging_goes_on_after_a_stray_ctrl_c(simulate, board, rate_hz):
    trial = ranging(simulate, board, rate_hz)
    trial.port.write(b"\x03")
    trial.port.sleep(0.05)
    episode = trial.endure()
    assert "rebooted" in episode.statuses
    assert episode.recovery_s < 3.0
