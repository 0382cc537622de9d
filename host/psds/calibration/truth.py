"""Known distances between nodes, and pairing ranges with them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path

from psds.calibration.model import node_name
from psds.calibration.samples import MAX_DISTANCE_M, MAX_NODES, Measured
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.core.ranges import RangeRecord
from psds.files.reader import Reader

Link = tuple[int, int]
Distances = dict[Link, float]  # the lower address first


def link_of(a: int, b: int) -> Link:
    return (a, b) if a < b else (b, a)


def read_distances(path: Path, reader: Reader) -> Distances:
    """A table of initiator, responder and true_m. Which end is which makes no difference."""
    distances: Distances = {}
    with reader.table(path, ("initiator", "responder", "true_m")) as table:
        for row in table:
            a, b, true_m = row.address("initiator"), row.address("responder"), row.number("true_m")
            if a is None or b is None or a == b:
                raise row.error("a link needs two different nodes", "Give both addresses")
            if true_m is None or not 0 < true_m <= MAX_DISTANCE_M:
                raise row.error("true_m is not a distance", f"Use metres, above 0 and up to {MAX_DISTANCE_M:.0f}")
            if distances.setdefault(link_of(a, b), true_m) != true_m:
                raise row.error(f"nodes {a} and {b} have a second, different distance", "Keep one row for each pair")
            if len(distances) > math.comb(MAX_NODES, 2):
                raise row.error("there are too many links", f"Calibrate at most {MAX_NODES} nodes at once")
        if not distances:
            raise PsdsError(f"{table.name} lists no distances", "Add a row of initiator, responder, true_m for each")
    return distances


def distances_between(positions: Mapping[int, Sequence[float]]) -> Distances:
    """The distance between every two nodes that stand at known positions."""
    if len(positions) < 2:
        raise PsdsError("Only one node has a known position", "List every node that stands at a known position")
    distances = {(a, b): math.dist(positions[a], positions[b]) for a, b in combinations(sorted(positions), 2)}
    for (a, b), true_m in distances.items():
        if not 0 < true_m <= MAX_DISTANCE_M:
            cause = f"The positions of nodes {node_name(a)} and {node_name(b)} are {true_m:g} m apart"
            raise PsdsError(cause, "Check both positions, in metres")
    return distances


def good_ranges(rows: Iterable[RangeRecord], left_out: LeftOut) -> Iterator[RangeRecord]:
    for row in rows:
        if row.status == OK:
            yield row
        else:
            left_out.add_failed(row)


def with_distances(rows: Iterable[RangeRecord], distances: Distances, left_out: LeftOut) -> Iterator[Measured]:
    """The good rows on links whose distance is known, each with that distance."""
    used = unknown = 0
    for row in good_ranges(rows, left_out):
        a, b = row.initiator, row.responder
        if a is not None and b is not None and (true_m := distances.get(link_of(a, b))):
            used += 1
            yield row, true_m
        else:
            unknown += 1
    if unknown and not used:
        raise PsdsError(
            "No range is between two nodes whose distance is known",
            "Check that the ranges and the known distances name the nodes in the same way",
        )
    left_out.add("on links whose true distance is not known", unknown)


def with_one_distance(
    rows: Iterable[RangeRecord], true_m: float, peer: int | None, left_out: LeftOut
) -> Iterator[Measured]:
    """The good rows of one pair, each with its distance."""
    pair = None
    for row in good_ranges(rows, left_out):
        ends = {row.initiator, row.responder}
        if peer is not None and peer not in ends:
            left_out.add("on links without the node given by `peer`")
            continue
        pair = pair or ends
        if ends != pair:
            raise PsdsError(
                "One true distance is for one pair of nodes, but the ranges are between several",
                "Choose a pair with `peer`, or give each link's distance with `distances` or `anchors`",
            )
        yield row, true_m
    if pair is None and peer is not None:
        raise PsdsError(f"No good range has node {node_name(peer)} at either end", "Check `peer`")
