"""A table of ranges or timestamps, from the decisions about it to its rows."""

import collections
from collections.abc import Sequence

from psds.core.anchors import MAX_ANCHORS, Anchors, Point
from psds.core.errors import PsdsError
from psds.files import order
from psds.files.columns import ENDS, SINGLE_SIDED
from psds.files.importer import measures, spare
from psds.files.importer.opening import in_unit, read_as, tell
from psds.files.importer.statuses import settle_statuses
from psds.files.importer.wide import renumbered
from psds.files.naming import spelling_of
from psds.files.source import Computing, Rows, Source
from psds.files.tables.links import Links, link_cells
from psds.files.tables.ranges import RangeReader, marked_rows
from psds.files.tables.stamps import StampReader
from psds.files.tables.table import Row, Table

_SHOWN_SLOTS = 8


class Log:
    """Making one decides what its columns mean. Then call `scan`, and when the nodes are named, `source`.

    `listed` are the anchor table's spellings, or None if there is no such table.
    """

    def __init__(self, table: Table, listed: Sequence[str] | None, how: Computing, tracking: bool) -> None:
        self.table, self._how, self._tracking = table, how, tracking
        self._locating = tracking or listed is not None
        self._computed = all(name in table for name in SINGLE_SIDED) and (how.afresh or "distance_m" not in table)
        if not self._computed and (how.method or how.bits or how.reply_ms):
            raise PsdsError(
                f"{table.name} holds distances, and no timestamps to compute them from",
                "Leave out `method`, `bits` and `reply_ms`, or use a file from 'psds range --record'",
            )
        measures.apply_known_header(table)
        measures.settle_time(table, tracking)
        measures.drop_unusable(table, tracking, self._locating)
        if tracking and "time_s" not in table:
            raise PsdsError(f"{table.name} has no column time_s", "Name it with `columns` time_s=NAME, or use `static`")
        if listed and not table.slots and "responder" not in table:
            spare.find_anchor_ids(table, listed)
        if self._locating and not table.slots and not any(end in table for end in ENDS[bool(table.sheet.firmware) :]):
            cause = f"{table.name} does not say which anchor each range is to"
            how_to = "`pattern`, once the board prints it" if table.sheet.firmware else "`columns` responder=NAME"
            raise PsdsError(cause, f"Name the anchor's address with {how_to}")
        if not self._computed:
            measures.settle_distance_unit(table)
        settle_statuses(table)
        tell(table, self._phrases())
        spare.name_qualifiers(table)
        self.links, self.order = Links(table), order.Order(table.name, sorts=tracking)
        self.has_places = bool(table.sheet.firmware) and "x_m" in table.header
        self._whole = self._placed = False

    def may_be_hex(self) -> bool:
        """Whether the first rows have a node such as 10, which a later 0A would show to be sixteen."""
        first = Links(self.table)
        for row in self.table.sample:
            first.count(row)
        return any(
            len(word) > 1 and word.isdigit() for word in map(spelling_of, first.spellings(0) | first.spellings(1))
        )

    def scan(self, whole: bool, timed: bool) -> None:
        """With `whole`, a file is read through in advance, so that its last rows count in how its first are read."""
        table, link_of = self.table, link_cells(self.table)
        self._whole, self._placed = whole and not table.live, whole
        hidden = spare.HiddenTags(table, self._locating)
        if self._tracking and self._whole:
            order.refuse_early(table)
        for row in table.preview(whole):
            self.links.count(row)
            hidden.add(row)
            if timed:
                self.order.add(link_of(row.cells), row)
        hidden.check()

    def source(self, anchors: Anchors, listed: bool) -> Source:
        table = self.table
        self.links.settle(anchors, self._tracking or bool(table.sheet.firmware), self._whole)
        if self._computed:
            stamps = StampReader(table, self.links, self._how)
            rows = marked_rows(table, stamps.ranges, self.links, stamps.method)
        else:
            rows = marked_rows(table, RangeReader(table, self.links).ranges, self.links)
        if listed:
            rows = renumbered(rows, anchors, table)
        elif self.has_places and self._placed:
            rows = _at_known_places(rows, anchors)
        if self._tracking:
            rows = self.order.put_right(rows, table.reading, self._whole)
        return Source(table.name, table.live, rows, (table,), self._computed, anchors=anchors)

    def _phrases(self) -> list[str]:
        table, sheet = self.table, self.table.sheet
        timing = [f"with {sheet.timing}"] * bool(sheet.timing)
        if sheet.firmware:
            to_hex = " to hex addresses" * bool(sheet.hex_columns)
            return [f"the lines of {sheet.firmware} as distances{in_unit(table, table.distances)}{to_hex}", *timing]
        phrases = read_as(table, {"time_s", *ENDS, "true_m", *(() if self._computed else ("distance_m",))})
        if slots := table.slots[:_SHOWN_SLOTS]:
            names = ", ".join(repr(table.their_name(slot.distance)) for slot in slots)
            more = f" and {len(table.slots) - len(slots)} more" * (len(table.slots) > len(slots))
            to = f"anchors {', '.join(slot.anchor for slot in slots)}"
            to = "the anchors beside them" if any(slot.has_id_column for slot in slots) else to
            phrases.append(f"{names}{more} as distances{in_unit(table, table.distances)} to {to}")
        roles = {"date": "the date", "valid": "the mark of a good row", "mask": "the anchors that answered"}
        phrases += [f"{table.their_name(ours)!r} as {role}" for ours, role in roles.items() if ours in table]
        return phrases + measures.grouping(table) + timing


def printed_anchors(table: Table) -> Anchors:
    """Each anchor where most lines put it, for a firmware that prints their positions."""
    places: dict[str, collections.Counter[Point]] = collections.defaultdict(collections.Counter)
    for row in table.preview():
        if len(places) < MAX_ANCHORS and len(counts := places[row.cells[table.header.index("anchor")]]) < MAX_ANCHORS:
            counts[_place(row)] += 1
    column = table.reading.naming.column(places, always_hex=True)
    usual = {column.node(spelling): counts.most_common(1)[0][0] for spelling, counts in places.items()}
    return Anchors({node: point for node, point in usual.items() if node is not None})


def _place(row: Row) -> Point:
    x_m, y_m, z_m = (float(row.cells[row.table.header.index(axis)]) for axis in ("x_m", "y_m", "z_m"))
    return x_m, y_m, z_m


def _at_known_places(rows: Rows, anchors: Anchors) -> Rows:
    """`anchors` gains the positions that later lines bring."""
    for result, row in rows:
        if row and result.responder is not None:
            place = _place(row)
            if len(anchors) < MAX_ANCHORS:
                anchors.setdefault(result.responder, place)
            if anchors.get(result.responder, place) != place:
                row.table.reading.left_out.add(f"that give anchor {result.responder} another position")
                continue
        yield result, row
