"""Finding nodes: a thorough search before a run, and short calls during it for those that are switched on later."""

import itertools
from collections import Counter
from collections.abc import Callable, Sequence

from psds.connection import queries
from psds.connection.connection import Connection
from psds.connection.handshake import Script
from psds.connection.reports import Neighbour
from psds.live.nodes import NodeTable
from psds.live.request import Request
from psds_protocol.air import BROADCAST
from psds_protocol.fields import MAX_TURNAROUND_US

_TIME_SHARE = 0.03  # of a gateway's time that goes to calling for new nodes
_SHORTEST_PAUSE_S = 0.3
_SPARE_SLOTS = 4  # known nodes answer too, and a new one is heard only if it has its slot to itself
_PATIENT_EVERY = 16  # one call in so many waits for the slowest node that there can be
_RESTART_S = 0.04  # about what it costs to start a plan again, which the first firmware needs after each call


def search(nodes: NodeTable, wanted: Sequence[int] | None, gateway: Connection) -> Script[list[Neighbour]]:
    """Look for those of `wanted` that this gateway has not heard yet. None looks for every node afresh."""
    unheard = [address for address in wanted or () if not nodes.reaches(gateway, address)]
    found = []
    for destination in [BROADCAST] if wanted is None or len(unheard) > 2 else unheard:
        found += yield from queries.scan(gateway, destination)
    for node in nodes.values() if wanted is None else ():
        node.heard_by.pop(gateway, None)
    for _, group in itertools.groupby(found, lambda each: each.address):
        nodes.hear(gateway, chips := list(group))
        yield from _inquire(nodes, gateway, chips[-1])
    return found


def _inquire(nodes: NodeTable, gateway: Connection, heard: Neighbour) -> Script[None]:
    if gateway.info.rounds and heard.address != gateway.info.address:
        nodes[heard.address].describe((yield from queries.inquire(gateway, heard)))


class Discovery:
    """`found` hears of each node that answers a call, and whether anything about it is new."""

    def __init__(self, request: Request, nodes: NodeTable, found: Callable[[int, bool], None]) -> None:
        self._request = request
        self._named = request.named
        self._nodes = nodes
        self._found = found
        self._due_s: dict[Connection, float] = {}
        self._calls: Counter[Connection] = Counter()

    def step(self, gateway: Connection, after_result: bool) -> None:
        """Start a call if one is due. Just after a result, it least delays the next attempt."""
        if not gateway.is_working or gateway.has_job:
            return
        now_s = gateway.link.now_s
        due_s = self._due_s.setdefault(gateway, now_s + (_SHORTEST_PAUSE_S if gateway.info.rounds else 1.0))
        if now_s >= due_s + (0 if after_result else _SHORTEST_PAUSE_S / 3):
            self._due_s[gateway] = now_s + _SHORTEST_PAUSE_S
            if self._could_matter(gateway):
                gateway.submit(self._call(gateway))

    def _could_matter(self, gateway: Connection) -> bool:
        request, nodes = self._request, self._nodes
        if request.listen:
            return False
        if request.is_open or (gateway.info.rounds and any(nodes[each].is_worth_asking_again for each in self._named)):
            return True
        if not (gateway.info.rounds or request.anchors):  # its plan already probes the nodes that are missing
            return False
        return any(not nodes.is_heard(each) or (request.broadcast and nodes[each].lost) for each in self._named)

    def _call(self, gateway: Connection) -> Script[None]:
        nodes, info = self._nodes, gateway.info
        known = [each for chips in nodes.heard_by(gateway).values() for each in chips]
        self._calls[gateway] += 1
        patient = not info.rounds or self._calls[gateway] % _PATIENT_EVERY == 0
        usual_us = min(2 * max([info.turnaround_us, *(each.turnaround_us for each in known)]), MAX_TURNAROUND_US)
        slowest_us = MAX_TURNAROUND_US if patient else usual_us
        # Where a call is dear anyway, more slots make it surer at little more cost.
        slots = min((len(known) + _SPARE_SLOTS) * (1 if info.rounds else 3), 64)
        cost_s = queries.look_s(info, slots, slowest_us) + (0 if info.rounds else _RESTART_S)
        self._due_s[gateway] = gateway.link.now_s + max(cost_s / _TIME_SHARE, _SHORTEST_PAUSE_S)
        for heard in (yield from queries.look(gateway, slots, slowest_us)):
            node = nodes[heard.address]
            if node.lost:  # it may have been replaced, or have moved to another gateway
                node.heard_by.clear()
            before = node.heard_by.get(gateway, [])
            others = [each for each in before if each.chip_id != heard.chip_id]
            is_news = len(others) == len(before)
            nodes.hear(gateway, [*others, heard], is_news)
            if is_news := is_news or node.is_worth_asking_again:
                yield from _inquire(nodes, gateway, heard)
            self._found(heard.address, is_news)
