"""A position from one distance to each anchor, with no history, and whether a second place fits as well.

How well the distances should agree is not known beforehand. So each of several starting points is refined under each of
several hypotheses about the size of the offsets, and the results are weighed by how probable they make the distances.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds.error_model import (
    ANCHOR_OFFSET_M,
    CALIBRATED_OFFSET_M,
    DECISIVE_COST,
    FIX_TAIL,
    Array,
    blocking_m2,
    scale_costs,
    weigh,
)
from psds.positioning.geometry import range_jacobian, shows_offset, sight_lines
from psds.positioning.range_set import Constellation, RangeSet
from psds.positioning.site import Site
from psds.positioning.starts import starting_points

_SCALES_M = ANCHOR_OFFSET_M * 2.0 ** np.arange(-1, 4)
ABOVE_CHANCE = 0.25  # anchors are mostly mounted above their tags
_ABOVE_COST = 0.9  # beyond that chance, which the upper side must win by before it is reported
_CLOSE_COST = 2.0  # a place that costs less than this more fits about as well
_SAME_M = 0.05
_ALTERNATIVE_M = 0.25  # a second place nearer than this only widens the uncertainty


class Fix(NamedTuple):
    position: Array
    covariance: Array  # if this is the right place
    others_m2: Array  # what the chance of another place adds to that
    mirror_chance: float  # that the tag is on the other side of the anchors' plane
    offset_m: float  # common to all ranges; that of the `RangeSet` unless `shows_offset`
    offset_std_m: float
    shows_offset: bool
    residuals_m: Array
    agreed: bool  # enough anchors, and most of them, fit this position
    ambiguous: bool  # another place on the map fits about as well. One that is only higher or lower does not count.
    margin: float  # how much more the best other place costs
    cost: float  # minus the log likelihood of the distances


class _Solutions(NamedTuple):
    """One row for each start under each hypothesis."""

    states: Array  # x, y, z and the common offset
    hypotheses: NDArray[np.intp]
    map_variances_m2: Array  # of x and y
    costs: Array
    agreed: NDArray[np.bool_]


def find_fix(
    site: Site, heard: Constellation, ranges: RangeSet, held: list[float] | None = None, margin: float = DECISIVE_COST
) -> Fix:
    """The most probable position. With `held`, it is the nearest to that of those within `margin` of the least cost."""
    hypotheses = np.array([(scale_m, ranges.offset_std_m) for scale_m in _SCALES_M])
    if held is None and ranges.offset_std_m > CALIBRATED_OFFSET_M:
        # Many logs were calibrated by other software, and do not say so.
        hypotheses = np.vstack([hypotheses, [(scale_m, CALIBRATED_OFFSET_M) for scale_m in _SCALES_M[:3]]])
    found = _refine(site, heard, ranges, hypotheses, *starting_points(site, heard, ranges, held))
    positions, costs = found.states[:, :3], np.where(found.agreed | ~found.agreed.any(), found.costs, np.inf)
    upper = heard.shape.plane.height_m(positions) > 0
    above = upper * heard.mirrors_height
    costs += above * math.log(1 / ABOVE_CHANCE - 1)
    best = (costs + above * _ABOVE_COST).argmin()
    if held is not None:
        apart_m = np.linalg.norm(positions - np.array(held), axis=1)
        best = np.where(costs < costs[best] + margin, apart_m, np.inf).argmin()

    plausible = costs <= max(costs.min() + DECISIVE_COST, costs[best])
    reach_m = max(_ALTERNATIVE_M, 3 * math.sqrt(found.map_variances_m2[plausible].max()))
    elsewhere = np.linalg.norm((positions - positions[best])[:, :2], axis=1) > reach_m
    here, chances = ~elsewhere & (upper == upper[best]), _chances(found, costs)
    shares = chances * here / (chances @ here)
    # Unlikely solutions widen the error, but should hardly move a position that fits well.
    sharpened = shares * np.exp(-np.abs(costs - costs[best]))
    state = sharpened @ found.states / sharpened.sum()
    position, offset_m, apart = state[:3], float(state[3]), found.states - state
    scale_m2 = shares @ hypotheses[found.hypotheses, 0] ** 2
    covariance_m2 = _covariance(site, heard, ranges, found.states[best], scale_m2)
    covariance_m2 += apart.T * shares @ apart
    others_m2 = apart.T * (chances * ~here) @ apart
    distinct = ~here & (np.linalg.norm(apart[:, :3], axis=1) > _ALTERNATIVE_M)
    return Fix(
        position,
        covariance_m2[:3, :3],
        others_m2[:3, :3],
        float(chances @ (upper != upper[best])),
        offset_m,
        math.sqrt(covariance_m2[3, 3] + others_m2[3, 3]),
        bool(shows_offset(position[None], heard.points, site.dimensions)[0]),
        _residuals_m(heard, ranges, state),
        agreed=bool(found.agreed[best]),
        ambiguous=bool((costs[elsewhere] < costs[best] + _CLOSE_COST).any()),
        margin=float(costs[distinct].min(initial=math.inf) - costs[best]),
        cost=float(found.costs.min()),
    )


def linearised(site: Site, points: Array, position: Array, weights: Array, offset_std_m: float) -> tuple[Array, Array]:
    """The covariance of x, y, z and the common offset, and the Jacobian. `weights` are the ranges' 1 / variance."""
    distances_m, directions = sight_lines(position[None], points)
    jacobian = range_jacobian(directions, 3)
    information = _information(jacobian, distances_m, weights[None], offset_std_m**2)[0]
    if site.dimensions == 2:
        information[2] = information[:, 2] = 0.0
        information[2, 2] = math.inf
    return np.linalg.inv(information), jacobian[0]


def entries(covariance_m2: Array) -> list[float]:
    """What the output holds of a covariance: xx, yy, zz and xy."""
    return [*covariance_m2.diagonal()[:3].tolist(), covariance_m2.item(1)]


def _residuals_m(heard: Constellation, ranges: RangeSet, state: Array) -> Array:
    return np.asarray(ranges.distances_m - state[3] - np.linalg.norm(heard.points - state[:3], axis=1))


def _covariance(site: Site, heard: Constellation, ranges: RangeSet, state: Array, scale_m2: float) -> Array:
    """Of one solution. A range may be blocked although it fits, the more likely the less the others check it."""
    residuals_m = _residuals_m(heard, ranges, state)
    variances_m2 = ranges.variances_m2 + scale_m2
    weights = weigh(residuals_m, variances_m2, FIX_TAIL).weight
    covariance_m2, jacobian = linearised(site, heard.points, state[:3], weights, ranges.offset_std_m)
    gains = jacobian @ covariance_m2 * weights[:, None]
    # The share of a range's error that is left in its residual. It turns that into the error against the others alone.
    redundancy = np.maximum(1 - (gains * jacobian).sum(axis=1), 1e-3)
    blocked_m2 = blocking_m2(residuals_m / redundancy, variances_m2 / redundancy)
    return np.asarray(covariance_m2 + gains.T * blocked_m2 @ gains)


def _chances(found: _Solutions, costs: Array) -> Array:
    # Many starts end at one solution, which must count once.
    positions = found.states[:, :3].reshape(found.hypotheses[-1] + 1, -1, 3)
    near = np.abs(positions[:, None] - positions[:, :, None]).max(axis=3) < _SAME_M
    chances = np.exp(costs.min() - costs) / near.sum(axis=2).ravel()
    return np.asarray(chances / chances.sum())


def _refine(
    site: Site, heard: Constellation, ranges: RangeSet, hypotheses: Array, starts: Array, steps: int
) -> _Solutions:
    """Gauss-Newton on the coordinates and the common offset, from every start under every hypothesis.

    A hypothesis is the size of the anchors' own offsets, and that of the common one.
    """
    size, count = site.dimensions, len(hypotheses)
    under = np.repeat(np.arange(count), len(starts))
    scales_m, offset_stds_m = hypotheses[under].T
    positions, offsets_m = np.tile(starts[:, :3], (count, 1)), np.tile(starts[:, 3], count)
    shown = np.tile(shows_offset(starts[:, :3], heard.points, size), count)
    variances_m2 = ranges.variances_m2 + scales_m[:, None] ** 2
    for step in range(steps + 1):
        if heard.boundary:
            positions = heard.boundary.confine(positions)
        distances_m, directions = sight_lines(positions, heard.points)
        errors_m = ranges.distances_m - offsets_m[:, None] - distances_m
        weighing = weigh(errors_m, variances_m2, FIX_TAIL)
        if step == steps:
            break
        # `Weighing.pull` would shorten a clear range a little, in case it is blocked. Exact ones should stay exact.
        pulls = np.where(weighing.clear > 0.5, weighing.weight * errors_m, weighing.pull)
        jacobian = range_jacobian(directions, size, shown[:, None])
        # The offset's prior is Cauchy's, since some boards are out by far more than most.
        offset_m2 = (offset_stds_m**2 + offsets_m**2) / 2
        normal = _information(jacobian, distances_m, weighing.weight, offset_m2, np.abs(pulls))
        slope = (pulls[:, None] @ jacobian)[:, 0]
        slope[:, size] -= shown * offsets_m / offset_m2
        moves = np.linalg.solve(normal, slope[:, :, None])[:, :, 0]
        positions[:, :size] += moves[:, :size]
        offsets_m += moves[:, size]
    jacobian = range_jacobian(directions, size)
    covariances = np.linalg.inv(_information(jacobian, distances_m, weighing.weight, offset_stds_m**2))
    # The determinant makes a solution pay for fitting only within narrow bounds (Laplace's approximation).
    costs = np.log(offset_stds_m + offsets_m**2 / offset_stds_m) - np.linalg.slogdet(covariances)[1] / 2
    # An offset that was held does not count against a solution which would fit with another.
    slope = ((weighing.weight * errors_m)[:, None] @ jacobian)[:, 0]
    costs -= (1 - shown) * (covariances[:, size] * slope).sum(axis=1) ** 2 / covariances[:, size, size] / 2
    fitting = (weighing.wild < 0.5).sum(axis=1)
    return _Solutions(
        np.column_stack([positions, offsets_m]),
        under,
        covariances[:, :2, :2].trace(axis1=1, axis2=2),
        costs + scale_costs(scales_m) - np.log(weighing.density).sum(axis=1),
        agreed=(fitting >= site.fewest) & (2 * fitting > len(heard.points)),
    )


def _information(
    jacobian: Array, distances_m: Array, weights: Array, offset_m2: Array | float, pulls: Array | float = 0.0
) -> Array:
    # A step s across the line to an anchor still adds s² / 2d to its range. That bounds both the step and the
    # uncertainty where the directions say little, as in the anchors' own plane.
    bend = ((np.sqrt(weights) / (2 * weights.shape[1]) + pulls) / distances_m).sum(axis=1) + 1e-3
    prior = np.empty((len(jacobian), jacobian.shape[2]))
    prior[:, :-1], prior[:, -1] = bend[:, None], 1 / offset_m2
    from_ranges: Array = jacobian.transpose(0, 2, 1) * weights[:, None] @ jacobian
    return from_ranges + prior[:, None] * np.eye(jacobian.shape[2])
