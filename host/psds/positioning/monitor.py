"""Which anchors are silent, lose ranges or disagree with the rest, and since when.

Many logs hold no failed attempts, so an anchor is judged against how often each tag hears its other anchors. That
way, a tag that is switched off counts against none of them.
"""

import itertools
import math
import statistics
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from psds.core.events import Event
from psds.core.exchange import OK
from psds.positioning.position import TagState
from psds.positioning.site import MAX_TAGS, Site

SILENT, SWAPPED, DISAGREES, LOSSY = "silent", "swapped", "disagrees", "lossy"
_WORDS = {SILENT: "silent", DISAGREES: "disagrees with the others", LOSSY: "loses over half of its ranges"}
_WINDOW_ROUNDS, _WINDOW_S = 5, 0.5  # a tag's anchors are compared after at least this much
_SILENT_ROUNDS, _SILENT_S = 10, 2.0
_SPELL_COUNT, _SPELL_S = 15, 3.0
_MAX_SPELL_COUNT = 60
_LOSS_LEARNING = 0.2  # per window
_FURTHER_M = 0.5
_EXCUSED_S = 2.0
_MAX_LINKS = 64  # that are remembered for a tag
MAX_EVENTS = 10_000  # that wait to be taken
_UNIX_TIME_S = 1e9


@dataclass(frozen=True)
class AnchorEvent(Event):
    """`kind` is "anchor_" and the new status, as in "anchor_silent" or "anchor_ok". `node` is the anchor."""

    since_s: float  # when it began, which is before it could be told


class AnchorStatus(NamedTuple):
    status: str  # "ok", "silent", "swapped", "disagrees" or "lossy"
    since_s: float | None  # None if it has always been ok
    loss_share: float  # over the whole run
    text: str  # what is or last was wrong; empty if nothing ever was


class _Spell:
    """A stretch in which bad signs outnumber good ones (a CUSUM test). It ends once the good have caught up."""

    __slots__ = ("_count", "active", "since_s")

    def __init__(self) -> None:
        self._count = self.since_s = 0.0
        self.active = False

    def add(self, time_s: float, excess: float, from_s: float) -> bool:
        """Take how many more bad signs than good there were between two times. Returns whether `active` changed."""
        if not self._count:
            if excess <= 0:
                return False
            self.since_s = from_s
        self._count = min(max(self._count + excess, 0), _MAX_SPELL_COUNT)
        was, clear = self.active, self._count >= _SPELL_COUNT and time_s - self.since_s >= _SPELL_S
        self.active = clear or (was and self._count > 0)
        return self.active != was


@dataclass(slots=True)
class _Anchor:
    heard_s: float = 0.0
    excused_s: float = -math.inf  # when its gateway was last known to be lost
    missed: int = 0  # rounds since it was heard
    silent: bool = False
    usual_loss: float = 0.0
    lossy: _Spell = field(default_factory=_Spell)
    disagreeing: _Spell = field(default_factory=_Spell)
    # Over the whole run: its ranges, its attempts that were seen, and those of a typical anchor of the same tags.
    ranges: int = 0
    attempts: int = 0
    rounds: int = 0
    status: str = OK
    since_s: float | None = None
    text: str = ""


@dataclass(slots=True)
class _Window:
    """One tag's attempts since `start_s`."""

    start_s: float
    ranges: Counter[int] = field(default_factory=Counter)
    failures: Counter[int] = field(default_factory=Counter)
    pending: set[int] = field(default_factory=set)  # failures that count once the tag proves to be on
    reached_m: dict[int, float] = field(default_factory=dict)  # how far away each anchor was when last heard


class AnchorMonitor:
    def __init__(self, site: Site) -> None:
        self.events: deque[AnchorEvent] = deque(maxlen=MAX_EVENTS)
        self.swapped: dict[int, int] = {}  # for an anchor, the one whose position it has in the table
        self._site = site
        self._anchors: dict[int, _Anchor] = defaultdict(_Anchor)
        self._windows: dict[int | None, _Window] = {}

    def statuses(self) -> dict[int, AnchorStatus]:
        """Of each anchor that has been heard."""
        found = {}
        for address, anchor in sorted(self._anchors.items()):
            loss_share = 1 - anchor.ranges / expected if (expected := max(anchor.attempts, anchor.rounds)) else 0.0
            found[address] = AnchorStatus(anchor.status, anchor.since_s, loss_share, anchor.text)
        return found

    def add_range(self, time_s: float, address: int, state: TagState) -> None:
        anchor, window = self._anchors[address], self._windows.get(state.tag) or self._open(state.tag, time_s)
        anchor.heard_s, anchor.missed = time_s, 0
        if anchor.silent:
            anchor.silent, anchor.lossy, anchor.excused_s = False, _Spell(), time_s
            self._tell(time_s, address)
        if window.pending:
            window.failures.update(window.pending)
            window.pending.clear()
        count = window.ranges[address] = window.ranges.get(address, 0) + 1
        if count > _WINDOW_ROUNDS and abs(time_s - window.start_s) >= _WINDOW_S:
            window.ranges[address] -= 1  # this range begins the next window
            self._close(time_s, window, state)
            window.start_s, window.ranges, window.failures = time_s, Counter((address,)), Counter()

    def add_failure(self, tag: int | None, address: int) -> None:
        if window := self._windows.get(tag):
            window.pending.add(address)

    def add_fit(self, time_s: float, address: int, fits: bool) -> None:
        """Take whether a range agreed with its tag's track."""
        if self._anchors[address].disagreeing.add(time_s, -1 if fits else 1, time_s):
            self._tell(time_s, address)

    def excuse(self, time_s: float, addresses: Iterable[int]) -> None:
        """These anchors cannot be ranged with now, through no fault of theirs."""
        for address in self._anchors.keys() & set(addresses):
            self._anchors[address].excused_s, self._anchors[address].missed = time_s + _EXCUSED_S, 0

    def set_swapped(self, time_s: float, pairs: Sequence[tuple[int, ...]]) -> None:
        """In a symmetric layout, swapping any one of several `pairs` explains the ranges."""
        self.swapped = {one: other for pair in reversed(pairs) for one, other in itertools.permutations(pair)}
        for address in sorted(self._anchors):
            self._tell(time_s, address)

    def _open(self, tag: int | None, time_s: float) -> _Window:
        if len(self._windows) >= MAX_TAGS:
            del self._windows[min(self._windows, key=lambda each: self._windows[each].start_s)]
        return self._windows.setdefault(tag, _Window(time_s))

    def _close(self, time_s: float, window: _Window, state: TagState) -> None:
        attempts = window.ranges + window.failures
        rounds = statistics.median_high(attempts[address] for address in window.ranges)
        for address in self._in_reach(window, state):
            anchor, ranges = self._anchors[address], window.ranges[address]
            if window.start_s <= anchor.excused_s <= time_s + _EXCUSED_S:
                continue
            anchor.ranges += ranges
            anchor.attempts += attempts[address]
            anchor.rounds += rounds
            expected = max(rounds, attempts[address])
            if ranges:
                anchor.usual_loss += _LOSS_LEARNING * (1 - ranges / expected - anchor.usual_loss)
            elif anchor.heard_s <= window.start_s:
                anchor.missed += expected
                gone = anchor.missed * (1 - anchor.usual_loss) >= _SILENT_ROUNDS
                anchor.silent |= gone and time_s - anchor.heard_s >= _SILENT_S
            anchor.lossy.add(time_s, expected - 2 * ranges, window.start_s)
            self._tell(time_s, address)

    def _in_reach(self, window: _Window, state: TagState) -> list[int]:
        """The anchors that the tag hears, and those that it has heard and not moved away from."""

        def distance_m(address: int) -> float:
            point = self._site.anchors[address]
            return math.dist(point, (state.x_m, state.y_m, state.z_m)) if state.status == OK else math.inf  # type: ignore[arg-type]

        heard_m = {address: distance_m(address) for address in window.ranges}
        earlier_m = {address: far_m for address, far_m in window.reached_m.items() if address not in heard_m}
        window.reached_m = dict([*earlier_m.items(), *heard_m.items()][-_MAX_LINKS:])
        if state.status != OK and len(heard_m) < max(self._site.fewest - 1, 2):
            return []  # the tag may be leaving the site
        farthest_m = max(heard_m.values())
        return [
            *heard_m,
            *(at for at, far_m in earlier_m.items() if distance_m(at) <= max(far_m + _FURTHER_M, farthest_m)),
        ]

    def _tell(self, time_s: float, address: int) -> None:
        """Make an event if the anchor's status has changed."""
        anchor = self._anchors[address]
        if anchor.silent:
            status, since_s = SILENT, anchor.heard_s
        elif address in self.swapped:
            status, since_s = SWAPPED, time_s
        elif anchor.disagreeing.active and not self.swapped:
            status, since_s = DISAGREES, anchor.disagreeing.since_s
        else:
            status, since_s = (LOSSY, anchor.lossy.since_s) if anchor.lossy.active else (OK, time_s)
        if status == anchor.status:
            return
        if status == SWAPPED:
            anchor.text = (
                f"{'seems to' if len(self.swapped) == 2 else 'may'} be swapped with anchor {self.swapped[address]}"
            )
        elif status == OK:
            anchor.text = f"ok again since {clock_text(since_s)} (before: {anchor.text})"
        else:
            anchor.text = f"{_WORDS[status]} since {clock_text(since_s)}"
        anchor.status, anchor.since_s = status, since_s
        text = f"Anchor {address}: {anchor.text}."
        self.events.append(AnchorEvent(time_s, f"anchor_{status}", address, text, since_s))


def clock_text(time_s: float) -> str:
    """The local time for a Unix time, with its date unless that is today. Other clocks are given in seconds."""
    if not _UNIX_TIME_S < time_s < 100 * _UNIX_TIME_S:
        return f"{time_s:.1f} s"
    moment = datetime.fromtimestamp(time_s)
    return f"{moment:%H:%M:%S}" if moment.date() == datetime.now().date() else f"{moment:%Y-%m-%d %H:%M:%S}"
