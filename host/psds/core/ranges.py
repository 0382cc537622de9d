"""The result of one attempt to range: one row of output."""

from typing import NamedTuple


class Range(NamedTuple):
    """`distance_m` and `std_m` are None unless `status` is "ok". The fields are the output columns, in order."""

    time_s: float | None
    initiator: int | None
    responder: int | None
    status: str
    method: str
    n: int
    distance_m: float | None = None
    std_m: float | None = None
    clock_offset_ppm: float | None = None
    rx_dbm: float | None = None
    first_path_dbm: float | None = None
    nlos: float | None = None
    calibrated: bool | None = False  # whether a calibration has been applied; None if the file does not say


RANGE_DECIMALS = {
    "time_s": 6,
    "distance_m": 4,
    "std_m": 4,
    "clock_offset_ppm": 3,
    "rx_dbm": 1,
    "first_path_dbm": 1,
    "nlos": 2,
    "calibrated": 0,  # 0 or 1 in CSV
}
RANGE_COLUMNS = Range._fields


def with_mark(row: Range, calibrated: bool | None) -> Range:
    return row._replace(calibrated=calibrated)


def range_values(row: Range) -> tuple[object, ...]:
    """What to write under `RANGE_COLUMNS`."""
    return tuple(row)
