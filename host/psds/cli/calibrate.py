"""psds calibrate"""

import contextlib
import sys
from collections.abc import Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click
from click.core import ParameterSource
from rich.console import Console
from rich.progress import track

from psds.calibration import Calibration, load_calibration
from psds.calibration.file import calibration_text
from psds.calibration.from_files import FileRanges
from psds.calibration.samples import MAX_DISTANCE_M, MAX_ROWS, Samples, collect
from psds.calibration.truth import Distances, anchor_distances, link_of, read_distances
from psds.cli.options import ADDRESS, FILE, Finite, force_option, note, output_option, port_option, radio_options
from psds.cli.table_options import TABLE, column_option, refuse_same_file, refuse_unknown_columns
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, changed
from psds.core.ranges import RANGE_DECIMALS, Range
from psds.files.output import RowWriter
from psds.files.saving import check_writable, save
from psds.files.tables.source import COLUMNS

if TYPE_CHECKING:
    from psds.live.network import Network

_LIVE_ONLY = {"port": "--port", "per_link": "--samples", "table_out": "--save"}


@click.command("calibrate")
@click.argument("tables", nargs=-1, type=TABLE, metavar="[TABLE]...")
@port_option
@click.option(
    "--distance",
    "pair_m",
    type=Finite(0, MAX_DISTANCE_M, min_open=True),
    multiple=True,
    metavar="M",
    help="A pair's true distance in metres. Repeat it to move the pair in between, or to give one for each TABLE.",
)
@click.option("--peer", type=ADDRESS, help="The pair's other node, where there are several.")
@click.option("--distances", type=TABLE, help="True distances: a table of initiator, responder, true_m.")
@click.option("--anchors", type=TABLE, help="True positions: a table of address, x_m, y_m, z_m.")
@click.option("--calibration", "old", type=FILE, help="Add new nodes to this calibration, keeping those that it has.")
@click.option("--samples", "per_link", type=click.IntRange(5, 100_000), default=100, help="Live ranges a link. [100]")
@click.option("--save", "table_out", type=FILE, help="Also keep the live ranges, with true_m, as CSV.")
@click.option("--plot", type=FILE, help="Draw the fit to a .png, .svg or .pdf file.")
@column_option
@radio_options
@output_option
@force_option
def command(
    tables: tuple[Path, ...],
    port: str | None,
    pair_m: tuple[float, ...],
    peer: int | None,
    distances: Path | None,
    anchors: Path | None,
    old: Path | None,
    per_link: int,
    table_out: Path | None,
    plot: Path | None,
    column_map: dict[str, str],
    output: Path | None,
    force: bool,
    **settings: int | None,
) -> None:
    """Find antenna delays and range bias from known distances.

    Without a TABLE it measures live. A TABLE is a recording or uncalibrated ranges; it needs the column true_m unless
    --distance, --distances or --anchors is given. The radio options say what a table was measured with.

    \b
      psds calibrate --distance 5 -o pair.toml
      psds calibrate --anchors anchors.csv -o site.toml
      psds calibrate ranges.csv -o site.toml --plot fit.png
    """
    named_radio = any(value is not None for value in settings.values())
    radio = changed(RadioSettings(), **settings) if named_radio else None
    _check_choices(tables, pair_m, peer, distances, anchors, radio)
    refuse_unknown_columns(column_map, (*COLUMNS, "true_m", "address", "x_m", "y_m", "z_m"))
    _check_outputs([*tables, distances, anchors], old, output, plot, table_out, force)
    extend = load_calibration(old) if old else None
    links = read_distances(distances, column_map) if distances else None
    links = anchor_distances(anchors, column_map) if anchors else links

    if tables:
        each_m = pair_m * len(tables) if len(pair_m) == 1 else pair_m
        files = FileRanges(tables, column_map, links or each_m, note, peer, radio)
        samples, radio, chip_ids = collect(files), files.radio, files.chip_ids
        if "twr" in files.methods:
            note("Single-sided ranges (twr) include the clocks' error, which drifts and is no antenna delay.")
    else:
        from psds.cli.live import connect

        with connect([port] if port else []) as network:
            samples = _measure(network, _stages(network, links, pair_m, peer, extend), per_link, table_out)
            radio, chip_ids = network.radio, dict(network.chip_ids)
    _fit_and_report(samples, radio, chip_ids, extend, output, plot)


def _check_choices(
    tables: Sequence[Path],
    pair_m: Sequence[float],
    peer: int | None,
    distances: Path | None,
    anchors: Path | None,
    radio: RadioSettings | None,
) -> None:
    context = click.get_current_context()
    truths = sum(map(bool, (pair_m, distances, anchors)))
    if truths > 1:
        raise click.UsageError("Give only one of --distance, --distances and --anchors.")
    if not truths and not tables:
        raise click.UsageError("Give a table with true_m, or measure live with --distance, --distances or --anchors.")
    if peer is not None and not pair_m:
        raise click.UsageError("--peer goes with --distance.")
    if radio and not tables:
        raise click.UsageError("The radio options describe a table. Live, the nodes' own settings are used.")
    if tables and len(pair_m) not in (0, 1, len(tables)):
        raise click.UsageError("Give one --distance, or one for each table.")
    for name, option in _LIVE_ONLY.items():
        if tables and context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"{option} is for measuring live. Leave out either it or the tables.")


def _check_outputs(
    inputs: Sequence[Path | None],
    old: Path | None,
    output: Path | None,
    plot: Path | None,
    table_out: Path | None,
    force: bool,
) -> None:
    if plot:
        from psds.plots.figures import check_picture

        check_picture(plot, force)
    outputs = [path for path in (output, plot, table_out) if path]
    for path in outputs:
        for source in filter(None, [*inputs, None if path is output else old]):
            refuse_same_file(source, path)
        check_writable(path, force)
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise PsdsError("Two of -o, --plot and --save name the same file", "Give each its own")


def _stages(
    network: "Network", links: Distances | None, pair_m: Sequence[float], peer: int | None, extend: Calibration | None
) -> list[Distances]:
    """The links to measure, for each placing of the nodes."""
    from psds.calibration.fit import nothing_new, still_valid
    from psds.live.measure import in_reach, the_peer

    if links:
        stages = [in_reach(network, links, note)]
    else:
        pair = link_of(network.address, the_peer(network, peer))
        stages = [{pair: true_m} for true_m in pair_m]
    if extend:
        known = set(still_valid(extend, network.radio, network.chip_ids).nodes)
        stages = [{link: true_m for link, true_m in stage.items() if not known.issuperset(link)} for stage in stages]
        if not stages[0]:
            raise nothing_new()
    return stages


def _measure(network: "Network", stages: list[Distances], per_link: int, table_out: Path | None) -> Samples:
    from psds.live.measure import measure

    if per_link * sum(map(len, stages)) > MAX_ROWS:
        raise PsdsError(f"That would be more than {MAX_ROWS:,} ranges", "Lower --samples")

    def rows() -> Generator[tuple[Range, float], None, None]:
        console = Console(stderr=True)
        for stage in stages:
            if len(stages) > 1:
                note(f"Place the two nodes {max(stage.values()):g} m apart, step away, and press Enter.")
                if not sys.stdin.readline():
                    raise PsdsError("Nobody pressed Enter", "Run this in a terminal, or give one --distance")
            title = f"Ranging {len(stage)} link{'s' * (len(stage) > 1)}"
            measured = measure(network, stage, per_link, note)
            yield from track(measured, title, per_link * len(stage), console=console, disable=not console.is_terminal)

    with contextlib.closing(rows()) as measured:
        return collect(_saved(measured, table_out) if table_out else measured)


def _saved(rows: Iterable[tuple[Range, float]], path: Path) -> Iterator[tuple[Range, float]]:
    with RowWriter(path, "csv", (*Range._fields, "true_m"), RANGE_DECIMALS | {"true_m": 4}, overwrite=True) as writer:
        for row, true_m in rows:
            writer.write((*row, true_m))
            yield row, true_m


def _fit_and_report(
    samples: Samples,
    radio: RadioSettings | None,
    chip_ids: dict[int, str],
    extend: Calibration | None,
    output: Path | None,
    plot: Path | None,
) -> None:
    from psds.calibration.fit import fit_calibration
    from psds.calibration.report import cautions, delay_table, summary

    fit = fit_calibration(samples, radio, chip_ids, extend)
    results, doubts = summary(fit), cautions(fit)
    if fit.calibration.radio is None:
        doubts.append("The radio settings are not known, so a change of them will go unnoticed. See --channel.")
    save(output, calibration_text(fit.calibration, results + doubts).encode())
    note("\n".join([*delay_table(fit), "", *results, "", *(f"Note: {doubt}" for doubt in doubts)]).rstrip())
    if output:
        note(f"Wrote {click.format_filename(output)}. Apply it with --calibration.")
    if plot:
        from psds.plots.calibration import draw
        from psds.plots.figures import picture

        with picture(plot, True, 10, 3.8) as figure:
            draw(figure, fit)
