"""The result of one attempt to range: one row of output."""

from typing import NamedTuple


class Range(NamedTuple):
    """`distance_m` and `std_m` are None unless `status` is "ok". The fields are the first output columns, in order."""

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

    @property
    def calibrated(self) -> bool | None:
        """Whether a calibration has been applied, or None if the row's file does not say."""
        return False


# The mark is the row's class and not a field, because programs unpack the twelve fields. `_replace` keeps the class.
class CalibratedRange(Range):
    __slots__ = ()
    calibrated = True


class UnmarkedRange(Range):
    __slots__ = ()
    calibrated = None


_BY_MARK: dict[bool | None, type[Range]] = {False: Range, True: CalibratedRange, None: UnmarkedRange}

RANGE_COLUMNS = (*Range._fields, "calibrated")
LEVELS = ("rx_dbm", "first_path_dbm")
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


def with_mark(row: Range, calibrated: bool | None) -> Range:
    return row if row.calibrated is calibrated else _BY_MARK[calibrated]._make(row)


def range_values(row: Range) -> tuple[object, ...]:
    """What to write under `RANGE_COLUMNS`."""
    return (*row, row.calibrated)
