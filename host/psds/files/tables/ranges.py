"""Rows that already hold distances, and what a distance or a level can be."""

import contextlib
import re
from collections.abc import Callable, Iterable

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import RANGE_COLUMNS, RangeRecord
from psds.estimators.limits import IMPLAUSIBLE, MAX_DISTANCE_M, MIN_DISTANCE_M
from psds.files.recording import DAMAGED
from psds.files.source import Rows
from psds.files.tables.links import SELF_LINK, Links
from psds.files.tables.numbers import means_nothing, tidy
from psds.files.tables.table import Row, Table, TableError

NO_DISTANCE = "no_distance"
FAR_M = 300  # about the reach of a DW1000 in the open
FAR_WHOLE_M = 50  # nobody logs such distances in whole metres
_MAX_WARNINGS = 5
_MAX_DAMAGED_AT_START = 1000
_UNLIKELY_RUN = 10
MIN_LEVEL_DBM = -150.0  # far below the noise of any UWB receiver
# These formulas keep the clocks' error, which is 120 km at the longest reply and the largest offset that we accept.
_CLOCK_ERROR_M = {"twr": 1.2e5, "sds": 1.2e5, "psds": 1.2e5}
_MINUS_ONE = re.compile(r"-1([.,]0*)?")
_TRUTH = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}
_BLOCKED = _TRUTH | {"nlos": True, "los": False}

Read = Callable[[Row], Iterable[RangeRecord | PsdsError]]


def is_level(level_dbm: float | None) -> bool:
    return level_dbm is None or MIN_LEVEL_DBM <= level_dbm <= 0


def possible_levels(rx_dbm: float | None, first_path_dbm: float | None) -> bool:
    return is_level(rx_dbm) and is_level(first_path_dbm)


def judged(result: RangeRecord) -> RangeRecord:
    """The range with the status that it deserves, and with a distance only if that is "ok"."""
    status, distance_m = result.status, result.distance_m
    if status == OK:
        slack_m = _CLOCK_ERROR_M.get(result.method, 0.0) if result.n == 1 or result.method == "twr" else 0.0
        if distance_m is None:
            status = NO_DISTANCE
        elif result.initiator == result.responder is not None:
            status = SELF_LINK
        elif MIN_DISTANCE_M - slack_m <= distance_m <= MAX_DISTANCE_M + slack_m and possible_levels(
            result.rx_dbm, result.first_path_dbm
        ):
            return result
        else:
            status = IMPLAUSIBLE
    return result._replace(status=status, distance_m=None, std_m=None)


def level_of(row: Row, column: str) -> float | None:
    """Firmware writes 0 for a level that it did not measure."""
    return row.number(column) or None


def nlos_of(row: Row) -> float | None:
    try:
        return row.number("nlos")
    except PsdsError:
        if (word := tidy(row.text("nlos")).lower()) not in _BLOCKED:
            raise
        return float(_BLOCKED[word])


def flag_of(row: Row, column: str) -> bool | None:
    word = tidy(row.text(column)).lower().replace(",", ".")
    if word not in _TRUTH and not means_nothing(word):
        raise row.error(f"{column} {word[:40]!r} is neither 0 nor 1", "Write 1 for yes and 0 for no")
    return _TRUTH.get(word)


def _distance_m(row: Row, column: str) -> float | None:
    """A range close to an anchor can be slightly negative, but exactly -1 is how firmware marks a failure."""
    distance_m = row.number(column)
    return None if distance_m and distance_m < 0 and _MINUS_ONE.fullmatch(row.text(column)) else distance_m


class RangeReader:
    def __init__(self, table: Table, links: Links) -> None:
        self._table = table
        self._links = links
        self._status_of = table.status_of
        self._has_details = any(name in table for name in RANGE_COLUMNS[4:] if name != "distance_m")
        self._has_mark = "calibrated" in table
        # Version 0.1.0 wrote no mark of whether it had calibrated the rows.
        self._usual_mark = None if table.is_our_output and not table.has_header("calibrated") else False
        self._likely_m = MAX_DISTANCE_M  # the last distance that looked like metres
        self._unlikely: set[float] = set()  # those since then
        self.ranges: Read = self._each_anchor if table.slots else self._one

    def _one(self, row: Row) -> tuple[RangeRecord]:
        return (self._range(row, *self._links.ends(row), "distance_m"),)

    def _each_anchor(self, row: Row) -> list[RangeRecord | PsdsError]:
        """For an anchor that did not answer, firmware writes 0, -1 or nothing, or clears its bit in a mask."""
        try:
            mask = int(row.text("mask").removesuffix(".0") or "-1", 0)
        except ValueError:
            raise row.error(f"mask {row.text('mask')[:40]!r} is no whole number", "Write hex with 0x") from None
        found: list[RangeRecord | PsdsError] = []
        for column, anchor, has_id_column, bit in self._table.slots:
            try:
                if mask >> bit & 1 and _distance_m(row, column):
                    ends = self._links.ends_to(row, row.text(anchor) if has_id_column else anchor, column)
                    found.append(self._range(row, *ends, column))
                else:
                    self._table.reading.left_out.add("for an anchor that did not answer")
            except TableError:
                raise
            except PsdsError as error:
                found.append(error)
        return found

    def _range(self, row: Row, initiator: int | None, responder: int | None, column: str) -> RangeRecord:
        status = self._status_of(row) if self._status_of else OK
        distance_m = _distance_m(row, column) if status == OK else None
        if distance_m and column in self._table.assumed_metres:
            self._check_metres(row, distance_m)
        if not self._has_details:
            return judged(RangeRecord(row.time_s(), initiator, responder, status, "", 1, distance_m))
        std_m = row.number("std_m") if status == OK else None
        result = RangeRecord(
            row.time_s(),
            initiator,
            responder,
            status,
            row.text("method"),
            int(row.number("n") or 1),
            distance_m,
            None if std_m and std_m < 0 else std_m,
            row.number("clock_offset_ppm"),
            level_of(row, "rx_dbm"),
            level_of(row, "first_path_dbm"),
            nlos_of(row),
            flag_of(row, "calibrated") if self._has_mark else self._usual_mark,
        )
        return judged(result)

    def _check_metres(self, row: Row, value: float) -> None:
        """Metres were assumed from the first rows. A leap to values that stay far too large shows another unit."""
        if value < FAR_WHOLE_M or value < 10 * self._likely_m:
            self._likely_m = abs(value)
            self._unlikely.clear()
        elif value <= MAX_DISTANCE_M:  # a larger one is marked anyway
            self._unlikely.add(value)
            if len(self._unlikely) >= _UNLIKELY_RUN:
                cause = f"the distances have leapt from {self._likely_m:g} to {value:g}, as if their unit had changed"
                raise TableError(
                    *row.error(cause, "Split the file there, or give `distance_unit` m if it has not").args
                )


def marked_rows(table: Table, read: Read, links: Links, method: str = "") -> Rows:
    """A row that cannot be read is marked. If none can, the fault is the table's, and that is an error."""
    damaged = 0

    def marked(row: Row, error: PsdsError) -> tuple[RangeRecord, Row]:
        nonlocal damaged
        damaged += 1
        if damaged <= _MAX_WARNINGS:
            table.reading.warn(f"{error.cause}; marked as {DAMAGED}.")
        elif damaged == _MAX_WARNINGS + 1:
            table.reading.warn("Further damaged rows are marked without a message.")
        result = RangeRecord(None, None, None, DAMAGED, method, 1)
        with contextlib.suppress(PsdsError):
            result = result._replace(time_s=row.time_s())
        with contextlib.suppress(PsdsError):
            initiator, responder = links.ends(row)
            result = result._replace(initiator=initiator, responder=responder)
        return result, row

    held: list[tuple[Row, PsdsError]] | None = []  # until one row has been read
    for row in table:
        try:
            results = read(row)
        except TableError:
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
