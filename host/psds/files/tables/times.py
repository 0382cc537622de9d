"""Dates and times of day, as seconds."""

import datetime
import re

_DAY_S = 86400
_TIME_OF_DAY = re.compile(r"(?<![\d:])(\d{1,2}):([0-5]\d):([0-6]\d)(?:[.,:](\d{1,9}))?(?!\d)(?: ?([AaPp])\.?[Mm])?")
_DATE = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_OTHER_DATE = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}|(\d\d?[- ][A-Za-z]{3,9}|[A-Za-z]{3,9} \d\d?,?)[- ]\d{2,4}")
_MINUTES = re.compile(r"(\d\d?):([0-5]\d[.,]\d+)")  # all that a spreadsheet shows of a time with a fraction


class Clock:
    """Reads the times of one pass through a file. Times of day count on from midnight of the first day."""

    def __init__(self) -> None:
        self._last_s: float | None = None
        self._turns = 0

    def seconds(self, text: str) -> float | None:
        """The time in a cell, or None if it holds none. A date and time is taken as UTC unless it names its zone."""
        try:
            moment = datetime.datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        except ValueError:
            pass
        if found := _MINUTES.fullmatch(text):
            return self._counted_on(60 * int(found[1]) + float(found[2].replace(",", ".")), 3600)
        rest = _OTHER_DATE.sub("", _DATE.sub("", _TIME_OF_DAY.sub("", text[:100])))
        return None if rest.strip(" ,TZ_[]") not in ("", "UTC") else self.find(text)

    def find(self, text: str) -> float | None:
        """The time of day that is somewhere in `text`, on its date if that is written with the year first."""
        found = _TIME_OF_DAY.search(text)
        if not found:
            return None
        hours = int(found[1]) % 12 + 12 * (found[5] in "Pp") if found[5] else int(found[1])
        time_s = 3600 * hours + 60 * int(found[2]) + float(f"{found[3]}.{found[4] or 0}")
        if date := _DATE.search(text, 0, found.start()):
            try:
                year, month, day = map(int, date.groups())
                return datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp() + time_s
            except ValueError:
                return None
        return self._counted_on(time_s, _DAY_S)

    def _counted_on(self, time_s: float, turn_s: int) -> float:
        """A jump forward by nearly a whole turn of the clock is a step back, in a file that is newest first."""
        step_s = 0.0 if self._last_s is None else time_s - self._last_s
        self._turns += (step_s < -turn_s / 2) - (step_s > turn_s * 5 / 6)
        self._last_s = time_s
        return time_s + self._turns * turn_s
