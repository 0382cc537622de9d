"""What can happen to a node: restarts, pauses, a failing radio, and counters that wrap."""

import itertools

import pytest

from hil_tests.scenes import WORST_CLOCKS, node
from hil_tests.trial import WATCHDOG_S
from psds.core import ticks
from psds.sim.faults import Fault

each_node = pytest.mark.parametrize("victim", [1, 2])
each_board = pytest.mark.parametrize("board", ["makerfabs", "pico"])


def ranging(simulate, n=2, rate_hz=10.0, board="makerfabs"):
    trial = simulate(distance=7.5, board=f"{board},{board}", **WORST_CLOCKS).start(n=n, rate_hz=rate_hz)
    trial.rows(4)
    return trial


def steps(n, long):
    """Moments all through an exchange: in each frame, in the gap after it, and between exchanges."""
    for frame, after_us in itertools.product([*range(2 * n + 2), "report"], (0, 100, 200, 300) if long else (200,)):
        yield {"frame": frame, "after_us": after_us}
    yield {"at_s": 0.03}


@each_node
@each_board
def test_a_reboot_at_each_step(simulate, victim, board, long):
    n = 2 if long else 1
    trial = ranging(simulate, n, board=board)
    for step in steps(n, long):
        statuses = trial.survive(Fault("reboot", node=victim, **step)).statuses
        assert ("rebooted" if victim == 1 else "no_reply") in statuses


@each_node
def test_a_reboot_at_full_speed(simulate, victim):
    """The gateway comes back at the REPL's baud rate, while the host listens at a higher one."""
    trial = ranging(simulate, rate_hz=0)
    assert ("rebooted" if victim == 1 else "no_reply") in trial.survive(Fault("reboot", node=victim, frame=2)).statuses


@each_node
@each_board
def test_a_power_cut(simulate, victim, board):
    trial = ranging(simulate, board=board)
    for duration_s in (0.01, 1.2, 1.7, 2.4, 6.0):  # the host is at another point of its search each time
        assert trial.survive(Fault("power_off", node=victim, frame=1, duration_s=duration_s)).statuses > {"ok"}


@each_node
@pytest.mark.parametrize(
    ("kind", "counter"), [("radio_reset", "radio_faults"), ("deaf", "receiver_resets"), ("stone_deaf", "radio_resets")]
)
def test_the_radio_fails_at_each_step(simulate, victim, kind, counter, long):
    trial = ranging(simulate)
    faults = [Fault(kind, node=victim, **step) for step in steps(2, long)]
    for fault in faults:
        trial.survive(fault)
        trial.rows(3)
    counters = trial.counters(victim)
    assert counters["watchdog_resets"] == 0
    if kind != "deaf":
        assert counters[counter] >= len(faults)
    elif victim == 2:  # within an exchange, the receiver is reset after every silence anyway
        assert counters[counter] > 0


def test_a_node_that_goes_deaf_between_the_scan_and_its_first_exchange(simulate):
    simulate().start().survive(Fault("stone_deaf", node=2, frame="pong", after_us=400))


def test_a_gateway_that_goes_deaf_before_its_first_exchange(simulate):
    simulate().start().survive(Fault("stone_deaf"))


@each_node
def test_a_pause_of_any_length_before_each_send(simulate, victim, long):
    trial = ranging(simulate, rate_hz=50)
    lengths_us = [round(3 * 1.26**step) for step in range(51)] if long else (5, 100, 250, 600, 2000, 20_000, 300_000)
    statuses = set()
    for length_us, frame in itertools.product(lengths_us, range(6)):
        pause = Fault("pause", node=victim, frame=frame, after_us=120, duration_s=length_us * 1e-6)
        statuses |= trial.survive(pause).statuses
    assert "late_send" in statuses


@pytest.mark.parametrize("frame", [0, 1, 2])
def test_a_pause_that_ends_just_before_a_send(simulate, frame, long):
    """Between in time and flagged as late lie a few microseconds in which the chip raises no HPDWARN."""
    trial = ranging(simulate, n=1, rate_hz=50)
    sender = 1 if frame == 2 else 2

    def late(lead_us):
        return trial.survive(Fault("near_miss", node=sender, frame=frame, amount=lead_us)).statuses != {"ok"}

    assert late(0)
    edge_us = next(lead_us for lead_us in range(20, 2000, 20) if not late(lead_us))
    outcomes = {late(edge_us - 30 + step * (0.25 if long else 1)) for step in range(160 if long else 40)}
    assert outcomes == {True, False}
    assert {"txpute", "silent-late"} & set(trial.world.board(sender).chip.mishaps)  # each chip's name for it


def test_timing_lengthens_after_late_sends_and_shrinks_again(simulate):
    trial = ranging(simulate, n=1, rate_hz=50)
    trial.rows(30)
    usual_s = trial.slot_s()
    for _ in range(5):
        trial.survive(Fault("near_miss", node=2, frame=0, amount=0))
    longer_s = trial.slot_s()
    trial.rows(150)
    assert trial.slot_s() < longer_s > 1.1 * usual_s


@pytest.mark.parametrize("turn", ["1,10", "10,1"])
@pytest.mark.parametrize("n", [1, 4])
def test_a_fast_node_with_one_ten_times_slower(simulate, turn, n):
    trial = simulate(distance=7.5, turn=turn, **WORST_CLOCKS).start(n=n, rate_hz=0)
    assert {row.status for row in trial.rows(30)} == {"ok"}
    trial.survive(Fault("lose", frame=n))
    trial.survive(Fault("reboot", node=2))


@pytest.mark.parametrize("slow", [{"costs": {"import_us": 60_000, "collect_us": 100_000}}, {"slowness": 20}])
def test_a_gateway_that_is_mute_for_a_while_is_not_given_up(simulate, slow):
    trial = simulate(node(1, **slow), node(2, 7.5)).start(rate_hz=0)
    trial.rows(5)
    episode = trial.endure(Fault("radio_reset"))
    assert episode.statuses <= {"ok", "radio_fault", "no_reply", "no_report", "late_send"}
    assert episode.recovery_s < 3.0


@each_node
@each_board
def test_the_watchdog_ends_a_hang_and_counts_it(simulate, victim, board):
    trial = ranging(simulate, board=board)
    for _ in range(2):
        assert trial.survive(Fault("hang", node=victim, frame=2)).recovery_s > WATCHDOG_S / 2
    trial.stop()
    assert trial.counters(victim)["watchdog_resets"] == 2


@each_node
@pytest.mark.parametrize("n", [1, 4])
def test_the_radios_counter_wraps_between_any_two_stamps(simulate, victim, n):
    trial = simulate(distance=7.5, noise=0, **WORST_CLOCKS).start(n=n, rate_hz=50)
    trial.rows(20)  # all must be over within a second, when the gateway's roll call shifts an exchange
    gaps = set()
    for slots in range(2 * n + 1):
        # The counter is set while the air is quiet, so as to wrap half a slot after one frame of the next exchange.
        trial.port.sleep(0.002)
        stamps = stamps_of(trial.exchange, victim)
        ahead = stamps[slots] + round((0.02 + trial.slot_s() / 2) * ticks.TICKS_PER_S)
        left = ticks.elapsed(ahead, trial.world.board(victim).chip.counter.read(trial.world.clock.now_ps))
        trial.inject(Fault("counter_wrap", node=victim, amount=left / ticks.TICKS_PER_S * 1e6))
        for _ in range(2):
            assert trial.row().distance_m == pytest.approx(7.5, abs=0.01)
            stamps = stamps_of(trial.exchange, victim)
            gaps |= {at for at in range(2 * n + 1) if stamps[at + 1] < stamps[at]}
    assert gaps == set(range(2 * n + 1))


def stamps_of(exchange, address):
    ours = address == exchange.initiator
    return [frame.tx_ticks if frame.from_initiator == ours else frame.rx_ticks for frame in exchange.frames]


@pytest.mark.parametrize("wrap_us", [2**30, 2**30 * 1000], ids=["ticks_us", "ticks_ms"])
def test_the_processors_clocks_wrap(simulate, wrap_us):
    nodes = node(1, uptime_us=wrap_us - 900_000), node(2, 7.5, uptime_us=wrap_us - 1_100_000)
    trial = simulate(*nodes).start(n=1, rate_hz=100)
    rows = trial.rows_for(1.4 - trial.world.now_s)
    assert trial.scene_time_s(rows[0]) < 0.8
    assert {row.status for row in rows} == {"ok"}
    assert max(later.time_s - earlier.time_s for earlier, later in itertools.pairwise(rows)) < 0.03
    trial.survive(Fault("stone_deaf", node=2))


def test_every_sequence_number_wraps(simulate):
    """The air's has 8 bits, so it wraps by itself here."""
    trial = simulate(distance=7.5)
    near_the_wrap(trial)
    assert {row.status for row in trial.start(n=1, rate_hz=100).rows(300)} == {"ok"}
    assert trial.network.lost_messages == 0


def near_the_wrap(trial):
    """65,536 messages would take too long, so this is the one place that reaches into firmware and host."""
    link = trial.network.nodes.gateways[0].link
    cable = trial.port.board.firmware.load("gateway.cable")
    assert isinstance(cable._sequence, int)
    cable._sequence = 0xFFFF - 100
    link._sent, link._last = 0xFFFF - 10, None
