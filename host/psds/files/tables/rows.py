"""A table's rows as ranges, whether they hold distances or timestamps."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from psds.core.anchors import Anchors
from psds.core.errors import PsdsError, say_nothing
from psds.core.exchange import Exchange
from psds.core.ranges import RangeRecord
from psds.estimators import Estimator
from psds.files import order
from psds.files.anchors import AnchorList
from psds.files.recording import DAMAGED
from psds.files.source import Computing, Source
from psds.files.tables import checks, stamps, wide
from psds.files.tables.columns import ENDS
from psds.files.tables.links import Links, link_cells, warn_of_spare_ids
from psds.files.tables.ranges import RangeReader
from psds.files.tables.table import Row, Table

T = TypeVar("T")
Read = Callable[[Row], Iterable[RangeRecord | PsdsError]]

_MAX_WARNINGS = 5
_MAX_DAMAGED_AT_START = 1000
_MAX_ASYMMETRY_M = 0.1


def table_source(table: Table, listed: AnchorList | None, how: Computing, tracking: bool, whole: bool) -> Source:
    """With `whole`, a file is read through in advance, so that its last rows count in how its first are read."""
    reading = table.reading
    computed = all(name in table for name in stamps.SINGLE_SIDED) and (how.afresh or "distance_m" not in table)
    if not computed:
        refuse_computing(table.name, how)
    columns = [] if computed or "distance_m" in table else _anchor_columns(table, listed)
    checks.settle_time(table, tracking)
    checks.drop_unusable(table, ("time_s", *ENDS) if tracking else ())
    if tracking and "time_s" not in table:
        raise PsdsError(f"{table.name} has no column time_s", "Name it with `columns` time_s=NAME, or use `static`")
    if (tracking or listed) and not columns and not any(end in table for end in ENDS):
        cause = f"{table.name} does not say which anchor each range is to"
        raise PsdsError(cause, "Name the anchors' column with `columns` responder=NAME")

    links, times, method = Links(table), order.Order(), ""
    whole = whole and not table.live
    read: Read
    if columns:
        each_anchor = wide.WideReader(table, columns, links)
        checks.settle_distance_unit(table, each_anchor.distances)
        read, phrases = each_anchor.ranges, [each_anchor.read_as()]
    elif computed:
        (read, method), phrases = _from_timestamps(table, links, how), []
    else:
        checks.settle_distance_unit(table, ["distance_m"])
        one_distance = RangeReader(table, links).range
        read, phrases = lambda row: (one_distance(row),), []
    table.tell(table.read_as({"time_s", *ENDS, "true_m", *(() if computed else ("distance_m",))}) + phrases)
    warn_of_spare_ids(table, has_anchors=bool(columns))

    link_of = link_cells(table)
    for row in table if whole else table.sample:
        links.count(row)
        if tracking and whole:
            with contextlib.suppress(PsdsError):
                times.add(link_of(row.cells), row.time_s())
    heard = links.learn(whole)
    anchors = listed.anchors(heard) if listed else Anchors()
    links.settle(anchors, tracking, looped=bool(columns) and each_anchor.has_loops())
    rows = _rows(table, read, links, method)
    if tracking:
        rows = (
            times.put_right(rows, table.name, reading.note) if whole else order.watched(rows, table.name, reading.warn)
        )
    return Source(table.name, table.live, rows, table, computed, anchors=anchors)


def refuse_computing(name: str, how: Computing) -> None:
    if how.method or how.bits or how.reply_ms:
        raise PsdsError(
            f"{name} holds distances, and no timestamps to compute them from",
            "Leave out `method`, `bits` and `reply_ms`, or use a file from 'psds range --record'",
        )


def listed_spellings(listed: AnchorList | None) -> list[str]:
    return listed.spellings() + listed.spellings(names=True) if listed else []


def _anchor_columns(table: Table, listed: AnchorList | None) -> Sequence[wide.AnchorColumn]:
    if "responder" in table:  # the anchors are in the header, so a column of nodes holds the tags
        table.index.setdefault("initiator", table.index.pop("responder"))
    tags = [row.text("initiator") for row in table.sample]  # a table of every pair has them in its header too
    columns = wide.anchor_columns(table.header, [*listed_spellings(listed), *filter(None, tags)])
    return wide.matched(columns, listed.spellings(), listed.spellings(names=True)) if listed else columns


def _from_timestamps(table: Table, links: Links, how: Computing) -> tuple[Read, str]:
    if table.reading.columns.get("distance_m"):
        table.reading.warn("The distances are computed from the timestamps, so `columns` distance_m is not used.")
    reader = stamps.StampReader(table, links, how.bits, how.reply_ms)
    method = reader.choose_method(how.method)
    estimate: Callable[[Exchange], RangeRecord] = Estimator(method, warn=table.reading.warn).record
    exchange = reader.exchange
    if method in ("sds", "psds"):
        estimate = _watching_symmetry(estimate, table.reading.warn)
    return lambda row: (estimate(exchange(row)),), method


def _watching_symmetry(
    estimate: Callable[[Exchange], RangeRecord], warn: Callable[[str], None]
) -> Callable[[Exchange], RangeRecord]:
    """The symmetric formula is given as asked, with one warning if the reply times do not suit it."""
    asymmetric: Estimator | None = Estimator("ads", warn=say_nothing)

    def watched(exchange: Exchange) -> RangeRecord:
        nonlocal asymmetric
        row = estimate(exchange)
        if asymmetric and row.distance_m is not None:
            error_m = abs(row.distance_m - (asymmetric.record(exchange).distance_m or row.distance_m))
            if error_m > _MAX_ASYMMETRY_M:
                warn(f"The two reply times differ, which puts {row.method} {error_m:.2f} m off. Use `method` ads.")
                asymmetric = None
        return row

    return watched


def _rows(table: Table, read: Read, links: Links, method: str) -> order.Rows:
    """A row that cannot be read is marked. If none can, the fault is the table's, and that is an error."""
    damaged = 0

    def marked(row: Row, error: PsdsError) -> tuple[RangeRecord, Row]:
        nonlocal damaged
        damaged += 1
        if damaged <= _MAX_WARNINGS:
            table.reading.warn(f"{error.cause}; marked as {DAMAGED}.")
        elif damaged == _MAX_WARNINGS + 1:
            table.reading.warn("Further damaged rows are marked without a message.")
        ends = _or_none(functools.partial(links.ends, row)) or (None, None)
        return RangeRecord(_or_none(row.time_s), *ends, DAMAGED, method, 1), row

    held: list[tuple[Row, PsdsError]] | None = []  # until one row has been read
    for row in table:
        try:
            results = read(row)
        except stamps.RoundedStampsError:
            raise
        except PsdsError as error:
            results = (error,)
        for result in results:
            if not isinstance(result, PsdsError):
                if held is not None:
                    yield from [marked(*pair) for pair in held]
                    held = None
                yield result, row
            elif held is None:
                yield marked(row, result)
            else:
                held.append((row, result))
        if held and len(held) >= _MAX_DAMAGED_AT_START:
            break
    if held:
        raise held[0][1]


def _or_none(read: Callable[[], T]) -> T | None:
    try:
        return read()
    except PsdsError:
        return None
