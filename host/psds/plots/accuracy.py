"""A track beside its truth: the map, the errors over time, and how they are distributed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from psds.error_model import Array
from psds.plots.figures import picture
from psds.positioning.accuracy import Comparison
from psds.positioning.position import tag_name

MAX_TAGS = 10
_MAX_POINTS = 4000


def plot_comparisons(path: Path, comparisons: Sequence[Comparison]) -> None:
    shown = comparisons[:MAX_TAGS]
    quantities = [name for name in ("horizontal", "vertical") if any((each.errors[name] > 0).any() for each in shown)]
    quantities = quantities or ["horizontal"]
    start_s = min(np.nan_to_num(each.times_s).min() for each in shown)
    with picture(path, True, 13, 5.6) as figure:
        grid = figure.add_gridspec(len(quantities), 3, width_ratios=[1.3, 1.5, 0.8])
        above = figure.add_subplot(grid[:, 0], xlabel="x (m)", ylabel="y (m)", title="From above; the truth is black")
        above.set_aspect("equal", "datalim")
        for index, each in enumerate(shown):
            marker = "o" if len(each.times_s) == 1 else ""
            above.plot(*_thinned(each.found_m).T[:2], marker=marker, color=f"C{index}", lw=1, label=tag_name(each.tag))
            above.plot(*_thinned(each.true_m).T[:2], ".", color="black", markersize=5 if marker else 1)
        for row, quantity in enumerate(quantities):
            over_time = figure.add_subplot(grid[row, 1], xlabel="time (s)", ylabel=f"{quantity} error (m)")
            over_time.set_title("The error, and the stated error as a band" * (row == 0))
            shares = figure.add_subplot(grid[row, 2], xlabel=f"{quantity} error (m)", ylabel="share of positions")
            for index, each in enumerate(shown):
                _draw_errors(over_time, shares, each, quantity, start_s, f"C{index}")
        title = f"The first {MAX_TAGS} tags" if len(comparisons) > MAX_TAGS else None
        figure.legend(loc="outside lower center", ncols=len(shown), frameon=False, title=title)


def _draw_errors(over_time: Axes, shares: Axes, each: Comparison, quantity: str, start_s: float, colour: str) -> None:
    times_s, errors_m = _thinned(np.nan_to_num(each.times_s)) - start_s, each.errors[quantity]
    over_time.fill_between(times_s, _thinned(each.stated[quantity]), color=colour, alpha=0.2, linewidth=0)
    over_time.plot(times_s, _thinned(errors_m), ".", color=colour, markersize=5 if len(times_s) < 100 else 1)
    if len(errors_m := errors_m[np.isfinite(errors_m)]):
        steps = np.linspace(0, 1, 201)
        shares.plot(np.quantile(errors_m, steps), steps, color=colour)


def _thinned(values: Array) -> Array:
    return values[:: -(-len(values) // _MAX_POINTS)]
