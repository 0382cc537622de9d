"""Which settings exist, and on which chip."""

import pytest

from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, checked_tx_power_db, chip_of, require_support, supports


def test_the_setting_of_decawaves_examples_exists():
    # 1088 symbols of 1017.63 ns, then 21 header bits and 96 + 48 data bits of 8205.13 ns.
    assert RadioSettings(2, 64, 110, 1024).airtime_us(12) == pytest.approx(2461.0, abs=0.1)


@pytest.mark.parametrize(
    ("radio", "chips", "message"),
    [
        (RadioSettings(9), ["dw1000"], "The DW1000 does not have channel 9. Use channel 1, 2, 3, 4, 5 or 7."),
        (RadioSettings(2), ["dw3000"], "The DW3000 does not have channel 2. Use channel 5 or 9."),
        (RadioSettings(9), ["dw3000", "dw1000"], "The DW1000 does not have channel 9. Use channel 5, which both"),
        (RadioSettings(5, 64, 110, 2048), ["dw3000"], "of 110 kb/s. Use a data rate of 850 or 6800 kb/s."),
        (RadioSettings(5, 64, 850, 4096), ["dw3000", "dw1000"], "The DW1000 has no documented tuning for 4096"),
    ],
)
def test_a_setting_that_a_chip_lacks_is_refused_with_the_choices(radio, chips, message):
    with pytest.raises(PsdsError) as refusal:
        require_support(radio, *chips)
    assert message in str(refusal.value)
    assert not supports(radio, chips[-1])


def test_a_dw3000_has_the_longest_preamble_at_850_kbps():
    assert supports(RadioSettings(5, 64, 850, 4096), "dw3000")


def test_chips_by_device_id():
    assert [chip_of(each) for each in (0xDECA0130, 0xDECA0302, 0xDECA0312, 0)] == ["dw1000", "dw3000", "dw3000", None]


@pytest.mark.parametrize("value", [6.5, -12.5, 0.25, float("nan"), "3", True, None])
def test_transmit_power_comes_in_half_decibels(value):
    assert [checked_tx_power_db(each) for each in (-12, -0.5, 6)] == [-12.0, -0.5, 6.0]
    with pytest.raises(PsdsError, match=r"steps of 0\.5"):
        checked_tx_power_db(value)
