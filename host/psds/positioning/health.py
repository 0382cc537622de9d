"""How well each anchor's ranges have fitted the positions, in memory that does not grow with the run."""

import itertools
import math
from collections import Counter, defaultdict
from typing import NamedTuple

from psds.error_model import NOISE_M, NOTABLE_OFFSET_M, OUTLIER
from psds.positioning.monitor import AnchorMonitor
from psds.positioning.range_set import RangeSample, RangeSet

_BINS_PER_UNIT = 20  # of asinh(residual / _FINE_M): steps of 5 mm near zero, and of 5 % far from it
_FINE_M = 0.1
_ENOUGH_RANGES = 20
_SUSPECT_SHARE = 0.3
_SUSPECT_RESIDUAL_M = 0.3


class AnchorHealth(NamedTuple):
    """`residual_m` is the median of range less distance and common offset, or None if no tag was being located.

    `rejected_share` is the share of those residuals that were outliers. `suspected` says that either is large.
    """

    address: int
    ranges: int
    residual_m: float | None
    rejected_share: float
    suspected: bool


class MonitoredHealth(AnchorHealth):
    """The same tuple, with the share of the anchor's ranges that were lost."""

    loss_share: float | None = None


class _Record:
    def __init__(self) -> None:
        self.ranges = self.rejected = 0
        self.bins: Counter[int] = Counter()


class Health:
    def __init__(self, monitor: AnchorMonitor | None = None) -> None:
        self.monitor = monitor
        self.offsets_m: dict[int | None, float] = {}  # each tag's common offset, where the geometry has shown it
        self.clear_offsets: dict[int | None, bool] = {}  # whether it is large, and no other cause fits
        self.whole, self.recent = RangeSample(), RangeSample()  # of the run, and since the newest trouble began
        self._records: dict[int, _Record] = defaultdict(_Record)

    @property
    def range_sets(self) -> list[RangeSet]:
        return self.whole.range_sets

    def add(self, anchor: int, residual_m: float | None, variance_m2: float = 0.0, count: int = 1) -> None:
        record = self._records[anchor]
        record.ranges += count
        if residual_m is not None:
            record.bins[round(_BINS_PER_UNIT * math.asinh(residual_m / _FINE_M))] += count
            record.rejected += count * (residual_m**2 > OUTLIER**2 * max(variance_m2, NOISE_M**2))

    def add_tracked(self, time_s: float, anchor: int, residual_m: float, variance_m2: float) -> None:
        self.add(anchor, residual_m, variance_m2)
        if self.monitor:
            fits = abs(residual_m) < _SUSPECT_RESIDUAL_M or residual_m**2 < OUTLIER**2 * variance_m2
            self.monitor.add_fit(time_s, anchor, fits)

    def add_offset(self, tag: int | None, offset_m: float, std_m: float) -> None:
        self.offsets_m[tag] = offset_m
        # One long range can pass for an offset, and calibrating would not cure that.
        self.clear_offsets[tag] = abs(offset_m) > max(NOTABLE_OFFSET_M, 2 * std_m)

    def offer(self, ranges: RangeSet) -> None:
        self.whole.offer(ranges)
        self.recent.offer(ranges)

    def forget_fits(self) -> None:
        """The anchors have been rearranged, so earlier residuals say nothing about them."""
        self.whole = RangeSample()
        for record in self._records.values():
            record.rejected, record.bins = 0, Counter()

    def anchors(self) -> list[AnchorHealth]:
        anchors = [_health(address, self._records[address]) for address in sorted(self._records)]
        return [_monitored(anchor, self.monitor) for anchor in anchors] if self.monitor else anchors


def _monitored(anchor: AnchorHealth, monitor: AnchorMonitor) -> MonitoredHealth:
    if monitor.swapped:  # the others' residuals are only their symptoms
        anchor = anchor._replace(suspected=anchor.address in monitor.swapped)
    monitored = MonitoredHealth(*anchor)
    monitored.loss_share = monitor.loss_share(anchor.address)
    return monitored


def _health(address: int, record: _Record) -> AnchorHealth:
    judged = record.bins.total()
    if not judged:
        return AnchorHealth(address, record.ranges, None, 0.0, False)
    bins = sorted(record.bins)
    reached = itertools.accumulate(record.bins[at] for at in bins)
    middle = next(at for at, count in zip(bins, reached, strict=True) if 2 * count >= judged)
    residual_m, share = _FINE_M * math.sinh(middle / _BINS_PER_UNIT), record.rejected / judged
    suspected = judged >= _ENOUGH_RANGES and (share > _SUSPECT_SHARE or abs(residual_m) > _SUSPECT_RESIDUAL_M)
    return AnchorHealth(address, record.ranges, residual_m, share, suspected)
