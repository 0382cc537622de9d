"""One run of `psds locate`: choosing the ranges, solving, and reporting what was found."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.events import Event
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.core.ranges import AnyRange
from psds.error_model import MAX_DISTANCE_M, usable_distance_m
from psds.positioning import summary
from psds.positioning.health import Health
from psds.positioning.history import History
from psds.positioning.monitor import MAX_EVENTS, AnchorMonitor
from psds.positioning.position import LATE, LOST, TOO_MANY_TAGS, Position, TagState
from psds.positioning.resampler import Resampler
from psds.positioning.site import MAX_TAGS, Side, Site
from psds.positioning.static import static_positions
from psds.positioning.swaps import SwapWatch
from psds.positioning.table_check import Mistake, likely_mistakes
from psds.positioning.tracker import Tracks
from psds.positioning.zones import Zone, ZoneStage

Method = Literal["track", "smooth", "static"]
_SEARCHING = "Checking the anchor table against the ranges..."
_NOTHING_FOUND = "The check of the anchor table found no swapped or misplaced anchor."
_COUNTS_RANGES = "These counts are of one position for each range, before the rows were put at a steady rate."
_UNUSED = {LATE: "that came too late", TOO_MANY_TAGS: f"of tags beyond the limit of {MAX_TAGS}"}


class Request(NamedTuple):
    method: Method = "track"
    height_m: float | None = None
    side: Side | None = None
    tags: Sequence[int] = ()  # none means all
    bodies: Sequence[Sequence[int]] = ()
    with_trails: bool = False
    every_s: float | None = None  # one row for each tag at this interval, in place of one for each range
    zones: Sequence[Zone] = ()


class _Solver:
    def __init__(self, method: Method, site: Site, health: Health) -> None:
        self.method, self.tracks = method, Tracks(site, health)
        self._rows: list[AnyRange] = []

    def update(self, row: AnyRange) -> list[TagState]:
        if self.method != "track":
            self._rows.append(row)
        elif state := self.tracks.update(row):
            return [state]
        return []

    def finish(self) -> Iterable[TagState]:
        if self.method == "static":
            return static_positions(self._rows, self.tracks.site, self.tracks.health)
        if self.method == "smooth":
            from psds.positioning.smoother import smooth  # scipy takes a while to load

            return smooth(self._rows, self.tracks)
        return ()


class Locator:
    """`anchors` may grow during the run. `note` hears what the user should know at once."""

    def __init__(self, anchors: Anchors, request: Request, left_out: LeftOut, note: Callable[[str], None]) -> None:
        height_m = request.height_m
        level = not anchors.has_z and height_m is None and not isinstance(request.side, str)
        self.site = Site(anchors, 0.0 if level else height_m, request.side, request.bodies)
        tags = set(request.tags)
        if both := tags & anchors.keys():
            raise PsdsError(f"Node {min(both)} is in the anchor table", "Leave it out of that table or out of `tags`")
        self.tags = sorted(tags.union(*(body for body in request.bodies if tags.intersection(body))))
        self.monitor = AnchorMonitor(self.site)
        self.history, self.health = History(request.with_trails), Health(self.monitor)
        self._zones = ZoneStage(request.zones) if request.zones else None
        self._zone_events: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.ranges = 0  # of the chosen tags, so far
        self._anchors, self._left_out, self._note = anchors, left_out, note
        self._solver = _Solver(request.method, self.site, self.health)
        if request.every_s is not None and request.method == "static":
            raise PsdsError(
                "A static fix is one row for each tag, so it has no interval", "Ask for only one of the two"
            )
        self._resampler = None if request.every_s is None else Resampler(request.every_s)
        self._swaps = SwapWatch(self.site, self.health, self.monitor, self.history)
        self._time_s = 0.0
        self._mistakes: list[Mistake] | None = None  # by the whole run
        self._chosen = set(self.tags)
        self._explained: set[str] = set()
        self._calibrated = self._names_tags = False
        if not anchors.has_z:
            tags_z = "So are the tags; if they are lower, give the difference as a negative `height_m`." * level
            note(f"The anchors have no heights, so they are all taken to be at z = 0. {tags_z}".strip())
        if advice := self.site.advice():
            note(advice)

    @property
    def located(self) -> bool:
        return any(tag.statuses[OK] for tag in self.history.tags.values())

    def update(self, row: AnyRange) -> list[TagState]:
        """The output rows that this range gives now. Smoothed and static ones wait for `finish`."""
        if not self._is_chosen(row):
            return []
        self.ranges, self._time_s = self.ranges + 1, row.time_s or self._time_s
        if self._solver.method == "track":
            self._swaps.step(self._time_s)
        return self._reported(self._solver.update(row)) if self._is_attempt(row) else []

    def outage(self, time_s: float, nodes: Collection[int], cause: str) -> list[TagState]:
        """The rows of the tags among `nodes`, which cannot be ranged with now. `cause` becomes their status."""
        self.monitor.excuse(time_s, nodes)
        tags = [node for node in nodes if node not in self.site.anchors]
        bodies = dict.fromkeys(self.site.body_of(tag) for tag in tags if not self._chosen or tag in self._chosen)
        return self._reported([self._solver.tracks.without_position(time_s, tag, cause) for tag in bodies])

    def tick(self, time_s: float) -> list[TagState]:
        """The rows of a steady rate that are due, although no range has come."""
        return self._zoned(self._resampler.advance(time_s)) if self._resampler else []

    def events(self) -> list[Event]:
        """What has happened to the anchors and in the zones since this was last asked."""
        events: list[Event] = [*self.monitor.events, *self._zone_events]
        self.monitor.events.clear()
        self._zone_events.clear()
        return events

    def finish(self) -> Iterator[TagState]:
        """The rows that needed all the ranges."""
        for state in self._solver.finish():
            yield from self._reported([state])
        self._mistakes = self._swaps.finish(self._time_s)

    def states(self, rows: Iterable[AnyRange], count: int | None = None) -> Iterator[TagState]:
        """The output rows, from the first `count` ranges of the chosen tags."""
        for row in rows:
            yield from self.update(row)
            if self.ranges == count:
                break
        yield from self.finish()

    def positions(self, rows: Iterable[AnyRange], count: int | None = None) -> Iterator[Position]:
        return (state.position() for state in self.states(rows, count))

    def summary(self) -> list[str]:
        """The closing lines. Raises PsdsError if there is nothing to tell of."""
        if not self.history.tags:
            raise PsdsError(
                f"No range came between a tag and an anchor. {self._left_out.summary()}".rstrip("."),
                "Check that the anchor table, the ranges and any list of tags in `tags` use the same addresses",
            )
        anchors = self.health.anchors()
        lines = summary.tag_lines(self.history) + ([_COUNTS_RANGES] if self._resampler else [])
        lines += summary.anchor_lines(self.site, anchors, self.monitor.statuses())
        for address, tag in self.history.in_order():
            lines += self._explain(address, tag.trouble) if tag.trouble else []

        def searching() -> None:
            self._note(_SEARCHING)
            if_none.append(_NOTHING_FOUND)

        if_none: list[str] = []
        if (mistakes := self._mistakes) is None:
            mistakes = likely_mistakes(self.site, self.health.range_sets, searching)
        if mistakes:
            lines.append(summary.mistake_warning(self.site, mistakes))
        else:  # after a mistake, these would only be its symptoms
            offset = summary.offset_warning(self.health, self._calibrated)
            lines += filter(None, (*if_none, summary.suspect_warning(anchors), offset))
        if self._solver.method == "static" and any(
            len(ranges.anchors) <= self.site.dimensions + 1 for ranges in self.health.range_sets
        ):
            lines.append(summary.unchecked_warning(self.site))
        return [*lines, self._left_out.summary()]

    def _reported(self, states: list[TagState]) -> list[TagState]:
        for state in states:
            if self._zones:
                self._zone_events.extend(self._zones.events(state))
            if state.status in _UNUSED:
                self._left_out.add(_UNUSED[state.status])
            if self.history.add(state.position(), state.anchor) or state.status == TOO_MANY_TAGS:
                if state.status == LOST and self._solver.method == "track":
                    self._swaps.lost(self._time_s)
                for line in self._explain(state.tag, state.status):
                    self._note(line)
        return self._zoned([due for each in states for due in self._resampler.add(each)] if self._resampler else states)

    def _zoned(self, states: list[TagState]) -> list[TagState]:
        if self._zones:
            for state in states:
                state.zone = self._zones.name_at(state)
        return states

    def _is_chosen(self, row: AnyRange) -> bool:
        if not self._chosen or row.initiator in self._chosen or row.responder in self._chosen:
            return True
        self._left_out.add("of nodes that `tags` does not name")
        return False

    def _is_attempt(self, row: AnyRange) -> bool:
        """False for a gateway's report on itself. Rows that cannot be used are counted."""
        if len(self._anchors) > len(self.site.anchors):
            self.site.add_anchors(self._anchors)
        self._calibrated = self._calibrated or bool(row.calibrated)
        one_ended = row.initiator is None or row.responder is None
        self._names_tags = self._names_tags or not one_ended
        if row.status != OK:
            self._left_out.add_failed(row)
            return not (one_ended and self._names_tags)
        if self.site.ends(row) is None:
            self._left_out.add(self._why_unplaced(row))
        elif usable_distance_m(row) is None:
            self._left_out.add(f"without a distance of under {MAX_DISTANCE_M:g} m")
        return True

    def _why_unplaced(self, row: AnyRange) -> str:
        match sorted(end for end in (row.initiator, row.responder) if end is not None):
            case (first, _) if first in self.site.anchors:
                return "between two anchors"
            case (first, second):
                return f"between {first} and {second}, neither of which is in the anchor table"
            case (only,):
                return f"to {only}, which is not in the anchor table"
        return "that name no node"

    def _explain(self, tag: int | None, status: str) -> list[str]:
        """Each kind of trouble is explained once."""
        if status in self._explained:
            return []
        self._explained.add(status)
        return [summary.explanation(self.site, tag, status)]
