"""What `psds locate` and `psds survey` share."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from psds.cli.options import FILE
from psds.files.output import RowWriter, WholeWriter

_SCREEN_WIDTHS = {"time_s": 17, "status": 11, "tag": 5}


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


def typed(name: str) -> bool:
    """Whether an option is on the command line, and not from its default or the environment."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def refuse_options(names: Sequence[str], reason: str) -> None:
    for parameter in click.get_current_context().command.params:
        if parameter.name in names and typed(parameter.name):
            raise click.UsageError(f"{parameter.opts[0]} {reason}.")


class _ScreenWriter:
    """Rows of numbers and our own words, in aligned columns."""

    def __init__(self, columns: Sequence[str], decimals: Mapping[str, int]) -> None:
        self._out = WholeWriter(None)
        self._widths = [_SCREEN_WIDTHS.get(name, max(len(name), 9)) for name in columns]
        self._specs = [f".{decimals[name]}f" if name in decimals else "" for name in columns]
        self._line(columns)

    def write(self, row: Sequence[object]) -> None:
        self._line(["" if value is None else format(value, spec) for value, spec in zip(row, self._specs, strict=True)])

    def _line(self, cells: Sequence[str]) -> None:
        self._out.write((" ".join(map(str.rjust, cells, self._widths)).rstrip() + "\n").encode())


@contextlib.contextmanager
def open_rows(
    path: Path | None, file_format: str, columns: Sequence[str], decimals: Mapping[str, int], live: bool = False
) -> Iterator[RowWriter | _ScreenWriter]:
    """For an output that `check_outputs` has passed."""
    if file_format == "table":
        yield _ScreenWriter(columns, decimals)
    else:
        with RowWriter(path, file_format, columns, decimals, live=live, overwrite=True) as writer:
            yield writer
