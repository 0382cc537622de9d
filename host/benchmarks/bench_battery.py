"""The charge of a tag that wakes once a second for one round with four anchors, on the simulator.

python host/benchmarks/bench_battery.py [FOLDER] measures the firmware in that folder instead, such as an earlier one.
"""

import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from hil_tests.scenes import node, scene_file
from host.benchmarks.targets import report
from psds.sim.testing import Simulation

PROGRAM = """
import machine
from psds_node import Node

node = Node()
while True:
    print(sum(each.status == "ok" for each in node.range_all((1, 2, 3, 4))))
    node.sleep(1000, wait=machine.lightsleep)
"""
TAG = 11
FIRST_ROUNDS, ROUNDS = 20, 20  # the pace takes some rounds to settle
BATTERY_MC = 1000 * 3600  # 1000 mAh
# The radio's charge for a round with the last release's firmware, by this benchmark
EARLIER_MC = {
    ("pico", "dw1000"): 1.033,
    ("pico", "dw3000"): 0.439,
    ("makerfabs", "dw1000"): 0.803,
    ("makerfabs", "dw3000"): 0.381,
}
AIM = 0.2  # out of reach: on a DW1000, the airtime of a round's ten frames alone takes 0.3
MOST = 0.65  # what has been reached, with a margin


def run_until_round(simulation: Simulation, count: int) -> list[int]:
    """Until a moment after that round. Gives the number of distances in each."""
    while len(rounds := simulation.printed(TAG).split()) < count:
        simulation.run(0.02)
    simulation.run(0.1)
    return [int(each) for each in rounds]


def measure(board: str, chip: str, firmware: dict[str, str]) -> float:
    """Prints the figures, and gives the radio's millicoulombs for one round."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tag.py").write_text(PROGRAM)
        nodes = [*(node(address, 2.0 * address) for address in (1, 2, 3, 4)), node(TAG, main="tag.py")]
        scene = scene_file(folder, *(each | {"board": board, "chip": chip} | firmware for each in nodes))
        with Simulation(scene) as simulation:
            run_until_round(simulation, FIRST_ROUNDS)
            before, start_s = simulation.charge(TAG), simulation.now_s
            distances = sum(run_until_round(simulation, FIRST_ROUNDS + ROUNDS)[FIRST_ROUNDS:])
            after, elapsed_s = simulation.charge(TAG), simulation.now_s - start_s
    print(f"{board} with {chip}: {distances} of {4 * ROUNDS} distances")
    totals_mc = []
    for part, old, new in zip(("radio", "processor"), before, after, strict=True):
        each_mc = {state: (new[state] - old[state]) / ROUNDS for state in new if new[state] > old[state]}
        totals_mc.append(sum(each_mc.values()))
        print(f"  {part} {totals_mc[-1]:.3f} mC:", ", ".join(f"{state} {mc:.3f}" for state, mc in each_mc.items()))
    print(f"  {BATTERY_MC / (sum(totals_mc) * ROUNDS) * elapsed_s / 86_400:.1f} days on 1000 mAh")
    return totals_mc[0]


def main() -> None:
    firmware = {"_firmware": str(Path(sys.argv[1]).resolve())} if sys.argv[1:] else {}
    shares = {kind: measure(*kind, firmware) / earlier_mc for kind, earlier_mc in EARLIER_MC.items()}
    for (board, chip), share in shares.items():
        report(f"radio's charge against the last release, {board} {chip}", f"{share:.2f}", f"{AIM}", share <= AIM)
    worst = max(shares.values())
    sys.exit(0 if report("the worst of these", f"{worst:.2f}", f"at most {MOST}", worst <= MOST) else 1)


if __name__ == "__main__":
    main()
