"""Ranging more links than one gateway serves at once."""

import contextlib
from collections.abc import Generator, Sequence

from psds.connection.plan import MAX_PEERS, Pair
from psds.core.ranges import RangeRecord, as_record
from psds.live.network import Network

_LINKS_AT_ONCE = MAX_PEERS // 2  # fits a gateway even if no two links share a node


def range_in_batches(network: Network, links: Sequence[Pair], per_link: int) -> Generator[RangeRecord, None, None]:
    """Makes `per_link` attempts on each link. The links of a batch take turns, so that drift touches all alike."""
    for start in range(0, len(links), _LINKS_AT_ONCE):
        batch = links[start : start + _LINKS_AT_ONCE]
        with contextlib.closing(network.ranges(links=batch, rate_hz=0, count=per_link * len(batch))) as rows:
            yield from map(as_record, rows)
