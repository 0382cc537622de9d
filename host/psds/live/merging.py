"""One stream in order of time, from the exchanges of several ports."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator, Mapping

from psds.connection.link import Link
from psds.core.exchange import Exchange

MERGE_DELAY_S = 0.1  # how long a row waits for an earlier one from another port


def merged(
    streams: Mapping[Link, Iterator[Exchange | None]],
    slowest_s: float,
    duration_s: float,
    from_now: bool,
    before_reading: Callable[[], None],
) -> Iterator[Exchange | None]:
    """The exchanges, and None whenever every port has been read empty.

    `slowest_s` is how long an attempt may take. The duration runs from the first attempt, or with `from_now`, at once.
    """
    delay_s = MERGE_DELAY_S + slowest_s if len(streams) > 1 else -math.inf
    end_s = min(link.now_s() for link in streams) + duration_s if from_now else math.inf
    waiting: list[tuple[float, int, Exchange]] = []
    order = itertools.count()
    read_s = dict.fromkeys(streams, 0.0)  # how far each port has been read; one with a backlog stays behind
    while True:
        before_reading()
        link = min(streams, key=read_s.__getitem__)
        exchange = next(streams[link])
        if exchange is None or exchange.time_s is None:
            read_s[link] = link.now_s()
        else:
            read_s[link] = max(read_s[link], exchange.time_s)
            end_s = min(end_s, exchange.time_s + duration_s)
            heapq.heappush(waiting, (exchange.time_s, next(order), exchange))
        now_s = min(read_s.values())
        while waiting and waiting[0][0] <= now_s - delay_s:
            time_s, _, exchange = heapq.heappop(waiting)
            if time_s >= end_s:
                return
            yield exchange
            before_reading()
        if exchange is None and not waiting and now_s > end_s + MERGE_DELAY_S + slowest_s:
            return
        if exchange is None and link.now_s() - now_s < MERGE_DELAY_S:
            yield None
