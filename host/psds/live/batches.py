"""Ranging a fixed list of links, which may be more than one gateway serves at once."""

import contextlib
from collections.abc import Generator, Sequence
from dataclasses import replace

from psds.connection.plan import MAX_PEERS, Pair
from psds.core.ranges import RangeRecord
from psds.live.network import Network, link_request
from psds.live.request import make_plans

_LINKS_AT_ONCE = MAX_PEERS // 2  # fits a gateway even if no two links share a node


def range_in_batches(network: Network, links: Sequence[Pair], per_link: int) -> Generator[RangeRecord, None, None]:
    """Makes `per_link` attempts on each link. The links of a batch take turns, so that drift touches all alike."""
    for start in range(0, len(links), _LINKS_AT_ONCE):
        whole = replace(link_request((), links[start : start + _LINKS_AT_ONCE]), in_turn=True)
        # One gateway at a time, since flat out they would collide, and the faster would take the slower's share.
        for batch in filter(None, (plan.links for plan in make_plans(whole, network.nodes).values())):
            with contextlib.closing(network.records(replace(whole, links=batch), per_link * len(batch))) as records:
                yield from (record for record in records if isinstance(record, RangeRecord))


def beyond_gateways(network: Network, links: Sequence[Pair]) -> list[Pair]:
    """The links whose two ends no one gateway reaches."""
    nodes = network.nodes
    return [
        (a, b)
        for a, b in links
        if not any(nodes.reaches(each, a) and nodes.reaches(each, b) for each in nodes.gateways)
    ]
