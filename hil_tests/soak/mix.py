"""The networks that the soak runs, and the faults that it draws for them."""

import itertools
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
_LINKS = {
    "chained": (),  # the gateway is the only initiator, so rounds at full speed overlap
    "ordered": ((2, 1), (2, 3), (2, 4)),  # and so do those of one tag
    "shared": tuple(itertools.product((2, 4, 5), (1, 3))),
}


class Setup(NamedTuple):
    board: str
    n: int
    rate_hz: float
    slowness: float  # of node 3
    radio: dict
    broadcast: bool = False
    more_peers: int = 0
    chips: tuple[str, ...] = ("dw1000",)  # dealt to the nodes in turn
    form: str = ""  # of rounds: one of _LINKS. Without it the gateway and node 2 each lead their own.

    def __str__(self):
        way = f"{self.form} rounds".strip() if self.broadcast else "pairs"
        return f"{way}, n = {self.n}, {self.board}, {' and '.join(self.chips)}"

    @property
    def others(self):
        return (2, 3, *range(TWIN, TWIN + 1 + self.more_peers))

    @property
    def peers(self):
        return () if self.form in ("ordered", "shared") else self.others

    @property
    def links(self):
        """Node 2 ranges on the gateway's order. In a round, the gateway is one of its responders."""
        return _LINKS.get(self.form, ((2, 3), (2, 1)) if self.broadcast else ((2, 3),))

    @property
    def timed_frames(self):
        """The positions after which another frame is due."""
        if self.form:
            return range(6 * self.n) if self.form == "shared" else range(self.n, 2 * self.n)
        return range(2 * self.n) if self.broadcast else range(2 * self.n + 1)

    @property
    def frames(self):
        """What a fault may wait for, the commoner frames more than once. None is any moment."""
        if self.broadcast:
            answers = [] if self.form in ("chained", "ordered") else ["round_answer"]
            orders = [] if self.form == "chained" else ["group_order", "round_relay"]
            return [*self.timed_frames, *answers, "round_report"] * 2 + [*orders, None, None]
        return [*range(2 * self.n + 2)] * 2 + ["report", "order", "relay_own", "relay_peer", None, None]

    def nodes(self, random):
        """Clocks up to 80 ppm apart, one node on the move, and each processor's clock about to wrap."""
        nodes = [
            node(1, board=self.board, ppm=40),
            node(2, 7.5, ppm=-40),
            node(3, 2.0, ppm=25, slowness=self.slowness, path=[[2.0, 9.0, 1.0]], speed_m_per_s=1.0),
            node(TWIN, 18.0, board="pico"),
            *(node(address, -1.5 * address, ppm=random.uniform(-40, 40)) for address in self.others[3:]),
            node(TWIN, 12.0),
        ]
        return [
            each | {"chip": chip, "uptime_us": 2**30 - random.randrange(2_000_000, 20_000_000)}
            for each, chip in zip(nodes, itertools.cycle(self.chips))
        ]


SETUPS = (
    Setup("makerfabs", n=4, rate_hz=0, slowness=1, radio={}),
    Setup("pico", n=1, rate_hz=0, slowness=10, radio={}),
    Setup("makerfabs", n=2, rate_hz=10, slowness=2, radio={"channel": 2, "prf": 16, "rate": 850}),
    Setup("pico", n=3, rate_hz=25, slowness=1, radio={"preamble": 256}),
    Setup("pico", n=1, rate_hz=0, slowness=1, radio={}, broadcast=True, more_peers=5),
    Setup("makerfabs", n=1, rate_hz=0, slowness=4, radio={}, broadcast=True),
    Setup("makerfabs", n=3, rate_hz=20, slowness=1, radio={"rate": 850}, broadcast=True),
    Setup("makerfabs", n=2, rate_hz=0, slowness=2, radio={"channel": 9}, chips=("dw3000",)),
    Setup("pico", n=1, rate_hz=50, slowness=1, radio={}, chips=("dw1000", "dw3000")),
    Setup("pico", n=1, rate_hz=0, slowness=1, radio={}, broadcast=True, chips=("dw3000",)),
    Setup("makerfabs", n=2, rate_hz=0, slowness=2, radio={}, broadcast=True, chips=("dw3000", "dw1000")),
    Setup("pico", n=1, rate_hz=0, slowness=1, radio={}, broadcast=True, more_peers=3, form="chained"),
    Setup("pico", n=1, rate_hz=0, slowness=1, radio={}, broadcast=True, form="ordered", chips=("dw3000", "dw1000")),
    Setup("makerfabs", n=1, rate_hz=0, slowness=1, radio={}, broadcast=True, more_peers=1, form="shared"),
)


def draw(random, setup, restarts):
    """One to three faults that may overlap."""
    if random.random() < 0.01:
        on_s = random.uniform(1.0, 2.5)
        return [Fault("power_off", node=TWIN), Fault("power_off", node=TWIN, at_s=on_s, duration_s=FOR_EVER_S)]
    kinds = [kind for kind in KINDS if restarts or kind not in RESTARTS]
    chosen = random.choices(kinds, [_WEIGHTS[kind] for kind in kinds], k=random.choice((1, 1, 1, 2, 3)))
    return [_fault(random, kind, setup) for kind in chosen]


def _fault(random, kind, setup):
    def between(bounds):
        return bounds and math.exp(random.uniform(*map(math.log, bounds)))

    return Fault(
        kind,
        at_s=random.uniform(0, 0.03),
        duration_s=between(_DURATION_S.get(kind)) or 0.0,
        node=None if kind in (*FRAME_FAULTS, *_CABLE) else random.choice((1, 2, 3)),
        frame=random.choice(setup.timed_frames if kind == "near_miss" else setup.frames),
        after_us=0.0 if kind in (*FRAME_FAULTS, "near_miss") else random.uniform(0, 400),
        amount=between(_AMOUNT.get(kind)),
    )
