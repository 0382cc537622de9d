"""psds compare"""

from collections.abc import Iterator
from pathlib import Path

import click

from psds.cli import options
from psds.cli.options import FILE, Finite, note
from psds.cli.table_options import TABLE, reader_options
from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.files.output import RowWriter
from psds.files.reader import Reader
from psds.files.saving import check_outputs
from psds.positioning import track_file
from psds.positioning.accuracy import MAX_GAP_S, Comparison, Paths, Score, by_tag, compare, scores
from psds.positioning.position import TagState

_COLUMNS = ("tag", *Score._fields)
_DECIMALS = dict.fromkeys(Score._fields[3:], 4)
_WIDTHS = {name: max(len(name), 7) for name in _COLUMNS} | {"tag": 5, "quantity": 19, "unit": 4}


@click.command("compare")
@click.argument("track", type=TABLE)
@click.argument("truth", type=TABLE)
@click.option("--tag", metavar="NODE", help="Compare only this tag.")
@click.option(
    "--shift", "shift_s", type=Finite(-1e11, 1e11), default=0.0, metavar="S", help="Add this to the truth's times."
)
@click.option(
    "--max-gap",
    "max_gap_s",
    type=Finite(0),
    default=MAX_GAP_S,
    show_default=True,
    metavar="S",
    help="Do not interpolate between rows of the truth that are further apart.",
)
@reader_options
@click.option("--plot", type=FILE, help="Draw the track and its errors to a .png, .svg or .pdf file.")
@options.format_option
@options.output_option
@options.force_option
def command(
    track: Path,
    truth: Path,
    tag: str | None,
    shift_s: float,
    max_gap_s: float,
    reader: Reader,
    plot: Path | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Measure a track's error: RMSE, percentiles, and error over stated error, which should be near 1.

    TRACK is the output of 'psds locate'. TRUTH is a table of time_s, x_m, y_m and, if it has them, z_m and tag, in
    the anchors' coordinates. The options for reading tables apply to TRUTH.

    \b
      psds compare track.csv truth.csv --plot errors.png
    """
    if str(track) == str(truth) == "-":
        raise click.UsageError("Only one of TRACK and TRUTH can be standard input.")
    file_format = options.chosen_format(file_format, output)
    check_outputs(output, picture=plot, inputs=(track, truth), overwrite=force)
    paths, own = _read_truth(reader, truth, shift_s), Reader(note=note)
    if tag is not None and None not in paths:
        paths = {node: path for node, path in paths.items() if node == reader.node(tag)}
    comparisons = compare(_read_track(own, track, tag), paths, own.left_out, max_gap_s)

    groups: list[tuple[object, list[Comparison]]] = [(each.tag, [each]) for each in comparisons]
    with RowWriter(output, file_format, _COLUMNS, _DECIMALS, live=False, overwrite=True, widths=_WIDTHS) as writer:
        for name, group in groups + [("all", comparisons)] * (len(groups) > 1):
            for score in scores(group):
                writer.write((name, *score))
    if plot:
        from psds.plots.accuracy import plot_comparisons

        plot_comparisons(plot, comparisons)
    note(f"Track: {own.left_out.summary()}\nTruth: {reader.left_out.summary()}")


def _read_track(reader: Reader, path: Path, tag: str | None) -> Iterator[TagState]:
    with reader.table(path, track_file.REQUIRED, track_file.STATE_COLUMNS) as table:
        for state in track_file.states_in(table, reader.left_out):
            if tag is None or state.tag in (None, reader.node(tag), reader.node(tag, tag=True)):
                yield state
            else:
                reader.left_out.add("of other tags")


def _read_truth(reader: Reader, path: Path, shift_s: float) -> Paths:
    def rows(left_out: LeftOut) -> Iterator[tuple[int | None, list[float | None]]]:
        tag_column = "tag" if "tag" in table else "address"
        for row in table:
            try:
                tag, time_s, point = row.address(tag_column), row.time_s(), [row.number(f"{at}_m") for at in "xyz"]
            except PsdsError:
                left_out.add("that could not be read")
                continue
            if None in point[:2] or (time_s is None and "time_s" in table):
                left_out.add("without a time or a position")
            else:
                yield tag, [None if time_s is None else time_s + shift_s, *point]

    with reader.table(path, track_file.REQUIRED, ("time_s", "tag", "address", "z_m")) as table:
        return by_tag(rows(reader.left_out))
