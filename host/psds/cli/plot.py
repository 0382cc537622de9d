"""psds plot"""

from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.calibration.finishing import finisher
from psds.cli.options import ADDRESS, FILE, force_option, note
from psds.cli.table_options import TABLE, column_option, refuse_same_file, refuse_unknown_columns
from psds.core.errors import PsdsError
from psds.estimators import METHODS
from psds.files.tables.source import COLUMNS, Computing, open_ranges


@click.command("plot")
@click.argument("file", type=TABLE)
@click.option("--node", "nodes", type=ADDRESS, multiple=True, help="Draw only this node's links; repeat for several.")
@click.option("--method", type=click.Choice(METHODS), help="Compute the distances from the stamps by this method.")
@column_option
@click.option("--calibration", type=FILE, help="Apply this file from psds calibrate.")
@click.option("-o", "--output", type=FILE, help="A .png, .svg, .pdf or .jpg file. Default: FILE's name with .png.")
@force_option
def command(
    file: Path,
    nodes: tuple[int, ...],
    method: str | None,
    column_map: dict[str, str],
    calibration: Path | None,
    output: Path | None,
    force: bool,
) -> None:
    """Draw each link's distance over time, histogram, signal level and losses.

    FILE is anything that psds compute reads.
    """
    from psds.plots import figures
    from psds.plots import ranges as plot

    output = output or Path("ranges.png" if str(file) == "-" else f"{file.stem}.png")
    refuse_unknown_columns(column_map, COLUMNS)
    refuse_same_file(file, output)
    refuse_same_file(calibration, output)
    figures.check_picture(output, force)
    correction = None if calibration is None else load_calibration(calibration)
    with open_ranges(file, column_map, note, Computing(method, afresh=method is not None)) as source:
        finish = finisher(correction, source.radio, source.chip_ids, note)
        series = plot.Series(
            finish(row) for row, _ in source.rows if not nodes or row.initiator in nodes or row.responder in nodes
        )
    if not series.links and nodes:
        raise PsdsError(f"{source.name} has no rows for that --node", "Leave out --node to see every link")
    if not series.links:
        raise PsdsError(f"{source.name} has no rows", "Give a file with at least one range")
    if len(series.links) > plot.MAX_LINKS:
        note(f"Drawing the first {plot.MAX_LINKS} of {len(series.links)} links; choose others with --node.")
    plot.draw(series, Path(source.name).name, output, force)
    note(f"Wrote {output}.")
