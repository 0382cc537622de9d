"""Accuracy of `psds locate` on public recordings and in the simulated room, and the tracker's speed and memory.

Every figure comes with its coverage, the share of ranges that got a position, since leaving rows out flatters any RMSE.
"error/std_m" is the RMS error over the RMS std_m: 1 is honest, and more is overconfident.
A line that misses its target ends in MISSED, and then the exit status is 1.
"""

import csv
import gc
import io
import itertools
import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from psds.cli import psds
from psds.files.anchors import read_anchors
from psds.live.network import connect
from psds.positioning.history import History
from psds.positioning.tracker import Tracker
from psds.sim.scene import scene_from_url

# The scored rows of the truth file, counted from 1, and the RMSE of a plain Kalman filter on them.
HANYANG = {
    "los_a1": (413, 1531, 0.869),
    "los_b3": (455, 1197, 0.336),
    "nlos_a2": (488, 1739, 0.888),
    "nlos_b4": (382, 1139, 0.430),
}
MIN_COVERAGE = 0.97
ROOM = "sim://?scene=room&realtime=0"
LINEUP = "sim://?scene=lineup&realtime=0"
ROOM_S = 20
SETTLING_S = 2
LINK_BIAS_M = 0.05
misses = []


def run(*arguments):
    result = CliRunner().invoke(psds, [str(argument) for argument in arguments], catch_exceptions=False)
    if result.exit_code:
        sys.exit(result.stderr)
    return result.stdout


def locate(ranges, anchors, columns, *options):
    """x, y, z and std_m of every row, with nan where there is no position."""
    columns = ["x_m=x", "y_m=y", "z_m=z", *columns.split()]
    text = run("locate", ranges, "--anchors", anchors, *(f"--column={pair}" for pair in columns), *options)
    return np.array([[float(cell or "nan") for cell in row[3:]] for row in list(csv.reader(io.StringIO(text)))[1:]])


def check(line, met):
    print(f"{line}  {'ok' if met else 'MISSED'}", flush=True)
    if not met:
        misses.append(line)


def honesty(errors_m, stds_m):
    found = ~np.isnan(stds_m)
    lengths_m, stds_m = np.linalg.norm(errors_m[found], axis=1), stds_m[found]
    ratio = np.linalg.norm(lengths_m) / np.linalg.norm(stds_m)
    return f"error/std_m {ratio:.2f}, within 2 std_m {np.mean(lengths_m < 2 * stds_m):4.0%}"


def report(name, errors_m, stds_m, target_m, whole_errors_m=None):
    """`whole_errors_m` are what std_m describes, where the figure is only their horizontal part."""
    found = ~np.isnan(stds_m)
    rmse_m = np.sqrt(np.mean(np.sum(errors_m[found] ** 2, axis=1)))
    line = f"{name:44} RMSE {rmse_m:.3f} m, coverage {found.mean():6.1%}, "
    line += honesty(errors_m if whole_errors_m is None else whole_errors_m, stds_m)
    if target_m is None:
        print(f"{line} (no target)", flush=True)
    else:
        met = rmse_m < target_m and found.mean() >= MIN_COVERAGE
        check(f"{line} (target < {target_m:.3f} m at {MIN_COVERAGE:.0%} coverage)", met)


def hanyang(folder, scratch):
    header, *layouts = (folder / "anchors.csv").read_text().splitlines()
    for name, (first, last, plain_m) in HANYANG.items():
        anchors, ranges = scratch / f"{name}.csv", folder / f"{name}_ranges.csv"
        anchors.write_text("\n".join([header, *(line for line in layouts if line.startswith(name))]))
        columns = "address=anchor_id responder=anchor_id time_s=time_ns distance_m=range_m"
        found = locate(ranges, anchors, columns, "--height", 1)
        times_ns = np.loadtxt(ranges, delimiter=",", skiprows=1, usecols=0)
        truth = np.loadtxt(folder / f"{name}_truth.csv", delimiter=",", skiprows=1)
        scored = (times_ns >= truth[first - 1, 0]) & (times_ns <= truth[last - 1, 0])
        truth = truth[np.abs(truth[:, 3]) < 0.5]
        true_m = np.column_stack([np.interp(times_ns, truth[:, 0], truth[:, axis]) for axis in (1, 2)])
        report(f"hanyang {name}, 2-D", (found[:, :2] - true_m)[scored], found[scored, 3], plain_m)


def miluv(folder):
    columns = "address=id time_s=timestamp initiator=from_id responder=to_id distance_m=range"

    def score(name, file, target_m, *options, centre=False):
        rows = np.genfromtxt(folder / file, delimiter=",", names=True)
        true_m = np.column_stack([rows[f"from_{axis}"] for axis in "xyz"])
        if centre:
            times_s, tags = rows["timestamp"], [rows["from_id"] == tag for tag in (10, 11)]
            true_m = sum(np.column_stack([np.interp(times_s, times_s[m], a[m]) for a in true_m.T]) for m in tags) / 2
        found = locate(folder / file, folder / "anchors.csv", columns, *options)
        errors_m = found[:, :3] - (true_m.mean(axis=0) if "--static" in options else true_m)
        report(f"miluv {name}", errors_m[:, :2], found[:, 3], target_m, errors_m)

    score("at rest, tracked", "static_one_tag.csv", 0.10)
    score("at rest, --static --below", "static_one_tag.csv", 0.10, "--static", "--below")
    score("drone, each tag", "one_drone_obstacles.csv", 0.35)
    score("drone, each tag, --below", "one_drone_obstacles.csv", None, "--below")
    score("drone, each tag, --independent", "one_drone_obstacles.csv", None, "--independent")
    score("drone, --body 10,11, to its centre", "one_drone_obstacles.csv", None, "--body=10,11", centre=True)


def room(scratch):
    """The commands of docs/guide/locate.md. Returns the surveyed anchors and the ranges."""
    nodes = {node.address: node for node in scene_from_url(ROOM).nodes}
    marks, site, table = scratch / "lineup.csv", scratch / "site.toml", scratch / "anchors.csv"
    marks.write_text("address,x_m,y_m,z_m\n" + "".join(f"{address},{address},0,1\n" for address in nodes))
    run("calibrate", "--port", LINEUP, "--anchors", marks, "--samples", 10, "-o", site)
    heights = [f"--height={text}" for text in ("1=0.3", "2=2.8", "3=0.3", "4=2.8")]
    run("survey", "--port", ROOM, "--anchor", "1-8", "--calibration", site, *heights, "-o", table)
    anchors = read_anchors(table)
    worst_m = max(np.linalg.norm(np.subtract(point, nodes[at].position_at(0))) for at, point in anchors.items())
    check(f"{'simulated room, survey':44} worst anchor {worst_m:.3f} m (target < 0.050)", worst_m < 0.05)

    tags = sorted(nodes.keys() - anchors.keys())
    with connect(ROOM) as network:
        rows = list(network.ranges(links=itertools.product(anchors, tags), duration_s=ROOM_S, calibration=site))
    positions = list(map(Tracker(anchors).update, rows))
    settled = []
    for tag in tags:
        own = [position for position in positions if position and position.tag == tag]
        found = np.array([position[3:] for position in own], float)
        true_m = [nodes[tag].position_at(position.time_s - network.started_s) for position in own]
        rate_hz = sum(position.status == "ok" for position in own) / ROOM_S
        report(f"simulated room, tag {tag}, 3-D, at {rate_hz:.1f} Hz", found[:, :3] - true_m, found[:, 3], 0.05)
        late = [position.time_s > own[0].time_s + SETTLING_S for position in own]
        settled.append(np.column_stack([found[:, :3] - true_m, found[:, 3]])[late])
    settled = np.concatenate(settled)
    report(f"simulated room, all tags, after {SETTLING_S} s", settled[:, :3], settled[:, 3], None)

    # Real links have errors that calibration leaves. Several draws, since each stays the same for a whole run.
    sound, biased = [row for row in rows if row.status == "ok"], []
    true_m = [nodes[row.responder].position_at(row.time_s - network.started_s) for row in sound]
    for biases_m in np.random.default_rng(0).normal(0, LINK_BIAS_M, (5, max(nodes) + 1, max(nodes) + 1)):
        moved = (row._replace(distance_m=row.distance_m + biases_m[row.initiator, row.responder]) for row in sound)
        found = np.array([position[3:] for position in map(Tracker(anchors).update, moved)], float)
        biased.append(np.column_stack([found[:, :3] - true_m, found[:, 3]]))
    biased = np.concatenate(biased)
    report(f"simulated room, links biased by {LINK_BIAS_M} m RMS", biased[:, :3], biased[:, 3], None)
    return anchors, rows


def speed_and_memory(anchors, rows):
    """The room's ranges, played forwards and backwards so that the tags never jump."""
    tracker, history = Tracker(anchors), History(with_trails=False)
    step_s = ROOM_S / len(rows)
    endless = (row._replace(time_s=at * step_s) for at, row in enumerate(itertools.cycle(rows + rows[::-1])))
    batch = list(itertools.islice(endless, 30_000))
    started_s = time.process_time()
    for row in batch:
        tracker.update(row)
    rate = len(batch) / (time.process_time() - started_s)
    check(f"{'tracker, 8 anchors, 4 tags':44} {rate:,.0f} ranges a CPU second (target > 5,000)", rate > 5000)

    tracemalloc.start()
    held = []
    for count in (5000, 20_000):
        for row in itertools.islice(endless, count):
            history.add(tracker.update(row))
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    growth = held[1] - held[0]
    check(f"{'memory, over 20,000 more ranges':44} {growth:+,} bytes (target < 20,000)", growth < 20_000)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        if data := os.environ.get("PSDS_DATA"):
            hanyang(Path(data) / "hanyang-moving", Path(scratch))
            miluv(Path(data) / "miluv")
        else:
            print("Recorded data skipped: PSDS_DATA is not set.")
        speed_and_memory(*room(Path(scratch)))
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
