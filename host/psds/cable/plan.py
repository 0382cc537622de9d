"""What a gateway is asked to range: links, and what is known of the nodes at their ends."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from psds.cable.reports import Neighbour
from psds.core.addresses import MAX_ADDRESS
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings
from psds_protocol import air, fields, messages

MAX_N = fields.MAX_N
MAX_PEERS = messages.MAX_NODES - 1
MAX_LINKS = messages.MAX_LINKS
MIN_RATE_HZ = 0.01
_SIGNAL_BYTES = air.Header.sizeof() + air.Signal.sizeof() + air.FCS_BYTES
# How many roll calls the gateway makes before it ranges with a node.
_DOUBT_UNHEARD = 3
_DOUBT_TWINS = 8

Pair = tuple[int, int]


@dataclass(frozen=True)
class Plan:
    gateway: int
    links: Sequence[Pair]
    n: int
    rate_hz: float  # for each link; 0 is as fast as the nodes go
    heard: Mapping[int, Sequence[Neighbour]]  # by address
    own_turnaround_us: int

    def __post_init__(self) -> None:
        if len(self.nodes) - 1 > MAX_PEERS or len(self.links) > MAX_LINKS:
            raise PsdsError(
                f"That makes {len(self.links)} links among {len(self.nodes) - 1} nodes, "
                f"and one gateway serves at most {MAX_LINKS} links among {MAX_PEERS} nodes besides itself",
                "Name fewer with --peer or --link, or share them among several gateways",
            )

    @property
    def nodes(self) -> list[int]:
        return list(dict.fromkeys((self.gateway, *(end for link in self.links for end in link))))

    def _turnaround_us(self, address: int) -> int:
        return max((each.turnaround_us for each in self.heard.get(address, ())), default=self.own_turnaround_us)

    def _doubt(self, address: int) -> int:
        chips = len(self.heard.get(address, ()))
        return 0 if address == self.gateway or chips == 1 else _DOUBT_TWINS if chips else _DOUBT_UNHEARD

    def pieces(self) -> Iterator[tuple[int, bytes]]:
        """The parts of the node's plan memory that matter, as offsets and bytes for `load`."""
        nodes = self.nodes
        rows = (
            {"address": each, "turnaround_us": self._turnaround_us(each), "doubt": self._doubt(each)} for each in nodes
        )
        places = ({"initiator": nodes.index(a), "responder": nodes.index(b)} for a, b in self.links)
        for offset, data in (
            (0, b"".join(map(messages.PlanNode.build, rows))),
            (messages.Plan.nodes.sizeof(), b"".join(map(messages.PlanLink.build, places))),
        ):
            for at in range(0, len(data), messages.MAX_LOAD_BYTES):
                yield offset + at, data[at : at + messages.MAX_LOAD_BYTES]

    @property
    def interval_us(self) -> int:
        return round(1e6 / (self.rate_hz * len(self.links))) if self.rate_hz else 0

    def attempt_s(self, radio: RadioSettings) -> float:
        """About how long the slowest attempt keeps the gateway from answering."""
        slot_us = radio.airtime_us(_SIGNAL_BYTES) + max(map(self._turnaround_us, self.nodes))
        return (2 * self.n + 12) * slot_us * 1e-6 + 3 * radio.airtime_us(127) * 1e-6

    def bytes_per_s(self, radio: RadioSettings) -> float:
        """At most what the results put on the serial line."""
        shortest_us = (2 * self.n + 3) * (radio.airtime_us(_SIGNAL_BYTES) + self.own_turnaround_us)
        return (95 + 10 * self.n) * 1e6 / max(self.interval_us, shortest_us)


def check_request(peers: Sequence[int], links: Sequence[Pair], n: int, rate_hz: float) -> None:
    """Refuse what no network could do, before any port is touched."""
    if not (isinstance(n, int) and 1 <= n <= MAX_N):
        raise PsdsError(f"n is {n}, but an exchange has 1 to {MAX_N} requests each way", f"Use -n 1 to -n {MAX_N}")
    if not (rate_hz == 0 or MIN_RATE_HZ <= rate_hz < math.inf):
        raise PsdsError(f"The rate cannot be {rate_hz} Hz", f"Use {MIN_RATE_HZ} or more, or 0 for as fast as possible")
    for address in (*peers, *(end for link in links for end in link)):
        if not (isinstance(address, int) and 0 <= address <= MAX_ADDRESS):
            raise PsdsError(f"{address!r} is not a node address", f"Use a whole number from 0 to {MAX_ADDRESS}")
    for a, b in links:
        if a == b:
            raise PsdsError(f"Node {a} cannot range with itself", "Name two different nodes")
