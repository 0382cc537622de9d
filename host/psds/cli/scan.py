"""psds scan"""

from pathlib import Path

import click
from rich import box
from rich.console import Console
from rich.table import Table

from psds.cable.reports import Neighbour
from psds.cli import options
from psds.cli.live import connect
from psds.core.errors import PsdsError
from psds.files.output import RowWriter
from psds.files.saving import check_writable

_DECIMALS = {"rx_dbm": 1, "first_path_dbm": 1, "clock_offset_ppm": 1}


@click.command("scan")
@options.ports_option
@options.format_option
@options.output_option
@options.force_option
def command(ports: tuple[str, ...], file_format: str | None, output: Path | None, force: bool) -> None:
    """List the nodes that the gateway can hear, with their chip ids and signal levels."""
    file_format = options.chosen_format(file_format, output)
    check_writable(output, force)
    with connect(ports) as network:
        found = network.scan()
    if not found:
        raise PsdsError(
            f"Node {network.address} hears no other node ({network.radio})",
            "Check that one has power, is in reach, and was flashed with the same radio settings and PAN",
        )
    if file_format != "table":
        with RowWriter(output, file_format, Neighbour._fields, _DECIMALS, overwrite=force) as writer:
            for node in found:
                writer.write(node)
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in ("address", "chip id", "signal", "first path", "clock", "turnaround"):
        table.add_column(name, justify="right")
    for node in found:
        readings = zip(node[2:5], ("{:.1f} dBm", "{:.1f} dBm", "{:+.1f} ppm"), strict=True)
        cells = ("-" if value is None else form.format(value) for value, form in readings)
        table.add_row(str(node.address), node.chip_id, *cells, f"{node.turnaround_us} us")
    options.note(f"Node {network.address} hears {len(found)} ({network.radio}):")
    Console().print(table)
