"""The live table of `psds range`, and its summary."""

import contextlib
import statistics
import textwrap
import time
from collections import Counter, defaultdict
from collections.abc import Sequence

from rich import box
from rich.console import Console, Group, JustifyMethod, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from psds.core.events import Outage
from psds.core.ranges import RangeRecord
from psds.live.link_stats import LinkStats, good_rate_hz
from psds.live.reach import named
from psds.outputs.base import Output, Setup

_REFRESH_S = 0.08
_REST_PER_DRAWING = 9  # so that drawing takes at most a tenth of the time
_LINES_AROUND_ROWS = 4  # besides the heading
_LATEST_WIDTH = 12  # holds a distance, and every status but the rare longest
_BARS = "▁▂▃▄▅▆▇█"
_ASCII_BARS = "_.-=+*#@"
_SMALLEST_SPAN_M = 0.1  # so that noise alone does not fill the history's height


def waiting(console: Console | None, text: str) -> contextlib.AbstractContextManager[object]:
    """A line that shows while something takes time, and then goes."""
    if console is None or not console.is_terminal:
        return contextlib.nullcontext()
    return Live(Text(text, "dim"), console=console, auto_refresh=False, transient=True)


class RangeView(Output):
    def __init__(self, console: Console, setup: Setup) -> None:
        super().__init__("the terminal", setup)
        self.links: dict[tuple[int, int], LinkStats] = defaultdict(LinkStats)
        self._live = Live(console=console, auto_refresh=False, transient=True)
        self._draw_at_s = 0.0
        self._latest_width = _LATEST_WIDTH
        self._gaps: Counter[str] = Counter()  # rows that belong to no one link
        self._out: dict[tuple[int, int], str] = {}  # the links whose gateway is lost, with the cause

    def open(self, stack: contextlib.ExitStack) -> None:
        stack.callback(self._sum_up)
        stack.enter_context(self._live)

    def _sum_up(self) -> None:
        console = self._live.console
        if self.links:
            console.print(self._heading(), self._summary(console.width), sep="\n")
        if self._gaps:
            console.print(Text(f"Gaps on all links: {listed(self._gaps)}."))

    def range(self, row: RangeRecord) -> None:
        if row.initiator is None or row.responder is None:
            self._gaps[row.status] += 1
        else:
            self._out.pop((row.initiator, row.responder), None)
            self.links[row.initiator, row.responder].add(row)
            self._draw()

    def outage(self, outage: Outage) -> None:
        self._out |= dict.fromkeys(outage.links, outage.cause)
        self._draw_at_s = 0.0
        self._draw()

    def _draw(self) -> None:
        if self.links and time.monotonic() >= self._draw_at_s:
            begun_s = time.monotonic()
            self._live.update(self._now(self._live.console), refresh=True)
            self._draw_at_s = begun_s + max(_REFRESH_S, (1 + _REST_PER_DRAWING) * (time.monotonic() - begun_s))

    def _heading(self) -> Text:
        """The title, then the chip of most nodes, and which nodes have another."""
        nodes: dict[str, list[int]] = defaultdict(list)
        for address in sorted({end for pair in self.links for end in pair} & self.setup.chips.keys()):
            nodes[self.setup.chips[address].upper()].append(address)
        ranked = sorted(nodes, key=lambda chip: -len(nodes[chip]))
        others = [f"{chip} on {named('node', nodes[chip])}" for chip in ranked[1:]]
        return Text("; ".join(filter(None, (self.setup.title, ", but ".join(ranked[:1] + others)))))

    def _now(self, console: Console) -> RenderableType:
        heading = self._heading()
        room = max(console.height - _LINES_AROUND_ROWS - len(heading.wrap(console, console.width)), 1)
        if len(self.links) <= room:
            return Group(heading, self._in_full(console), Text("Ctrl-C stops", "dim"))
        hint = Text("Ctrl-C stops. Percentages are loss; a taller window shows more.", "dim")
        return Group(heading, self._in_brief(console.width, room + 2), hint)

    def _latest(self, pair: tuple[int, int]) -> Text:
        last = self.links[pair].recent[-1]
        if pair in self._out or last.distance_m is None:
            return Text(self._out.get(pair, last.status), "red")
        return Text(f"{last.distance_m:.3f} m", "bold")

    def _in_full(self, console: Console) -> Table:
        # Cells keep their width, so that the table stands still when a status takes a distance's place.
        latest = {pair: self._latest(pair) for pair in sorted(self.links)}
        name_width = max(len(_name(pair)) for pair in latest)
        latest_width = self._latest_width = max(self._latest_width, *map(len, latest.values()))
        width = max(1, min(40, console.width - name_width - latest_width - 46))
        table = _table(link=4, distance=latest_width, spread=7, history=width, signal=8, rate=8, loss=4)
        for pair, distance in latest.items():
            rows = list(self.links[pair].recent)
            good = [row.distance_m for row in rows if row.distance_m is not None]
            span_s = 0 if pair in self._out else (rows[-1].time_s or 0) - (rows[0].time_s or 0)
            levels = [row.rx_dbm for row in rows[-10:] if row.rx_dbm is not None]
            table.add_row(
                _name(pair),
                distance,
                _shown(100 * statistics.stdev(good) if len(good) > 1 else None, ".1f", "cm"),
                _history(rows[-width:], _ASCII_BARS if console.options.ascii_only else _BARS),
                _shown(statistics.fmean(levels) if levels else None, ".0f", "dBm"),
                _shown(good_rate_hz(len(good), len(rows), span_s), ".1f", "Hz"),
                f"{1 - len(good) / len(rows):.0%}",
            )
        return table

    def _in_brief(self, width: int, height: int) -> Text:
        """Too many links for a line each: columns of distances, and of loss where there is room."""
        pairs = sorted(self.links)
        name_width = max(len(_name(pair)) for pair in pairs)
        with_loss = len(pairs) <= width // (name_width + 21) * height
        columns = max(width // (name_width + (21 if with_loss else 15)), 1)
        lines = [Text() for _ in range(min(-(-len(pairs) // columns), height))]
        hidden = len(pairs) - columns * len(lines)
        if hidden > 0:
            lines.pop()
        for at, pair in enumerate(pairs[: columns * len(lines)]):
            link, line = self.links[pair], lines[at % len(lines)]
            latest = self._latest(pair)
            latest.truncate(_LATEST_WIDTH)
            latest.align("right", _LATEST_WIDTH)
            line.append(f"{_name(pair):>{name_width}} ").append(latest)
            loss = sum(row.distance_m is None for row in link.recent) / len(link.recent)
            line.append(f" {loss:>4.0%}   " if with_loss else "  ", "dim")
        if hidden > 0:
            lines.append(Text(f"and {hidden + columns} more links; the summary has them all", "dim"))
        return Text("\n").join(lines)

    def _summary(self, width: int) -> Table:
        table = _table(link=4, mean=4, spread=6, ok=2, rate=4, loss=4, failures=8)
        rows = [
            (
                _name(pair),
                _shown(link.mean_m if link.good else None, ".3f", "m"),
                _shown(None if link.spread_m is None else 100 * link.spread_m, ".1f", "cm"),
                f"{link.good}/{link.attempts}",
                _shown(link.rate_hz, ".1f", "Hz"),
                f"{1 - link.good / link.attempts:.1%}",
            )
            for pair, link in sorted(self.links.items())
        ]
        room = width - sum(max(6, *map(len, column)) + 3 for column in zip(*rows, strict=True))
        for (name, mean, *rest), pair in zip(rows, sorted(self.links), strict=True):
            counts = listed(self.links[pair].failures, "\0")  # a count stays on the line of its status
            failures = textwrap.fill(counts, max(room, 1), break_long_words=False).replace("\0", " ")
            table.add_row(name, Text(mean, "bold"), *rest, failures)
        return table


def _table(**least_widths: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, width in least_widths.items():
        justify: JustifyMethod = "left" if name in ("history", "failures") else "right"
        table.add_column(name, justify=justify, no_wrap=name != "failures", min_width=width)
    return table


def _name(pair: tuple[int, int]) -> str:
    return f"{pair[0]}-{pair[1]}"


def listed(failures: Counter[str], space: str = " ") -> str:
    return ", ".join(f"{count}{space}{status}" for status, count in failures.most_common())


def _shown(value: float | None, spec: str, unit: str) -> str:
    return "-" if value is None else f"{value:{spec}} {unit}"


def _history(rows: Sequence[RangeRecord], bars: str) -> Text:
    good = [row.distance_m for row in rows if row.distance_m is not None] or [0.0]
    span_m = max(max(good) - min(good), _SMALLEST_SPAN_M)
    bottom_m = (max(good) + min(good) - span_m) / 2
    text = Text()
    for row in rows:
        if row.distance_m is None:
            text.append("x", "red")
        else:
            text.append(bars[round((row.distance_m - bottom_m) / span_m * (len(bars) - 1))], "cyan")
    return text
