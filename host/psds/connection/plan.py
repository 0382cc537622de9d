"""What a gateway is asked to range: links, and what is known of the nodes at their ends."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from psds.connection import reports
from psds.connection.link import Message
from psds.connection.reports import ChipSeen, Neighbour
from psds.connection.rounds import round_exchanges
from psds.core.addresses import MAX_ADDRESS
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange
from psds.core.radio import RadioSettings
from psds_protocol import air, fields, messages

MAX_N = fields.MAX_N
MAX_ROUND_N = fields.MAX_ROUND_N
MAX_PEERS = messages.MAX_NODES - 1
MAX_LINKS = messages.MAX_LINKS
MIN_RATE_HZ = 0.01
_SIGNAL_BYTES = air.Header.sizeof() + air.Signal.sizeof() + air.FCS_BYTES
_ROUND_HEAD_BYTES = 40  # of a `round` message on the wire, before its shares
_SHARE_HEAD_BYTES = 13
_SHARED_ROUND_S = 0.1
# How many roll calls the gateway makes before it ranges with a node.
_CHECKS_IF_UNHEARD = 3
_CHECKS_IF_SHARED = 8

Pair = tuple[int, int]


@dataclass(frozen=True)
class Plan:
    gateway: int
    links: Sequence[Pair]
    n: int
    rate_hz: float  # for each link; 0 is as fast as the nodes go
    heard: Mapping[int, Sequence[Neighbour]]  # by address
    own_turnaround_us: int
    in_rounds: int = 0  # so many of the first links are served in broadcast rounds, and the rest as pairs
    extended: frozenset[int] = frozenset()  # the nodes that are known to have chained and shared rounds
    names_chips: bool = False  # some node's chip is unknown, so the results are asked for it

    @property
    def is_idle(self) -> bool:
        return not self.links

    @property
    def _has_extended_rounds(self) -> bool:
        return self.in_rounds > 0 and self.gateway in self.extended

    def differs_from(self, other: "Plan") -> bool:
        """Whether the gateway has to start again for it."""
        mine, theirs = ((each.links, each.in_rounds, each.in_rounds and each.extended) for each in (self, other))
        return mine != theirs

    def decode(self, message: Message, radio: RadioSettings) -> Iterable[Exchange | ChipSeen]:
        if message.kind == "result":
            exchange = reports.exchange(message, self.n, radio)
            return (*reports.chips_seen(message), exchange) if self.names_chips else (exchange,)
        return round_exchanges(message, radio) if message.kind in ("round", "extended_round") else ()

    @property
    def nodes(self) -> list[int]:
        return _nodes(self.gateway, self.links)

    def _turnaround_us(self, address: int) -> int:
        """A node that the gateway has not heard is taken to be as slow as the slowest that it has."""
        if address == self.gateway:
            return self.own_turnaround_us
        alike = self.heard.get(address) or [each for chips in self.heard.values() for each in chips]
        return max((each.turnaround_us for each in alike), default=self.own_turnaround_us)

    def _address_checks(self, address: int) -> int:
        chips = len(self.heard.get(address, ()))
        return 0 if address == self.gateway or chips == 1 else _CHECKS_IF_SHARED if chips else _CHECKS_IF_UNHEARD

    def pieces(self) -> Iterator[tuple[int, bytes]]:
        """The parts of the node's plan memory that matter, as offsets and bytes for `load`."""
        nodes = self.nodes
        rows = (
            {"address": each, "turnaround_us": self._turnaround_us(each), "doubt": self._address_checks(each)}
            for each in nodes
        )
        places = ({"initiator": nodes.index(a), "responder": nodes.index(b)} for a, b in self.links)
        for offset, data in (
            (0, b"".join(map(messages.PlanNode.build, rows))),
            (messages.Plan.nodes.sizeof(), b"".join(map(messages.PlanLink.build, places))),
        ):
            for at in range(0, len(data), messages.MAX_LOAD_BYTES):
                yield offset + at, data[at : at + messages.MAX_LOAD_BYTES]

    def commands(self) -> Iterator[tuple[str, dict[str, object]]]:
        """The kinds and bodies of the commands that set a gateway to work on this plan."""
        if not self.links:
            yield "stop", {}
            return
        for offset, data in self.pieces():
            yield "load", {"offset": offset, "data": data}
        start: dict[str, object] = {"n": self.n, "links": len(self.links), "interval_us": self.interval_us}
        if self._has_extended_rounds:
            places = sum(1 << place for place, address in enumerate(self.nodes) if address in self.extended)
            yield "start_extended_rounds", start | {"in_rounds": self.in_rounds, "extended": places}
        else:
            yield ("start_rounds", start | {"in_rounds": self.in_rounds}) if self.in_rounds else ("start", start)

    @property
    def interval_us(self) -> int:
        return round(1e6 / (self.rate_hz * len(self.links))) if self.rate_hz and self.links else 0

    def _responders(self) -> list[int]:
        """How many each initiator of rounds has."""
        return list(Counter(initiator for initiator, _ in self.links[: self.in_rounds]).values())

    def attempt_s(self, radio: RadioSettings) -> float:
        """About how long the slowest attempt keeps the gateway from answering."""
        slowest_us = max(map(self._turnaround_us, self.nodes))
        signal_us, long_us = radio.airtime_us(_SIGNAL_BYTES) + slowest_us, radio.airtime_us(127)
        count = min(max(self._responders(), default=0), fields.MAX_RESPONDERS)
        record_bytes = fields.round_record_bytes(self.n)
        slot_us = radio.airtime_us(_SIGNAL_BYTES + record_bytes) + slowest_us
        relayed_pieces = count * (_SHARE_HEAD_BYTES + record_bytes) / air.RELAY_PIECE_BYTES
        shares_us = 2 * count * slot_us + relayed_pieces * (long_us + slowest_us)
        plain_s = ((2 * self.n + 12) * signal_us + 3 * long_us + shares_us) * 1e-6
        return max(plain_s, _SHARED_ROUND_S * self._has_extended_rounds)

    def bytes_per_s(self, radio: RadioSettings) -> float:
        """At most what the results put on the serial line."""
        frame_us = radio.airtime_us(_SIGNAL_BYTES) + self.own_turnaround_us
        pairs = len(self.links) - self.in_rounds
        rounds = sum(math.ceil(count / fields.MAX_RESPONDERS) for count in self._responders())
        share_bytes = _SHARE_HEAD_BYTES + fields.round_record_bytes(self.n)
        total_bytes = pairs * (95 + 10 * self.n) + rounds * _ROUND_HEAD_BYTES + self.in_rounds * share_bytes
        halves = 1 if self._has_extended_rounds else 2  # a chained round shares one with the round before
        frames = pairs * (2 * self.n + 3) + (rounds * self.n + self.in_rounds) * halves
        return total_bytes * 1e6 / max(self.interval_us * len(self.links), frames * frame_us, 1)


def _nodes(gateway: int, links: Sequence[Pair]) -> list[int]:
    return list(dict.fromkeys((gateway, *(end for link in links for end in link))))


def check_size(gateway: int, links: Sequence[Pair]) -> None:
    peers = len(_nodes(gateway, links)) - 1
    if peers > MAX_PEERS or len(links) > MAX_LINKS:
        raise PsdsError(
            f"That makes {len(links)} links among {peers} nodes, "
            f"and one gateway serves at most {MAX_LINKS} links among {MAX_PEERS} nodes besides itself",
            "Name fewer nodes or links, or share them among several gateways",
        )


def check_request(peers: Sequence[int], links: Sequence[Pair], n: int, rate_hz: float, broadcast: bool = False) -> None:
    """Refuse what no network could do, before any port is touched."""
    if not 1 <= n <= MAX_N:
        raise PsdsError(f"n is {n}, but an exchange has 1 to {MAX_N} requests each way", f"Give `n` from 1 to {MAX_N}")
    if broadcast and n > MAX_ROUND_N:
        cause = f"n is {n}, but each half of a broadcast round has at most {MAX_ROUND_N} requests"
        raise PsdsError(cause, f"Give `n` from 1 to {MAX_ROUND_N}, or range without `broadcast`")
    if not (rate_hz == 0 or MIN_RATE_HZ <= rate_hz < math.inf):
        raise PsdsError(f"The rate cannot be {rate_hz} Hz", f"Use {MIN_RATE_HZ} or more, or 0 for as fast as possible")
    for address in (*peers, *(end for link in links for end in link)):
        if not 0 <= address <= MAX_ADDRESS:
            raise PsdsError(f"{address!r} is not a node address", f"Use a whole number from 0 to {MAX_ADDRESS}")
    for a, b in links:
        if a == b:
            raise PsdsError(f"Node {a} cannot range with itself", "Name two different nodes")
