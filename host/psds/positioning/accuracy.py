"""How far a track is from the truth, and whether its stated errors own up to that."""

import math
import operator
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.error_model import Array
from psds.positioning.position import TagState, tag_name

MAX_ROWS = 5_000_000
MAX_GAP_S = 1.0
_VELOCITY_SPAN_S = 0.3  # the true velocity is the mean over this time, since a truth has noise too
_SAME_TIME_S = 1e-5
_TIME, _POSITION, _VELOCITY, _STD, _VELOCITY_STD, _TOTAL_STD = 0, *(slice(at, at + 3) for at in (1, 4, 7, 10)), 13
_values = operator.attrgetter(
    "time_s", *(name.format(axis) for name in ("{}_m", "v{}_m_s", "std_{}_m", "std_v{}_m_s") for axis in "xyz"), "std_m"
)

Paths = Mapping[int | None, Array]  # by tag, rows of time, x, y and z. What is not known is nan.


class Comparison(NamedTuple):
    """One tag's rows that have a truth. `errors` and `stated` are by quantity, with nan for what a row lacks."""

    tag: int | None
    times_s: Array
    found_m: Array
    true_m: Array
    errors: dict[str, Array]
    stated: dict[str, Array]


class Score(NamedTuple):
    """Of one quantity. The fields from `rmse` to `max` are in `unit`."""

    quantity: str
    unit: str
    rows: int
    coverage: float  # the share of the rows with a truth that have this quantity
    rmse: float
    p50: float
    p90: float
    p95: float
    p99: float
    max: float
    error_over_stated: float | None  # the root mean square, over the rows


def by_tag(rows: Iterable[tuple[int | None, Sequence[float | None]]]) -> dict[int | None, Array]:
    """Each tag's rows as an array, with nan for None."""
    columns: dict[int | None, array[float]] = defaultdict(lambda: array("d"))
    width = 0
    for count, (tag, values) in enumerate(rows):
        if count == MAX_ROWS:
            raise PsdsError(f"A table has more than {MAX_ROWS:,} rows", "Compare a part of it")
        columns[tag].extend([math.nan if value is None else value for value in values])
        width = len(values)
    return {tag: np.frombuffer(own).reshape(-1, width) for tag, own in columns.items()}


def compare(
    states: Iterable[TagState], truth: Paths, left_out: LeftOut, max_gap_s: float = MAX_GAP_S
) -> list[Comparison]:
    """The truth is interpolated linearly, but not across a gap of over `max_gap_s`. One row alone holds at all times.

    A truth or a track that names no tag goes with the other's only tag.
    """
    tracks = by_tag((state.tag, _values(state)) for state in states)
    if (list(truth) == [None] and len(tracks) > 1) or (list(tracks) == [None] and None not in truth and len(truth) > 1):
        raise PsdsError("Only one of the track and the truth names its tags, and it has several", "Choose one `tag`")
    if None in (*tracks, *truth) and len(tracks) == len(truth) == 1:
        truth = dict(zip(tracks, truth.values(), strict=True))
    comparisons = []
    for tag in sorted(tracks, key=lambda tag: tag or 0):
        rows = tracks[tag]
        if tag not in truth:
            left_out.add(f"of {tag_name(tag)}, which is not in the truth", len(rows))
            continue
        true_m = _at(truth[tag], rows[:, _TIME], max_gap_s)
        known = np.isfinite(true_m[:, 0])
        left_out.add("at times that the truth does not cover", int((~known).sum()))
        if known.any():
            comparisons.append(_compared(tag, rows[known], true_m[known], truth[tag], max_gap_s))
    if not any(np.isfinite(each.errors["horizontal"]).any() for each in comparisons):
        raise PsdsError(
            f"No position has a truth. The track has {_extent(tracks)}, and the truth {_extent(truth)}",
            "Check that they name the tags alike. If their clocks differ, give the difference as `shift_s`",
        )
    return comparisons


def scores(comparisons: Sequence[Comparison]) -> Iterator[Score]:
    """Of all these tags' rows together, for each quantity that some row has."""
    for quantity in comparisons[0].errors:
        errors = np.concatenate([each.errors[quantity] for each in comparisons])
        stated = np.concatenate([each.stated[quantity] for each in comparisons])
        if not (present := np.isfinite(errors)).any():
            continue
        errors, stated = errors[present], stated[present]
        p50, p90, p95, p99, worst = np.percentile(errors, (50, 90, 95, 99, 100)).tolist()
        ratio = _rms(errors[stated > 0] / stated[stated > 0]) if (stated > 0).any() else None
        unit = "m/s" if "velocity" in quantity else "m"
        yield Score(quantity, unit, len(errors), float(present.mean()), _rms(errors), p50, p90, p95, p99, worst, ratio)


def _compared(tag: int | None, rows: Array, true_m: Array, path: Array, max_gap_s: float) -> Comparison:
    times_s, found_m = rows[:, _TIME], rows[:, _POSITION]
    before_m, after_m = (_at(path, times_s + side * _VELOCITY_SPAN_S / 2, max_gap_s) for side in (-1, 1))
    errors = _lengths(found_m - true_m, rows[:, _VELOCITY] - (after_m - before_m) / _VELOCITY_SPAN_S)
    stated = _lengths(rows[:, _STD], rows[:, _VELOCITY_STD])
    stated["3d"] = rows[:, _TOTAL_STD]  # which is all that older tracks state
    return Comparison(tag, times_s, found_m, true_m, errors, stated)


def _lengths(positions: Array, velocities: Array) -> dict[str, Array]:
    return {
        "horizontal": np.linalg.norm(positions[:, :2], axis=1),
        "vertical": np.abs(positions[:, 2]),
        "3d": np.linalg.norm(positions, axis=1),
        "horizontal_velocity": np.linalg.norm(velocities[:, :2], axis=1),
        "vertical_velocity": np.abs(velocities[:, 2]),
    }


def _at(path: Array, times_s: Array, max_gap_s: float) -> Array:
    if len(path) == 1:
        return np.tile(path[0, 1:], (len(times_s), 1))
    path = path[np.argsort(path[:, 0], kind="stable")]
    known_s = np.concatenate([[-math.inf], path[np.isfinite(path[:, 0]), 0], [math.inf]])
    after = np.searchsorted(known_s, np.nan_to_num(times_s))
    since_s, until_s = times_s - known_s[after - 1], known_s[after] - times_s
    covered: NDArray[np.bool_] = (since_s + until_s <= max_gap_s) | (np.minimum(since_s, until_s) < _SAME_TIME_S)
    if not covered.any():
        return np.full((len(times_s), 3), math.nan)
    points = [np.interp(times_s, known_s[1:-1], axis[: len(known_s) - 2]) for axis in path[:, 1:].T]
    return np.where(covered[:, None], np.column_stack(points), math.nan)


def _extent(paths: Paths) -> str:
    if not paths:
        return "no rows"
    times_s = np.concatenate([path[:, 0] for path in paths.values()])
    times_s = times_s[np.isfinite(times_s)]
    tags = ", ".join(tag_name(tag) if tag is not None else "an unnamed tag" for tag in list(paths)[:8])
    return f"{tags} " + (f"from {times_s.min():.3f} to {times_s.max():.3f} s" if len(times_s) else "without times")


def _rms(values: Array) -> float:
    return math.sqrt(np.mean(values**2))
