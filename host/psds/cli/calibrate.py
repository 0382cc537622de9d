"""psds calibrate"""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import click
from rich.console import Console
from rich.progress import track

from psds.calibration import load_calibration
from psds.calibration.file import calibration_text
from psds.calibration.from_files import Truth, read_measurements
from psds.calibration.samples import MAX_DISTANCE_M, Measured
from psds.calibration.truth import read_distances
from psds.cli.options import (
    FILE,
    FILE_ONLY,
    Finite,
    force_option,
    note,
    output_option,
    ports_option,
    radio_options,
    refuse_options,
)
from psds.cli.table_options import TABLE, reader_options
from psds.core.errors import PsdsError
from psds.core.radio import CHIPS, RadioSettings, changed, checked_tx_power_db
from psds.core.transceiver import Transceiver
from psds.files.reader import Reader
from psds.files.saving import check_outputs, save


@click.command("calibrate")
@click.argument("tables", nargs=-1, type=TABLE, metavar="[FILE]...")
@ports_option
@click.option(
    "--distance",
    "pair_m",
    type=Finite(0, MAX_DISTANCE_M, min_open=True),
    multiple=True,
    metavar="M",
    help="The true distance between two nodes, in metres. Repeat it to measure at several distances, or to give one "
    "for each FILE.",
)
@click.option("--peer", metavar="NODE", help="With --distance, the node to use when there are more than two.")
@click.option("--distances", type=TABLE, help="A table of true distances: initiator, responder, true_m.")
@click.option("--anchors", type=TABLE, help="A table of true positions: address, x_m, y_m, z_m.")
@click.option("--calibration", "old", type=FILE, help="Add new nodes to this calibration, and keep those that it has.")
@click.option(
    "--samples", "per_link", type=click.IntRange(5, 100_000), default=100, help="Ranges to measure on each link. [100]"
)
@click.option("--save", "table_out", type=FILE, help="Also save the measured ranges, with true_m, as CSV.")
@click.option("--plot", type=FILE, help="Draw the fit to a .png, .svg or .pdf file.")
@click.option("--keep-doubtful", is_flag=True, help="Write the calibration even if it looks absurd or harmful.")
@reader_options
@radio_options
@click.option("--chip", type=click.Choice(CHIPS, case_sensitive=False), help="The chip that measured a FILE. [dw1000]")
@click.option("--tx-power", "tx_power_db", type=float, metavar="DB", help="The transmit power of a FILE's nodes. [0]")
@output_option
@force_option
def command(
    tables: tuple[Path, ...],
    ports: tuple[str, ...],
    pair_m: tuple[float, ...],
    peer: str | None,
    distances: Path | None,
    anchors: Path | None,
    old: Path | None,
    per_link: int,
    table_out: Path | None,
    plot: Path | None,
    keep_doubtful: bool,
    reader: Reader,
    chip: str | None,
    tx_power_db: float | None,
    output: Path | None,
    force: bool,
    **settings: int | None,
) -> None:
    """Find each node's antenna delay, and the range bias, from known distances.

    Without a FILE, it measures with the attached board. A FILE is a recording or a table of uncalibrated ranges, and
    needs a column true_m unless you give --distance, --distances or --anchors. A table does not record the radio
    settings, the chip or the transmit power, so you can state them with the options.

    \b
      psds calibrate --distance 5 -o pair.toml
      psds calibrate --anchors anchors.csv -o site.toml
      psds calibrate ranges.csv -o site.toml --plot fit.png
    """
    radio = changed(RadioSettings(), **settings) if any(value is not None for value in settings.values()) else None
    stated = Transceiver(chip or Transceiver().chip, checked_tx_power_db(tx_power_db or 0))
    transceiver = stated if chip or tx_power_db is not None else None
    _check_choices(tables, pair_m, peer, distances, anchors, described=bool(radio or transceiver))
    inputs = [*tables, distances, anchors]
    check_outputs(output, table_out, picture=plot, inputs=inputs, ports=ports, overwrite=force)
    if old:  # only -o may replace the calibration that is extended
        check_outputs(None, table_out, picture=plot, inputs=[old], overwrite=force)
    extend = load_calibration(old) if old else None
    truth = Truth(pair_m, peer, read_distances(distances, reader) if distances else None, anchors)

    if tables:
        measurements = read_measurements(
            tables, reader, truth, note, radio, transceiver, extend.nodes if extend else ()
        )
    else:
        from psds.cli.live import connect
        from psds.live.measure import Operator, measure

        with connect(ports, needs_all=True) as network:
            operator = Operator(note, _wait_for_move, _progress)
            measurements = measure(network, reader, truth, per_link, extend, table_out, operator)

    from psds.calibration.outcome import CHECK_TRUTH, calibrate_measurements

    outcome = calibrate_measurements(measurements, extend, reader.left_out)
    calibration, validation = outcome.calibration, outcome.validation
    refused = validation.refused and not keep_doubtful
    if not refused:
        save(output, calibration_text(calibration, calibration.report.splitlines()).encode())
    note(calibration.report)
    if plot:
        from psds.plots.calibration import plot_fit

        plot_fit(plot, outcome.fit)
    if refused:
        raise PsdsError("No calibration was written", f"{CHECK_TRUTH}. If they are right, add --keep-doubtful")
    if output:
        advice = "Read the warning above before you use it." if validation.objection else "Apply it with --calibration."
        note(f"Wrote {click.format_filename(output)}. {advice}")


def _check_choices(
    tables: Sequence[Path],
    pair_m: Sequence[float],
    peer: str | None,
    distances: Path | None,
    anchors: Path | None,
    described: bool,
) -> None:
    truths = sum(map(bool, (pair_m, distances, anchors)))
    if truths > 1:
        raise click.UsageError("Give only one of --distance, --distances and --anchors.")
    if not truths and not tables:
        raise click.UsageError("Give a table with true_m, or measure live with --distance, --distances or --anchors.")
    if tables:
        refuse_options(("ports", "per_link", "table_out"), "is for measuring live. Leave out either it or the tables")
    else:
        refuse_options(FILE_ONLY, "is for a table")
    if peer is not None and not pair_m:
        raise click.UsageError("--peer can be used only with --distance.")
    if described and not tables:
        raise click.UsageError("The radio options, --chip and --tx-power describe a table. Nodes report their own.")
    if tables and len(pair_m) not in (0, 1, len(tables)):
        raise click.UsageError("Give one --distance, or one for each table.")


def _wait_for_move(true_m: float) -> None:
    note(f"Place the two nodes {true_m:g} m apart, step away, and press Enter.")
    if not sys.stdin.readline():
        raise PsdsError("Nobody pressed Enter", "Run this in a terminal, or give one --distance")


def _progress(rows: Iterable[Measured], links: int, total: int) -> Iterable[Measured]:
    console = Console(stderr=True)
    title = f"Ranging {links} link{'s' * (links > 1)}"
    return track(rows, title, total, console=console, disable=not console.is_terminal)
