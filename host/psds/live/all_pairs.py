"""Ranging between every two anchors, for a survey."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Sequence

from psds.calibration import Calibration
from psds.calibration.stage import calibration_stage
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.live.batches import beyond_gateways, range_in_batches
from psds.live.network import Network
from psds.live.reach import named
from psds.surveying.survey import MAX_ANCHORS


def range_all_pairs(
    network: Network,
    addresses: Sequence[int],
    samples: int,
    calibration: Calibration | None,
    note: Callable[[str], None],
) -> Generator[RangeRecord, None, None]:
    """Makes `samples` attempts on each link among `addresses`, or among all the nodes in reach."""
    network.scan()
    if absent := sorted({*addresses} - network.chip_ids.keys()):
        raise PsdsError(
            f"No gateway hears {named('node', absent)}",
            "If they have power, they are out of reach: move the gateway, or add one near them with another `port`. "
            "Otherwise leave them out of `anchor`",
        )
    addresses = sorted({*addresses} or network.chip_ids)
    if not 3 <= len(addresses) <= MAX_ANCHORS:
        cause = f"A survey takes 3 to {MAX_ANCHORS} anchors, not {len(addresses)}"
        raise PsdsError(cause, "Check what 'psds scan' finds, and choose with `anchor`")
    links = list(itertools.combinations(map(int, addresses), 2))
    beyond = beyond_gateways(network, links)
    if apart := _cut_off(addresses, {*links}.difference(beyond)):
        raise PsdsError(
            f"No gateway reaches both ends of any link from {named('anchor', apart)} to the other anchors",
            "Add a gateway between the two groups with another `port`, or move one there",
        )
    if beyond:
        note(f"No gateway reaches both ends of {len(beyond)} of the links. A gateway near the middle would add some.")
    note(f"Ranging {len(links)} links, {samples} times each.")
    finish = calibration_stage(calibration, network.radio, network.chip_ids, note, network.transceivers)
    with contextlib.closing(range_in_batches(network, links, samples)) as rows:
        yield from map(finish, rows)


def _cut_off(addresses: Sequence[int], links: set[tuple[int, int]]) -> set[int]:
    """The nodes that no chain of these links joins to the first."""
    joined = {addresses[0]}
    while more := {end for link in links if not joined.isdisjoint(link) for end in link} - joined:
        joined |= more
    return {*addresses} - joined
