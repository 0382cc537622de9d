"""What a calibration is:  measured = true + delay(initiator) + delay(responder) + bias(level or distance)."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from psds.core.addresses import Name
from psds.core.radio import RadioSettings
from psds.core.ticks import M_PER_TICK
from psds.core.transceiver import Transceiver

DISTANCE = "distance_m"
USUAL_BIAS_SPAN_M = 1.0  # the vendor's widest bias table spans 0.67 m
MAX_SLOPE = 0.25  # a larger error of scale is a wrong unit
# A noisy reading this far past the end of a curve is still the situation that was fitted.
_MARGIN_DB = 2.0
_MARGIN_RATIO = 1.25


@dataclass(frozen=True)
class Node:
    """One board. `delay_m` is what it adds to every range that it takes part in.

    Nodes with `side` k and -k were only ranged across those two sides, so any length could move from one side to the
    other unseen. A link's correction is known where its two sides add up to 0.
    """

    delay_m: float
    chip_id: str | None = None
    side: int = 0
    transceiver: Transceiver = field(default_factory=Transceiver)

    @property
    def delay_ticks(self) -> float:
        """What to add to both the TX and the RX antenna delay register for the same effect."""
        return self.delay_m / M_PER_TICK


@dataclass(frozen=True)
class Curve:
    """Bias against one column: straight between the points, flat beyond them. Distance is on a log scale.

    A `linear` curve is instead one straight line over the distance itself, and goes on beyond its two points.
    """

    over: str
    points: tuple[float, ...]
    bias_m: tuple[float, ...]
    chip: str = Transceiver().chip
    linear: bool = False

    @cached_property
    def slope(self) -> float:
        """The bias for each metre of distance, if the curve is linear, and otherwise 0."""
        return (self.bias_m[1] - self.bias_m[0]) / (self.points[1] - self.points[0]) if self.linear else 0.0

    def share(self, initiator: Node, responder: Node) -> float:
        """How much of the curve a link has. Each receiver adds half of the bias, if it is the curve's kind of chip."""
        return ((initiator.transceiver.chip == self.chip) + (responder.transceiver.chip == self.chip)) / 2

    def at(self, value: float) -> float:
        if self.linear:
            return self.bias_m[0] + self.slope * (value - self.points[0])
        index = bisect_right(self.points, value)
        if index == 0:
            return self.bias_m[0]
        if index == len(self.points):
            return self.bias_m[-1]
        low, high = self.points[index - 1], self.points[index]
        share = math.log(value / low, high / low) if self.over == DISTANCE else (value - low) / (high - low)
        return self.bias_m[index - 1] + share * (self.bias_m[index] - self.bias_m[index - 1])

    @cached_property
    def span(self) -> tuple[float, float]:
        """The values that the curve can speak for."""
        if self.over == DISTANCE:
            return self.points[0] / _MARGIN_RATIO, self.points[-1] * _MARGIN_RATIO
        return self.points[0] - _MARGIN_DB, self.points[-1] + _MARGIN_DB

    def __str__(self) -> str:
        unit = "m" if self.over == DISTANCE else "dBm"
        return f"{self.over} from {self.points[0]:.1f} to {self.points[-1]:.1f} {unit}"


@dataclass(frozen=True)
class Calibration:
    """Delays by address and an optional bias curve. The address None stands for rows that name no node."""

    nodes: Mapping[int | None, Node]
    curve: Curve | None = None
    radio: RadioSettings | None = None
    report: str = field(default="", compare=False, repr=False)  # of the fit; empty when loaded from a file

    @property
    def mean_delay_m(self) -> float:
        """The best guess for a board that was not calibrated."""
        return sum(node.delay_m for node in self.nodes.values()) / len(self.nodes)


def node_name(address: int | None) -> str:
    """The user's spelling, with "tag" in front for a tag that shares its number with an anchor."""
    return "unnamed" if address is None else address.key if isinstance(address, Name) else str(address)


def node_names(addresses: Iterable[int | None]) -> str:
    names = list(map(node_name, addresses))
    if names == [node_name(None)]:
        return "each end"
    noun = "" if all(name.startswith("tag ") for name in names) else "nodes " if len(names) > 1 else "node "
    return noun + ", ".join(names)


def link_name(a: int | None, b: int | None) -> str:
    """For the start of a sentence."""
    return "The link" if a is None and b is None else f"Link {node_name(a)}-{node_name(b)}"


def in_order(addresses: Iterable[int | None]) -> tuple[int | None, ...]:
    return tuple(sorted(addresses, key=lambda address: -1 if address is None else address))
