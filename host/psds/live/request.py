"""What a run is asked to measure, and how that becomes a plan for each gateway."""

from collections.abc import Sequence
from dataclasses import dataclass

from psds.connection.gateway import Gateway
from psds.connection.plan import Pair, Plan, check_size
from psds.live.roster import Roster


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

    @property
    def is_open(self) -> bool:
        return not (self.peers or self.links or self.tags)

    @property
    def named(self) -> list[int]:
        ends = (end for link in self.links for end in link)
        return list(dict.fromkeys((*self.peers, *ends, *self.anchors, *self.tags)))


def tags_of(request: Request, roster: Roster) -> list[int]:
    found = dict.fromkeys((*(gateway.info.address for gateway in roster.gateways), *roster.present()))
    return list(request.tags or (address for address in found if address not in request.anchors))


def make_plans(request: Request, roster: Roster) -> dict[Gateway, Plan]:
    """A plan for every gateway, perhaps without links. Raises PsdsError if one would be too large."""
    shares = _Shares(roster, request.broadcast)
    if request.anchors:
        tags = tags_of(request, roster)
        in_rounds = {(tag, anchor) for tag in tags for anchor in request.anchors if shares.add_to_round(tag, anchor)}
        # Anchor by anchor, so that each tag's ranges are evenly spaced in time. A pair must be in a gateway's reach.
        for anchor in filter(roster.is_heard, request.anchors):
            for tag in tags:
                if (tag, anchor) not in in_rounds:
                    shares.add_pair(anchor, tag)
    else:
        for peer in roster.present() if request.is_open else request.peers:
            shares.add_peer(peer)
        for a, b in request.links:
            if not shares.add_to_round(a, b):
                shares.add_pair(a, b)
    return {gateway: shares.plan(gateway, request) for gateway in roster.gateways}


class _Shares:
    """Deals links out to gateways."""

    def __init__(self, roster: Roster, broadcast: bool) -> None:
        self._roster = roster
        self._with_rounds = [gateway for gateway in roster.gateways if broadcast and gateway.info.rounds]
        self._links: dict[Gateway, dict[Pair, bool]] = {each: {} for each in roster.gateways}  # True: in a round
        self._homes: dict[int, Gateway] = {each.info.address: each for each in self._with_rounds}

    def add_peer(self, peer: int) -> None:
        """Every gateway that hears it ranges with it. If none does, all try."""
        roster = self._roster
        for gateway, links in self._links.items():
            own = gateway.info.address
            if peer != own and (roster.reaches(gateway, peer) or not roster.is_heard(peer)):
                links[own, peer] = gateway in self._with_rounds and roster.takes_rounds(peer)

    def add_to_round(self, initiator: int, responder: int) -> bool:
        """False if this link needs a pair. One gateway orders all rounds of an initiator."""
        roster = self._roster
        if not (roster.takes_rounds(initiator) and roster.takes_rounds(responder)):
            return False
        if initiator not in self._homes:
            able = [each for each in self._with_rounds if roster.reaches(each, initiator) == roster.is_heard(initiator)]
            if not able:
                return False
            self._homes[initiator] = min(able, key=lambda each: len(self._links[each]))
        self._links[self._homes[initiator]][initiator, responder] = True
        return True

    def add_pair(self, a: int, b: int) -> None:
        reaches = self._roster.reaches
        best = min(
            self._links,
            key=lambda each: (
                -reaches(each, a) - reaches(each, b),
                each.info.address not in (a, b),
                len(self._links[each]),
            ),
        )
        self._links[best][(b, a) if b == best.info.address else (a, b)] = False  # a gateway initiates its own pairs

    def plan(self, gateway: Gateway, request: Request) -> Plan:
        links = self._links[gateway]
        initiators = dict.fromkeys(a for a, _ in links)
        rounds = [link for each in initiators for link, in_round in links.items() if in_round and link[0] == each]
        ordered = [*rounds, *(link for link, in_round in links.items() if not in_round)]
        info = gateway.info
        check_size(info.address, ordered)
        heard = self._roster.heard[gateway]
        return Plan(info.address, ordered, request.n, request.rate_hz, heard, info.turnaround_us, len(rounds))
