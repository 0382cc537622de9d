"""What `psds locate` and `psds survey` share."""

from typing import Any

import click

from psds.cli.options import FILE


class _MapPoint(click.ParamType[tuple[float, float]]):
    name = "point"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, float]:
        try:
            x_m, y_m = map(float, str(value).split(","))
        except ValueError:
            self.fail(f"{value!r} is not an x and a y in metres, such as 1.5,2.", param, ctx)
        return x_m, y_m


MAP_POINT = _MapPoint()

calibration_option = click.option(
    "--calibration", "calibration_path", type=FILE, help="Apply this file from 'psds calibrate' to raw ranges."
)
