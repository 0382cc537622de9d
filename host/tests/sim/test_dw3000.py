"""The DW3000 model: its SPI port, resets, sleep and faults, and ranging with its own kind and with a DW1000."""

import random
from statistics import mean

import pytest

from host.tests.sim import chip_bench
from host.tests.sim.chip_bench import (
    AFFREJ,
    FRAME,
    LDEDONE,
    RXFCG,
    RXPHE,
    RXRFTO,
    RXSFDTO,
    TXFRS,
    WRAP,
    breaks,
    deliver,
    measure_m,
)
from host.tests.sim.dw3000_bench import (
    CHANNEL_9,
    CPLOCK,
    DEV_ID,
    DRX,
    PRF_16,
    RCINIT,
    RX,
    SLOW,
    SPIRDY,
    TX_W4R,
    Host,
    host,
    pair,
)
from psds.sim.dw3000 import ChipRuleError, Wiring


def test_the_four_forms_of_a_transaction():
    a = host()
    assert a.exchange(bytes(5))[1:].hex() == "0203cade"
    assert int.from_bytes(a.exchange(bytes.fromhex("4110 00000000"))[2:], "little") & ~4 == SPIRDY | RCINIT | 1
    a.exchange(bytes.fromhex("c470 77"))
    a.exchange(bytes.fromhex("e225 ff01"))
    a.exchange(b"\xa5")
    assert (a.read(0x02, 0x1C, 1), a.read(0x11, 0x08, 4), a.status & RCINIT) == (0x77, 0x80030738, 0)
    assert a.read(0x10, 0, 4) == 0xDEADDEAD


def test_a_read_may_come_byte_by_byte_and_run_through_several_registers():
    a, b = pair()
    deliver(a, b)
    b.chip.select(True)
    miso = b"".join(b.chip.transfer(bytes([byte]), b.hz) for byte in b.header(0x00, 0x40) + bytes(13))
    b.chip.select(False)
    assert (int.from_bytes(miso[6:12], "little"), miso[14]) == (b.status, 12)
    assert b.outcome == RXFCG


def test_a_long_frame_is_reached_through_a_pointer():
    a, b = pair(settings={"SYS_CFG": 0x198})
    assert deliver(a, b, bytes(range(200)), wait_us=600) == RXFCG
    b.write(0x1F, 0x04, 4, 0x12)
    b.write(0x1F, 0x08, 4, 150)
    assert b.read_bytes(0x1D, 2, 3) == bytes([152, 153, 154])


@pytest.mark.parametrize(
    ("mosi", "rule"),
    [
        ("84 0016", "reserved-bits"),  # SPI_EDGE
        ("8d 40", "spi-header"),  # TRXOFF
        ("83 0100cade", "spi-header"),  # PANADR
        ("b6 01", "reserved-write"),  # the crystal clock
        ("0f 00000000", "spi-header"),  # a read of SYS_STATUS
    ],
)
def test_what_a_dw1000s_driver_sends_first(mosi, rule):
    with breaks(rule):
        host().exchange(bytes.fromhex(mosi))


def test_a_dw1000s_write_to_panadr_sends_a_frame():
    a, b = pair()
    a.chip.strict = False
    a.load()
    b.listen()
    a.exchange(bytes.fromhex("83 0100cade"))
    a.wait(400)
    assert b.outcome == RXFCG


@pytest.mark.parametrize(
    ("rule", "mosi"),
    [
        ("spi-header", "e225 ff"),
        ("spi-header", "bf"),
        ("not-modelled", "97"),
        ("not-modelled", "2a 0000"),
        ("write-only", "28 00"),
        ("reserved-write", "a4 00"),
        ("stamp-read", "4190" + "00" * 16),
        ("soft-reset", "a2 00"),
        ("sar", "90 01"),
    ],
)
def test_other_rules(rule, mosi):
    with breaks(rule):
        host().start().exchange(bytes.fromhex(mosi))


@pytest.mark.parametrize(("clock", "writes_back"), [(3, False), (1, True)])
def test_a_soft_reset_in_the_drivers_way_and_in_the_manuals(clock, writes_back):
    a = host().start()
    a.hz = 2_000_000
    a.modify(0x11, 0x04, 1, 0xFF, clock)
    a.write(0x11, 0x00, 1, 0)
    if writes_back:
        a.write(0x11, 0x00, 2, 0x1FF)
    assert a.read(0, 0, 4) == 0
    a.wait(1000)
    assert (a.status & (SPIRDY | RCINIT), a.state >> 16, a.read(0x01, 0x14, 2)) == (SPIRDY | RCINIT, 1, 0x094E)


@pytest.mark.parametrize(("slow", "settings", "lock_us"), [(False, {}, 80), (True, {}, 400), (True, CHANNEL_9, 900)])
def test_the_time_to_lock(slow, settings, lock_us):
    a = host()
    a.chip.slow_pll = slow
    a.configure(**settings)
    a.modify(0x11, 0x09, 1, 0xFF, 0x01)
    a.wait(lock_us - 1)
    assert not a.status & CPLOCK
    a.wait(1)
    assert a.status & CPLOCK


def read_otp(a, address):
    a.write(0x0B, 0x08, 2, 1)
    a.write(0x0B, 0x04, 2, address)
    a.write(0x0B, 0x08, 2, 2)
    return a.read(0x0B, 0x10, 4)


def test_otp_and_the_adc():
    a = host(part_id=0x1234, lot_id=0x5678).start()
    a.chip.temperature_c, a.chip.supply_v = 40, 2.8
    assert [read_otp(a, word) for word in (6, 7, 0x1E)] == [0x1234, 0x5678, 0]
    a.write(0x07, 0x34, 1, 4)
    a.write(0x08, 0x00, 1, 1)
    assert a.read(0x08, 0x04, 1) == 1
    assert 3 + 0.0251 * (a.read(0x08, 0x08, 1) - (read_otp(a, 8) >> 16)) == pytest.approx(2.8, abs=0.013)
    assert 22 + 1.05 * (a.read(0x08, 0x09, 1) - read_otp(a, 9)) == pytest.approx(40, abs=0.6)


@pytest.mark.parametrize(("settings", "kick"), [({}, 0x0040), (CHANNEL_9, 0x2040)])
def test_gain_tables_and_a_trim_from_otp(settings, kick):
    a, b = pair(settings=settings, second={"otp": {0x20: 0x10000240, 0x1E: 0x20}})
    b.start(**settings | {"DGC_CFG0": None, "DGC_LUT": None, "XTAL": 0x20}).write(0x0B, 0x08, 2, kick)
    assert (deliver(a, b), b.read(0x0C, 0x20, 2)) == (RXFCG, 0)


@pytest.mark.parametrize("settings", [{}, CHANNEL_9, SLOW, CHANNEL_9 | SLOW, PRF_16, {"TX_FCTRL": 0x0800_0000_0400}])
def test_the_mean_range_is_exact(settings):
    a, b = pair(7.5, settings, first={"ppm": 40}, second={"ppm": -40}, bias=1.0)
    deliver(a, b, wait_us=2000)
    a.chip.set_counter(WRAP - 30_000_000)
    assert mean(measure_m(a, b, wait_us=2000) for _ in range(30)) == pytest.approx(7.5, abs=0.001)
    assert a.chip.notes == b.chip.notes == []


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"CHAN_CTRL": 0x094A}, {"CHAN_CTRL": 0x4A4A0055, "DRX_TUNE0b": 2}),  # Decawave's SFD
        ({"TX_FCTRL": 0x0800_0000_0400}, {}),  # 72 symbols
        (SLOW, {"TX_FCTRL": 0x0A2000, "DRX_TUNE2": 0x353B015E, "DRX_SFDTOC": 1001}),
    ],
)
def test_a_mixed_pair_ranges_on_channel_5(ours, theirs):
    a = host(ppm=40).start(**ours)
    b = chip_bench.Host(a.air, 7.5, ppm=-40).start(**theirs)
    assert mean(measure_m(a, b, wait_us=2000) for _ in range(30)) == pytest.approx(7.5, abs=0.001)


@pytest.mark.parametrize(
    ("ours", "outcome"), [(CHANNEL_9, 0), ({"CHAN_CTRL": None}, RXSFDTO), ({"SYS_CFG": 0x1188}, RXPHE)]
)
def test_what_a_dw1000_cannot_hear(ours, outcome):
    a = host().start(**ours)
    assert deliver(a, chip_bench.Host(a.air, 5).start()) == outcome


def test_the_carrier_integrator_on_channel_9():
    a, b = pair(settings=CHANNEL_9, first={"ppm": 10})
    deliver(a, b)
    assert (b.read(0x06, 0x29, 3), b.read(0x0C, 0x20, 2)) == (21475, 671)


@pytest.mark.parametrize(
    ("settings", "byte", "gain_db"),
    [
        *(({}, 0xFD, 0), ({}, 0xFE, 1.3), ({}, 0xFC, -3.2), ({}, 0x81, -3.8), ({}, 0x01, -30.4)),
        *((CHANNEL_9, 0xFE, 0), (CHANNEL_9, 0x42, -9.8)),
    ],
)
def test_the_air_follows_tx_power(settings, byte, gain_db):
    a, b = pair(settings=settings | {"TX_POWER": byte * 0x01010101})
    seen = []
    a.air.tap = seen.append
    deliver(a, b)
    assert seen[0].power_dbm == pytest.approx(-14.3 + gain_db, abs=0.4)


def test_coarse_gain_3_is_not_for_channel_9():
    with breaks("tx-power"):
        host().start(**CHANNEL_9 | {"TX_POWER": 0xFFFFFFFF}).send()


def test_the_response_window_and_its_timeout():
    a = host().start(SYS_CFG=0x388)
    a.write(0x01, 0x08, 4, 100)
    a.write(0x00, 0x34, 3, 100_000)
    a.write(0x00, 0x3C, 6, RXRFTO)
    a.send(command=TX_W4R)
    a.wait(183.4 + 102.6 + 16 + 102_564 - 1)
    assert (a.status & TXFRS, a.outcome, a.state >> 8 & 0xFF, a.read(0x1F, 0, 1)) == (TXFRS, 0, 5, 0)
    a.wait(2)
    assert (a.outcome, a.state, a.read(0x1F, 0, 1)) == (RXRFTO, 0x030000, 1 << 5)


def test_delayed_starts_at_a_time_and_after_a_timestamp():
    a, b = pair()
    due = a.send_with_lead(1000)
    b.write(0x00, 0x2C, 4, (due >> 8) - 40_000)
    b.command(DRX)
    b.wait(1100)
    assert b.outcome == RXFCG
    b.write(0x00, 0x2C, 4, 250_000)
    b.send(command=0x07)
    b.wait(1100)
    assert b.stamps[0] - b.stamps[1] == pytest.approx(250_000 * 256 + 16385 - 256, abs=256)


@pytest.mark.parametrize(("stops", "next_frame"), [(False, RXFCG), (True, 0)])
def test_the_frame_filter_passes_version_2_and_may_stop_the_receiver(stops, next_frame):
    a, b = pair(settings={"SYS_CFG": 0x189})
    b.write(0x00, 0x0C, 4, 0xDECA0002)
    b.write(0x00, 0x14, 2, 0x02)
    b.chip.stops_on_reject = stops
    assert deliver(a, b, FRAME[:5] + bytes(5)) == AFFREJ
    a.stop()
    a.send(b"\x41\xa8" + FRAME[2:])
    a.wait(400)
    assert b.outcome == AFFREJ | next_frame


def test_a_late_analysis_and_a_stray_event():
    a, b = pair()
    a.chip.stray_rx_event = b.chip.late_lde = True
    assert deliver(a, b, wait_us=187) == RXFCG
    assert (b.status & LDEDONE, b.stamps[1], bool(a.outcome)) == (0, 0, True)
    b.wait(60)
    assert (b.status & LDEDONE, b.stamps[1] - a.stamps[0]) == (LDEDONE, pytest.approx(1066, abs=1))


def test_the_ways_out_of_sleep():
    a, b = pair()
    a.sleep()
    a.wake(low_us=499)
    assert (a.read(0, 0, 4), a.chip.irq) == (0, False)
    with breaks("asleep"):
        a.command(RX)
    a.chip.drive_wakeup(True)
    a.wait(2000)
    a.chip.drive_wakeup(False)
    assert (a.state >> 16, a.read(0x01, 0x04, 2), a.chip.irq) == (1, 16385, True)
    assert measure_m(a.set_up(), b) == pytest.approx(5, abs=0.005)
    a.sleep()
    assert measure_m(a.start(), b) == pytest.approx(5, abs=0.005)
    assert a.chip.notes == []


@pytest.mark.parametrize(
    ("on_waking", "state", "ready", "channel_control"),
    [(0x000, 1, SPIRDY, 0x094E), (0x101, 3, SPIRDY, 0x0948), (0x801, 1, 0, 0x0948)],
)
def test_what_it_does_on_waking(on_waking, state, ready, channel_control):
    a = host().start()
    a.sleep(on_waking)
    a.wake()
    assert (a.state >> 16, a.status & SPIRDY, a.read(0x01, 0x14, 2)) == (state, ready, channel_control)


@pytest.mark.parametrize(
    ("wiring", "dev_id", "works"),
    [
        ({"dev_id": 0xDECA0312}, 0xDECA0312, True),
        ({"late_sampling": True}, DEV_ID, True),
        ({"dev_id": 0xDECA0304}, 0xDECA0304, False),
        ({"cs_connected": False}, 0xFFFFFFFF, False),
        ({"powered": False}, 0, False),
    ],
)
def test_wiring(wiring, dev_id, works):
    a, b = pair(first={"wiring": Wiring(**wiring)})
    assert (a.read(0, 0, 4), deliver(a, b) == RXFCG, a.chip.notes) == (dev_id, works, [])


def test_a_brown_out_deafness_and_a_glitch():
    a, b = pair()
    b.chip.brown_out()
    assert [deliver(b, a) for _ in range(5)] == [0] * 5
    b.start().chip.go_deaf("full")
    assert deliver(a, b) == 0
    b.start().listen()
    b.chip.go_deaf("receiver")
    a.send()
    a.wait(400)
    assert b.outcome == 0
    assert (deliver(a, b), b.chip.notes) == (RXFCG, [])
    assert b.stamps[1] - b.read(0x00, 0x70, 4) * 256 == pytest.approx(256 - 16385, abs=256)
    b.chip.glitch_stamp(4000)
    assert measure_m(a, b) == pytest.approx(5 + 1000 * chip_bench.M_PER_TICK, abs=0.01)


def test_any_traffic_leaves_a_chip_that_a_reset_restores():
    dice = random.Random(1)
    writable = [register for register in Host.model.REGISTERS.values() if register.writable]
    for _ in range(40):
        hosts = pair(noise=1.0, loss=0.2)
        for one in hosts:
            one.chip.strict = False
            one.chip.late_lde = one.chip.stray_rx_event = dice.random() < 0.5
        for _ in range(300):
            one, register = dice.choice(hosts), dice.choice(writable)
            offset = min(register.offset + dice.randrange(register.length), 0x7F)
            action = dice.choice(
                [
                    (one.listen,),
                    (one.send, FRAME, dice.randrange(20)),
                    (one.wait, dice.expovariate(1 / 300)),
                    (one.read, dice.randrange(32), dice.randrange(128), 5),
                    (one.write, register.file, offset, 1, dice.getrandbits(8)),
                    (one.exchange, dice.randbytes(dice.randrange(7))),
                ]
            )
            try:
                action[0](*action[1:])
            except ChipRuleError as error:
                if error.rule != "not-modelled":
                    raise
        hosts[0].air.loss = 0
        assert measure_m(*[one.start() for one in hosts]) == pytest.approx(5, abs=0.15)
