"""The stage that adds the tags' positions to a stream of records."""

from collections.abc import Iterable, Iterator

from psds.core.events import OUTAGE_CAUSES, Event, Outage, Tick
from psds.core.ranges import RangeRecord
from psds.positioning.locator import Locator
from psds.positioning.position import TagState

Record = RangeRecord | Event | Outage | Tick


def located(records: Iterable[Record], locator: Locator, count: int | None = None) -> Iterator[Record | TagState]:
    """Each record, followed by the rows and events that it gives. It ends after `count` ranges of the chosen tags."""
    has_outages = False  # which say more than the rows that mark a gateway's gaps
    for record in records:
        yield record
        if isinstance(record, RangeRecord) and (record.responder is not None or record.status not in OUTAGE_CAUSES):
            yield from locator.update(record)
        elif isinstance(record, RangeRecord):  # a recording has such a row for each node that was cut off
            if not has_outages and record.initiator is not None and _is_known(record.initiator, locator):
                yield from locator.outage(record.time_s or 0.0, [record.initiator], record.status)
            elif not has_outages:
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


def _is_known(node: int, locator: Locator) -> bool:
    return locator.site.body_of(node) in locator.history.tags
