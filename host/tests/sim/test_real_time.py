"""A scene in real time, against a wall clock that the test drives."""

from types import SimpleNamespace

import psds
from psds.connection.ports import open_port
from psds.sim import world


def test_a_computer_that_cannot_keep_up_gives_slow_motion_and_no_old_rows(monkeypatch):
    spent_s, worlds = [], []

    def wall_s():
        return sum(spent_s) + sum(1.5 * each.now_s for each in worlds)

    monkeypatch.setattr(world, "time", SimpleNamespace(time=wall_s, monotonic=wall_s, sleep=spent_s.append))
    port = open_port("sim://?distance=3", 0.01)
    worlds.append(port.world)
    ages_s = []
    with psds.connect(port) as network:
        for row in network.ranges([2], n=1, rate_hz=20, count=100):
            spent_s.append(0.01)  # the host's own work on a row
            ages_s.append(port.monotonic() - (row.time_s - network.started_s))
    assert max(ages_s) < 0.4
