"""What the driver writes to the chip, against tables that it shares nothing with."""

import json
from pathlib import Path

import pytest

from firmware.tests.boards import started
from psds.core.radio import CENTRE_MHZ, PREAMBLES_BY_RATE, PRFS_MHZ
from psds.sim.runtime import Interpreter

TABLES = json.loads((Path(__file__).parent / "dw1000-tuning.json").read_text())
DOCUMENTED = [
    (int(rate), preamble)
    for rate, table in TABLES["data_rate"].items()
    for preamble in table["preamble_lengths_with_documented_DRX_TUNE1b"]
]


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
    assert [(rate, each) for rate, preambles in PREAMBLES_BY_RATE.items() for each in preambles] == DOCUMENTED
    assert {str(channel): mhz for channel, mhz in CENTRE_MHZ.items()} == {
        channel: table["centre_mhz"] for channel, table in TABLES["channel"].items()
    }


@pytest.mark.parametrize("prf", PRFS_MHZ)
@pytest.mark.parametrize("channel", CENTRE_MHZ)
def test_every_register_for_every_setting(channel, prf):
    for rate, preamble in DOCUMENTED:
        wanted = expected(channel, prf, rate, preamble)
        assert {*wanted, "SFD_LENGTH"} == set(TABLES["registers"])  # that one is for Decawave's own SFD
        with started(f"channel={channel}&prf={prf}&rate={rate}&preamble={preamble}") as world:
            assert {name: held(world.boards[0].chip, name) for name in wanted} == wanted, (rate, preamble)


@pytest.fixture
def tuning():
    return Interpreter({}, {}, lambda: None).load("dw1000_tuning").Tuning


@pytest.mark.parametrize("settings", [(6, 64, 6800, 128), (5, 32, 6800, 128), (5, 64, 110, 128), (5, 64, 6800, 100)])
def test_other_settings_are_refused(tuning, settings):
    with pytest.raises(ValueError, match="radio settings"):
        tuning(*settings)


@pytest.mark.parametrize(
    ("settings", "frame_bytes", "airtime_us"),
    [((5, 64, 6800, 128), 12, 178.40), ((5, 64, 110, 2048), 24, 4290.77), ((5, 64, 6800, 64), 23, 124.55)],
)
def test_airtime_is_the_manuals_rounded_up(tuning, settings, frame_bytes, airtime_us):
    assert 0 <= tuning(*settings).airtime_us(frame_bytes - 2) - airtime_us < 2


def test_starting_up_sends_nothing_and_bends_no_rule():
    with started() as world:
        assert world.air.airtime_ps == 0
        assert set(world.boards[0].chip.notes) == {"late-start"}  # the rehearsal, cancelled each time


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
