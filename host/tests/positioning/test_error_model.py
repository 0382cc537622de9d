import numpy as np
import pytest

from psds.positioning.error_model import cost, trust


def test_small_errors_cost_what_gaussian_noise_does():
    assert cost(np.array([-0.01, 0.0, 0.01]), 0.1**2) == pytest.approx([0.005, 0, 0.005], rel=0.01)


def test_a_long_range_is_less_surprising_than_a_short_one():
    assert cost(0.5, 0.05**2) < cost(-0.5, 0.05**2) < 0.5 * 10**2 / 3


@pytest.mark.parametrize("error_m", [-3.0, -0.2, 0.03, 0.4, 20.0])
def test_trust_is_the_weight_that_minimises_cost(error_m):
    slope = (cost(error_m + 1e-6, 0.01) - cost(error_m - 1e-6, 0.01)) / 2e-6
    assert trust(error_m, 0.01) / 0.01 * error_m == pytest.approx(slope, rel=1e-4)
