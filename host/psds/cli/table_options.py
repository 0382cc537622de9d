"""Options of every command that reads a table."""

import functools
from collections.abc import Callable
from pathlib import Path

import click

from psds.cli.options import note
from psds.files.reader import Reader
from psds.files.tables.columns import column_key
from psds.files.tables.units import LENGTHS, TIMES

# The reader reports a missing or unreadable file, in the same words for every command.
TABLE = click.Path(dir_okay=False, allow_dash=True, readable=False, path_type=Path)


def _column_map(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    column_map: dict[str, str] = {}
    for pair in pairs:
        ours, equals, theirs = pair.partition("=")
        if not column_key(ours) or not equals or (theirs and not column_key(theirs)):
            raise click.BadParameter(f"{pair!r} is not OURS=THEIRS, such as distance_m=range.", ctx, param)
        if column_map.setdefault(column_key(ours), theirs) != theirs:
            raise click.BadParameter(f"{ours} is given two different columns.", ctx, param)
    return column_map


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
)


def reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that say how to read tables, and hands the command one argument for them all: `reader`."""

    @functools.wraps(command)
    def with_reader(
        column_map: dict[str, str],
        distance_unit: str | None,
        time_unit: str | None,
        ok_statuses: tuple[str, ...],
        **others: object,
    ) -> None:
        reader = Reader(
            column_map, distance_unit=distance_unit, time_unit=time_unit, ok_statuses=ok_statuses, note=note
        )
        command(reader=reader, **others)

    for option in reversed(_READER_OPTIONS):
        option(with_reader)
    return with_reader
