"""Drawing the paper's figure 4 for each case."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from psds.plots.figures import picture
from psds.study.clock_error import CASES, CURVES, EQUATIONS, ErrorRow

_NAMES = {"twr": "TWR", "sds": "SDS-TWR", "psds": "PSDS-TWR"}
_LINEAR_BELOW_M = 0.01


def draw(rows: Sequence[ErrorRow], path: Path, overwrite: bool) -> None:
    with picture(path, overwrite, 11, 4.8) as figure:
        panels = figure.subplots(1, len(CASES), sharey=True)
        for axes, (case, title) in zip(panels, CASES.items(), strict=True):
            for colour, ((method, n), marker) in enumerate(zip(CURVES, "soD^v>", strict=True)):
                curve = [row for row in rows if (row.case, row.method, row.n) == (case, method, n)]
                offsets_ppm = [row.offset_ppm for row in curve]
                label = f"{_NAMES[method]}{f', n = {n}' if n > 1 else ''} (eq. {EQUATIONS[method]})"
                axes.plot(offsets_ppm, [row.error_m for row in curve], marker, color=f"C{colour}", label=label, ms=5)
                fine_ppm = np.linspace(0, offsets_ppm[-1], 800)
                predicted_m = np.interp(fine_ppm, offsets_ppm, [row.predicted_m for row in curve])
                axes.plot(fine_ppm, predicted_m, color=f"C{colour}", linewidth=1)
            axes.set(title=title, xlabel="clock offset (ppm)")
        panels[0].set_yscale("symlog", linthresh=_LINEAR_BELOW_M)
        panels[0].set_yticks([0, 0.01, 0.1, 1, 10], ["0", "1 cm", "10 cm", "1 m", "10 m"])
        panels[0].set(ylim=(-0.001, 20), ylabel="mean absolute error (linear below 1 cm)")
        figure.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside lower center",
            ncols=3,
            frameon=False,
            title="Marks: the estimators. Lines: the paper's equations.",
        )
