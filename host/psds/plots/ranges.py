"""Drawing ranges: for each link its distance over time, histogram, signal level and losses."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.core.ranges import RangeRecord
from psds.plots.figures import picture

MAX_LINKS = 32
_MAX_STATUSES = 8
_TIME_BINS = 40
_OTHER = "other"
_VALUES_A_ROW = 6

Link = tuple[int | None, int | None]
Values = NDArray[np.float64]


class Series:
    """The rows of a file, by link, at 48 bytes a row."""

    def __init__(self, rows: Iterable[RangeRecord]) -> None:
        self.links: dict[Link, array[float]] = {}
        self.statuses = {OK: 0}
        self.start_s = math.inf
        for number, row in enumerate(rows, 1):
            known = row.status in self.statuses or len(self.statuses) < _MAX_STATUSES
            code = self.statuses.setdefault(row.status if known else _OTHER, len(self.statuses))
            values = (number, row.time_s, row.distance_m, row.rx_dbm, row.first_path_dbm, code)
            store = self.links.setdefault((row.initiator, row.responder), array("d"))
            store.extend([math.nan if value is None else value for value in values])
            if row.time_s is not None:
                self.start_s = min(self.start_s, row.time_s)

    def rows(self, link: Link) -> Values:
        """For each row: its number, time, distance, two levels and the code of its status."""
        return np.array(self.links[link]).reshape(-1, _VALUES_A_ROW)


def _links_to_draw(series: Series, left_out: LeftOut) -> list[Link]:
    links = sorted(series.links, key=lambda link: [-1 if node is None else node for node in link])
    if len(links) > 1 and links[0] == (None, None) and series.rows(links[0])[:, -1].all():
        left_out.add("that are too damaged to name their link", len(series.rows(links.pop(0))))
    beyond = sum(len(series.rows(link)) for link in links[MAX_LINKS:])
    left_out.add(f"on links after the first {MAX_LINKS}, which you can choose with `nodes`", beyond)
    return links[:MAX_LINKS]


def draw(series: Series, title: str, path: Path, left_out: LeftOut) -> None:
    links = _links_to_draw(series, left_out)
    timed = math.isfinite(series.start_s)
    with picture(path, True, 14, 0.5 + 2.4 * len(links)) as figure:
        figure.suptitle(_printable(title, 120))
        grid = figure.subplots(len(links), 4, squeeze=False, width_ratios=(3, 1.4, 2, 2))
        for link, (over_time, histogram, level, losses) in zip(links, grid, strict=True):
            number, time_s, distance_m, rx_dbm, first_path_dbm, codes = series.rows(link).T
            x = time_s - series.start_s if timed else number
            over_time.set_title(_link_name(link), loc="left", fontweight="bold")
            _dots(over_time, x, {"distance": distance_m}, "distance (m)")
            _histogram(histogram, distance_m[np.isfinite(distance_m)])
            _dots(level, x, {"whole signal": rx_dbm, "first path": first_path_dbm}, "level (dBm)")
            _losses(losses, x, codes, list(series.statuses))
            for axes in (over_time, level, losses):
                axes.set_xlabel("time (s)" if timed else "row")
                axes.locator_params("x", nbins=5)
                if axes is not losses:
                    axes.sharex(losses)


def _dots(axes: Axes, x: Values, curves: Mapping[str, Values], label: str) -> None:
    """Dots, because a line would bridge the gaps."""
    for name, y in curves.items():
        if np.isfinite(y).any():
            axes.plot(x, y, "." if len(x) < 100_000 else ",", markersize=3, label=name, rasterized=len(x) > 5000)
    axes.set_ylabel(label)
    if not axes.lines:
        _nothing(axes)
    elif len(curves) > 1:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, borderaxespad=0, markerscale=3)


def _histogram(axes: Axes, distance_m: Values) -> None:
    axes.set_xlabel("distance (m)")
    axes.set_ylabel("rows")
    if not len(distance_m):
        _nothing(axes)
        return
    margin_m = max(0.005, float(np.abs(distance_m).max()) * 1e-9)
    span = distance_m.min() - margin_m, distance_m.max() + margin_m
    axes.hist(distance_m, bins=min(40, 2 + math.isqrt(len(distance_m))), range=span)
    axes.set_title(f"mean {distance_m.mean():.3f} m, std {distance_m.std():.3f} m", fontsize=9)
    axes.locator_params("x", nbins=3)


def _losses(axes: Axes, x: Values, codes: Values, statuses: Sequence[str]) -> None:
    placed = np.isfinite(x)
    attempts, edges = np.histogram(x[placed], bins=min(_TIME_BINS, 1 + len(x) // 10))
    below = np.zeros(len(attempts))
    bars, names = [], []
    for code, status in enumerate(statuses):
        if code and (count := np.count_nonzero(codes == code)):
            above = below + 100 * np.histogram(x[placed & (codes == code)], edges)[0] / np.maximum(attempts, 1)
            bars.append(axes.stairs(above, edges, baseline=below, fill=True, color=f"C{code}"))
            names.append(f"{_printable(status, 20)} ({count})")
            below = above
    axes.set(ylabel="lost (%)", xlim=(edges[0], edges[-1]), ylim=(0, max(10, 1.05 * below.max())))
    axes.set_title(f"{np.count_nonzero(codes)} of {len(codes)} rows lost", fontsize=9)
    if bars:
        axes.legend(bars, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)


def _nothing(axes: Axes) -> None:
    axes.text(0.5, 0.5, "none in this file", transform=axes.transAxes, ha="center", color="grey")
    axes.set_yticks([])


def _link_name(link: Link) -> str:
    return "all rows" if link == (None, None) else " → ".join("?" if node is None else str(node) for node in link)


def _printable(text: str, limit: int) -> str:
    return "".join(char if char.isprintable() else "?" for char in text[:limit])
