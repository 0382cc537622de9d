"""The SPI port, resets, OTP, registers and injected faults of the chip model."""

import random
from math import log10
from pathlib import Path

import pytest

from host.tests.sim.chip_bench import (
    AFFREJ,
    FRAME,
    LONG_RANGE,
    RXFCG,
    RXRFTO,
    TICKS_PER_US,
    TXFRS,
    WRAP,
    Host,
    deliver,
    header,
    measure_m,
    pair,
)
from psds.sim.air import Air
from psds.sim.clock import PS_PER_S, Clock
from psds.sim.dw1000 import ChipRuleError, Wiring


def host(**chip_arguments):
    return Host(Air(Clock(), noise=0), **chip_arguments)


def read_otp(a, address):
    a.write(0x2D, 4, 2, address)
    a.write(0x2D, 6, 1, 3)
    a.write(0x2D, 6, 1, 0)
    return a.read(0x2D, 0x0A, 4)


def test_headers_of_one_two_and_three_bytes():
    a = host()
    assert a.exchange(bytes(5))[1:].hex() == "3001cade"
    assert a.exchange(bytes.fromhex("40020000"))[2:].hex() == "cade"
    a.exchange(bytes.fromhex("c9b602 77"))
    a.exchange(bytes.fromhex("ee8430 3440"))
    assert (a.chip.peek(0x09, 0x136, 1), a.chip.peek(0x2E, 0x1804, 2)) == (0x77, 16436)
    assert a.read(0x02, 0, 4) == 0xDEADDEAD


@pytest.mark.parametrize("step", [1, 2, 4])
def test_a_transaction_may_come_in_pieces(step):
    chip = host().chip
    for mosi in (header(0x2E, 0x1804, write=True) + b"\x12\x34", header(0x2E, 0x1804) + bytes(2)):
        chip.select(True)
        miso = b"".join(chip.transfer(memoryview(mosi)[at : at + step], 2_000_000) for at in range(0, 5, step))
        chip.select(False)
    assert (len(miso), miso[3:]) == (5, b"\x12\x34")


@pytest.mark.parametrize(("cause", "idle_after_us"), [("reset", 2000), ("power", 4005)])
def test_start_up_timing(cause, idle_after_us):
    a = host()
    a.write(0x03, 0, 2, 7)
    a.chip.wiring.powered = cause != "power"
    a.chip.wiring.powered = True
    a.chip.drive_reset(False)
    a.chip.drive_reset(None)
    a.wait(idle_after_us - 6)
    assert (a.chip.reset_level, a.read(0, 0, 4), list(a.chip.mishaps)) == (False, 0, ["start-up"])
    with pytest.raises(ChipRuleError, match="start-up"):
        a.write(0x03, 0, 2, 7)
    a.wait(2)
    assert (a.chip.reset_level, a.read(0, 0, 4)) == (True, 0xDECA0130)
    a.hz = 8_000_000
    with pytest.raises(ChipRuleError, match="spi-speed"):
        a.read(0, 0, 4)
    a.wait(5)
    assert (a.status, a.read(0x03, 0, 4), a.read(0x04, 0, 4)) == (0x800002, 0xFFFFFFFF, 0x1200)


def test_a_soft_reset_keeps_only_the_always_on_block():
    a = host().start()
    a.write(0x2C, 0, 2, 0x800)
    a.send_with_lead(1000)
    a.hz = 2_000_000
    a.write(0x36, 0, 1, 1)
    a.write(0x36, 4, 2, 0)
    a.write(0x36, 3, 1, 0)
    a.wait(10)
    a.write(0x36, 3, 1, 0xF0)
    a.wait(2000)
    assert [a.read(0x2C, 0, 2), a.read(0x1F, 0, 4), a.read(0x36, 4, 4)] == [0x800, 0x55, 0x81020738]
    assert a.air.airtime_ps == 0
    a.configure()
    with pytest.raises(ChipRuleError, match="lde-load"):
        a.listen()


def test_otp_and_the_adc():
    a = host(part_id=0x1234, lot_id=0x5678)
    a.chip.temperature_c, a.chip.supply_v = 40, 3.0
    a.write(0x36, 0, 1, 1)
    assert [read_otp(a, word) for word in (6, 7, 0x1C, 0x1E)] == [0x1234, 0x5678, 0, 0]
    for write in (
        (0x28, 0x11, 1, 0x80),
        (0x28, 0x12, 1, 0x0A),
        (0x28, 0x12, 1, 0x0F),
        (0x2A, 0, 1, 0),
        (0x2A, 0, 1, 1),
    ):
        a.write(*write)
    with pytest.raises(ChipRuleError, match="sar"):
        a.read(0x2A, 3, 1)
    a.wait(3)
    assert 3.3 + (a.read(0x2A, 3, 1) - (read_otp(a, 8) & 0xFF)) / 173 == pytest.approx(3.0, abs=0.004)
    assert 23 + 1.14 * (a.read(0x2A, 4, 1) - (read_otp(a, 9) & 0xFF)) == pytest.approx(40, abs=0.6)


def test_an_ldo_tuning_in_otp_has_to_be_loaded():
    a = host(otp={4: 0x99887766, 5: 0x88}).start()
    with pytest.raises(ChipRuleError, match="ldo-tune"):
        a.listen()
    a.write(0x2D, 0x12, 1, 2)
    a.listen()
    assert a.read(0x28, 0x30, 5) == 0x8899887766


def test_counter_start_outlasts_resets_until_the_radio_is_used():
    a = host(counter_start=WRAP - 5).start().start()
    assert a.chip.counter_at(a.clock.now_ps) == int(a.clock.now_ps * TICKS_PER_US / 1e6) - 5
    a.listen()
    a.reset()
    assert a.chip.counter_at(a.clock.now_ps) == pytest.approx(3005 * TICKS_PER_US, abs=1)
    a.chip.set_counter(12_345)
    assert (a.chip.counter_at(a.clock.now_ps), a.read(0x06, 0, 5)) == (12_345, 12_288)


def test_the_counter_is_slow_on_the_crystal():
    a, b = pair()
    deliver(a, b)
    a.hz = 2_000_000
    a.chip.set_counter(0)
    a.write(0x36, 0, 1, 1)
    a.wait(650)
    a.write(0x36, 0, 1, 0)
    assert a.read(0x06, 0, 5) == pytest.approx(100 * TICKS_PER_US, abs=512)


def test_error_and_drift_of_the_counter_after_ten_hours():
    chip = host(ppm=40, ramp_ppm_per_s=-0.001).chip
    ticks = 63_897_600_000 * (36_000 * 10**9 + 36_000 * 40_000 - 36_000**2 // 2) // 10**9
    assert chip.counter_at(36_000 * PS_PER_S) == pytest.approx(ticks % WRAP, abs=1)


def test_states_and_flags_through_a_send_and_its_response_window():
    a, _ = pair(settings={"SYS_CFG": 0x10041200})
    a.write(0x1A, 0, 4, 100)
    a.write(0x0C, 0, 2, 1000)
    began_ps = a.clock.now_ps
    a.send(command=0x82)
    for at_us, state, status in [
        *((100, 4, 0x10), (150, 4, 0x30), (170, 4, 0x70), (184, 3, 0xF0), (301, 3, 0xF0), (303, 5, 0xF0)),
        *((1311, 5, 0xF0), (1312, 1, 0xF0 | RXRFTO)),
    ]:
        a.clock.run_until(began_ps + at_us * 10**6)
        assert (a.read(0x19, 2, 1), a.status) == (state, status), at_us


def test_the_frame_timeout_runs_on_during_a_frame():
    a, b = pair(settings={"SYS_CFG": 0x10041200})
    for wait, outcome in ((190, RXRFTO), (205, RXFCG)):
        b.write(0x0C, 0, 2, wait)
        assert deliver(a, b) == outcome


@pytest.mark.parametrize(("before_rmarker_us", "outcome"), [(150, RXFCG), (0, 0)])
def test_a_delayed_receive_has_to_aim_before_the_preamble(before_rmarker_us, outcome):
    a, b = pair()
    due = a.send_with_lead(1000)
    b.write(0x0A, 0, 5, due - round(before_rmarker_us * TICKS_PER_US))
    b.command(0x300)
    b.wait(1200)
    assert b.outcome == outcome


def test_steps_inside_a_frame_can_interrupt():
    a, b = pair()
    times = []
    b.chip.on_irq = lambda: times.append(b.clock.now_ps)
    a.air.tap = lambda sent: times.append(sent.rmarker_ps)
    b.write(0x0E, 0, 4, 1 << 9)
    deliver(a, b)
    assert times == [times[0]] * 2


@pytest.mark.parametrize(
    ("frame", "passes"),
    [
        ("4188 00 cade 0200 0100", True),
        ("4188 00 cade ffff 0100", True),
        ("4188 00 ffff 0200 0100", True),
        ("418c 00 cade 0807060504030201 0100", True),
        ("4188 00 cade 0300 0100", False),
        ("4188 00 cbde 0200 0100", False),
        ("41a8 00 cade 0200 0100", False),  # version 2
        ("4388 00 cade 0200 0100", False),  # a MAC command
        ("0180 00 cade 0100", False),  # no destination
        ("4188 00 cade 02", False),
        ("", False),
    ],
)
def test_the_frame_filter(frame, passes):
    a, b = pair(settings={"SYS_CFG": 0x41209})
    b.write(0x01, 0, 8, 0x0102030405060708)
    b.write(0x03, 0, 4, 0xDECA0002)
    b.write(0x2F, 0, 2, 1)
    b.listen()
    a.air.inject(bytes.fromhex(frame), like=a.chip)
    a.wait(400)
    assert (b.outcome, b.read(0x19, 2, 1)) == ((RXFCG, 1) if passes else (AFFREJ, 5))
    assert (b.read(0x2F, 0x08, 2), b.read(0x2F, 0x0C, 2)) == (passes, not passes)


@pytest.mark.parametrize(("frame", "decided_after"), [(FRAME[:5] + bytes(95), 9), (b"\x43" + bytes(99), 2)])
def test_the_filter_decides_after_the_frame_control_or_the_addresses(frame, decided_after):
    a, b = pair(settings=LONG_RANGE | {"SYS_CFG": 0x441209})
    b.write(0x03, 0, 4, 0xDECA0002)
    b.write(0x0E, 0, 4, AFFREJ)
    times = []
    a.air.tap = lambda sent: times.append(sent.rmarker_ps)
    b.chip.on_irq = lambda: times.append(b.clock.now_ps)
    assert deliver(a, b, frame, wait_us=12_000) == AFFREJ
    assert (times[1] - times[0]) / 1e6 == pytest.approx(172.31 + decided_after * 8 * 8.205, abs=4)


def test_a_filtered_frame_overwrites_the_buffer():
    a, b = pair(settings={"SYS_CFG": 0x41209})
    b.write(0x03, 0, 4, 0xDECA0002)
    deliver(a, b)
    assert deliver(a, b, bytes(12)) == AFFREJ
    assert b.received() != FRAME


def test_the_fcs_of_the_check_string():
    a, b = pair()
    deliver(a, b, b"123456789")
    assert b.read(0x11, 9, 2) == 0x2189


@pytest.mark.parametrize(("settings", "expected"), [({}, -17448), (LONG_RANGE, -139586)])
def test_the_carrier_integrator(settings, expected):
    a, b = pair(settings=settings, first={"ppm": 10})
    deliver(a, b, wait_us=5000)
    assert b.read(0x27, 0x28, 3) == expected % 2**21


def test_a_higher_trim_slows_the_crystal():
    a, b = pair()
    a.write(0x2B, 0x0E, 1, 0x72)
    deliver(a, b)
    assert b.read(0x27, 0x28, 3) * -5.73122e-4 == pytest.approx(-3, abs=0.01)


def levels_dbm(b, sfd_share=5):
    count = b.read(0x10, 0, 4) >> 20
    count -= sfd_share * (count == b.read(0x27, 0x2C, 2))
    first = b.read(0x15, 7, 2) ** 2 + b.read(0x12, 2, 2) ** 2 + b.read(0x12, 4, 2) ** 2
    return [10 * log10(power / count**2) - 121.74 for power in (b.read(0x12, 6, 2) * 2**17, first)]


@pytest.mark.parametrize(("settings", "sfd_share"), [({}, 5), (LONG_RANGE, 64)])
@pytest.mark.parametrize(("true_dbm", "graph_dbm"), [(-90, -90.5), (-85, -86), (-80, -82), (-75, -80.5), (-65, -78.5)])
def test_the_level_estimate_follows_the_manuals_graph(settings, sfd_share, true_dbm, graph_dbm):
    a, b = pair(5.01 * 10 ** ((-77 - true_dbm) / 20), settings)
    deliver(a, b, wait_us=5000)
    assert levels_dbm(b, sfd_share)[0] == pytest.approx(graph_dbm, abs=0.6)


@pytest.mark.parametrize(
    ("settings", "length", "gain_db"),
    [
        ({"TX_POWER": 0x89898989}, 10, 2),
        ({"TX_POWER": 0xA5A5A5A5}, 10, -2.5),
        ({"SYS_CFG": 0x1200, "TX_POWER": 0x25456585}, 10, 5),
        ({"SYS_CFG": 0x1200, "TX_POWER": 0x25456585}, 100, 2.5),
    ],
)
def test_transmit_power(settings, length, gain_db):
    a, b = pair(25, settings)
    deliver(a, b, bytes(length))
    assert levels_dbm(b)[0] == pytest.approx(-91.5 + gain_db, abs=0.2)


def test_amplifier_settings_are_accepted_and_coarse_gain_7_is_silent():
    a, b = pair()
    a.write(0x26, 0, 4, 0x54000)
    a.write(0x36, 0x26, 2, 0)
    assert deliver(a, b) == RXFCG
    a.write(0x1E, 0, 4, 0xE0E0E0E0)
    assert deliver(a, b) == 0


def test_a_blocked_path_shows_in_the_first_path():
    a, b = pair(15)
    deliver(a, b)
    total, first = levels_dbm(b)
    assert total - first < 6
    a.air.blocked = lambda *_: True
    deliver(a, b)
    total, first = levels_dbm(b)
    assert total - first > 10


@pytest.mark.parametrize(
    ("wiring", "dev_id"),
    [
        ({"miso_stuck": 0}, 0),
        ({"miso_stuck": 1}, 0xFFFFFFFF),
        ({"bits_shifted": 1}, 0xBC950360),
        ({"bits_shifted": -1}, 0x6FE50018),
        ({"cs_connected": False}, 0xFFFFFFFF),
        ({"reset_held": True}, 0),
        ({"powered": False}, 0),
        ({"dev_id": 0xDECA0302}, 0xDECA0302),
    ],
)
def test_a_wiring_fault_shows_in_dev_id_and_blames_no_driver(wiring, dev_id):
    a = host(wiring=Wiring(**wiring)).start(SYS_CFG=0x41600, AGC_TUNE2=None)
    a.listen()
    a.send()
    assert a.read(0, 0, 4) == dev_id
    a.chip.wiring = Wiring()
    assert deliver(a.start(), Host(a.air, 5).start()) == RXFCG
    a.listen()
    with pytest.raises(ChipRuleError, match="tx-while-rx"):
        a.send()


def test_miso_as_a_gpio():
    chip = host().chip
    assert (chip.miso_driven, chip.miso_level) == (False, None)
    chip.select(True)
    assert (chip.miso_driven, chip.miso_level) == (True, False)
    chip.wiring.cs_connected = False
    assert (chip.miso_driven, chip.miso_level) == (False, None)
    chip.wiring.miso_stuck = 1
    assert chip.miso_level is True


def test_open_irq_and_reset_wires():
    a, b = pair(first={"wiring": Wiring(irq_connected=False, reset_connected=False)})
    a.write(0x0E, 0, 4, TXFRS)
    deliver(a, b)
    a.reset()
    assert (a.chip.irq, a.status & TXFRS) == (False, TXFRS)
    a.chip.wiring.irq_connected = True
    assert a.chip.irq


def test_after_a_brown_out_the_host_gets_silence_and_no_blame():
    a, b = pair()
    b.chip.brown_out()
    for _ in range(8):
        assert (deliver(a, b), deliver(b, a)) == (0, 0)
    assert b.read(0x1F, 0, 4) == 0x55
    assert measure_m(a, b.start()) == pytest.approx(5, abs=0.005)


@pytest.mark.parametrize(("severity", "after_receiver_reset"), [("receiver", RXFCG), ("full", 0)])
def test_deafness(severity, after_receiver_reset):
    a, b = pair()
    b.listen()
    b.chip.go_deaf(severity)
    a.send()
    a.wait(400)
    assert (b.status, b.read(0x19, 0, 4)) == (0, 0x050500)
    assert deliver(a, b) == after_receiver_reset
    assert deliver(a, b.start()) == RXFCG


def test_a_glitch_moves_one_stamp():
    a, b = pair()
    b.chip.glitch_stamp(5000)
    for error in (5000, 0):
        deliver(a, b)
        assert b.read(0x15, 0, 5) - a.read(0x17, 0, 5) == pytest.approx(1066 + error, abs=1)


def test_any_traffic_leaves_a_chip_that_a_reset_restores():
    dice = random.Random(1)
    for _ in range(40):
        hosts = pair(noise=1.0, loss=0.2)
        for one in hosts:
            one.chip.strict = False
        for _ in range(300):
            one = dice.choice(hosts)
            file = dice.choice([0x04, 0x08, 0x0A, 0x0C, 0x0E, 0x1A, dice.randrange(64)])
            action = dice.choice(
                [
                    (one.listen,),
                    (one.send, FRAME, dice.choice([2, 6, 0x82, 0x86])),
                    (one.command, dice.getrandbits(10)),
                    (one.wait, dice.expovariate(1 / 300)),
                    (one.wait, dice.expovariate(1 / 100)),
                    (one.read, dice.randrange(64), dice.randrange(8), 5),
                    (one.write, file, dice.randrange(4), 1, dice.getrandbits(8))
                    if dice.random() < 0.2
                    else (one.clear,),
                ]
            )
            try:
                action[0](*action[1:])
            except ChipRuleError as error:
                if error.rule != "not-modelled":
                    raise
        hosts[0].air.loss = 0
        assert measure_m(*[one.start() for one in hosts]) == pytest.approx(5, abs=0.15)
        assert all(len(one.chip.notes) <= 256 for one in hosts)


def test_the_example_in_the_docs(capsys):
    page = (Path(__file__).parents[3] / "docs" / "chip-model.md").read_text(encoding="utf-8")
    exec(page.split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out.split() == ["3001cade", "settings"]
