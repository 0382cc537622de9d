"""Where a tag is: one row of output."""

from typing import NamedTuple

NO_RANGE = "no_range"
LATE = "late"
FEW_ANCHORS = "few_anchors"
AMBIGUOUS = "ambiguous"
LOST = "lost"
TOO_MANY_TAGS = "tag_limit"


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


POSITION_DECIMALS = {"time_s": 6, "x_m": 4, "y_m": 4, "z_m": 4, "std_m": 4}


def tag_name(tag: int | None, word: str = "tag") -> str:
    return word if tag is None else f"{word} {tag}"
