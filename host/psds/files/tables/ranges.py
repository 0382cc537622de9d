"""Rows that already hold a distance, and what a distance or a level can be."""

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import RANGE_COLUMNS, RangeRecord
from psds.estimators.limits import IMPLAUSIBLE, MAX_DISTANCE_M, MIN_DISTANCE_M
from psds.files.tables.links import SELF_LINK, Links
from psds.files.tables.numbers import means_nothing, tidy
from psds.files.tables.statuses import Statuses
from psds.files.tables.table import Row, Table

NO_DISTANCE = "no_distance"
MIN_LEVEL_DBM = -150.0  # far below the noise of any UWB receiver
# These formulas keep the clocks' error, which is 120 km at the longest reply and the largest offset that we accept.
_CLOCK_ERROR_M = {"twr": 1.2e5, "sds": 1.2e5, "psds": 1.2e5}
_TRUTH = {"1": True, "1.0": True, "true": True, "yes": True, "0": False, "0.0": False, "false": False, "no": False}
_BLOCKED = _TRUTH | {"nlos": True, "los": False}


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


def mark_of(row: Row) -> bool | None:
    word = tidy(row.text("calibrated")).lower().replace(",", ".")
    if word not in _TRUTH and not means_nothing(word):
        raise row.error(f"calibrated {word[:40]!r} is neither 0 nor 1", "Write 1 if a calibration has been applied")
    return _TRUTH.get(word)


class RangeReader:
    """For a table with one distance on each row."""

    def __init__(self, table: Table, links: Links) -> None:
        self._ends = links.ends
        self._status_of = Statuses(table).of if "status" in table else None
        self._has_details = any(name in table for name in RANGE_COLUMNS[4:] if name != "distance_m")
        self._has_mark = "calibrated" in table
        # Version 0.1.0 wrote no mark of whether it had calibrated the rows.
        self._usual_mark = None if table.is_our_output and not table.has_header("calibrated") else False

    def range(self, row: Row) -> RangeRecord:
        return judged(self.as_written(row, *self._ends(row), "distance_m"))

    def as_written(self, row: Row, initiator: int | None, responder: int | None, column: str) -> RangeRecord:
        status = self._status_of(row.text("status")) if self._status_of else OK
        distance_m = row.number(column) if status == OK else None
        if not self._has_details:
            return RangeRecord(row.time_s(), initiator, responder, status, "", 1, distance_m)
        std_m = row.number("std_m") if status == OK else None
        return RangeRecord(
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
            mark_of(row) if self._has_mark else self._usual_mark,
        )
