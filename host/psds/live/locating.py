"""The stage that adds the tags' positions to a stream of records."""

from collections.abc import Iterable, Iterator

from psds.core.events import Event, Outage, Tick
from psds.core.ranges import RangeRecord
from psds.positioning.locator import Locator
from psds.positioning.position import TagState

Record = RangeRecord | Event | Outage | Tick


def located(records: Iterable[Record], locator: Locator, count: int | None = None) -> Iterator[Record | TagState]:
    """Each record, followed by the rows and events that it gives. It ends after `count` ranges of the chosen tags."""
    has_outages = False  # which say more than the rows that mark a gateway's gaps
    for record in records:
        yield record
        if isinstance(record, RangeRecord) and not (has_outages and record.responder is None):
            yield from locator.update(record)
        elif isinstance(record, Outage):
            has_outages = True
            yield from locator.outage(record.time_s, sorted(record.nodes), record.cause)
        elif isinstance(record, Tick):
            yield from locator.tick(record.time_s)
        yield from locator.events()
        if locator.ranges == count:
            break
    for state in locator.finish():
        yield state
        yield from locator.events()
