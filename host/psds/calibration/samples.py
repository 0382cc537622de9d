"""Ranges with known true distances, as arrays, and their summary by placement."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from psds.calibration.model import DISTANCE, LEVELS
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]

MAX_ROWS = 2_000_000
MAX_NODES = 256
MAX_DISTANCE_M = 10_000.0
_SAME_PLACE_M = 0.01
_MAX_PLACEMENTS = 10_000  # past this, a moving node's neighbouring places merge, which bounds the fit's time


@dataclass(frozen=True)
class Samples:
    """One entry a row, or one a placement. `ends` index `addresses`, the lower first."""

    addresses: tuple[int | None, ...]
    ends: Ints
    error_m: Floats
    columns: dict[str, Floats]  # what a curve can be over: the true distance, and levels with nan where missing
    rows: Ints  # how many rows each entry stands for

    def __len__(self) -> int:
        return len(self.error_m)

    @property
    def true_m(self) -> Floats:
        return self.columns[DISTANCE]

    @cached_property
    def link(self) -> Ints:
        """Each entry's link, numbered from 0."""
        return labels(self.ends[:, 0] * len(self.addresses) + self.ends[:, 1])

    def where(self, keep: Mask) -> Self:
        columns = {name: values[keep] for name, values in self.columns.items()}
        return type(self)(self.addresses, self.ends[keep], self.error_m[keep], columns, self.rows[keep])


def collect(rows: Iterable[tuple[Range, float | None]]) -> Samples:
    """The good ranges among (range, true distance) pairs."""
    table = array("d")
    for row, true_m in rows:
        if row.status != OK or row.distance_m is None or true_m is None:
            continue
        if not 0 < true_m <= MAX_DISTANCE_M:
            raise PsdsError(f"A true distance is {true_m:g} m", f"Use metres, above 0 and up to {MAX_DISTANCE_M:.0f}")
        if abs(row.distance_m) <= MAX_DISTANCE_M:
            values = row.initiator, row.responder, row.distance_m - true_m, true_m, row.rx_dbm, row.first_path_dbm
            table.extend([math.nan if value is None else value for value in values])
        if len(table) > 6 * MAX_ROWS:
            raise PsdsError(f"There are more than {MAX_ROWS:,} ranges", "Use fewer; a few hundred a link are enough")
    if not table:
        raise PsdsError("No row has both a good range and a true distance", "Check status, distance_m and true_m")
    data = np.frombuffer(table).reshape(-1, 6)
    named = np.nan_to_num(data[:, :2], nan=-1).astype(np.intp)
    addresses = tuple(None if address < 0 else int(address) for address in np.unique(named))
    if len(addresses) > MAX_NODES:
        raise PsdsError(f"The ranges name {len(addresses)} nodes", f"Calibrate at most {MAX_NODES} at once")
    levels = np.where(np.abs(data[:, 4:]) < 200, data[:, 4:], np.nan)
    columns = {DISTANCE: data[:, 3], **dict(zip(LEVELS, levels.T, strict=True))}
    ends = np.sort(labels(named.ravel()).reshape(-1, 2), axis=1)
    return Samples(addresses, ends, data[:, 2], columns, np.ones(len(data), np.intp))


def labels(*keys: NDArray[np.generic]) -> Ints:
    """The same number, counted from 0, for entries that agree in every key."""
    combined = np.zeros(len(keys[0]), np.intp)
    for key in keys:
        values, index = np.unique(key, return_inverse=True)
        combined = np.unique(combined * len(values) + index, return_inverse=True)[1]
    return combined


def ranks(label: Ints, order_by: Floats | Ints) -> tuple[Ints, Ints]:
    """Each entry's rank among those with its label, and how many those are."""
    counts = np.bincount(label)
    rank = np.empty(len(label), np.intp)
    rank[np.lexsort((order_by, label))] = np.arange(len(label))
    return rank - (np.cumsum(counts) - counts)[label], counts[label]


def placement_labels(samples: Samples) -> Ints:
    """A placement is one link at one distance. Its rows share their multipath, so they count as one observation."""
    width_m = _SAME_PLACE_M
    while True:
        label = labels(samples.link, np.round(samples.true_m / width_m))
        if label.max() < _MAX_PLACEMENTS or width_m > 1:
            return label
        width_m *= 2


def summarise(samples: Samples, label: Ints) -> Samples:
    """One entry for each label: the mean of the rows in the middle half of its errors."""
    rank, count = ranks(label, samples.error_m)
    cut = (count + 1) // 4
    middle = (rank >= cut) & (rank < count - cut)

    def mean(values: Floats) -> Floats:
        used = middle & np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.bincount(label, np.where(used, values, 0)) / np.bincount(label, used))

    first = np.unique(label, return_index=True)[1]
    columns = {name: mean(values) for name, values in samples.columns.items()}
    return Samples(samples.addresses, samples.ends[first], mean(samples.error_m), columns, np.bincount(label))
