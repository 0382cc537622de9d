"""How a measured range differs from the true distance. The tracker, smoother, static fix and survey all use this.

    range = distance + common offset + the anchor's offset + noise

The offsets last for a whole run. The noise is new in every range. It is Gaussian near zero, with heavy (Student's t)
tails. The tail on the long side is the heavier one, since a blocked or reflected path can only add length.

The functions take an error (measured less predicted, with the offsets taken off) and the variance that it would
have on a clear path. They work on single numbers and on arrays.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Values = TypeVar("Values", float, NDArray[np.float64])

# Standard deviations, before any range has been seen.
COMMON_OFFSET_M = 0.3  # shared by all links: mostly antenna delays that were never calibrated
ANCHOR_OFFSET_M = 0.05  # shared by the ranges of one link: that anchor's own delay, its antenna and its surroundings
NOISE_M = 0.05

# An error of this many standard deviations gets half of the usual weight.
LONG_TAIL = 2.0
SHORT_TAIL = 3.0

OUTLIER = 4.0  # standard deviations, beyond which a range is reported as rejected
DECISIVE_COST = 3.5  # a solution that costs this much more than another is ruled out
NOTABLE_OFFSET_M = 0.1  # a common offset that is worth telling the user about


def cost(errors_m: Values, variances_m2: Values | float) -> NDArray[np.float64]:
    """Minus the log likelihood of each error, counted from that of no error."""
    return np.asarray(-(_tail(errors_m) ** 2) / 2 * np.log(trust(errors_m, variances_m2)))


def trust(errors_m: Values, variances_m2: Values | float) -> Values:
    """From 1 for an error within the noise to 0 for a gross one.

    Least squares with the weights trust / variance, repeated until it settles, minimises the sum of `cost`.
    """
    return 1 / (1 + (errors_m / _tail(errors_m)) ** 2 / variances_m2)


def _tail(errors_m: Values) -> Values:
    return SHORT_TAIL + (LONG_TAIL - SHORT_TAIL) * (errors_m > 0)
