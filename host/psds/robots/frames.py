"""A tag's position and its errors in the axes that a robot uses."""

import math
from typing import NamedTuple

from psds.core.anchors import Point
from psds.core.exchange import OK
from psds.positioning.position import TagState

UNKNOWN_VARIANCE = 1e6  # of what a tag does not measure, such as its orientation
_LEAST_VARIANCE_M2 = 1e-6  # a given height has none, and a filter cannot invert such a covariance


class Estimate(NamedTuple):
    """The third axis is vertical, and its error is independent of the other two."""

    position_m: Point
    variances_m2: Point
    covariance_m2: float  # between the first two axes


def site_estimate(state: TagState) -> Estimate | None:
    """In the anchors' x, y and z. None if the row has no position."""
    if state.status != OK or state.x_m is None or state.y_m is None or state.z_m is None:
        return None
    variances_m2 = variances(state.std_x_m, state.std_y_m, state.std_z_m)
    return Estimate((state.x_m, state.y_m, state.z_m), variances_m2, state.cov_xy or 0.0)


def variances(*deviations: float | None) -> Point:
    x, y, z = (UNKNOWN_VARIANCE if std is None else max(std**2, _LEAST_VARIANCE_M2) for std in deviations)
    return x, y, z


def north_east_down(site: Estimate, bearing_deg: float) -> Estimate:
    """`bearing_deg` is the compass bearing of the site's +y. At 0, x is east and y is north."""
    cos, sin = math.cos(math.radians(bearing_deg)), math.sin(math.radians(bearing_deg))
    (x_m, y_m, z_m), (xx, yy, zz), xy = site
    return Estimate(
        (cos * y_m - sin * x_m, cos * x_m + sin * y_m, -z_m),
        (sin**2 * xx - 2 * sin * cos * xy + cos**2 * yy, cos**2 * xx + 2 * sin * cos * xy + sin**2 * yy, zz),
        sin * cos * (yy - xx) + (cos**2 - sin**2) * xy,
    )
