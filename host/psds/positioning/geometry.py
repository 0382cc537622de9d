"""What the directions to some anchors can and cannot tell about a tag."""

import math
from typing import NamedTuple

import numpy as np

from psds.error_model import Array

_EXACT_M = 0.02  # anchors closer than this (RMS) to a line or a plane lie in it, as far as ranges can tell
_THIN_M = 0.15
_THIN_RATIO = 0.15  # thickness over width
_LEVEL = 0.7  # the upward part of a plane's normal, above which "below" means something
_SHOWING_RANGES = 0.25  # the common offset must be known at least as well as a quarter of one range would tell it


class Plane(NamedTuple):
    centre: Array
    normal: Array

    def height_m(self, points: Array) -> Array:
        """How far each point is from the plane, along the normal."""
        return np.asarray((points - self.centre) @ self.normal)

    def image(self, points: Array) -> Array:
        return points - 2 * self.height_m(points)[..., None] * self.normal

    def confine(self, points: Array) -> Array:
        """The points, with those behind the plane replaced by their mirror images."""
        return np.where(self.height_m(points)[..., None] < 0, self.image(points), points)


class Shape(NamedTuple):
    """How near some anchors are to one plane. At a known tag height that plane is upright: a line, seen from above."""

    plane: Plane  # its normal never points down
    rank: int  # the number of directions in which the anchors are spread, as far as ranges can tell
    thin: bool  # so near the plane that a tag's mirror image has much the same ranges
    level: bool  # the plane has a "below" and an "above"


def shape_of(points: Array, dimensions: int) -> Shape:
    centre = points.mean(axis=0)
    centred = (points - centre)[:, :dimensions]
    variances_m2, axes = np.linalg.eigh(centred.T @ centred / len(points))
    normal = np.append(axes[:, 0], 0.0)[:3]
    spreads_m = [math.sqrt(max(variance_m2, 0.0)) for variance_m2 in variances_m2]
    return Shape(
        Plane(centre, -normal if normal[2] < 0 else normal),
        rank=sum(spread_m >= _EXACT_M for spread_m in spreads_m),
        thin=spreads_m[0] < max(_THIN_M, _THIN_RATIO * spreads_m[-1]),
        level=bool(abs(normal[2]) > _LEVEL),
    )


def sight_lines(positions: Array, points: Array) -> tuple[Array, Array]:
    """The distances and the unit vectors from each anchor (columns) to each position (rows)."""
    lines = positions[:, None] - points
    distances_m = np.sqrt(np.einsum("pai,pai->pa", lines, lines) + 1e-6)
    return distances_m, lines / distances_m[:, :, None]


def range_jacobian(directions: Array, size: int, by_offset: Array | float = 1.0) -> Array:
    """How each range changes with the first `size` coordinates, and with the common offset."""
    jacobian = np.empty((*directions.shape[:2], size + 1))
    jacobian[:, :, :size], jacobian[:, :, size] = directions[:, :, :size], by_offset
    return jacobian


def shows_offset(positions: Array, points: Array, dimensions: int) -> Array:
    """1 for each position at which an offset common to all ranges can be told from a move of the tag, otherwise 0.

    Among its anchors, no move lengthens all of a tag's ranges. Far outside them, a step away does just that.
    """
    directions = sight_lines(positions, points)[1][:, :, :dimensions]
    total = directions.sum(axis=1)[:, :, None]
    normal = directions.transpose(0, 2, 1) @ directions + 1e-9 * np.eye(dimensions)
    unexplained = len(points) - (total * np.linalg.solve(normal, total)).sum(axis=(1, 2))
    return np.where((unexplained > _SHOWING_RANGES) & (len(points) > dimensions), 1.0, 0.0)
