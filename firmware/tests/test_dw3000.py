"""The DW3000's driver, against tables and a model that it shares nothing with."""

import json
from contextlib import closing
from pathlib import Path

import pytest

import psds
from firmware.tests.boards import started
from firmware.tests.programs import running, variables, world_of
from hil_tests.scenes import node, url
from hil_tests.trial import Trial
from psds.connection.gateway import Gateway
from psds.connection.levels import reading
from psds.core.radio import CHANNELS, DATA_RATES_KBPS, PREAMBLES, PRFS_MHZ, RadioSettings
from psds.sim import propagation
from psds.sim.dw3000.tuning import gain_over_reference_db
from psds.sim.faults import Fault
from psds.sim.transceiver.measurement import CLEAR_FIRST_PATH_DB

TABLES = json.loads((Path(__file__).parent / "dw3000-tuning.json").read_text())
PAIR = "dw3000,dw3000"
SUPPORTED = [(rate, each) for rate in DATA_RATES_KBPS["dw3000"] for each in PREAMBLES]
GAIN_WORDS = ["DGC_CFG0", "DGC_CFG1", *(f"DGC_LUT_{step}" for step in range(7))]
RANGING_FLAG = 0x800


def expected(channel, prf, rate, preamble):
    by_channel, by_preamble = TABLES["by_channel"][str(channel)], TABLES["by_preamble"][str(preamble)]
    code, pac = by_channel[f"codes_prf{prf}"][0], by_preamble["recommended_pac"]
    listed = TABLES["always"] | by_channel | TABLES["prf64"] | TABLES["defaults"]
    unused = GAIN_WORDS if prf == 16 else ()
    written = {name: int(listed[name], 16) for name in TABLES["registers"] if name in listed and name not in unused}
    return written | {
        "SYS_CFG": 0x189,
        "TX_FCTRL": int(by_preamble["TXPSR"], 16) << 12 | RANGING_FLAG | (rate == 6800) << 10,
        "FINE_PLEN": 0,
        "CHAN_CTRL": (channel == 9) | code << 3 | code << 8,
        "STS_CFG": 7,
        "DGC_CFG": 0xE4F5 if prf == 64 else 0xF0F4,
        "DTUNE0": 0x1C | TABLES["pac_field"][str(pac)],
        "RX_SFD_TOC": preamble + 1 + TABLES["sfd_symbols"]["0"] - pac,
        "TX_ANTD": TABLES["defaults"]["antenna_delay_ticks"],
        "RXANTD": TABLES["defaults"]["antenna_delay_ticks"],
    }


def held(chip, name):
    place = TABLES["registers"][name]
    value = chip.peek(int(place["file"], 16), int(place["offset"], 16), place["bytes"])
    return value & ~0x3FF if name == "TX_FCTRL" else value  # without the frame's length


def ranges(count, n=4, **parameters):
    with psds.connect(url(**parameters)) as network:
        return list(network.ranges(peers=[2], n=n, rate_hz=0, count=count))


@pytest.mark.parametrize("prf", PRFS_MHZ)
@pytest.mark.parametrize("channel", CHANNELS["dw3000"])
def test_every_register_for_every_setting(channel, prf):
    for rate, preamble in SUPPORTED:
        wanted = expected(channel, prf, rate, preamble)
        with started(f"chip={PAIR}&channel={channel}&prf={prf}&rate={rate}&preamble={preamble}") as world:
            assert world.air.listeners  # so the model has also checked the steps that leave no trace in a register
            assert {name: held(world.boards[0].chip, name) for name in wanted} == wanted, (rate, preamble)


@pytest.mark.parametrize(
    ("otp", "trim"),
    [({}, 0x2E), ({0x04: 0, 0x05: 0, 0x0A: 0}, 0x2E), ({0x20: 0x10000240, 0x1E: 0x0120}, 0x20)],
    ids=["usual", "blank", "full"],
)
@pytest.mark.parametrize("channel", CHANNELS["dw3000"])
def test_it_uses_what_otp_holds_and_does_without_the_rest(channel, otp, trim):
    with started(f"chip={PAIR}&channel={channel}") as world:
        board = world.boards[0]
        board.chip.system.otp.update(otp)
        board.reboot()
        world.run(1.2)
        wanted = expected(channel, 64, 6800, 128) | {"XTAL": trim}
        assert board.chip.receiver in world.air.listeners
        assert {name: held(board.chip, name) for name in wanted} == wanted


@pytest.mark.parametrize(("channel", "ldo_tune"), [(5, 0x889B9889), (9, 0x88989889)])
def test_the_pll_gets_the_help_that_qorvos_driver_gives_it(channel, ldo_tune):
    with started(f"chip={PAIR}&channel={channel}") as world:
        board = world.boards[0]
        board.chip.system.otp[0x35] = 0x0007FF0C
        board.reboot()
        world.run(1.2)
        assert (board.chip.peek(0x09, 0x04, 4), board.chip.peek(0x07, 0x40, 4)) == (0x0007FF0C, ldo_tune)


def test_starting_up_sends_nothing_and_imports_only_the_driver_in_use():
    with started("chip=dw3000,dw1000") as world:
        assert world.air.airtime_ps == 0
        assert set(world.boards[0].chip.mishaps) == {"late-start"}  # the rehearsal, cancelled each time
        drivers = [[name for name in board.firmware.modules if name.endswith(".driver")] for board in world.boards]
    assert drivers == [["psds_node.radio.dw3000.driver"], ["psds_node.radio.dw1000.driver"]]


@pytest.mark.parametrize(
    "wiring", [{"dev_id": 0xDECA0303}, {"dev_id": 0xDECA0314}, {"dev_id": 0xDE4A0302}, {"bits_shifted": 1}]
)
def test_a_chip_that_has_not_identified_itself_is_only_asked_for_its_id(tmp_path, wiring):
    with world_of(tmp_path, node(1, chip="dw3000", wiring=wiring)) as world:
        chip, sent = world.boards[0].chip, set()
        transfer = chip.transfer
        chip.transfer = lambda mosi, hz: sent.update(mosi) or transfer(mosi, hz)
        world.run(0.1)
    assert sent == {0}


def test_a_dw3120_is_driven_too(tmp_path):
    program = "found = node.range(2).distance_mm"
    tag = running(tmp_path, 1, 0.0, program, chip="dw3000", wiring={"dev_id": 0xDECA0312})
    with world_of(tmp_path, tag, node(2, 5.0, chip="dw3000")) as world:
        world.run(0.2)
        assert variables(world, 1)["found"] == pytest.approx(5000, abs=50)


@pytest.mark.parametrize(
    ("chips", "radio"),
    [
        (PAIR, {"channel": 5}),
        (PAIR, {"channel": 9}),
        ("dw1000,dw3000", {}),
        ("dw3000,dw1000", {}),
        ("dw3000,dw1000", {"prf": 16, "rate": 850, "preamble": 512}),
    ],
)
def test_it_ranges_between_the_worst_clocks(chips, radio):
    rows = ranges(20, chip=chips, distance=7.5, ppm="40,-40", **radio)
    assert [row.distance_m for row in rows] == pytest.approx([7.5] * 20, abs=0.05)
    assert [row.clock_offset_ppm for row in rows] == pytest.approx([-80] * 20, abs=0.1)


@pytest.mark.parametrize("switch", ["stops_on_reject", "late_lde", "stray_rx_event"])
@pytest.mark.parametrize("broadcast", [False, True])
def test_a_chip_that_departs_from_its_manual_still_ranges(switch, broadcast):
    each = {"chip": f"{PAIR},dw3000", "board": "pico,makerfabs,pico", switch: "1,1,1"}
    with psds.connect(url(distance="3,5", channel=9, **each)) as network:
        rows = list(network.ranges(peers=[2, 3], n=1, rate_hz=0, count=60, broadcast=broadcast))
    assert sum(row.status == "ok" for row in rows) >= 59
    assert max(abs(row.distance_m - (3, 5)[row.responder - 2]) for row in rows if row.status == "ok") < 0.12


@pytest.mark.parametrize("rate", [850, 6800])
def test_the_longest_preamble_ranges(rate):
    rows = ranges(4, chip=PAIR, distance=30, ppm="20,-20", rate=rate, preamble=4096)
    assert [row.distance_m for row in rows] == pytest.approx([30] * 4, abs=0.1)


def test_a_send_that_the_erratum_loses_is_reported_as_late():
    with closing(Trial(url(chip=PAIR, distance=7.5))) as trial:
        trial.start(rate_hz=50).rows(5)
        mishaps, statuses = trial.world.board(2).chip.mishaps, set()
        for lead_us in range(0, 400, 10):
            mishaps.clear()
            episode = trial.survive(Fault("near_miss", node=2, frame=1, amount=lead_us))
            if "silent-late" in mishaps:
                statuses = episode.statuses
                break
    assert statuses == {"ok", "late_send"}
    assert trial.wrong == []


@pytest.mark.parametrize("reset_connected", [True, False])
def test_it_sleeps_and_the_first_range_afterwards_is_as_good_as_any(tmp_path, reset_connected):
    program = "found = []\nwhile True:\n    node.sleep(200)\n    found.append(node.range(2).distance_mm)"
    tag = running(tmp_path, 1, 0.0, program, chip="dw3000", wiring={"reset_connected": reset_connected})
    with world_of(tmp_path, tag, node(2, 5.0, chip="dw3000"), noise=0.0) as world:
        asleep = []
        for _ in range(110):
            world.run(0.01)
            asleep.append(world.board(1).chip.asleep)
        assert variables(world, 1)["found"][:3] == pytest.approx([5000] * 3, abs=10)
    assert 0.6 < sum(asleep) / len(asleep) < 0.95


def test_it_counts_the_frames_that_are_meant_for_others(tmp_path):
    program = """
        from psds_node.radio.interface import radio
        found = []
        radio.listen()
        for _ in range(3):
            time.sleep_ms(80)
            found.append(radio.heard_others())
    """
    with world_of(tmp_path, running(tmp_path, 1, 0.0, program, chip="dw3000")) as world:
        world.run(0.05)
        while not variables(world, 1).get("found"):
            world.run(0.002)
        world.air.inject(bytes.fromhex("4188 07 5350 0900 0800 3101"), world.board(1).chip)
        world.run(0.2)
        assert variables(world, 1)["found"] == [False, True, False]


def test_it_reads_its_temperature_and_supply():
    with Gateway.open(url(chip=PAIR)) as gateway:
        chip = gateway.port.board.chip
        chip.temperature_c, chip.supply_v = -15.0, 2.7
        info = gateway.refresh()
    assert (info.temperature_c, info.supply_v) == (pytest.approx(-15, abs=0.6), pytest.approx(2.7, abs=0.02))


@pytest.mark.parametrize(("channel", "highest_db"), [(5, 1.5), (9, 0)])
def test_the_transmit_power_is_within_half_a_decibel_of_what_it_reports(channel, highest_db):
    for power_db in (-12, -11.5, -9, -6, -2.5, -0.5, 0, 0.5, 1, 6):
        with Gateway.open(url(chip=PAIR, channel=channel, power=power_db)) as gateway:
            (byte,) = set(held(gateway.port.board.chip, "TX_POWER").to_bytes(4))
            assert gateway.info.tx_power_db == min(power_db, highest_db)
            assert gain_over_reference_db(channel, byte) == pytest.approx(gateway.info.tx_power_db, abs=0.5)


@pytest.mark.parametrize(
    ("distance_m", "radio"),
    [
        (12.0, {}),
        (1.0, {"channel": 9}),  # the receiver has turned its gain down
        (0.5, {"prf": 16}),
        (0.5, {"prf": 16, "rate": 850, "preamble": 1024}),  # the readings are too large for the protocol's fields
    ],
)
def test_signal_levels_are_those_in_the_air(distance_m, radio):
    channel = radio.get("channel", 5)
    true_dbm = propagation.legal_power_dbm(channel) - propagation.free_space_loss_db(channel, distance_m)
    (row,) = ranges(1, chip=PAIR, distance=distance_m, noise=0, **radio)
    assert row.rx_dbm == pytest.approx(true_dbm, abs=0.2)
    assert row.first_path_dbm == pytest.approx(true_dbm - CLEAR_FIRST_PATH_DB, abs=0.2)


@pytest.mark.parametrize("gain_steps", [0, 6])
def test_the_host_applies_the_dw3000s_formulas(gain_steps):
    amplitudes = {"first_path_1": 5000, "first_path_2": 6000, "first_path_3": 4000}
    raw = amplitudes | {"channel_power": 60, "carrier_integrator": 21475}
    marks = 0x8000 | gain_steps << 12
    found = reading(raw | {"preamble_count": marks | 120}, RadioSettings(channel=9))
    assert found == pytest.approx((-82.29 + 6 * gain_steps, -84.42 + 6 * gain_steps, 10), abs=0.01)
    assert reading(raw | {"preamble_count": marks}, RadioSettings()) == (None, None, None)
