"""One or more open files of ranges, whichever kind they are."""

from collections.abc import Iterator, MutableMapping, Sequence
from dataclasses import dataclass, field

from psds.core.anchors import Anchors
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver
from psds.files.tables.table import Row, Table

Rows = Iterator[tuple[RangeRecord, Row | None]]


@dataclass(frozen=True)
class Computing:
    """How to turn timestamps into distances. What is not given follows from the file."""

    method: str | None = None
    bits: int | None = None
    reply_ms: Sequence[float] = ()
    afresh: bool = False  # use the timestamps of a table that also has distances


@dataclass(frozen=True)
class Source:
    name: str
    live: bool
    rows: Rows
    tables: Sequence[Table] = ()  # a recording has none
    computed: bool = True  # from timestamps, not read
    radio: RadioSettings | None = None
    chip_ids: MutableMapping[int, str] = field(default_factory=dict)
    transceivers: MutableMapping[int, Transceiver] = field(default_factory=dict)
    anchors: Anchors = field(default_factory=Anchors)  # from a pipe of les or lec, it grows as the rows come

    @property
    def ranges(self) -> Iterator[RangeRecord]:
        return (result for result, _ in self.rows)

    @property
    def table(self) -> Table | None:
        """The first table with columns of the user's own."""
        return next((table for table in self.tables if not table.sheet.firmware), None)
