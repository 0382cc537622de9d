"""A serial capture's lines as ranges, with their times and the anchors' positions."""

import collections
import functools
import re
import time
from collections.abc import Iterator, Sequence

from psds.core.anchors import MAX_ANCHORS, Anchors, Point
from psds.core.exchange import OK
from psds.core.ranges import RangeRecord
from psds.files.captures.formats import FORMATS, Format, Measurement
from psds.files.reading import Reading
from psds.files.tables.ranges import judged
from psds.files.tables.times import Clock
from psds.files.text_input import Text

_MAX_LINE_CHARS = 2000
_WAITED_S = 0.002  # a line that took longer to come was not lying in the pipe
_NOISE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\0")
# No firmware prints this as it is shipped, but people with several tags add it.
_TAG = re.compile(r"""(?:\btag[_ ]?(?:id)?["']?|["']id["']) ?[:=] ?["']?([^\W_]\w{0,31})\b(?!:)""", re.IGNORECASE)
_SECONDS = re.compile(r"[\s\[(]*(\d{1,11}\.\d{1,9})[\s\]),;:]")


def capture_format(lines: Sequence[str]) -> Format | None:
    """The format of which one of these lines is a whole example."""
    cleaned = list(map(_cleaned, lines))
    return next((kind for kind in FORMATS if any(kind.start.search(ln) and kind.parse(ln) for ln in cleaned)), None)


def _cleaned(line: str) -> str:
    return _NOISE.sub("", line).replace("\u00a0", " ") if len(line) <= _MAX_LINE_CHARS else ""


class Capture:
    """With `whole`, a file is read through in advance, to find all of its anchors."""

    def __init__(self, text: Text, kind: Format, reading: Reading, whole: bool) -> None:
        self._text = text
        self._kind = kind
        self._reading = reading
        self._stamped = False
        self._positions: dict[str, collections.Counter[Point | None]] = collections.defaultdict(collections.Counter)
        clock = Clock()
        for line in text.lines if whole and not text.live else text.sample:
            before, found = self._split(line)
            self._stamped |= bool(found) and _stamp_s(before, clock) is not None
            for each in found or ():
                if len(self._positions) < MAX_ANCHORS and len(self._positions[each.anchor]) < MAX_ANCHORS:
                    self._positions[each.anchor][each.position] += 1
        self.nodes = reading.naming.column(self._positions, always_hex=True)

    @functools.cached_property
    def _heard(self) -> set[int]:
        return self.nodes.nodes()

    def anchors(self) -> Anchors:
        """Each anchor where most lines put it."""
        usual = {self.nodes.node(at): counts.most_common(1)[0][0] for at, counts in self._positions.items()}
        return Anchors({node: point for node, point in usual.items() if node is not None and point})

    def read_as(self, timed: bool) -> str:
        if self._stamped:
            times = ", with the terminal's time stamps"
        elif self._text.live:
            times = ", timed as they arrive"
        else:
            times = f". They have no times, so each anchor is taken to answer every {self._kind.period_s:g} s" * timed
        return f"{self._text.name}: read the lines of {self._kind.name} as distances in metres to hex addresses{times}."

    def ranges(self, timed: bool, anchors: Anchors | None) -> Iterator[RangeRecord]:
        """With `timed`, every range gets a time. `anchors` gains the positions that later lines bring."""
        clock, pace, left_out = Clock(), _Pace(self._kind.period_s, self._text.live), self._reading.left_out
        for line in pace.watch(self._text.lines):
            before, found = self._split(line)
            if found is None:
                left_out.add("cut short or garbled")
            elif not found and line.strip():
                left_out.add("with other text than ranges")
            if not found:
                continue
            if self._stamped:
                time_s = _stamp_s(before, clock)
            else:
                time_s = pace.time_s(found) if timed else time.time() if self._text.live else None
            tag = self._tag(line)
            for each in found:
                node = self.nodes.node(each.anchor)
                if anchors is not None and each.position and node is not None:
                    if len(anchors) < MAX_ANCHORS:
                        anchors.setdefault(node, each.position)
                    if anchors.get(node, each.position) != each.position:
                        left_out.add(f"that give anchor {node} another position")
                        continue
                yield judged(RangeRecord(time_s, tag, node, OK, "", 1, each.distance_m, rx_dbm=each.rx_dbm))

    def _tag(self, line: str) -> int | None:
        named, naming = _TAG.search(line), self._reading.naming
        if not named:
            return None
        tag = naming.node(named[1])
        if tag in self._heard:
            naming.set_apart(tag)
        return naming.as_tag(tag)

    def _split(self, line: str) -> tuple[str, list[Measurement] | None]:
        """The text before the firmware's own, and the ranges: none for other text, and None for a garbled line."""
        line = _cleaned(line)
        start = self._kind.start.search(line)
        return (line[: start.start()], self._kind.parse(line)) if start else (line, [])


def _stamp_s(before: str, clock: Clock) -> float | None:
    if (time_s := clock.find(before)) is not None:
        return time_s
    seconds = _SECONDS.match(before)
    return float(seconds[1]) if seconds else None


class _Pace:
    """Times for lines that have none: by the host's clock if we had to wait, and otherwise at the usual rate."""

    def __init__(self, period_s: float, live: bool) -> None:
        self._period_s = period_s
        self._live = live
        self._time_s = time.time() if live else 0.0
        self._last_s = time.monotonic()
        self._waited = False
        self._round: set[str] = set()

    def watch(self, lines: Iterator[str]) -> Iterator[str]:
        asked_s = time.monotonic()
        for line in lines:
            self._waited |= self._live and time.monotonic() - asked_s > _WAITED_S
            yield line
            asked_s = time.monotonic()

    def time_s(self, found: list[Measurement]) -> float:
        now_s, anchors = time.monotonic(), {each.anchor for each in found}
        new_round = len(found) > 1 or not self._round.isdisjoint(anchors)
        if self._waited:
            self._time_s += now_s - self._last_s
        elif new_round and self._round:
            self._time_s += self._period_s
        self._round = anchors if new_round else self._round | anchors
        self._last_s, self._waited = now_s, False
        return self._time_s
