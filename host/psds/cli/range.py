"""psds range"""

import contextlib
import sys
from collections.abc import Callable
from pathlib import Path

import click
from rich.console import Console

from psds.calibration import load_calibration
from psds.cli import options
from psds.cli.live import connect, warn
from psds.cli.mqtt_options import mqtt_option
from psds.cli.range_view import RangeView, listed, waiting
from psds.cli.web_options import serve_links, web_option
from psds.connection.plan import Pair, check_request
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.core.ranges import RANGE_COLUMNS, RANGE_DECIMALS, RangeRecord, as_record
from psds.estimators import DEFAULT_METHOD, METHODS, require_round_method
from psds.files.output import RowWriter
from psds.files.saving import check_outputs
from psds.live.network import DEFAULT_N, DEFAULT_RATE_HZ
from psds.web.address import Address


def _pair(text: str) -> Pair:
    ends = text.replace(":", "-").replace(",", "-").split("-")
    if len(ends) != 2:
        raise PsdsError(f"{text!r} is not a link", "Write two addresses, as in --link 2-3")
    return parse_address(ends[0]), parse_address(ends[1])


@click.command("range")
@options.ports_option
@click.option("--peer", "peers", type=options.ADDRESS, multiple=True, help="Range with this node. Default: all found.")
@click.option("--link", "link_texts", metavar="A-B", multiple=True, help="Have these two nodes range with each other.")
@click.option("--broadcast", is_flag=True, help="Range with up to 8 nodes at once, in one round. This is faster.")
@click.option(
    "-n", type=int, default=DEFAULT_N, show_default=True, help="Requests each way: 1 to 16, or to 8 in rounds."
)
@click.option("--method", type=click.Choice(METHODS), default=DEFAULT_METHOD, show_default=True)
@click.option(
    "--rate",
    "rate_hz",
    type=float,
    metavar="HZ",
    default=DEFAULT_RATE_HZ,
    show_default=True,
    help="Attempts a second on each link; 0 is as fast as the nodes go.",
)
@click.option("--count", type=click.IntRange(min=1), metavar="K", help="Stop after this many attempts, over all links.")
@click.option(
    "--duration", "duration_s", type=options.Finite(0, min_open=True), metavar="S", help="Stop after S seconds."
)
@click.option("--calibration", "calibration_path", type=options.FILE, help="Apply this file from 'psds calibrate'.")
@click.option("--record", type=options.FILE, help="Also keep every raw exchange, for 'psds compute'.")
@mqtt_option
@web_option
@options.format_option
@options.output_option
@options.force_option
def command(
    ports: tuple[str, ...],
    peers: tuple[int, ...],
    link_texts: tuple[str, ...],
    broadcast: bool,
    n: int,
    method: str,
    rate_hz: float,
    count: int | None,
    duration_s: float | None,
    calibration_path: Path | None,
    record: Path | None,
    mqtt_url: str | None,
    web: Address | None,
    file_format: str | None,
    output: Path | None,
    force: bool,
) -> None:
    """Measure distances, live: one row for each attempt."""
    links = [_pair(text) for text in link_texts]
    check_request(peers, links, n, rate_hz, broadcast)
    if broadcast:
        require_round_method(method)
    file_format = options.chosen_format(file_format, output)
    check_outputs(output, record, inputs=[calibration_path], ports=ports, overwrite=force)
    calibration = load_calibration(calibration_path) if calibration_path else None
    console = Console() if file_format == "table" else Console(stderr=True) if output and sys.stderr.isatty() else None

    with contextlib.ExitStack() as stack:
        with waiting(console, "Looking for nodes..."):
            network = stack.enter_context(connect(ports))
            rows = network.ranges(
                *(peers, links, n, rate_hz, count, duration_s, method, calibration),
                broadcast=broadcast,
                record=record,
                overwrite=force,
            )
        stack.callback(rows.close)
        title = f"{method}, n = {n}{', rounds' if broadcast else ''}; {network.radio}"
        outlets: list[Callable[[RangeRecord], None]] = [serve_links(web, title).add] if web else []
        if file_format != "table":
            writer = stack.enter_context(RowWriter(output, file_format, RANGE_COLUMNS, RANGE_DECIMALS, overwrite=force))
            outlets.append(lambda row: writer.write(row))
        if mqtt_url:
            from psds.mqtt import RangePublisher

            outlets.append(stack.enter_context(RangePublisher(mqtt_url, network.address, warn)).publish)
        view = RangeView(console, title, network.chips)
        lost_messages = 0  # up to the last row: Ctrl-C itself may cost the message that is being read
        stack.callback(lambda: _report_losses(view, lost_messages, shown=console is not None))
        outlets.append(stack.enter_context(view).add)
        for row in map(as_record, rows):
            lost_messages = network.lost_messages
            for outlet in outlets:
                outlet(row)
    if view.attempts == view.failures.total():
        cure = "'psds doctor' checks the gateway, and docs/reference/troubleshooting.md explains each status"
        raise PsdsError("No attempt gave a distance", cure)


def _report_losses(view: RangeView, lost_messages: int, shown: bool) -> None:
    if view.failures and not shown:
        options.note(f"{view.failures.total()} of {view.attempts} attempts gave no distance: {listed(view.failures)}.")
    if lost_messages:
        options.note(f"Serial messages lost or damaged: {lost_messages}. If there are many, try another cable.")
