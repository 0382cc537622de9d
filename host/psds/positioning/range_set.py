"""What a fix is made from: one distance to each anchor that a tag hears, and the shape of those anchors."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds.error_model import Array
from psds.positioning.geometry import Plane, Shape, shape_of
from psds.positioning.site import Site


class RangeSet(NamedTuple):
    """A distance from one tag to each of some anchors, and the variance of its noise."""

    anchors: list[int]
    distances_m: Array
    variances_m2: Array
    offset_std_m: float  # the likely size of an offset common to all the distances

    def only(self, kept: NDArray[np.bool_]) -> "RangeSet":
        anchors = list(itertools.compress(self.anchors, kept))
        return RangeSet(anchors, self.distances_m[kept], self.variances_m2[kept], self.offset_std_m)


class Constellation(NamedTuple):
    """The anchors that a tag hears."""

    points: Array
    shape: Shape
    boundary: Plane | None
    unique: bool  # perfect ranges to them would fit only one position


def constellation_of(site: Site, anchors: list[int]) -> Constellation:
    points = site.points(anchors)
    shape = shape_of(points, site.dimensions)
    boundary = site.boundary(points, shape)
    return Constellation(points, shape, boundary, site.is_unique(shape, boundary))
