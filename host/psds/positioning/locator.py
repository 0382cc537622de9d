"""One run of `psds locate`: choosing the ranges, solving, and reporting what was found."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.core.ranges import Range
from psds.error_model import MAX_DISTANCE_M, usable_distance_m
from psds.positioning import summary
from psds.positioning.culprits import likely_mistakes
from psds.positioning.health import Health
from psds.positioning.history import History
from psds.positioning.position import LATE, TOO_MANY_TAGS, Position
from psds.positioning.site import MAX_TAGS, Side, Site
from psds.positioning.static import static_positions
from psds.positioning.tracker import Tracks

Method = Literal["track", "smooth", "static"]
_SEARCHING = "Checking the anchor table against the ranges..."
_UNUSED = {LATE: "that came too late", TOO_MANY_TAGS: f"of tags beyond the limit of {MAX_TAGS}"}


class Request(NamedTuple):
    method: Method = "track"
    height_m: float | None = None
    side: Side | None = None
    tags: Sequence[int] = ()  # none means all
    bodies: Sequence[Sequence[int]] = ()
    with_trails: bool = False


class Locator:
    """`anchors` may grow during the run. `note` hears what the user should know at once."""

    def __init__(self, anchors: Anchors, request: Request, left_out: LeftOut, note: Callable[[str], None]) -> None:
        height_m = request.height_m
        level = not anchors.has_z and height_m is None and not isinstance(request.side, str)
        self.site = Site(anchors, 0.0 if level else height_m, request.side, request.bodies)
        tags = set(request.tags)
        if both := tags & anchors.keys():
            raise PsdsError(f"Node {min(both)} is in the anchor table", "Leave it out of that table or out of --tag")
        self.tags = sorted(tags.union(*(body for body in request.bodies if tags.intersection(body))))
        self.history, self.health = History(request.with_trails), Health()
        self._anchors, self._method, self._left_out, self._note = anchors, request.method, left_out, note
        self._explained: set[str] = set()
        self._calibrated = False
        if not anchors.has_z:
            tags_z = "So are the tags; if they are lower, give the difference, as in --height -1.5." * level
            note(f"The anchors have no heights, so they are all taken to be at z = 0. {tags_z}".strip())
        if advice := self.site.advice():
            note(advice)

    @property
    def located(self) -> bool:
        return any(tag.statuses[OK] for tag in self.history.tags.values())

    def positions(self, rows: Iterable[Range], count: int | None = None) -> Iterator[Position]:
        """The output rows, from the first `count` ranges of the chosen tags."""
        for position in self._solved(self._checked(itertools.islice(self._chosen(rows), count))):
            if position.status in _UNUSED:
                self._left_out.add(_UNUSED[position.status])
            if self.history.add(position) or position.status == TOO_MANY_TAGS:
                for line in self._explain(position.tag, position.status):
                    self._note(line)
            yield position

    def summary(self) -> list[str]:
        """The closing lines. Raises PsdsError if there is nothing to tell of."""
        if not self.history.tags:
            raise PsdsError(
                f"No range came between a tag and an anchor. {self._left_out.summary()}".rstrip("."),
                "Check that the anchor table, the ranges and any list of tags in --tag use the same addresses",
            )
        anchors = self.health.anchors()
        lines = summary.tag_lines(self.history) + summary.anchor_lines(self.site, anchors)
        for address, tag in self.history.in_order():
            lines += self._explain(address, tag.trouble) if tag.trouble else []
        if mistakes := likely_mistakes(self.site, self.health.sightings, lambda: self._note(_SEARCHING)):
            lines.append(summary.mistake_warning(self.site, mistakes))
        else:  # after a mistake, these would only be its symptoms
            offset = summary.offset_warning(self.health.offsets_m, self._calibrated)
            lines += filter(None, (summary.suspect_warning(anchors), offset))
        return [*lines, self._left_out.summary()]

    def _solved(self, ranges: Iterator[Range]) -> Iterable[Position]:
        if self._method == "static":
            return static_positions(ranges, self.site, self.health)
        tracks = Tracks(self.site, self.health)
        if self._method == "smooth":
            from psds.positioning.smoother import smooth  # scipy takes a while to load

            return smooth(ranges, tracks)
        return filter(None, map(tracks.update, ranges))

    def _chosen(self, rows: Iterable[Range]) -> Iterator[Range]:
        tags = set(self.tags)
        for row in rows:
            if not tags or row.initiator in tags or row.responder in tags:
                yield row
            else:
                self._left_out.add("of nodes that --tag does not name")

    def _checked(self, rows: Iterable[Range]) -> Iterator[Range]:
        """The rows, with a count of those that cannot be used."""
        names_tags = False
        for row in rows:
            if len(self._anchors) > len(self.site.anchors):
                self.site.add_anchors(self._anchors)
            self._calibrated = self._calibrated or bool(row.calibrated)
            one_ended = row.initiator is None or row.responder is None
            names_tags = names_tags or not one_ended
            if row.status != OK:
                self._left_out.add_failed(row)
                if one_ended and names_tags:
                    continue  # a gateway's report on itself, not an attempt of a tag without a name
            elif self.site.ends(row) is None:
                self._left_out.add(self._why_unplaced(row))
            elif usable_distance_m(row) is None:
                self._left_out.add(f"without a distance of under {MAX_DISTANCE_M:g} m")
            yield row

    def _why_unplaced(self, row: Range) -> str:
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
