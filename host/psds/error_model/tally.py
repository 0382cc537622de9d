"""The median and the scatter of a link's ranges, in memory that does not grow with their number."""

from collections import Counter

import numpy as np

_MAD_TO_STD = 1.4826


class Tally:
    def __init__(self) -> None:
        self._counts_by_mm: Counter[int] = Counter()

    def __len__(self) -> int:
        return self._counts_by_mm.total()

    def add(self, distance_m: float) -> None:
        self._counts_by_mm[round(distance_m * 1000)] += 1

    def counts(self) -> list[tuple[float, int]]:
        """Each distance in metres, and how often it was measured."""
        return [(value_mm / 1000, count) for value_mm, count in self._counts_by_mm.items()]

    def summary_m(self) -> tuple[float, float]:
        """The median, and a standard deviation that ignores outliers."""
        median_mm = _median(self._counts_by_mm)
        deviations: Counter[int] = Counter()
        for value_mm, count in self._counts_by_mm.items():
            deviations[round(abs(value_mm - median_mm))] += count
        return median_mm / 1000, _MAD_TO_STD * _median(deviations) / 1000


def _median(counts: Counter[int]) -> float:
    values = sorted(counts)
    reached = np.cumsum([counts[value] for value in values])
    lower, upper = (int(np.searchsorted(reached, reached[-1] / 2, side)) for side in ("left", "right"))
    return (values[lower] + values[upper]) / 2
