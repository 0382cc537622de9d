"""What a run is asked to measure, and how that becomes a plan for each gateway."""

from collections.abc import Sequence
from dataclasses import dataclass

from psds.connection.connection import Connection
from psds.connection.plan import Pair, Plan, check_size
from psds.core.errors import PsdsError
from psds.live.nodes import NodeTable


@dataclass(frozen=True)
class Request:
    """Either peers and links, or anchors and tags. With no peers, links or tags, it takes every node that is found."""

    n: int
    rate_hz: float
    broadcast: bool
    peers: Sequence[int] = ()
    links: Sequence[Pair] = ()
    anchors: Sequence[int] = ()
    tags: Sequence[int] = ()
    n_for_pairs: int | None = None  # replaces n if the run starts with a node that has no rounds
    listen: bool = False  # nothing is ranged, and only what tags report comes in
    in_turn: bool = False  # the gateways range one at a time, so their loads need no balancing

    @property
    def is_open(self) -> bool:
        return not (self.peers or self.links or self.tags)

    @property
    def named(self) -> list[int]:
        ends = (end for link in self.links for end in link)
        return list(dict.fromkeys((*self.peers, *ends, *self.anchors, *self.tags)))


def tags_of(request: Request, nodes: NodeTable) -> list[int]:
    """The tags to range with. One that reports by itself is left alone, since it may be asleep."""
    found = dict.fromkeys((*(gateway.info.address for gateway in nodes.gateways), *nodes.present()))
    tags = request.tags or (address for address in found if address not in request.anchors)
    return [] if request.listen else [tag for tag in tags if not nodes[tag].reported]


def make_plans(request: Request, nodes: NodeTable) -> dict[Connection, Plan]:
    """A plan for every gateway, perhaps without links. Raises PsdsError if one would be too large.

    On a site that is too large for every tag to try every anchor, a tag gets those that its gateway hears.
    """
    try:
        return _plans(request, nodes, only_nearby=False)
    except PsdsError:
        if not request.anchors:
            raise
    return _plans(request, nodes, only_nearby=True)


def _plans(request: Request, nodes: NodeTable, only_nearby: bool) -> dict[Connection, Plan]:
    assignment = _Assignment(nodes, request, only_nearby)
    if request.anchors:
        tags = tags_of(request, nodes)
        in_rounds = {
            (tag, anchor) for tag in tags for anchor in request.anchors if assignment.add_to_round(tag, anchor)
        }
        # Anchor by anchor, so that each tag's ranges are evenly spaced in time. A pair must be in a gateway's reach.
        for anchor in filter(nodes.is_heard, request.anchors):
            for tag in tags:
                if (tag, anchor) not in in_rounds:
                    assignment.add_pair(anchor, tag)
    else:
        for peer in nodes.present() if request.is_open else request.peers:
            assignment.add_peer(peer)
        for a, b in request.links:
            if not assignment.add_to_round(a, b):
                assignment.add_pair(a, b)
    return {gateway: assignment.plan(gateway, request) for gateway in nodes.gateways}


class _Assignment:
    """Gives each link to a gateway."""

    def __init__(self, nodes: NodeTable, request: Request, only_nearby: bool) -> None:
        self._nodes = nodes
        self._only_nearby, self._in_turn = only_nearby, request.in_turn
        self._with_rounds = [gateway for gateway in nodes.gateways if request.broadcast and gateway.info.rounds]
        self._links: dict[Connection, dict[Pair, bool]] = {each: {} for each in nodes.gateways}  # True: in a round
        self._homes: dict[int, Connection] = {each.info.address: each for each in self._with_rounds}

    def add_peer(self, peer: int) -> None:
        """Every gateway that hears it ranges with it. If none does, all try."""
        nodes = self._nodes
        for gateway, links in self._links.items():
            own = gateway.info.address
            if peer != own and (nodes.reaches(gateway, peer) or not nodes.is_heard(peer)):
                links[own, peer] = gateway in self._with_rounds and nodes[peer].takes_rounds

    def add_to_round(self, initiator: int, responder: int) -> bool:
        """False if this link needs a pair. One gateway orders all rounds of an initiator."""
        nodes = self._nodes
        if not (nodes[initiator].takes_rounds and nodes[responder].takes_rounds):
            return False
        if initiator not in self._homes:
            able = [each for each in self._with_rounds if nodes.reaches(each, initiator) == nodes.is_heard(initiator)]
            if not able:
                return False
            self._homes[initiator] = min(able, key=lambda each: (not each.online, self._cost(each, initiator)))
        home = self._homes[initiator]
        if not self._only_nearby or nodes.reaches(home, responder):
            self._links[home][initiator, responder] = True
        return True

    def _cost(self, gateway: Connection, tag: int) -> float:
        """The least busy gateway is best, or the nearest if only its anchors are used."""
        if not self._only_nearby:
            return len(self._links[gateway])
        return min((-(each.rx_dbm or -200.0) for each in self._nodes[tag].heard_by.get(gateway, ())), default=200.0)

    def add_pair(self, a: int, b: int) -> None:
        reaches = self._nodes.reaches
        best = min(
            self._links,
            key=lambda each: (
                -reaches(each, a) - reaches(each, b),
                not each.online,
                each.info.address not in (a, b),
                0 if self._in_turn else len(self._links[each]),
            ),
        )
        if self._only_nearby and not (reaches(best, a) and reaches(best, b)):
            return
        self._links[best][(b, a) if b == best.info.address else (a, b)] = False  # a gateway initiates its own pairs

    def plan(self, gateway: Connection, request: Request) -> Plan:
        links = self._links[gateway]
        initiators = dict.fromkeys(a for a, _ in links)
        rounds = [link for each in initiators for link, in_round in links.items() if in_round and link[0] == each]
        ordered = [*rounds, *(link for link, in_round in links.items() if not in_round)]
        info = gateway.info
        check_size(info.address, ordered)
        ends = [self._nodes[address] for address in {info.address}.union(*ordered)]
        return Plan(
            *(info.address, ordered, request.n, request.rate_hz, self._nodes.heard_by(gateway), info.turnaround_us),
            in_rounds=len(rounds),
            extended=frozenset(node.address for node in ends if node.profile and node.profile.extended_rounds),
            names_chips=any(node.chip is None for node in ends),
        )
