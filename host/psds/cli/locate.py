"""psds locate"""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from psds.calibration import load_calibration
from psds.cli import options
from psds.cli.live import connect
from psds.cli.mqtt_options import mqtt_option
from psds.cli.options import FILE, Finite, note
from psds.cli.position_options import MAP_POINT, calibration_option, open_rows, refuse_options, typed
from psds.cli.table_options import TABLE, reader_options
from psds.cli.web_options import floor_plan_options, keep_serving, read_floor_plan, serve_map, web_option
from psds.connection.plan import check_request
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.reader import Reader
from psds.files.saving import check_outputs
from psds.live.network import DEFAULT_RATE_HZ
from psds.live.streams import Pace, from_broker, from_file, from_nodes
from psds.positioning.history import History
from psds.positioning.locator import Locator, Request
from psds.positioning.position import POSITION_DECIMALS, Position
from psds.web.address import Address
from psds.web.positions import Mode

if TYPE_CHECKING:
    from psds.mqtt import Connection

_STATIC_S = 5.0


@click.command("locate")
@click.argument("table", type=TABLE, required=False)
@click.option(
    "--anchors",
    "anchors_path",
    type=TABLE,
    help="A table of the anchors' address, x_m, y_m and z_m. Only DWM1001 logs do without it.",
)
@click.option("--height", "height_m", type=float, metavar="M", help="The tags' z, if it is known.")
@click.option("--below", is_flag=True, help="The tags are below the anchors.")
@click.option("--above", is_flag=True, help="The tags are above the anchors.")
@click.option("--side", type=MAP_POINT, metavar="X,Y", help="A point on the tags' side of anchors that are in a line.")
@click.option("--smooth", is_flag=True, help="For a file: use later ranges too, which gives a better track.")
@click.option("--static", is_flag=True, help=f"Give one position for each tag at rest. Live, it takes {_STATIC_S:g} s.")
@click.option("--tag", "tags", metavar="NODES", multiple=True, help="Locate only these, as 11 or 11-14. Default: all.")
@click.option("--body", "bodies", metavar="NODES", multiple=True, help="Track these tags as one point, as in 10,11.")
@click.option("--independent", is_flag=True, expose_value=False, help="Has no effect: tags are always independent.")
@options.ports_option
@click.option("-n", type=int, help="Live: requests in an exchange. Default: 1 in broadcast rounds, otherwise 4.")
@click.option(
    "--rate",
    "rate_hz",
    type=float,
    default=DEFAULT_RATE_HZ,
    metavar="HZ",
    show_default=True,
    help="Live: attempts a second between each tag and anchor; 0 is as fast as the nodes go.",
)
@click.option("--count", type=click.IntRange(min=1), metavar="K", help="Stop after this many ranges.")
@click.option(
    "--duration", "duration_s", type=Finite(0, min_open=True), metavar="S", help="Live: stop after S seconds."
)
@calibration_option
@mqtt_option
@web_option
@floor_plan_options
@reader_options
@click.option("--plot", type=FILE, help="Draw anchors and tracks to a .png, .svg or .pdf file.")
@options.format_option
@options.output_option
@options.force_option
def command(
    table: Path | None,
    anchors_path: Path | None,
    height_m: float | None,
    below: bool,
    above: bool,
    side: tuple[float, float] | None,
    smooth: bool,
    static: bool,
    tags: tuple[str, ...],
    bodies: tuple[str, ...],
    ports: tuple[str, ...],
    n: int | None,
    rate_hz: float,
    count: int | None,
    duration_s: float | None,
    calibration_path: Path | None,
    mqtt_url: str | None,
    web: Address | None,
    floor_plan: Path | None,
    extent: str | None,
    reader: Reader,
    plot: Path | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Work out where tags are, from their ranges to anchors at known positions. Each range gives one row.

    The ranges come live from the boards, or from TABLE: a table, a recording or a serial log (- is standard input).
    With --mqtt the positions are published, and without TABLE or --port the ranges come from the broker too.

    \b
      psds locate --anchors anchors.csv --calibration site.toml
      psds locate ranges.csv --anchors anchors.csv --height 1 --smooth --plot track.png
    """
    subscribe = bool(mqtt_url) and table is None and not typed("ports")
    _check_choices(table, anchors_path, subscribe)
    check_request((), (), 1 if n is None else n, rate_hz)
    file_format = options.chosen_format(file_format, output)
    inputs = (table, anchors_path, calibration_path, floor_plan)
    check_outputs(output, picture=plot, inputs=inputs, ports=ports, overwrite=force)
    plan = read_floor_plan(web, floor_plan, extent)
    calibration = load_calibration(calibration_path) if calibration_path else None
    if static and table is None and count is None:
        duration_s = duration_s or _STATIC_S

    stops: list[KeyboardInterrupt] = []
    with contextlib.ExitStack() as stack:
        stream = table and stack.enter_context(from_file(reader, table, anchors_path, calibration, not static, note))
        anchors = stream.anchors if stream else reader.anchors(anchors_path or "")
        request = Request(
            "static" if static else "smooth" if smooth else "track",
            height_m,
            "below" if below else "above" if above else side,
            [tag for text in tags for tag in reader.nodes(text, tag=True)],
            [reader.nodes(text, tag=True) for text in bodies],
            with_trails=plot is not None,
        )
        locator = Locator(anchors, request, reader.left_out, note)
        broker: Connection | None = None
        if mqtt_url:
            from psds import mqtt

            broker = stack.enter_context((mqtt.RangeSubscriber if subscribe else mqtt.Connection)(mqtt_url, note))
            if isinstance(broker, mqtt.RangeSubscriber):
                note(f"Listening to {broker}.")
                stream = from_broker(broker.ranges(duration_s), anchors, calibration, note)
        if not stream:
            network, pace = stack.enter_context(connect(ports)), Pace(n, rate_hz, duration_s)
            stream = stack.enter_context(from_nodes(network, anchors, locator.tags, calibration, pace))

        mode: Mode = "static" if static else "live" if stream.live and not smooth else "file"
        page = web and serve_map(web, anchors, mode, plan, locator.health.anchors)
        outlets = _outlets(stack, anchors, locator.history, mode == "live", file_format, output)
        if broker:
            outlets.append(broker.publish_position if mode == "live" else broker.publish_position_patiently)
        if page:
            outlets.append(page.add)
        try:
            for position in locator.positions(_until_stopped(stream.rows, stops), count and min(count, sys.maxsize)):
                for outlet in outlets:
                    outlet(position)
        except KeyboardInterrupt as stop:
            stops.append(stop)

    if plot and locator.located:
        from psds.plots.positions import plot_tracks

        plot_tracks(plot, anchors, locator.history)
    if locator.history.tags or not stops:
        note("\n".join(locator.summary()))
    if stops:
        raise stops[0]
    if not locator.located:
        raise PsdsError("No tag could be located", "See the reason above")
    if page:
        keep_serving(page)


def _check_choices(table: Path | None, anchors_path: Path | None, subscribe: bool) -> None:
    if sum(map(typed, ("height_m", "below", "above"))) > 1:
        raise click.UsageError("Give only one of --height, --below and --above.")
    if typed("side"):
        refuse_options(("below", "above"), "does not go with --side. Give the tags' --height instead")
    if typed("static"):
        refuse_options(("smooth",), "is for tags that move. Leave out either it or --static")
    if str(table) == str(anchors_path) == "-":
        raise click.UsageError("Only one of TABLE and --anchors can be standard input.")
    if table:
        refuse_options(("ports", "n", "rate_hz", "duration_s"), "is for live ranging. Leave out either it or the table")
        return
    if anchors_path is None:
        raise click.UsageError("Give the anchors' positions with --anchors. 'psds survey' can measure them.")
    refuse_options(("time_unit",), "is for a table")
    refuse_options(("smooth",), "needs later ranges, so it is for files. Save the ranges with 'psds range -o' first")
    if subscribe:
        refuse_options(("n", "rate_hz"), "is set at each gateway, by psds range. Leave it out, or add --port")


def _until_stopped(rows: Iterable[RangeRecord], stops: list[KeyboardInterrupt]) -> Iterator[RangeRecord]:
    """Ctrl-C ends the ranges, so that what was measured still gets its answer and its plot."""
    try:
        yield from rows
    except KeyboardInterrupt as stop:
        stops.append(stop)


def _outlets(
    stack: contextlib.ExitStack, anchors: Anchors, history: History, live: bool, file_format: str, output: Path | None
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
