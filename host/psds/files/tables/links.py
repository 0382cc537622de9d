"""The two nodes of each row, also where tags and anchors are numbered apart."""

import collections
import operator
from collections.abc import Callable, Collection, Iterable, Sequence

from psds.core.errors import PsdsError
from psds.files.columns import ENDS, has_role
from psds.files.naming import MAX_SPELLINGS
from psds.files.tables.table import Row, Slot, Table

SELF_LINK = "self_link"
_MAX_CACHED = 4096
_RARE = 0.1  # of the rows of an average link: so few from a node to itself are damage
_ONE_DISTANCE = [Slot("distance_m", "responder", has_id_column=True)]

Ends = tuple[int | None, int | None]


def link_cells(table: Table) -> Callable[[list[str]], object]:
    """A function that gives equal values for the cells of two rows of one link."""
    positions = [table.index[end] for end in ENDS if end in table]
    return operator.itemgetter(*positions) if positions else lambda cells: None


class Links:
    """Show it rows with `count`, then call `learn_nodes` and `settle`, and then ask for each row's `ends`."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.counts: collections.Counter[tuple[str, str]] = collections.Counter()  # of distances, by both spellings
        self.own_tag: int | None = None  # for rows that name none
        self._cells = link_cells(table)
        self._cached: dict[object, Ends] = {}
        self._tag_at = int("responder" in table and has_role(table.their_name("responder"), "tag"))
        self._anchors: Collection[int] = ()  # a tag that turns up with the number of one of these is another node
        self._complete = False
        self._told = False

    def count(self, row: Row) -> None:
        near = row.text("initiator")
        for column, far, in_column, _ in self.table.slots or _ONE_DISTANCE:
            link = near, row.text(far) if in_column else far
            if link in self.counts or len(self.counts) < MAX_SPELLINGS:
                self.counts[link] += _is_measured(row, column)

    def spellings(self, end: int) -> set[str]:
        return {link[end] for link in self.counts} - {""}

    def settle(self, anchors: Collection[int], tags_move: bool, complete: bool) -> None:
        """Set apart the tags that have an anchor's number. A range from a node to itself shows that some do.

        If `tags_move`, the column of tags cannot hold an anchor, so its name or a wide table's header is proof too.
        `complete` says that every row was counted.
        """
        table, self._complete = self.table, complete
        nodes = [table.node_column(end).nodes(self.spellings(at)) for at, end in enumerate(ENDS)]
        named = any(end in table and has_role(table.their_name(end), "tag") for end in ENDS)
        if not named and not table.slots and nodes[0] <= set(anchors) and not nodes[1] <= set(anchors):
            self._tag_at = int(bool(nodes[0]))
        usual = self.counts.total() / max(len(self.counts), 1)
        looped = any(count > _RARE * usual and self._is_loop(link) for link, count in self.counts.items())
        if looped or (tags_move and (named or bool(table.slots))):
            self._anchors = {*nodes[1 - self._tag_at], *anchors}
            self._set_apart(nodes[self._tag_at] & self._anchors)

    def ends(self, row: Row) -> Ends:
        known = self._cached.get(key := self._cells(row.cells))
        if not known or row.damage:
            known = self._cached[key] = self._ends(row, row.text("responder"), "distance_m")
        return known

    def ends_to(self, row: Row, anchor: str, column: str) -> Ends:
        """In a table with a distance `column` for each anchor."""
        known = self._cached.get(key := (row.text("initiator"), anchor))
        if not known:
            known = self._cached[key] = self._ends(row, anchor, column)
        return known

    def _ends(self, row: Row, far: str, column: str) -> Ends:
        if len(self._cached) > _MAX_CACHED:
            self._cached.clear()
        ends = [row.address("initiator"), row.node("responder", far)]
        if (tag := ends[self._tag_at]) is None:
            ends[self._tag_at] = self.own_tag
        else:
            if not self._complete and (tag in self._anchors or (ends[0] == ends[1] and _is_measured(row, column))):
                self._set_apart([tag])
            ends[self._tag_at] = self.table.reading.naming.as_tag(tag)
        return ends[0], ends[1]

    def _is_loop(self, link: tuple[str, str]) -> bool:
        try:
            near, far = (self.table.node_column(end).node(cell) for end, cell in zip(ENDS, link, strict=True))
        except PsdsError:
            return False
        return near == far is not None

    def _set_apart(self, tags: Iterable[int]) -> None:
        table, naming = self.table, self.table.reading.naming
        for tag in sorted(tag for tag in tags if naming.as_tag(tag) == tag):
            naming.set_apart(tag)
            self._cached.clear()
            if not self._told and not table.sheet.firmware:
                self._told = True
                table.reading.note(
                    f"{table.name}: tags and anchors are numbered apart, so tag {tag} (in the column "
                    f"{table.their_name(ENDS[self._tag_at])!r}) is not anchor {tag}."
                )


def learn_nodes(files: Sequence[Links]) -> set[str]:
    """Show the naming the nodes that were counted, as if the files were one. Returns their spellings."""
    heard: set[str] = set()
    for at, end in enumerate(ENDS if files else ()):
        tables = [links.table for links in files]
        in_hex = any(
            table.index.get(name) in table.sheet.hex_columns
            for table in tables
            for name in (end, *(slot.anchor for slot in table.slots if at and slot.has_id_column))
        )
        column = tables[0].reading.naming.column(set().union(*(links.spellings(at) for links in files)), in_hex)
        heard |= column.spellings
        for table in tables:
            table.node_columns[end] = column
    return heard


def _is_measured(row: Row, column: str) -> bool:
    """False for the diagonal of a table of every pair, which holds zeros or nothing."""
    return column not in row.table or bool(row.text(column).strip("0.,-"))
