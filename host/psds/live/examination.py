"""Finding out all about the board on one port, for `psds doctor`."""

import functools
from collections import Counter
from dataclasses import dataclass, field, replace
from statistics import median

from psds.connection import diagnosis, queries
from psds.connection.loop import Loop
from psds.connection.reports import Neighbour, NodeInfo, Profile
from psds.connection.self_test import Register, SelfTest, read_registers, read_self_test
from psds.core.errors import PsdsError, say_nothing
from psds.core.exchange import OK, Exchange
from psds.core.ranges import RangeRecord
from psds.estimators import Estimator
from psds.live.network import Network

_SUPPLY_SAMPLES = 5  # one is a noisy 8-bit reading
_TRIED_PEERS = 4
_ATTEMPTS = 20  # with each peer: enough to show a carrier reading that keeps disagreeing
_ATTEMPTS_HZ = 40
_LONGEST_TRIAL_S = 5.0


@dataclass
class Examination:
    """What could be found out. A fault stops ranging, and a warning does not."""

    port: str
    info: NodeInfo | None = None
    self_test: SelfTest | None = None
    registers: list[Register] = field(default_factory=list)
    peers: list[tuple[Neighbour, Profile | None]] = field(default_factory=list)
    exchanges: list[Exchange] = field(default_factory=list)
    ranges: list[RangeRecord] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def examine(port: str | None, with_registers: bool = False) -> Examination:
    """None stands for the one attached board. What was found before a failure is kept."""
    found = Examination(port or "")
    try:
        with Loop([port]) as loop:
            _examine(loop, found, with_registers)
    except PsdsError as error:
        found.faults.append(str(error))
    return found


def _examine(loop: Loop, found: Examination, with_registers: bool) -> None:
    (gateway,) = loop.connections
    found.port = gateway.name
    loop.settle()
    if gateway.error:
        raise gateway.error
    info = found.info = gateway.info
    ask = functools.partial(loop.ask, gateway)
    found.self_test = read_self_test(ask)
    found.registers = read_registers(ask, info.chip) if with_registers and found.self_test else []
    if dead := diagnosis.radio_fault(info):
        raise dead
    if found.self_test:
        found.warnings += [f"{text}." for text in found.self_test.warnings.values()]
    samples_v = [loop.run(gateway, queries.refresh).supply_v for _ in range(_SUPPLY_SAMPLES)]
    if None not in samples_v:
        info = found.info = replace(info, supply_v=median(each or 0.0 for each in samples_v))
    found.warnings += map(str, diagnosis.weaknesses(info))

    neighbours = loop.run(gateway, queries.scan)
    found.peers = [(each, loop.run(gateway, functools.partial(queries.inquire, node=each))) for each in neighbours]
    found.faults += map(str, diagnosis.network_faults(info, neighbours))
    if not found.faults:
        strongest = sorted(neighbours, key=lambda each: -(each.rx_dbm or -200))[:_TRIED_PEERS]
        _try_ranging(loop, [each.address for each in strongest], found)


def _try_ranging(loop: Loop, peers: list[int], found: Examination) -> None:
    network = Network(loop, say_nothing, say_nothing, None)
    count = _ATTEMPTS * len(peers)
    found.exchanges = list(network.exchanges(peers, rate_hz=_ATTEMPTS_HZ, count=count, duration_s=_LONGEST_TRIAL_S))
    found.ranges = list(map(Estimator(warn=found.warnings.append).record, found.exchanges))
    statuses = Counter(row.status for row in found.ranges)
    if not statuses[OK]:
        usual = f"; most ended as {statuses.most_common(1)[0][0]}" if statuses else ""
        raise PsdsError(
            f"Other nodes answer, but no attempt gave a distance{usual}",
            "docs/reference/troubleshooting.md explains each status. If that does not help, "
            "send us the file that 'psds doctor --report FILE' writes",
        )
