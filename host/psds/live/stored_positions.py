"""Whether the positions that anchors have stored agree with the ranges between them."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from statistics import median

from psds.connection.node_settings import NodeSettings
from psds.connection.plan import Pair
from psds.core.ticks import M_PER_TICK
from psds.live.batches import range_in_batches
from psds.live.network import Network

TOLERANCE_M = 0.5  # two antenna delays that nobody has calibrated stay within it
_PARTNERS = 4  # each anchor ranges with so many of those after it, which among nine anchors is every pair
_ATTEMPTS = 5


def measure_errors(network: Network, anchors: Mapping[int, NodeSettings]) -> dict[Pair, float]:
    """By how much each range exceeds the distance between the stored positions. A link that fails is left out."""
    order = sorted(anchors)
    ends = [(one, order[(at + 1 + step) % len(order)]) for at, one in enumerate(order) for step in range(_PARTNERS)]
    distances_m: dict[Pair, list[float]] = defaultdict(list)
    for row in range_in_batches(
        network, sorted({(min(pair), max(pair)) for pair in ends if len({*pair}) > 1}), _ATTEMPTS
    ):
        if row.distance_m is not None and row.initiator is not None and row.responder is not None:
            distances_m[row.initiator, row.responder].append(row.distance_m)
    return {
        pair: median(values_m)
        - sum(anchors[end].delay_ticks(end) for end in pair) * M_PER_TICK
        - math.dist(*(anchors[end].position_mm or () for end in pair)) / 1000
        for pair, values_m in distances_m.items()
    }


def disagreements(errors_m: Mapping[Pair, float], labels: Mapping[int, str]) -> Iterator[str]:
    """The anchor with most wrong links is named first. One wrong link cannot tell which of its ends is at fault."""
    wrong = {pair: error_m for pair, error_m in errors_m.items() if abs(error_m) > TOLERANCE_M}
    while wrong:
        ((anchor, count),) = Counter(end for pair in wrong for end in pair).most_common(1)
        its = {pair: wrong.pop(pair) for pair in list(wrong) if anchor in pair}
        others = ", ".join(labels[end] for pair in its for end in pair if end != anchor)
        if count > 1:
            cause = f"The stored position of anchor {labels[anchor]} disagrees with its ranges to {others}"
        else:
            cause = (
                f"The stored positions of anchors {labels[anchor]} and {others} disagree with the range between them"
            )
        cure = "Measure again, and correct it with 'psds set --position'"
        if min(its.values()) > 0:
            cure += ". A blocked path or a wrong antenna delay would also make a range too long"
        yield f"{cause}, by up to {max(map(abs, its.values())):.1f} m. {cure}."
