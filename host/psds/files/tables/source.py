"""Ranges from any file that holds them: a recording, a table of stamps, or a table of distances."""

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.exchange import Exchange
from psds.core.radio import RadioSettings
from psds.core.ranges import Range
from psds.core.transceiver import Transceiver
from psds.estimators import Estimator
from psds.files.recording import DAMAGED, RESTORE_HEADER, Recording, is_recording
from psds.files.tables import stamps
from psds.files.tables.ranges import range_of, time_of
from psds.files.tables.table import Row, Table
from psds.files.text_input import Text, open_text

T = TypeVar("T")

COLUMNS = (*Range._fields, *stamps.SINGLE_SIDED, *stamps.OPTIONAL)
_MAX_WARNINGS = 5
_MAX_DAMAGED_AT_START = 1000
_MAX_ASYMMETRY_M = 0.1
_NUMBERED_STAMPS = re.compile(r"\btx1\b.*\brx2\b", re.IGNORECASE)


@dataclass(frozen=True)
class Computing:
    """How to turn stamps into distances. What is not given follows from the file."""

    method: str | None = None
    bits: int | None = None
    reply_ms: Sequence[float] = ()
    afresh: bool = False  # use the stamps of a table that also has distances


@dataclass(frozen=True)
class Source:
    name: str
    live: bool
    rows: Iterator[tuple[Range, Row | None]]
    table: Table | None = None  # None for a recording
    computed: bool = True  # from stamps, not read
    radio: RadioSettings | None = None
    chip_ids: Mapping[int, str] = field(default_factory=dict)
    transceivers: Mapping[int, Transceiver] = field(default_factory=dict)
    anchors: Anchors = field(default_factory=Anchors)

    @property
    def ranges(self) -> Iterator[Range]:
        return (result for result, _ in self.rows)


@contextlib.contextmanager
def open_ranges(
    path: Path | str,
    column_map: Mapping[str, str],
    warn: Callable[[str], None],
    how: Computing | None = None,
    extra: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> Iterator[Source]:
    how, warn = how or Computing(), _limited(warn)
    with open_text(path) as text:
        if is_recording(text):
            yield _from_recording(text, warn, how, extra)
            return
        table = _open_table(text, column_map, extra, optional)
        if text.legacy:
            warn(f"{text.name} is not UTF-8, so its text is read as Windows-1252. If that garbles it, save as UTF-8.")
        for ours, theirs in table.unmapped.items():
            warn(f"{text.name} has no column {theirs!r}, so its own {ours} is used.")
        if all(name in table for name in stamps.SINGLE_SIDED) and (how.afresh or "distance_m" not in table):
            if "distance_m" in column_map:
                warn("The distances are computed from the stamps, so --column distance_m is not used.")
            reader = stamps.StampReader(table, how.bits, how.reply_ms)
            method = reader.choose_method(how.method)
            estimate: Callable[[Exchange], Range] = Estimator(method).estimate
            exchange = reader.exchange
            if method in ("sds", "psds"):
                estimate = _watching_symmetry(estimate, warn)
            yield Source(text.name, text.live, _rows(table, lambda row: estimate(exchange(row)), method, warn), table)
        elif how.method or how.bits or how.reply_ms:
            raise PsdsError(
                f"{text.name} holds distances, and no stamps to compute them from",
                "Leave out --method, --bits and --reply-ms, or use a file from psds range --record",
            )
        else:
            yield Source(text.name, text.live, _rows(table, range_of, "", warn), table, computed=False)


def read_ranges(
    path: Path | str,
    column_map: Mapping[str, str],
    extra: Sequence[str] = (),
    *,
    optional: Sequence[str] = (),
    warn: Callable[[str], None] = lambda _: None,
) -> Iterator[tuple[Range, dict[str, float | None]]]:
    """Each row's range, and its numbers in the `extra` columns (which must exist) and the `optional` ones."""
    names = (*extra, *optional)
    with open_ranges(path, column_map, warn, None, extra, optional) as source:
        for result, row in source.rows:
            if row is None or result.status == DAMAGED:
                yield result, dict.fromkeys(names)
            else:
                yield result, {name: row.number(name) for name in names}


def _from_recording(text: Text, warn: Callable[[str], None], how: Computing, extra: Sequence[str]) -> Source:
    if extra:
        cause = f"{text.name} is a recording, which has no column {', '.join(extra)}"
        raise PsdsError(cause, "Turn it into a table with psds compute, and add the column")
    if how.bits or how.reply_ms:
        raise PsdsError(f"{text.name} is a recording, which has whole stamps", "Leave out --bits and --reply-ms")
    recording = Recording(text, warn)
    estimate = Estimator(how.method or recording.method).estimate
    rows = ((estimate(exchange), None) for exchange in recording)
    return Source(
        text.name,
        text.live,
        rows,
        radio=recording.radio,
        chip_ids=recording.chip_ids,
        transceivers=recording.transceivers,
    )


def _open_table(text: Text, column_map: Mapping[str, str], extra: Sequence[str], optional: Sequence[str]) -> Table:
    needs = [("distance_m", *extra), (*stamps.SINGLE_SIDED, *extra)]
    try:
        return Table(text, column_map, needs, (*COLUMNS, *optional))
    except PsdsError as error:
        if '"frames"' in text.first and '"epoch"' in text.first:
            raise PsdsError(f"{text.name} is a recording without its first line", RESTORE_HEADER) from None
        if column_map or not _NUMBERED_STAMPS.search(text.first):
            raise
        pairs = zip(
            stamps.SINGLE_SIDED + stamps.SECOND_RESPONSE, ("tx1", "rx1", "tx2", "rx2", "tx3", "rx3"), strict=True
        )
        options = " ".join(f"--column {ours}={theirs}" for ours, theirs in pairs if theirs in text.first.lower())
        third = ", with final for resp2 if the initiator sends the third frame" if "tx3" in options else ""
        raise PsdsError(error.cause, f"Try {options}{third}") from None


def _watching_symmetry(
    estimate: Callable[[Exchange], Range], warn: Callable[[str], None]
) -> Callable[[Exchange], Range]:
    """The symmetric formula is given as asked, with one warning if the reply times do not suit it."""
    asymmetric: Estimator | None = Estimator("ads")

    def watched(exchange: Exchange) -> Range:
        nonlocal asymmetric
        row = estimate(exchange)
        if asymmetric and row.distance_m is not None:
            error_m = abs(row.distance_m - (asymmetric.estimate(exchange).distance_m or row.distance_m))
            if error_m > _MAX_ASYMMETRY_M:
                warn(f"The two reply times differ, which puts {row.method} {error_m:.2f} m off. Use --method ads.")
                asymmetric = None
        return row

    return watched


def _rows(
    table: Table, read: Callable[[Row], Range], method: str, warn: Callable[[str], None]
) -> Iterator[tuple[Range, Row | None]]:
    """A row that cannot be read is marked. If none can, the fault is the table's, and that is an error."""

    def marked(row: Row, error: PsdsError) -> tuple[Range, Row]:
        warn(f"{error.cause}; marked as {DAMAGED}.")
        known = _or_none(time_of, row), _or_none(Row.address, row, "initiator"), _or_none(Row.address, row, "responder")
        return Range(*known, DAMAGED, method, 1), row

    held: list[tuple[Row, PsdsError]] | None = []  # until one row has been read
    for row in table:
        try:
            result = read(row)
        except stamps.RoundedStampsError:
            raise
        except PsdsError as error:
            if held is None:
                yield marked(row, error)
                continue
            held.append((row, error))
            if len(held) == _MAX_DAMAGED_AT_START:
                break
            continue
        if held is not None:
            yield from [marked(*pair) for pair in held]
            held = None
        yield result, row
    if held:
        raise held[0][1]


def _or_none(read: Callable[..., T], *arguments: object) -> T | None:
    try:
        return read(*arguments)
    except PsdsError:
        return None


def _limited(warn: Callable[[str], None]) -> Callable[[str], None]:
    count = 0

    def limited(message: str) -> None:
        nonlocal count
        count += 1
        if count <= _MAX_WARNINGS:
            warn(message)
        elif count == _MAX_WARNINGS + 1:
            warn("Further damaged rows are marked without a message.")

    return limited
