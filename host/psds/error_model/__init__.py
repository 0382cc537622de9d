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

BLOCKED_EXCESS_M = 0.3  # both the mean and the standard deviation of what a blocked path usually adds
# The ways in which a range is long: how often, and by what mean and standard deviation.
Tail = tuple[tuple[float, float, float], ...]
TRACK_TAIL: Tail = ((0.5, BLOCKED_EXCESS_M, BLOCKED_EXCESS_M),)
# A median of several ranges is long only if the path stays blocked.
SURVEY_TAIL: Tail = ((0.25, BLOCKED_EXCESS_M, BLOCKED_EXCESS_M),)
# A fix has so few ranges that it must weigh a long detour too. More ranges simply outvote one.
FIX_TAIL: Tail = ((0.15, BLOCKED_EXCESS_M, BLOCKED_EXCESS_M), (0.1, 1.0, 0.8))
CLEAR_SCATTER_M = 0.03  # of successive ranges on a clear path, unless the radios are noisier
_CLEAR_SPREAD = 1.5  # how much more than the quieter links a clear one may scatter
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


def scale_costs(scales_m: Array) -> Array:
    """Minus the log of the prior for the size of a site's anchor offsets: about 7 cm, within a factor of two."""
    return np.asarray((np.log2(scales_m / ANCHOR_OFFSET_M) - 0.5) ** 2 / 2)


def weigh(errors_m: Values, variances_m2: Values | float, tail: Tail = TRACK_TAIL) -> Weighing[Values]:
    density = wild = WILD_SHORT_PER_M + (WILD_LONG_PER_M - WILD_SHORT_PER_M) * (errors_m > 0)
    pull = weight = 0 * errors_m
    clear_share = 1.0
    for share, mean_m, std_m in tail:
        blocked_m2, beyond_m = variances_m2 + std_m * std_m, errors_m - mean_m
        blocked = share * math.e ** (-0.5 * beyond_m * beyond_m / blocked_m2) / (math.tau * blocked_m2) ** 0.5
        density, pull, weight = density + blocked, pull + blocked * beyond_m / blocked_m2, weight + blocked / blocked_m2
        clear_share -= share
    clear = clear_share * math.e ** (-0.5 * errors_m * errors_m / variances_m2) / (math.tau * variances_m2) ** 0.5
    density, clear_weight = density + clear, clear / variances_m2
    pull, weight = (pull + clear_weight * errors_m) / density, (weight + clear_weight) / density
    return Weighing(density, pull, weight, clear / density, wild / density)


def weigh_one(error_m: float, variance_m2: float) -> tuple[float, float, float, float, float]:
    """`weigh` with `TRACK_TAIL`, at half the cost. The tracker does this four times for each range."""
    ((share, mean_m, std_m),) = TRACK_TAIL
    blocked_m2, beyond_m = variance_m2 + std_m * std_m, error_m - mean_m
    clear_pull, blocked_pull = error_m / variance_m2, beyond_m / blocked_m2
    clear = (1.0 - share) * math.exp(-0.5 * clear_pull * error_m) / math.sqrt(math.tau * variance_m2)
    blocked = share * math.exp(-0.5 * blocked_pull * beyond_m) / math.sqrt(math.tau * blocked_m2)
    wild = WILD_LONG_PER_M if error_m > 0.0 else WILD_SHORT_PER_M
    density = clear + blocked + wild
    clear, blocked = clear / density, blocked / density
    pull = clear * clear_pull + blocked * blocked_pull
    return density, pull, clear / variance_m2 + blocked / blocked_m2, clear, wild / density


def cost(errors_m: Values, variances_m2: Values | float, tail: Tail = TRACK_TAIL) -> Array:
    """Minus the log likelihood of each error, counted from that of no error. Its slope is `Weighing.pull`."""
    best = weigh(0 * errors_m, variances_m2, tail).density
    return np.asarray(np.log(best / weigh(errors_m, variances_m2, tail).density))


def blocking_m2(errors_m: Array, variances_m2: Array) -> Array:
    """The expected square of what a blocked path has added to each link's median, given its error."""
    total_m2 = np.zeros(len(errors_m))
    for share, mean_m, std_m in FIX_TAIL:
        blocked_m2, beyond_m = variances_m2 + std_m**2, errors_m - mean_m
        blocked = share * np.exp(-0.5 * beyond_m**2 / blocked_m2) / np.sqrt(math.tau * blocked_m2)
        gain = std_m**2 / blocked_m2
        total_m2 += blocked * ((mean_m + gain * beyond_m) ** 2 + gain * variances_m2)
    return total_m2 / weigh(errors_m, variances_m2, FIX_TAIL).density


def unblocked_m(medians_m: Array, scatters_m: Array) -> Array:
    """A link that scatters more than the site's clear ones is partly blocked, and long by about that extra scatter."""
    clear_m = max(CLEAR_SCATTER_M, _CLEAR_SPREAD * float(np.quantile(scatters_m, 0.25)))
    return medians_m - np.sqrt(np.maximum(scatters_m**2 - clear_m**2, 0.0))


def trust(errors_m: Values, variances_m2: Values | float) -> Values:
    """A range's weight as a share of the usual one: near 1 within the noise, and 0 for a wild range."""
    return weigh(errors_m, variances_m2).weight * variances_m2
