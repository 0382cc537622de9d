"""The one reader that all commands share: recordings, tables and serial output, from files or a pipe."""

import collections
import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from psds.core.addresses import Name, parse_address
from psds.core.anchors import Anchors, Point
from psds.core.errors import PsdsError, say_nothing
from psds.core.ranges import RANGE_COLUMNS
from psds.estimators import Estimator
from psds.files import order
from psds.files.anchors import ANCHOR_COLUMNS, AnchorList
from psds.files.columns import ENDS, QUALIFIERS, SINGLE_SIDED, STAMP_COLUMNS, column_key
from psds.files.containers import open_sheets
from psds.files.importer.log import Log, printed_anchors
from psds.files.importer.opening import import_table, read_as, tell, use_unit_column
from psds.files.reading import Reading
from psds.files.recording import Recording
from psds.files.sheets.formats import chosen_formats
from psds.files.sheets.wanted import Wanted
from psds.files.source import Computing, Source
from psds.files.tables.links import learn_nodes
from psds.files.tables.table import Table
from psds.files.text_input import FilePath, Text

COLUMNS = (*RANGE_COLUMNS, *STAMP_COLUMNS)
MAX_FILES = 200  # all are open at once
_ALL_COLUMNS = tuple(dict.fromkeys((*COLUMNS, "true_m", *QUALIFIERS, *ANCHOR_COLUMNS)))
_MAX_LISTED = 1024


class Reader:
    """Reads all of one command's files, with one naming of the nodes and one count of the rows left out.

    `columns` gives their name for each of ours. `pattern`, `sheets` and `topics` apply to files of ranges only.
    `note` hears what was read as what, and `warn`, if it is given, hears what the user should check; otherwise `note`
    hears that too.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        *,
        distance_unit: str | None = None,
        time_unit: str | None = None,
        ok_statuses: Sequence[str] = (),
        date_order: str | None = None,
        pattern: str | None = None,
        sheets: Sequence[str] = (),
        topics: Sequence[str] = (),
        note: Callable[[str], None] = say_nothing,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        columns = {column_key(ours): theirs for ours, theirs in (columns or {}).items()}
        for ours in columns:
            if ours not in _ALL_COLUMNS:
                raise PsdsError(
                    f"`columns` {ours}=...: {ours!r} is not one of our columns",
                    f"Put ours first, as OURS=THEIRS; ours are {', '.join(_ALL_COLUMNS)}",
                )
        self._reading = Reading(columns, distance_unit, time_unit, ok_statuses, date_order, note, warn or note)
        self._parts = {"sheets": sheets, "topics": topics}
        self.formats = () if pattern is None else chosen_formats(pattern)
        self.columns = columns
        self.left_out = self._reading.left_out

    @contextlib.contextmanager
    def open(
        self,
        paths: FilePath | Text | Sequence[FilePath],
        *,
        anchors: FilePath | Mapping[int, Point] | None = None,
        tracking: bool = False,
        known: Iterable[int | None] = (),
        how: Computing | None = None,
        optional: Sequence[str] = (),
        one_pass: bool = False,
    ) -> Iterator[Source]:
        """Open files of ranges, merged by time, and the table of their `anchors`, so that all name the nodes alike.

        `tracking` asks for rows with times, in order of time. `known` are nodes from elsewhere, such as a calibration.
        `optional` are further columns that the caller will read. With `one_pass`, the naming goes by the first rows,
        unless later ones could change what their numbers mean.
        """
        reading, how = self._reading, how or Computing()
        reading.naming.know(known)
        listed = None if anchors is None else AnchorList(anchors, reading)
        names = (listed.spellings(), listed.spellings(names=True)) if listed else ([], [])
        spellings, columns = [*names[0], *names[1]], (*COLUMNS, *QUALIFIERS, *optional)
        wanted = Wanted(reading.columns, [("distance_m",), SINGLE_SIDED], columns, spellings)
        with contextlib.ExitStack() as stack:
            sources, logs = list[Source](), list[Log]()
            for path in _each_once(paths):
                for part in stack.enter_context(
                    open_sheets(path, wanted, reading, self.formats, tracking, self._parts)
                ):
                    if isinstance(part, Text):
                        sources.append(self._from_recording(part, how))
                    else:
                        table = import_table(part, wanted, reading, names)
                        logs.append(Log(table, spellings if listed else None, how, tracking))
            if doubt := reading.calendar.doubt():
                reading.warn(doubt)
            for log in logs:
                log.scan(whole=len(logs) > 1 or not one_pass or log.may_be_hex(), timed=len(logs) > 1 or tracking)
            heard = learn_nodes([log.links for log in logs])
            places = listed.anchors(heard) if listed else Anchors()
            for log in logs:
                places.update(printed_anchors(log.table) if log.has_places and not listed else {})
            self._name_tags_by_file(logs)
            yield _merged(sources + [log.source(places, bool(listed)) for log in logs], places)

    def anchors(self, path: FilePath) -> Anchors:
        """An anchor table on its own, for ranges that come from no file."""
        return AnchorList(path, self._reading).anchors()

    @contextlib.contextmanager
    def table(self, path: FilePath, required: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Table]:
        """Any other table. Its rows give `number`, `address` and `text` by our column names."""
        wanted = Wanted(self._reading.columns, [required], (*optional, "unit"))
        with open_sheets(path, wanted, self._reading) as [sheet]:
            assert not isinstance(sheet, Text)
            table = import_table(sheet, wanted, self._reading)
            use_unit_column(table, [ours for ours in table.index if ours.endswith("_m")], table.sample)
            for ours in table.index:
                if ours in ENDS:
                    table.node_column(ours)
                elif ours.endswith("_m") and ours not in table.units:
                    table.set_unit(ours, self._reading.distance_unit)
            tell(table, read_as(table, table.index))
            yield table

    def node(self, text: str, tag: bool = False) -> int:
        """The node that the user means by `text`. Ask after the files are open, since they show how to read it."""
        node = self._reading.naming.node(text.strip())
        return self._reading.naming.as_tag(node) if tag else node

    def nodes(self, text: str, tag: bool = False) -> tuple[int, ...]:
        """As `node`, for a list such as 1-4,A0."""
        found: list[int] = []
        for word in text.split(","):
            first, _, last = word.partition("-")
            try:
                numbers = range(parse_address(first), parse_address(last) + 1)[: _MAX_LISTED + 1]
                span = [self.node(hex(number) if "x" in word.lower() else str(number), tag) for number in numbers]
            except PsdsError:
                span = [self.node(word, tag)]
            found += span
            if not span or len(found) > _MAX_LISTED:
                raise PsdsError(f"{text!r} is not a list of up to {_MAX_LISTED} nodes", "Write it as 1-4,0x10,A0")
        return tuple(found)

    def _name_tags_by_file(self, logs: Sequence[Log]) -> None:
        """Files that name no tag, and range to the same anchors at the same time, cannot be of one tag."""
        nameless = [(log, log.links.spellings(1)) for log in logs if not log.links.spellings(0)]
        pairs = itertools.combinations(nameless, 2)
        if "initiator" not in self.columns and any(a[1] & b[1] and a[0].order.overlaps(b[0].order) for a, b in pairs):
            for log, _ in nameless:
                log.links.own_tag = Name(log.table.name)
            self._reading.warn(
                "The files name no tag and range to the same anchors, so each is read as a tag of its own. "
                "If they are of one tag, add `columns` initiator=."
            )

    def _from_recording(self, text: Text, how: Computing) -> Source:
        if how.bits or how.reply_ms:
            raise PsdsError(f"{text.name} is a recording, with whole timestamps", "Leave out `bits` and `reply_ms`")
        recording = Recording(text, self._reading.warn, self.left_out)
        estimate = Estimator(how.method or recording.method, warn=self._reading.warn).record
        rows = ((estimate(exchange), None) for exchange in recording)
        return Source(text.name, text.live, rows, (), True, recording.radio, recording.chip_ids, recording.transceivers)


def _each_once(paths: FilePath | Text | Sequence[FilePath]) -> Sequence[FilePath | Text]:
    if isinstance(paths, str | os.PathLike | Text):
        return [paths]
    if not 0 < len(paths) <= MAX_FILES:
        raise PsdsError(f"{len(paths)} files were given", f"Give 1 to {MAX_FILES} at once")
    [(path, count)] = collections.Counter(map(os.path.realpath, paths)).most_common(1)
    if count > 1:
        raise PsdsError(f"{os.path.basename(path)} is given twice", "Give each file once")
    return paths


def _merged(sources: Sequence[Source], anchors: Anchors) -> Source:
    radios = {source.radio for source in sources} - {None}
    if len(radios) > 1:
        raise PsdsError("The recordings were made with different radio settings", "Read them one at a time")
    if len(sources) == 1:
        return dataclasses.replace(sources[0], anchors=anchors)
    return Source(
        f"{sources[0].name} and {len(sources) - 1} more",
        any(source.live for source in sources),
        order.merged([source.rows for source in sources]),
        [table for source in sources for table in source.tables],
        all(source.computed for source in sources),
        next(iter(radios), None),
        collections.ChainMap(*(source.chip_ids for source in sources)),
        collections.ChainMap(*(source.transceivers for source in sources)),
        anchors,
    )
