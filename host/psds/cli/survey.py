"""psds survey"""

import contextlib
import itertools
import math
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path

import click

from psds.calibration import Calibration, load_calibration
from psds.calibration.finishing import finisher
from psds.cli import options
from psds.cli.options import FILE, Finite, note
from psds.cli.position_options import ADDRESSES, calibration_option, check_outputs, open_rows, refuse_options
from psds.cli.table_options import TABLE, column_option, refuse_unknown_columns
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.files.anchors import ANCHOR_COLUMNS, MAX_COORDINATE_M, read_anchors
from psds.files.tables.source import COLUMNS, open_ranges
from psds.positioning.frame import check_frame
from psds.positioning.survey import MAX_ANCHORS, SurveyedAnchor, SurveyedLink, survey

_DECIMALS = dict.fromkeys(("x_m", "y_m", "z_m", "std_m", "residual_m", "distance_m", "scatter_m"), 4)
_LINKS_AT_ONCE = 32


def _heights(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[int | None, float]:
    heights_m: dict[int | None, float] = {}
    for text in texts:
        name, equals, number = text.rpartition("=")
        height_m = Finite(-MAX_COORDINATE_M, MAX_COORDINATE_M).convert(number, param, ctx)
        if heights_m.setdefault(parse_address(name) if equals else None, height_m) != height_m:
            raise click.BadParameter(f"{text} contradicts an earlier height.", ctx, param)
    return heights_m


@click.command("survey")
@click.argument("table", type=TABLE, required=False)
@click.option("--anchor", "anchor_lists", type=ADDRESSES, multiple=True, help="Only these, as 1-8. Default: all.")
@click.option(
    "--height",
    "heights_m",
    metavar="[ADDRESS=]M",
    multiple=True,
    callback=_heights,
    help="An anchor's known z; repeat for three or more. Without an address, that of all the others.",
)
@click.option("--frame", "axes", type=ADDRESSES, metavar="A,B,C", help="A at the origin, B along +x, C towards +y.")
@click.option("--fixed", type=TABLE, help="An anchor table of three or more whose positions are known.")
@options.ports_option
@click.option("--samples", type=click.IntRange(1, 100_000), default=20, show_default=True, help="Live ranges a link.")
@calibration_option
@column_option
@click.option("--residuals", type=FILE, help="Also write each link's distance and residual to this file.")
@options.format_option
@options.output_option
@options.force_option
def command(
    table: Path | None,
    anchor_lists: tuple[tuple[int, ...], ...],
    heights_m: dict[int | None, float],
    axes: tuple[int, ...] | None,
    fixed: Path | None,
    ports: tuple[str, ...],
    samples: int,
    calibration_path: Path | None,
    column_map: dict[str, str],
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
    if table:
        refuse_options(("ports", "samples"), "is for live ranging. Leave out either it or the table")
    refuse_unknown_columns(column_map, (*COLUMNS, *ANCHOR_COLUMNS))
    file_format = options.chosen_format(file_format, output)
    check_outputs((table, fixed, calibration_path), (output, residuals), force)
    calibration = load_calibration(calibration_path) if calibration_path else None
    known = read_anchors(fixed, column_map) if fixed else {}
    addresses = sorted(set(itertools.chain(*anchor_lists)))
    other_m, named_m = heights_m.get(None), {at: z_m for at, z_m in heights_m.items() if at is not None}
    check_frame(named_m if other_m is None else {}, known, axes or ())

    rows = _read(table, column_map, calibration) if table else _measure(ports, addresses, samples, calibration)
    with contextlib.closing(rows):
        result = survey(rows, addresses, heights_m=named_m, other_height_m=other_m, fixed=known, axes=axes or ())
    with open_rows(output, file_format, SurveyedAnchor._fields, _DECIMALS) as writer:
        for anchor in result.anchors:
            writer.write(anchor)
    if residuals:
        with open_rows(residuals, options.chosen_format(None, residuals), SurveyedLink._fields, _DECIMALS) as writer:
            for link in result.links:
                writer.write(link)
    worst = max(result.links, key=lambda link: abs(link.residual_m))
    rms_m = math.hypot(*(link.residual_m for link in result.links)) / math.sqrt(len(result.links))
    note(
        f"{len(result.anchors)} anchors from {len(result.links)} links. Residuals: {rms_m:.3f} m RMS, "
        f"and at most {worst.residual_m:+z.3f} m, on {worst.initiator}-{worst.responder}."
    )
    note("\n".join([result.frame, *(f"Note: {doubt}" for doubt in result.doubts)]))


def _read(path: Path, column_map: Mapping[str, str], calibration: Calibration | None) -> Generator[Range, None, None]:
    with open_ranges(path, column_map, note) as source:
        finish = finisher(calibration, source.radio, source.chip_ids, note)
        yield from (finish(row) for row, _ in source.rows)


def _measure(
    ports: Sequence[str], addresses: Sequence[int], samples: int, calibration: Calibration | None
) -> Generator[Range, None, None]:
    from psds.cli.live import connect, warn

    with connect(ports) as network:
        network.scan()
        if absent := sorted({*addresses} - network.chip_ids.keys()):
            raise PsdsError(f"Node {absent[0]} does not answer", "Check its power, or leave it out of --anchor")
        addresses = addresses or sorted(network.chip_ids)
        if not 3 <= len(addresses) <= MAX_ANCHORS:
            cause = f"A survey takes 3 to {MAX_ANCHORS} anchors, not {len(addresses)}"
            raise PsdsError(cause, "Check what 'psds scan' finds, and choose with --anchor")
        links = list(itertools.combinations(addresses, 2))
        note(f"Ranging {len(links)} links, {samples} times each.")
        finish = finisher(calibration, network.radio, network.chip_ids, warn)
        for start in range(0, len(links), _LINKS_AT_ONCE):
            batch = links[start : start + _LINKS_AT_ONCE]
            with contextlib.closing(network.ranges(links=batch, rate_hz=0, count=samples * len(batch))) as rows:
                yield from map(finish, rows)
