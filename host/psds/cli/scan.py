"""psds scan"""

from pathlib import Path

import click

from psds.cli import options
from psds.cli.live import connect
from psds.connection.reports import Neighbour
from psds.core.errors import PsdsError
from psds.files.output import RowWriter, fitted_table
from psds.files.saving import check_outputs
from psds.live.managing import names_of
from psds.live.reach import is_weak, more_reach, named, why_unheard

_COLUMNS = (*Neighbour._fields, "chip", "tx_power_db", "name")
_DECIMALS = {"tx_power_db": 1, "rx_dbm": 1, "first_path_dbm": 1, "clock_offset_ppm": 1}


@click.command("scan")
@options.ports_option
@options.format_option
@options.output_option
@options.force_option
def command(ports: tuple[str, ...], file_format: str | None, output: Path | None, force: bool) -> None:
    """List the nodes that the gateway can hear, with their chips and signal levels."""
    file_format = options.chosen_format(file_format, output)
    check_outputs(output, ports=ports, overwrite=force)
    with connect(ports, needs_all=True) as network:
        found = network.scan()
        names = names_of(network)
    chips, tx_power_db = network.chips, network.tx_power_db
    if not found:
        cause = f"Node {network.address} hears no other node ({network.radio})"
        raise PsdsError(cause, why_unheard({}, network.radio))
    if file_format != "table":
        with RowWriter(output, file_format, _COLUMNS, _DECIMALS, overwrite=force) as writer:
            for node in found:
                writer.write((*node, chips.get(node.address), tx_power_db.get(node.address), names.get(node.address)))
        return
    table = [("address", "chip", "chip id", "signal", "first path", "clock", "turnaround")]
    for node in found:
        readings = zip(node[2:5], ("{:.1f} dBm", "{:.1f} dBm", "{:+.1f} ppm"), strict=True)
        signal, first_path, clock = ("-" if value is None else form.format(value) for value, form in readings)
        chip = chips.get(node.address, "-").upper()
        address = f"{node.address} {names.get(node.address, '')}".strip()
        table.append((address, chip, node.chip_id, signal, first_path, clock, f"{node.turnaround_us} us"))
    gateways = [f"{each.info.address} ({str(each.info.chip).upper()})" for each in network.nodes.gateways]
    who = (
        f"Node {gateways[0]} hears {len(found)} other"
        if len(gateways) == 1
        else f"Nodes {', '.join(gateways)} hear {len(found)}"
    )
    options.note(f"{who} node{'s' * (len(found) > 1)} on {network.radio}:")
    click.echo(fitted_table(table))
    if weak := {node.address for node in found if is_weak(node.rx_dbm, network.radio)}:
        options.note(f"The signal of {named('node', weak)} is near the limit. {more_reach(network.radio)}.")
