"""psds locate"""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.cli import options
from psds.cli.live import connect
from psds.cli.locate_view import MapView
from psds.cli.options import FILE, FILE_ONLY, Finite, note, refuse_options, typed
from psds.cli.output_options import Targets, output_options
from psds.cli.position_options import MAP_POINT, calibration_option
from psds.cli.table_options import TABLE, baud_option, reader_options, send_option
from psds.connection.plan import check_request
from psds.connection.ports import only_board
from psds.core.errors import PsdsError
from psds.files.reader import Reader
from psds.live.locating import Record, located
from psds.live.network import DEFAULT_RATE_HZ, tag_request
from psds.live.other_firmware import Board, from_board
from psds.live.streams import Stream, from_broker, from_file
from psds.mqtt.client import RangeSubscriber
from psds.outputs.fan_out import fan_out
from psds.positioning.locator import Locator, Request
from psds.positioning.monitor import AnchorEvent
from psds.positioning.zone_file import load_zones

_STATIC_S = 5.0


@click.command("locate")
@click.argument("tables", type=TABLE, nargs=-1, metavar="[TABLE]...")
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
@click.option("--every", "every_s", type=float, metavar="S", help="Give one row for each tag every S seconds.")
@click.option("--zones", "zones_path", type=FILE, help="A GeoJSON file of named polygons. It adds the column zone.")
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
@click.option("--listen", is_flag=True, help="Live: range with nobody, and only take in what tags report themselves.")
@click.option("--count", type=click.IntRange(min=1), metavar="K", help="Stop after this many ranges.")
@click.option(
    "--duration", "duration_s", type=Finite(0, min_open=True), metavar="S", help="Live: stop after S seconds."
)
@calibration_option
@click.option("--record", type=FILE, help="Live: also keep every raw exchange, which this command reads as a TABLE.")
@reader_options
@baud_option
@send_option
@click.option("--plot", type=FILE, help="Draw anchors and tracks to a .png, .svg or .pdf file.")
@output_options("positions")
def command(
    tables: tuple[Path, ...],
    anchors_path: Path | None,
    height_m: float | None,
    below: bool,
    above: bool,
    side: tuple[float, float] | None,
    smooth: bool,
    static: bool,
    every_s: float | None,
    zones_path: Path | None,
    tags: tuple[str, ...],
    bodies: tuple[str, ...],
    ports: tuple[str, ...],
    n: int | None,
    rate_hz: float,
    listen: bool,
    count: int | None,
    duration_s: float | None,
    calibration_path: Path | None,
    record: Path | None,
    reader: Reader,
    baud: int,
    commands: list[bytes],
    plot: Path | None,
    targets: Targets,
) -> None:
    """Work out where tags are, from their ranges to anchors at known positions. Each range gives one row.

    The ranges come live from the boards, or from TABLE: a table, a recording or a serial log (- is standard input).
    Several tables are merged by time. With --mqtt the positions are published, and without TABLE or --port
    the ranges come from the broker too.
    With --pattern and no TABLE, the port has a board with other firmware; --pattern auto tries all known formats.

    \b
      psds locate --anchors anchors.csv --calibration site.toml
      psds locate ranges.csv --anchors anchors.csv --height 1 --smooth --plot track.png
    """
    is_foreign = bool(reader.formats) and not tables
    broker_url = (
        None
        if tables or is_foreign or listen or options.chosen("ports")
        else click.get_current_context().params["mqtt"]
    )
    _check_choices(tables, anchors_path, bool(broker_url), is_foreign)
    if is_foreign and len(ports) > 1:
        raise click.UsageError("--pattern reads one port. Run the command once for each.")
    if any(map(typed, ("height_m", "below", "above"))):  # it replaces the one in a configuration file
        height_m, below, above = height_m if typed("height_m") else None, typed("below"), typed("above")
    check_request((), (), 1 if n is None else n, rate_hz)
    record = None if tables or is_foreign or broker_url else record
    targets.check(record, (*tables, anchors_path, calibration_path, zones_path), ports, picture=plot)
    calibration = load_calibration(calibration_path) if calibration_path else None
    zones = load_zones(zones_path) if zones_path else []
    if static and not tables and count is None:
        duration_s = duration_s or _STATIC_S

    stops: list[KeyboardInterrupt] = []
    with contextlib.ExitStack() as stack:
        stream = None
        if tables:
            stream = stack.enter_context(from_file(reader, tables, anchors_path, calibration, not static, note))
        elif is_foreign:
            board = Board(ports[0] if ports else only_board(), baud, commands)
            stream = stack.enter_context(from_board(reader, board, anchors_path, calibration, duration_s, note))
        anchors = stream.anchors if stream else reader.anchors(anchors_path or "")
        request = Request(
            "static" if static else "smooth" if smooth else "track",
            height_m,
            "below" if below else "above" if above else side,
            [tag for text in tags for tag in reader.nodes(text, tag=True)],
            [reader.nodes(text, tag=True) for text in bodies],
            with_trails=plot is not None,
            every_s=every_s,
            zones=zones,
        )
        locator = Locator(anchors, request, reader.left_out, note)
        setup = targets.setup
        setup.live = (stream.live if stream else True) and not (static or smooth)
        setup.from_file, setup.static = bool(tables), static
        setup.anchors, setup.zones, setup.health = anchors, zones, locator.health.anchors
        setup.tags = [tag for tag in locator.tags if locator.site.body_of(tag) == tag]
        console = targets.console() if setup.live else None
        outputs = targets.choose(MapView(console, setup) if console else None)
        if broker_url:
            broker = stack.enter_context(RangeSubscriber(broker_url, note))
            note(f"Listening to {broker}.")
            stream = from_broker(broker.records(duration_s), anchors, calibration, note)
        if not stream:
            wanted = tag_request(anchors, locator.tags, n, rate_hz, listen)
            network = stack.enter_context(connect(ports))
            records = network.records(
                wanted,
                None,
                duration_s,
                calibration=calibration,
                record=record,
                overwrite=setup.overwrite,
                append=setup.append,
            )
            stream = Stream(stack.enter_context(contextlib.closing(records)), True, anchors)

        try:
            with fan_out(outputs, can_wait=bool(tables) or not setup.live) as write:
                for item in located(_until_stopped(stream.rows, stops), locator, count):
                    write(item)
                    if setup.live and isinstance(item, AnchorEvent):  # a file's summary tells of them
                        note(item.text)
                if stops:  # so that a stuck output is not waited for
                    raise stops[0]
        except KeyboardInterrupt as stop:
            stops.append(stop)

    if plot and locator.located:
        from psds.plots.positions import plot_tracks

        plot_tracks(plot, anchors, locator.history)
    if listen and not (locator.history.tags or stops):
        raise PsdsError("No tag has reported a range to an anchor", "Have each tag's program pass report=True")
    if locator.history.tags or not stops:
        note("\n".join(locator.summary()))
    if stops:
        raise stops[0]
    if not locator.located:
        raise PsdsError("No tag could be located", "See the reason above")
    for output in outputs:
        output.linger()


def _check_choices(tables: Sequence[Path], anchors_path: Path | None, subscribe: bool, is_foreign: bool) -> None:
    if sum(map(typed, ("height_m", "below", "above"))) > 1:
        raise click.UsageError("Give only one of --height, --below and --above.")
    if click.get_current_context().params["listen"]:
        refuse_options(("n", "rate_hz", "record"), "is for ranging. Leave out either it or --listen")
    if typed("side"):
        refuse_options(("below", "above"), "does not go with --side. Give the tags' --height instead")
    if typed("static"):
        refuse_options(("smooth",), "is for tags that move. Leave out either it or --static")
    if "-" in map(str, tables) and str(anchors_path) == "-":
        raise click.UsageError("Only one of TABLE and --anchors can be standard input.")
    if not is_foreign:
        refuse_options(("baud", "commands"), "is for a port with other firmware, so it needs --pattern and no table")
    if tables:
        refuse_options(
            ("ports", "n", "rate_hz", "duration_s", "record", "listen"),
            "is for live ranging. Leave out either it or the table",
        )
        return
    if is_foreign:
        refuse_options(
            ("n", "rate_hz", "record", "listen"), "needs psds's own firmware. Leave out either it or --pattern"
        )
        refuse_options(("sheets", "topics"), "is for a table")
    elif anchors_path is None:
        raise click.UsageError("Give the anchors' positions with --anchors. 'psds survey' can measure them.")
    else:
        refuse_options(("time_unit", *FILE_ONLY), "is for a table")
    refuse_options(("smooth",), "needs later ranges, so it is for files. Save the ranges with 'psds range -o' first")
    if subscribe:
        refuse_options(("n", "rate_hz", "record"), "is set at each gateway, by psds range. Leave it out, or add --port")


def _until_stopped(rows: Iterable[Record], stops: list[KeyboardInterrupt]) -> Iterator[Record]:
    """Ctrl-C ends the ranges, so that what was measured still gets its answer and its plot."""
    try:
        yield from rows
    except KeyboardInterrupt as stop:
        stops.append(stop)
