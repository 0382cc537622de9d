"""The anchors, what is known of where the tags are, and whether that is enough to locate them."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np

from psds.core.anchors import MAX_COORDINATE_M
from psds.core.errors import PsdsError
from psds.core.ranges import AnyRange
from psds.error_model import Array
from psds.positioning.geometry import Plane, Shape, shape_of

Side = Literal["below", "above"] | tuple[float, float]

MAX_TAGS = 1024
_UP = np.array([0.0, 0.0, 1.0])
_ALIGNED = 0.7  # the cosine between two normals, above which a side of one plane is also a side of the other
_CLEAR_OF_LINE_M = 0.05


class Site:
    """Raises PsdsError if these anchors could never tell where a tag is."""

    def __init__(
        self,
        anchors: Mapping[int, Sequence[float]],
        height_m: float | None = None,
        side: Side | None = None,
        bodies: Iterable[Sequence[int]] = (),
    ) -> None:
        self.anchors = {address: np.array(point, float) for address, point in anchors.items()}
        if not anchors:
            raise PsdsError("There are no anchors", "Give the positions of at least 3")
        if any(point.shape != (3,) or not np.isfinite(point).all() for point in self.anchors.values()):
            raise PsdsError("An anchor's position is not three finite numbers", "Give x, y and z in metres")
        if height_m is not None and not abs(height_m) <= MAX_COORDINATE_M:
            raise PsdsError(f"The height cannot be {height_m}", "Give the tags' z in metres")
        if isinstance(side, str) and (side not in ("below", "above") or height_m is not None):
            raise PsdsError("The tags' height is not clear", "Give one of a height in metres, below and above")
        self.height_m = height_m
        self.dimensions = 3 if height_m is None else 2
        self.upward = {"below": -1, "above": 1}[side] if isinstance(side, str) else 0
        self.side = side
        self._body_of: dict[int | None, int] = {}
        for body in bodies:
            for tag in body:
                if tag in self.anchors or tag in self._body_of:
                    raise PsdsError(f"Node {tag} is an anchor, or on a body already", "Name each tag once in `bodies`")
                self._body_of[tag] = body[0]
        points = self.points(anchors)
        self._shape = shape_of(points, self.dimensions)
        self.along_a_wall = self._shape.thin and not self._shape.level and self._shape.rank >= self.dimensions - 1
        self._wall = None if side is None or isinstance(side, str) else self._wall_facing(side)
        self.fewest = self.dimensions + (not self.upward and not self._wall)
        if not self.is_unique(self._shape, self.boundary(points, self._shape)):
            raise self._refusal()

    def add_anchors(self, anchors: Mapping[int, Sequence[float]]) -> None:
        self.anchors |= {address: np.array(point, float) for address, point in anchors.items()}

    def on_any_side(self) -> "Site":
        free = copy.copy(self)
        free.side, free.upward, free._wall = None, 0, None
        return free

    def points(self, addresses: Iterable[int]) -> Array:
        return np.array([self.anchors[address] for address in addresses])

    def boundary(self, points: Array, shape: Shape) -> Plane | None:
        """The plane that a tag which hears these anchors cannot cross. Its normal points to the tag's side."""
        if not self.upward:
            return self._wall
        if shape.thin and shape.level:
            return Plane(shape.plane.centre, self.upward * shape.plane.normal)
        return Plane(points[(self.upward * points[:, 2]).argmin()], self.upward * _UP)

    def is_unique(self, shape: Shape, boundary: Plane | None) -> bool:
        """Whether perfect ranges to anchors of this shape would fit only one position."""
        mirror_is_excluded = boundary is not None and abs(float(boundary.normal @ shape.plane.normal)) > _ALIGNED
        return shape.rank + mirror_is_excluded >= self.dimensions

    def advice(self) -> str | None:
        """What a user should know about a layout that is usable."""
        flat = self._shape.thin and self._shape.level
        if self.upward and not flat:
            return (
                f"The anchors are at different heights, so `{self.side}` only keeps a tag {self.side} the "
                f"{'lowest' if self.upward > 0 else 'highest'} anchor that it hears."
            )
        if self.side is not None and not self.upward and not self._wall:
            return "`side` has no effect, because the anchors are not along one line or wall."
        if flat and not self.upward:
            return (
                "The anchors are nearly in one plane, so ranges hardly tell above from below. x and y are not "
                "affected, but z may be mirrored, and std_m allows for that. Give `below`, `above` or `height_m`."
            )
        return None

    def ends(self, row: AnyRange) -> tuple[int | None, int] | None:
        """The tag and the anchor of a range, or None unless exactly one end is an anchor."""
        for tag, anchor in ((row.initiator, row.responder), (row.responder, row.initiator)):
            if anchor is not None and anchor in self.anchors and tag not in self.anchors:
                return self.body_of(tag), anchor
        return None

    def body_of(self, tag: int | None) -> int | None:
        """The address under which a tag is tracked."""
        return self._body_of.get(tag, tag)

    def _wall_facing(self, side: Sequence[float]) -> Plane | None:
        if len(side) != 2 or not all(abs(value_m) <= MAX_COORDINATE_M for value_m in side):
            raise PsdsError("The tags' side is not a point on the map", "Give its x and y in metres")
        plane = self._shape.plane
        if not self.along_a_wall:
            return None
        apart_m = float(plane.height_m(np.array([*side, plane.centre[2]])))
        if abs(apart_m) < _CLEAR_OF_LINE_M:
            raise PsdsError("The point of `side` is in line with the anchors", "Give a point out where the tags are")
        return Plane(plane.centre, np.sign(apart_m) * plane.normal)

    def _refusal(self) -> PsdsError:
        count, shape = len(self.anchors), self._shape
        few = f"Too few anchors ({count}). " if count <= self.dimensions else ""
        side = "name a point on the tags' side with `side`"
        if shape.rank == 0:
            return PsdsError(f"{few}Ranges to one place fit a whole circle around it", "Add anchors in other places")
        if self.dimensions == 2:
            cause = "Seen from above the anchors are in a line, so a tag on either side has the same ranges"
            return PsdsError(few + cause, f"Put an anchor well off that line, or {side}")
        if shape.rank == 1:
            cause = "The anchors are in a line, so a tag has the same ranges anywhere on a circle around it"
            return PsdsError(few + cause, f"Put an anchor well off that line, or give the tags' `height_m` and {side}")
        return PsdsError(
            f"{few}The anchors are in one plane, so a tag and its mirror image on the other side have the same ranges",
            "Give the tags' `height_m`, say that they are `below` or `above`, or add an anchor at another height"
            if shape.level
            else f"Add an anchor well off that plane, or {side}",
        )
