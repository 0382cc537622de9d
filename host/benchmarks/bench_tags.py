"""How many tags that run their own rounds fit on the air: python host/benchmarks/bench_tags.py [TAGS]...

All are switched on together, and each ranges to the same four anchors five times a second. Time is simulated.
"""

import sys
import tempfile
from pathlib import Path

from psds.sim.testing import Simulation

RATE_HZ = 5
START_S, DURATION_S = 3, 3  # at the start each tag checks each anchor's address
TARGET_TAGS, TARGET_SHARE = 5, 0.9
ANCHORS = ((0, 0), (10, 0), (10, 8), (0, 8))
PROGRAM = f"""
from time import ticks_diff, ticks_ms
from psds_node import Node

node = Node()
while True:
    start_ms = ticks_ms()
    print(*(each.status for each in node.range_all((1, 2, 3, 4))))
    node.serve(max({1000 // RATE_HZ} - ticks_diff(ticks_ms(), start_ms), 0))
"""


def measure(folder: Path, tags: int) -> tuple[float, float, float]:
    """The worst tag's share of ok results, and after the start the ok ranges a second of the worst tag and of all."""
    (folder / "tag.py").write_text(PROGRAM)
    nodes = [f"address = {at}\nposition = [{x}, {y}, 2]" for at, (x, y) in enumerate(ANCHORS, 1)]
    nodes += [
        f"address = {11 + at}\nposition = [{1 + at * 3 % 8}, {1 + at * 5 % 7}, 1]\nmain = 'tag.py'"
        for at in range(tags)
    ]
    (folder / "scene.toml").write_text("".join(f"[[node]]\n{keys}\n" for keys in nodes))
    with Simulation(folder / "scene.toml") as simulation:
        simulation.run(START_S)
        early = [simulation.printed(11 + at).count("ok") for at in range(tags)]
        simulation.run(DURATION_S)
        results = [simulation.printed(11 + at).split() for at in range(tags)]
    rates_hz = [(each.count("ok") - before) / DURATION_S for each, before in zip(results, early, strict=True)]
    return min(each.count("ok") / max(len(each), 1) for each in results), min(rates_hz), sum(rates_hz)


def main() -> int:
    missed = False
    print("tags  worst tag's ok  its ranges/s  all ranges/s")
    with tempfile.TemporaryDirectory() as folder:
        for tags in map(int, sys.argv[1:] or (TARGET_TAGS, 10, 15)):
            share, worst_hz, total_hz = measure(Path(folder), tags)
            print(f"{tags:4}  {share:14.0%}  {worst_hz:12.1f}  {total_hz:12.0f}")
            missed |= tags <= TARGET_TAGS and share < TARGET_SHARE
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
