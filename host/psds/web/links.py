"""What the page of `psds range` shows: each link's distances, signal and losses."""

import uuid
from collections.abc import Iterable

from psds.core.ranges import RangeRecord
from psds.web.samples import RecentSamples, rounded


class LinkFeed:
    """A sample is: time, status, distance, signal, attempts so far, failures so far."""

    def __init__(self, title: str) -> None:
        self.run = uuid.uuid4().hex
        self.outages: dict[str, str] = {}
        self._title = title
        self._samples = RecentSamples[tuple[int, int]]()
        self._counts: dict[tuple[int, int], tuple[int, int]] = {}
        self._gaps: dict[tuple[int, int], str] = {}  # the links whose gateway is lost, with the cause

    def add(self, row: RangeRecord) -> None:
        if row.initiator is None or row.responder is None:
            return
        link = row.initiator, row.responder
        self._gaps.pop(link, None)
        attempts, failures = self._counts.get(link, (0, 0))
        counts = attempts + 1, failures + (row.distance_m is None)
        self._samples.add(
            link, (self._samples.now_s(), row.status, rounded(row.distance_m), rounded(row.rx_dbm, 1), *counts)
        )
        if self._samples.last(link):
            self._counts[link] = counts

    def add_outage(self, links: Iterable[tuple[int, int]], cause: str) -> None:
        """These links are out until their next rows."""
        self._gaps |= {link: cause for link in links if link in self._counts}

    def setup(self) -> dict[str, object]:
        return {"view": "links", "mode": "live", "title": self._title}

    def state(self, since_s: float | None) -> dict[str, object]:
        return {
            "now_s": self._samples.now_s(),
            "overflowed": self._samples.overflowed,
            "series": [
                {"id": f"{int(a)}-{int(b)}", "name": f"{a} – {b}", "gap": self._gaps.get((a, b)), "samples": samples}
                for (a, b), samples in self._samples.since(since_s).items()
            ],
        }
