"""How a measured range differs from the true distance. The tracker, smoother, static fix and survey all use this.

    range = distance + common offset + the anchor's offset + noise + tail

The offsets last, and the noise is Gaussian and new in every range. The tail is nothing for a clear path. A blocked
path adds some decimetres, and a wild range can be off by any amount, though more often long than short.

The functions take errors (measured less predicted) and the variances that they would have on a clear path.
They work on single numbers and on arrays.
"""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from psds.core.exchange import OK
from psds.core.ranges import AnyRange

Array = NDArray[np.float64]
Values = TypeVar("Values", float, Array)

MAX_DISTANCE_M = 10_000.0

# Standard deviations, before any range has been seen.
COMMON_OFFSET_M = 0.3  # shared by all links: mostly antenna delays that were never calibrated
ANCHOR_OFFSET_M = 0.05  # of one link while both ends stay where they are: delays, antennas and reflections
NOISE_M = 0.05
CALIBRATED_OFFSET_M = 0.05  # what a calibration leaves of the common offset

# The part of an anchor's offset that stays with a moving tag, and for how long.
CARRIED_OFFSET_M = 0.02
CARRIED_OFFSET_S = 200.0

BLOCKED_SHARE = 0.5
BLOCKED_MEDIAN_SHARE = 0.25  # a median of several ranges is long only if the path stays blocked
BLOCKED_EXCESS_M = 0.3  # both the mean and the standard deviation of what a blocked path adds
WILD_LONG_PER_M = 4e-3  # probability densities
WILD_SHORT_PER_M = 5e-4

OUTLIER = 4.0  # standard deviations, beyond which a range is reported as rejected
DECISIVE_COST = 3.5  # a solution that costs this much more than another is ruled out
NOTABLE_OFFSET_M = 0.1  # a common offset that is worth telling the user about


class Weighing(NamedTuple, Generic[Values]):
    """`pull` and `weight` take the places of error / variance and 1 / variance in least squares or a Kalman filter."""

    density: Values  # the likelihood of the error, per metre
    pull: Values
    weight: Values
    clear: Values  # the probability that the path was clear
    wild: Values  # the probability that the range says nothing about the distance


def usable_distance_m(row: AnyRange) -> float | None:
    usable = row.status == OK and row.distance_m is not None and abs(row.distance_m) < MAX_DISTANCE_M
    return row.distance_m if usable else None


def common_offset_std_m(calibrated: bool) -> float:
    return CALIBRATED_OFFSET_M if calibrated else COMMON_OFFSET_M


def weigh(errors_m: Values, variances_m2: Values | float, blocked_share: float = BLOCKED_SHARE) -> Weighing[Values]:
    # Plain operators, because the tracker weighs single numbers, on which numpy's functions are slow.
    blocked_m2, beyond_m = variances_m2 + BLOCKED_EXCESS_M**2, errors_m - BLOCKED_EXCESS_M
    clear_pull, blocked_pull = errors_m / variances_m2, beyond_m / blocked_m2
    clear = (1 - blocked_share) * math.e ** (-0.5 * clear_pull * errors_m) / (math.tau * variances_m2) ** 0.5
    blocked = blocked_share * math.e ** (-0.5 * blocked_pull * beyond_m) / (math.tau * blocked_m2) ** 0.5
    wild = WILD_SHORT_PER_M + (WILD_LONG_PER_M - WILD_SHORT_PER_M) * (errors_m > 0)
    density = clear + blocked + wild
    clear, blocked = clear / density, blocked / density
    pull = clear * clear_pull + blocked * blocked_pull
    return Weighing(density, pull, clear / variances_m2 + blocked / blocked_m2, clear, wild / density)


def cost(errors_m: Values, variances_m2: Values | float, blocked_share: float = BLOCKED_SHARE) -> Array:
    """Minus the log likelihood of each error, counted from that of no error. Its slope is `Weighing.pull`."""
    best = weigh(0 * errors_m, variances_m2, blocked_share).density
    return np.asarray(np.log(best / weigh(errors_m, variances_m2, blocked_share).density))


def trust(errors_m: Values, variances_m2: Values | float) -> Values:
    """A range's weight as a share of the usual one: near 1 within the noise, and 0 for a wild range."""
    return weigh(errors_m, variances_m2).weight * variances_m2
