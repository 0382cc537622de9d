"""Calibrating and correcting ranges from Python. docs/reference/python.md describes both."""

import math
import numbers
import operator
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, SupportsFloat, SupportsIndex

from psds.calibration.file import load_calibration
from psds.calibration.from_files import Truth, read_measurements
from psds.calibration.model import Calibration
from psds.calibration.samples import Measured, Measurements, Nodes, collect
from psds.calibration.stage import calibration_stage
from psds.calibration.truth import Distances, distances_between, link_of, with_distances, with_one_distance
from psds.core.addresses import Label, parse_node
from psds.core.errors import PsdsError, python_warning
from psds.core.left_out import LeftOut
from psds.core.ranges import Range, RangeRecord, as_range, as_record
from psds.files.reader import Reader
from psds.files.text_input import FilePath

NodeKey = SupportsIndex | str


def apply_calibration(
    ranges: Iterable[Range], calibration: Calibration | FilePath, *, warn: Callable[[str], None] = python_warning
) -> list[Range]:
    """The ranges, corrected and marked as calibrated. Those that are marked already stay as they are."""
    correct = calibration_stage(_loaded(calibration), None, {}, warn)
    return [as_range(correct(row)) for row in _checked(ranges)]


def calibrate(
    ranges: Iterable[Range] | FilePath,
    true_m: SupportsFloat | Iterable[SupportsFloat | None] | Mapping[tuple[Any, Any], float] | None = None,
    *,
    anchors: Mapping[Any, Sequence[float]] | FilePath | None = None,
    extend: Calibration | FilePath | None = None,
    network: Nodes | None = None,
    keep_doubtful: bool = False,
    warn: Callable[[str], None] = python_warning,
) -> Calibration:
    """Find antenna delays and range bias, as `psds calibrate` does. The result's `report` says how well it fits.

    `true_m` is one pair's distance, a distance for each row, or {(node, node): distance}. `anchors` gives the nodes'
    positions in its place, and a file with a column true_m needs neither. `extend` is a calibration to add nodes to.
    `network`, which measured the rows, ties the result to its boards and settings.
    """
    from psds.calibration.outcome import CHECK_TRUTH, calibrate_measurements  # scipy is slow to import

    if true_m is not None and anchors is not None:
        raise PsdsError("Both true_m and anchors are given", "Give one of them")
    known = None if extend is None else _loaded(extend)
    if isinstance(true_m, str | os.PathLike):
        raise PsdsError(f"true_m is the text {str(true_m)!r}", "Give the true distances themselves, as numbers")
    reader = Reader(warn=warn)
    distances = _distances(true_m, reader.anchors(anchors) if isinstance(anchors, str | os.PathLike) else anchors)
    pair_m = [float(true_m)] if isinstance(true_m, numbers.Real) else []
    each_m = true_m if isinstance(true_m, Iterable) and distances is None else None
    if isinstance(ranges, str | os.PathLike):
        if each_m is not None:
            raise PsdsError("A distance for each row needs the rows, not a file", "Pass psds.read_ranges(path)")
        truth = Truth(pair_m, distances=distances)
        measurements = read_measurements([Path(ranges)], reader, truth, warn, known=known.nodes if known else ())
    else:
        paired = _paired(_checked(ranges), distances, pair_m, each_m, reader.left_out)
        samples = collect(paired, reader.left_out, warn)
        measurements = Measurements.of(samples, network) if network else Measurements(samples, None, {}, {})
    outcome = calibrate_measurements(measurements, known, reader.left_out)
    if outcome.validation.refused and not keep_doubtful:
        cause = f"The calibration is refused. {outcome.validation.objection}"
        raise PsdsError(cause, f"{CHECK_TRUTH}. If they are right, pass keep_doubtful=True")
    if reader.left_out.total:
        warn(reader.left_out.summary())
    if outcome.validation.objection:
        warn(f"This calibration is not recommended. {outcome.validation.objection}")
    return outcome.calibration


def _checked(ranges: Iterable[object]) -> Iterator[RangeRecord]:
    for row in ranges:
        if not isinstance(row, Range | RangeRecord):
            cure = "Use psds.read_ranges for a file, or psds.from_records for a DataFrame"
            raise PsdsError(f"The ranges are a {type(ranges).__name__}, which does not hold Range rows", cure)
        yield as_record(row)


def _loaded(calibration: Calibration | FilePath) -> Calibration:
    return calibration if isinstance(calibration, Calibration) else load_calibration(calibration)


def _node(key: NodeKey) -> int:
    return key if isinstance(key, Label) else parse_node(key) if isinstance(key, str) else operator.index(key)


def _distances(true_m: object, anchors: Mapping[Any, Sequence[float]] | None) -> Distances | None:
    if anchors is not None:
        return distances_between({_node(key): point for key, point in anchors.items()})
    if isinstance(true_m, Mapping):
        return {link_of(_node(a), _node(b)): float(distance_m) for (a, b), distance_m in true_m.items()}
    return None


def _paired(
    ranges: Iterable[RangeRecord],
    distances: Distances | None,
    pair_m: Sequence[float],
    each_m: Iterable[Any] | None,
    left_out: LeftOut,
) -> Iterator[Measured]:
    if distances is not None:
        return with_distances(ranges, distances, left_out)
    if pair_m:
        return with_one_distance(ranges, pair_m[0], None, left_out)
    if each_m is None:
        raise PsdsError("The true distances are missing", "Give true_m or anchors")
    rows, truths_m = list(ranges), [None if value is None or math.isnan(value) else float(value) for value in each_m]
    if len(rows) != len(truths_m):
        raise PsdsError(f"There are {len(rows)} ranges and {len(truths_m)} true distances", "Give one for each range")
    return zip(rows, truths_m, strict=True)
