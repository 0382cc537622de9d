"""The anchors' health for the page: as it is now, and for a file also as it was."""

import math
from collections.abc import Callable, Iterable

from psds.positioning.health import AnchorHealth
from psds.positioning.monitor import DISAGREES, SWAPPED, AnchorEvent
from psds.web.samples import node_id, rounded

MAX_SNAPSHOTS = 200
MAX_CHANGES = 100  # of one anchor

Figures = dict[str, dict[str, object]]
Change = tuple[float, str, str]  # since when, the status, and the same in words


class HealthLog:
    """The tracker's thread writes, and swaps each result in whole for the server's threads."""

    def __init__(self, measure: Callable[[], Iterable[AnchorHealth]], with_past: bool) -> None:
        self.figures: Figures = {}
        self.past: list[tuple[float, Figures]] = []
        self.changes: dict[str, list[Change]] = {}
        self._measure, self._with_past = measure, with_past
        self._measured_s, self._interval_s = -math.inf, 0.5

    def measure(self, time_s: float, now: bool = False) -> None:
        """Unless it is asked for `now`, this is done only from time to time."""
        if time_s - self._measured_s < self._interval_s and not now:
            return
        self._measured_s = time_s
        self.figures = {
            node_id(anchor.address): {
                "ranges": anchor.ranges,
                "residual_m": rounded(anchor.residual_m),
                "rejected": rounded(anchor.rejected_share),
                "lost": rounded(getattr(anchor, "loss_share", None)),
                "suspected": bool(anchor.suspected),
            }
            for anchor in self._measure()
        }
        if self._with_past:
            if len(self.past) >= MAX_SNAPSHOTS:
                self.past, self._interval_s = self.past[::2], 2 * self._interval_s
            self.past.append((time_s, self.figures))

    def change(self, event: AnchorEvent, since_s: float) -> None:
        changes, anchor, status = self.changes, node_id(event.node), event.kind.removeprefix("anchor_")
        if status == SWAPPED:  # which explains why others have seemed to disagree
            changes = {
                at: [each for each in own if each[1] != DISAGREES or each[0] < since_s] for at, own in changes.items()
            }
        earlier = [each for each in changes.get(anchor, ()) if each[0] < since_s and self._with_past]
        self.changes = changes | {anchor: [*earlier, (since_s, status, event.text)][-MAX_CHANGES:]}
