"""A picture of a fit: what the delays leave and the curve through it, and the error before and after."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from psds.calibration.fit import Fit
from psds.calibration.model import DISTANCE, Calibration
from psds.calibration.samples import Floats
from psds.calibration.solve import curve_at, errors_after_m
from psds.plots.figures import picture

_MAX_DOTS = 5000
_AXIS_LABELS = {
    DISTANCE: "true distance (m)",
    "rx_dbm": "received level (dBm)",
    "first_path_dbm": "first-path level (dBm)",
}
_BEFORE, _AFTER, _DOTS = "#d55e00", "#0072b2", "#999999"


def plot_fit(path: Path, fit: Fit) -> None:
    with picture(path, True, 10, 3.8) as figure:
        left, right = figure.subplots(1, 2)
        _draw_bias(left, fit)
        _draw_errors(right, fit)
        for axes in (left, right):
            axes.legend()


def _draw_bias(axes: Axes, fit: Fit) -> None:
    curve = fit.calibration.curve
    over = curve.over if curve else DISTANCE
    delays_only = Calibration(fit.calibration.nodes)
    rows_m = errors_after_m(delays_only, fit.samples)
    step = -(-len(rows_m) // _MAX_DOTS)
    axes.plot(fit.samples.columns[over][::step], rows_m[::step], ".", ms=3, alpha=0.4, color=_DOTS, label="ranges")
    still = fit.placements.where(fit.placements.rows >= 5)
    shown_m = [*_bulk(rows_m), 0.0]
    if len(still):
        means_m = errors_after_m(delays_only, still)
        axes.plot(still.columns[over], means_m, "o", ms=3.5, color="black", label="one link at one distance")
        shown_m += [means_m.min(), means_m.max()]
    if curve:
        grid = np.union1d(np.linspace(curve.points[0], curve.points[-1], 200), curve.points)
        axes.plot(grid, curve_at(curve, grid), color=_AFTER, lw=2, label="bias curve")
        shown_m += curve.bias_m
    else:
        axes.axhline(0, color=_AFTER, lw=2, label="no bias curve")
    margin_m = 0.1 * np.ptp(shown_m) + 0.005
    axes.set_ylim(min(shown_m) - margin_m, max(shown_m) + margin_m)
    axes.set(title="Error once the antenna delays are removed", xlabel=_AXIS_LABELS[over], ylabel="error (m)")


def _draw_errors(axes: Axes, fit: Fit) -> None:
    if fit.left_out:
        before_m, after_m = fit.before_and_after_m
        title = f"Cross-validated error, leaving out {fit.left_out}"
    else:
        before_m, after_m = fit.samples.error_m, errors_after_m(fit.calibration, fit.samples)
        title = "Error on the fitted rows (too few to cross-validate)"
    ends_m = [*_bulk(before_m), *_bulk(after_m)]
    edges_m = np.linspace(min(ends_m) - 0.02, max(ends_m) + 0.02, 81).tolist()
    for name, error_m, colour in (("before", before_m, _BEFORE), ("after", after_m, _AFTER)):
        label = f"{name}: RMSE {np.sqrt(np.mean(error_m**2)):.3f} m"
        axes.hist(error_m, edges_m, color=colour, alpha=0.65, label=label)
    axes.axvline(0, color="black", lw=0.8)
    axes.margins(y=0.2)
    axes.set(title=title, xlabel="measured − true (m)", ylabel="ranges")


def _bulk(error_m: Floats) -> Floats:
    """Limits that a few gross errors do not stretch."""
    return np.asarray(np.quantile(error_m, [0.005, 0.995]))
