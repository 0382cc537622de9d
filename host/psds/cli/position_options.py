"""What `psds locate` and `psds survey` share."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from psds.cli.options import FILE
from psds.cli.table_options import refuse_same_file
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.files.output import RowWriter, WholeWriter
from psds.files.saving import check_writable

_MAX_LISTED = 1024
_SCREEN_WIDTHS = {"time_s": 17, "status": 11, "tag": 5}


class _Addresses(click.ParamType[tuple[int, ...]]):
    name = "addresses"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[int, ...]:
        addresses: list[int] = []
        for word in str(value).split(","):
            first, dash, last = word.partition("-")
            try:
                span = range(parse_address(first), parse_address(last if dash else first) + 1)
            except PsdsError:
                span = range(0)
            addresses += span
            if not span or len(addresses) > _MAX_LISTED:
                self.fail(f"{value!r} is not a list of up to {_MAX_LISTED} addresses, such as 1-4,0x10.", param, ctx)
        return tuple(addresses)


ADDRESSES = _Addresses()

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


def check_outputs(inputs: Sequence[Path | None], outputs: Sequence[Path | None], force: bool) -> None:
    """Fail before the work, and never write over an input."""
    paths = [path for path in outputs if path]
    for path in paths:
        for source in filter(None, inputs):
            refuse_same_file(source, path)
        check_writable(path, force)
    if len({path.resolve() for path in paths}) < len(paths):
        raise PsdsError("Two outputs name the same file", "Give each its own")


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
