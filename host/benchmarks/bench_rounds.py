"""Broadcast rounds in the simulator: rates through one ESP32's cable, positions, clock error, motion and scatter.

Arguments name the parts to run. The default is all.
"""

import contextlib
import itertools
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from statistics import fmean, stdev

sys.path.insert(0, str(Path(__file__).parents[2]))

import numpy as np

import psds
from hil_tests import scenes
from hil_tests.commands import run
from hil_tests.trial import Trial
from host.benchmarks.bench_estimators import report
from psds.sim.scene import scene_from_url

ROOM = "sim://?scene=room&realtime=0"
ROOM_S = 5
SETTLING_S = 1
RESPONDERS = range(2, 10)


def show(name, figure):
    print(f"{name:<58}{figure:>10}", flush=True)


def track(url, anchors, duration_s, **options):
    """The good ranges, and the RMS error of the positions once they have settled. No tag is named."""
    nodes = {node.address: node for node in scene_from_url(url).nodes}
    places = {address: nodes[address].position_at(0) for address in anchors}
    tracker = psds.Tracker(places, height_m=options.pop("height_m", None))
    with psds.connect(url) as network:
        rows = list(network.tag_ranges(anchors, rate_hz=0, duration_s=duration_s, **options))
    errors_m = [
        np.subtract(each[3:6], nodes[each.tag].position_at(each.time_s - network.started_s))
        for each in map(tracker.update, rows)
        if each and each.status == "ok" and each.time_s > rows[0].time_s + SETTLING_S
    ]
    return [row for row in rows if row.status == "ok"], np.sqrt(np.mean(np.sum(np.square(errors_m), axis=1)))


def room(folder):
    """Calibrated as in the guide. The anchors' positions are the scene's."""
    marks, site = folder / "lineup.csv", folder / "site.toml"
    addresses = [node.address for node in scene_from_url(ROOM).nodes]
    marks.write_text("address,x_m,y_m,z_m\n" + "".join(f"{address},{address},0,1\n" for address in addresses))
    run("calibrate", "--port", "sim://?scene=lineup&realtime=0", "--anchors", marks, "--samples", 10, "-o", site)
    rows, error_m = track(ROOM, range(1, 9), ROOM_S, n=1, calibration=site)
    rate = len(rows) / ROOM_S
    yield report("the room at n = 1: ranges a second", f"{rate:.0f}", "at least 400", rate >= 400)
    yield report("the room at n = 1: RMS error in 3-D", f"{100 * error_m:.1f} cm", "under 5 cm", error_m < 0.05)


def many_tags(folder, duration_s=4):
    corners = [(0, 0, 2.5), (10, 0, 2.5), (10, 8, 2.5), (0, 8, 2.5)]
    tags = [(1 + 2 * (at % 5), 2 + 2 * (at // 5), 1) for at in range(15)]
    nodes = [{"address": at, "position": list(map(float, place))} for at, place in enumerate(corners + tags, 1)]
    url = scenes.url(scene=scenes.scene_file(folder, *nodes))
    rows, error_m = track(url, range(1, 5), duration_s, n=1, height_m=1.0)
    settled = [row for row in rows if row.time_s > rows[0].time_s + SETTLING_S]
    by_link = defaultdict(list)
    for row in settled:
        by_link[row.initiator, row.responder].append(row.time_s)
    slowest = min((len(times) - 1) / (times[-1] - times[0]) for times in by_link.values()) * (len(by_link) == 60)
    yield report("15 tags on 4 anchors: rounds a second, slowest tag", f"{slowest:.1f}", "at least 10", slowest >= 10)
    show("15 tags on 4 anchors: RMS error", f"{100 * error_m:.1f} cm")


def on_a_circle(folder, count, n, broadcast=True, board="pico", ppm=(10, -10), **parameters):
    """The good rows of each responder, all 7.5 m from the initiator, and the rate."""
    turns = np.linspace(0, 2 * np.pi, len(RESPONDERS), endpoint=False)
    nodes = [scenes.node(1, ppm=ppm[0], board=board)] + [
        {"address": address, "position": [7.5 * np.cos(turn), 7.5 * np.sin(turn), 0.0], "ppm": ppm[1], "board": board}
        for address, turn in zip(RESPONDERS, turns, strict=True)
    ]
    with psds.connect(scenes.url(scene=scenes.scene_file(folder, *nodes), **parameters)) as network:
        rows = list(network.ranges(RESPONDERS, n=n, rate_hz=0, count=count * len(RESPONDERS), broadcast=broadcast))
    good = [row for row in rows if row.status == "ok"]
    by_slot = [[row for row in good if row.responder == address] for address in RESPONDERS]
    return by_slot, len(good) / (rows[-1].time_s - rows[0].time_s)


def clocks(folder, count=150):
    """Without noise, so that only the stamps' rounding to 4.7 mm is left to average out."""
    runs = [on_a_circle(folder, count, 1, ppm=ppm, noise=0)[0] for ppm in ((0.1, 0), (40, -40), (-40, 40))]
    for name, slot in (("first", 0), ("last", -1)):
        means_m = [fmean(row.distance_m for row in each[slot]) for each in runs]
        worst_mm = 1000 * max(abs(mean_m - means_m[0]) for mean_m in means_m)
        yield report(f"clocks 80 ppm apart, {name} slot", f"{worst_mm:.1f} mm", "under 2 mm", worst_mm < 2)


def motion(folder):
    """The mean error of nodes that move straight away at 5 m/s, against where they are at the row's time."""
    for name, links in (
        ("chained", [(1, address) for address in RESPONDERS]),
        ("chained on the gateway's order", [(2, address) for address in (1, 3, 4, 5)]),
        ("shared", list(itertools.product(range(6, 10), (1, 3, 4, 5)))),
    ):
        moving = {initiator for initiator, _ in links} - {1} or set(RESPONDERS)
        running = {"path": [[500.0, 0.0, 0.0]], "speed_m_per_s": 5.0}
        nodes = [scenes.node(at, at + 5.0 * (at in moving), **running if at in moving else {}) for at in range(1, 10)]
        with contextlib.closing(Trial(scenes.url(scene=scenes.scene_file(folder, *nodes), noise=0))) as trial:
            rows = trial.start((), links, 1, 0, broadcast=True).rows(25 * len(links))[5 * len(links) :]
            worst_mm = 1000 * max(fmean(trial.error_m(row) for row in rows if row[1:3] == link) for link in links)
        yield report(f"5 m/s, {name}, worst link", f"{worst_mm:.1f} mm", "under 10 mm", worst_mm < 10)


def scatter(folder, count=250):
    for n in (1, 4):
        for name, broadcast in (("pairs", False), ("rounds", True)):
            by_slot, rate = on_a_circle(folder, count, n, broadcast)
            spreads_m = [stdev(row.distance_m for row in rows) for rows in by_slot]
            title = f"{name}, n = {n}, 8 Picos: ranges a second"
            if broadcast and n == 1:
                yield report(title, f"{rate:.0f}", "at least 1100", rate >= 1100)
            else:
                show(title, f"{rate:.0f}")
            show(f"{name}, n = {n}: scatter", f"{100 * fmean(spreads_m):.2f} cm")
            if broadcast:
                show("  in the first and the last slot", f"{100 * spreads_m[0]:.2f}, {100 * spreads_m[-1]:.2f}")
            ratio = fmean(spreads_m) / fmean(row.std_m for rows in by_slot for row in rows)
            yield report(f"{name}, n = {n}: scatter over std_m", f"{ratio:.2f}", "0.85 to 1.15", 0.85 < ratio < 1.15)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        parts = {part.__name__: part for part in (room, many_tags, clocks, motion, scatter)}
        met = [each for name in sys.argv[1:] or parts for each in parts[name](Path(scratch))]
    sys.exit(not all(met))
