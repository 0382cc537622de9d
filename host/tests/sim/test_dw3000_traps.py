"""The DW3000's traps: the naive access fails or misleads, and the right one works."""

from math import log10

import pytest

from host.tests.sim.chip_bench import (
    FRAME,
    HPDWARN,
    LDEDONE,
    M_PER_TICK,
    RXFCG,
    RXSFDTO,
    TICKS_PER_US,
    TXFRS,
    breaks,
    deliver,
    measure_m,
)
from host.tests.sim.dw3000_bench import (
    CHANNEL_9,
    CMD_ERR,
    CPLOCK,
    DEV_ID,
    DTX,
    PRF_16,
    RX,
    SLOW,
    TX,
    TX_W4R,
    TXRXOFF,
    Host,
    host,
    pair,
)
from psds.sim.dw3000 import ChipRuleError

SHR_US = 138.397


def test_1_spi_is_slow_until_idle_rc():
    a = host()
    a.chip.drive_reset(False)
    with breaks("reset-high"):
        a.chip.drive_reset(True)
    a.wait(950)
    a.hz = 7_000_001
    with breaks("spi-speed"):
        a.read(0, 0, 4)
    a.hz = 7_000_000
    assert a.read(0, 0, 4) == DEV_ID
    a.wait(50)
    a.hz = 38_000_000
    assert a.read(0, 0, 4) == DEV_ID
    a.hz += 1
    with breaks("spi-speed"):
        a.read(0, 0, 4)


def test_1_no_traffic_while_it_wakes():
    a = host().start()
    a.sleep()
    a.wake(wait_us=900)
    a.hz = 2_000_000
    with breaks("wake-up"):
        a.read(0, 0, 4)
    a.wait(100)
    assert a.read(0, 0, 4) == DEV_ID


@pytest.mark.parametrize("command", [TX, RX])
def test_2_the_pll_does_not_start_by_itself(command):
    a = host()
    a.configure()
    a.wait(5000)
    assert (a.time, a.state >> 16) == (0, 1)
    with breaks("no-pll"):
        a.send(command=command)
    a.lock()
    before = a.time
    a.wait(100)
    assert (a.time - before, a.state >> 16) == (pytest.approx(100 * TICKS_PER_US, abs=512), 3)


def test_3_txrxoff_in_idle_rc_needs_a_reset():
    a = host()
    with breaks("off-without-pll"):
        a.command(TXRXOFF)
    a.configure()
    a.lock()
    assert not a.status & CPLOCK
    assert deliver(a.start(), Host(a.air, 5).start()) == RXFCG


@pytest.mark.parametrize(("locked", "write"), [(False, (0x11, 0x04, 1, 0x02)), (True, (0x11, 0x0A, 1, 0x83))])
def test_4_the_wrong_clock_kills_spi(locked, write):
    a = host().start() if locked else host()
    with breaks("pll-clock"):
        a.write(*write)
    assert a.read(0, 0, 4) == 0
    a.start().unlock()
    assert (a.read(0, 0, 4), a.state >> 16) == (DEV_ID, 1)


def test_5_an_old_cplock_passes_for_a_new_one():
    a = host()
    a.configure()
    a.lock()
    a.unlock()
    a.modify(0x11, 0x09, 1, 0xFF, 0x01)
    assert a.status & CPLOCK
    with breaks("no-pll"):
        a.send()


@pytest.mark.parametrize(
    ("unlocks", "left_out", "rule"),
    [
        (False, {}, "channel-change"),
        (True, {"PLL_CAL": 0x81}, "channel-change"),
        (True, {"PLL_CFG": None}, "tuning"),
        (True, {"RF_TX_CTRL_2": None}, "tuning"),
    ],
)
def test_5_a_change_of_channel(unlocks, left_out, rule):
    a, b = pair()
    if unlocks:
        a.unlock()
    a.set_up(**CHANNEL_9 | left_out)
    with breaks(rule):
        a.send()
    a.unlock()
    assert measure_m(a.set_up(**CHANNEL_9), b.start(**CHANNEL_9)) == pytest.approx(5, abs=0.005)


def test_6_the_receiver_has_to_be_calibrated_with_its_supplies_on():
    a = host()
    a.configure()
    a.lock()
    with breaks("rx-calibration"):
        a.listen()
    a.calibrate(ldos=0)
    assert (a.read(0x04, 0x20, 1), a.read(0x04, 0x14, 4)) == (1, 0)
    with breaks("rx-calibration"):
        a.listen()
    a.write(0x04, 0x20, 1, 1)
    assert a.read(0x04, 0x20, 1) == 0
    a.calibrate()
    assert deliver(Host(a.air, 5).start(), a) == RXFCG


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"KICKS": None}, "LDO_TUNE"),
        ({"BIAS_CTRL": None}, "BIAS_CTRL"),
        ({"OPS": 0x0400}, "OPS"),
        (SLOW | {"OPS": None}, "OPS"),
        ({"DGC_CFG0": None}, "DGC_CFG0"),
        ({"DGC_LUT": CHANNEL_9["DGC_LUT"]}, "DGC_LUT_0"),
        ({"DGC_CFG": None}, "THR_64"),
        ({"DGC_CFG": 0xE4F4}, "RX_TUNE_EN"),
        (PRF_16 | {"DGC_CFG": None}, "RX_TUNE_EN"),
        ({"RF_TX_CTRL_1": None}, "RF_TX_CTRL_1"),
        ({"LDO_RLOAD": None}, "LDO_RLOAD"),
    ],
)
def test_7_tuning_that_is_left_out(settings, named):
    with pytest.raises(ChipRuleError, match=f"rule tuning: .*{named}"):
        host().start(**settings).send(command=TX_W4R)


def test_7_the_short_parameter_set_left_unloaded_is_noted():
    a, b = pair(settings={"OPS": None})
    assert (deliver(a, b), b.chip.notes) == (RXFCG, ["tuning"])


def test_7_the_ldo_kick_with_a_blank_otp():
    a = host(otp={4: 0, 5: 0, 0x0A: 0}).start()
    with breaks("ldo-tune"):
        a.listen()
    assert deliver(Host(a.air, 5).start(), a.start(KICKS=None, BIAS_CTRL=None)) == RXFCG


def offsets_ppm(b):
    """From the analyser's estimate and from the carrier integrator, on channel 5."""
    estimate, integrator = b.read(0x0C, 0x20, 2), b.read(0x06, 0x29, 3)
    return ((estimate ^ 0x1000) - 0x1000) * 1e6 / 2**26, ((integrator ^ 0x100000) - 0x100000) * 5.73122e-4


def test_8_the_crystal_trim_left_at_0():
    a, b = pair()
    a.start(XTAL=None)
    with breaks("crystal-trim"):
        a.send()
    a.chip.strict = False
    deliver(a, b)
    assert offsets_ppm(b)[0] == pytest.approx(55, abs=0.5)


def test_9_the_sfd_and_its_timeout_after_a_reset():
    a, b = pair()
    assert deliver(a.start(CHAN_CTRL=None), b) == RXSFDTO
    assert deliver(a, b.start(CHAN_CTRL=None)) == RXFCG
    with breaks("sfd-timeout"):
        b.start(RX_SFD_TOC=None).listen()
    with breaks("sfd-timeout"):
        b.write(0x06, 0x02, 2, 0)


def test_10_plain_writes_lose_the_other_bits():
    a, b = pair()
    b.write(0x00, 0x10, 4, 0x200)
    with pytest.raises(ChipRuleError, match=r"rule not-modelled: .*DIS_DRXB"):
        b.listen()
    b.write(0x00, 0x10, 4, 0x008)
    assert (deliver(a, b), b.status & LDEDONE, b.stamps[1], b.chip.notes) == (RXFCG, 0, 0, ["cia-off"])
    with breaks("reserved-bits"):
        b.write(0x0E, 0x00, 4, 16385)
    a.write(0x00, 0x24, 4, 12)
    with breaks("settings"):
        a.command(TX)


def test_11_sys_time_is_latched_until_a_write():
    a = host().start()
    first = a.read(0x00, 0x1C, 4)
    a.wait(100)
    a.command(TXRXOFF)
    assert a.read(0x00, 0x1C, 4) == first
    assert a.time - (first << 8) == pytest.approx(100 * TICKS_PER_US, abs=512)


def test_12_the_lowest_bit_of_dx_time_is_ignored():
    a = host().start()
    due = a.send_with_lead(1000, low_bit=1)
    a.wait(1100)
    assert (a.stamps[0], a.read(0x01, 0, 4) << 8) == (due + 16385, due)


@pytest.mark.parametrize(("slack_us", "sent"), [(0.1, False), (19.9, False), (20.1, True)])
def test_13_a_send_that_is_just_in_time_vanishes(slack_us, sent):
    a, b = pair()
    b.listen()
    a.wait(20)
    a.send_with_lead(SHR_US + slack_us)
    for _ in range(400):
        assert (a.state == 0x000D0000, a.status & HPDWARN) == (not sent, 0)
        a.wait(1)
    assert (bool(a.status & TXFRS), b.outcome == RXFCG) == (sent, sent)
    assert deliver(a, b) == RXFCG
    assert (a.state, a.chip.notes) == (0x030000, [])


def test_13_a_late_send_blocks_the_radio_for_a_wrap():
    a = host().start()
    a.send_with_lead(SHR_US - 0.1)
    assert a.status & HPDWARN
    with breaks("late-start"):
        a.command(RX)
    a.wait(17.2e6)
    assert not a.status & TXFRS
    a.wait(0.01e6)
    assert a.status & TXFRS


@pytest.mark.parametrize(
    ("first", "second", "rule"), [(RX, TX, "tx-while-rx"), (RX, RX, "rx-busy"), (TX, RX, "tx-busy")]
)
def test_14_a_command_while_another_runs(first, second, rule):
    a, b = pair()
    a.send(command=first)
    with breaks(rule):
        a.command(second)
    assert a.status & CMD_ERR
    assert deliver(a, b) == RXFCG


def test_15_old_events_stay():
    a, b = pair()
    deliver(a, b)
    a.send()
    b.command(RX)
    assert (a.status & TXFRS, b.outcome) == (TXFRS, RXFCG)
    assert a.chip.notes + b.chip.notes == ["stale-txfrs", "stale-rxfcg"]


def test_15_an_old_hpdwarn_stays():
    a = host().start()
    a.send_with_lead(50)
    a.wait(17.3e6)
    a.write(0x00, 0x44, 1, 0xF8)
    a.send_with_lead(1000, DTX)
    assert (a.status & HPDWARN, a.chip.notes) == (HPDWARN, ["stale-hpdwarn"])
    a.stop()
    assert not a.status & HPDWARN


def test_15_txrxoff_and_a_masked_write_wipe_a_frame():
    a, b = pair()
    deliver(a, b)
    b.stop()
    assert b.outcome == 0
    deliver(a, b)
    b.modify(0x00, 0x44, 4, 0xFFFFFFFF, TXFRS)
    assert (b.outcome, b.chip.notes) == (0, ["masked-status"])


def test_16_irq_is_high_after_a_reset_and_after_a_command_error():
    a = host()
    a.reset()
    assert a.chip.irq
    a.set_up().write(0x00, 0x3C, 4, RXFCG)
    assert not a.chip.irq
    a.chip.strict = False
    a.command(RX)
    a.command(RX)
    assert (a.chip.irq, a.status & 1) == (True, 1)
    a.write(0x00, 0x40, 2, 0)
    assert not a.chip.irq


def levels_dbm(b, constant_db=121.7):
    count, steps = b.read(0x0C, 0x58, 2), b.read(0x03, 0x63, 1) >> 4
    first = sum((b.read(0x0C, offset, 4) / 4) ** 2 for offset in (0x30, 0x34, 0x38))
    powers = b.read(0x0C, 0x2C, 4) * 2**21, first
    return [10 * log10(power / count**2) + 6 * steps - constant_db for power in powers]


@pytest.mark.parametrize(("settings", "constant_db"), [({}, 121.7), (SLOW, 121.7), (PRF_16, 113.8)])
@pytest.mark.parametrize("true_dbm", [-86, -77, -62, -45])
def test_17_levels_need_the_gain_step_and_the_fraction_bits(settings, constant_db, true_dbm):
    a, b = pair(5.01 * 10 ** ((-77 - true_dbm) / 20), settings)
    deliver(a, b, wait_us=2000)
    assert levels_dbm(b, constant_db) == pytest.approx([true_dbm, true_dbm - 2], abs=0.6)
    assert bool(b.read(0x03, 0x63, 1)) == (true_dbm > -80 and settings != PRF_16)


def test_17_with_mindiag_the_levels_are_not_updated():
    a, b = pair(settings={"CIA_CONF": None}, first={"ppm": 10})
    deliver(a, b)
    assert (b.read(0x0C, 0x2C, 4), b.read(0x0C, 0x58, 2), b.read(0x0C, 0x20, 2)) == (0, 0, 671)


def test_18_both_clock_offsets_are_positive_for_a_fast_sender():
    a, b = pair(second={"ppm": 10})
    deliver(a, b)
    deliver(b, a)
    assert (a.read(0x0C, 0x20, 2), a.read(0x06, 0x29, 3)) == (671, 17448)
    (poll_sent, answer_received), (answer_sent, poll_received) = a.stamps, b.stamps
    reply = (answer_sent - poll_received) * (1 - offsets_ppm(a)[0] * 1e-6)
    assert (answer_received - poll_sent - reply) / 2 * M_PER_TICK == pytest.approx(5, abs=0.005)


def test_19_after_sleep_it_sends_but_cannot_receive():
    a, b = pair()
    a.sleep()
    a.wake()
    a.lock()
    assert (deliver(a, b), a.chip.notes) == (RXFCG, ["lost-in-sleep"])
    with breaks("tuning"):
        a.listen()
    a.configure()
    with breaks("rx-calibration"):
        a.listen()
    a.calibrate()
    assert measure_m(a, b) == pytest.approx(5, abs=0.005)


def test_20_a_frame_with_the_wrong_sts_is_good():
    a, b = pair(settings={"SYS_CFG": 0x1188})

    def quality_and_error_ticks():
        assert (deliver(a, b), b.received()) == (RXFCG, FRAME)
        return b.read(0x02, 0x08, 2), abs(b.stamps[1] - a.stamps[0] - 1066) > 100

    assert quality_and_error_ticks() == quality_and_error_ticks() == (64, False)
    a.stop()
    a.send()  # unheard, so the counts now differ
    a.wait(400)
    assert quality_and_error_ticks() == (0, True)
    for one in (a, b):
        one.write(0x02, 0x04, 1, 1)
    assert quality_and_error_ticks() == (64, False)
    a.write(0x02, 0x0C, 4, 7)
    assert quality_and_error_ticks() == (0, True)


@pytest.mark.parametrize("bit", [2, 3])
def test_21_the_path_to_permanent_writes(bit):
    with breaks("otp-program"):
        host().write(0x0B, 0x08, 2, 1 << bit)
