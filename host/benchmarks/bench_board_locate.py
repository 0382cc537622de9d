"""`Node.locate` on the simulator: eight anchors in a 10 by 8 m room, with clocks within 40 ppm either way.

python host/benchmarks/bench_board_locate.py [LISTENERS] also counts the positions of that many listening tags.
"""

import math
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from firmware.tests.programs import world_of
from firmware.tests.rooms import positions, room, tag
from host.benchmarks.targets import report

PLACES = ((2, 2, 1), (5, 4, 1), (8.5, 6.5, 1), (1, 7, 1))
BEACON_HZ = 21
START_S, DURATION_S = 1.0, 2.0


def measure(places: list[tuple[float, float, float]], height_m: float | None, listen: bool) -> tuple[float, float]:
    """The RMSE in metres, and the positions a second of the slowest tag."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tags = [tag(folder, 11 + at, place, height_m, listen) for at, place in enumerate(places)]
        with world_of(folder, *room(BEACON_HZ if listen else 0), *tags) as world:
            world.run(START_S)
            early = [len(positions(world, 11 + at)) for at in range(len(places))]
            world.run(DURATION_S)
            found = [positions(world, 11 + at)[count:] for at, count in enumerate(early)]
    errors_m = [math.dist(each[1:4], place) for place, own in zip(places, found, strict=True) for each in own]
    return math.sqrt(sum(each**2 for each in errors_m) / len(errors_m)), min(map(len, found)) / DURATION_S


def main() -> None:
    met = []
    for listen, most_cm in ((False, 5), (True, 8)):
        way = "listening" if listen else "ranging"
        flat_cm = 100 * measure(list(PLACES), 1.0, listen)[0]
        met.append(report(f"2-D RMSE by {way}, cm", f"{flat_cm:.1f}", f"{most_cm}", flat_cm <= most_cm))
        print(f"3-D RMSE by {way}: {100 * measure(list(PLACES), None, listen)[0]:.1f} cm")
    for count in (1, *map(int, sys.argv[1:])):
        rate_hz = measure([(1 + at * 0.37 % 8, 1 + at * 0.83 % 6, 1) for at in range(count)], 1.0, True)[1]
        met.append(report(f"positions a second, slowest of {count} listening", f"{rate_hz:.1f}", "20", rate_hz >= 20))
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
