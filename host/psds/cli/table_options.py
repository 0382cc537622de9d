"""Options of every command that reads a table or another firmware's output."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from psds.cli.options import note
from psds.files.columns import column_key
from psds.files.reader import Reader
from psds.files.tables.times import DATE_ORDERS
from psds.files.units import LENGTHS, TIMES

# The reader reports a missing or unreadable file, in the same words for every command. A ROS 2 bag is a folder.
TABLE = click.Path(allow_dash=True, readable=False, path_type=Path)


def _column_map(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    column_map: dict[str, str] = {}
    for pair in pairs:
        ours, equals, theirs = pair.partition("=")
        if not column_key(ours) or not equals or (theirs and not column_key(theirs)):
            raise click.BadParameter(f"{pair!r} is not OURS=THEIRS, such as distance_m=range.", ctx, param)
        if column_map.setdefault(column_key(ours), theirs) != theirs:
            raise click.BadParameter(f"{ours} is given two different columns.", ctx, param)
    return column_map


_ARGUMENTS = ("distance_unit", "time_unit", "ok_statuses", "date_order", "pattern", "sheets", "topics")
_READER_OPTIONS = (
    click.option(
        "--column",
        "column_map",
        multiple=True,
        metavar="OURS=THEIRS",
        callback=_column_map,
        help="Read our column from one of another name, as in distance_m=d2, or ignore it, as in status=.",
    ),
    click.option(
        "--distance-unit", type=click.Choice(list(LENGTHS)), help="Unit of distances whose column name gives none."
    ),
    click.option("--time-unit", type=click.Choice(list(TIMES)), help="Unit of times whose column name gives none."),
    click.option(
        "--ok-status",
        "ok_statuses",
        multiple=True,
        metavar="VALUE",
        help="The value in a table's status column that marks a good row; repeat for several.",
    ),
    click.option("--date-order", type=click.Choice(list(DATE_ORDERS)), help="How to read dates such as 03/04/2026."),
    click.option(
        "--pattern",
        metavar="TEXT",
        help="The shape of the lines to read, as in 'A{anchor}: {distance_cm} cm', or the name of a built-in format.",
    ),
    click.option("--sheet", "sheets", multiple=True, metavar="NAME", help="The workbook's sheet that has the ranges."),
    click.option("--topic", "topics", multiple=True, metavar="NAME", help="The ROS bag's topic that has the ranges."),
)


def _commands(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[bytes]:
    return [text.replace("\\r", "\r").replace("\\n", "\n").encode("utf-8", "replace") for text in texts]


baud_option = click.option(
    "--baud",
    type=click.IntRange(1, 12_000_000),
    default=115200,
    help="With --pattern: the port's rate. Default: 115200.",
)
send_option = click.option(
    "--send",
    "commands",
    multiple=True,
    metavar="TEXT",
    callback=_commands,
    help="With --pattern: a command that starts a quiet board, with \\r or \\n for its line end. Repeat for several.",
)


def reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that say how to read tables, and hands the command one argument for them all: `reader`."""

    @functools.wraps(command)
    def with_reader(column_map: dict[str, str], **others: Any) -> None:
        chosen = {name: others.pop(name) for name in _ARGUMENTS}
        command(reader=Reader(column_map, note=note, **chosen), **others)

    for option in reversed(_READER_OPTIONS):
        option(with_reader)
    return with_reader
