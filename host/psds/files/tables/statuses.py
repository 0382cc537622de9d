"""What a table's status column says about each row, whichever program wrote it."""

import collections
import functools
import re

from psds.core.exchange import OK
from psds.files.tables.table import Table

_GOOD = frozenset(("ok", "okay", "valid", "success", "successful", "good", "true", "yes", "pass", "los", "nlos"))
_BAD = re.compile(
    r"^(no|not)(_|\b)|^(nok|none|false)$|fail|err|time.?out|invalid|bad|lost|loss|late|miss|reject|outlier|fault|damage"
    r"|implausible|inconsistent|duplicate|disconnect|reboot|stall|self_link"
)
_USUAL_SHARE = 0.75  # of the rows with a distance; failures that still give one are rarer than this


class Statuses:
    """`of(cell)` is "ok" for a good row, and otherwise the cell in lower case."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._chosen = {_word(status) for status in table.reading.ok_statuses}
        self._good = {"", OK, *(self._chosen or _GOOD)}
        self._warned = table.is_our_output  # our own statuses need no explaining
        self.of = functools.lru_cache(1024)(self._judge)
        if "status" in table and not self._chosen and not self._warned:
            self._trust_usual_code()

    def _trust_usual_code(self) -> None:
        """A code such as 0 means nothing to us, but one that nearly every distance has is no mark of failure."""
        table = self._table
        rows = [row for row in table.sample if "distance_m" not in table or row.text("distance_m")]
        counts = collections.Counter(word for row in rows if (word := _word(row.text("status"))))
        for word, count in counts.most_common(1):
            if count >= _USUAL_SHARE * counts.total() and not _BAD.search(word) and not self._good & counts.keys():
                self._good.add(word)
                table.reading.warn(
                    f"{table.name}: rows with the status {word[:40]!r} are taken as good, since most rows have it. "
                    "If another value marks the good rows, name it with `ok_statuses`."
                )

    def _judge(self, cell: str) -> str:
        word = _word(cell)
        if word in self._good:
            return OK
        if not self._warned and not self._chosen and not _BAD.search(word):
            self._warned = True
            self._table.reading.warn(
                f"{self._table.name}: only rows whose status is ok count, and the status {word[:40]!r} is not known "
                "to mean that. Name the good values with `ok_statuses`, or ignore the column with `columns` status=."
            )
        return word


def _word(cell: str) -> str:
    return cell.strip().lower().removesuffix(".0")
