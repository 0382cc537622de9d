"""The count of charge, against programs whose time in each state is known."""

import pytest

from firmware.tests.programs import running
from hil_tests.scenes import node, scene_file
from psds.sim.testing import Simulation


def drawn_in_a_second(folder, *nodes):
    with Simulation(scene_file(folder, *nodes)) as simulation:
        simulation.run(0.3)
        before = simulation.charge(1)
        simulation.run(1.0)
        pairs = zip(before, simulation.charge(1), strict=True)
        return [{state: new[state] - old[state] for state in new if new[state] > old[state]} for old, new in pairs]


@pytest.mark.parametrize(
    ("chip", "board", "radio_ma", "processor_ma"), [("dw1000", "pico", 160, 21), ("dw3000", "makerfabs", 50, 43)]
)
def test_an_anchor_listens_nearly_all_the_time(tmp_path, chip, board, radio_ma, processor_ma):
    radio_mc, processor_mc = drawn_in_a_second(tmp_path, node(1, chip=chip, board=board))
    assert radio_mc["listening"] == pytest.approx(radio_ma, rel=0.02)
    assert processor_mc == {"awake": pytest.approx(processor_ma)}


@pytest.mark.parametrize(("chip", "radio_ma"), [("dw1000", 0.0001), ("dw3000", 0.00026)])
@pytest.mark.parametrize(("sleep", "processor_ma"), [("lightsleep", 4.6), ("deepsleep", 3.8)])
def test_a_sleeping_board(tmp_path, chip, radio_ma, sleep, processor_ma):
    tag = running(tmp_path, 1, 0.0, f"import machine\nnode.sleep(5000, wait=machine.{sleep})", chip=chip)
    assert drawn_in_a_second(tmp_path, tag) == [
        {"asleep": pytest.approx(radio_ma)},
        {sleep: pytest.approx(processor_ma)},
    ]


def test_a_board_that_is_off_draws_nothing(tmp_path):
    assert drawn_in_a_second(tmp_path, node(1, on_at_s=5)) == [{}, {}]
