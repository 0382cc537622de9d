"""Finding the bearing of a site's +y, from a vehicle that is carried nose first."""

import cmath
import itertools
import math
from collections.abc import Callable, Sequence

from psds.core.anchors import Point
from psds.core.errors import PsdsError

LEG_M = 2.0  # over which 5 cm of error is under 2°
TOLERANCE_DEG = 15.0
_MAX_TURN_DEG = 10.0  # within a leg
_MAX_HEADING_AGE_S = 1.0
_LEAST_CORNER_DEG = 45.0  # between two legs. In one direction, a mirrored site looks like any other.
_HOW = f"Carry the vehicle nose first for over {LEG_M:g} m, turn by a right angle, and do the same again"


def difference_deg(first_deg: float, second_deg: float) -> float:
    return abs(math.remainder(first_deg - second_deg, 360))


def _mean_deg(angles_deg: Sequence[float]) -> float:
    return math.degrees(cmath.phase(sum(cmath.rect(1, math.radians(angle)) for angle in angles_deg))) % 360


class BearingCheck:
    """Each straight leg gives one bearing: the vehicle's heading, less the leg's direction on the site.

    It is a context manager, which ends by telling the bearing or by raising PsdsError.
    """

    def __init__(self, expected_deg: float | None, note: Callable[[str], None]) -> None:
        self._expected_deg, self._note = expected_deg, note
        self._headings_deg: list[float] = []  # of each leg
        self._bearings_deg: list[float] = []
        self._heading_deg, self._heard_s = 0.0, -math.inf
        self._start_m: Point | None = None
        self._start_heading_deg, self._start_resets = 0.0, 0

    def __enter__(self) -> None:
        self._note(f"{_HOW}. Then press Ctrl-C.")

    def __exit__(self, stopped_by: type[BaseException] | None, *_: object) -> None:
        if stopped_by in (None, KeyboardInterrupt):
            self._note(f"The legs agree: the bearing of +y is {self._bearing_deg():.0f} degrees.")

    def hear(self, time_s: float, headings_deg: Sequence[float]) -> None:
        if headings_deg:
            self._heading_deg, self._heard_s = headings_deg[-1], time_s

    def add(self, time_s: float, position_m: Point, resets: int) -> None:
        if time_s - self._heard_s > _MAX_HEADING_AGE_S:
            self._start_m = None
            return
        turned = difference_deg(self._heading_deg, self._start_heading_deg) > _MAX_TURN_DEG
        if self._start_m is None or turned or resets != self._start_resets:
            self._start_m, self._start_heading_deg, self._start_resets = position_m, self._heading_deg, resets
        x_m, y_m = position_m[0] - self._start_m[0], position_m[1] - self._start_m[1]
        if math.hypot(x_m, y_m) >= LEG_M:
            heading_deg = _mean_deg((self._start_heading_deg, self._heading_deg))
            bearing_deg = (heading_deg - math.degrees(math.atan2(x_m, y_m))) % 360
            self._headings_deg.append(heading_deg)
            self._bearings_deg.append(bearing_deg)
            self._start_m = None
            self._note(f"A leg at a heading of {heading_deg:.0f} degrees gives the bearing {bearing_deg:.0f}.")

    def _bearing_deg(self) -> float:
        if self._heard_s == -math.inf:
            cure = "Check the URL and its system id, and let the autopilot send ATTITUDE on this link 5 times a second"
            raise PsdsError("No heading came from the autopilot", cure)
        corners_deg = (difference_deg(*pair) for pair in itertools.combinations(self._headings_deg, 2))
        if not any(_LEAST_CORNER_DEG <= corner <= 180 - _LEAST_CORNER_DEG for corner in corners_deg):
            raise PsdsError("The vehicle was not carried in two directions, so the bearing is not known", _HOW)
        mean_deg = _mean_deg(self._bearings_deg)
        if any(difference_deg(bearing, mean_deg) > TOLERANCE_DEG for bearing in self._bearings_deg):
            raise PsdsError(
                "The legs disagree about the bearing, so do not fly",
                "Carry the vehicle only nose first. Check its compass, and that the anchor table is not mirrored: "
                "seen from above, +y must be to the left of +x",
            )
        if self._expected_deg is not None and difference_deg(mean_deg, self._expected_deg) > TOLERANCE_DEG:
            cause = f"By the vehicle's compass the bearing is {mean_deg:.0f} degrees, not {self._expected_deg:g}"
            raise PsdsError(cause, "Do not fly until the two agree")
        return mean_deg
