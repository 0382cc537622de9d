"""Ranging between every two anchors, for a survey."""

import contextlib
import itertools
from collections.abc import Callable, Generator, Sequence

from psds.calibration import Calibration
from psds.calibration.finishing import finisher
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.live.batches import range_in_batches
from psds.live.network import Network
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
        raise PsdsError(f"Node {absent[0]} does not answer", "Check its power, or leave it out of --anchor")
    addresses = sorted({*addresses} or network.chip_ids)
    if not 3 <= len(addresses) <= MAX_ANCHORS:
        cause = f"A survey takes 3 to {MAX_ANCHORS} anchors, not {len(addresses)}"
        raise PsdsError(cause, "Check what 'psds scan' finds, and choose with --anchor")
    links = list(itertools.combinations(map(int, addresses), 2))
    note(f"Ranging {len(links)} links, {samples} times each.")
    finish = finisher(calibration, network.radio, network.chip_ids, note, network.transceivers)
    with contextlib.closing(range_in_batches(network, links, samples)) as rows:
        yield from map(finish, rows)
