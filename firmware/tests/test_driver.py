"""What the driver writes to the chip, against tables that it shares nothing with."""

import json
from pathlib import Path

import pytest

import psds
from firmware.tests.boards import started, unwired
from psds.connection.gateway import Gateway
from psds.core.radio import CENTRE_MHZ, CHANNELS, PREAMBLES_BY_RATE, PRFS_MHZ, RadioSettings

TABLES = json.loads((Path(__file__).parent / "dw1000-tuning.json").read_text())
DOCUMENTED = [
    (int(rate), preamble)
    for rate, table in TABLES["data_rate"].items()
    for preamble in table["preamble_lengths_with_documented_DRX_TUNE1b"]
]
SUPPORTED = [(110, 1024), *DOCUMENTED]  # Decawave's own examples use the first


def expected(channel, prf, rate, preamble):
    by_channel, by_prf = TABLES["channel"][str(channel)], TABLES["prf"][str(prf)]
    by_rate, by_preamble = TABLES["data_rate"][str(rate)], TABLES["preamble_length"][str(preamble)]
    code, pac = by_channel["preamble_codes"][str(prf)][0], by_preamble["recommended_pac"]
    written = {
        **TABLES["fixed"],
        **{name: by_channel[name] for name in ("RF_RXCTRLH", "RF_TXCTRL", "TC_PGDELAY", "FS_PLLCFG", "FS_PLLTUNE")},
        **{name: by_prf[name] for name in ("AGC_TUNE1", "DRX_TUNE1a", "LDE_CFG2")},
        "TX_POWER": by_channel["TX_POWER"]["manual"][str(prf)],
        "DRX_TUNE2": by_prf["DRX_TUNE2_by_pac"][str(pac)],
        "DRX_TUNE0b": by_rate["DRX_TUNE0b"]["standard"],
        "DRX_TUNE1b": by_rate["DRX_TUNE1b_by_preamble_length"][str(preamble)],
        "DRX_TUNE4H": by_preamble["DRX_TUNE4H"],
    }
    return {name: int(value, 16) for name, value in written.items()} | {
        "DRX_SFDTOC": preamble + 1 + by_rate["sfd_symbols"]["standard"] - pac,
        "LDE_REPC": int(TABLES["LDE_REPC_by_code"][str(code)], 16) >> by_rate["LDE_REPC_right_shift"],
        "CHAN_CTRL": channel | channel << 4 | by_prf["field"] << 18 | code << 22 | code << 27,
        "TX_FCTRL": int(by_preamble["TX_FCTRL_bits"], 16) | by_prf["field"] << 16 | by_rate["field"] << 13,
        "SYS_CFG": by_rate["RXM110K"] << 22 | 1 << 18,
    }


def held(chip, name):
    place = TABLES["registers"][name]
    value = chip.peek(int(place["file"], 16), int(place["offset"], 16), place["bytes"])
    return value & int(TABLES["rules"].get(f"{name}_mask", "0xFFFFFFFF"), 16)


def test_the_host_offers_exactly_the_documented_settings():
    assert [(rate, each) for rate, preambles in PREAMBLES_BY_RATE.items() for each in preambles] == SUPPORTED
    assert {str(channel): CENTRE_MHZ[channel] for channel in CHANNELS["dw1000"]} == {
        channel: table["centre_mhz"] for channel, table in TABLES["channel"].items()
    }


@pytest.mark.parametrize("prf", PRFS_MHZ)
@pytest.mark.parametrize("channel", CHANNELS["dw1000"])
def test_every_register_for_every_setting(channel, prf):
    for rate, preamble in SUPPORTED:
        wanted = expected(channel, prf, rate, preamble)
        assert {*wanted, "SFD_LENGTH"} == set(TABLES["registers"])  # that one is for Decawave's own SFD
        with started(f"channel={channel}&prf={prf}&rate={rate}&preamble={preamble}") as world:
            assert {name: held(world.boards[0].chip, name) for name in wanted} == wanted, (rate, preamble)


@pytest.mark.parametrize(
    ("settings", "frame_bytes", "airtime_us"),
    [((5, 64, 6800, 128), 12, 178.40), ((5, 64, 110, 2048), 24, 4290.77), ((5, 64, 6800, 64), 23, 124.55)],
)
def test_airtime_is_the_manuals_rounded_up(settings, frame_bytes, airtime_us):
    assert 0 <= unwired("radio.airtime").airtime_us(RadioSettings(*settings), frame_bytes - 2) - airtime_us < 2


def test_starting_up_sends_nothing_and_bends_no_rule():
    with started() as world:
        assert world.air.airtime_ps == 0
        assert world.boards[0].chip.notes == []
        assert set(world.boards[0].chip.mishaps) == {"late-start"}  # the rehearsal, cancelled each time


@pytest.mark.parametrize(("otp", "trim"), [({}, 0x70), ({0x1E: 0x0107}, 0x67)])
def test_the_crystal_trim_comes_from_otp(otp, trim):
    with started() as world:
        board = world.boards[0]
        board.chip.system.otp.update(otp)
        board.reboot()
        world.run(1.2)
        assert board.chip.peek(0x2B, 0x0E, 1) == trim


@pytest.mark.parametrize(("board", "amplified"), [("makerfabs", True), ("makerfabs-display", True), ("pico", False)])
def test_boards_that_may_have_an_amplifier_switch_it(board, amplified):
    with started(f"board={board}") as world:
        chip = world.boards[0].chip
        assert (chip.peek(0x26, 0, 4), chip.peek(0x36, 0x26, 2)) == ((0x54000, 0) if amplified else (0, 0x0B74))


@pytest.mark.parametrize(
    ("power_db", "byte", "applied_db"),
    [(0, 0x85, 0), (6, 0x91, 6), (-2.5, 0x80, -2.5), (-4, 0xA2, -4), (-12, 0xC0, -7.5)],
)
def test_the_transmit_power_moves_from_the_manuals_reference_as_far_as_it_can(power_db, byte, applied_db):
    with Gateway.open(f"sim://?realtime=0&power={power_db}") as gateway:
        assert gateway.info.tx_power_db == applied_db
        assert held(gateway.port.board.chip, "TX_POWER") == byte * 0x01010101


def test_every_reply_owns_whole_words():
    bus = unwired("radio.bus")
    for size in range(1, 12):
        (request, reply), data = bus.reading(b"\x4f\x03", size)
        assert (len(request), len(reply), len(data)) == (size + 2, size + 2, size)
        assert len(reply.obj) % 4 == 0


@pytest.mark.parametrize("board", ["makerfabs", "pico"])
@pytest.mark.parametrize("switch", ["stops_on_reject", "late_lde", "stray_rx_event"])
@pytest.mark.parametrize("broadcast", [False, True])
def test_a_chip_that_departs_from_its_manual_still_ranges(board, switch, broadcast):
    with psds.connect(f"sim://?realtime=0&distance=3,5,8&board={','.join([board] * 4)}&{switch}=1,1,1,1") as network:
        rows = list(network.ranges(peers=[2, 3, 4], n=1, rate_hz=0, count=150, broadcast=broadcast))
    assert sum(row.status == "ok" for row in rows) >= 147
    assert max(abs(row.distance_m - (3, 5, 8)[row.responder - 2]) for row in rows if row.status == "ok") < 0.12
