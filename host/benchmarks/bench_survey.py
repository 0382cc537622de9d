"""Accuracy of `psds survey` on a public recording and on synthetic sites, and its time at the size limit.

The error is horizontal, after the best rotation, shift and mirroring onto the truth, over anchors that are marked ok.
A line that misses its target ends in MISSED, and then the exit status is 1.
"""

import itertools
import os
import sys
import time
from pathlib import Path

import numpy as np
from scipy.linalg import orthogonal_procrustes

from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.files.reader import Reader
from psds.surveying.survey import MAX_ANCHORS, survey

MICHIGAN_TARGET_M = 0.22
DRAWS = 10
OFFSET_M = 0.5
LINK_ERROR_M = 0.05
BLOCKED_SHARE = 0.1
BLOCKED_BY_M = (0.3, 1.5)
SPACING_M = 8.0


def rmse_m(result, truth):
    sound = [anchor for anchor in result.anchors if anchor.status == "ok"]
    found, true = np.array([each[1:3] for each in sound]), np.array([truth[each.address][:2] for each in sound])
    found, true = found - found.mean(axis=0), true - true.mean(axis=0)
    return np.linalg.norm(found @ orthogonal_procrustes(found, true)[0] - true) / np.sqrt(len(sound))


def michigan(folder):
    with Reader().open(folder / "ranges.csv", anchors=folder / "anchors.csv") as source:
        rows, truth = list(source.ranges), source.anchors
    met = True
    for name, height_m in (("--height 0", 0.0), ("no heights", None)):
        result = survey(rows, other_height_m=height_m)
        error_m, stds_m = rmse_m(result, truth), [anchor.std_m for anchor in result.anchors]
        good = error_m <= MICHIGAN_TARGET_M and all(anchor.status == "ok" for anchor in result.anchors)
        print(
            f"michigan, {name}: RMSE {error_m:.3f} m, std_m {np.sqrt(np.mean(np.square(stds_m))):.3f} m RMS, "
            f"offset {result.offset_m:.2f} m (target {MICHIGAN_TARGET_M} m)  {'ok' if good else 'MISSED'}"
        )
        met &= good
    return met


def hall(columns, rows, reach_m, dice):
    """Anchors near a grid and at about one height, and their uncalibrated ranges, of which some are blocked."""
    cells = itertools.product(range(columns), range(rows))
    truth = dict(enumerate((SPACING_M * x, SPACING_M * y, 3) + dice.uniform(-1, 1, 3) * (1, 1, 0.2) for x, y in cells))
    ranges = []
    for a, b in itertools.combinations(truth, 2):
        if (distance_m := np.linalg.norm(truth[a] - truth[b])) < reach_m:
            blocked_m = dice.uniform(*BLOCKED_BY_M) * (dice.random() < BLOCKED_SHARE)
            ranges.append(Range(0, a, b, "ok", "", 1, distance_m + dice.normal(OFFSET_M, LINK_ERROR_M) + blocked_m))
    return truth, ranges


def halls(columns, rows, reach_m, draws):
    errors_m, marked, not_level, started_s = [], 0, 0, time.process_time()
    for seed in range(draws):
        truth, ranges = hall(columns, rows, reach_m, np.random.default_rng(seed))
        try:
            result = survey(ranges)
        except PsdsError as error:
            print(f"  refused: {error.cause}")
            continue
        errors_m.append(rmse_m(result, truth))
        marked += sum(anchor.status != "ok" for anchor in result.anchors)
        not_level += any(anchor.z_m for anchor in result.anchors)
    print(
        f"synthetic, {columns * rows} anchors, {len(ranges)} links, no heights: {len(errors_m)} of {draws} surveyed, "
        f"RMSE median {np.median(errors_m):.3f} m and worst {max(errors_m):.3f} m, {marked} anchors marked, "
        f"{not_level} sites not level, {(time.process_time() - started_s) / draws:.1f} CPU s each",
        flush=True,
    )


def main():
    met = True
    if data := os.environ.get("PSDS_DATA"):
        met = michigan(Path(data) / "michigan-survey")
    else:
        print("Recorded data skipped: PSDS_DATA is not set.")
    neighbours_m = 1.8 * SPACING_M
    halls(3, 2, np.inf, DRAWS)
    halls(4, 2, np.inf, DRAWS)
    halls(5, 4, neighbours_m, DRAWS)
    halls(8, MAX_ANCHORS // 8, neighbours_m, 3)
    halls(8, MAX_ANCHORS // 8, np.inf, 1)
    return not met


if __name__ == "__main__":
    sys.exit(main())
