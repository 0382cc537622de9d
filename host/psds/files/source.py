"""An open file of ranges, whichever kind it is."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from psds.core.anchors import Anchors
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver
from psds.files.tables.table import Row, Table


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
    rows: Iterator[tuple[RangeRecord, Row | None]]
    table: Table | None = None  # None for a recording or a serial capture
    computed: bool = True  # from timestamps, not read
    radio: RadioSettings | None = None
    chip_ids: Mapping[int, str] = field(default_factory=dict)
    transceivers: Mapping[int, Transceiver] = field(default_factory=dict)
    anchors: Anchors = field(default_factory=Anchors)  # from a pipe of les or lec, it grows as the rows come

    @property
    def ranges(self) -> Iterator[RangeRecord]:
        return (result for result, _ in self.rows)
