"""What can happen to frames on their way. Clocks are 80 ppm apart, so that any slip in timing shows as metres."""

import pytest

from hil_tests.scenes import WORST_CLOCKS, node
from psds.sim.faults import FRAME_FAULTS, Fault


def frames_of(n):
    return [*range(2 * n + 2), "report"]


def ranging(simulate, n, rate_hz=50.0, **more):
    trial = simulate(distance=7.5, **WORST_CLOCKS, **more).start(n=n, rate_hz=rate_hz)
    trial.rows(5)
    return trial


@pytest.mark.parametrize("n", [1, 4])
@pytest.mark.parametrize("kind", FRAME_FAULTS)
def test_each_frame_spoiled(simulate, kind, n):
    trial = ranging(simulate, n)
    episodes = [trial.survive(Fault(kind, frame=frame)) for frame in frames_of(n)]
    if kind in ("lose", "truncate"):
        assert "no_report" in episodes[-1].statuses
        assert n > 1 or all(episode.statuses > {"ok"} for episode in episodes)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_each_frame_a_little_late(simulate, n, long):
    """A late request moves the whole reply with it, whatever becomes of its stamp."""
    trial = ranging(simulate, n)
    for late_us in (0.003, 0.02, 1, 10, 30, 60, 150, 300, 600) if long else (0.02, 30, 150):
        for frame in range(2 * n + 2):
            trial.survive(Fault("delay", frame=frame, amount=late_us))


@pytest.mark.parametrize("kind", ["delay", "repeat"])
@pytest.mark.parametrize("n", [1, 2])
def test_each_frame_turns_up_in_the_next_exchange(simulate, kind, n, long):
    trial = ranging(simulate, n)
    slot_us = trial.slot_s() * 1e6
    for slots in [step / 4 for step in range(-8, 9)] if long else (-0.5, 0, 0.5):
        for frame in frames_of(n):
            trial.survive(Fault(kind, frame=frame, amount=20_000 + slots * slot_us))


def test_one_lost_request_does_not_cost_the_exchange(simulate):
    assert ranging(simulate, 4).survive(Fault("lose", frame=1)).statuses == {"ok"}


@pytest.mark.parametrize("kind", FRAME_FAULTS)
def test_each_frame_of_a_relayed_exchange_spoiled(simulate, kind):
    trial = simulate(distance="3,10.5", ppm="0,40,-40").start(peers=(), links=[(2, 3)], n=1, rate_hz=50)
    trial.rows(3)
    for frame in ("order", *frames_of(1), "relay_own", "relay_peer", "ping", "pong"):
        roll_call = [Fault("lose", frame="order")] if frame in ("ping", "pong") else []
        trial.survive(Fault(kind, frame=frame), *roll_call)


@pytest.mark.parametrize("n", [1, 4])
def test_a_wild_stamp(simulate, n):
    trial = ranging(simulate, n)
    for ticks in (100, 300, 54_000, 2**39):  # 54,000 ticks are the 255 m that other stacks show
        for frame in range(2 * n + 2):
            receiver = 2 if frame < n or frame == 2 * n + 1 else 1
            trial.survive(Fault("bad_stamp", node=receiver, frame=frame, amount=ticks))


@pytest.mark.parametrize("n", [1, 4])
def test_a_tenth_of_all_frames_lost(simulate, n, long):
    trial = ranging(simulate, n, loss=0.1)
    statuses = [row.status for row in trial.rows(3000 if long else 200)]
    assert not trial.wrong
    assert 0.3 < statuses.count("ok") / len(statuses) < 0.95


@pytest.mark.parametrize("duration_s", [0.05, 0.7, 5.0, 40.0])
def test_a_link_fades_out_and_back(simulate, duration_s):
    episode = ranging(simulate, 2, rate_hz=10).survive(Fault("fade", at_s=0.07, node=2, duration_s=duration_s))
    assert "no_reply" in episode.statuses


def test_a_link_fades_by_degrees(simulate):
    steps = [Fault("fade", at_s=0.1 * step, duration_s=0.2 * (12 - step), node=2, amount=2) for step in range(12)]
    assert "no_reply" in ranging(simulate, 2).survive(*steps).statuses


@pytest.mark.parametrize("victim", [1, 2])
@pytest.mark.parametrize("frames_per_s", [200, 3000])
def test_foreign_traffic(simulate, victim, frames_per_s):
    """Other PANs and versions, cut frames, 6LoWPAN and bare acknowledgements."""
    trial = ranging(simulate, 2)
    episode = trial.survive(Fault("foreign", node=victim, duration_s=0.5, amount=frames_per_s))
    assert frames_per_s > 200 or sum(row.status == "ok" for row in episode.rows) >= 10
    assert trial.counters(victim)["foreign_frames"] > 0


def test_another_pan_with_the_same_addresses(simulate):
    theirs = node(1, 2.0, pan=7, ranges_with=[2], rate_hz=30), node(2, 20.0, pan=7)
    trial = simulate(node(1), node(2, 5.0), *theirs).start(rate_hz=20)
    good = [row.distance_m for row in trial.rows_for(1.5) if row.status == "ok"]
    assert len(good) >= 20
    assert good == pytest.approx([5.0] * len(good), abs=0.15)
    assert not trial.warnings


def test_two_nodes_with_one_address(simulate):
    trial = simulate(node(1), node(2, 4.0), node(2, 9.0)).start()
    statuses = {row.status for row in trial.rows_for(2.0)}
    assert "duplicate_address" in statuses
    assert "ok" not in statuses
    assert "2 nodes have the address 2" in trial.warnings[0]
    trial.inject(Fault("power_off", node=2, duration_s=100))
    back = next(row for row in trial.rows_for(1.0) if row.status == "ok")
    assert back.distance_m == pytest.approx(4.0, abs=0.15)


@pytest.mark.parametrize("twin_m", [1.0, 4.5, 20.0])
def test_a_second_node_with_the_address_is_switched_on(simulate, twin_m):
    off = {"kind": "power_off", "node": 2, "duration_s": 1.0}
    trial = simulate(node(1), node(2, 4.0), node(2, twin_m), faults=[off]).start()
    assert trial.row().status == "ok"
    trial.rows_for(3.2 - trial.world.now_s)  # it has booted by 2 s
    statuses = {row.status for row in trial.rows_for(1.0)}
    assert "duplicate_address" in statuses
    assert "ok" not in statuses


@pytest.mark.parametrize("n", [1, 2])
def test_a_repeated_order_never_pairs_the_records_of_two_exchanges(simulate, n):
    """They would fit each other perfectly, and be off by the rounding of a send time: up to 1.2 m."""
    trial = simulate(distance="3,10", ppm="0,40,-40").start(peers=(), links=[(2, 3)], n=n)
    for after_us in range(4000, 9000, 250):
        trial.survive(Fault("repeat", frame="order", amount=after_us), Fault("lose", frame="relay_peer"))
