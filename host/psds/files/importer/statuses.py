"""What a table's columns status and valid say about each row, whichever program wrote it."""

import collections
import functools
import re
from collections.abc import Iterable

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.files.tables.ranges import flag_of
from psds.files.tables.table import Row, Table

INVALID = "invalid"
_GOOD = {"ok", "okay", "valid", "success", "successful", "good", "true", "yes", "pass", "los", "nlos", "no_error"}
_BAD = re.compile(
    r"^(no|not)(_|\b)|^(nok|none|false)$|fail|error|time.?out|invalid|reject|outlier|damage|implausible|inconsistent"
    r"|duplicate|disconnect|reboot|self_link|(?<![a-z])(err|bad|lost|loss|late(?![a-z])|miss|fault|stall)"
)
_USUAL_SHARE = 0.75  # of the rows with a distance; failures that still give one are rarer than this
_MAX_WORDS = 1000
_CURE = "Name the good values with `ok_statuses`, or ignore the column with `columns` status="


def settle_statuses(table: Table) -> None:
    """Afterwards, `table.status_of(row)` is "ok" for a good row, and otherwise its status in lower case."""
    if "status" not in table and "valid" not in table:
        return
    reading = table.reading
    good = {"", OK, *(map(_word, reading.ok_statuses) if reading.ok_statuses else _GOOD)}
    explain = not reading.ok_statuses and not table.is_our_output  # our own statuses need no explaining
    first = _counts(table.sample)
    if explain and first and not good & first.keys():
        # A code such as 0 means nothing to us, but one that nearly every distance has is no mark of failure.
        every = _counts(table.preview())
        codes = {_usual_code(counts) for counts in (first, every)} - {""}
        if len(codes) > 1:
            cause = f"{table.name}: its first rows have another status than most, so it is not clear which are good"
            raise PsdsError(cause, _CURE)
        for code in codes - good:
            good.add(code)
            reading.warn(
                f"{table.name}: rows with the status {code[:40]!r} are taken as good, since most rows have it. "
                "If another value marks the good rows, name it with `ok_statuses`."
            )

    none_good = bool(first) and not good & first.keys() and not table.live

    @functools.lru_cache(_MAX_WORDS)
    def judged(cell: str) -> str:
        nonlocal explain
        if (word := _word(cell)) in good:
            return OK
        if explain and (none_good or not _BAD.search(word)):
            explain = False
            reading.warn(
                f"{table.name}: only rows whose status is ok count, and the status {word[:40]!r} is not known to "
                f"mean that. {_CURE}."
            )
        return word

    def status_of(row: Row) -> str:
        status = judged(row.text("status"))
        return INVALID if status == OK and "valid" in table.index and flag_of(row, "valid") is False else status

    table.status_of = status_of


def _counts(rows: Iterable[Row]) -> collections.Counter[str]:
    """The statuses of the rows that have a distance."""
    counts: collections.Counter[str] = collections.Counter()
    for row in rows:
        if (word := _word(row.text("status"))) and ("distance_m" not in row.table or row.text("distance_m")):
            counts[word if len(counts) < _MAX_WORDS or word in counts else "fail"] += 1
    return counts


def _usual_code(counts: collections.Counter[str]) -> str:
    [(word, count)] = counts.most_common(1)
    return word if count >= _USUAL_SHARE * counts.total() and not _BAD.search(word) else ""


def _word(cell: str) -> str:
    return cell.strip().lower().removesuffix(".0")
