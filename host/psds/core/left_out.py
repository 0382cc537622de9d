"""The count of rows that a command did not use, and why."""

import collections

from psds.core.ranges import AnyRange

_MAX_REASONS = 1000  # counted apart; a damaged file can give a new one on every row
_MAX_SHOWN = 8
_BY_STATUS = {
    "damaged": "that could not be read",
    "implausible": "with an impossible distance or level",
    "no_distance": "without a distance",
    "self_link": "from a node to itself",
}


class LeftOut:
    """A reason completes a phrase that starts with the count, as in "200 to anchor 5, which has no position"."""

    def __init__(self) -> None:
        self.counts: collections.Counter[str] = collections.Counter()
        self.total = 0

    def add(self, reason: str, count: int = 1) -> None:
        self.total += count
        if count and (reason in self.counts or len(self.counts) < _MAX_REASONS):
            self.counts[reason] += count

    def add_failed(self, row: AnyRange) -> None:
        """Count a row that has no distance, by its status."""
        self.add(_BY_STATUS.get(row.status) or f"with the status {row.status[:40]!r}")

    def summary(self) -> str:
        if not self.total:
            return "No rows were left out."
        shown = self.counts.most_common(_MAX_SHOWN)
        if rest := self.total - sum(count for _, count in shown):
            shown.append(("for other reasons", rest))
        reasons = "; ".join(f"{count} {reason}" for reason, count in shown)
        return f"Left out {self.total} row{'s' * (self.total > 1)}: {reasons}."
