"""What the host has asked us to range: links between nodes, and how each has fared lately."""

from time import ticks_add, ticks_diff, ticks_ms

from micropython import const

from ..buffers import get16
from ..layout import (
    LINK_BYTES,
    LINK_INITIATOR_AT,
    LINK_RESPONDER_AT,
    MAX_NODES,
    NODE_ADDRESS_AT,
    NODE_BYTES,
    NODE_DOUBT_AT,
    NODE_TURNAROUND_US_AT,
    PLAN_LINKS_AT,
    PLAN_NODES_AT,
)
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


class Plan:
    """The first `in_rounds` links are served in rounds. A table that makes no sense raises ValueError."""

    def __init__(self, table: bytearray, address: int, n: int, size: int, in_rounds: int) -> None:
        self.n = n
        self.size = size
        self.in_rounds = in_rounds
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
