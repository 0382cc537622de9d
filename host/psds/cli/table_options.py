"""Options of every command that reads a table."""

import contextlib
import os
import stat
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from psds.core.errors import PsdsError
from psds.files.tables.table import column_key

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


def refuse_unknown_columns(column_map: Mapping[str, str], known: Sequence[str]) -> None:
    for ours in column_map:
        if ours not in known:
            raise PsdsError(
                f"--column {ours}=...: {ours!r} is not one of our columns",
                f"Put ours first, as OURS=THEIRS; ours are {', '.join(known)}",
            )


def refuse_same_file(source: Path | None, output: Path | None) -> None:
    """Even --force must not replace a file that is being read. An `output` of None is standard output."""
    if source is None:
        return
    with contextlib.suppress(OSError):  # the reader and the writer each report their own file
        read = os.fstat(sys.stdin.fileno()) if str(source) == "-" else source.stat()
        written = os.fstat(sys.stdout.fileno()) if output is None else output.stat()
        if stat.S_ISREG(read.st_mode) and os.path.samestat(read, written):
            raise PsdsError(f"{output or 'Standard output'} is the file being read", "Write to another file")
