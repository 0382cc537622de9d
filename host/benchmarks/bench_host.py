"""Speed and memory of the host: compute, and the start of the command. Times are CPU times."""

import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from host.benchmarks.bench_estimators import report
from psds.study.model import ModelClock, ModelLink

TABLE_ROWS = 1_000_000
# A child's peak memory starts at its parent's, so a small parent in between does the measuring.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))
"""


def cost(*arguments):
    """CPU seconds and peak megabytes of a Python process."""
    output = subprocess.check_output([sys.executable, "-c", MEASURE, sys.executable, *map(str, arguments)])
    return tuple(map(float, output.split()))


def compute(folder):
    link = ModelLink(noise_m=0.04, initiator=ModelClock(10, 0, 2**39), responder=ModelClock(-10))
    table = folder / "stamps.csv"
    with table.open("w") as file:
        print("time_s,initiator,responder,poll_tx,poll_rx,resp_tx,resp_rx,final_tx,final_rx,true_m", file=file)
        for at in range(TABLE_ROWS):
            time_s = at / 100
            frames = map(link.frame, (True, False, True), (time_s, time_s + 0.001, time_s + 0.003))
            print(time_s, 1, 2, *(f"{tx},{rx}" for _, tx, rx in frames), 7.5, sep=",", file=file)
    cpu_s, peak_mb = cost("-m", "psds", "compute", table, "-o", folder / "ranges.csv")
    with (folder / "ranges.csv").open() as file:
        rate = sum(",ok," in line for line in file) / cpu_s
    yield report("compute: table rows a second", f"{rate:,.0f}", "at least 50,000", rate >= 50_000)
    yield report("compute: memory for a million rows", f"{peak_mb:.0f} MB", "under 200 MB", peak_mb < 200)


def columns(folder):
    """Ten times the columns should take at most ten times as long."""
    for kind, name in (("repeated names", "cir"), ("a column for each anchor", "range{}")):
        times_s = []
        for count in (1000, 10_000):
            header = ",".join(["distance_m" if name == "cir" else "time", *map(name.format, range(count))])
            (folder / "wide.csv").write_text(header + "\n" + ("5" + ",5" * count + "\n") * 10)
            times_s.append(cost("-m", "psds", "compute", folder / "wide.csv")[0])
        growth = times_s[1] / times_s[0]
        yield report(f"compute: ten times the columns, {kind}", f"{growth:.1f} times", "at most 12", growth <= 12)


def start():
    runs = [(cost("-m", "psds", "--help")[0], cost("-c", "import click")[0]) for _ in range(7)]
    help_s, click_s = map(min, zip(*runs, strict=True))
    yield report("psds --help over 'import click'", f"{help_s / click_s:.2f}", "at most 3", help_s <= 3 * click_s)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not all([*start(), *compute(Path(scratch)), *columns(Path(scratch))]))
