"""psds compute"""

from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.calibration.stage import calibration_stage
from psds.cli.options import FILE, Finite, chosen_format, force_option, format_option, note, output_option
from psds.cli.table_options import TABLE, reader_options
from psds.core.exchange import OK
from psds.estimators import METHODS
from psds.estimators.limits import IMPLAUSIBLE
from psds.files.compute import write_ranges
from psds.files.reader import Reader
from psds.files.saving import check_outputs
from psds.files.source import Computing


@click.command("compute")
@click.argument("files", metavar="FILE...", type=TABLE, nargs=-1, required=True)
@click.option("--method", type=click.Choice(METHODS), help="Default: the recorded one, or the best for the frames.")
@click.option("--bits", type=click.Choice([32, 40]), help="The timestamps' width. Default: found from the values.")
@click.option(
    "--reply-ms",
    type=Finite(0, 4000),
    multiple=True,
    metavar="MS",
    help="For 32-bit timestamps more than 67 ms apart: the reply time, to within 30 ms. Repeat for each reply.",
)
@reader_options
@click.option("--calibration", type=FILE, help="Apply this file from psds calibrate.")
@format_option
@output_option
@force_option
def command(
    files: tuple[Path, ...],
    method: str | None,
    bits: int | None,
    reply_ms: tuple[float, ...],
    reader: Reader,
    calibration: Path | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Turn a recording, a table or another firmware's serial output into rows of distances.

    FILE is one of these, or - for standard input. Several files are merged by time.

    \b
      a recording from psds range --record
      a CSV, JSON or Excel table of distances, with one on each row or a column for each anchor
      a table of timestamps: poll_tx, poll_rx, resp_tx, resp_rx, and perhaps final_tx and final_rx
      a ROS 1 or ROS 2 bag, or an MCAP file
      another firmware's serial output: a built-in format, or any lines that --pattern describes

    A table's other columns pass through to CSV and JSON Lines.
    """
    file_format = chosen_format(file_format, output)
    check_outputs(output, inputs=(*files, calibration), overwrite=force)
    correction = None if calibration is None else load_calibration(calibration)
    how = Computing(
        method, bits, reply_ms, afresh=not reader.columns.get("distance_m") or bool(method or bits or reply_ms)
    )
    known = correction.nodes if correction else ()
    # CSV shows each node as it was spelled. JSON and a calibration need to know whether 10 is hex.
    one_pass = not correction and file_format != "jsonl"
    with reader.open(files, known=known, how=how, optional=("true_m",), one_pass=one_pass) as source:
        finish = calibration_stage(correction, source.radio, source.chip_ids, note, source.transceivers)
        counts = write_ranges(source, finish, output, file_format, force)
    statuses = (f"{count} {_shown(status)}" for status, count in counts.most_common(8))
    note(", ".join([f"{counts.total()} row{'s' * (counts.total() != 1)}", *statuses]) + ".")
    if source.table and source.computed and counts[OK] < counts[IMPLAUSIBLE]:
        note("Most timestamps make no sense. Check their unit (15.65 ps ticks), --bits, and which column is which.")
    note(reader.left_out.summary())


def _shown(status: str) -> str:
    return status if status.isidentifier() else f"with the status {status[:40]!r}"
