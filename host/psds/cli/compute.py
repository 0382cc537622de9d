"""psds compute"""

from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.calibration.finishing import finisher
from psds.cli.options import FILE, Finite, chosen_format, force_option, format_option, note, output_option
from psds.cli.table_options import TABLE, column_option, refuse_same_file, refuse_unknown_columns
from psds.core.exchange import OK
from psds.estimators import METHODS
from psds.files.compute import write_ranges
from psds.files.saving import check_writable
from psds.files.tables.source import COLUMNS, Computing, open_ranges


@click.command("compute")
@click.argument("file", type=TABLE)
@click.option("--method", type=click.Choice(METHODS), help="Default: the recorded one, or the best for the frames.")
@click.option("--bits", type=click.Choice([32, 40]), help="Width of a table's stamps. Default: told from the values.")
@click.option(
    "--reply-ms",
    type=Finite(0, 4000),
    multiple=True,
    metavar="MS",
    help="For 32-bit stamps over 67 ms apart: the time from each frame to the next, within 30 ms; repeat in order.",
)
@column_option
@click.option("--calibration", type=FILE, help="Apply this file from psds calibrate.")
@format_option
@output_option
@force_option
def command(
    file: Path,
    method: str | None,
    bits: int | None,
    reply_ms: tuple[float, ...],
    column_map: dict[str, str],
    calibration: Path | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Compute distances from a recording or a table of timestamps.

    FILE is a recording from psds range --record, or a CSV or JSON Lines table, or - for standard input. A table has
    poll_tx, poll_rx, resp_tx and resp_rx, and perhaps final_tx and final_rx (the initiator sends again) or resp2_tx
    and resp2_rx (the responder does); or it has distance_m already. Its other columns pass through to CSV and JSON
    Lines.
    """
    file_format = chosen_format(file_format, output)
    refuse_unknown_columns(column_map, (*COLUMNS, "true_m"))
    refuse_same_file(file, output)
    refuse_same_file(calibration, output)
    check_writable(output, force)
    correction = None if calibration is None else load_calibration(calibration)
    afresh = "distance_m" not in column_map or bool(method or bits or reply_ms)
    with open_ranges(file, column_map, note, Computing(method, bits, reply_ms, afresh)) as source:
        finish = finisher(correction, source.radio, source.chip_ids, note)
        counts = write_ranges(source, finish, output, file_format, force)
    note(
        ", ".join(
            [f"{counts.total()} rows", *(f"{count} {ascii(status)[1:-1]}" for status, count in counts.most_common(8))]
        )
        + "."
    )
    if source.table and source.computed and counts[OK] < counts["implausible"]:
        note("Most stamps make no sense. Check their unit (15.65 ps ticks), --bits, and which column is which.")
