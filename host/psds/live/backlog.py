"""What happens when rows are read more slowly than the nodes measure them: a warning, or only the newest rows."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from psds.core.events import Tick
from psds.core.exchange import Exchange
from psds.live.run import Item

OLD_S = 1.0
_MISSED_ROWS = ("host_stalled", "serial_loss")

Link = tuple[int | None, int | None]
Clock = Callable[[], float]  # the time that an exchange has if it arrives now, without having waited


def too_old(exchange: Exchange, on_time_s: Clock) -> str | None:
    """A warning, if this row has waited long for its reader."""
    if exchange.status in _MISSED_ROWS or (age_s := on_time_s() - _time_s(exchange)) <= OLD_S:
        return None
    return (
        f"The rows are {age_s:.1f} s old, because they are read more slowly than the nodes measure them. "
        "Lower the rate or, in Python, pass newest=True to skip the old rows."
    )


def newest_rows(items: Iterable[Item], on_time_s: Clock) -> Iterator[Item]:
    """Reads all that is waiting, then gives the newest row of the link whose turn was longest ago."""
    newest: dict[Link, Exchange] = {}
    last_turn: dict[Link, int] = {}
    fresh: Counter[Link] = Counter()  # rows measured since the loop asked for one
    given_s, asked_s = -math.inf, on_time_s()
    for turn, exchange in enumerate(items):
        if not isinstance(exchange, Exchange | Tick):
            yield exchange
            continue
        if isinstance(exchange, Exchange):
            if exchange.status in _MISSED_ROWS:  # no news to someone who asked to miss rows
                continue
            link = exchange.initiator, exchange.responder
            newest[link] = exchange
            last_turn.setdefault(link, -1)
            if _time_s(exchange) < asked_s:
                continue
            fresh[link] += 1
        since_s = max(given_s, on_time_s() - OLD_S)  # rows stay in order of time
        newest = {link: row for link, row in newest.items() if _time_s(row) >= since_s}
        if max(fresh.values(), default=0) > 1:  # the nodes have been all the way round, so wait for no other link
            last_turn = {link: last_turn[link] for link in newest}
        if newest and (due := min(last_turn, key=last_turn.__getitem__)) in newest:
            last_turn[due], given_s = turn, _time_s(newest[due])
            yield newest.pop(due)
            asked_s = on_time_s()
            fresh.clear()


def _time_s(exchange: Exchange) -> float:
    return exchange.time_s or 0.0  # only a table's exchanges can lack a time
