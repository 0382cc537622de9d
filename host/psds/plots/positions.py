"""Anchors and tracks, as a picture."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from psds.core.anchors import Point
from psds.plots.figures import picture
from psds.positioning.history import MAX_TRAILS, History
from psds.positioning.position import Position, tag_name

_MAX_LABELS = 64
_LEVEL_M = 1e-3


def plot_positions(path: Path, positions: Iterable[Position], anchors: Mapping[int, Point]) -> None:
    """Draw the rows of a track, in bounded memory. `anchors` may be empty."""
    history = History(with_trails=True)
    for position in positions:
        history.add(position)
    plot_tracks(path, anchors, history)


def plot_tracks(path: Path, anchors: Mapping[int, Point], history: History) -> None:
    """A map from above and, if a tag's z varies, z against time. A circle of radius std_m marks where each tag ends."""
    tags = [(address, tag) for address, tag in history.in_order() if tag.trail]
    heights_m = [np.array(tag.trail)[:, 3] for _, tag in tags]
    with_heights = any(np.nanmax(z_m) - np.nanmin(z_m) > _LEVEL_M for z_m in heights_m)
    with picture(path, True, 11 if with_heights else 7.5, 5.6) as figure:
        grid = figure.add_gridspec(1, 1 + with_heights, width_ratios=[1.7, 1][: 1 + with_heights])
        above = figure.add_subplot(grid[0], xlabel="x (m)", ylabel="y (m)", title="From above")
        above.set_aspect("equal", "datalim")
        above.margins(0.07)
        if anchors:
            _draw_anchors(above, anchors)
        side = figure.add_subplot(grid[1], xlabel="time (s)", ylabel="z (m)", title="Height") if with_heights else None
        start_s = min((np.nanmin(np.array(tag.trail)[:, 0]) for _, tag in tags), default=0.0)
        for index, (address, tag) in enumerate(tags):
            colour = f"C{index % 10}"
            times_s, x_m, y_m, z_m = np.array(tag.trail).T
            above.plot(x_m, y_m, color=colour, linewidth=1.1, label=tag_name(address))
            if tag.last and tag.last.x_m is not None and tag.last.y_m is not None:
                above.plot(tag.last.x_m, tag.last.y_m, "o", color=colour, markersize=4)
                above.add_patch(Circle((tag.last.x_m, tag.last.y_m), tag.last.std_m or 0, color=colour, alpha=0.2))
            if side:
                side.plot(times_s - start_s, z_m, color=colour, linewidth=0.9)
        title = f"The first {MAX_TRAILS} tags" if len(tags) == MAX_TRAILS < len(history.tags) else None
        figure.legend(loc="outside lower center", ncols=min(len(tags) + 1, 8), frameon=False, title=title)


def _draw_anchors(axes: Axes, anchors: Mapping[int, Point]) -> None:
    x_m, y_m, _ = np.array(list(anchors.values())).T
    axes.plot(x_m, y_m, "^", color="0.15", markersize=8, label="anchor", zorder=3)
    stacked: dict[tuple[float, float], list[str]] = {}
    for address, point in list(anchors.items())[:_MAX_LABELS]:
        stacked.setdefault((round(point[0], 1), round(point[1], 1)), []).append(str(address))
    for place, names in stacked.items():
        axes.annotate(", ".join(names), place, xytext=(6, 5), textcoords="offset points")
