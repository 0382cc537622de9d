"""Ranges with their true distances, measured live."""

import contextlib
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from psds.calibration import Calibration
from psds.calibration.fit import nothing_new, still_valid
from psds.calibration.from_files import Truth
from psds.calibration.samples import MAX_ROWS, Measured, Measurements, collect
from psds.calibration.truth import Distances, distances_between, link_of
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS
from psds.core.transceiver import Transceiver
from psds.files.output import RowWriter, content_suffix
from psds.files.reader import Reader
from psds.live.batches import beyond_gateways, range_in_batches
from psds.live.network import Network

_MIN_GOOD_SHARE = 0.5
_MOST_LISTED = 8


class Operator(NamedTuple):
    """How a measurement talks to the person who runs it."""

    warn: Callable[[str], None]
    wait_for_move: Callable[[float], None]  # returns when the pair stands this far apart
    progress: Callable[[Iterable[Measured], int, int], Iterable[Measured]]  # the rows, and how many links and rows


def measure(
    network: Network,
    reader: Reader,
    truth: Truth,
    per_link: int,
    extend: Calibration | None,
    table_out: Path | None,
    operator: Operator,
) -> Measurements:
    """Range every link whose distance is known, less those that `extend` covers. `table_out` keeps the rows."""
    stages = _stages(network, reader, truth, operator.warn)
    if extend:
        transceivers = dict[int | None, Transceiver](network.transceivers.items())
        known = set(still_valid(extend, network.radio, network.chip_ids, transceivers).nodes)
        stages = [{link: true_m for link, true_m in stage.items() if not known.issuperset(link)} for stage in stages]
        if not stages[0]:
            raise nothing_new()
    if per_link * sum(map(len, stages)) > MAX_ROWS:
        raise PsdsError(f"That would be more than {MAX_ROWS:,} ranges", "Lower `samples`")

    def rows() -> Generator[Measured, None, None]:
        for stage in stages:
            if len(stages) > 1:
                operator.wait_for_move(max(stage.values()))
            attempts = _attempts(network, stage, per_link, operator.warn)
            yield from operator.progress(attempts, len(stage), per_link * len(stage))

    with contextlib.closing(rows()) as measured:
        samples = collect(_saved(measured, table_out) if table_out else measured, reader.left_out, operator.warn)
    return Measurements.of(samples, network)


def _stages(network: Network, reader: Reader, truth: Truth, warn: Callable[[str], None]) -> list[Distances]:
    """The links to measure, for each arrangement of the nodes."""
    if distances := distances_between(reader.anchors(truth.anchors)) if truth.anchors else truth.distances:
        return [_in_reach(network, distances, warn)]
    peer = _the_peer(network, None if truth.peer is None else parse_address(truth.peer))
    return [{link_of(network.address, peer): true_m} for true_m in truth.pair_m]


def _saved(rows: Iterable[Measured], path: Path) -> Iterator[Measured]:
    file_format = "jsonl" if content_suffix(path) in (".jsonl", ".ndjson", ".json") else "csv"
    columns, decimals = (*RANGE_COLUMNS, "true_m"), RANGE_DECIMALS | {"true_m": 4}
    with RowWriter(path, file_format, columns, decimals, overwrite=True) as writer:
        for row, true_m in rows:
            writer.write((*row, true_m))
            yield row, true_m


def _the_peer(network: Network, peer: int | None) -> int:
    """The other node of a pair: the one named, or the only one in reach."""
    if peer == network.address:
        raise PsdsError(f"Node {peer} is the board on the cable", "Give `peer` the address of the other node")
    found = sorted(each.address for each in network.scan() if each.address != network.address)
    if not found:
        raise PsdsError("No other node answers", "Check that it has power and the same radio settings")
    listed = ", ".join(map(str, found))
    if peer is None and len(found) > 1:
        raise PsdsError(f"Nodes {listed} are all in reach", "Choose one with `peer`, or use `distances` or `anchors`")
    if peer is not None and peer not in found:
        raise PsdsError(f"Node {peer} does not answer", f"Check its power, or give `peer` one of {listed}")
    return found[0] if peer is None else peer


def _in_reach(network: Network, distances: Distances, warn: Callable[[str], None]) -> Distances:
    """The links whose two nodes both answer."""
    network.scan()
    present = set(network.chip_ids)
    links = {link: true_m for link, true_m in distances.items() if present.issuperset(link)}
    if not links:
        raise PsdsError(
            "No two nodes with a known distance answer",
            f"Check the table's addresses. The nodes in reach are {', '.join(map(str, sorted(present)))}",
        )
    if absent := sorted({address for link in distances for address in link} - present):
        warn(
            f"These nodes are left out, because they do not answer: {', '.join(map(str, absent))}. "
            "If they have power, add a gateway near them with another `port`."
        )
    if beyond := beyond_gateways(network, list(links)):
        warn(f"No gateway reaches both ends of {len(beyond)} of the links. A gateway near the middle would add some.")
    return links


def _attempts(network: Network, distances: Distances, per_link: int, warn: Callable[[str], None]) -> Iterator[Measured]:
    """Every attempt, with the true distance of its link."""
    links = [(b, a) if b == network.address else (a, b) for a, b in distances]
    good: Counter[tuple[int, int]] = Counter()
    statuses: Counter[str] = Counter()
    for row in range_in_batches(network, links, per_link):
        statuses[row.status] += 1
        if row.initiator is not None and row.responder is not None:
            link = link_of(row.initiator, row.responder)
            good[link] += row.status == OK
            yield row, distances[link]
        else:
            yield row, None
    if not good.total():
        causes = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        raise PsdsError(
            f"No attempt to range succeeded ({causes})", "Check the nodes with 'psds range' and 'psds doctor'"
        )
    if weak := [f"{a}-{b} ({good[a, b]})" for a, b in distances if good[a, b] < _MIN_GOOD_SHARE * per_link]:
        more = f" and {len(weak) - _MOST_LISTED} more" if len(weak) > _MOST_LISTED else ""
        warn(
            f"Fewer than half of the {per_link} attempts gave a distance on these links: "
            f"{', '.join(weak[:_MOST_LISTED])}{more}."
        )
