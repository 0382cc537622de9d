"""Known distances between nodes, and pairing ranges with them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import combinations
from pathlib import Path

from psds.calibration.samples import MAX_DISTANCE_M, MAX_NODES
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.files.anchors import read_anchors
from psds.files.tables import open_table

Link = tuple[int, int]
Distances = dict[Link, float]  # the lower address first


def link_of(a: int, b: int) -> Link:
    return (a, b) if a < b else (b, a)


def read_distances(path: Path, column_map: Mapping[str, str]) -> Distances:
    """A table of initiator, responder and true_m. Which end is which makes no difference."""
    distances: Distances = {}
    with open_table(path, column_map, ("initiator", "responder", "true_m")) as table:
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


def anchor_distances(path: Path, column_map: Mapping[str, str]) -> Distances:
    """The distance between every two nodes of an anchor table."""
    anchors = read_anchors(path, column_map)
    if len(anchors) < 2:
        raise PsdsError(f"{path} has only one node", "List every node that stands at a known position")
    distances = {(a, b): math.dist(anchors[a], anchors[b]) for a, b in combinations(sorted(anchors), 2)}
    for (a, b), true_m in distances.items():
        if not 0 < true_m <= MAX_DISTANCE_M:
            raise PsdsError(f"In {path}, nodes {a} and {b} are {true_m:g} m apart", "Check their positions, in metres")
    return distances


def with_distances(
    rows: Iterable[Range], distances: Distances, warn: Callable[[str], None]
) -> Iterator[tuple[Range, float]]:
    """The rows on links whose distance is known, each with that distance."""
    used = unknown = 0
    for row in rows:
        a, b = row.initiator, row.responder
        if a is not None and b is not None and (true_m := distances.get(link_of(a, b))):
            used += 1
            yield row, true_m
        else:
            unknown += row.status == OK
    if unknown and not used:
        raise PsdsError(
            "No range is between two nodes whose distance is known",
            "Check that initiator and responder hold the same addresses in both tables",
        )
    if unknown:
        warn(f"Left out {unknown} ranges on links whose distance is not known.")


def with_one_distance(rows: Iterable[Range], true_m: float, peer: int | None) -> Iterator[tuple[Range, float]]:
    """The rows of one pair, each with its distance."""
    pair = None
    for row in rows:
        ends = {row.initiator, row.responder}
        if row.status == OK and (peer is None or peer in ends):
            pair = pair or ends
            if ends != pair:
                raise PsdsError(
                    "--distance is for one pair of nodes, but the ranges are of several",
                    "Choose one with --peer, or give each link's distance with --distances or --anchors",
                )
            yield row, true_m
    if pair is None and peer is not None:
        raise PsdsError(f"No good range has node {peer} at either end", "Check --peer")
