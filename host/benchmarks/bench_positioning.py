"""Accuracy of `psds locate` on public recordings and in the simulated room, and the tracker's speed and memory.

Every figure comes with its coverage, the share of ranges that got a position, since leaving rows out flatters any RMSE.
"error/std_m" is the RMS error over the RMS std_m: 1 is honest, and more is overconfident.
A line that misses its target ends in MISSED, and then the exit status is 1.
"""

import csv
import gc
import io
import itertools
import math
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from click.testing import CliRunner

from psds.cli import psds
from psds.core.anchors import Anchors, Point
from psds.core.left_out import LeftOut
from psds.core.ranges import Range
from psds.error_model import Array
from psds.files.anchors import read_anchors
from psds.live.network import connect
from psds.positioning.locator import Locator, Method, Request
from psds.positioning.tracker import Tracker
from psds.sim.scene import scene_from_url

# The rows of each truth file that its authors score, counted from 1.
HANYANG = {"los_a1": (413, 1531), "los_b3": (455, 1197), "nlos_a2": (488, 1739), "nlos_b4": (382, 1139)}
MIN_COVERAGE = 0.97
HONEST = (0.5, 1.5)
MIN_RANGES_PER_S = 5000
ROOM = "sim://?scene=room&realtime=0"
LINEUP = "sim://?scene=lineup&realtime=0"
ROOM_S = 10
misses: list[str] = []


class Score(NamedTuple):
    rmse_m: float
    ratio: float  # of the whole error, with z, to std_m
    coverage: float


def run(*arguments: object) -> str:
    result = CliRunner().invoke(psds, [str(argument) for argument in arguments], catch_exceptions=False)
    if result.exit_code:
        sys.exit(result.stderr)
    return result.stdout


def locate(ranges: Path, anchors: Path, *options: object) -> Array:
    """x, y, z and std_m of every row, with nan where there is no position."""
    rows = list(csv.reader(io.StringIO(run("locate", ranges, "--anchors", anchors, *options))))[1:]
    return np.array([[float(cell or "nan") for cell in row[3:]] for row in rows])


def score(found: Array, true_m: Array, axes: int = 2) -> Score:
    """Rows without a truth are left out. A truth without z has none in its error."""
    known = ~np.isnan(true_m[:, 0])
    both = known & ~np.isnan(found[:, 3])
    errors_m = found[both, : true_m.shape[1]] - true_m[both]
    rmse_m = float(np.linalg.norm(errors_m[:, :axes])) / math.sqrt(both.sum())
    return Score(rmse_m, float(np.linalg.norm(errors_m) / np.linalg.norm(found[both, 3])), both.sum() / known.sum())


def check(line: str, met: bool) -> None:
    print(f"{line}  {'ok' if met else 'MISSED'}", flush=True)
    if not met:
        misses.append(line)


def report(name: str, result: Score, target_m: float | None = None, honest: bool = True) -> None:
    line = f"{name:46} RMSE {result.rmse_m:.3f} m, error/std_m {result.ratio:.2f}, coverage {result.coverage:6.1%}"
    if target_m is None:
        print(line, flush=True)
        return
    check(f"{line} (target {target_m} m)", result.rmse_m <= target_m and result.coverage >= MIN_COVERAGE)
    if honest and not HONEST[0] <= result.ratio <= HONEST[1]:
        check(f"{name:46} error/std_m is not between {HONEST[0]} and {HONEST[1]}", False)


def report_runs(name: str, runs: Mapping[str, Score], target_m: float) -> None:
    for run_name, result in runs.items():
        report(f"  {run_name}", result)
    report(f"{name}, mean", Score(*np.mean(list(runs.values()), axis=0)), target_m)


def columns(path: Path, *names: str) -> Array:
    rows = np.genfromtxt(path, delimiter=",", names=True)
    return np.column_stack([rows[name] for name in names])


def cuhk(folder: Path, target_m: float, *options: str) -> None:
    ranges = folder / "medium_speed.csv"
    found = locate(ranges, folder / "anchors.csv", "--height", 0.97, *options)
    truth = columns(ranges, "initiator", "true_x_m", "true_y_m")
    for tag in (100, 101, 102):
        own = truth[:, 0] == tag
        report(f"cuhk-trolley, tag {tag}, uncalibrated", score(found[own], truth[own, 1:]), target_m)


def hanyang(folder: Path, scratch: Path, target_m: float, *options: str) -> None:
    header, *layouts = (folder / "anchors.csv").read_text().splitlines()
    runs = {}
    for name, (first, last) in HANYANG.items():
        anchors, ranges = scratch / f"{name}.csv", folder / f"{name}_ranges.csv"
        anchors.write_text("\n".join([header, *(line for line in layouts if line.startswith(name))]))
        times_ns = np.loadtxt(ranges, delimiter=",", skiprows=1, usecols=0)
        truth = np.loadtxt(folder / f"{name}_truth.csv", delimiter=",", skiprows=1)
        scored = (times_ns >= truth[first - 1, 0]) & (times_ns <= truth[last - 1, 0])
        truth = truth[np.abs(truth[:, 3]) < 0.5]
        true_m = np.column_stack([np.interp(times_ns, truth[:, 0], truth[:, axis]) for axis in (1, 2)])
        runs[name] = score(locate(ranges, anchors, "--height", 1, *options)[scored], true_m[scored])
    report_runs("hanyang-moving", runs, target_m)


def bielefeld(folder: Path, target_m: float, *options: str) -> None:
    runs = {}
    for name in ("loop", "ring", "s_shape"):
        found = locate(folder / f"{name}.csv", folder / "anchors.csv", "--height", 0, *options)
        runs[name] = score(found, columns(folder / f"{name}.csv", "true_x_m", "true_y_m"))
    report_runs("bielefeld-moving", runs, target_m)


def miluv(folder: Path, target_m: float | None, *options: str) -> None:
    def scored(file: str, *side: str) -> Score:
        found = locate(folder / file, folder / "anchors.csv", *side, *options)
        return score(found, columns(folder / file, "from_x", "from_y", "from_z"))

    report("miluv, the drone's tags, each alone", scored("one_drone_obstacles.csv"), target_m)
    report("  with --below", scored("one_drone_obstacles.csv", "--below"))
    report("  at rest, with --below", scored("static_one_tag.csv", "--below"))


def room(scratch: Path) -> tuple[Anchors, list[Range]]:
    """Calibrate, survey and track, as a user would. Returns the surveyed anchors and the ranges."""
    nodes = {node.address: node for node in scene_from_url(ROOM).nodes}
    marks, site, table = scratch / "lineup.csv", scratch / "site.toml", scratch / "anchors.csv"
    marks.write_text("address,x_m,y_m,z_m\n" + "".join(f"{address},{address},0,1\n" for address in nodes))
    run("calibrate", "--port", LINEUP, "--anchors", marks, "--samples", 10, "-o", site)
    heights = [f"--height={text}" for text in ("1=0.3", "2=2.8", "3=0.3", "4=2.8")]
    run("survey", "--port", ROOM, "--anchor", "1-8", "--calibration", site, *heights, "-o", table)
    anchors = read_anchors(table)
    worst_m = max(math.dist(point, nodes[at].position_at(0)) for at, point in anchors.items())
    check(f"{'simulated room, survey':46} worst anchor {worst_m:.3f} m (target 0.05 m)", worst_m < 0.05)

    with connect(ROOM) as network:
        rows = list(network.tag_ranges(anchors, duration_s=ROOM_S, calibration=site))
    positions = list(filter(None, map(Tracker(anchors).update, rows)))
    for tag in sorted(nodes.keys() - anchors.keys()):
        own = [position for position in positions if position.tag == tag]
        true_m = np.array([nodes[tag].position_at((each.time_s or 0.0) - network.started_s) for each in own])
        result = score(np.array([position[3:] for position in own], float), true_m, axes=3)
        report(f"simulated room, tag {tag}, 3-D, at {len(own) / ROOM_S:.0f} Hz", result, 0.05, honest=False)
    return anchors, rows


def replayed(rows: list[Range]) -> Iterator[Range]:
    """The room's ranges without end, played forwards and backwards so that the tags never jump."""
    step_s = ROOM_S / len(rows)
    return (row._replace(time_s=at * step_s) for at, row in enumerate(itertools.cycle(rows + rows[::-1])))


def circling(anchors: Mapping[int, Point], heard: Sequence[int]) -> Iterator[Range]:
    """400 ranges a second, without end, from a tag that walks in a circle."""
    generator = np.random.default_rng(0)
    for at, anchor in enumerate(itertools.cycle(heard)):
        place = 15 + 3 * math.cos(at / 1200), 15 + 3 * math.sin(at / 1200), 1
        yield Range(at / 400, anchor, 5000, "ok", "", 1, math.dist(place, anchors[anchor]) + generator.normal(0, 0.03))


def speed(name: str, anchors: Anchors, rows: Iterator[Range], method: Method = "track", count: int = 20_000) -> float:
    batch, locator = list(itertools.islice(rows, count)), Locator(anchors, Request(method), LeftOut(), print)
    started_s = time.process_time()
    located = sum(position.status == "ok" for position in locator.positions(batch))
    rate = count / (time.process_time() - started_s)
    if located < MIN_COVERAGE * count:
        sys.exit(f"{name}: only {located} of {count} ranges got a position")
    return rate


def peak_bytes(anchors: Anchors, rows: Iterator[Range], count: int) -> int:
    tracemalloc.start()
    for _ in Locator(anchors, Request("smooth"), LeftOut(), print).positions(rows, count):
        pass
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def speed_and_memory(anchors: Anchors, rows: list[Range]) -> None:
    name = "tracker, 8 anchors, 4 tags"
    rate = speed(name, anchors, replayed(rows))
    check(f"{name:46} {rate:,.0f} ranges a CPU second (target {MIN_RANGES_PER_S:,})", rate >= MIN_RANGES_PER_S)
    many = Anchors(enumerate(map(tuple, np.random.default_rng(0).uniform(0, (30, 30, 10), (1024, 3)).tolist())))
    for heard in (8, 32, 1024):
        name = f"tracker, 1,024 anchors, {heard:,} of them heard"
        print(f"{name:46} {speed(name, many, circling(many, range(heard)), count=8000):,.0f} ranges a CPU second")

    positions = Locator(anchors, Request(), LeftOut(), print).positions(replayed(rows))
    tracemalloc.start()
    held = []
    for count in (8000, 16_000):
        for _ in itertools.islice(positions, count):
            pass
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    growth = held[1] - held[0]
    check(f"{'memory, over 16,000 more ranges':46} {growth:+,} bytes (target 20,000)", growth < 20_000)

    for count in (4000, 16_000):
        name = f"--smooth, {count:,} ranges"
        rate, peak = speed(name, anchors, replayed(rows), "smooth", count), peak_bytes(anchors, replayed(rows), count)
        print(f"{name:46} {rate:,.0f} ranges a CPU second, at most {peak / count:,.0f} bytes for each", flush=True)


def main() -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        if "PSDS_DATA" in os.environ:
            data = Path(os.environ["PSDS_DATA"])
            for title, options, (trolley_m, outdoor_m, laboratory_m, drone_m) in (
                ("Live", (), (0.08, 0.52, 0.14, 0.41)),
                ("With --smooth", ("--smooth",), (0.06, 0.43, 0.115, None)),
            ):
                print(f"{title}, horizontal:")
                cuhk(data / "cuhk-trolley", trolley_m, *options)
                hanyang(data / "hanyang-moving", Path(scratch), outdoor_m, *options)
                bielefeld(data / "bielefeld-moving", laboratory_m, *options)
                miluv(data / "miluv", drone_m, *options)
        else:
            print("Recorded data skipped: PSDS_DATA is not set.")
        speed_and_memory(*room(Path(scratch)))
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
