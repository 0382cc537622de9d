"""The cart example in a closed loop: its motor's duty cycle moves the simulated node."""

import math
from pathlib import Path

import pytest

CART, LEADER = 1, 2
TOP_SPEED_M_S = 2.0
STEP_S = 0.05


@pytest.fixture(params=["pico", "makerfabs"])
def simulation(request, tmp_path, psds_simulation):
    program = (Path(__file__).parents[1] / "examples" / "cart.py").as_posix()
    scene = f"[[node]]\naddress = 1\nboard = '{request.param}'\nmain = '{program}'\n"
    (tmp_path / "scene.toml").write_text(scene + "[[node]]\naddress = 2\nposition = [3, 0, 0]\n")
    return psds_simulation(tmp_path / "scene.toml")


def power(simulation):
    return simulation.duty(CART, 14) - simulation.duty(CART, 13)


def gap_after(simulation, duration_s):
    for _ in range(round(duration_s / STEP_S)):
        simulation.run(STEP_S)
        simulation.move(CART, velocity_m_s=(TOP_SPEED_M_S * power(simulation), 0, 0))
    return math.dist(simulation.position(CART), simulation.position(LEADER))


def test_it_follows_backs_off_and_stops_when_the_leader_falls_silent(simulation):
    assert gap_after(simulation, 2) == pytest.approx(1.5, abs=0.2)
    simulation.move(LEADER, velocity_m_s=(-0.5, 0, 0))
    assert gap_after(simulation, 1.5) == pytest.approx(1.15, abs=0.15)
    assert power(simulation) < 0
    simulation.move(LEADER, velocity_m_s=(1, 0, 0))
    assert gap_after(simulation, 2) == pytest.approx(2.05, abs=0.2)
    assert power(simulation) > 0.3
    simulation.inject("power_off", node=LEADER, duration_s=10)
    gap_after(simulation, 0.5)
    assert power(simulation) == 0
