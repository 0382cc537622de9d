"""Tables with one distance column for each anchor."""

import contextlib
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.naming import spelling_key
from psds.files.tables.columns import ID_WORDS, usual_column
from psds.files.tables.links import Links
from psds.files.tables.ranges import RangeReader, judged
from psds.files.tables.table import Row, Table
from psds.files.tables.units import LENGTHS, UNITS, split_name

_DISTANCE = ("distances", "distance", "ranges", "range", "dist", "dis", "d", "r")
_ANCHOR = ("anchors", "anchor", "anc", "an", "beacon", "nodes", "node", "responder")
_FILLER = ("to", "uwb", "arr", "array", "all", "data", "measurements", "links", "a")
_UNIT = "|".join(unit.spellings.replace(" ", "|") for unit in LENGTHS.values())
_BEFORE = "|".join((*_DISTANCE, *_ANCHOR[:3], "to", "uwb"))
_AROUND_NODE = re.compile(
    rf"(?:field\.)?(?P<before>(?:(?:{_BEFORE})[\W_]+|(?:distance|dist|range)(?=(?-i:[A-Z])))*)(?P<node>.+?)"
    rf"(?P<after>[\W_]+(?:{'|'.join(_DISTANCE[:-2])}))?(?:[\W_]+(?:{_UNIT})\W*)?",
    re.IGNORECASE,
)
_SHORT_NAME = re.compile(r"(A|AN|B|BS)\d{1,3}", re.IGNORECASE)
_ADDRESS = re.compile(r"0x[0-9a-f]{1,4}|[0-9a-f]{4}|[0-9]{1,5}", re.IGNORECASE)
_NUMBERED = re.compile(r"\D*(\d{1,5})")
_MAX_NAME_CHARS = 100


class AnchorColumn(NamedTuple):
    at: int
    anchor: str  # its spelling
    is_slot: bool = False  # `anchor` is a number such as the 2 of range2, which may only count the columns
    id_at: int | None = None  # the column that names the anchor on each row, if there is one


def anchor_columns(header: Sequence[str], listed: Collection[str]) -> list[AnchorColumn]:
    """The distance columns, if there are several. `listed` are the spellings in the anchor table."""
    keys = set(map(spelling_key, listed))
    headed = any(usual_column(header, role) is not None for role in ("time_s", "initiator", "tag", "node"))
    columns: list[AnchorColumn] = []
    ids: dict[str, int] = {}
    bare: dict[str, int] = {}  # anchor1 holds the id if there is a range1, and otherwise the distance
    for at, name in enumerate(header):
        words = split_name(name)[0]
        numbers = [word for word in words if word.isdigit()]
        rest = set(words) - {*numbers, *_FILLER}
        parts = _AROUND_NODE.fullmatch(name[:_MAX_NAME_CHARS])
        if not parts:
            continue
        node, labelled = parts["node"], bool(parts["before"] or parts["after"])
        if _SHORT_NAME.fullmatch(node) or (spelling_key(node) in keys and not node.isdigit()):
            columns.append(AnchorColumn(at, node))
        elif len(numbers) == 1 and (rest or "data" in words) and rest <= {*_DISTANCE, *_ANCHOR, *ID_WORDS}:
            if not rest.isdisjoint(ID_WORDS):
                ids[numbers[0]] = at
            elif rest and rest.isdisjoint(_DISTANCE):
                bare[numbers[0]] = at
            else:
                columns.append(AnchorColumn(at, numbers[0], is_slot=True))
        elif _ADDRESS.fullmatch(node) and (labelled or headed or node.lower().startswith("0x")):
            columns.append(AnchorColumn(at, node))
    ids = bare | ids
    slots = {column.anchor for column in columns if column.is_slot}
    columns = [column._replace(id_at=ids.get(column.anchor)) for column in columns]
    columns += [AnchorColumn(at, number, is_slot=True) for number, at in bare.items() if number not in slots]
    return sorted(columns) if len(columns) > 1 else []


def matched(columns: list[AnchorColumn], listed: Sequence[str], names: Sequence[str]) -> list[AnchorColumn]:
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
    counted = numbers in (list(range(len(listed))), list(range(1, len(listed) + 1)))
    if counted and not all(number in by_number for number in numbers):
        by_number = dict(zip(numbers, listed, strict=True))
    return [column._replace(anchor=by_number.get(_number(column.anchor), column.anchor)) for column in columns]


def _number(spelling: str) -> int | None:
    found = _NUMBERED.fullmatch(spelling)
    return int(found[1]) if found else None


def is_anchor_column(ours: str) -> bool:
    """Whether `WideReader` added this name to a table's index."""
    return ours.startswith("column ")


class WideReader:
    """Adds each anchor's columns to the table's index, under names that no other column has."""

    def __init__(self, table: Table, columns: Sequence[AnchorColumn], links: Links) -> None:
        self._table = table
        self._links = links
        self._rest = RangeReader(table, links)
        self._columns = {f"column {column.at + 1}": column for column in columns}
        self._ids = {name: f"column {at + 1}" for name, (*_, at) in self._columns.items() if at is not None}
        self._anchors: dict[str, int | None] = {}
        self.distances = list(self._columns)
        for name, column in self._columns.items():
            table.index[name] = column.at
            table.set_unit(name, table.written_unit("distance_m", column.at))
            if column.id_at is not None:
                table.index[self._ids[name]] = column.id_at
        cells = [row.text(name) for row in table.sample for name in self._ids.values()]
        self.nodes = table.node_column("responder", cells + [each.anchor for each in columns if each.id_at is None])

    def read_as(self) -> str:
        table, shown = self._table, list(self._columns.items())[:8]
        names = ", ".join(repr(table.their_name(name)) for name, _ in shown)
        more = f" and {len(self._columns) - len(shown)} more" * (len(self._columns) > len(shown))
        units = " or ".join(sorted({UNITS[table.units[name]].word for name in self._columns}))
        anchors = "the anchors beside them" if self._ids else f"anchors {', '.join(each.anchor for _, each in shown)}"
        return f"{names}{more} as distances in {units} to {anchors}"

    def has_loops(self) -> bool:
        """Whether a tag has a distance to the anchor of its own number."""
        for row in self._table.sample if "initiator" in self._table else ():
            with contextlib.suppress(PsdsError):
                tag = row.address("initiator")
                if any(self._anchor(row, name) == tag and row.number(name) for name in self._columns):
                    return True
        return False

    def ranges(self, row: Row) -> list[RangeRecord | PsdsError]:
        """One for each distance in the row. Firmware writes 0 or nothing for an anchor that did not answer."""
        tag = self._links.ends(row)[0]
        found: list[RangeRecord | PsdsError] = []
        for name in self._columns:
            try:
                if row.number(name):
                    found.append(judged(self._rest.as_written(row, tag, self._anchor(row, name), name)))
                else:
                    self._table.reading.left_out.add("for an anchor whose cell is empty or 0")
            except PsdsError as error:
                found.append(error)
        return found

    def _anchor(self, row: Row, name: str) -> int | None:
        spelling = row.text(self._ids[name]) if name in self._ids else self._columns[name].anchor
        if spelling not in self._anchors:
            if len(self._anchors) > 2 * len(self._columns) + 1024:
                self._anchors.clear()
            self._anchors[spelling] = self.nodes.node(spelling)
        return self._anchors[spelling]
