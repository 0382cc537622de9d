"""A whole site as a service: 10 gateways, 60 anchors and 100 tags at 1 Hz, with tags that come and go.

The gateways are stand-ins on a made-up clock, and their CPU time is left out. So is the cost of real ports' threads,
which bench_gateways.py has. An argument gives the number of ranges; the default is a million.
"""

import math
import resource
import struct
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

sys.path.insert(0, str(Path(__file__).parents[2]))

import serial

import psds
from hil_tests.socket_gateway import READINGS, FakeNode
from host.benchmarks.targets import report
from psds.core.anchors import Anchors
from psds.core.left_out import LeftOut
from psds.core.ticks import M_PER_TICK, TICKS_PER_S, wrap
from psds.live.locating import located
from psds.live.network import tag_request
from psds.outputs.base import Setup
from psds.outputs.fan_out import fan_out
from psds.outputs.rows import Rows
from psds.positioning.locator import Locator, Request
from psds_protocol import fields, messages

HALLS = 10  # each has six anchors, the first of which is its gateway, and ten tags
ANCHORS = {
    10 * hall + at + 1: (100.0 * hall + 6 * (at // 2), 9.0 * (at % 2), 3.0) for hall in range(HALLS) for at in range(6)
}
TAGS = range(1000, 1000 + 10 * HALLS)
STEP_UUS = SLOT_UUS = 500
DIAGNOSTICS = fields.Diagnostics.build(READINGS)


def place(address, time_s):
    if address in ANCHORS:
        return ANCHORS[address]
    angle = time_s / 6 + address
    return 100.0 * ((address - 1000) // 10) + 6 + 3 * math.cos(angle), 4.5 + 3 * math.sin(angle), 1.0


def is_on(address, time_s):
    """Each tag is off for 10 s in every 200."""
    return address in ANCHORS or (time_s + 7 * address) % 200 > 10


def stamp(ticks):
    return wrap(round(ticks)).to_bytes(5, "little")


class Hall(FakeNode):
    """A gateway that serves its plan in rounds."""

    def __init__(self, hall):
        super().__init__(10 * hall + 1)
        self.others = [*range(self.address + 1, self.address + 6), *TAGS[10 * hall : 10 * hall + 10]]
        self.memory, self.rounds, self.due_s = bytearray(messages.Plan.sizeof()), [], math.inf
        self.random = Random(hall)

    def neighbours(self, now_s):
        return [each for each in self.others if is_on(each, now_s)]

    def obey(self, command, now_s):
        body = command.body
        if command.kind == "load":
            self.memory[body.offset : body.offset + len(body.data)] = body.data
        elif command.kind == "start_rounds":
            plan, rounds = messages.Plan.parse(self.memory), defaultdict(list)
            for link in plan.links[: body.links]:
                rounds[plan.nodes[link.initiator].address].append(plan.nodes[link.responder].address)
            self.rounds, self.due_s = list(rounds.items()), now_s + 0.01
            self.interval_s = body.interval_us * 1e-6 * body.links / len(rounds)
        return super().obey(command, now_s)

    def results(self, now_s):
        said = b""
        while self.interval_s is not None and self.due_s <= now_s:
            self.rounds.append(self.rounds.pop(0))
            said += self.wire("round", self.round(*self.rounds[-1], now_s), now_s)
            self.due_s += self.interval_s
        return said

    def round(self, tag, anchors, now_s):
        first, uus = round(now_s * TICKS_PER_S), fields.TICKS_PER_UUS
        half = fields.half_round_uus(1, len(anchors), STEP_UUS, SLOT_UUS) * uus
        outcome = fields.Outcome.encmapping["ok" if is_on(tag, now_s) else "no_relay"]
        body = struct.pack("<IHBBBHHHHH", 5000, tag, outcome, 1, len(anchors), STEP_UUS, SLOT_UUS, 0, 1, 300) + stamp(
            first
        )
        for slot, anchor in enumerate(anchors):
            flight = math.dist(place(tag, now_s), ANCHORS[anchor]) / M_PER_TICK
            answer = first + (STEP_UUS + slot * SLOT_UUS) * uus
            heard = [
                stamp(sent + flight + self.random.gauss(0, 6)) for sent in (answer, answer + half, first, first + half)
            ]
            record = struct.pack("<BBHH", 1, 0, 1, 300) + DIAGNOSTICS + stamp(answer) + heard[2] + heard[3]
            body += struct.pack("<HB", anchor, 0) + heard[0] + heard[1] + record
        return body


class Port(serial.SerialBase):
    now_s = cpu_s = 0.0  # shared by all
    clock_zero_s = time.time()

    def __init__(self, hall):
        super().__init__()
        self._port, self.is_open, self.hall, self.said = f"hall {hall}", True, Hall(hall), b""

    def monotonic(self):
        return Port.now_s

    def sleep(self, span_s):
        Port.now_s += span_s

    def _hear(self, talk, *data):
        began_s = time.process_time()
        self.said += talk(*data, Port.now_s)
        Port.cpu_s += time.process_time() - began_s

    def write(self, data):
        self._hear(self.hall.hear, data)

    @property
    def in_waiting(self):
        return len(self.said)

    def read(self, size=1):
        if size and not self.said:
            self.sleep(0.005)
            self._hear(self.hall.results)
        data, self.said = self.said[:size], self.said[size:]
        return data

    def _reconfigure_port(self):
        """There is nothing to set."""


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def figures(total, folder):
    locator, counts, early_mb = Locator(Anchors(ANCHORS), Request(height_m=1.0), LeftOut(), print), Counter(), None
    output = Rows(folder / "track-{date}.csv", Setup("positions", append=True), "csv")
    with psds.connect([Port(hall) for hall in range(HALLS)]) as network, fan_out([output], can_wait=False) as write:
        records = network.records(tag_request(ANCHORS, (), None, 1.0))
        began = time.process_time(), Port.cpu_s, Port.now_s
        for item in located(records, locator, total):
            write(item)
            counts[item.status if isinstance(item, psds.TagState) else getattr(item, "kind", None)] += 1
            if early_mb is None and locator.ranges > total // 4:
                early_mb = peak_mb()
        cpu_s, stand_ins_s, span_s = (
            now - then for now, then in zip((time.process_time(), Port.cpu_s, Port.now_s), began, strict=True)
        )
    print(
        f"{locator.ranges:,} ranges in {span_s:.0f} s, {counts['node_left']} departures, {counts['node_back']} returns"
    )
    share, cores, growth_mb = counts["ok"] / total, (cpu_s - stand_ins_s) / span_s, peak_mb() - early_mb
    yield report("site: ranges that give a position", f"{share:.0%}", "at least 85%", share >= 0.85)
    yield report("site: share of one core", f"{cores:.2f}", "under 0.5", cores < 0.5)
    yield report("site: memory gained after the first quarter", f"{growth_mb:.1f} MB", "under 5 MB", growth_mb < 5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not all(list(figures(int(sys.argv[1]) if sys.argv[1:] else 1_000_000, Path(scratch)))))
