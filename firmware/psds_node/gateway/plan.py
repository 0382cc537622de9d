"""What the host has asked us to range: links between nodes, and how each has fared lately."""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..buffers import get16
from ..layout import (
    LINK_BYTES,
    LINK_INITIATOR_AT,
    LINK_RESPONDER_AT,
    MAX_HALF_US,
    MAX_NODES,
    MAX_RESPONDERS,
    MAX_ROUND_N,
    NODE_ADDRESS_AT,
    NODE_BYTES,
    NODE_DOUBT_AT,
    NODE_TURNAROUND_US_AT,
    PLAN_LINKS_AT,
    PLAN_NODES_AT,
)
from ..ranging import frames
from ..ranging.pace import LONE, turnarounds_us
from ..ranging.peers import Peer
from . import backoff

if False:  # for the type checker
    from typing import Any

# A failure counts this much, or 1 while another gateway is on the air: then it is most likely a collision.
FAILED_ALONE = const(3)
SILENT = const(3 * FAILED_ALONE)  # a link that has failed this much is tried only now and then

_REST_MS = const(90)  # just under one turn at the default rate
_MANY_LINKS = const(8)  # such a plan may have many silent ones, and their rests grow
_GROWING_TRIES = const(4)  # before each doubling
_MOST_FAILURES = const(SILENT + 2 * _GROWING_TRIES)
_LONGEST_REST_MS = const(8 * _REST_MS)


class Link:
    def __init__(self, initiator: Peer, responder: Peer) -> None:
        self.initiator = initiator
        self.responder = responder
        self.failures = 0  # since it last worked
        self.retry_ms: Any = 0


class Group:
    """The links of one round. It has a row for each initiator, and all rows have the same responders."""

    def __init__(self, row: "list[Link]", extended: bool) -> None:
        self.rows = [row]
        self.extended = extended  # all its nodes have extended rounds, so it may be chained or shared
        self.size = len(row)


class Plan:
    """The first `in_rounds` links are served in rounds, and the others as pairs.

    `extended` has a bit for each node with extended rounds. A table that makes no sense raises ValueError.
    """

    def __init__(self, table: bytearray, address: int, n: int, size: int, in_rounds: int, extended: int) -> None:
        self.n = n
        self.size = size
        self.gateway = Peer(address, turnarounds_us[LONE], 0)
        self.patient = False  # whether the next call of a silent node waits for the slowest that there can be
        self.began_ms: Any = 0  # of the attempt under way
        self.links: list[Link] = []
        peers = {0: self.gateway}
        for index in range(size):
            at = PLAN_LINKS_AT + index * LINK_BYTES
            a, b = table[at + LINK_INITIATOR_AT], table[at + LINK_RESPONDER_AT]
            if a >= MAX_NODES or b >= MAX_NODES or (b == 0 and (a == 0 or index >= in_rounds)):
                raise ValueError
            self.links.append(Link(_peer(peers, table, a), _peer(peers, table, b)))
        self.groups: dict[int, Group] = {}  # by the index of their first link
        self._form_groups(in_rounds, [peer for place, peer in peers.items() if extended >> place & 1])

    def _form_groups(self, in_rounds: int, extended: "list[Peer]") -> None:
        first, group = 0, None
        while first < in_rounds:
            row = [self.links[first]]
            for link in self.links[first + 1 : min(first + MAX_RESPONDERS, in_rounds)]:
                if link.initiator is not row[0].initiator:
                    break
                row.append(link)
            is_extended = row[0].initiator in extended and all(link.responder in extended for link in row)
            if group and group.extended and is_extended and self._may_share(group.rows + [row]):
                group.rows.append(row)
                group.size += len(row)
            else:
                group = self.groups[first] = Group(row, is_extended)
            first += len(row)

    def _may_share(self, rows: "list[list[Link]]") -> bool:
        """The gateway itself cannot be one of several initiators."""
        initiators, responders = [row[0].initiator for row in rows], [link.responder for link in rows[0]]
        if self.gateway in initiators or initiators[-1] in initiators[:-1] or len(rows) * self.n > MAX_ROUND_N:
            return False
        spacing_us = frames.signal_us + max(peer.turnaround_us for peer in initiators + responders)
        half_us = (len(rows) * self.n + len(responders)) * spacing_us
        return half_us <= MAX_HALF_US and [link.responder for link in rows[-1]] == responders

    def resting_from(self, index: int) -> int:
        """How many links take their turn with this one, if they are all resting. Otherwise 0."""
        size = self.groups[index].size if index in self.groups else 1
        for each in range(index, index + size):
            if not is_resting(self.links[each]):
                return 0
        return size

    def begin_attempt(self) -> None:
        self.began_ms = ticks_ms()

    def allow_patience(self) -> None:
        self.patient = True

    def use_patience(self, link: Link) -> bool:
        """Only for a link that has been silent for long enough that its node may have restarted."""
        if link.failures < SILENT + _GROWING_TRIES:
            return False
        patient, self.patient = self.patient, False
        return patient

    def note_failure(self, link: Link) -> None:
        if link.failures < SILENT:
            link.failures = min(link.failures + (1 if backoff.contended else FAILED_ALONE), SILENT)
            backoff.listen_first()
        elif link.failures < _MOST_FAILURES:
            link.failures += 1
        doublings = 0 if self.size < _MANY_LINKS else 1 + max(link.failures - SILENT, 0) // _GROWING_TRIES
        link.retry_ms = ticks_add(self.began_ms, _REST_MS << doublings)


def is_resting(link: Link) -> bool:
    return link.failures >= SILENT and 0 < ticks_diff(link.retry_ms, ticks_ms()) <= _LONGEST_REST_MS


def _peer(peers: "dict[int, Peer]", table: bytearray, place: int) -> Peer:
    if place not in peers:
        at = PLAN_NODES_AT + place * NODE_BYTES
        turnaround_us = get16(table, at + NODE_TURNAROUND_US_AT)
        peers[place] = Peer(get16(table, at + NODE_ADDRESS_AT), turnaround_us, table[at + NODE_DOUBT_AT])
    return peers[place]
