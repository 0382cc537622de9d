"""Ranging a fixed list of links, which may be more than one gateway serves at once."""

import contextlib
from collections.abc import Generator, Sequence

from psds.connection.plan import MAX_PEERS, Pair
from psds.core.ranges import RangeRecord
from psds.live.network import Network, link_request

_LINKS_AT_ONCE = MAX_PEERS // 2  # fits a gateway even if no two links share a node


def range_in_batches(network: Network, links: Sequence[Pair], per_link: int) -> Generator[RangeRecord, None, None]:
    """Makes `per_link` attempts on each link. The links of a batch take turns, so that drift touches all alike."""
    for start in range(0, len(links), _LINKS_AT_ONCE):
        batch = links[start : start + _LINKS_AT_ONCE]
        with contextlib.closing(network.records(link_request((), batch), per_link * len(batch))) as records:
            yield from (record for record in records if isinstance(record, RangeRecord))


def beyond_gateways(network: Network, links: Sequence[Pair]) -> list[Pair]:
    """The links whose two ends no one gateway reaches."""
    nodes = network.nodes
    return [
        (a, b)
        for a, b in links
        if not any(nodes.reaches(each, a) and nodes.reaches(each, b) for each in nodes.gateways)
    ]
