"""A short soak, and proof that the soak sees what it looks for."""

import pytest

from hil_tests.soak import memory
from hil_tests.soak.__main__ import report
from hil_tests.soak.leg import Tally, run_leg
from hil_tests.soak.mix import SETUPS
from hil_tests.trial import HangError
from psds.sim.faults import Fault

pytestmark = pytest.mark.usefixtures("sim_url")


@pytest.mark.parametrize("number", range(len(SETUPS)))
def test_a_short_soak(number, long):
    attempts = 300 if number < 4 or long else 100
    tally = run_leg(SETUPS[number], attempts, seed=number)
    assert tally.statuses.total() >= attempts
    assert tally.faults
    assert report([tally]), tally


@pytest.mark.parametrize(
    "miss",
    [{"hangs": ["!"]}, {"wrong": ["!"]}, {"longest_s": 1.1}, {"node_growth_bytes": 4}, {"host_growth_blocks": 10_000}],
)
def test_a_miss_is_reported(miss, capsys):
    assert not report([Tally(), Tally(**miss)])
    assert capsys.readouterr().out.count("MISSED") == 1


def test_a_wrong_distance_and_a_hang_are_seen(simulate):
    trial = simulate(delay="0,100").start()
    trial.row()
    assert "m off" in trial.wrong[0]
    trial.wrong.clear()
    trial.world.air.loss = 1.0
    with pytest.raises(HangError):
        trial.endure(Fault("deaf"))


def test_a_growing_list_in_the_firmware_is_seen(simulate):
    firmware = simulate().port.board.firmware
    module = next(module for name, module in firmware.modules.items() if name.startswith("psds_node"))
    module.leak = []
    before = memory.firmware_bytes(firmware)
    module.leak.append(bytearray(10))
    assert memory.firmware_bytes(firmware) - before == 14
