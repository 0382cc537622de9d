"""Where the search for a fix begins."""

import functools
import itertools
import math

import numpy as np

from psds.error_model import ANCHOR_OFFSET_M, COMMON_OFFSET_M, Array, Weighing, weigh
from psds.positioning.geometry import range_jacobian, sight_lines
from psds.positioning.range_set import Constellation, RangeSet
from psds.positioning.site import Site

_MAX_SUBSETS = 30
_MAX_STARTS = 12
_SEARCH_STEPS = 8
_CHECK_STEPS = 3


def starting_points(site: Site, heard: Constellation, ranges: RangeSet, held: list[float] | None) -> tuple[Array, int]:
    """Starting points as x, y, z and common offset, and the steps that they need.

    A `held` position that all the distances fit needs only a check. Otherwise the places where they meet are tried.
    """
    points, steps = np.array([] if held is None else held).reshape(-1, 3), _CHECK_STEPS
    if held is None or (_weighed(heard, ranges, points, ANCHOR_OFFSET_M).clear < 0.5).any():
        meetings, steps = _intersections(site, heard.points, ranges.distances_m - ranges.offset_m), _SEARCH_STEPS
        if heard.boundary:
            meetings = heard.boundary.confine(meetings)
        likelihoods = np.log(_weighed(heard, ranges, meetings, COMMON_OFFSET_M).density).sum(axis=1)
        points = np.vstack([points, meetings[np.argsort(-likelihoods)[:_MAX_STARTS]]])
    points = np.vstack([points, heard.shape.plane.image(points[:2])])
    starts = np.column_stack([points, np.full(len(points), ranges.offset_m)])
    if steps == _SEARCH_STEPS and not heard.shape.thin and len(heard.points) > site.dimensions:
        start = _offset_start(site, heard, ranges.distances_m)
        starts = np.vstack([starts, start]) if start[3] > 0 else starts  # only delays make a large offset
    return starts, steps


def _offset_start(site: Site, heard: Constellation, distances_m: Array) -> Array:
    """Plain least squares from the middle of the anchors, for a common offset so large that no ranges meet."""
    start, unknown = np.append(heard.shape.plane.centre, 0.0), [*range(site.dimensions), 3]
    start[2] = start[2] if site.height_m is None else site.height_m
    for _ in range(_CHECK_STEPS):
        lengths_m, directions = sight_lines(start[None, :3], heard.points)
        errors_m = distances_m - start[3] - lengths_m[0]
        start[unknown] += np.linalg.lstsq(range_jacobian(directions, site.dimensions)[0], errors_m, rcond=1e-2)[0]
    return start


def _weighed(heard: Constellation, ranges: RangeSet, positions: Array, scale_m: float) -> Weighing[Array]:
    errors_m = ranges.distances_m - ranges.offset_m - sight_lines(positions, heard.points)[0]
    return weigh(errors_m, ranges.variances_m2 + scale_m**2)


@functools.lru_cache(maxsize=64)
def _subsets(count: int, size: int) -> list[tuple[int, ...]]:
    if math.comb(count, size) <= _MAX_SUBSETS:
        return list(itertools.combinations(range(count), size))
    generator = np.random.default_rng(0)
    return [tuple(generator.choice(count, size, replace=False)) for _ in range(_MAX_SUBSETS)]


def _intersections(site: Site, points: Array, distances_m: Array) -> Array:
    """Both points where the spheres of three anchors meet (at a known height, the circles of two), for many subsets."""
    size = site.dimensions
    squares = distances_m**2
    if site.height_m is not None:
        squares = squares - (points[:, 2] - site.height_m) ** 2
    subsets = np.array(_subsets(len(squares), size))
    first = points[subsets[:, 0], :size]
    edges = points[subsets[:, 1:], :size] - first[:, None]
    along = (squares[subsets[:, :1]] - squares[subsets[:, 1:]] + (edges**2).sum(axis=2)) / 2
    foot = (np.linalg.pinv(edges, rcond=1e-3) @ along[:, :, None])[:, :, 0]
    rise = np.sqrt(np.maximum(squares[subsets[:, 0]] - (foot**2).sum(axis=1), 0.01))
    across = np.linalg.svd(edges)[2][:, -1] * rise[:, None]
    found = np.full((2 * len(subsets), 3), site.height_m or 0.0, float)
    found[:, :size] = np.concatenate([first + foot + across, first + foot - across])
    return found
