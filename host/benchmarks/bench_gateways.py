"""Eight gateways on local sockets, from their bytes to CSV: one silent, one unreachable, one flat out and five slow.

The first figure is by the wall clock, so it needs an idle computer. The gateways run in another process.
"""

import contextlib
import csv
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from click.testing import CliRunner

from hil_tests.socket_gateway import SocketGateway, unreachable
from host.benchmarks.targets import report
from psds.cli import psds

DURATION_S = 6
BOARD_HZ = 1200  # the most that a board gives
SLOW_HZ = 10
RESULTS = 20_000  # from the busy one, so that none is parsed and left unwritten


def serve(pipe, busy_hz):
    gateways = [
        SocketGateway(1, busy_hz, most_results=RESULTS),
        *(SocketGateway(each, SLOW_HZ) for each in range(2, 7)),
    ]
    with unreachable() as dead:
        pipe.send([*(each.url for each in gateways), SocketGateway(7, silent=True).url, dead])
        pipe.recv()


def measure(count, busy_hz, limit=("--duration", str(DURATION_S))):
    """Each gateway's distances, and the CPU seconds of the whole command."""
    ours, theirs = multiprocessing.Pipe()
    server = multiprocessing.Process(target=serve, args=(theirs, busy_hz), daemon=True)
    server.start()
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        stack.callback(server.join)
        stack.callback(ours.send, None)
        path = Path(folder) / "ranges.csv"
        ports = [word for url in ours.recv()[:count] for word in ("--port", url)]
        began_s = time.process_time()
        arguments = ["range", *ports, "--rate", "0", *limit, "-o", str(path)]
        CliRunner().invoke(psds, arguments, catch_exceptions=False)
        cpu_s = time.process_time() - began_s
        with path.open() as file:
            return Counter(row["initiator"] for row in csv.DictReader(file) if row["status"] == "ok"), cpu_s


def figures():
    (alone, _), (among, _) = measure(1, BOARD_HZ), measure(8, BOARD_HZ)
    share = among["1"] / alone["1"]
    yield report("eight gateways: the busy one's share of its rate alone", f"{share:.0%}", "at least 90%", share >= 0.9)
    slowest_hz = min(among[str(each)] for each in range(2, 7)) / DURATION_S
    yield report("eight gateways: the slowest one's rate", f"{slowest_hz:.1f} Hz", "at least 9", slowest_hz >= 9)
    counts, cpu_s = measure(8, 1e6, ("--count", str(RESULTS)))
    rate = counts.total() / cpu_s
    yield report("eight gateways, n = 4: ranges for each CPU second", f"{rate:,.0f}", "at least 5,000", rate >= 5000)


if __name__ == "__main__":
    sys.exit(not all(list(figures())))
