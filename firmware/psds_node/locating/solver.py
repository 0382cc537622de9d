"""From one round of distances to a position with an honest error, or to the reason why there is none."""

from collections import namedtuple
from math import sqrt

from .fitting import Fit, descend, dot, mirror_plane, moved, times

if False:  # for the type checker
    from .fitting import Measured, Vector

Position = namedtuple("Position", ("status", "x_m", "y_m", "z_m", "std_m"))

_FIRST_NOISE_M2 = 0.1**2  # of one distance, until the residuals tell better
_LEAST_NOISE_M2 = 0.04**2
_LASTING_M2 = 0.06**2  # calibrated real radios keep this much error, which can pass for a move and leave no residual
_FIRST_FREEDOM, _MOST_FREEDOM = 3.0, 100.0  # how many residuals the noise counts for
_OUTLIER = 3.5**2  # these three are in variances of one distance
_CLEARLY_WORSE = 12.0
_HOPELESS = 100.0
_MOST_STD_M = 2.0
_MOST_GAP_M = 0.7  # between two points that fit about equally well


def failed(status: str) -> Position:
    return Position(status, None, None, None, None)


class Solver:
    """It learns the noise and the common offset of the distances. The last position only starts the next search."""

    def __init__(self) -> None:
        self._noise_m2 = _FIRST_NOISE_M2
        self._freedom = _FIRST_FREEDOM
        self._offset_m = 0.0
        self._offset_weight = _FIRST_FREEDOM
        self._last_mm: list[int] | None = None

    def solve(
        self,
        anchors_mm: "list[tuple[int, int, int]]",
        distances_mm: "list[int]",
        height_m: "float | None" = None,
        differences: bool = False,
    ) -> Position:
        """With `differences`, the distances may all be too long or too short by the same unknown amount."""
        flat = height_m is not None
        spare = len(anchors_mm) - (2 if flat else 3) - differences
        if spare < 1:
            return failed("few_anchors")
        # Whole millimetres are exact, so the floats need only span the room, wherever it lies.
        ox, oy, oz = origin_mm = [sum(axis) // len(anchors_mm) for axis in zip(*anchors_mm)]
        measured = [
            ((x - ox) * 1e-3, (y - oy) * 1e-3, (z - oz) * 1e-3, distance * 1e-3 - self._offset_m)
            for (x, y, z), distance in zip(anchors_mm, distances_mm)
        ]
        x, y, z = [(last - at) * 1e-3 for last, at in zip(self._last_mm or origin_mm, origin_mm)]
        start = x, y, z if height_m is None else height_m - oz * 1e-3
        noise_m2 = max(self._noise_m2, _LEAST_NOISE_M2)

        fits = _fit_both_sides(measured, start, flat, differences, noise_m2)
        fit = min(fits, key=_squares_m2)
        if suspects := _suspects(fit, differences, noise_m2, spare):
            fits = []
            for at in suspects:
                fits += _fit_both_sides(measured[:at] + measured[at + 1 :], start, flat, differences, noise_m2)
            if spare > 1:  # otherwise the rest fit perfectly whichever is dropped, and only show what is at stake
                fit, spare = min(fits, key=_squares_m2), spare - 1
        self._learn(min(fit.squares_m2, _OUTLIER * spare * noise_m2), spare)
        if spare > 1 and not differences:
            self._learn_offset(fit)

        noise_m2 = max(self._noise_m2, _LEAST_NOISE_M2, fit.squares_m2 / (spare + 1))
        variance_m2 = (noise_m2 + _LASTING_M2) * fit.dilution
        gaps = [
            moved(rival.point, fit.point, -1)
            for rival in fits
            if rival.squares_m2 - fit.squares_m2 < _CLEARLY_WORSE * noise_m2
        ]
        gap_m2 = max(map(dot, gaps, gaps))
        if gap_m2 > _MOST_GAP_M**2 or not variance_m2 < _MOST_STD_M**2:
            self._last_mm = None
            return failed("ambiguous")
        self._last_mm = [at + round(1000 * metres) for at, metres in zip(origin_mm, fit.point)]
        x, y, z = [mm / 1000 for mm in self._last_mm]
        return Position("ok", x, y, z if height_m is None else height_m, sqrt(variance_m2 + gap_m2))

    def _learn(self, squares_m2: float, freedom: int) -> None:
        self._noise_m2 = (self._freedom * self._noise_m2 + squares_m2) / (self._freedom + freedom)
        self._freedom = min(self._freedom + freedom, _MOST_FREEDOM)

    def _learn_offset(self, fit: Fit) -> None:
        """An antenna delay that was not calibrated makes all distances long alike."""
        u, v, w, residuals_m = (sum(column) for column in zip(*fit.rows))
        weight = max(len(fit.rows) - dot(times(fit.spread, (u, v, w)), (u, v, w)), 0)  # what a move cannot mimic
        self._offset_weight = min(self._offset_weight + weight, _MOST_FREEDOM)
        self._offset_m += residuals_m / self._offset_weight


def _fit_both_sides(
    measured: "list[Measured]", start: "Vector", flat: bool, differences: bool, noise_m2: float
) -> "list[Fit]":
    """The best fit, and the best on the other side of the anchors, which is as good if they lie in one plane."""
    centre, normal = mirror_plane(measured, flat)
    if abs(dot(moved(start, centre, -1), normal)) < 0.1:  # in the plane itself, no step would lead out of it
        start = moved(start, normal, 0.5)
    fit = descend(measured, Fit(measured, start, flat, differences), flat, differences)
    other = Fit(measured, moved(fit.point, normal, -2 * dot(moved(fit.point, centre, -1), normal)), flat, differences)
    if other.squares_m2 > _HOPELESS * (fit.squares_m2 + len(measured) * noise_m2):
        return [fit]
    return [fit, descend(measured, other, flat, differences)]


def _squares_m2(fit: Fit) -> float:
    return fit.squares_m2


def _suspects(fit: Fit, differences: bool, noise_m2: float, spare: int) -> "list[int]":
    """The distances that could each explain a bad fit, if there is one."""
    if fit.squares_m2 < _OUTLIER * noise_m2:
        return []
    explained_m2 = []
    for u, v, w, residual in fit.rows:
        # The share of this distance's own error that shows in its residual.
        visible = 1 - dot(times(fit.spread, (u, v, w)), (u, v, w)) - differences / len(fit.rows)
        explained_m2.append(residual * residual / max(visible, 1e-3))
    most_m2 = max(explained_m2)
    if most_m2 < _OUTLIER * noise_m2:
        return []
    # Among few distances, a wrong one can pull the point so far that this ranking misleads.
    return [at for at, each in enumerate(explained_m2) if spare <= 3 or each > most_m2 / 2]
