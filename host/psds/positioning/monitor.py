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
from psds.positioning.position import LOST, TagState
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
_RESTART_S = 5.0  # a longer step back in time is a restart of the log's clock
_UNHEARD_EVERY_S = 5.0  # how often a tag's surroundings are searched for anchors that were never heard
_TELLING_M = 1.0  # two anchors whose distances differ by less would fit a tag about as well if they were swapped
_CURE_COUNT, _MISFIT_COUNT = 40, 4  # ranges that show a swap to be over, and how many of them a misfit cancels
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
    heard_s: float = 0.0  # or the start, if it was never heard
    heard: bool = False
    fits: bool = False  # its newest range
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
    trouble: tuple[str, float | None] | None = None  # the newest, in words, and the time that follows them

    @property
    def text(self) -> str:
        """It is worded when asked for, because a time needs its date once the day is over."""
        if self.trouble is None:
            return ""
        words, since_s = self.trouble
        text = words if since_s is None else f"{words} {clock_text(since_s)}"
        return f"ok again since {clock_text(self.since_s or 0.0)} (before: {text})" if self.status == OK else text


@dataclass(slots=True)
class _Window:
    """One tag's attempts since `start_s`."""

    start_s: float
    ranges: Counter[int] = field(default_factory=Counter)
    failures: Counter[int] = field(default_factory=Counter)
    pending: set[int] = field(default_factory=set)  # failures that count once the tag proves to be on
    reached_m: dict[int, float] = field(default_factory=dict)  # how far away each anchor was when last heard
    unheard: list[int] = field(default_factory=list)  # anchors nearby that no tag had heard at `unheard_s`
    unheard_s: float = -math.inf


class AnchorMonitor:
    def __init__(self, site: Site) -> None:
        self.events: deque[AnchorEvent] = deque(maxlen=MAX_EVENTS)
        self.swapped: dict[int, int] = {}  # for an anchor, the one whose position it has in the table
        self.start_s: float | None = None
        self.newest_s = -math.inf
        self._swapped_s, self._cured = 0.0, 0
        self._site = site
        self._anchors: dict[int, _Anchor] = defaultdict(_Anchor)
        self._windows: dict[int | None, _Window] = {}

    def statuses(self) -> dict[int, AnchorStatus]:
        """Of each anchor that has been heard or missed."""
        return {
            address: AnchorStatus(anchor.status, anchor.since_s, self.loss_share(address) or 0.0, anchor.text)
            for address, anchor in sorted(self._anchors.items())
            if anchor.heard or anchor.trouble
        }

    def loss_share(self, address: int) -> float | None:
        """Over the whole run, or None if the anchor has not been compared with others yet."""
        anchor = self._anchors.get(address)
        return 1 - anchor.ranges / expected if anchor and (expected := max(anchor.attempts, anchor.rounds)) else None

    def disagreeing_since_s(self) -> list[float]:
        return [anchor.disagreeing.since_s for anchor in self._anchors.values() if anchor.disagreeing.active]

    def add_range(self, time_s: float, address: int, state: TagState) -> None:
        if self.start_s is None or time_s < self.newest_s - _RESTART_S:
            self._start_clock(time_s)
        self.newest_s = max(self.newest_s, time_s)
        anchor, window = self._anchors[address], self._windows.get(state.tag) or self._open(state.tag, time_s)
        anchor.heard_s, anchor.heard, anchor.missed = time_s, True, 0
        if address in self.swapped:
            self._check_swap(time_s, address, state)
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
        anchor = self._anchors[address]
        anchor.fits = fits
        if anchor.disagreeing.add(time_s, -1 if fits else 1, time_s):
            self._tell(time_s, address)

    def excuse(self, time_s: float, addresses: Iterable[int]) -> None:
        """These anchors cannot be ranged with now, through no fault of theirs."""
        for address in self._site.anchors.keys() & set(addresses):
            self._anchors[address].excused_s, self._anchors[address].missed = time_s + _EXCUSED_S, 0

    def set_swapped(self, time_s: float, pairs: Sequence[tuple[int, ...]], since_s: float | None = None) -> None:
        """In a symmetric layout, swapping any one of several `pairs` explains the ranges. None means from the start."""
        self.swapped = {one: other for pair in reversed(pairs) for one, other in itertools.permutations(pair)}
        self._swapped_s, self._cured = next(at for at in (since_s, self.start_s, time_s) if at is not None), 0
        for address in sorted(self._anchors):
            self._tell(time_s, address)

    def _check_swap(self, time_s: float, address: int, state: TagState) -> None:
        """A swap is over once its anchors' ranges fit the table in places where swapped ones would not."""
        if state.status == LOST or (state.status == OK and not self._anchors[address].fits):
            self._cured = max(self._cured - _MISFIT_COUNT, 0)
        elif state.status == OK:
            apart_m = self._distance_m(address, state) - self._distance_m(self.swapped[address], state)
            self._cured += abs(apart_m) > _TELLING_M
        if self._cured >= _CURE_COUNT:
            for anchor in self._anchors.values():
                anchor.disagreeing = _Spell()
            self.set_swapped(time_s, ())

    def _start_clock(self, time_s: float) -> None:
        """Times that were kept on an earlier clock become the start of this one."""
        self.start_s = self.newest_s = time_s
        for anchor in self._anchors.values():
            anchor.heard_s = min(anchor.heard_s, time_s)
            anchor.excused_s = min(anchor.excused_s, time_s)
            for spell in anchor.lossy, anchor.disagreeing:
                spell.since_s = min(spell.since_s, time_s)
        for window in self._windows.values():
            window.start_s = min(window.start_s, time_s)

    def _distance_m(self, address: int, state: TagState) -> float:
        point = self._site.anchors[address]
        return math.dist(point, (state.x_m, state.y_m, state.z_m)) if state.status == OK else math.inf  # type: ignore[arg-type]

    def _open(self, tag: int | None, time_s: float) -> _Window:
        if len(self._windows) >= MAX_TAGS:
            del self._windows[min(self._windows, key=lambda each: self._windows[each].start_s)]
        return self._windows.setdefault(tag, _Window(time_s))

    def _close(self, time_s: float, window: _Window, state: TagState) -> None:
        attempts = window.ranges + window.failures
        rounds = statistics.median_high(attempts[address] for address in window.ranges)
        for address in self._in_reach(window, state):
            anchor, ranges = self._anchors[address], window.ranges[address]
            if not anchor.heard:
                anchor.heard_s = self.start_s or 0.0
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
            if anchor.heard:
                anchor.lossy.add(time_s, expected - 2 * ranges, window.start_s)
            self._tell(time_s, address)

    def _in_reach(self, window: _Window, state: TagState) -> list[int]:
        """The anchors that the tag hears, has heard and not moved away from, or is near enough to hear."""
        heard_m = {address: self._distance_m(address, state) for address in window.ranges}
        earlier_m = {address: far_m for address, far_m in window.reached_m.items() if address not in heard_m}
        window.reached_m = dict([*earlier_m.items(), *heard_m.items()][-_MAX_LINKS:])
        if state.status != OK and len(heard_m) < max(self._site.fewest - 1, 2):
            return []  # the tag may be leaving the site
        farthest_m = max(heard_m.values())
        missed = [
            at for at, far_m in earlier_m.items() if self._distance_m(at, state) <= max(far_m + _FURTHER_M, farthest_m)
        ]
        return [*heard_m, *missed, *(self._never_heard(window, state, farthest_m) if state.status == OK else ())]

    def _never_heard(self, window: _Window, state: TagState, within_m: float) -> list[int]:
        def near(addresses: Iterable[int]) -> list[int]:
            unheard = (at for at in addresses if at not in self._anchors or not self._anchors[at].heard)
            return [at for at in unheard if self._distance_m(at, state) <= within_m]

        if abs(window.start_s - window.unheard_s) >= _UNHEARD_EVERY_S:
            window.unheard, window.unheard_s = near(self._site.anchors), window.start_s
        return near(window.unheard)

    def _tell(self, time_s: float, address: int) -> None:
        """Make an event if the anchor's status has changed."""
        anchor = self._anchors[address]
        if anchor.silent:
            status, since_s = SILENT, anchor.heard_s
        elif address in self.swapped:
            status, since_s = SWAPPED, self._swapped_s
        elif anchor.disagreeing.active and not self.swapped:
            status, since_s = DISAGREES, anchor.disagreeing.since_s
        else:
            status, since_s = (LOSSY, anchor.lossy.since_s) if anchor.lossy.active else (OK, time_s)
        if status == anchor.status:
            return
        if status == SWAPPED:
            verb = "seems to" if len(self.swapped) == 2 else "may"
            anchor.trouble = f"{verb} be swapped with anchor {self.swapped[address]}", None
        elif status != OK:
            anchor.trouble = f"{_WORDS[status]} since{'' if anchor.heard else ' the start at'}", since_s
        anchor.status, anchor.since_s = status, since_s
        text = f"Anchor {address}: {anchor.text}."
        self.events.append(AnchorEvent(time_s, f"anchor_{status}", address, text, since_s))


def clock_text(time_s: float) -> str:
    """The local time for a Unix time, with its date unless that is today. Other clocks are given in seconds."""
    if not _UNIX_TIME_S < time_s < 100 * _UNIX_TIME_S:
        return f"{time_s:.1f} s"
    moment = datetime.fromtimestamp(time_s)
    return f"{moment:%H:%M:%S}" if moment.date() == datetime.now().date() else f"{moment:%Y-%m-%d %H:%M:%S}"
