"""The result of one attempt to range: the record that is passed around inside, and the public tuple."""

from typing import NamedTuple


class RangeRecord(NamedTuple):
    """One row of output. `distance_m` and `std_m` are None unless `status` is "ok". It may gain fields at its end."""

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
    calibrated: bool | None = False  # None if the row's file does not say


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


# Programs unpack the twelve fields, so the public tuple has its mark in its class. `_replace` keeps the class.
class CalibratedRange(Range):
    __slots__ = ()
    calibrated = True


class UnmarkedRange(Range):
    __slots__ = ()
    calibrated = None


_BY_MARK: dict[bool | None, type[Range]] = {False: Range, True: CalibratedRange, None: UnmarkedRange}

AnyRange = Range | RangeRecord  # for code that only reads a row, by the fields' names
RANGE_COLUMNS = RangeRecord._fields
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


def as_range(row: RangeRecord) -> Range:
    """For handing a row to a user's program."""
    return _BY_MARK[row.calibrated]._make(row[: len(Range._fields)])


def as_record(row: AnyRange) -> RangeRecord:
    """For taking a row from a user's program."""
    return row if isinstance(row, RangeRecord) else RangeRecord(*row, row.calibrated)
