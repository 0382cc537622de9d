"""The robust fit of one model:  error = delay(a) + delay(b) + bias(x)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from psds.calibration.model import DISTANCE, Calibration, Curve, Node
from psds.calibration.samples import Floats, Ints, Samples
from psds.core.radio import CHIPS

# Multipath moves even a perfect link by this much. It keeps a fit with few links from calling good ones outliers.
_MIN_SCATTER_M = 0.02
# Both are 95% efficient on Gaussian noise.
_HUBER = 1.345
_CAUCHY = 2.385
_MAX_STEPS = 50
_SETTLED_M = 1e-4
# Too weak to move what the data determines. What it leaves open stays at the prior, an earlier calibration's first.
_PULL_NEW = 1e-8
_PULL_KNOWN = 1e-4


class Shape(NamedTuple):
    """A kind of bias curve."""

    over: str
    points: int
    linear: bool = False


def solve(placements: Samples, shape: Shape | None, known: Calibration | None) -> Calibration:
    """Fit the delays, and a curve of this shape. What `known` determines is kept, its curve included."""
    old = _known_nodes(placements, known)
    curve = known.curve if known else None
    error_m = placements.error_m - bias_m(curve, placements)
    typical_m = known.mean_delay_m if known else float(np.median(error_m)) / 2
    prior_m = np.array([node.delay_m if node else typical_m for node in old])

    moves, pulls = _moves(old)
    ends = placements.ends
    design = moves[ends[:, 0]] + moves[ends[:, 1]]
    if shape:
        chip = _curve_chip(placements)
        points, basis, centre = _curve_basis(placements, shape)
        basis *= placements.share(chip)[:, None]
        design = sparse.hstack([design, sparse.csr_array(basis)], format="csr")
        pulls = np.append(pulls, np.full(len(points), _PULL_NEW))

    # A placement's error is its multipath plus its rows' noise, which are of like size.
    trust = placements.rows / (placements.rows + 1)
    found = _robust_solve(design, error_m - prior_m[ends].sum(axis=1), trust, pulls)

    delays_m = prior_m + moves @ found[: moves.shape[1]]
    if shape:
        heights_m = found[moves.shape[1] :]
        heights_m = heights_m - centre @ heights_m
        curve = Curve(shape.over, tuple(points.tolist()), tuple(heights_m.tolist()), chip, shape.linear)
    nodes = map(Node, delays_m.tolist(), [None] * len(old), sides(placements, known).tolist())
    return Calibration(dict(zip(placements.addresses, nodes, strict=True)), curve)


def sides(samples: Samples, known: Calibration | None) -> Ints:
    """Each node's `Node.side`. A loop of an odd number of links determines every delay connected to it."""
    count = len(samples.addresses)
    # Vertex 2i is "delay i is larger" and 2i + 1 "smaller". A link makes one end smaller if the other is larger.
    a, b = 2 * samples.ends.T
    edges = [(a, b + 1), (a + 1, b)]
    first_of_group: dict[int, int] = {}
    for index, node in enumerate(_known_nodes(samples, known)):
        if node:
            vertex = 2 * index + (node.side < 0)
            other = first_of_group.setdefault(abs(node.side), vertex) if node.side else vertex ^ 1
            edges.append((np.array([vertex, vertex ^ 1]), np.array([other, other ^ 1])))
    start, end = np.concatenate(edges, axis=1)
    graph = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(2 * count, 2 * count))
    larger, smaller = connected_components(graph, directed=False)[1].reshape(count, 2).T
    group = np.minimum(larger, smaller)
    number = np.searchsorted(np.unique(group[larger != smaller]), group) + 1
    return np.asarray(number * np.sign(smaller - larger), np.intp)


def free_delays(samples: Samples, known: Calibration | None) -> int:
    """How many independent numbers these links determine, and so use up."""
    side = sides(samples, known)
    return len(_moves(_known_nodes(samples, known))[1]) - int(np.abs(side).max())


def errors_after_m(calibration: Calibration, samples: Samples) -> Floats:
    """What is left when the calibration is applied as `Corrector` applies it, not knowing the true distance."""
    delays_m = np.array([calibration.nodes[address].delay_m for address in samples.addresses])
    error_m: Floats = samples.error_m - delays_m[samples.ends].sum(axis=1)
    curve = calibration.curve
    if curve and curve.over == DISTANCE:
        distance_m = samples.true_m + error_m
        share = samples.share(curve.chip)
        true_m = distance_m - share * curve_at(curve, distance_m) / (1 + share * curve.slope)
        return error_m - share * curve_at(curve, true_m)
    return error_m - bias_m(curve, samples)


def bias_m(curve: Curve | None, samples: Samples) -> Floats:
    if curve is None:
        return np.zeros(len(samples))
    return samples.share(curve.chip) * np.nan_to_num(curve_at(curve, samples.columns[curve.over]))


def curve_at(curve: Curve, values: Floats) -> Floats:
    """`Curve.at` for an array."""
    if curve.linear:
        return curve.bias_m[0] + curve.slope * (values - curve.points[0])
    scale = np.log if curve.over == DISTANCE else np.asarray
    return np.asarray(np.interp(scale(np.maximum(values, curve.points[0])), scale(curve.points), curve.bias_m))


def scatter_m(residual_m: Floats) -> float:
    """A standard deviation that ignores outliers."""
    return max(1.4826 * float(np.median(np.abs(residual_m))), _MIN_SCATTER_M)


def _known_nodes(samples: Samples, known: Calibration | None) -> list[Node | None]:
    return [known.nodes.get(address) if known else None for address in samples.addresses]


def _moves(old: list[Node | None]) -> tuple[sparse.csr_array, Floats]:
    """A column for each way that the delays may change: a new node alone, or two known sides against each other."""
    groups = sorted({abs(node.side) for node in old if node and node.side})
    signs = [[np.sign(node.side) if node and abs(node.side) == group else 0 for node in old] for group in groups]
    new = np.eye(len(old))[[node is None for node in old]]
    pulls = np.array([_PULL_NEW] * len(new) + [_PULL_KNOWN] * len(groups))
    return sparse.csr_array(np.vstack([new, *signs]).T), pulls


def _curve_chip(samples: Samples) -> str:
    """A mixed network's curve is for its DW1000 nodes, since only that chip is known to have a large bias."""
    return min((samples.transceiver(address).chip for address in samples.addresses), key=CHIPS.index)


def _curve_basis(placements: Samples, shape: Shape) -> tuple[Floats, Floats, Floats]:
    """The curve's points, and each one's share in each placement less its share where the curve is zero.

    The delays hold the rest, which is the curve's mean, or a straight line's value at no distance.
    """
    values = placements.columns[shape.over]
    quantiles = np.nanquantile(values, np.linspace(0, 1, shape.points))
    points = np.unique(np.maximum(quantiles.round(2), 0.01) if shape.over == DISTANCE else quantiles.round(2))
    if shape.linear and len(points) < 2:  # a fold that is left with one distance
        points = np.append(points, 2 * points)
    hats = [Curve(shape.over, tuple(points), tuple(heights), linear=shape.linear) for heights in np.eye(len(points))]
    shares = np.column_stack([curve_at(hat, values) for hat in hats])
    centre = np.array([hat.at(0.0) for hat in hats]) if shape.linear else np.nanmean(shares, axis=0)
    return points, np.nan_to_num(shares - centre), centre


def _robust_solve(design: sparse.csr_array, target_m: Floats, trust: Floats, pulls: Floats) -> Floats:
    """Reweighted least squares. Huber's loss has one minimum; from there Cauchy's lets go of the gross errors."""
    transposed = design.T.tocsr()
    found = np.zeros(len(pulls))
    weight = trust
    for huber in (True, False):
        for step in range(_MAX_STEPS):
            normal = (transposed @ design.multiply(weight[:, None])).toarray() + np.diag(pulls)
            previous, found = found, linalg.cho_solve(linalg.cho_factor(normal), transposed @ (weight * target_m))
            residual_m = target_m - design @ found
            size = np.abs(residual_m) / scatter_m(residual_m)
            weight = trust / (np.maximum(1, size / _HUBER) if huber else 1 + (size / _CAUCHY) ** 2)
            if step and np.abs(found - previous).max() < _SETTLED_M:
                break
    return found
