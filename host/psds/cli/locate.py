"""psds locate"""

import contextlib
import itertools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from psds.cable.plan import check_request
from psds.calibration import load_calibration
from psds.calibration.finishing import finisher
from psds.cli import options
from psds.cli.locate_sources import TIME_UNITS, Stream, from_nodes, from_table
from psds.cli.mqtt_options import mqtt_option
from psds.cli.options import FILE, Finite, note
from psds.cli.position_options import ADDRESSES, calibration_option, check_outputs, open_rows, refuse_options, typed
from psds.cli.table_options import TABLE, column_option, refuse_unknown_columns
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.files.anchors import ANCHOR_COLUMNS, Point, read_anchors
from psds.files.tables.source import COLUMNS
from psds.live.network import DEFAULT_N, DEFAULT_RATE_HZ
from psds.positioning.history import History
from psds.positioning.position import POSITION_DECIMALS, Position
from psds.positioning.site import Side, Site
from psds.positioning.static import locate_static
from psds.positioning.tracker import Tracker

if TYPE_CHECKING:
    from psds.mqtt import Connection

_STATIC_S = 5.0


@click.command("locate")
@click.argument("table", type=TABLE, required=False)
@click.option("--anchors", "anchors_path", type=TABLE, required=True, help="A table of address, x_m, y_m, z_m.")
@click.option("--height", "height_m", type=float, metavar="M", help="The tags' z, if it is known.")
@click.option("--below", is_flag=True, help="The tags are below anchors that are all at about one height.")
@click.option("--above", is_flag=True, help="The tags are above them.")
@click.option("--static", is_flag=True, help=f"One position for each tag at rest. Live, it takes {_STATIC_S:g} s.")
@click.option("--tag", "tag_lists", type=ADDRESSES, multiple=True, help="Only these, as 11 or 11-14. Default: all.")
@click.option("--body", "bodies", type=ADDRESSES, multiple=True, help="Track these tags as one point, as in 10,11.")
@click.option("--independent", is_flag=True, help="Do not let tags that stay close together refine each other.")
@options.ports_option
@click.option("-n", type=int, default=DEFAULT_N, show_default=True, help="Live: requests each way in an exchange.")
@click.option(
    "--rate",
    "rate_hz",
    type=float,
    default=DEFAULT_RATE_HZ,
    metavar="HZ",
    show_default=True,
    help="Live: attempts a second on each link; 0 is as fast as the nodes go.",
)
@click.option("--count", type=click.IntRange(min=1), metavar="K", help="Stop after this many ranges.")
@click.option(
    "--duration", "duration_s", type=Finite(0, min_open=True), metavar="S", help="Live: stop after S seconds."
)
@calibration_option
@mqtt_option
@column_option
@click.option("--time-unit", type=click.Choice(TIME_UNITS), help="Of the table's time. Default: from its name, or s.")
@click.option("--plot", type=FILE, help="Draw anchors and tracks to a .png, .svg or .pdf file.")
@options.format_option
@options.output_option
@options.force_option
def command(
    table: Path | None,
    anchors_path: Path,
    height_m: float | None,
    below: bool,
    above: bool,
    static: bool,
    tag_lists: tuple[tuple[int, ...], ...],
    bodies: tuple[tuple[int, ...], ...],
    independent: bool,
    ports: tuple[str, ...],
    n: int,
    rate_hz: float,
    count: int | None,
    duration_s: float | None,
    calibration_path: Path | None,
    mqtt_url: str | None,
    column_map: dict[str, str],
    time_unit: str | None,
    plot: Path | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Turn ranges into positions: one row for each range of a tag.

    The ranges come from TABLE (ranges or a recording; - is standard input), or live from the nodes. With --mqtt the
    positions are published; with neither TABLE nor --port, the ranges come from the broker too.

    \b
      psds locate --anchors anchors.csv --calibration site.toml
      psds locate ranges.csv --anchors anchors.csv --height 1 --plot track.png
    """
    subscribe = bool(mqtt_url) and table is None and not typed("ports")
    _check_choices(table, anchors_path, subscribe, below + above + (height_m is not None))
    check_request((), (), n, rate_hz)
    refuse_unknown_columns(column_map, (*COLUMNS, *ANCHOR_COLUMNS))
    file_format = options.chosen_format(file_format, output)
    if plot:
        from psds.plots.figures import check_picture

        check_picture(plot, force)
    check_outputs((table, anchors_path, calibration_path), (output, plot), force)
    calibration = load_calibration(calibration_path) if calibration_path else None
    anchors = read_anchors(anchors_path, column_map)
    side: Side | None = "below" if below else "above" if above else None
    site = Site(anchors, height_m, side, bodies)
    tags = _tags(tag_lists, bodies, anchors)
    if advice := site.advice():
        note(advice)
    if static and table is None and count is None:
        duration_s = duration_s or _STATIC_S

    history, stops = History(with_trails=plot is not None), list[KeyboardInterrupt]()
    with contextlib.ExitStack() as stack:
        broker: Connection | None = None
        if mqtt_url:
            from psds import mqtt

            broker = stack.enter_context((mqtt.RangeSubscriber if subscribe else mqtt.Connection)(mqtt_url, note))
        if table:
            stream = stack.enter_context(from_table(table, column_map, calibration, time_unit, timed=not static))
        elif broker and isinstance(broker, mqtt.RangeSubscriber):
            note(f"Listening to {broker}.")
            stream = Stream(map(finisher(calibration, None, {}, note), broker.ranges(duration_s)), live=True)
        else:
            stream = stack.enter_context(from_nodes(ports, anchors, tags, calibration, n, rate_hz, duration_s))
        rows = (row for row in stream.rows if not tags or row.initiator in tags or row.responder in tags)
        ranges = _until_stopped(itertools.islice(rows, count and min(count, sys.maxsize)), stops)
        positions: Iterable[Position]
        if static:
            positions = locate_static(ranges, anchors, height_m=height_m, side=side, bodies=bodies)
        else:
            tracker = Tracker(anchors, height_m=height_m, side=side, bodies=bodies, independent=independent)
            positions = filter(None, map(tracker.update, ranges))
        outlets = _outlets(stack, anchors, history, stream.live and not static, file_format, output)
        if broker:
            outlets.append(broker.publish_position if stream.live else broker.publish_position_patiently)
        try:
            for position in positions:
                if explanation := history.add(position):
                    note(explanation)
                for outlet in outlets:
                    outlet(position)
        except KeyboardInterrupt as stop:
            stops.append(stop)

    for line in history.summary():
        note(line)
    located = any(tag.statuses[OK] for tag in history.tags.values())
    if plot and located:
        from psds.plots.positions import plot_tracks

        plot_tracks(plot, anchors, history, with_heights=height_m is None and not static)
    if stops:
        raise stops[0]
    if not history.tags:
        cure = "Check that the anchor table, the ranges and any --tag use the same addresses"
        raise PsdsError("No range came between a tag and an anchor", cure)
    if not located:
        raise PsdsError("No tag could be located", "See the reason above")


def _check_choices(table: Path | None, anchors_path: Path, subscribe: bool, height_choices: int) -> None:
    if height_choices > 1:
        raise click.UsageError("Give only one of --height, --below and --above.")
    if str(table) == str(anchors_path) == "-":
        raise click.UsageError("Only one of TABLE and --anchors can be standard input.")
    if table:
        refuse_options(("ports", "n", "rate_hz", "duration_s"), "is for live ranging. Leave out either it or the table")
    else:
        refuse_options(("time_unit",), "is for a table")
    if subscribe:
        refuse_options(("n", "rate_hz"), "is set at each gateway, by psds range. Leave it out, or add --port")


def _tags(
    lists: Iterable[tuple[int, ...]], bodies: Iterable[tuple[int, ...]], anchors: Mapping[int, Point]
) -> list[int]:
    """The tags asked for, with those that share their bodies."""
    tags = set(itertools.chain(*lists))
    if both := tags & anchors.keys():
        raise PsdsError(f"Node {min(both)} is in the anchor table", "Leave it out of that table or out of --tag")
    return sorted(tags.union(*(body for body in bodies if tags.intersection(body))))


def _until_stopped(rows: Iterable[Range], stops: list[KeyboardInterrupt]) -> Iterator[Range]:
    """Ctrl-C ends the ranges, so that what was measured still gets its answer and its plot."""
    try:
        yield from rows
    except KeyboardInterrupt as stop:
        stops.append(stop)


def _outlets(
    stack: contextlib.ExitStack,
    anchors: Mapping[int, Point],
    history: History,
    live: bool,
    file_format: str,
    output: Path | None,
) -> list[Callable[[Position], None]]:
    """Rows, a map, or both: the map takes the terminal wherever the rows leave it free."""
    outlets: list[Callable[[Position], None]] = []
    map_only = live and file_format == "table" and sys.stdout.isatty()
    if not map_only:
        writer = stack.enter_context(open_rows(output, file_format, Position._fields, POSITION_DECIMALS, live))
        outlets.append(writer.write)
    if map_only or (live and output and sys.stderr.isatty()):
        from rich.console import Console

        from psds.cli.locate_view import MapView

        view = stack.enter_context(MapView(Console(stderr=not map_only), anchors, history))
        outlets.append(lambda _: view.refresh())
    return outlets
