"""One row for each tag at a steady rate, from rows that come when they will."""

import math
from dataclasses import replace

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


class Resampler:
    """Rows fall on whole multiples of `interval_s`. Each is the tag's newest position, carried on by its velocity."""

    def __init__(self, interval_s: float) -> None:
        if not MIN_INTERVAL_S <= interval_s < math.inf:
            raise PsdsError(f"Rows cannot be {interval_s:g} s apart", f"Give at least {MIN_INTERVAL_S:g} s")
        self._interval_s = interval_s
        self._newest: dict[int | None, tuple[float, TagState]] = {}  # with the time of the tag's last row
        self._next = 0  # the next row's time, in intervals
        self._now_s = -math.inf

    def add(self, state: TagState) -> list[TagState]:
        """The rows that were due before this one."""
        time_s = state.time_s
        if time_s is None or not math.isfinite(time_s) or state.status in (LATE, TOO_MANY_TAGS):
            return []
        heard_s, held = self._newest.get(state.tag, (time_s, state))
        if state.status != NO_RANGE and time_s < heard_s - MAX_LATENESS_S:  # the tracker follows a clock set back
            self._newest.clear()
            heard_s = self._now_s = time_s
        due = self.advance(time_s)
        if state.tag in self._newest or len(self._newest) < MAX_TAGS:
            # One failed attempt says nothing new, since other anchors may answer.
            self._newest[state.tag] = max(heard_s, time_s), held if state.status == NO_RANGE else state
        return due

    def advance(self, time_s: float) -> list[TagState]:
        """The rows that are due before this time."""
        rows = []
        while self._newest and (due_s := self._next * self._interval_s) < time_s:
            keep_s = max(FORGET_S, self._interval_s)
            self._newest = {tag: each for tag, each in self._newest.items() if due_s - each[0] <= keep_s}
            rows += [_carried(state, due_s) for _, state in self._newest.values()]
            self._next += 1
        self._now_s = max(self._now_s, time_s)
        if not self._newest:
            self._next = math.ceil(self._now_s / self._interval_s)
        return rows


def _carried(state: TagState, time_s: float) -> TagState:
    ahead_s = time_s - (state.time_s or 0.0)
    if ahead_s > RECENT_S:
        return TagState(time_s, state.tag, NO_RANGE, resets=state.resets)
    if state.status != OK:
        return replace(state, time_s=time_s, anchor=None)
    position_m, variances_m2, velocity, of_velocity = [], [], [], []
    for axis in "xyz":
        at_m, std_m, speed_m_s, std_m_s = (getattr(state, name.format(axis)) for name in _BY_AXIS)
        drift = _ACCELERATION_M2_S3 * abs(ahead_s) * (std_m > 0)  # a given height stays exact
        position_m.append(at_m + speed_m_s * ahead_s)
        variances_m2.append(std_m**2 + (std_m_s**2 + drift / 3) * ahead_s**2)
        velocity.append(speed_m_s)
        of_velocity.append(std_m_s**2 + drift)
    variances_m2.append(state.cov_xy)
    return located(time_s, state.tag, position_m, variances_m2, velocity + of_velocity, state.resets)
