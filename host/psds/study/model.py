"""Exchanges from two ideal clocks: no radios and no firmware, only the times at which frames leave and arrive."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field

from psds.core.exchange import OK, Exchange, Frame
from psds.core.ticks import LIGHT_M_PER_S, M_PER_TICK, TICKS_PER_S, wrap


@dataclass
class ModelClock:
    ppm: float = 0.0
    ppm_per_s: float = 0.0
    start_ticks: int = 0

    def stamp(self, time_s: float, error_m: float = 0.0) -> int:
        gained_s = (self.ppm + self.ppm_per_s * time_s / 2) * time_s * 1e-6
        return wrap(self.start_ticks + round((time_s + gained_s) * TICKS_PER_S + error_m / M_PER_TICK))


@dataclass
class ModelLink:
    distance_m: float = 7.5
    speed_m_per_s: float = 0.0
    noise_m: float = 0.0  # of each receive timestamp
    initiator: ModelClock = field(default_factory=ModelClock)
    responder: ModelClock = field(default_factory=ModelClock)
    chance: random.Random = field(default_factory=lambda: random.Random(1))

    def distance_at(self, time_s: float) -> float:
        return self.distance_m + self.speed_m_per_s * time_s

    def frame(self, from_initiator: bool, time_s: float) -> Frame:
        sender, receiver = (self.initiator, self.responder) if from_initiator else (self.responder, self.initiator)
        arrival_s = time_s + self.distance_at(time_s) / LIGHT_M_PER_S
        return Frame(
            from_initiator, sender.stamp(time_s), receiver.stamp(arrival_s, self.chance.gauss(0, self.noise_m))
        )

    def exchange(self, send_times_s: Sequence[float]) -> Exchange:
        """The 2n + 2 frames of PSDS-TWR, sent at these times."""
        n = len(send_times_s) // 2 - 1
        frames = tuple(self.frame(at < n or at > 2 * n, time_s) for at, time_s in enumerate(send_times_s))
        return Exchange((send_times_s[0] + send_times_s[-1]) / 2, 1, 2, OK, n, frames)


def evenly(start_s: float, n: int, spacing_s: float = 0.0004) -> list[float]:
    """Send times as our firmware schedules them."""
    return [start_s + at * spacing_s for at in range(2 * n + 2)]
