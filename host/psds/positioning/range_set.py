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
    offset_m: float = 0.0  # what it is taken to be where these distances cannot show it

    def only(self, kept: NDArray[np.bool_]) -> "RangeSet":
        anchors = list(itertools.compress(self.anchors, kept))
        return self._replace(anchors=anchors, distances_m=self.distances_m[kept], variances_m2=self.variances_m2[kept])


class Constellation(NamedTuple):
    """The anchors that a tag hears."""

    points: Array
    shape: Shape
    boundary: Plane | None
    unique: bool  # perfect ranges to them would fit only one position

    @property
    def mirrors_height(self) -> bool:
        """Whether a tag above these anchors would have much the same ranges as one below."""
        return self.shape.thin and self.shape.level and not self.boundary


def constellation_of(site: Site, anchors: list[int]) -> Constellation:
    points = site.points(anchors)
    shape = shape_of(points, site.dimensions)
    boundary = site.boundary(points, shape)
    return Constellation(points, shape, boundary, site.is_unique(shape, boundary))


class RangeSample:
    """A few of the range sets that were offered, spread evenly over them."""

    _MOST = 24

    def __init__(self) -> None:
        self.range_sets: list[RangeSet] = []
        self._offered, self._stride = 0, 1

    def offer(self, ranges: RangeSet) -> None:
        if self._offered % self._stride == 0:
            self.range_sets = [*self.range_sets, ranges]
            if len(self.range_sets) == self._MOST:
                self.range_sets, self._stride = self.range_sets[::2], 2 * self._stride
        self._offered += 1
