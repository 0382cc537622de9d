import numpy as np
import pytest

from psds.error_model import cost, trust, weigh, weigh_one


def test_the_density_adds_up_to_one():
    errors_m = np.arange(-2, 3, 0.001)
    assert weigh(errors_m, 0.05**2).density.sum() * 0.001 == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("error_m", [-900.0, -0.2, 0.0, 0.03, 0.4, 1.5, 900.0])
def test_the_quick_weighing_is_the_general_one(error_m):
    assert weigh_one(error_m, 0.003) == pytest.approx(weigh(error_m, 0.003))


def test_a_long_range_is_less_surprising_than_a_short_one():
    assert cost(0.0, 0.05**2) == 0
    assert cost(0.5, 0.05**2) < cost(5.0, 0.05**2) < cost(-5.0, 0.05**2) < 10


def test_trust_falls_from_clear_through_blocked_to_wild():
    clear, blocked, wild = trust(np.array([0.02, 0.5, 5.0]), 0.05**2)
    assert clear > 0.8 > 0.1 > blocked > 0.01 > wild


@pytest.mark.parametrize("error_m", [-0.5, -0.2, 0.03, 0.4, 1.5])
def test_pull_is_the_slope_of_the_cost(error_m):
    slope = (cost(error_m + 1e-6, 0.01) - cost(error_m - 1e-6, 0.01)) / 2e-6
    assert weigh(error_m, 0.01).pull == pytest.approx(slope, rel=1e-4)
