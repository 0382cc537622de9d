"""The live table of `psds range`, and its summary."""

import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Self

from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from psds.link_stats import LinkStats, good_rate_hz
from psds.ranges import Range

_REFRESH_S = 0.1
_BARS = "▁▂▃▄▅▆▇█"
_ASCII_BARS = "_.-=+*#@"
_SMALLEST_SPAN_M = 0.1  # so that noise alone does not fill the history's height


class RangeView:
    """With no console it only counts."""

    def __init__(self, console: Console | None, title: str) -> None:
        self.links: dict[tuple[int, int], LinkStats] = defaultdict(LinkStats)
        self.failures: Counter[str] = Counter()
        self.attempts = 0
        self._console = console
        self._title = Text(title)
        self._live = Live(console=console, auto_refresh=False, transient=True) if console else None
        self._drawn_s = 0.0
        self._gap = ""  # why the gateway's rows have stopped

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live and self._console:
            self._live.stop()
            if self.links:
                self._console.print(self._summary())

    def add(self, row: Range) -> None:
        self.attempts += 1
        if row.distance_m is None:
            self.failures[row.status] += 1
        if row.initiator is None or row.responder is None:
            self._gap = row.status
        else:
            self._gap = ""
            self.links[row.initiator, row.responder].add(row)
        if self._live and (self._gap or time.monotonic() - self._drawn_s > _REFRESH_S):
            self._live.update(self._now(), refresh=True)
            self._drawn_s = time.monotonic()

    def _table(self, *columns: str) -> Table:
        table = Table(title=self._title, title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for name in columns:
            table.add_column(
                name, justify="left" if name in ("history", "failures") else "right", no_wrap=name != "failures"
            )
        return table

    def _now(self) -> Table:
        assert self._console is not None
        table = self._table("link", "distance", "spread", "history", "signal", "rate", "loss")
        width = max(6, min(40, self._console.width - 66))
        for (initiator, responder), link in sorted(self.links.items()):
            rows = list(link.recent)
            good = [row.distance_m for row in rows if row.distance_m is not None]
            levels = [row.rx_dbm for row in rows[-10:] if row.rx_dbm is not None]
            last = rows[-1]
            failed = self._gap or last.distance_m is None
            table.add_row(
                f"{initiator}-{responder}",
                Text(self._gap or last.status, "red") if failed else Text(f"{last.distance_m:.3f} m", "bold"),
                _shown(100 * statistics.stdev(good) if len(good) > 1 else None, ".1f", "cm"),
                _history(rows[-width:], _ASCII_BARS if self._console.options.ascii_only else _BARS),
                _shown(statistics.fmean(levels) if levels else None, ".0f", "dBm"),
                _shown(good_rate_hz(len(good), len(rows), (last.time_s or 0) - (rows[0].time_s or 0)), ".1f", "Hz"),
                f"{1 - len(good) / len(rows):.0%}",
            )
        table.caption = "Ctrl-C stops"
        table.caption_justify = "left"
        return table

    def _summary(self) -> Table:
        table = self._table("link", "mean", "spread", "ok", "rate", "loss", "failures")
        for (initiator, responder), link in sorted(self.links.items()):
            table.add_row(
                f"{initiator}-{responder}",
                Text(_shown(link.mean_m if link.good else None, ".3f", "m"), "bold"),
                _shown(None if link.spread_m is None else 100 * link.spread_m, ".1f", "cm"),
                f"{link.good}/{link.attempts}",
                _shown(link.rate_hz, ".1f", "Hz"),
                f"{1 - link.good / link.attempts:.1%}",
                listed(link.failures),
            )
        return table


def listed(failures: Counter[str]) -> str:
    return ", ".join(f"{count} {status}" for status, count in failures.most_common())


def _shown(value: float | None, spec: str, unit: str) -> str:
    return "-" if value is None else f"{value:{spec}} {unit}"


def _history(rows: Sequence[Range], bars: str) -> Text:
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
