"""How large the range errors are that last for seconds, which no filter can average away."""

from collections.abc import Sequence

import numpy as np

from psds.error_model import ANCHOR_OFFSET_M, BLOCKED_EXCESS_M, CARRIED_OFFSET_M, OUTLIER, Array

_MEMORY_S = 10.0
_MEMORY_RANGES = 50  # at least
_PRIOR_LINKS = 1.0  # the usual size of the error counts as much as this many spare links
_LEAST_M = 0.01


class LastingError:
    """Noise is new in every range, so only the lasting error is left in the mean product of successive residuals."""

    def __init__(self) -> None:
        self._variance_m2 = ANCHOR_OFFSET_M**2
        self._products_m2 = self._count = self._time_s = 0.0

    def fits(self, residual_m: float, variance_m2: float) -> bool:
        return residual_m * residual_m < OUTLIER**2 * (variance_m2 + self._variance_m2)

    def add(self, time_s: float, residual_m: float, previous_m: float, weight: float) -> None:
        """Take two successive residuals of one link, which both fit. A `weight` of 1 is that of a settled track."""
        kept = 1 - min(abs(time_s - self._time_s) / _MEMORY_S, 1 / _MEMORY_RANGES)
        self._products_m2 = kept * self._products_m2 + weight * residual_m * previous_m
        self._count, self._time_s = kept * self._count + weight, time_s

    def variances_m2(self, fitting: Sequence[bool], unknowns: int) -> Array:
        """Of each link's lasting error. A link that is not `fitting` is taken to be blocked.

        Each of the fit's unknowns hides one link's worth of the error, and a few spare links can agree by luck.
        """
        links, count = len(fitting), self._count + len(fitting)  # the first round counts for half
        shown_m2 = links * max(self._products_m2, 0.0) / count
        spare = max(links - unknowns, 0) * self._count / count
        self._variance_m2 = (shown_m2 + _PRIOR_LINKS * ANCHOR_OFFSET_M**2) / (spare + _PRIOR_LINKS)
        extra_m2 = max(self._variance_m2 - CARRIED_OFFSET_M**2, _LEAST_M**2)  # beyond what the filter allows for
        return np.where(fitting, extra_m2, extra_m2 + BLOCKED_EXCESS_M**2)
