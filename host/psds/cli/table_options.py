"""Options of every command that reads a table."""

from pathlib import Path

import click

from psds.tables.table import column_key

# The reader reports a missing or unreadable file, in the same words for every command.
TABLE = click.Path(dir_okay=False, allow_dash=True, readable=False, path_type=Path)


def _column_map(ctx: click.Context, param: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    column_map: dict[str, str] = {}
    for pair in pairs:
        ours, _, theirs = pair.partition("=")
        if not column_key(ours) or not column_key(theirs):
            raise click.BadParameter(f"{pair!r} is not OURS=THEIRS, such as distance_m=range.", ctx, param)
        if column_map.setdefault(column_key(ours), theirs) != theirs:
            raise click.BadParameter(f"{ours} is given two different columns.", ctx, param)
    return column_map


column_option = click.option(
    "--column",
    "column_map",
    multiple=True,
    metavar="OURS=THEIRS",
    callback=_column_map,
    help="Read our column from the table's column of another name; repeat for several.",
)
