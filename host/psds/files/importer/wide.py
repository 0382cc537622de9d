"""Tables with one distance column for each anchor: which anchor each column is to."""

import itertools
import math
import re
import statistics
from collections.abc import Callable, Mapping, Sequence

from psds.core.anchors import Point
from psds.files.anchor_columns import AnchorColumn
from psds.files.naming import spelling_key
from psds.files.sheets.wanted import Wanted
from psds.files.source import Rows
from psds.files.tables.table import SAMPLE_ROWS, Slot, Table

_NUMBERED = re.compile(r"\D*(\d{1,5})")
_MASK_BITS = 64
_FIT_M = 0.3  # ranges to the right anchors fit one point at least this well


def add_slots(table: Table, wanted: Wanted, listed: Sequence[str] = (), names: Sequence[str] = ()) -> None:
    """Add each anchor's columns to the table's index, under names that no other column has."""
    if "responder" in table:  # the anchors are in the header, so a column of nodes holds the tags
        table.index.setdefault("initiator", table.index.pop("responder"))
    tags = filter(None, (row.text("initiator") for row in table.sample))  # a table of every pair has them above too
    columns = wanted.find(table.header, [*table.sheet.anchors, *tags])[1]
    numbers = [_number(column.anchor) for column in columns]
    bits = [number for number in numbers if number is not None and number < _MASK_BITS]
    bits = bits if len(bits) == len(columns) else list(range(len(columns)))
    for column, found, bit in zip(columns, _matched(columns, listed, names) if listed else columns, bits, strict=True):
        distance, anchor = f"distance_{column.at + 1}_m", found.anchor
        table.index[distance] = column.at
        if column.id_at is not None:
            table.index[anchor := f"anchor_{column.id_at + 1}"] = column.id_at
        table.slots.append(Slot(distance, anchor, column.id_at is not None, bit))


def _matched(columns: list[AnchorColumn], listed: Sequence[str], names: Sequence[str]) -> list[AnchorColumn]:
    """The columns with the anchor table's spellings: by name, or else by number, or else in the table's order."""
    keys = set(map(spelling_key, (*listed, *names)))
    if any(column.id_at is not None for column in columns):
        return columns
    if any(spelling_key(column.anchor) in keys for column in columns if not column.is_slot):
        return columns
    by_number = {_number(spelling): spelling for spelling in listed}
    numbers = [_number(column.anchor) for column in columns]
    if None in numbers or len(by_number) < len(listed):
        by_number = {}
    counts = [list(range(first, first + len(listed))) for first in (0, 1)]
    if numbers in counts and not all(number in by_number for number in numbers):
        # A table that only counts from another number may list its anchors in any order.
        shifted = next(([by_number[number] for number in count] for count in counts if {*count} == {*by_number}), None)
        by_number = dict(zip(numbers, shifted or listed, strict=True))
    return [column._replace(anchor=by_number.get(_number(column.anchor), column.anchor)) for column in columns]


def _number(spelling: str) -> int | None:
    found = _NUMBERED.fullmatch(spelling)
    return int(found[1]) if found else None


def renumbered(rows: Rows, anchors: Mapping[int, Point], table: Table) -> Rows:
    """A log may count its anchors from 0 and the anchor table from 1, or the reverse. The distances tell."""
    first = list(itertools.islice(rows, 1))
    column = table.node_column("responder")
    lowest = min(column.nodes(column.spellings), default=None)
    if table.live and all(result.responder in anchors and lowest in anchors for result, _ in first):
        # A pipe is not held up without a reason.
        yield from itertools.chain(first, rows)
        return
    first += itertools.islice(rows, 3 * len(anchors) if table.live else SAMPLE_ROWS)
    good = [result for result, _ in first if result.distance_m is not None and result.responder is not None]
    heard: dict[int, list[float]] = {}
    for result in good:
        if result.initiator == good[0].initiator and result.responder is not None and result.distance_m is not None:
            heard.setdefault(result.responder, []).append(result.distance_m)
    among_anchors = any(result.initiator in anchors or result.initiator in heard for result in good)
    shift = None if among_anchors else _shift(heard, anchors, table)
    for result, row in itertools.chain(first, rows):
        yield (result._replace(responder=shift(result.responder)) if shift else result), row


def _shift(
    heard: Mapping[int, list[float]], anchors: Mapping[int, Point], table: Table
) -> Callable[[int | None], int | None] | None:
    by_number = {_number(str(node)): node for node in anchors}
    numbers = {node: number for node in heard if (number := _number(str(node))) is not None}
    if heard.keys() <= anchors.keys() or len(numbers) < max(len(heard), 3) or len(by_number) < len(anchors):
        return None
    low, lowest = min(numbers.values()), min((number for number in by_number if number is not None), default=-1)
    step = lowest - low
    if {low, lowest} != {0, 1} or any(number + step not in by_number for number in numbers.values()):
        return None

    def shifted(node: int | None) -> int | None:
        number = _number(str(node))
        return node if number is None else by_number.get(number + step)

    ranges_m = {node: statistics.median(distances_m[:3]) for node, distances_m in heard.items()}
    as_named_m = _misfit_m([(anchors[node], range_m) for node, range_m in ranges_m.items() if node in anchors])
    shifted_m = _misfit_m([(anchors[by_number[numbers[node] + step]], range_m) for node, range_m in ranges_m.items()])
    unlisted, example = min(heard.keys() - anchors.keys()), min(heard)
    counting = f"{table.name} counts its anchors from {low}, and the anchor table from {lowest}."
    if shifted_m > max(_FIT_M, as_named_m):
        table.reading.warn(f"{counting} Its numbers are taken as they are. If that is wrong, renumber the table.")
        return None
    table.reading.warn(
        f"{counting} The distances fit if its {example} is the table's {shifted(example)}, and so on, so they are "
        f"read that way. If that is wrong, add anchor {unlisted} to the table."
    )
    return shifted


def _misfit_m(spheres: Sequence[tuple[Point, float]]) -> float:
    """The RMS by which the ranges miss the point that fits them best."""
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    def misses_m(point: Sequence[float]) -> list[float]:
        return [math.dist(point, centre) - range_m for centre, range_m in spheres]

    x_m, y_m, z_m = map(statistics.fmean, zip(*(centre for centre, _ in spheres), strict=True))
    fits = (least_squares(misses_m, (x_m + 0.1, y_m + 0.1, z_m + up_m), x_scale=1.0) for up_m in (-1, 1))
    return min(math.sqrt(2 * fit.cost / len(spheres)) for fit in fits)
