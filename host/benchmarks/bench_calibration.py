"""Accuracy after `psds calibrate`, always on data left out of the fit, and the cost of applying it."""

import csv
import math
import os
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from click.testing import CliRunner

from psds.calibration import Calibration, load_calibration
from psds.calibration.model import Curve, Node
from psds.calibration.stage import calibration_stage
from psds.cli import psds
from psds.core.ranges import RANGE_COLUMNS, RangeRecord, as_record
from psds.core.ticks import M_PER_TICK
from psds.files.reader import Reader
from psds.live.network import connect
from psds.sim.scene import scene_from_url

HANYANG = {"distance_m": "distance_fw", "rx_dbm": "rssi", "first_path_dbm": "rssi_fp"}
MILUV = {
    "initiator": "from_id",
    "responder": "to_id",
    "distance_m": "range_raw",
    "first_path_dbm": "fpp2",
    "true_m": "gt_range",
}
missed = []


def show(name, value, unit, limit=None):
    outcome = "" if limit is None else f"  (target {limit}: {'met' if value <= limit else 'MISSED'})"
    print(f"{name:<82}{value:7.{4 if unit == 'm' else 2}f} {unit}{outcome}", flush=True)
    if limit is not None and not value <= limit:
        missed.append(name)


def calibrate(folder, *arguments, columns=None):
    path = folder / "calibration.toml"
    mapped = [f"--column={ours}={theirs}" for ours, theirs in (columns or {}).items()]
    result = CliRunner().invoke(psds, ["calibrate", *map(str, arguments), *mapped, "-o", str(path), "--force"])
    if result.exit_code:
        sys.exit(f"psds calibrate failed: {result.stderr or result.exception!r}")
    return load_calibration(path)


def write_table(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def rms(values):
    return math.sqrt(np.mean(np.square(values)))


def table_errors_m(paths, columns, calibration):
    correct = calibration_stage(calibration, None, {}, lambda _: None)
    errors_m = []
    for path in paths:
        with Reader(columns).open(path, optional=("true_m",)) as source:
            rows = ((correct(result), row) for result, row in source.rows if result.status == "ok")
            errors_m += [result.distance_m - row.number("true_m") for result, row in rows]
    return errors_m


def simulated(url, links, per_link, calibration=None):
    """Good ranges, each with the scene's true distance."""
    nodes = {node.address: node for node in scene_from_url(url).nodes}
    with connect(url, warn=lambda _: None) as network:
        for row in network.ranges(links=links, rate_hz=0, count=per_link * len(links), calibration=calibration):
            if row.status == "ok":
                ends = (nodes[end].position_at(row.time_s - network.started_s) for end in row[1:3])
                yield row, math.dist(*ends)


def link_errors_m(rows):
    errors_m = defaultdict(list)
    for row, true_m in rows:
        errors_m[row.initiator, row.responder].append(row.distance_m - true_m)
    return np.abs([np.mean(values) for values in errors_m.values()])


def calibrate_live(folder, url, addresses, *arguments):
    positions = [(node.address, *node.position) for node in scene_from_url(url).nodes if node.address in addresses]
    anchors = write_table(folder / "anchors.csv", ("address", "x_m", "y_m", "z_m"), positions)
    return calibrate(folder, "--port", url, "--anchors", anchors, *arguments)


def hidden_delays(folder):
    url = "sim://?realtime=0&delay=30,-12,85,47&ppm=5,-12,17,0&distance="
    calibration = calibrate_live(folder, url + "3,7,12", range(1, 5))
    nodes = scene_from_url(url + "3,7,12").nodes
    wrong_m = [abs(calibration.nodes[node.address].delay_m - node.delay_ticks * M_PER_TICK) for node in nodes]
    show("simulated, 4 nodes: worst error of a delay", max(wrong_m), "m", 0.01)
    links = [(a, b) for a in range(1, 5) for b in range(a + 1, 5)]
    before_m = link_errors_m(simulated(url + "20,1.5,9", links, 10))
    show("  moved elsewhere: worst link's mean error, before", before_m.max(), "m")
    after_m = link_errors_m(simulated(url + "20,1.5,9", links, 50, calibration))
    show("  moved elsewhere: worst link's mean error, after", after_m.max(), "m", 0.01)


def room_with_bias(folder):
    """Anchors first; then the moving tags from half of the anchors, scored against the other half."""
    url = "sim://?realtime=0&scene=room"
    calibrate_live(folder, url, range(1, 9), "--samples", 30)
    fitted, scored = ([(a, tag) for a in half for tag in range(11, 15)] for half in ((1, 3, 5, 7), (2, 4, 6, 8)))
    rows = [(*as_record(row), true_m) for row, true_m in simulated(url, fitted, 20)]
    tags = write_table(folder / "tags.csv", (*RANGE_COLUMNS, "true_m"), rows)
    calibration = calibrate(folder, tags, "--calibration", folder / "calibration.toml")
    after_m = link_errors_m(simulated(url, scored, 30, calibration))
    show("simulated room with level-dependent bias, 16 unseen links: RMS of mean errors", rms(after_m), "m")
    show("  worst of them", after_m.max(), "m")


def three_node_vector(folder):
    rows = [(1, 2, 162.16665, 7.914), (1, 3, 162.2343, 7.914), (2, 3, 162.25155, 7.914)]
    table = write_table(folder / "vector.csv", ("initiator", "responder", "distance_m", "true_m"), rows)
    ticks = np.array([node.delay_ticks for node in calibrate(folder, table).nodes.values()])
    name = f"APS014 vector: {', '.join(f'{each:.1f}' for each in ticks)} against 16442, 16445, 16460"
    show(name, np.abs(ticks - (16442, 16445, 16460)).max(), "ticks", 0.5)


def hanyang(folder, data):
    def files(heights):
        return [data / f"hanyang-static/{kind}_h{mm:04}mm.csv" for kind in ("los", "nlos") for mm in heights]

    heights = (500, 1000, 1500, 2000)
    show("hanyang-static: RMSE before", rms(table_errors_m(files(heights), HANYANG, None)), "m")
    for other in heights[1:]:
        halves = (500, other), tuple(mm for mm in heights[1:] if mm != other)
        for fitted, scored in (halves, halves[::-1]):
            calibration = calibrate(folder, *files(fitted), columns=HANYANG)
            after_m = table_errors_m(files(scored), HANYANG, calibration)
            show(f"  fitted on heights {fitted} mm, scored on {scored}", rms(after_m), "m", 0.06)


def miluv(folder, data):
    flights = [data / f"miluv/{name}_obstacles.csv" for name in ("one_drone", "three_drones")]
    static = [data / "miluv/static_one_tag.csv"]
    show("miluv static file: RMSE before", rms(table_errors_m(static, MILUV, None)), "m")
    calibration = calibrate(folder, *flights, columns=MILUV)
    show("  fitted on the two flights", rms(table_errors_m(static, MILUV, calibration)), "m", 0.082)


def cost_of_a_row():
    calibration = Calibration({1: Node(0.1, "a"), 2: Node(0.2, "b")}, Curve("distance_m", (2.0, 60.0), (-0.2, 0.1)))
    correct = calibration_stage(calibration, None, {1: "a", 2: "b"}, print)
    row = RangeRecord(0.0, 1, 2, "ok", "psds-fit", 4, 5.0, 0.01, 1.0, -80.0, -82.0)
    began_s = time.process_time()
    for _ in range(100_000):
        correct(row)
    show("CPU time to score and correct a row", (time.process_time() - began_s) * 10, "us")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        three_node_vector(folder)
        if data := os.environ.get("PSDS_DATA"):
            hanyang(folder, Path(data))
            miluv(folder, Path(data))
        else:
            print("Skipped hanyang and miluv: PSDS_DATA is not set.")
        cost_of_a_row()
        hidden_delays(folder)
        room_with_bias(folder)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
