"""The anchors, what is known of the tags' height, and what that geometry can tell."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.files.anchors import MAX_COORDINATE_M

Array = NDArray[np.float64]
Side = Literal["below", "above"]

MAX_DISTANCE_M = 10_000.0
MAX_TAGS = 1024
_EXACT_M = 0.02  # anchors closer than this (RMS) to a line or a plane lie in it, as far as ranges can tell
_FLAT_M = 0.15
_THIN = 0.15  # thickness over width
_LEVEL = 0.7  # the upward part of a plane's normal, above which "below" means something


class Mirror(NamedTuple):
    """The plane nearest to some anchors. At a known height it is upright: a line, seen from above."""

    centre: Array
    normal: Array  # never points down
    line: bool  # the anchors are in a line, as far as ranges can tell
    exact: bool  # they are in this plane, as far as ranges can tell
    thin: bool  # so near it that a tag's mirror image has much the same ranges
    level: bool  # the plane has a "below" and an "above"
    flat: bool  # level, and so thin that range errors can hide which side a tag is on

    def offset_m(self, point: Array | list[float]) -> float:
        return float(self.normal.dot(point - self.centre))

    def image(self, point: Array) -> Array:
        return np.subtract(point, 2 * self.offset_m(point) * self.normal)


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
        if any(point.shape != (3,) or not np.isfinite(point).all() for point in self.anchors.values()):
            raise PsdsError("An anchor's position is not three finite numbers", "Give x, y and z in metres")
        if height_m is not None and not abs(height_m) <= MAX_COORDINATE_M:
            raise PsdsError(f"The height cannot be {height_m}", "Give the tags' z in metres")
        if side not in (None, "below", "above") or (side and height_m is not None):
            raise PsdsError("The tags' height is not clear", "Give one of a height in metres, below and above")
        self.height_m = height_m
        self.side = side
        self.dimensions = 3 if height_m is None else 2
        self.fewest = 4 if height_m is None and side is None else 3
        self._body_of: dict[int | None, int] = {}
        for body in bodies:
            for tag in body:
                if tag in self.anchors or tag in self._body_of:
                    raise PsdsError(f"Node {tag} is an anchor, or on a body already", "Name each tag once in --body")
                self._body_of[tag] = body[0]
        if not anchors:
            raise PsdsError("There are no anchors", "Give the position of at least 3")
        if fault := self.fault(len(anchors), self.mirror(self.points(anchors))):
            raise fault

    def points(self, addresses: Iterable[int]) -> Array:
        return np.array([self.anchors[address] for address in addresses])

    def mirror(self, points: Array) -> Mirror:
        centre = points.mean(axis=0)
        _, singular, axes = np.linalg.svd((points - centre)[:, : self.dimensions], full_matrices=False)
        normal = np.append(axes[-1], 0.0)[:3]
        spread_m = (singular / math.sqrt(len(points))).tolist() + [0.0] * (self.dimensions - len(singular))
        level = bool(abs(normal[2]) > _LEVEL)
        return Mirror(
            centre,
            -normal if normal[2] < 0 else normal,
            line=spread_m[1] < _EXACT_M,
            exact=spread_m[-1] < _EXACT_M,
            thin=spread_m[-1] < max(_FLAT_M, _THIN * spread_m[0]),
            level=level,
            flat=level and spread_m[-1] < _FLAT_M,
        )

    def fault(self, count: int, mirror: Mirror) -> PsdsError | None:
        """Why ranges to `count` anchors around `mirror` fit several positions equally well, if they do."""
        if count < 3:
            return PsdsError(
                f"Too few anchors ({count}): ranges to them fit more than one position",
                "Use at least 4 anchors, or 3 with --height, --below or --above",
            )
        if mirror.line:
            if self.dimensions == 2:
                cause = "Seen from above the anchors are in a line, so a tag on either side has the same ranges"
            else:
                cause = "The anchors are in a line, so a tag has the same ranges anywhere on a circle around it"
            return PsdsError(cause, "Move an anchor well off that line")
        if not mirror.exact or (self.side and mirror.level):
            return None
        cause = "Too few anchors (3) for 3-D: they are" if count == 3 else "The anchors are"
        return PsdsError(
            f"{cause} in one plane, so a tag and its mirror image on the other side have the same ranges",
            "Give the tags' --height, say that they are --below or --above, or add an anchor at another height"
            if mirror.level
            else "Add an anchor well off that plane",
        )

    def advice(self) -> str | None:
        """What a user should know about a layout that is usable."""
        mirror = self.mirror(self.points(self.anchors))
        if mirror.flat and not self.side:
            return (
                "The anchors are nearly in one plane, so ranges hardly tell above from below. x and y are sound, but "
                "z may be mirrored, and std_m allows for that. --below, --above or --height settles it."
            )
        if self.side and not mirror.flat:
            return (
                f"The anchors are at different heights, so --{self.side} counts only where the ranges leave a choice."
            )
        return None

    def agreed(self, fits: Array) -> bool:
        """Whether enough anchors, marked 1, agree on a position."""
        return bool(fits.sum() >= self.fewest and 2 * fits.sum() > len(fits))

    def ends(self, row: Range) -> tuple[int | None, int] | None:
        """The tag and the anchor of a range, or None unless exactly one end is an anchor."""
        for tag, anchor in ((row.initiator, row.responder), (row.responder, row.initiator)):
            if anchor is not None and anchor in self.anchors and tag not in self.anchors:
                return self._body_of.get(tag, tag), anchor
        return None


def usable_distance_m(row: Range) -> float | None:
    usable = row.status == OK and row.distance_m is not None and abs(row.distance_m) < MAX_DISTANCE_M
    return row.distance_m if usable else None
