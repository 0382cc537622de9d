"""A survey's frame. Distances fix a shape, but not where it is, how it is turned, or which of two mirror images."""

from collections.abc import Mapping, Sequence

import numpy as np

from psds.core.errors import PsdsError
from psds.positioning.layout import Mask
from psds.positioning.site import Array

_APART_M = 0.3  # the least that can set a direction


def check_frame(heights_m: Mapping[int, float], fixed: Mapping[int, Sequence[float]], axes: Sequence[int]) -> None:
    """Refuse what can be refused before any ranging."""
    if axes and (fixed or len(axes) != 3 or len({*axes}) != 3):
        raise PsdsError("The frame is not clear", "Give --frame three different anchors, or use --fixed instead")
    if fixed and len(fixed) < 3:
        raise PsdsError("Fewer than three fixed anchors do not set a frame", "Fix three that are not in a line")
    if heights_m and not fixed and len(heights_m) < 3:
        raise PsdsError("Fewer than three heights do not tell what is level", "Give --height for three or more")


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
            raise PsdsError(cause, "Check the addresses in --height, --fixed and --frame, and that those nodes answer")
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

    def flatten(self) -> None:
        """Put every anchor at z = 0."""
        self.known[:, 2], self.flattened = 0.0, True

    def pinned(self, start: Array) -> Array:
        """A starting layout, moved to the known coordinates and given them."""
        known = ~self.free
        shift = np.where(known, self.known - start, 0.0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        return np.where(known, self.known, start + shift)

    def choose_axes(self, points: Array) -> None:
        """Unless they were given, take the lowest addresses that are well apart."""
        if self.fixed:
            return
        offsets = (points - points[self._axes[0] if self._axes else 0]) * (1, 1, not self.levelled)
        reach_m = np.linalg.norm(offsets, axis=1)
        second = self._axes[1] if self._axes else int(np.argmax(reach_m > reach_m.max() / 4))
        aside_m = np.linalg.norm(np.cross(offsets, offsets[second]), axis=1) / max(reach_m[second], 1e-9)
        third = self._axes[2] if self._axes else int(np.argmax(aside_m > aside_m.max() / 4))
        if min(reach_m[second], aside_m[third]) < _APART_M:
            if self._axes:
                raise PsdsError("The anchors of --frame are in a line", "Choose three that make a wide triangle")
            raise PsdsError("The anchors are in a line, which fixes no frame", "Move one well off that line")
        self._axes = self._axes or [0, second, third]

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
            return "The frame is that of the fixed anchors."
        first, second, third = (self._addresses[at] for at in self._axes)
        text = f"Frame: anchor {first} is at x = y = 0, {second} is along +x, and {third} is on the +y side. "
        if self.levelled:
            return text + "If the map comes out mirrored, choose others with --frame."
        if self.flattened:
            return text + "The anchors are in one plane as far as the ranges tell, so z = 0. Give --height if known."
        return text + "Those three are at z = 0, so the frame is level only if they are. --height levels it."


def named(addresses: Sequence[int]) -> str:
    more = f" and {len(addresses) - 10} more" if len(addresses) > 10 else ""
    return f"anchor{'s' * (len(addresses) > 1)} {', '.join(map(str, addresses[:10]))}{more}"


def _unit(vector: Array) -> Array:
    return vector / (float(np.linalg.norm(vector)) + 1e-12)
