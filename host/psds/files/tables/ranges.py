"""Rows that already hold a distance."""

import datetime

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.estimators import METHODS
from psds.estimators.limits import IMPLAUSIBLE, MIN_DISTANCE_M
from psds.files.tables.table import Row

_MAX_TIME_S = 1e11


def range_of(row: Row) -> Range:
    status = row.text("status").lower() or OK
    distance_m = row.number("distance_m") if status == OK else None
    if status == OK and distance_m is None:
        status = "no_distance"
    method = row.text("method")
    if distance_m is not None and distance_m < MIN_DISTANCE_M and method not in METHODS:  # twr may be far below 0
        status, distance_m = IMPLAUSIBLE, None
    return Range(
        time_of(row),
        row.address("initiator"),
        row.address("responder"),
        status,
        method,
        int(row.number("n") or 1),
        distance_m,
        row.number("std_m") if status == OK else None,
        row.number("clock_offset_ppm"),
        row.number("rx_dbm"),
        row.number("first_path_dbm"),
        row.number("nlos"),
        row.text("calibrated").lower() in ("1", "true"),
    )


def time_of(row: Row) -> float | None:
    """Seconds, or an ISO 8601 date and time, taken as UTC unless it names its zone."""
    try:
        time_s = row.number("time_s")
    except PsdsError as error:
        try:
            moment = datetime.datetime.fromisoformat(row.text("time_s"))
        except ValueError:
            raise PsdsError(error.cause, "Write seconds, or a time such as 2024-05-17T09:30:00.25") from None
        return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
    if time_s and abs(time_s) > _MAX_TIME_S:
        raise row.error(
            f"time_s {time_s:.0f} is too large for seconds",
            "Name the column for its unit (time_ms, time_us or time_ns) and map it, as in --column time_s=time_ms",
        )
    return time_s
