"""A survey's frame. Distances fix a shape, but not where it is, how it is turned, or which of two mirror images."""

from collections.abc import Mapping, Sequence

import numpy as np

from psds.core.anchors import MAX_COORDINATE_M
from psds.core.errors import PsdsError
from psds.error_model import Array
from psds.surveying.layout import Mask

_APART_M = 0.3  # the least that can set a direction
_ALIGNMENTS = 20


def check_frame(heights_m: Mapping[int, float], fixed: Mapping[int, Sequence[float]], axes: Sequence[int]) -> None:
    """Refuse what can be refused before any ranging."""
    given_m = [*heights_m.values(), *(value_m for point in fixed.values() for value_m in point)]
    if any(len(point) != 3 for point in fixed.values()) or not all(abs(each) <= MAX_COORDINATE_M for each in given_m):
        raise PsdsError("A known height or position is not usable", "Give heights as z, and positions as x, y, z in m")
    if axes and (fixed or len(axes) != 3 or len({*axes}) != 3):
        raise PsdsError("The axes are not clear", "Give `axes` three different anchors, or use `fixed` instead")
    if fixed and len(fixed) < 3:
        raise PsdsError("Fewer than three fixed anchors cannot set the axes", "Fix three that are not in a line")
    if heights_m and not fixed and len(heights_m) < 3:
        raise PsdsError("Fewer than three heights do not tell what is level", "Give `heights_m` for three or more")


class Frame:
    """Set by three or more `fixed` anchors, or else by three `axes` anchors and any known heights."""

    def __init__(
        self,
        addresses: Sequence[int],
        heights_m: Mapping[int, float],
        fixed: Mapping[int, Sequence[float]],
        axes: Sequence[int],
    ) -> None:
        if absent := sorted({*heights_m, *fixed, *axes} - {*addresses}):
            cause = f"No good range reaches {named(absent)}"
            raise PsdsError(
                cause, "Check the addresses in `heights_m`, `fixed` and `axes`, and that those nodes answer"
            )
        check_frame(heights_m, fixed, axes)
        self._addresses = list(addresses)
        self._axes = [self._addresses.index(address) for address in axes]
        self.known = np.full((len(addresses), 3), np.nan)
        for at, address in enumerate(addresses):
            self.known[at] = fixed.get(address, (np.nan, np.nan, heights_m.get(address, np.nan)))
        self.fixed = bool(fixed)
        self.levelled = bool(fixed or heights_m)
        self.flattened = False

    @property
    def free(self) -> Mask:
        return np.asarray(np.isnan(self.known))

    @property
    def unknowns(self) -> int:
        """How many numbers the links must supply: the free coordinates, less those that only shift and turn it all."""
        return int(self.free.sum()) - (0 if self.fixed else 3 if self.levelled or self.flattened else 6)

    def flatten(self) -> None:
        """Put every anchor at z = 0."""
        self.known[:, 2], self.flattened = 0.0, True

    def pinned(self, start: Array) -> Array:
        """A starting layout, moved to the known coordinates and given them."""
        known = ~self.free
        shift = np.where(known, self.known - start, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        return np.where(known, self.known, start + shift)

    def apart_m(self, points: Array, other: Array) -> Array:
        """How far each point is from itself in `other`, once most of the two layouts lie on top of each other."""
        size = 2 if self.levelled else 3
        other, weights = other.copy(), np.ones((len(points), 1))
        for _ in range(0 if self.fixed else _ALIGNMENTS):
            ours, theirs = ((each[:, :size] * weights).sum(axis=0) / weights.sum() for each in (points, other))
            left, _, right = np.linalg.svd(((other[:, :size] - theirs) * weights).T @ (points[:, :size] - ours))
            other[:, :size] = (other[:, :size] - theirs) @ left @ right + ours
            weights = 1 / (np.linalg.norm(other - points, axis=1, keepdims=True) + 0.01)
        return np.asarray(np.linalg.norm(other - points, axis=1))

    def choose_axes(self, points: Array, preferred: Mask) -> None:
        """Unless they were given, take the lowest addresses that are well apart, from the `preferred` if they do."""
        if self.fixed:
            return
        for among in (preferred, np.ones_like(preferred)):
            first = self._axes[0] if self._axes else int(np.argmax(among))
            offsets = (points - points[first]) * (1, 1, not self.levelled)
            reach_m = np.linalg.norm(offsets, axis=1) * among
            second = self._axes[1] if self._axes else int(np.argmax(reach_m > reach_m.max() / 4))
            aside_m = np.linalg.norm(np.cross(offsets, _unit(offsets[second])), axis=1) * among
            third = self._axes[2] if self._axes else int(np.argmax(aside_m > aside_m.max() / 4))
            if min(reach_m[second], aside_m[third]) >= _APART_M:
                self._axes = [first, second, third]
                return
        if self._axes:
            raise PsdsError("The anchors of `axes` are in a line", "Choose three that make a wide triangle")
        raise PsdsError("The anchors are in a line, so they cannot set the axes", "Move one well off that line")

    def placed(self, points: Array) -> Array:
        """The same shape in this frame."""
        if self.fixed:
            return points
        first, second, third = self._axes
        across = np.array((1, 1, not self.levelled))
        offsets = points - points[first] * across
        x = _unit(offsets[second] * across)
        y = _unit(offsets[third] * across - (offsets[third] @ x) * x)
        z = np.array((0.0, 0.0, 1.0)) if self.levelled else np.cross(x, y)
        result: Array = offsets @ np.array((x, y, z)).T
        return result

    def upright(self, points: Array) -> Array:
        """Without heights nothing tells up from down, so the anchors' middle is put above the plane z = 0."""
        return points if self.levelled or points[:, 2].sum() >= 0 else points * (1.0, 1.0, -1.0)

    def measured(self) -> Mask:
        """The coordinates that come from the ranges: neither known, nor zero by definition."""
        free = self.free
        if not self.fixed:
            first, second, _ = self._axes
            free[first, :2] = free[second, 1] = False
            if not self.levelled:
                free[self._axes, 2] = False
        return free

    def __str__(self) -> str:
        if self.fixed:
            return "The coordinates are those of the fixed anchors."
        first, second, third = (self._addresses[at] for at in self._axes)
        text = f"Anchor {first} is at x = y = 0, anchor {second} is along +x, and anchor {third} is on the +y side. "
        if self.levelled:
            return text + "If the map comes out mirrored, choose other anchors with `axes`."
        if self.flattened:
            return (
                text + "The anchors are in one plane as far as the ranges tell, so z = 0. Give any known `heights_m`."
            )
        return text + "Those three are at z = 0, so the map is level only if they are. Give `heights_m` to level it."


def named(addresses: Sequence[int]) -> str:
    more = f" and {len(addresses) - 10} more" if len(addresses) > 10 else ""
    return f"anchor{'s' * (len(addresses) > 1)} {', '.join(map(str, addresses[:10]))}{more}"


def _unit(vector: Array) -> Array:
    return vector / (float(np.linalg.norm(vector)) + 1e-12)
