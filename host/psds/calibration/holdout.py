"""Scoring models on rows that they were not fitted to, and choosing one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from psds.calibration.model import Calibration
from psds.calibration.samples import Floats, Ints, Mask, Samples, labels, ranks, summarise
from psds.calibration.solve import Shape, errors_after_m, sides, solve

LINKS, DISTANCES, ROWS = "links", "distances", "rows"
_FOLDS = 10
_BAND_RATIO = 1.1  # distances within 10% of each other are left out together
_ROW_BLOCKS = 5
# A more complex model must win with this confidence in a paired t-test, and by this share of the error.
_CONFIDENCE = 0.975
_WORTHWHILE = 0.02
_LINE_MARGIN = 1.5  # a straight line is trusted beyond the data, so it must beat a curve of two points by this factor


class Split(NamedTuple):
    """A way to leave data out. Each fold is the summaries to fit, and the rows to score."""

    kind: str
    unit: Ints  # for each row: the link, band of distances or block of rows that it is left out with
    folds: list[tuple[Samples, Mask]]


def hardest_split(samples: Samples, placement: Ints, known: Calibration | None) -> Split | None:
    """Whole links if the others can predict them, else whole distances, else blocks of rows."""
    for kind, unit in _units(samples):
        label = labels(placement, unit) if kind == ROWS else placement
        summaries = summarise(samples, label)
        fold_of_summary = unit[np.unique(label, return_index=True)[1]] % _FOLDS
        folds = []
        for fold in np.unique(fold_of_summary):
            fitted = summaries.where(fold_of_summary != fold)
            predictable = sides(fitted, known)[summaries.ends].sum(axis=1) == 0
            scored = predictable & (fold_of_summary == fold)
            if len(fitted) and scored.any():
                folds.append((fitted, scored[label]))
        if 2 * sum(scored.sum() for _, scored in folds) > len(samples):
            return Split(kind, unit, folds)
    return None


def held_out_errors_m(samples: Samples, split: Split, shape: Shape | None, known: Calibration | None) -> Floats:
    """Each row's error under a fit that never saw it; nan where the other rows cannot predict it."""
    error_m = np.full(len(samples), np.nan)
    for fitted, scored in split.folds:
        possible = shape and np.isfinite(fitted.columns[shape.over]).any()
        error_m[scored] = errors_after_m(solve(fitted, shape if possible else None, known), samples.where(scored))
    return error_m


def unit_losses_m(error_m: Floats, split: Split) -> Floats:
    """The mean absolute error of each left-out unit. Units, not rows, are the independent evidence."""
    scored = np.isfinite(error_m)
    unit = labels(split.unit[scored])
    return np.asarray(np.bincount(unit, np.abs(error_m[scored])) / np.bincount(unit))


def simplest_good(losses_m: Mapping[Shape | None, Floats]) -> Shape | None:
    """The model with the fewest points that the best one does not clearly beat."""
    best_m = min(losses_m.values(), key=lambda loss_m: loss_m.mean())

    def beaten(loss_m: Floats) -> bool:
        gain_m = loss_m - best_m
        freedom = max(len(gain_m) - 1, 1)
        doubt_m = stdtrit(freedom, _CONFIDENCE) * gain_m.std() / np.sqrt(freedom)
        return bool(gain_m.mean() > max(doubt_m, _WORTHWHILE * np.median(loss_m)))

    good = [shape for shape, loss_m in losses_m.items() if not beaten(loss_m)]
    if None in good:
        return None
    return min(filter(None, good), key=lambda each: (each.points, losses_m[each].mean() * _LINE_MARGIN**each.linear))


def distance_bands(true_m: Floats) -> Ints:
    distances_m = np.unique(true_m)
    starts_m = [distances_m[0]]
    while (index := np.searchsorted(distances_m, starts_m[-1] * _BAND_RATIO, "right")) < len(distances_m):
        starts_m.append(distances_m[index])
    return np.searchsorted(starts_m, true_m, "right") - 1


def _units(samples: Samples) -> Iterator[tuple[str, Ints]]:
    yield LINKS, samples.link
    yield DISTANCES, distance_bands(samples.true_m)
    rank, count = ranks(samples.link, np.arange(len(samples)))
    yield ROWS, rank * _ROW_BLOCKS // count
