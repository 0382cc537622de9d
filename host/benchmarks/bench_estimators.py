"""The estimators' accuracy on the simulator, and their integrity on modelled links with faults."""

import sys
from pathlib import Path
from statistics import fmean, stdev

sys.path.insert(0, str(Path(__file__).parents[2]))

import psds
from host.benchmarks.targets import report
from host.tests.estimator_faults import errors_m
from psds.sim.scene import scene_from_url
from psds.study.simulated import distances, simulate


def mean_error_m(settings, count=100):
    url = f"sim://?distance=7.5&realtime=0&ppm=10,-10&{settings}"
    node = scene_from_url(url).nodes[1]
    with psds.connect(url) as network:
        rows = network.ranges(peers=[2], count=count)
        return fmean(row.distance_m - node.position_at(row.time_s - network.started_s)[0] for row in rows)


def on_the_simulator():
    exchanges = simulate(8, 1000, ppm="10,-10")
    rows = list(map(psds.Estimator("psds-fit").estimate, exchanges))
    fitted = [row.distance_m for row in rows]
    ratio, mean_m = stdev(fitted) / stdev(distances("psds", exchanges)), fmean(fitted)
    within = fmean(abs(row.distance_m - mean_m) <= 2 * row.std_m for row in rows)
    yield report("simulated, n = 8: std of psds-fit over psds", f"{ratio:.3f}", "at most 0.72", ratio <= 0.72)
    yield report("simulated, n = 8: errors within two std_m", f"{within:.1%}", "92% to 98%", 0.92 <= within <= 0.98)
    still_m = mean_error_m("")  # the same seed gives the same noise, which cancels
    for name, settings in (("a ramp of 1 ppm/s", "ramp=0,1"), ("a speed of 2 m/s", "speed=0,2")):
        added_mm = 1000 * (mean_error_m(settings) - still_m)
        yield report(f"simulated: bias added by {name}", f"{added_mm:+.1f} mm", "under 5 mm", abs(added_mm) < 5)


def on_modelled_links(count=100_000):
    found = [abs(error) for error in errors_m(count, faults=True) if error is not None]
    wrong = sum(error > 0.3 for error in found)
    name = f"{count} exchanges with faults: over 30 cm off"
    yield report(name, wrong, f"0 ({len(found)} ok, the worst {100 * max(found):.0f} cm off)", not wrong)
    alarms = sum(error is None for error in errors_m(count, faults=False))
    yield report(f"{count} clean exchanges: false alarms", alarms, f"under {count // 10_000}", alarms < count / 10_000)


if __name__ == "__main__":
    sys.exit(not all([*on_the_simulator(), *on_modelled_links()]))
