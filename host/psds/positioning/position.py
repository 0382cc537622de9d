"""Where a tag is: one row of output."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from psds.core.exchange import OK

NO_RANGE = "no_range"
LATE = "late"
FEW_ANCHORS = "few_anchors"
AMBIGUOUS = "ambiguous"
LOST = "lost"
TOO_MANY_TAGS = "tag_limit"
_ROUNDING_M2 = 1e-12  # all that a given height has of a variance


class Position(NamedTuple):
    """The coordinates and `std_m` are None unless `status` is "ok". The fields are the output columns, in order.

    `std_m` is the expected (root-mean-square) distance to the true position. `tag` is None if the ranges name none.
    """

    time_s: float | None
    tag: int | None
    status: str
    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    std_m: float | None = None


@dataclass(slots=True)
class TagState:
    """A tag's position and velocity, with their errors. Read it by name, since it may gain fields.

    Everything from `x_m` to `cov_xy` is None unless `status` is "ok". A static fix has no velocity.
    """

    time_s: float | None
    tag: int | None
    status: str
    x_m: float | None = None
    y_m: float | None = None
    z_m: float | None = None
    std_m: float | None = None  # the root of the sum of the three variances
    vx_m_s: float | None = None
    vy_m_s: float | None = None
    vz_m_s: float | None = None
    std_vx_m_s: float | None = None
    std_vy_m_s: float | None = None
    std_vz_m_s: float | None = None
    std_x_m: float | None = None
    std_y_m: float | None = None
    std_z_m: float | None = None  # 0 if the height was given
    cov_xy: float | None = None  # in m²
    resets: int = 0  # how often the track has started afresh since its first position
    anchor: int | None = None  # whose range gave this row, if one did
    measured_s: float | None = None  # for a row at a steady rate, the time of the position that it carries on
    zone: str | None = None  # the smallest that the position is in, if there are zones

    def position(self) -> Position:
        return Position(self.time_s, self.tag, self.status, self.x_m, self.y_m, self.z_m, self.std_m)


def located(
    time_s: float | None,
    tag: int | None,
    position_m: Sequence[float],
    variances_m2: Sequence[float],
    motion: Sequence[float] = (),
    resets: int = 0,
) -> TagState:
    """`variances_m2` are the covariance's xx, yy, zz and xy. `motion` is a velocity and its variances."""
    (x_m, y_m, z_m), (xx, yy, zz, xy), root = position_m, variances_m2, math.sqrt
    zz *= zz > _ROUNDING_M2
    state = TagState(time_s, tag, OK, x_m, y_m, z_m, root(xx + yy + zz))
    state.std_x_m, state.std_y_m, state.std_z_m, state.cov_xy, state.resets = root(xx), root(yy), root(zz), xy, resets
    if motion:
        state.vx_m_s, state.vy_m_s, state.vz_m_s, xx, yy, zz = motion
        # The filters hold the height back on purpose, so they would claim to know its rate far too well.
        zz = zz and max(zz, (xx + yy) / 2)
        state.std_vx_m_s, state.std_vy_m_s, state.std_vz_m_s = root(xx), root(yy), root(zz)
    return state


POSITION_COLUMNS = (
    *Position._fields,
    "vx_m_s",
    "vy_m_s",
    "vz_m_s",
    "std_x_m",
    "std_y_m",
    "std_z_m",
    "cov_xy",
    "resets",
)
POSITION_DECIMALS = {"time_s": 6, **dict.fromkeys(POSITION_COLUMNS[3:-2], 4), "cov_xy": 8}
position_values = operator.attrgetter(*POSITION_COLUMNS)  # what to write under `POSITION_COLUMNS`


def tag_name(tag: int | None, word: str = "tag") -> str:
    return word if tag is None else f"{word} {tag}"
