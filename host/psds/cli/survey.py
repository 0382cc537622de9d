"""psds survey"""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.calibration.stage import calibration_stage
from psds.cli import options
from psds.cli.options import FILE, Finite, note, refuse_options
from psds.cli.position_options import calibration_option
from psds.cli.table_options import TABLE, reader_options
from psds.core.anchors import MAX_COORDINATE_M, Anchors
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.output import RowWriter
from psds.files.reader import Reader
from psds.files.saving import check_outputs
from psds.surveying.survey import SurveyedAnchor, SurveyedLink, survey

_DECIMALS = dict.fromkeys(("x_m", "y_m", "z_m", "std_m", "residual_m", "distance_m", "scatter_m"), 4)


def _parse_heights(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> list[tuple[str, float]]:
    number = Finite(-MAX_COORDINATE_M, MAX_COORDINATE_M)
    return [(name, number.convert(value, param, ctx)) for name, _, value in (text.rpartition("=") for text in texts)]


@click.command("survey")
@click.argument("tables", type=TABLE, nargs=-1, metavar="[TABLE]...")
@click.option("--anchor", "chosen", metavar="NODES", multiple=True, help="Survey only these, as in 1-8. Default: all.")
@click.option(
    "--height",
    "heights",
    metavar="[NODE=]M",
    multiple=True,
    callback=_parse_heights,
    help="An anchor's known z; repeat for three or more. Without a node, it is the z of all the others.",
)
@click.option("--frame", "axes", metavar="A,B,C", help="Put A at the origin, B along +x, and C towards +y.")
@click.option("--fixed", type=TABLE, help="A table of three or more anchors whose positions are known.")
@options.ports_option
@click.option(
    "--samples", type=click.IntRange(1, 100_000), default=20, show_default=True, help="Live: attempts on each link."
)
@calibration_option
@reader_options
@click.option("--residuals", type=FILE, help="Also write each link's distance and residual to this file.")
@options.format_option
@options.output_option
@options.force_option
def command(
    tables: tuple[Path, ...],
    chosen: tuple[str, ...],
    heights: list[tuple[str, float]],
    axes: str | None,
    fixed: Path | None,
    ports: tuple[str, ...],
    samples: int,
    calibration_path: Path | None,
    reader: Reader,
    residuals: Path | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Work out the anchors' positions from the ranges between them, and write the anchor table.

    The ranges come from TABLE (ranges or a recording; - is standard input), or live from the nodes.

    \b
      psds survey --anchor 1-4 --height 2.5 -o anchors.csv
      psds survey --anchor 1-8 --height 1=0.3 --height 2=2.8 --height 3=0.3 --height 4=2.8
    """
    if tables:
        refuse_options(("ports", "samples"), "is for live ranging. Leave out either it or the table")
    else:
        refuse_options(options.FILE_ONLY, "is for a table")
    if "-" in map(str, tables) and str(fixed) == "-":
        raise click.UsageError("Only one of TABLE and --fixed can be standard input.")
    file_format = options.chosen_format(file_format, output)
    check_outputs(output, residuals, inputs=(*tables, fixed, calibration_path), ports=ports, overwrite=force)
    calibration = load_calibration(calibration_path) if calibration_path else None

    with contextlib.ExitStack() as stack:
        source = None
        if tables:
            nodes = calibration.nodes if calibration else ()
            source = stack.enter_context(reader.open(tables, anchors=fixed, known=nodes))
        known = Anchors() if fixed is None else source.anchors if source else reader.anchors(fixed)
        addresses = [node for text in chosen for node in reader.nodes(text)]
        heights_m = _heights_by_node(heights, reader)
        rows: Iterable[RangeRecord]
        if source:
            rows = map(
                calibration_stage(calibration, source.radio, source.chip_ids, note, source.transceivers), source.ranges
            )
        else:
            from psds.cli.live import connect
            from psds.live.all_pairs import range_all_pairs

            network = stack.enter_context(connect(ports, needs_all=True))
            measured = range_all_pairs(network, addresses, samples, calibration, note)
            rows = stack.enter_context(contextlib.closing(measured))
        try:
            result = survey(
                rows,
                addresses,
                heights_m={node: z_m for node, z_m in heights_m.items() if node is not None},
                other_height_m=heights_m.get(None),
                fixed=known,
                axes=reader.nodes(axes) if axes else (),
                left_out=reader.left_out,
            )
        except PsdsError:
            if reader.left_out.total:
                note(reader.left_out.summary())
            raise

    with RowWriter(output, file_format, SurveyedAnchor._fields, _DECIMALS, overwrite=force) as writer:
        for anchor in result.anchors:
            writer.write(anchor)
    if residuals:
        file_format = options.chosen_format(None, residuals)
        with RowWriter(residuals, file_format, SurveyedLink._fields, _DECIMALS, overwrite=force) as writer:
            for link in result.links:
                writer.write(link)
    note("\n".join([*result.summary(), result.left_out]))


def _heights_by_node(heights: list[tuple[str, float]], reader: Reader) -> Mapping[int | None, float]:
    """The key None stands for all other anchors."""
    heights_m: dict[int | None, float] = {}
    for name, height_m in heights:
        if heights_m.setdefault(reader.node(name) if name else None, height_m) != height_m:
            raise click.UsageError(f"--height gives {f'anchor {name}' if name else 'the anchors'} two heights.")
    return heights_m
