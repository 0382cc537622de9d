"""A firmware's serial output as a sheet, with a time for each line."""

import re
import time
from collections.abc import Collection, Iterator

from psds.core.left_out import LeftOut
from psds.files.columns import ENDS
from psds.files.sheets.formats import Format
from psds.files.sheets.sheet import Cells, Sheet
from psds.files.sheets.wanted import Wanted
from psds.files.tables.times import STAMP
from psds.files.text_input import Text

_WAITED_S = 0.002  # a line that took longer to come was not lying in the pipe
# No firmware prints this as it is shipped, but people with several tags add it.
_TAG = re.compile(r"""(?:\btag[_ ]?(?:id)?["']?|["']id["']) ?[:=] ?["']?([^\W_]\w{0,31})\b(?!:)""", re.IGNORECASE)
_MAY_BE_STAMPED = re.compile(r":\d\d:\d|^\W{0,20}\d{1,11}\.\d")
_SECONDS = re.compile(r"[ \[(]*+(\d{1,11}\.\d{1,9})[ \]),;:]")


def printed_sheet(text: Text, kind: Format, wanted: Wanted, timed: bool) -> Sheet:
    """With `timed`, every row gets a time, if need be from the firmware's usual rate."""
    fields = list(dict.fromkeys(name for pattern in kind.compiled for name in pattern.names))
    add_tag = bool(kind.title) and "tag" not in fields
    names = fields + ["tag"] * add_tag
    index = wanted.index(names)
    ends = [names[index[end]] for end in ENDS if end in index]
    zeroed = [name for name in fields if name.startswith("distance")] * kind.zero_is_no_answer
    add_time = wanted.of_ranges and "time_s" not in index
    lines = filter(_MAY_BE_STAMPED.search, () if not add_time else text.sample if text.live else text.lines)
    stamped = any(found and _stamp(before) for before, found in map(kind.parse, lines))
    add_time = add_time and (stamped or timed or text.live)

    def rows(lines: Iterator[str], left_out: LeftOut) -> Iterator[Cells]:
        pace = _Pace(kind.period_s, text.live)
        for number, line in enumerate(pace.watch(lines) if text.live else lines, 1):
            before, found = kind.parse(line)
            if not found:
                reason = "cut short or garbled" if found is None else "with other text than ranges"
                left_out.add(reason, bool(line.strip()))
                continue
            more = {"tag": tag[1]} if add_tag and _may_name_tag(line.lower()) and (tag := _TAG.search(line)) else {}
            if stamped:
                more["time_s"] = _stamp(before)
            elif add_time:
                more["time_s"] = repr(pace.time_s({tuple(map((values | more).get, ends)) for values in found}))
            for values in found:
                values |= more
                for name in zeroed:
                    values[name] = values[name] if float(values[name]) else ""
                yield number, [values.get(name, "") for name in names], None

    names += ["time_s"] * add_time
    if stamped or text.live:
        timing = "the terminal's time stamps" if stamped else "the times at which they arrive"
    else:
        timing = f"no times, so each anchor is taken to answer every {kind.period_s:g} s"
    in_hex = {names.index(name) for pattern in kind.compiled for name in pattern.hex_nodes}
    delimiter, units = None if kind.title else ";", [kind.compiled[0].units.get(name, "") for name in names]
    return Sheet(text, names, rows, delimiter, units, (), in_hex, kind.title, timing * add_time)


def _may_name_tag(line: str) -> bool:
    """Much quicker than the search."""
    return "tag" in line or "id" in line


def _stamp(before: str) -> str:
    if found := STAMP.search(before):
        return found[0]
    return seconds[1] if (seconds := _SECONDS.match(before)) else ""


class _Pace:
    """Times for lines that have none: by the host's clock if we had to wait, and otherwise at the usual rate."""

    def __init__(self, period_s: float, live: bool) -> None:
        self._period_s = period_s
        self._time_s = time.time() if live else 0.0
        self._last_s = time.monotonic()
        self._waited = False
        self._round: set[object] = set()

    def watch(self, lines: Iterator[str]) -> Iterator[str]:
        asked_s = time.monotonic()
        for line in lines:
            self._waited |= time.monotonic() - asked_s > _WAITED_S
            yield line
            asked_s = time.monotonic()

    def time_s(self, links: Collection[object]) -> float:
        now_s = time.monotonic()
        new_round = len(links) > 1 or not self._round.isdisjoint(links)
        if self._waited:
            self._time_s += now_s - self._last_s
        elif new_round and self._round:
            self._time_s += self._period_s
        if new_round:
            self._round.clear()
        self._round.update(links)
        self._last_s, self._waited = now_s, False
        return self._time_s
