"""Virtual time, in whole picoseconds, and the events that wait on it."""

from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any

PS_PER_US = 10**6
PS_PER_S = 10**12

Event = list[Any]  # [time_ps, order, callback or None]: a list, so that the heap compares it in C


class Clock:
    """Events run in time order, and in the order given when their times are equal."""

    def __init__(self) -> None:
        self.now_ps = 0
        self.events: list[Event] = []
        self._order = 0

    def at(self, time_ps: int, callback: Callable[[], object]) -> Event:
        """Call `callback` at that time, or next if it has passed."""
        self._order += 1
        event = [time_ps, self._order, callback]
        heappush(self.events, event)
        return event

    @staticmethod
    def cancel(event: Event | None) -> None:
        if event is not None:
            event[2] = None

    def run_until(self, time_ps: int) -> None:
        """Run every event up to and including that time."""
        events = self.events
        while events and events[0][0] <= time_ps:
            due_ps, _, callback = heappop(events)
            if callback is not None:
                if due_ps > self.now_ps:
                    self.now_ps = due_ps
                callback()
        if time_ps > self.now_ps:
            self.now_ps = time_ps
