"""A position from one distance to each anchor, with no history, and whether a second place fits as well.

How well the distances should agree is not known beforehand. So each of several starting points is refined for each of
several sizes of the anchors' offsets, and the results are weighed by how probable they make the distances.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds.error_model import ANCHOR_OFFSET_M, BLOCKED_MEDIAN_SHARE, DECISIVE_COST, Array, weigh
from psds.positioning.geometry import range_jacobian, shows_offset, sight_lines
from psds.positioning.range_set import Constellation, RangeSet
from psds.positioning.site import Site
from psds.positioning.starts import starting_points

_DOUBLINGS = np.arange(-1, 4)
_SCALES_M = ANCHOR_OFFSET_M * 2.0**_DOUBLINGS
_SCALE_COSTS = _DOUBLINGS**2 / 2  # a log-normal prior
_ABOVE_COST = 2.0  # anchors are mostly mounted above their tags
_CLOSE_COST = 2.0  # a place that costs less than this more fits about as well
_ALTERNATIVE_CHANCE = 0.25
_SAME_M = 0.05
_ALTERNATIVE_M = 0.25  # a second place nearer than this only widens the uncertainty


class Fix(NamedTuple):
    position: Array
    covariance: Array
    offset_m: float  # common to all ranges; 0 unless `shows_offset`
    shows_offset: bool
    residuals_m: Array
    trust: Array  # in each range, from 0 to 1
    agreed: bool  # enough anchors, and most of them, fit this position
    ambiguous: bool  # another place on the map fits about as well. One that is only higher or lower does not count.
    alternative_m: Array  # the step to the farthest other place that fits; zeros if there is none
    cost: float  # minus the log likelihood of the distances


class _Solutions(NamedTuple):
    """One row for each start at each scale."""

    positions: Array
    offsets_m: Array
    scales_m: Array
    map_variances_m2: Array  # of x and y
    costs: Array
    agreed: NDArray[np.bool_]


def find_fix(
    site: Site, heard: Constellation, ranges: RangeSet, held: list[float] | None = None, margin: float = DECISIVE_COST
) -> Fix:
    """The most probable position. With `held`, it is the nearest to that of those within `margin` of the least cost."""
    found = _refine(site, heard, ranges, *starting_points(site, heard, ranges, held))
    costs = np.where(found.agreed | ~found.agreed.any(), found.costs, np.inf)
    upper = heard.shape.plane.height_m(found.positions) > 0
    if heard.shape.thin and heard.shape.level and not heard.boundary:
        costs += _ABOVE_COST * upper
    best = costs.argmin()
    if held is not None:
        apart_m = np.linalg.norm(found.positions - np.array(held), axis=1)
        best = np.where(costs < costs.min() + margin, apart_m, np.inf).argmin()

    plausible = costs <= max(costs.min() + DECISIVE_COST, costs[best])
    reach_m = max(_ALTERNATIVE_M, 3 * math.sqrt(found.map_variances_m2[plausible].max()))
    elsewhere = np.linalg.norm((found.positions - found.positions[best])[:, :2], axis=1) > reach_m
    here = ~elsewhere & (upper == upper[best])
    position, spread, offset_m, scale_m = _average(found, np.where(here, costs, np.inf))
    residuals_m = ranges.distances_m - offset_m - np.linalg.norm(heard.points - position, axis=1)
    variances_m2 = ranges.variances_m2 + scale_m**2
    trusted = weigh(residuals_m, variances_m2, BLOCKED_MEDIAN_SHARE).weight * variances_m2
    steps_m = np.vstack([np.zeros(3), found.positions[plausible & ~here] - position])
    return Fix(
        position,
        covariance(site, heard, position, trusted / variances_m2, ranges.offset_std_m) + spread,
        offset_m,
        bool(shows_offset(position[None], heard.points, site.dimensions)[0]),
        residuals_m,
        trusted,
        agreed=bool(found.agreed[best]),
        ambiguous=bool((costs[elsewhere] < costs[best] + _CLOSE_COST).any()),
        alternative_m=steps_m[np.linalg.norm(steps_m, axis=1).argmax()],
        cost=float(found.costs.min()),
    )


def covariance(site: Site, heard: Constellation, position: Array, weights: Array, offset_std_m: float) -> Array:
    """Of a position from ranges with the variances 1 / `weights`, and a common offset that is not known."""
    size, result = site.dimensions, np.zeros((3, 3))
    distances_m, directions = sight_lines(position[None], heard.points)
    information = _information(range_jacobian(directions, size), distances_m, weights[None], offset_std_m**2)[0]
    result[:size, :size] = np.linalg.inv(information)[:size, :size]
    return result


def entries(covariance_m2: Array) -> list[float]:
    """What the output holds of a covariance: xx, yy, zz and xy."""
    return [*covariance_m2.diagonal().tolist(), covariance_m2.item(1)]


def widened(variances_m2: Sequence[float], alternative_m: Sequence[float]) -> list[float]:
    """`entries` that allow for the tag being at another place, which is `alternative_m` away."""
    (xx, yy, zz, xy), (x, y, z), chance = variances_m2, alternative_m, _ALTERNATIVE_CHANCE
    return [xx + chance * x * x, yy + chance * y * y, zz + chance * z * z, xy + chance * x * y]


def _average(found: _Solutions, costs: Array) -> tuple[Array, Array, float, float]:
    """The mean position, its scatter matrix, and the mean offset and scale, of solutions weighed by probability."""
    # Many starts end at one solution, which must count once.
    near = np.abs(found.positions[:, None] - found.positions).max(axis=2) < _SAME_M
    chances = np.exp(costs.min() - costs) / (near & (found.scales_m[:, None] == found.scales_m)).sum(axis=1)
    chances /= chances.sum()
    position = chances @ found.positions
    apart = found.positions - position
    scale_m = math.exp(chances @ np.log(found.scales_m))
    return position, apart.T * chances @ apart, float(chances @ found.offsets_m), scale_m


def _refine(site: Site, heard: Constellation, ranges: RangeSet, starts: Array, steps: int) -> _Solutions:
    """Gauss-Newton from every start at every scale. The unknowns are the coordinates, and then the common offset."""
    size = site.dimensions
    scales = np.repeat(np.arange(len(_SCALES_M)), len(starts))
    positions, offsets_m = np.tile(starts[:, :3], (len(_SCALES_M), 1)), np.tile(starts[:, 3], len(_SCALES_M))
    shown = np.tile(shows_offset(starts[:, :3], heard.points, size), len(_SCALES_M))
    variances_m2 = ranges.variances_m2 + _SCALES_M[scales, None] ** 2
    for step in range(steps + 1):
        if heard.boundary:
            positions = heard.boundary.confine(positions)
        distances_m, directions = sight_lines(positions, heard.points)
        errors_m = ranges.distances_m - offsets_m[:, None] - distances_m
        weighing = weigh(errors_m, variances_m2, BLOCKED_MEDIAN_SHARE)
        if step == steps:
            break
        # `Weighing.pull` would shorten every range a little, in case it is blocked. Exact ones should stay exact.
        jacobian, pulls = range_jacobian(directions, size, shown[:, None]), weighing.weight * errors_m
        # The offset's prior is Cauchy's, since some boards are out by far more than most.
        offset_m2 = (ranges.offset_std_m**2 + offsets_m**2) / 2
        normal = _information(jacobian, distances_m, weighing.weight, offset_m2, np.abs(pulls))
        slope = (pulls[:, None] @ jacobian)[:, 0]
        slope[:, size] -= offsets_m / offset_m2
        moves = np.linalg.solve(normal, slope[:, :, None])[:, :, 0]
        positions[:, :size] += moves[:, :size]
        offsets_m += moves[:, size]
    information = _information(range_jacobian(directions, size), distances_m, weighing.weight, ranges.offset_std_m**2)
    # The determinant makes a solution pay for fitting only within narrow bounds (Laplace's approximation).
    costs = np.linalg.slogdet(information)[1] / 2 + np.log1p((offsets_m / ranges.offset_std_m) ** 2)
    fitting = (weighing.wild < 0.5).sum(axis=1)
    return _Solutions(
        positions,
        offsets_m,
        _SCALES_M[scales],
        np.linalg.inv(information)[:, :2, :2].trace(axis1=1, axis2=2),
        costs + _SCALE_COSTS[scales] - np.log(weighing.density).sum(axis=1),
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
