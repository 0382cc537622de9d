"""psds plot"""

from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.cli.options import FILE, force_option, note
from psds.cli.table_options import TABLE, reader_options
from psds.estimators import METHODS
from psds.files.output import is_gzip
from psds.files.reader import Reader
from psds.files.saving import check_outputs
from psds.positioning.track_file import is_track


@click.command("plot")
@click.argument("file", type=TABLE)
@click.option("--node", "nodes", metavar="NODE", multiple=True, help="Draw only this node; repeat it for several.")
@click.option("--anchors", type=TABLE, help="For a track: a table of anchors to draw on the map.")
@click.option("--method", type=click.Choice(METHODS), help="Compute the distances from the timestamps by this method.")
@reader_options
@click.option("--calibration", type=FILE, help="Apply this file from 'psds calibrate'.")
@click.option("-o", "--output", type=FILE, help="A .png, .svg, .pdf or .jpg file. Default: FILE's name with .png.")
@force_option
def command(
    file: Path,
    nodes: tuple[str, ...],
    anchors: Path | None,
    method: str | None,
    reader: Reader,
    calibration: Path | None,
    output: Path | None,
    force: bool,
) -> None:
    """Draw a file of ranges or a track.

    For anything that 'psds compute' reads, it draws each link's distance over time, histogram, signal level and
    losses. For the positions that 'psds locate' writes, it draws a map of the tags' paths.
    """
    track = anchors is not None or is_track(file)
    if track and (method or calibration):
        raise click.UsageError("--method and --calibration are for ranges, not for a track.")
    stem = (Path(file.stem) if is_gzip(file) else file).stem
    output = output or Path(f"{stem}.png" if str(file) != "-" else "track.png" if track else "ranges.png")
    check_outputs(None, picture=output, inputs=(file, anchors, calibration), overwrite=force)
    from psds.plots import files

    if track:
        files.plot_track_file(file, reader, nodes, anchors, output)
    else:
        correction = load_calibration(calibration) if calibration else None
        files.plot_range_file(file, reader, nodes, method, correction, output, note)
    note(f"{reader.left_out.summary()}\nWrote {output}.")
