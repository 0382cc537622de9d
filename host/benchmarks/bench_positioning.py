"""Accuracy of `psds locate` on public recordings and in the simulated room, and the tracker's speed and memory.

The figures are those of `psds compare`: an RMSE, and in brackets the RMS of error over stated error, where 1 is honest
and more is overconfident. Coverage is the share of ranges that got a position; leaving rows out flatters any RMSE.
A line that misses its target ends in MISSED, and then the exit status is 1.
"""

import gc
import itertools
import math
import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from click.testing import CliRunner

from psds import connect, locate, read_anchors
from psds.cli import psds
from psds.core.anchors import Anchors, Point
from psds.core.errors import say_nothing
from psds.core.left_out import LeftOut
from psds.core.ranges import AnyRange, Range
from psds.error_model import Array
from psds.files.reader import Reader
from psds.positioning.accuracy import MAX_GAP_S, Comparison, Paths, by_tag, compare, scores
from psds.positioning.locator import Locator, Method, Request
from psds.sim.scene import scene_from_url

# The rows of each truth file that its authors score, counted from 1.
HANYANG = {"los_a1": (413, 1531), "los_b3": (455, 1197), "nlos_a2": (488, 1739), "nlos_b4": (382, 1139)}
MIN_COVERAGE = 0.97
HONEST = (0.5, 1.4)
MIN_RANGES_PER_S = 5000
ROOM = "sim://?scene=room&realtime=0"
LINEUP = "sim://?scene=lineup&realtime=0"
ROOM_S = 10
FIXES = 40  # from each recording
FIX_S = 0.3
misses: list[str] = []


class Recording(NamedTuple):
    name: str
    ranges: Sequence[AnyRange]
    anchors: Anchors
    truth: Paths
    options: dict[str, Any]
    targets_m: tuple[float, float]  # the horizontal RMSE, live and smoothed
    max_gap_s: float = MAX_GAP_S


def run(*arguments: object) -> None:
    result = CliRunner().invoke(psds, [str(argument) for argument in arguments], catch_exceptions=False)
    if result.exit_code:
        sys.exit(result.stderr)


def check(line: str, met: bool) -> None:
    print(f"{line}  {'ok' if met else 'MISSED'}", flush=True)
    if not met:
        misses.append(line)


def report(name: str, comparisons: Sequence[Comparison], target_m: float | None = None, **honest: bool) -> None:
    """`honest` names the quantities whose stated error is checked."""
    found = {score.quantity: score for score in scores(comparisons) if score.quantity != "3d"}
    figures = ", ".join(
        f"{quantity} {score.rmse:.3f} {score.unit} ({score.error_over_stated:.2f})"
        for quantity, score in found.items()
        if score.error_over_stated is not None
    )
    horizontal = found["horizontal"]
    line = f"{name:32} {figures}, coverage {horizontal.coverage:.0%}"
    if target_m is None:
        print(line, flush=True)
        return
    ratios = [found[quantity].error_over_stated or 0.0 for quantity, wanted in honest.items() if wanted]
    met = horizontal.rmse <= target_m and horizontal.coverage >= MIN_COVERAGE
    check(f"{line} (target {target_m} m)", met and all(HONEST[0] <= ratio <= HONEST[1] for ratio in ratios))


def read(path: Path, anchors: Path) -> tuple[list[AnyRange], Anchors]:
    with Reader().open(path, anchors=anchors) as source:
        assert source.anchors
        return list(source.ranges), source.anchors


def with_truth(path: Path, *axes: str) -> tuple[list[AnyRange], Anchors, Paths]:
    """For a file whose rows hold the tag's true position."""
    ranges, anchors = read(path, path.with_name("anchors.csv"))
    table = np.genfromtxt(path, delimiter=",", names=True)
    points = np.column_stack([table[name] for name in axes] + [np.full(len(table), np.nan)] * (3 - len(axes)))
    rows = zip(ranges, points.tolist(), strict=True)
    return ranges, anchors, by_tag((row.initiator, [row.time_s, *at]) for row, at in rows if not math.isnan(at[0]))


def hanyang(folder: Path, name: str, scratch: Path) -> tuple[list[AnyRange], Anchors, Paths]:
    header, *layouts = (folder / "anchors.csv").read_text().splitlines()
    (anchors := scratch / "layout.csv").write_text("\n".join([header, *(at for at in layouts if at.startswith(name))]))
    first, last = HANYANG[name]
    truth: Array = np.loadtxt(folder / f"{name}_truth.csv", delimiter=",", skiprows=1)[first - 1 : last, :4]
    return *read(folder / f"{name}_ranges.csv", anchors), {None: truth[abs(truth[:, 3]) < 0.5] * (1e-9, 1, 1, np.nan)}


def recordings(data: Path, scratch: Path) -> Iterator[Recording]:
    flat = "true_x_m", "true_y_m"
    trolley = with_truth(data / "cuhk-trolley/medium_speed.csv", *flat)
    yield Recording("cuhk-trolley", *trolley, {"height_m": 0.97}, (0.075, 0.06))
    for name, targets_m in {"loop": (0.145, 0.13), "ring": (0.135, 0.11), "s_shape": (0.135, 0.1)}.items():
        laboratory = with_truth(data / f"bielefeld-moving/{name}.csv", *flat)
        yield Recording(f"bielefeld-moving, {name}", *laboratory, {"height_m": 0}, targets_m, 0.5)
    for name in HANYANG:
        outdoors, targets_m = hanyang(data / "hanyang-moving", name, scratch), (0.72 if "_a" in name else 0.35, 0.47)
        yield Recording(f"hanyang-moving, {name}", *outdoors, {"height_m": 1}, targets_m, 60.0)
    yield Recording(
        "inrol-handheld", *with_truth(data / "inrol-handheld/walk.csv", *flat, "true_z_m"), {}, (0.12, 0.115)
    )
    for name, file, targets_m in (
        ("drone", "one_drone_obstacles", (0.42, 0.18)),
        ("at rest", "static_one_tag", (0.105,) * 2),
    ):
        miluv = with_truth(data / f"miluv/{file}.csv", "from_x", "from_y", "from_z")
        yield Recording(f"miluv, {name}, below", *miluv, {"side": "below"}, targets_m)
        yield Recording(f"miluv, {name}, either side", *miluv, {}, targets_m)


def recorded(recording: Recording) -> None:
    name, ranges, anchors, truth, options, targets_m, max_gap_s = recording

    def compared(method: Method, *pieces: Sequence[AnyRange]) -> list[Comparison]:
        states = (each for rows in pieces for each in locate(rows, anchors, method=method, warn=say_nothing, **options))
        return compare(states, truth, LeftOut(), max_gap_s)

    # Where the side is open, the stated height allows for a mirror image that these tags never are at.
    vertical = "height_m" not in options and "either side" not in name
    report(name, compared("track", ranges), targets_m[0], horizontal=True, vertical=vertical)
    report("  smoothed", compared("smooth", ranges), targets_m[1], horizontal=True, vertical=vertical)
    times_s = np.array([row.time_s for row in ranges])
    if len(ranges) / np.ptp(times_s) * FIX_S > len(anchors):
        starts_s = np.linspace(times_s[0], times_s[-1] - FIX_S, FIXES)
        pieces = [ranges[slice(*np.searchsorted(times_s, (at_s, at_s + FIX_S)))] for at_s in starts_s]
        report(f"  static fixes from {FIX_S} s", compared("static", *pieces))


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
    check(f"{'simulated room, survey':32} worst anchor {worst_m:.3f} m (target 0.05 m)", worst_m < 0.05)

    with connect(f"{ROOM}&truth={scratch / 'truth.csv'}") as network:
        rows = list(network.tag_ranges(anchors, duration_s=ROOM_S, calibration=site))
    truth = by_tag(
        (int(tag), [at_s, *at]) for at_s, tag, *at in np.loadtxt(scratch / "truth.csv", delimiter=",", skiprows=1)
    )
    report("simulated room, four tags", compare(locate(rows, anchors), truth, LeftOut()), 0.03)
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
    check(f"{name:32} {rate:,.0f} ranges a CPU second (target {MIN_RANGES_PER_S:,})", rate >= MIN_RANGES_PER_S)
    many = Anchors(enumerate(map(tuple, np.random.default_rng(0).uniform(0, (30, 30, 10), (1024, 3)).tolist())))
    for heard in (8, 32, 1024):
        name = f"tracker, 1,024 anchors, {heard:,} of them heard"
        print(f"{name:32} {speed(name, many, circling(many, range(heard)), count=8000):,.0f} ranges a CPU second")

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
    check(f"{'memory, over 16,000 more ranges':32} {growth:+,} bytes (target 20,000)", growth < 20_000)

    for count in (4000, 16_000):
        name = f"--smooth, {count:,} ranges"
        rate, peak = speed(name, anchors, replayed(rows), "smooth", count), peak_bytes(anchors, replayed(rows), count)
        print(f"{name:32} {rate:,.0f} ranges a CPU second, at most {peak / count:,.0f} bytes for each", flush=True)


def main() -> bool:
    with tempfile.TemporaryDirectory() as scratch:
        if "PSDS_DATA" in os.environ:
            for recording in recordings(Path(os.environ["PSDS_DATA"]), Path(scratch)):
                recorded(recording)
        else:
            print("Recorded data skipped: PSDS_DATA is not set.")
        speed_and_memory(*room(Path(scratch)))
    return bool(misses)


if __name__ == "__main__":
    sys.exit(main())
