"""Ranges with known true distances, as arrays, and one summary for each link at each distance."""

import dataclasses
import math
from array import array
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from psds.calibration.apply import UNMARKED
from psds.calibration.model import DISTANCE, in_order, node_name
from psds.core.errors import PsdsError, say_nothing
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.core.radio import RadioSettings
from psds.core.ranges import LEVELS, RangeRecord
from psds.core.transceiver import Transceiver
from psds.estimators.limits import IMPLAUSIBLE

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Measured = tuple[RangeRecord, float | None]  # a range and its true distance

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
    transceivers: Mapping[int | None, Transceiver] = field(default_factory=dict)  # by address, where known

    def __len__(self) -> int:
        return len(self.error_m)

    @property
    def true_m(self) -> Floats:
        return self.columns[DISTANCE]

    @cached_property
    def link(self) -> Ints:
        """Each entry's link, numbered from 0."""
        return labels(self.ends[:, 0] * len(self.addresses) + self.ends[:, 1])

    def link_at(self, index: int | np.integer) -> list[int | None]:
        return [self.addresses[end] for end in self.ends[index]]

    def transceiver(self, address: int | None) -> Transceiver:
        return self.transceivers.get(address, Transceiver())

    def share(self, chip: str) -> Floats:
        """Each entry's `Curve.share` of a curve for this kind of chip."""
        has_chip = np.array([self.transceiver(address).chip == chip for address in self.addresses])
        return np.asarray(has_chip[self.ends].mean(axis=1))

    def where(self, keep: Mask) -> Self:
        columns = {name: values[keep] for name, values in self.columns.items()}
        return dataclasses.replace(
            self, ends=self.ends[keep], error_m=self.error_m[keep], columns=columns, rows=self.rows[keep]
        )


class Nodes(Protocol):
    """What a `Network` knows of its nodes."""

    @property
    def radio(self) -> RadioSettings: ...
    @property
    def chip_ids(self) -> Mapping[int, str]: ...
    @property
    def transceivers(self) -> Mapping[int, Transceiver]: ...


class Measurements(NamedTuple):
    """The samples, and what is known of the nodes that measured them: the first arguments of `fit_calibration`."""

    samples: Samples
    radio: RadioSettings | None
    chip_ids: Mapping[int, str]
    transceivers: Mapping[int | None, Transceiver]

    @classmethod
    def of(cls, samples: Samples, network: Nodes) -> Self:
        return cls(samples, network.radio, dict(network.chip_ids), dict(network.transceivers.items()))


def collect(
    rows: Iterable[Measured], left_out: LeftOut | None = None, warn: Callable[[str], None] = say_nothing
) -> Samples:
    """The good ranges that have a true distance. The other rows are counted in `left_out`."""
    left_out = left_out or LeftOut()
    table = array("d")
    numbers: dict[int | None, int] = {}  # a name's value is too large for a float
    unmarked = single_sided = False
    for row, true_m in rows:
        if row.status != OK or row.distance_m is None:
            left_out.add_failed(row)
        elif true_m is None:
            left_out.add("without a true distance")
        elif not abs(row.distance_m) <= MAX_DISTANCE_M:
            left_out.add_failed(row._replace(status=IMPLAUSIBLE))
        else:
            _check(row, true_m)
            unmarked |= row.calibrated is None
            single_sided |= row.method == "twr"
            ends = [numbers.setdefault(address, len(numbers)) for address in (row.initiator, row.responder)]
            values = *ends, row.distance_m - true_m, true_m, row.rx_dbm, row.first_path_dbm
            table.extend([math.nan if value is None else value for value in values])
        if len(table) > 6 * MAX_ROWS:
            raise PsdsError(f"There are more than {MAX_ROWS:,} ranges", "Use fewer; a few hundred a link are enough")
    if not table:
        cause = "No row has both a good range and a true distance" + f". {left_out.summary()}" * bool(left_out.total)
        raise PsdsError(cause, "Check the columns status, distance_m and true_m")
    if len(numbers) > MAX_NODES:
        raise PsdsError(f"The ranges name {len(numbers)} nodes", f"Calibrate at most {MAX_NODES} at once")
    if unmarked:
        warn(f"{UNMARKED} If they were calibrated, measure again without a calibration.")
    if single_sided:
        warn("Single-sided ranges (twr) include the clocks' error. It drifts, so a calibration cannot remove it.")
    return _as_samples(np.frombuffer(table).reshape(-1, 6), list(numbers))


def _check(row: RangeRecord, true_m: float) -> None:
    if not 0 < true_m <= MAX_DISTANCE_M:
        raise PsdsError(f"A true distance is {true_m:g} m", f"Use metres, above 0 and up to {MAX_DISTANCE_M:.0f}")
    if row.calibrated:
        raise PsdsError(
            "These ranges are already calibrated, so their antenna delays cannot be found again",
            "Measure without a calibration, or use a recording from 'psds range --record', which is never calibrated",
        )
    if row.initiator is not None and row.initiator == row.responder:
        raise PsdsError(
            f"A range goes from node {node_name(row.initiator)} to itself, so two boards seem to share that address",
            "Give each board its own number or name",
        )


def _as_samples(data: Floats, numbered: list[int | None]) -> Samples:
    addresses = in_order(numbered)
    place = np.array([addresses.index(address) for address in numbered])
    levels = np.where(np.abs(data[:, 4:]) < 200, data[:, 4:], np.nan)
    columns = {DISTANCE: data[:, 3], **dict(zip(LEVELS, levels.T, strict=True))}
    ends = np.sort(place[data[:, :2].astype(np.intp)], axis=1)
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
    return dataclasses.replace(
        samples, ends=samples.ends[first], error_m=mean(samples.error_m), columns=columns, rows=np.bincount(label)
    )
