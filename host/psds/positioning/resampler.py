"""One row for each tag at a steady rate, from rows that come when they will."""

import math
from dataclasses import dataclass, replace

from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.positioning.position import LATE, NO_RANGE, TOO_MANY_TAGS, TagState, located
from psds.positioning.site import MAX_TAGS
from psds.positioning.track import RECENT_S
from psds.positioning.tracker import MAX_LATENESS_S

MIN_INTERVAL_S = 0.001
FORGET_S = 60.0  # a tag that has had no row of any kind for so long gets no more
_ACCELERATION_M2_S3 = 0.3  # of a tag that wanders
_BY_AXIS = ("{}_m", "std_{}_m", "v{}_m_s", "std_v{}_m_s")
_CARRIED_GAPS, _LEAST_CARRIED_S = 3, 0.3  # for how long a position is carried on, up to RECENT_S
_GAP_MEMORY_S = 2.0


@dataclass(slots=True)
class _Tag:
    heard_s: float  # the time of its last row of any kind
    state: TagState
    gap_s: float = RECENT_S / _CARRIED_GAPS  # the longest between its recent ranges

    def add(self, time_s: float, state: TagState) -> None:
        self.heard_s = max(self.heard_s, time_s)
        if state.status != NO_RANGE:  # one failed attempt says nothing new, since other anchors may answer
            gap_s = min(max(time_s - (self.state.time_s or 0.0), 0.0), RECENT_S)
            self.state, self.gap_s = state, max(gap_s, self.gap_s * math.exp(-gap_s / _GAP_MEMORY_S))

    def at(self, time_s: float) -> TagState:
        state = self.state
        # A row without a position, such as an outage's, holds for as long as any may.
        limit_s = max(_CARRIED_GAPS * self.gap_s, _LEAST_CARRIED_S) if state.status == OK else RECENT_S
        if time_s - (state.time_s or 0.0) > min(limit_s, RECENT_S):
            return TagState(time_s, state.tag, NO_RANGE, resets=state.resets)
        return _carried(state, time_s) if state.status == OK else replace(state, time_s=time_s, anchor=None)


class Resampler:
    """Rows fall on whole multiples of `interval_s`. Each is the tag's newest position, carried on by its velocity."""

    def __init__(self, interval_s: float) -> None:
        if not MIN_INTERVAL_S <= interval_s < math.inf:
            raise PsdsError(f"Rows cannot be {interval_s:g} s apart", f"Give at least {MIN_INTERVAL_S:g} s")
        self._interval_s = interval_s
        self._newest: dict[int | None, _Tag] = {}
        self._next = 0  # the next row's time, in intervals
        self._now_s = -math.inf

    def add(self, state: TagState) -> list[TagState]:
        """The rows that were due before this one."""
        time_s = state.time_s
        if time_s is None or not math.isfinite(time_s) or state.status in (LATE, TOO_MANY_TAGS):
            return []
        tag = self._newest.get(state.tag) or _Tag(time_s, state)
        if state.status != NO_RANGE and time_s < tag.heard_s - MAX_LATENESS_S:  # the tracker follows a clock set back
            self._newest.clear()
            tag.heard_s = self._now_s = time_s
        due = self.advance(time_s)
        if state.tag in self._newest or len(self._newest) < MAX_TAGS:
            self._newest[state.tag] = tag
            tag.add(time_s, state)
        return due

    def advance(self, time_s: float) -> list[TagState]:
        """The rows that are due before this time."""
        rows = []
        while self._newest and (due_s := self._next * self._interval_s) < time_s:
            keep_s = max(FORGET_S, self._interval_s)
            self._newest = {tag: each for tag, each in self._newest.items() if due_s - each.heard_s <= keep_s}
            rows += [tag.at(due_s) for tag in self._newest.values()]
            self._next += 1
        self._now_s = max(self._now_s, time_s)
        if not self._newest:
            self._next = math.ceil(self._now_s / self._interval_s)
        return rows


def _carried(state: TagState, time_s: float) -> TagState:
    ahead_s = time_s - (state.time_s or 0.0)
    position_m, variances_m2, velocity, of_velocity = [], [], [], []
    for axis in "xyz":
        at_m, std_m, speed_m_s, std_m_s = (getattr(state, name.format(axis)) for name in _BY_AXIS)
        drift = _ACCELERATION_M2_S3 * abs(ahead_s) * (std_m > 0)  # a given height stays exact
        position_m.append(at_m + speed_m_s * ahead_s)
        variances_m2.append(std_m**2 + (std_m_s**2 + drift / 3) * ahead_s**2)
        velocity.append(speed_m_s)
        of_velocity.append(std_m_s**2 + drift)
    variances_m2.append(state.cov_xy)
    carried = located(time_s, state.tag, position_m, variances_m2, velocity + of_velocity, state.resets)
    carried.measured_s = state.time_s
    return carried
