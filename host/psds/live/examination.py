"""Finding out all about the board on one port, for `psds doctor`."""

import functools
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import median

from psds.connection import diagnosis, queries
from psds.connection.connection import Connection
from psds.connection.loop import Loop
from psds.connection.management import ManagedNode, can_manage
from psds.connection.reports import Neighbour, NodeInfo, Profile
from psds.connection.self_test import Register, SelfTest, read_registers, read_self_test
from psds.core.errors import PsdsError, say_nothing
from psds.core.exchange import OK, Exchange
from psds.core.ranges import RangeRecord
from psds.estimators import Estimator
from psds.live import stored_positions
from psds.live.managing import read_statuses
from psds.live.network import Network

_SUPPLY_SAMPLES = 5  # one is a noisy 8-bit reading
_TRIED_PEERS = 4
_ATTEMPTS = 20  # with each peer: enough to show a carrier reading that keeps disagreeing
_ATTEMPTS_HZ = 40
_LONGEST_TRIAL_S = 5.0
_STATUS_CURE = (
    "docs/reference/troubleshooting.md explains each status. "
    "If that does not help, send us the file that 'psds doctor --report FILE' writes."
)


@dataclass
class Examination:
    """What could be found out. A fault stops ranging, and a warning does not."""

    port: str
    info: NodeInfo | None = None
    self_test: SelfTest | None = None
    registers: list[Register] = field(default_factory=list)
    peers: list[tuple[Neighbour, Profile | None]] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    position_errors_m: dict[tuple[int, int], float] = field(default_factory=dict)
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
    try:
        _test_radio(loop, gateway, found)
    finally:  # only now do the counters, the self-tests and the registers tell of frames
        if gateway.online:
            ask = functools.partial(loop.ask, gateway)
            supply_v = found.info.supply_v if found.info else None
            found.info = replace(loop.run(gateway, queries.refresh), supply_v=supply_v)
            found.self_test = read_self_test(ask)
            found.registers = read_registers(ask, found.info.chip) if with_registers and found.self_test else []
            if found.self_test and found.info.radio_fault == "none":
                found.warnings += [f"{text}." for text in found.self_test.warnings.values()]


def _test_radio(loop: Loop, gateway: Connection, found: Examination) -> None:
    info = found.info = gateway.info
    if dead := diagnosis.radio_fault(info):
        raise dead
    samples_v = [loop.run(gateway, queries.refresh).supply_v for _ in range(_SUPPLY_SAMPLES)]
    if None not in samples_v:
        info = found.info = replace(info, supply_v=median(each or 0.0 for each in samples_v))
    found.warnings += map(str, diagnosis.weaknesses(info))

    neighbours = loop.run(gateway, queries.scan)
    found.peers = [(each, loop.run(gateway, functools.partial(queries.inquire, node=each))) for each in neighbours]
    found.faults += map(str, diagnosis.network_faults(info, neighbours))
    if not found.faults:
        strongest = sorted(neighbours, key=lambda each: -(each.rx_dbm or -200))[:_TRIED_PEERS]
        network = Network(loop, say_nothing, say_nothing, None)
        _try_ranging(network, [each.address for each in strongest], found)
        if can_manage(loop, gateway):
            _check_stored_settings(network, gateway, found)


def _check_stored_settings(network: Network, gateway: Connection, found: Examination) -> None:
    peers = [peer.address for peer, profile in found.peers if profile or not gateway.info.rounds]
    addresses = [gateway.info.address, *peers]
    nodes = [ManagedNode(network.loop, gateway, address) for address in addresses]
    read_statuses(nodes)
    found.names = {node.address: node.name for node in nodes if node.name}
    anchors = {}
    for node in (each for each in nodes if each.status):
        try:
            if (settings := node.settings_in(node.read_stored())).position_mm:
                anchors[node.address] = settings
        except PsdsError as error:
            found.warnings.append(str(error))
    if len(anchors) > 1:
        network.scan()
        found.position_errors_m = stored_positions.measure_errors(network, anchors)
        labels = {node.address: str(node) for node in nodes}
        found.warnings += stored_positions.disagreements(found.position_errors_m, labels)


def _try_ranging(network: Network, peers: list[int], found: Examination) -> None:
    count = _ATTEMPTS * len(peers)
    found.exchanges = list(network.exchanges(peers, rate_hz=_ATTEMPTS_HZ, count=count, duration_s=_LONGEST_TRIAL_S))
    found.ranges = list(map(Estimator(warn=found.warnings.append).record, found.exchanges))
    for peer in peers:
        statuses = [row.status for row in found.ranges if row.responder == peer]
        failures = Counter(status for status in statuses if status != OK)
        usual = f"; most ended as {failures.most_common(1)[0][0]}" if failures else ""
        if OK not in statuses:
            found.faults.append(f"Node {peer} answers, but no attempt gave a distance{usual}. {_STATUS_CURE}")
        elif 2 * failures.total() > len(statuses):
            found.warnings.append(f"Most attempts with node {peer} failed{usual}. {_STATUS_CURE}")


def mismatches(boards: Sequence[Examination]) -> Iterator[str]:
    """Why boards on different ports do not hear each other, as far as their settings tell."""
    working = [(board.port, board.info) for board in boards if board.info and board.info.radio_fault == "none"]
    for (one_port, one), (port, other) in itertools.pairwise(working):
        if (one.radio, one.pan) != (other.radio, other.pan):
            yield (
                f"{one_port} uses {one.radio} and PAN 0x{one.pan:04X}, but {port} uses {other.radio} and PAN "
                f"0x{other.pan:04X}, so they cannot hear each other. Give both the same settings with 'psds flash'."
            )
