"""Dates and times of day, as seconds."""

import datetime
import functools
import re
from collections.abc import Iterable

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DAY_S = 86400
_MAX_DATES = 1000  # that have a say in the order
_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d{1,2}):([0-5]\d):([0-6]\d)(?:[.,:](\d{1,9}))?(?!\d)(?: ?([AaPp])\.?[Mm])?")
_FULL_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
DATE = re.compile(
    r"(?<!\d)(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|(?:\d\d?[- ][^\W\d_]{3,9}|[^\W\d_]{3,9} \d\d?,?)[- ]\d{2,4}(?![\d:]))"
)
STAMP = re.compile(rf"(?:{DATE.pattern}[ ,T_]{{1,3}})?{_TIME_OF_DAY.pattern}")
_MINUTES = re.compile(r"(\d\d?):([0-5]\d[.,]\d+)")  # all that a spreadsheet shows of a time with a fraction
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@functools.lru_cache(4 * _MAX_DATES)
def _day_number(date: str, order: str) -> int | None:
    """`order` counts only for a date that does not show its own."""
    parts = re.findall(r"\d+|[^\W\d_]+", date)
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not "".join(parts).isdigit():
        order = "dmy" if parts[0].isdigit() else "mdy"
    try:
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        return datetime.date(int(year) + 2000 * (len(year) < 3), number, int(day)).toordinal()
    except ValueError:
        return None


class Calendar:
    """Counts days from the first date in a command's files. `add` all dates before asking for one.

    Unless it is given the order of day and month, it takes the one that brings the dates closest together.
    """

    def __init__(self, order: str | None = None) -> None:
        self._orders = [order] if order else list(DATE_ORDERS)
        self._dates: dict[str, None] = {}
        self._first: int | None = None

    def add(self, dates: Iterable[str]) -> None:
        for date in dates:
            if len(self._dates) < _MAX_DATES:
                self._dates[date] = None
        if len(self._orders) > 1 and self._dates and all("." in date for date in self._dates):
            self._orders = ["dmy"]  # wherever dates are written with dots
        self._orders.sort(key=self._spread)
        self._first = next(filter(None, (_day_number(date, self._orders[0]) for date in self._dates)), None)

    def day(self, date: str) -> int | None:
        if date not in self._dates and len(self._dates) < _MAX_DATES:
            self.add([date])
        number = _day_number(date, self._orders[0])
        return None if number is None or self._first is None else number - self._first

    @property
    def is_readable(self) -> bool:
        return self._first is not None

    def doubt(self) -> str:
        """What the user should know of the choice, if it made a difference."""
        if len(self._dates) < 2:
            return ""
        shown, (best, *others) = " and ".join(list(self._dates)[:2]), map(self._spread, self._orders)
        if not self.is_readable:
            return f"Dates such as {shown} cannot be read, so only the time of day counts. Write them as 2026-04-03."
        if any(other[0] == best[0] and other != best for other in others):
            order = DATE_ORDERS[self._orders[0]]
            return f"Dates such as {shown} are read {order}, which puts them closest. If not, give `date_order`."
        return ""

    def _spread(self, order: str) -> tuple[int, int]:
        """How many dates are impossible in this order, and how many days the others span."""
        days = [day for date in self._dates if (day := _day_number(date, order))]
        return len(self._dates) - len(days), max(days, default=0) - min(days, default=0)


class Clock:
    """Reads the times of one pass through a file.

    A cell with the year first gives Unix time, and is in UTC unless it names its zone. Other times count on from
    midnight of the first day.
    """

    def __init__(self, calendar: Calendar | None = None) -> None:
        self._calendar = calendar or Calendar()
        self._last_s: float | None = None
        self._turns = 0

    def seconds(self, text: str, date_cell: str = "") -> float | None:
        """The time in a cell, or None if it holds none. `date_cell` is the row's date, if that has its own column."""
        try:
            moment = datetime.datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        except ValueError:
            text = text[:100]
        if found := _MINUTES.fullmatch(text):
            return self._counted_on(60 * int(found[1]) + float(found[2].replace(",", ".")), 3600)
        found = _TIME_OF_DAY.search(text)
        rest = _TIME_OF_DAY.sub("", text)
        if not found or DATE.sub("", rest).strip(" ,TZ_[]") not in ("", "UTC"):
            return None
        hours = int(found[1]) % 12 + 12 * (found[5] in "Pp") if found[5] else int(found[1])
        time_s = 3600 * hours + 60 * int(found[2]) + float(f"{found[3]}.{found[4] or 0}")
        if full := _FULL_DATE.search(rest):
            day = _day_number(full[0], "ymd")
            return None if day is None else (day - datetime.date(1970, 1, 1).toordinal()) * _DAY_S + time_s
        if date := DATE.search(rest) or DATE.search(date_cell[:100]):
            day = self._calendar.day(date[0])
            if self._calendar.is_readable:
                return None if day is None else day * _DAY_S + time_s
        return self._counted_on(time_s, _DAY_S)

    def _counted_on(self, time_s: float, turn_s: int) -> float:
        """A jump forward by nearly a whole turn of the clock is a step back, in a file that is newest first."""
        step_s = 0.0 if self._last_s is None else time_s - self._last_s
        self._turns += (step_s < -turn_s / 2) - (step_s > turn_s * 5 / 6)
        self._last_s = time_s
        return time_s + self._turns * turn_s
