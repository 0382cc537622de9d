"""The live map of `psds locate`."""

import math
import time
from contextlib import ExitStack

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from psds.core.exchange import OK
from psds.outputs.base import Output, Setup
from psds.positioning.history import History
from psds.positioning.position import TagState
from psds.positioning.tracker import MAX_SILENCE_S

_REFRESH_S = 0.1
_COLOURS = ("cyan", "yellow", "green", "magenta", "red", "blue")
_MAX_LISTED = 8
_CELL_ASPECT = 2.0  # a character's height over its width
_LABEL_ROOM = 6

Mark = tuple[float, float, str, str]  # x, y, text, style


class MapView(Output):
    def __init__(self, console: Console, setup: Setup) -> None:
        super().__init__("the terminal", setup)
        self._console = console
        self._history = History(with_trails=False)
        self._newest: dict[int | None, TagState] = {}  # each tag's last position
        self._live = Live(console=console, auto_refresh=False, redirect_stdout=False)
        self._now_s = self._drawn_s = 0.0

    def open(self, stack: ExitStack) -> None:
        stack.enter_context(self._live)
        stack.callback(lambda: self._live.update(self.screen()))

    def position(self, state: TagState) -> None:
        self._history.add(state.position(), state.anchor)
        if state.status == OK and state.tag in self._history.tags:
            self._newest[state.tag] = state
        self.tick(state.time_s or self._now_s)

    def tick(self, time_s: float) -> None:
        self._now_s = time_s
        if time.monotonic() - self._drawn_s > _REFRESH_S:
            self._live.update(self.screen(), refresh=True)
            self._drawn_s = time.monotonic()

    def screen(self) -> Group:
        plain = self._console.options.ascii_only
        dot, disc, triangle = ".o^" if plain else "·●▲"
        trails: list[Mark] = []
        anchors = self.setup.anchors.items()
        marks: list[Mark] = [(x, y, f"{triangle}{address}", "bold") for address, (x, y, _) in anchors]
        table = Table(box=None, pad_edge=False)
        for name in ("tag", "status", "x (m)", "y (m)", "z (m)", "std (m)", "speed (m/s)", "rate (Hz)"):
            table.add_column(name, justify="right", no_wrap=True, min_width=12 if name == "status" else None)
        for index, (address, tag) in enumerate(self._history.in_order()):
            colour, name = _COLOURS[index % len(_COLOURS)], "" if address is None else str(address)
            trails += [(each.x_m or 0.0, each.y_m or 0.0, dot, colour) for each in tag.recent]
            last, status = self._newest.get(address), tag.status
            if last and status == OK and self._now_s - (last.time_s or 0.0) > MAX_SILENCE_S:
                status = "stale"
            if last:
                symbol = disc if status == OK else "?"
                marks.append((last.x_m or 0.0, last.y_m or 0.0, symbol + name, f"bold {colour}"))
            if index < _MAX_LISTED:
                figures = _figures(last, tag.rate_hz) if last and status == OK else ["-"] * 6
                table.add_row(Text(name, colour), Text(status, "" if status == OK else "red"), *figures)
        rows = max(5, min(30, self._console.height - table.row_count - 5))
        picture, extent = _map(trails + marks, max(20, self._console.width - 4), rows)
        return Group(Panel(picture, box.ASCII if plain else box.ROUNDED, subtitle=Text(extent), expand=False), table)


def _figures(state: TagState, rate_hz: float | None) -> list[str]:
    speed_m_s = math.hypot(state.vx_m_s or 0.0, state.vy_m_s or 0.0, state.vz_m_s or 0.0)
    values = (state.x_m, state.y_m, state.z_m, state.std_m, speed_m_s)
    return [*(f"{value:z.2f}" for value in values), f"{rate_hz:.1f}" if rate_hz else "-"]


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
