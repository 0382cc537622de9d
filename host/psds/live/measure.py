"""Ranges with their true distances, measured live."""

from collections import Counter
from collections.abc import Callable, Iterator

from psds.cable.plan import MAX_PEERS
from psds.calibration.truth import Distances, link_of
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.live.network import Network

_LINKS_AT_ONCE = MAX_PEERS // 2  # fits a gateway even if no two links share a node
_MIN_GOOD_SHARE = 0.5


def the_peer(network: Network, peer: int | None) -> int:
    """The other node of a pair: the one named, or the only one in reach."""
    if peer == network.address:
        raise PsdsError(f"Node {peer} is the gateway itself", "Give --peer the address of the other node")
    found = sorted(neighbour.address for neighbour in network.scan())
    if not found:
        raise PsdsError("No other node answers", "Check that it has power and the same radio settings")
    listed = ", ".join(map(str, found))
    if peer is None and len(found) > 1:
        raise PsdsError(f"Nodes {listed} are all in reach", "Choose one with --peer, or use --distances or --anchors")
    if peer is not None and peer not in found:
        raise PsdsError(f"Node {peer} does not answer", f"Check its power, or give --peer one of {listed}")
    return found[0] if peer is None else peer


def in_reach(network: Network, distances: Distances, warn: Callable[[str], None]) -> Distances:
    """The links whose two nodes both answer."""
    present = {network.address, *(neighbour.address for neighbour in network.scan()), *network.chip_ids}
    links = {link: true_m for link, true_m in distances.items() if present.issuperset(link)}
    if not links:
        raise PsdsError(
            "No two nodes with a known distance answer",
            f"Check the table's addresses; in reach are {', '.join(map(str, sorted(present)))}",
        )
    if absent := sorted({address for link in distances for address in link} - present):
        warn(f"Left out, because they do not answer: {', '.join(map(str, absent))}.")
    return links


def measure(
    network: Network, distances: Distances, per_link: int, warn: Callable[[str], None]
) -> Iterator[tuple[Range, float]]:
    """Every attempt, with the true distance of its link. Links take turns, so that drift touches all alike."""
    links = [(b, a) if b == network.address else (a, b) for a, b in distances]
    good: Counter[tuple[int, int]] = Counter()
    statuses: Counter[str] = Counter()
    for start in range(0, len(links), _LINKS_AT_ONCE):
        batch = links[start : start + _LINKS_AT_ONCE]
        for row in network.ranges(links=batch, rate_hz=0, count=per_link * len(batch)):
            statuses[row.status] += 1
            if row.initiator is not None and row.responder is not None:
                link = link_of(row.initiator, row.responder)
                good[link] += row.status == OK
                yield row, distances[link]
    if not good.total():
        causes = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        raise PsdsError(f"No attempt to range succeeded ({causes})", "Check the nodes with psds range and psds doctor")
    if weak := [f"{a}-{b} ({good[a, b]})" for a, b in distances if good[a, b] < _MIN_GOOD_SHARE * per_link]:
        warn(f"Few good ranges, of {per_link} wanted, on {', '.join(weak)}.")
