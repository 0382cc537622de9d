"""The solver of `Node.locate` against the host's static fix, round by round, on the recordings in PSDS_DATA."""

import csv
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[2]))

import psds
from firmware.tests.boards import unwired
from host.benchmarks.targets import report

ROUNDS = 400
RECORDINGS = (
    ("cuhk-trolley/medium_speed.csv", 0.97),
    ("bielefeld-moving/loop.csv", 0.0),
    ("inrol-handheld/walk.csv", None),
)


def rounds(path: Path) -> Iterator[tuple[dict[int, float], list[float]]]:
    """One tag's distances until an anchor comes again, and where the tag truly was at the last of them."""
    distances_m: dict[int, float] = {}
    true_m: list[float] = []
    with path.open() as file:
        for row in csv.DictReader(file):
            if row.get("initiator", "100") == "100" and row["true_x_m"]:
                if int(row["responder"]) in distances_m:
                    yield distances_m, true_m
                    distances_m = {}
                distances_m[int(row["responder"])] = float(row["distance_m"])
                true_m = [float(row[name]) for name in ("true_x_m", "true_y_m", "true_z_m") if name in row]


def compare(path: Path, height_m: float | None) -> Iterator[bool]:
    anchors, solver = psds.read_anchors(path.with_name("anchors.csv")), unwired("locating.solver").Solver()
    every = list(rounds(path))
    chosen = every[:: max(len(every) // ROUNDS, 1)]
    board_m, host_m, ratios = [], [], []
    for distances_m, true_m in chosen:
        anchors_mm = [tuple(round(1000 * axis) for axis in anchors[address]) for address in distances_m]
        ours = solver.solve(anchors_mm, [round(1000 * each) for each in distances_m.values()], height_m)
        rows = [psds.Range(0.0, 100, address, "ok", "", 1, each) for address, each in distances_m.items()]
        (theirs,) = psds.locate_static(rows, anchors, height_m=height_m)
        if ours.status == theirs.status == "ok":
            board_m.append(math.dist(ours[1 : 1 + len(true_m)], true_m))
            host_m.append(math.dist(theirs[3 : 3 + len(true_m)], true_m))
            ratios.append(board_m[-1] / ours.std_m)
    name = path.parent.name
    print(f"{name}: both give a position in {len(ratios)} of {len(chosen)} rounds")
    limit_m, ratio = 1.2 * median(host_m), math.hypot(*ratios) / math.sqrt(len(ratios))
    target = f"at most 1.2 times the host's {median(host_m):.3f} m"
    yield report("  median error", f"{median(board_m):.3f} m", target, median(board_m) <= limit_m)
    yield report("  RMS of error over std_m", f"{ratio:.2f}", "0.5 to 1.5", 0.5 <= ratio <= 1.5)


if __name__ == "__main__":
    if not (data := os.environ.get("PSDS_DATA")):
        print("Skipped: PSDS_DATA does not name the folder of public recordings.")
        sys.exit(0)
    results = [met for file, height_m in RECORDINGS for met in compare(Path(data, file), height_m)]
    sys.exit(not all(results))
