"""The networks that the soak runs, and the faults that it draws for them."""

import math
from typing import NamedTuple

from hil_tests.scenes import node
from psds.sim.faults import FRAME_FAULTS, KINDS, Fault

TWIN = 4  # a second node with this address is off, except when it is the fault
FOR_EVER_S = 1e6
RESTARTS = ("reboot", "power_off", "hang")
_CABLE = ("serial_damage", "serial_loss", "unplug", "host_stall")
# How long a fault lasts and how large it is, each drawn evenly on a log scale.
_DURATION_S = {
    "pause": (2e-6, 0.3),
    **dict.fromkeys(("power_off", "fade", "unplug", "host_stall"), (0.01, 3.0)),
    **dict.fromkeys(("foreign", "serial_damage", "serial_loss"), (0.01, 0.5)),
}
_AMOUNT = {
    "repeat": (1, 50_000),
    "delay": (0.002, 50_000),
    "truncate": (5, 40),
    "near_miss": (5, 300),
    "bad_stamp": (30, 2**39),
    "counter_wrap": (10, 30_000),
    "fade": (5, 80),
    "foreign": (30, 3000),
    "serial_damage": (0.001, 0.3),
    "serial_loss": (0.001, 0.3),
}
# A blocked path is left out: it makes the flight itself longer, which the nlos column is for.
_WEIGHTS = {kind: 0.3 if kind in RESTARTS else 3 if kind in (*FRAME_FAULTS, "pause") else 1 for kind in KINDS}
_WEIGHTS["blocked"] = 0


class Setup(NamedTuple):
    board: str
    n: int
    rate_hz: float
    slowness: float  # of node 3
    radio: dict

    def nodes(self, random):
        """Clocks up to 80 ppm apart, one node on the move, and each processor's clock about to wrap."""
        nodes = [
            node(1, board=self.board, ppm=40),
            node(2, 7.5, ppm=-40),
            node(3, 2.0, ppm=25, slowness=self.slowness, path=[[2.0, 9.0, 1.0]], speed_m_per_s=1.0),
            node(TWIN, 18.0, board="pico"),
            node(TWIN, 12.0),
        ]
        return [each | {"uptime_us": 2**30 - random.randrange(2_000_000, 20_000_000)} for each in nodes]


SETUPS = (
    Setup("makerfabs", n=4, rate_hz=0, slowness=1, radio={}),
    Setup("pico", n=1, rate_hz=0, slowness=10, radio={}),
    Setup("makerfabs", n=2, rate_hz=10, slowness=2, radio={"channel": 2, "prf": 16, "rate": 850}),
    Setup("pico", n=3, rate_hz=25, slowness=1, radio={"preamble": 256}),
)
PEERS = (2, 3, TWIN)
LINKS = ((2, 3),)


def draw(random, n, restarts):
    """One to three faults that may overlap."""
    if random.random() < 0.01:
        on_s = random.uniform(1.0, 2.5)
        return [Fault("power_off", node=TWIN), Fault("power_off", node=TWIN, at_s=on_s, duration_s=FOR_EVER_S)]
    kinds = [kind for kind in KINDS if restarts or kind not in RESTARTS]
    chosen = random.choices(kinds, [_WEIGHTS[kind] for kind in kinds], k=random.choice((1, 1, 1, 2, 3)))
    return [_fault(random, kind, n) for kind in chosen]


def _fault(random, kind, n):
    def between(bounds):
        return bounds and math.exp(random.uniform(*map(math.log, bounds)))

    frames = [*range(2 * n + 2)] * 2 + ["report", "order", "relay_own", "relay_peer", None, None]
    return Fault(
        kind,
        at_s=random.uniform(0, 0.03),
        duration_s=between(_DURATION_S.get(kind)) or 0.0,
        node=None if kind in (*FRAME_FAULTS, *_CABLE) else random.choice((1, 2, 3)),
        frame=random.randrange(2 * n + 1) if kind == "near_miss" else random.choice(frames),
        after_us=0.0 if kind in (*FRAME_FAULTS, "near_miss") else random.uniform(0, 400),
        amount=between(_AMOUNT.get(kind)),
    )
