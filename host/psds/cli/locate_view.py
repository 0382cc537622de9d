"""The live map of `psds locate`."""

import time
from collections.abc import Mapping
from typing import Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from psds.core.anchors import Point
from psds.core.exchange import OK
from psds.positioning.history import History

_REFRESH_S = 0.1
_COLOURS = ("cyan", "yellow", "green", "magenta", "red", "blue")
_MAX_LISTED = 8
_CELL_ASPECT = 2.0  # a character's height over its width
_LABEL_ROOM = 6

Mark = tuple[float, float, str, str]  # x, y, text, style


class MapView:
    def __init__(self, console: Console, anchors: Mapping[int, Point], history: History) -> None:
        self._console = console
        self._anchors = anchors
        self._history = history
        self._live = Live(console=console, auto_refresh=False, redirect_stdout=False)
        self._drawn_s = 0.0

    def __enter__(self) -> Self:
        self._live.start()
        self.refresh()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.update(self.screen())
        self._live.stop()

    def refresh(self) -> None:
        if time.monotonic() - self._drawn_s > _REFRESH_S:
            self._live.update(self.screen(), refresh=True)
            self._drawn_s = time.monotonic()

    def screen(self) -> Group:
        plain = self._console.options.ascii_only
        dot, disc, triangle = ".o^" if plain else "·●▲"
        trails: list[Mark] = []
        marks: list[Mark] = [(x, y, f"{triangle}{address}", "bold") for address, (x, y, _) in self._anchors.items()]
        table = Table(box=None, pad_edge=False)
        for name in ("tag", "status", "x (m)", "y (m)", "z (m)", "std (m)", "rate (Hz)"):
            table.add_column(name, justify="right", no_wrap=True, min_width=11 if name == "status" else None)
        for index, (address, tag) in enumerate(self._history.in_order()):
            colour, name = _COLOURS[index % len(_COLOURS)], "" if address is None else str(address)
            trails += [(each.x_m or 0.0, each.y_m or 0.0, dot, colour) for each in tag.recent]
            if tag.last:
                symbol = disc if tag.status == OK else "?"
                marks.append((tag.last.x_m or 0.0, tag.last.y_m or 0.0, symbol + name, f"bold {colour}"))
            if index < _MAX_LISTED:
                values = [f"{value:.2f}" for value in tag.last[3:]] if tag.last and tag.status == OK else ["-"] * 4
                rate = f"{tag.rate_hz:.1f}" if tag.rate_hz else "-"
                table.add_row(Text(name, colour), Text(tag.status, "" if tag.status == OK else "red"), *values, rate)
        rows = max(5, min(30, self._console.height - table.row_count - 5))
        picture, extent = _map(trails + marks, max(20, self._console.width - 4), rows)
        return Group(Panel(picture, box.ASCII if plain else box.ROUNDED, subtitle=Text(extent), expand=False), table)


def _map(marks: list[Mark], columns: int, rows: int) -> tuple[Text, str]:
    """Drawn to scale, with +y up. Later marks cover earlier ones."""
    left, right = min(mark[0] for mark in marks), max(mark[0] for mark in marks)
    bottom, top = min(mark[1] for mark in marks), max(mark[1] for mark in marks)
    cell_m = max((right - left) / (columns - _LABEL_ROOM - 1), (top - bottom) / (rows - 1) / _CELL_ASPECT, 1e-3)
    width, height = round((right - left) / cell_m) + _LABEL_ROOM + 1, round((top - bottom) / cell_m / _CELL_ASPECT) + 1
    cells = [[(" ", "")] * width for _ in range(height)]
    for x_m, y_m, text, style in marks:
        column = round((x_m - left) / cell_m)
        cells[round((top - y_m) / cell_m / _CELL_ASPECT)][column : column + len(text)] = [(c, style) for c in text]
    picture = Text("\n", no_wrap=True).join(Text.assemble(*line) for line in cells)
    return picture, f"x {left:z.1f} to {right:z.1f} m, y {bottom:z.1f} to {top:z.1f} m"
