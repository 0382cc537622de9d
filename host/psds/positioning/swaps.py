"""Looking for two swapped anchors while tags are tracked, since they make sound anchors look wrong."""

import copy
from collections.abc import Iterator

from psds.positioning.health import Health
from psds.positioning.history import History
from psds.positioning.monitor import AnchorMonitor
from psds.positioning.position import LOST
from psds.positioning.range_set import RangeSample
from psds.positioning.site import Site
from psds.positioning.table_check import Mistake, likely_mistakes, search_table

_FIRST_SEARCH, _STEP = 128, 4  # ranges
_ONSET_S = 30.0  # trouble that begins so soon after other trouble is taken to be part of it


class SwapWatch:
    """Each search uses the ranges since the newest trouble began. Searches get rarer until more trouble begins."""

    def __init__(self, site: Site, health: Health, monitor: AnchorMonitor, history: History) -> None:
        self._site, self._health, self._monitor, self._history = site, health, monitor, history
        self._search: Iterator[list[Mistake] | None] | None = None
        self._ranges, self._due = 0, _FIRST_SEARCH  # since the onset
        self._onset_s: float | None = None
        self._lost = self._named = False

    def step(self, time_s: float) -> None:
        """Call this for each range. A search takes many small steps."""
        self._ranges += 1
        if self._ranges % _STEP:
            return
        if self._named and not self._monitor.swapped:  # it has been put right
            self._named = False
            self._health.forget_fits()
            self._begin(time_s)
        if self._ranges % _FIRST_SEARCH == 0:
            fresh_s = [since_s for since_s in self._monitor.disagreeing_since_s() if self._is_new(since_s)]
            if len(fresh_s) >= 2:
                self._begin(min(fresh_s))
        if self._search is None and self._ranges >= self._due:
            self._due = 2 * self._ranges
            troubled = self._lost or len(self._monitor.disagreeing_since_s()) >= 2
            if not self._named and (troubled or self._is_unexplained()):
                self._search = search_table(self._site, list(self._health.recent.range_sets))
        if self._search and (mistakes := next(self._search)) is not None:
            self._search = None
            if self._name(time_s, mistakes, self._onset_s):
                self._health.whole = copy.copy(self._health.recent)  # earlier ranges are of another layout

    def lost(self, time_s: float) -> None:
        """A tag's ranges have agreed on no position for a while."""
        if self._is_new(time_s):
            self._begin(time_s)
            self._lost = True

    def finish(self, time_s: float) -> list[Mistake] | None:
        """The mistakes that the whole run shows, or None if there was no cause to look."""
        if self._monitor.swapped or not self._is_unexplained():
            return None
        mistakes = likely_mistakes(self._site, self._health.range_sets, lambda: None)
        self._name(time_s, mistakes, None)
        return mistakes

    def _is_new(self, time_s: float) -> bool:
        onset_s = self._monitor.start_s if self._onset_s is None else self._onset_s
        if onset_s is None or self._named:
            return False
        return time_s > onset_s + _ONSET_S or self._monitor.newest_s < onset_s - _ONSET_S  # or the clock restarted

    def _begin(self, time_s: float) -> None:
        self._onset_s, self._ranges, self._due, self._search, self._lost = time_s, 0, _FIRST_SEARCH, None, False
        self._health.recent = RangeSample()

    def _is_unexplained(self) -> bool:
        lost = any(tag.trouble == LOST for tag in self._history.tags.values())
        return lost or any(anchor.suspected for anchor in self._health.anchors())

    def _name(self, time_s: float, mistakes: list[Mistake], since_s: float | None) -> bool:
        self._named = bool(mistakes) and len(mistakes[0].anchors) == 2
        if self._named:
            self._monitor.set_swapped(time_s, [each.anchors for each in mistakes if len(each.anchors) == 2], since_s)
        return self._named
