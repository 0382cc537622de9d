"""psds sniff"""

import contextlib
import itertools
import math
import time
from pathlib import Path

import click

from psds.cli import options
from psds.connection.diagnosis import radio_fault
from psds.connection.gateway import Gateway
from psds.connection.sniffing import Sniffed, overhear
from psds.files import pcap
from psds.files.output import RowWriter, WholeWriter, aligned
from psds.files.saving import check_outputs

_COLUMNS = Sniffed._fields[:-1]
_DECIMALS = {"time_s": 6, "gap_us": 1, "rx_dbm": 1}
_WIDTHS = {"time": -12, "gap us": 7, "dBm": 4, "PAN": 4, "from": 5, "to": 5, "seq": 3, "kind": -13, "detail": 0}


def _line(frame: Sniffed) -> str:
    clock = time.strftime("%H:%M:%S", time.localtime(frame.time_s)) + f".{int(frame.time_s % 1 * 1000):03d}"
    destination = "all" if frame.destination == 0xFFFF else frame.destination
    cells = zip(
        (frame.gap_us, frame.rx_dbm, frame.pan, frame.source, destination, frame.sequence),
        (".0f", ".0f", "04X", "", "", ""),
        strict=True,
    )
    return aligned(
        (clock, *("" if value is None else format(value, spec) for value, spec in cells), *frame[7:9]), _WIDTHS.values()
    )


@click.command("sniff")
@options.ports_option
@click.option("--count", type=click.IntRange(min=1), metavar="K", help="Stop after this many frames.")
@click.option(
    "--duration", "duration_s", type=options.Finite(0, min_open=True), metavar="S", help="Stop after S seconds."
)
@click.option(
    "-o", "--output", "--pcap", "output", type=options.FILE, help="Also write a pcap file; - writes only that."
)
@click.option("--format", "file_format", type=click.Choice(["table", "csv", "jsonl"]), help="Default: csv when piped.")
@options.force_option
def command(
    ports: tuple[str, ...],
    count: int | None,
    duration_s: float | None,
    output: Path | None,
    file_format: str | None,
    force: bool,
) -> None:
    """Make a node listen, and show the frames that it hears. Meanwhile it answers nobody.

    With no boards: psds sniff --port 'sim://?distance=3,5&traffic=2-3'
    """
    if len(ports) > 1:
        raise click.UsageError("One node listens. Give only one --port.")
    piped = str(output) == "-"
    file_format = None if piped else options.chosen_format(file_format, None)
    check_outputs(None, None if piped else output, ports=ports, overwrite=force)
    with contextlib.ExitStack() as stack:
        gateway = stack.enter_context(Gateway.open(ports[0] if ports else None))
        if fault := radio_fault(gateway.info):
            raise fault
        capture = output and stack.enter_context(contextlib.closing(WholeWriter(None if piped else output, force)))
        if capture:
            capture.write(pcap.HEADER)
        options.note(f"Listening on {gateway.info.radio}, with a {str(gateway.info.chip).upper()}.")
        rows = None
        if file_format == "table":
            click.echo(aligned(_WIDTHS, _WIDTHS.values()))
        elif file_format:
            rows = stack.enter_context(RowWriter(None, file_format, _COLUMNS, _DECIMALS))
        heard = False
        for frame in itertools.islice(overhear(gateway, duration_s or math.inf, options.warn), count):
            heard = True
            if capture:
                capture.write(pcap.packet(frame.time_s, frame.frame))
            if rows:
                rows.write(frame[:-1])
            elif file_format:
                click.echo(_line(frame))
    if not heard:
        options.note("No frames were heard. Nodes are silent until a gateway ranges. On sim://, add traffic=2-3.")
