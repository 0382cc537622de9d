"""The turnaround that a node learns from its own timing."""

import pytest

from firmware.tests.boards import unwired

BURST, LONE = 0, 1
AIRTIME_US = 190


@pytest.fixture
def pace():
    pace = unwired("ranging.pace")
    pace.start(400, AIRTIME_US)
    return pace


def settled(pace, case, needed_us, exchanges=1000):
    for _ in range(exchanges):
        pace.update(case, needed_us, False)
    return pace.turnarounds_us[case]


def test_it_settles_just_above_what_each_case_needs(pace):
    assert 250 < settled(pace, BURST, 250, 50) < 265
    assert pace.turnarounds_us[LONE] > 500
    assert 400 < settled(pace, LONE, 400, 50) < 415


def test_a_late_send_lengthens_it_even_when_nothing_was_measured_and_that_wears_off(pace):
    usual_us = settled(pace, BURST, 250)
    lengths_us = []
    for _ in range(5):
        pace.update(BURST, 0, True)
        lengths_us.append(pace.turnarounds_us[BURST])
    assert [usual_us, *lengths_us] == sorted({usual_us, *lengths_us})
    assert settled(pace, BURST, 250) == usual_us


def test_one_long_pause_does_not_set_the_pace_but_a_slow_node_does(pace):
    usual_us = settled(pace, BURST, 250)
    pace.update(BURST, 300_000, True)
    assert pace.turnarounds_us[BURST] < 2.5 * usual_us
    assert settled(pace, BURST, 3000, 3) > 3000


def test_one_short_turn_does_not_halve_it(pace):
    settled(pace, LONE, 1700, 50)
    assert settled(pace, LONE, 1200, 1) > 1600


def test_it_never_passes_the_protocols_limit(pace):
    for case in (LONE, BURST, 2, 3) * 50:
        pace.update(case, 300_000, True)
        assert max(pace.turnarounds_us) <= 20_000


def test_a_few_quick_turns_do_not_shorten_the_turnaround(pace):
    for needed_us in [500, 300, 300, 300, 300, 300] * 5:
        pace.update(BURST, needed_us, False)
        assert pace.turnarounds_us[BURST] > 500
