"""psds range"""

import contextlib
from collections import Counter
from pathlib import Path

import click

from psds.calibration import load_calibration
from psds.cli import options
from psds.cli.live import connect
from psds.cli.output_options import Targets, output_options
from psds.cli.range_view import RangeView, listed, waiting
from psds.connection.plan import Pair
from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.ranges import RangeRecord
from psds.estimators import DEFAULT_METHOD, METHODS, require_round_method
from psds.live.network import DEFAULT_N, DEFAULT_RATE_HZ, link_request
from psds.outputs.fan_out import fan_out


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
@output_options("ranges")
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
    targets: Targets,
) -> None:
    """Measure distances, live: one row for each attempt."""
    request = link_request(peers, map(_pair, link_texts), n, rate_hz, broadcast)
    if broadcast:
        require_round_method(method)
    targets.check(record, [calibration_path], ports)
    calibration = load_calibration(calibration_path) if calibration_path else None
    console, setup = targets.console(), targets.setup
    outputs = targets.choose(RangeView(console, setup) if console else None)
    statuses: Counter[str] = Counter()

    with contextlib.ExitStack() as stack:
        with waiting(console, "Looking for nodes..."):
            network = stack.enter_context(connect(ports))
            records = network.records(
                request,
                count,
                duration_s,
                method,
                calibration,
                record=record,
                overwrite=setup.overwrite,
                append=setup.append,
            )
        setup.title = f"{method}, n = {n}{', rounds' if broadcast else ''}; {network.radio}"
        setup.gateway_of, setup.chips = network.gateway_of, network.nodes.column(lambda node: node.chip)
        lost_messages = 0  # up to the last row: Ctrl-C itself may cost the message that is being read
        stack.callback(lambda: _report_losses(statuses, lost_messages, shown=console is not None))
        write = stack.enter_context(fan_out(outputs, can_wait=False))
        for item in stack.enter_context(contextlib.closing(records)):
            if isinstance(item, RangeRecord):
                statuses[item.status] += 1
                lost_messages = network.lost_messages
            write(item)
    if not statuses[OK]:
        cure = "'psds doctor' checks the gateway, and docs/reference/troubleshooting.md explains each status"
        raise PsdsError("No attempt gave a distance", cure)


def _report_losses(statuses: Counter[str], lost_messages: int, shown: bool) -> None:
    failures = Counter({status: count for status, count in statuses.items() if status != OK})
    if failures and not shown:
        options.note(f"{failures.total()} of {statuses.total()} attempts gave no distance: {listed(failures)}.")
    if lost_messages:
        options.note(f"Serial messages lost or damaged: {lost_messages}. If there are many, try another cable.")
