"""Counting the charge that a radio or a processor draws, from the time that it spends in each state.

docs/guide/battery.md gives the source of each current. None of them has been measured here.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from psds.sim.clock import PS_PER_S, Clock

DW1000_MA = {"off": 0, "asleep": 0.0001, "starting": 4, "idle": 13, "sending": 140, "listening": 160}
DW3000_MA = {  # by channel
    5: {"off": 0, "asleep": 0.00026, "starting": 8, "idle": 12, "sending": 40, "listening": 50},
    9: {"off": 0, "asleep": 0.00026, "starting": 8, "idle": 20, "sending": 45, "listening": 55},
}
# Of whole boards, with their regulators and USB bridges
PICO_MA = {"off": 0, "deepsleep": 1.3, "lightsleep": 1.3, "awake": 21}
ESP32_MA = {"off": 0, "deepsleep": 3.8, "lightsleep": 4.6, "awake": 43}


class Charge(NamedTuple):
    """Millicoulombs by state. A battery's milliampere-hour is 3600 of them."""

    radio_mc: dict[str, float]
    processor_mc: dict[str, float]


class StateTimer:
    def __init__(self, clock: Clock, state: str) -> None:
        self._clock = clock
        self._state = state
        self._since_ps = clock.now_ps
        self._spent_ps: defaultdict[str, int] = defaultdict(int)

    def enter(self, state: str) -> None:
        now_ps = self._clock.now_ps
        self._spent_ps[self._state] += now_ps - self._since_ps
        self._state, self._since_ps = state, now_ps

    def charge_mc(self, currents_ma: Mapping[str, float]) -> dict[str, float]:
        self.enter(self._state)
        return {state: ma * self._spent_ps[state] / PS_PER_S for state, ma in currents_ma.items() if ma}
