"""The two nodes of each row, also where tags and anchors are numbered apart."""

import collections
import operator
from collections.abc import Callable, Collection, Iterable

from psds.core.errors import PsdsError
from psds.files.naming import MAX_SPELLINGS
from psds.files.tables.columns import ENDS, ID_WORDS, has_role
from psds.files.tables.table import Row, Table
from psds.files.tables.units import split_name

SELF_LINK = "self_link"
_MAX_CACHED = 4096
_MANY_NODES = 16
_RARE = 0.1  # of the rows of an average link: so few from a node to itself are damage

Ends = tuple[int | None, int | None]


def link_cells(table: Table) -> Callable[[list[str]], object]:
    """A function that gives equal values for the cells of two rows of one link."""
    positions = [table.index[end] for end in ENDS if end in table]
    return operator.itemgetter(*positions) if positions else lambda cells: None


class Links:
    """Show it rows with `count`, then call `learn` and `settle`, and then ask for each row's `ends`."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._cells = link_cells(table)
        self._cached: dict[object, Ends] = {}
        self._examples: dict[object, Row] = {}
        self._counts: collections.Counter[object] = collections.Counter()
        self._tag_at = int("responder" in table and has_role(table.their_name("responder"), "tag"))
        self._complete = False
        self._told = False

    def count(self, row: Row) -> None:
        key = self._cells(row.cells)
        if not row.damage and (key in self._examples or len(self._examples) < MAX_SPELLINGS):
            self._examples.setdefault(key, row)
            self._counts[key] += _is_measured(row)

    def learn(self, complete: bool) -> set[str]:
        """Show the naming the nodes that were counted, and return their spellings. `complete`: of every row."""
        self._complete = complete
        rows = self._examples.values()
        columns = [self._table.node_column(end, [row.text(end) for row in rows]) for end in ENDS]
        return columns[0].spellings | columns[1].spellings

    def settle(self, anchors: Collection[int], tags_move: bool, looped: bool = False) -> None:
        """Set apart the tags that have an anchor's number. A range from a node to itself shows that some do.

        If `tags_move`, the column of tags cannot hold an anchor, so its name or a wide table's header is proof too.
        `looped` says that the caller has seen such a range.
        """
        table = self._table
        nodes = [table.node_column(end).nodes() for end in ENDS]
        named = any(end in table and has_role(table.their_name(end), "tag") for end in ENDS)
        if not named and nodes[0] <= set(anchors) and not nodes[1] <= set(anchors):
            self._tag_at = 1
        tags, others = nodes[self._tag_at], nodes[1 - self._tag_at]
        usual = self._counts.total() / max(len(self._counts), 1)
        looped |= any(count > _RARE * usual and _is_loop(self._examples[key]) for key, count in self._counts.items())
        if looped or (tags_move and (named or ("responder" not in table and bool(others)))):
            self._set_apart(tags & {*others, *anchors})
        self._examples.clear()

    def ends(self, row: Row) -> Ends:
        known = self._cached.get(self._cells(row.cells))
        if known and not row.damage:
            return known
        if len(self._cached) > _MAX_CACHED:
            self._cached.clear()
        ends = [row.address(end) for end in ENDS]
        if (tag := ends[self._tag_at]) is not None:
            if ends[0] == ends[1] and not self._complete and _is_measured(row):
                self._set_apart([tag])
            ends[self._tag_at] = self._table.reading.naming.as_tag(tag)
        known = self._cached[self._cells(row.cells)] = ends[0], ends[1]
        return known

    def _set_apart(self, tags: Iterable[int]) -> None:
        reading = self._table.reading
        for tag in sorted(tags):
            reading.naming.set_apart(tag)
            self._cached.clear()
            if not self._told:
                self._told = True
                reading.note(
                    f"{self._table.name}: tags and anchors are numbered apart, so tag {tag} (in the column "
                    f"{self._table.their_name(ENDS[self._tag_at])!r}) is not anchor {tag}."
                )


def warn_of_spare_ids(table: Table, has_anchors: bool) -> None:
    """Two tags that are read as one give a confident and wrong position."""
    free = [end for end in ENDS[: 2 - has_anchors] if end not in table and table.reading.columns.get(end) != ""]
    link_of, taken = link_cells(table), set(table.index.values())
    links = len({link_of(row.cells) for row in table.sample})
    for at, name in enumerate(table.header):
        words = split_name(name)[0]
        if at in taken or not (has_role(name, "tag") or (free and _looks_like_id(words))):
            continue
        splits_links = len({(link_of(row.cells), row.cells[at]) for row in table.sample}) > links
        if not counts_rows(table, at) and (splits_links or (free and ("tag" in words or has_role(name, "node")))):
            table.reading.warn(
                f"{table.name}: the column {name[:40]!r} looks like a tag's id, and is not used. "
                f"If it tells tags apart, add `columns` {(free or ENDS)[0]}={name[:40]!r}."
            )
            return


def counts_rows(table: Table, at: int) -> bool:
    """A column called id may only number the rows."""
    return len({row.cells[at] for row in table.sample}) == len(table.sample) > _MANY_NODES


def _looks_like_id(words: tuple[str, ...]) -> bool:
    nodes = ("tag", "node", "device", "robot", "drone", "vehicle", "agent", "serial", "uid", "eui", "uuid")
    return bool(words) and words[-1] in (*nodes, *ID_WORDS[:4], "mac")


def _is_measured(row: Row) -> bool:
    """False for the diagonal of a table of every pair, which holds zeros or nothing."""
    return "distance_m" not in row.table or bool(row.text("distance_m").strip("0.,-"))


def _is_loop(row: Row) -> bool:
    try:
        return row.address("initiator") == row.address("responder") is not None
    except PsdsError:
        return False
