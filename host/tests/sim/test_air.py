"""Flight time, airtime, reach, collisions and faults between chips."""

from collections import Counter
from statistics import mean, median, stdev

import pytest

from host.tests.sim.chip_bench import (
    FRAME,
    LONG_RANGE,
    M_PER_TICK,
    RXFCE,
    RXFCG,
    RXPHE,
    RXRFSL,
    RXSFDTO,
    TXFRS,
    WRAP,
    Host,
    deliver,
    measure_m,
    pair,
)
from psds.sim.clock import PS_PER_S
from psds.sim.phy import Mode

CHANNEL_2 = {
    "CHAN_CTRL": 0x4A480022,
    "RF_TXCTRL": 0x45CA0,
    "TC_PGDELAY": 0xC2,
    "FS_PLLCFG": 0x08400508,
    "FS_PLLTUNE": 0x26,
}
CODE_10 = {"CHAN_CTRL": 0x52880055, "LDE_REPC": 0x3332}


@pytest.mark.parametrize(
    ("mode", "length", "airtime_us"),
    [
        (Mode(), 12, 178.40),
        (Mode(prf_mhz=16, rate_kbps=850, preamble_symbols=256, sfd_symbols=16), 24, 537.95),
        (Mode(rate_kbps=110, preamble_symbols=2048, sfd_symbols=64), 24, 4290.77),
        (Mode(preamble_symbols=64), 23, 124.55),
        (Mode(preamble_symbols=64), 24, 125.58),
    ],
)
def test_airtime(mode, length, airtime_us):
    assert mode.airtime_ps(length) / 1e6 == pytest.approx(airtime_us, abs=0.006)


def test_the_tap_sees_each_frame():
    a, b = pair()
    seen = []
    a.air.tap = seen.append
    deliver(a, b)
    [sent] = seen
    assert (sent.sender, sent.frame[:-2], sent.raw_stamp) == (a.chip, FRAME, a.read(0x17, 5, 5))
    assert sent.raw_stamp % 512 == 0
    assert sent.rmarker_ps - sent.start_ps == pytest.approx(138.40e6, abs=5000)
    assert a.air.airtime_ps == sent.end_ps - sent.start_ps == Mode().airtime_ps(12)


@pytest.mark.parametrize("distance_m", [0.1, 1.0023, 7.5, 25])
@pytest.mark.parametrize(("ppm", "ramp", "hours"), [(0, 0, 0), (40, 0, 0), (40, -0.001, 10)])
def test_the_mean_range_is_exact(distance_m, ppm, ramp, hours):
    a, b = pair(distance_m, first={"ppm": ppm, "ramp_ppm_per_s": ramp}, second={"ppm": -ppm})
    a.clock.run_until(a.clock.now_ps + hours * 3600 * PS_PER_S)
    a.chip.set_counter(WRAP - 30_000_000)
    ranges = [measure_m(a, b) for _ in range(50)]
    assert mean(ranges) == pytest.approx(distance_m, abs=0.001)
    assert max(ranges) - min(ranges) < 2 * M_PER_TICK


def test_antenna_delay():
    a, b = pair(first={"antenna_delay_ticks": 16446.5})
    assert mean(measure_m(a, b) for _ in range(30)) == pytest.approx(5 + 10.5 * 0.00469, abs=0.001)


def test_a_moving_node_is_where_it_is_at_each_frame():
    a, b = pair(second={"position": lambda time_s: (0, 3, 2 * time_s)})
    a.clock.run_until(2 * PS_PER_S)
    assert measure_m(a, b) == pytest.approx(5, abs=0.006)


def test_noise_is_two_centimetres_a_little_more_when_weak_and_repeats_for_a_seed():
    def ranges(distance_m, seed):
        a, b = pair(distance_m, noise=1.0, seed=seed)
        return [measure_m(a, b) for _ in range(300)]

    near = ranges(5, 1)
    assert stdev(near) == pytest.approx(0.04 * 6**0.5 / 4, rel=0.1)  # three frames, the middle one counted twice
    assert 1.03 < stdev(ranges(25, 1)) / stdev(near) < 1.4
    assert near == ranges(5, 1) != ranges(5, 2)


@pytest.mark.parametrize(
    ("settings", "distance_m", "least", "most"),
    [({}, 0.1, 200, 200), ({}, 25, 200, 200), ({}, 45, 60, 140), ({}, 65, 0, 2), (LONG_RANGE, 100, 200, 200)],
)
def test_reach(settings, distance_m, least, most):
    a, b = pair(distance_m, settings, noise=1.0)
    assert least <= sum(deliver(a, b, wait_us=5000) == RXFCG for _ in range(200)) <= most


def test_loss_is_a_mix_of_silence_and_errors():
    a, b = pair(loss=0.3)
    outcomes = Counter(deliver(a, b) for _ in range(1000))
    assert set(outcomes) == {0, RXFCG, RXPHE, RXFCE, RXRFSL, RXSFDTO}
    assert outcomes[RXFCG] == pytest.approx(700, abs=45)


@pytest.mark.parametrize(
    ("settings", "outcome"),
    [
        (CHANNEL_2, 0),
        (CODE_10, 0),
        ({"CHAN_CTRL": 0x4A4A0055, "DRX_TUNE0b": 2}, RXSFDTO),
        ({"SYS_CFG": 0x71200}, RXPHE),
        (LONG_RANGE, RXSFDTO),
        ({"TX_FCTRL": 0x162000}, RXFCG),  # the PHR names 850 kb/s
    ],
)
def test_settings_that_must_match(settings, outcome):
    a, b = pair()
    assert deliver(a.start(**settings), b, wait_us=5000) == outcome
    assert deliver(a, b.start(**settings), wait_us=5000) == RXFCG


@pytest.mark.parametrize(("late_us", "count"), [(-20, 125), (50, 65), (85, 30), (88, 0)])
def test_a_receiver_that_starts_during_the_preamble(late_us, count):
    a, b = pair()
    a.send_with_lead(5 + 20 + 138.4)
    a.wait(late_us + 20)
    b.listen()
    a.wait(400)
    assert (b.outcome == RXFCG, b.read(0x10, 0, 4) >> 20) == (count > 0, pytest.approx(count, abs=1))


@pytest.mark.parametrize(
    ("part", "outcomes"), [("preamble", {RXSFDTO}), ("header", {RXPHE}), ("payload", {RXRFSL, RXFCE})]
)
def test_a_hit_raises_the_flag_of_its_part(part, outcomes):
    a, b = pair()
    a.air.tap = lambda sent: setattr(sent, "hit", part)
    assert {deliver(a, b, wait_us=600) for _ in range(20)} == outcomes


@pytest.mark.parametrize(
    ("other_m", "settings", "after_us", "heard"),
    [
        (5, {}, 0, None),
        (5, {}, 200, FRAME),
        (15, {}, 50, FRAME),  # too weak to matter
        (1, {}, 50, b"other"),  # strong enough to take the receiver
        (1, {}, 150, None),  # but not after the SFD
        (5, CODE_10, 0, FRAME),
        (1, CODE_10, 0, None),
        (1, CHANNEL_2, 0, FRAME),
    ],
)
def test_two_senders(other_m, settings, after_us, heard):
    b, a = pair()
    other = Host(a.air, -other_m).start(**settings)
    b.listen()
    a.wait(20)
    a.send()
    a.wait(after_us)
    other.send(b"other")
    a.wait(600)
    assert b.outcome
    assert (b.received() if b.outcome == RXFCG else None) == heard


def with_fault(**fields):
    a, b = pair()
    a.air.tap = lambda sent: vars(sent).update(fields)
    return a, b, deliver(a, b)


def test_a_lost_frame_is_still_sent():
    a, _, outcome = with_fault(lost=True)
    assert (outcome, a.status & TXFRS) == (0, TXFRS)


def test_a_truncated_frame_has_a_good_fcs():
    _, b, outcome = with_fault(truncate_to=7)
    assert (outcome, b.received()) == (RXFCG, FRAME[:5])


@pytest.mark.parametrize(("field", "first"), [("delay_ps", 0), ("repeat_after_ps", RXFCG)])
def test_delayed_and_repeated_frames(field, first):
    a, b, outcome = with_fault(**{field: 10**9})
    a.listen()
    b.listen()
    b.wait(1000)
    assert (outcome, b.outcome, b.received(), a.outcome) == (first, RXFCG, FRAME, 0)
    assert b.read(0x15, 0, 5) - a.read(0x17, 0, 5) == pytest.approx(63_897_600 + 1066, abs=1)


@pytest.mark.parametrize(("level_dbm", "outcome"), [(-75, RXFCG), (-110, 0)])
def test_foreign_traffic(level_dbm, outcome):
    a, b = pair()
    b.listen()
    a.air.inject(b"foreign", like=b.chip, level_dbm=level_dbm)
    a.wait(400)
    assert (b.outcome, a.air.airtime_ps) == (outcome, 0)


def test_a_fade_belongs_to_one_direction_and_time():
    a, b = pair()
    a.air.extra_loss_db = lambda sender, receiver, time_s: 40 * (receiver is b.chip and time_s < 1)
    assert (deliver(a, b), deliver(b, a)) == (0, RXFCG)
    a.wait(1e6)
    assert deliver(a, b) == RXFCG


@pytest.mark.parametrize(
    ("distance_m", "least_m", "most_m"), [(1, -0.15, -0.10), (5.01, -0.005, 0.005), (30, 0.08, 0.2)]
)
def test_bias_is_short_when_strong_and_long_when_weak(distance_m, least_m, most_m):
    assert least_m < measure_m(*pair(distance_m, bias=1.0)) - distance_m < most_m


def test_a_blocked_path_has_a_late_tail():
    a, b = pair(noise=1.0)
    a.air.blocked = lambda *_: True
    errors = [measure_m(a, b) - 5 for _ in range(300)]
    assert min(errors) > -0.02
    assert 0.2 < median(errors) < mean(errors) < 0.4 < 0.8 < max(errors)


def test_busy_air_keeps_no_history():
    a, b = pair()
    seen = []
    a.air.tap = seen.append
    for _ in range(50):
        for one in (a, b):
            one.send()
            one.wait(100)
    a.wait(400)
    assert (a.air.active, a.clock.events, [sent.overlaps for sent in seen]) == ([], [], [[]] * 100)
