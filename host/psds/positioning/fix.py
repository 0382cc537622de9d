"""A position from one distance to each anchor, with no history: robust, and aware of other positions that fit."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from psds.positioning.site import Array, Mirror, Site

# A cost is minus a log likelihood. No range can cost more than these, and blocked paths make long ones common.
_LONG_COST = 4.0
_SHORT_COST = 7.0
DECISIVE_COST = 3.5  # a position that costs this much more than another is ruled out
_MAX_SUBSETS = 40
_STEPS = 8
_RIVAL_M = 0.25  # a rival nearer than this only widens the uncertainty


class Sighting(NamedTuple):
    """One row for each anchor."""

    points: Array
    distances_m: Array
    stds_m: Array

    def costs(self, positions: Array) -> Array:
        """The cost of each range (columns) at each position (rows)."""
        error = (self.distances_m - np.linalg.norm(positions[:, None] - self.points, axis=2)) / self.stds_m
        costs: Array = np.logaddexp(0, -_LONG_COST) - np.logaddexp(-(error**2) / 2, -_cap(error))
        return costs

    def fits(self, position: Array) -> Array:
        """1 for each range that this position explains, otherwise 0."""
        return np.where(self.costs(position[None])[0] < _LONG_COST - 0.5, 1.0, 0.0)

    def misfit_m2(self, position: Array, dimensions: int) -> float:
        """The variance of the ranges that a fitted position explains, from their residuals."""
        fits = self.fits(position)
        residuals_m = self.distances_m - np.linalg.norm(self.points - position, axis=1)
        return float(fits @ residuals_m**2 / max(fits.sum() - dimensions, 1))


class Fix(NamedTuple):
    position: Array
    cost: float
    rival: Array  # from `position` to the farthest other that is not ruled out

    def ambiguous(self, std_m: float) -> bool:
        """Whether the rival is somewhere else on the map. One that is only higher or lower is not."""
        return math.hypot(self.rival[0], self.rival[1]) > max(_RIVAL_M, 3 * std_m)


def find_fix(site: Site, mirror: Mirror, sighting: Sighting, held: Array | None = None, search: bool = True) -> Fix:
    """The best position. Of several that fit, it is on the site's side, else nearest to `held`, else the lowest.

    Without `search`, only `held` and its mirror image are tried.
    """
    starts = [] if held is None else [held, mirror.image(held)]
    if search:
        starts += list(_intersections(site, sighting))
    found = _refine(np.array(starts), sighting, site.dimensions, _STEPS if search else 3)
    if site.side and mirror.flat:
        # Near the plane all starts may settle on one side, and it may be the wrong one.
        found = np.array([point if on_side(site, mirror, point) else mirror.image(point) for point in found])
    costs = sighting.costs(found).sum(axis=1)
    keep = costs < costs.min() + DECISIVE_COST
    if site.side and mirror.level and (sided := keep & [on_side(site, mirror, point) for point in found]).any():
        keep = sided
    found, costs = found[keep], costs[keep]
    if held is not None:
        best = int(np.linalg.norm(found - held, axis=1).argmin())
    else:
        # Anchors are mostly mounted above their tags.
        best = int((costs + DECISIVE_COST * (mirror.level & ((found - mirror.centre) @ mirror.normal > 0))).argmin())
    others = found - found[best]
    return Fix(found[best], float(costs[best]), others[np.linalg.norm(others, axis=1).argmax()])


def on_side(site: Site, mirror: Mirror, point: Array | list[float]) -> bool:
    return (mirror.offset_m(point) > 0) == (site.side == "above")


def widened_m(variance_m2: float, rival_m: float) -> float:
    """An uncertainty that has a rival position within twice itself."""
    return math.sqrt(variance_m2 + (rival_m / 2) ** 2)


def covariance(position: Array, points: Array, weights: Array, dimensions: int) -> Array:
    """Of a least-squares position at `position`, when the ranges have the variances 1 / `weights`.

    As much error again is allowed for in all of the ranges at once, as from the tag's own antenna delay.
    """
    lines = position - points
    distances_m = np.maximum(np.linalg.norm(lines, axis=1), 1e-3)
    directions = (lines / distances_m[:, None])[:, :dimensions]
    # A step s across the line to an anchor still adds s² / 2d to its range, which bounds the error in a plane.
    curvature = np.mean(np.sqrt(weights) / distances_m) / 2 + 1e-6
    result = np.zeros((3, 3))
    information = directions.T * weights @ directions + curvature * np.eye(dimensions)
    independent = np.linalg.inv(information)
    common = independent @ (np.sqrt(weights) @ directions)
    result[:dimensions, :dimensions] = independent + np.outer(common, common)
    return result


def _cap(error: Array) -> Array:
    return np.where(error > 0, _LONG_COST, _SHORT_COST)


@functools.lru_cache(maxsize=64)
def _subsets(count: int, size: int) -> list[tuple[int, ...]]:
    if math.comb(count, size) <= _MAX_SUBSETS:
        return list(itertools.combinations(range(count), size))
    generator = np.random.default_rng(0)
    return [tuple(generator.choice(count, size, replace=False)) for _ in range(_MAX_SUBSETS)]


def _intersections(site: Site, sighting: Sighting) -> Array:
    """Both points where the spheres of three anchors meet (at a known height, the circles of two), for many subsets."""
    size = site.dimensions
    squares = sighting.distances_m**2
    if site.height_m is not None:
        squares = squares - (sighting.points[:, 2] - site.height_m) ** 2
    subsets = np.array(_subsets(len(squares), size))
    first = sighting.points[subsets[:, 0], :size]
    edges = sighting.points[subsets[:, 1:], :size] - first[:, None]
    along = (squares[subsets[:, :1]] - squares[subsets[:, 1:]] + (edges**2).sum(axis=2)) / 2
    foot = (np.linalg.pinv(edges, rcond=1e-3) @ along[:, :, None])[:, :, 0]
    rise = np.sqrt(np.maximum(squares[subsets[:, 0]] - (foot**2).sum(axis=1), 0.01))
    across = np.linalg.svd(edges)[2][:, -1] * rise[:, None]
    points = np.full((2 * len(subsets), 3), site.height_m or 0.0, float)
    points[:, :size] = np.concatenate([first + foot + across, first + foot - across])
    return points


def _refine(positions: Array, sighting: Sighting, dimensions: int, steps: int) -> Array:
    """Gauss-Newton from every start at once, weighting each range by the chance that it is sound."""
    points, measured_m, stds_m = sighting
    for _ in range(steps):
        lines = positions[:, None] - points
        distances_m = np.sqrt((lines**2).sum(axis=2)) + 1e-9
        errors_m = measured_m - distances_m
        weights = (0.5 - 0.5 * np.tanh((errors_m / stds_m) ** 2 / 4 - _cap(errors_m) / 2)) / stds_m**2
        directions = lines[:, :, :dimensions] / distances_m[:, :, None]
        weighted = (directions * weights[:, :, None]).transpose(0, 2, 1)
        # The ranges' curvature damps the step where their directions say little.
        damping = (weights * np.abs(errors_m) / distances_m).sum(axis=1) + 1e-3
        normal = weighted @ directions + damping[:, None, None] * np.eye(dimensions)
        positions[:, :dimensions] += np.linalg.solve(normal, weighted @ errors_m[:, :, None])[:, :, 0]
    return positions
