"""Options and messages that several commands share."""

import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from psds.cli.flags import with_flags
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.files.output import content_suffix

F = TypeVar("F", bound=Callable[..., Any])


class _Address(click.ParamType[int]):
    name = "address"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            return parse_address(str(value))
        except PsdsError as error:
            self.fail(str(error), param, ctx)


class Finite(click.FloatRange):
    """A float in a range. click's own lets nan through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


class _Port(click.types.StringParamType):
    def split_envvar_value(self, rv: str) -> list[str]:
        """PSDS_PORT is one port for every command, even with a space in it."""
        return [rv]


class _FileBeforeEnvironment(click.Option):
    def resolve_envvar_value(self, ctx: click.Context) -> str | None:
        return None if self.name in (ctx.default_map or ()) else super().resolve_envvar_value(ctx)


def _dash_is_standard_output(ctx: click.Context, param: click.Parameter, path: Path | None) -> Path | None:
    return None if str(path) == "-" else path


def _name_key(ctx: click.Context, param: click.Parameter, path: Path | None) -> None:
    from psds.connection import site_key

    site_key.named = path


ADDRESS = _Address()
PORT = _Port()
FILE = click.Path(dir_okay=False, path_type=Path)
FILE_ONLY = ("pattern", "sheets", "topics", "date_order")  # the reader's options that mean nothing for live nodes

_port_option = click.option(
    "--port",
    "ports",
    cls=_FileBeforeEnvironment,
    type=PORT,
    envvar="PSDS_PORT",
    multiple=True,
    metavar="PORT",
    help="Device, tcp://HOST or pyserial URL, such as sim://; repeat for several. Default: the one attached board.",
)
_key_option = click.option(
    "--key",
    type=FILE,
    expose_value=False,
    callback=_name_key,
    help="The site's key, for tcp:// ports and 'psds set'. Default: $PSDS_KEY, or one that 'psds flash' used here.",
)
force_option = click.option("--force", is_flag=True, help="Replace files that already exist.")
output_option = click.option(
    "-o", "--output", type=FILE, callback=_dash_is_standard_output, help="Write to this file, not to standard output."
)
format_option = click.option(
    "--format",
    "file_format",
    type=click.Choice(["table", "csv", "jsonl"]),
    help="Default: table on a terminal, jsonl for a .jsonl file, otherwise csv.",
)


def ports_option(command: F) -> F:
    return _port_option(_key_option(command))


def radio_options(command: F) -> F:
    """Adds channel, prf_mhz, data_rate_kbps and preamble_symbols: the arguments of `psds.core.radio.changed`."""
    for option in (
        click.option("--preamble", "preamble_symbols", type=int, help="Preamble symbols, 64 to 4096."),
        click.option(
            "--data-rate",
            "data_rate_kbps",
            type=int,
            help="kb/s: 6800, 850 or (DW1000 only) 110. Lower reaches further.",
        ),
        click.option("--prf", "prf_mhz", type=int, help="Pulse repetition frequency in MHz: 16 or 64."),
        click.option("--channel", type=int, help="UWB channel: 1 to 5 or 7 on a DW1000, 5 or 9 on a DW3000."),
    ):
        command = option(command)
    return command


def chosen_format(file_format: str | None, output: Path | None) -> str:
    if file_format == "table" and output is not None:
        raise PsdsError("A table is for the screen", "Use --format csv or jsonl with -o")
    if file_format:
        return file_format
    if output is not None:
        return "jsonl" if content_suffix(output) in (".jsonl", ".ndjson", ".json") else "csv"
    return "table" if sys.stdout.isatty() else "csv"


def typed(name: str) -> bool:
    """Whether the user has given an option, as opposed to its default, the environment or a file."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def chosen(name: str) -> bool:
    """Whether it is typed, or in the configuration file."""
    return typed(name) or name in (click.get_current_context().default_map or ())


def refuse_options(names: Sequence[str], reason: str) -> None:
    for parameter in click.get_current_context().command.params:
        if parameter.name in names and typed(parameter.name):
            raise click.UsageError(f"{parameter.opts[0]} {reason}.")


def warn(message: str) -> None:
    note(f"Warning: {message}")


def note(message: str) -> None:
    """Tell the user something without touching the data on standard output."""
    click.echo(with_flags(message), file=sys.stderr)
