"""The one reader that all commands share: recordings, tables and serial captures, from a file or a pipe."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

from psds.core.addresses import parse_address
from psds.core.anchors import Anchors, Point
from psds.core.errors import PsdsError, say_nothing
from psds.core.ranges import RANGE_COLUMNS
from psds.estimators import Estimator
from psds.files.anchors import ANCHOR_COLUMNS, AnchorList
from psds.files.captures.capture import Capture
from psds.files.captures.formats import Format
from psds.files.kinds import file_kind
from psds.files.reading import Reading
from psds.files.recording import Recording, is_recording
from psds.files.source import Computing, Source
from psds.files.tables import stamps
from psds.files.tables.columns import column_key
from psds.files.tables.header import Header
from psds.files.tables.rows import listed_spellings, refuse_computing, table_source
from psds.files.tables.table import Table
from psds.files.tables.wanted import Wanted
from psds.files.text_input import FilePath, Text, open_text

COLUMNS = (*RANGE_COLUMNS, *stamps.SINGLE_SIDED, *stamps.OPTIONAL)
_ALL_COLUMNS = tuple(dict.fromkeys((*COLUMNS, "true_m", *ANCHOR_COLUMNS)))
_MAX_LISTED = 1024


class Reader:
    """Reads all of one command's files, with one naming of the nodes and one count of the rows left out.

    `columns` gives their name for each of ours. `note` hears what was read as what, and `warn`, if it is given, hears
    what the user should check; otherwise `note` hears that too.
    """

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        *,
        distance_unit: str | None = None,
        time_unit: str | None = None,
        ok_statuses: Sequence[str] = (),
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
        self._reading = Reading(columns, distance_unit, time_unit, ok_statuses, note, warn or note)
        self.columns = columns
        self.left_out = self._reading.left_out

    @contextlib.contextmanager
    def open(
        self,
        path: FilePath | Text,
        *,
        anchors: FilePath | Mapping[int, Point] | None = None,
        tracking: bool = False,
        known: Iterable[int | None] = (),
        how: Computing | None = None,
        optional: Sequence[str] = (),
        one_pass: bool = False,
    ) -> Iterator[Source]:
        """Open a file of ranges, and with it the table of its `anchors`, so that both name the nodes alike.

        `tracking` asks for rows with times, in order of time. `known` are nodes from elsewhere, such as a calibration.
        `optional` are further columns that the caller will read. With `one_pass`, the naming goes by the first rows.
        """
        reading, how = self._reading, how or Computing()
        reading.naming.know(known)
        listed = None if anchors is None else AnchorList(anchors, reading)
        wanted = Wanted(reading, [("distance_m",), stamps.SINGLE_SIDED], (*COLUMNS, *optional))
        with contextlib.nullcontext(path) if isinstance(path, Text) else open_text(path, reading.warn) as text:
            kind = None if is_recording(text) else file_kind(text, wanted, listed_spellings(listed))
            if isinstance(kind, Header):
                yield table_source(Table(text, kind, wanted, reading), listed, how, tracking, whole=not one_pass)
            elif kind:
                refuse_computing(text.name, how)
                yield self._from_capture(text, kind, listed, tracking, whole=not one_pass)
            else:
                source = self._from_recording(text, how)
                yield dataclasses.replace(source, anchors=listed.anchors()) if listed else source

    def anchors(self, path: FilePath) -> Anchors:
        """An anchor table on its own, for ranges that come from no file."""
        return AnchorList(path, self._reading).anchors()

    @contextlib.contextmanager
    def table(self, path: FilePath, required: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Table]:
        """Any other table. Its rows give `number`, `address` and `text` by our column names."""
        wanted = Wanted(self._reading, [required], optional)
        with open_text(path, self._reading.warn) as text:
            table = Table(text, wanted.find_header(text), wanted, self._reading)
            for ours in table.index:
                if ours in ("initiator", "responder"):
                    table.node_column(ours)
                elif ours.endswith("_m") and ours not in table.units:
                    table.set_unit(ours, self._reading.distance_unit)
            table.tell(table.read_as(table.index))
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

    def _from_capture(self, text: Text, kind: Format, listed: AnchorList | None, timed: bool, whole: bool) -> Source:
        capture = Capture(text, kind, self._reading, whole)
        self._reading.note(capture.read_as(timed))
        anchors = listed.anchors() if listed else capture.anchors()
        rows = ((result, None) for result in capture.ranges(timed, anchors if whole and not listed else None))
        return Source(text.name, text.live, rows, computed=False, anchors=anchors)

    def _from_recording(self, text: Text, how: Computing) -> Source:
        if how.bits or how.reply_ms:
            raise PsdsError(f"{text.name} is a recording, with whole timestamps", "Leave out `bits` and `reply_ms`")
        recording = Recording(text, self._reading.warn, self.left_out)
        estimate = Estimator(how.method or recording.method, warn=self._reading.warn).record
        rows = ((estimate(exchange), None) for exchange in recording)
        return Source(
            text.name, text.live, rows, None, True, recording.radio, recording.chip_ids, recording.transceivers
        )
