"""psds set"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import click

from psds.calibration.file import load_calibration
from psds.cli import options
from psds.cli.live import connect
from psds.cli.node_option import node_option, wanted_nodes
from psds.connection.management import ManagedNode
from psds.connection.node_settings import MAX_DELAY_TICKS, NodeSettings, position_mm
from psds.core.addresses import Name
from psds.core.errors import PsdsError
from psds.core.radio import RadioSettings, changed
from psds.files.anchors import read_anchors
from psds.flashing import delays
from psds.flashing.choices import Choices
from psds.flashing.positions import parse_position
from psds.live.changing import Change, change_each, change_radio
from psds.live.managing import Wanted, choose, find_nodes, listed


@click.command("set")
@options.ports_option
@node_option
@click.option("--name", help="A new name for one node; 'none' removes it.")
@click.option("--position", metavar="X,Y,Z", help="Make one node an anchor at this place, in metres.")
@click.option("--anchors", "anchors_file", type=options.FILE, help="Give each anchor its row of this table.")
@click.option(
    "--delay",
    "delay_ticks",
    type=click.IntRange(-MAX_DELAY_TICKS, MAX_DELAY_TICKS),
    metavar="TICKS",
    help="What the node's own antenna adds to a time of flight, for the distances that boards compute.",
)
@click.option("--calibration", "calibration_file", type=options.FILE, help="Store its antenna delays.")
@click.option("--tx-power", "tx_power_db", type=float, metavar="DB", help="From -12 to +6 dB, in steps of 0.5.")
@options.radio_options
@click.option("--force", is_flag=True, help="Change radio settings although some nodes in reach keep the old ones.")
def command(
    ports: tuple[str, ...],
    nodes: tuple[str, ...],
    name: str | None,
    position: str | None,
    anchors_file: Path | None,
    delay_ticks: int | None,
    calibration_file: Path | None,
    tx_power_db: float | None,
    force: bool,
    **radio: int | None,
) -> None:
    """Change the stored settings of nodes over the air. It needs the key that they were flashed with.

    Without --node, an anchor table goes to its anchors and a calibration to all nodes. New radio settings go to the
    gateways too. A node stores a change only once it has been reached with it, and otherwise goes back by itself.
    """
    given = (name, position, anchors_file, delay_ticks, calibration_file, tx_power_db, *radio.values())
    if all(each is None for each in given):
        raise click.UsageError("Name a setting to change, such as --name or --channel.")
    if not (nodes or anchors_file or calibration_file):
        raise click.UsageError("Name the nodes to change with --node.")
    if (position and anchors_file) or (calibration_file and delay_ticks is not None):
        raise click.UsageError("Give --position or --anchors, and --delay or --calibration, but not both of a pair.")
    changed(RadioSettings(), **radio)  # refuses what no board could take
    anchors = {} if anchors_file is None else {node: position_mm(at) for node, at in read_anchors(anchors_file).items()}
    wanted = wanted_nodes(nodes) if nodes else None if calibration_file else list(anchors)
    if (name not in (None, "none") or position is not None) and (wanted is None or len(wanted) > 1):
        raise click.UsageError("--name and --position are for one --node. For several positions, use --anchors.")
    if name == "all" or (position is not None and parse_position(position) is None):
        raise click.UsageError("A node cannot be named 'all', and only 'psds flash' removes a position.")
    calibration = None if calibration_file is None else load_calibration(calibration_file)
    choices = Choices(
        tx_power_db=tx_power_db,
        calibration=calibration,
        position_mm=None if position is None else parse_position(position),
        name="" if name == "none" else name,
    )
    for remark in delays.what_is_left_out(calibration) if calibration else ():
        options.note(remark)
    if tx_power_db is not None and tx_power_db > 0:
        options.warn(f"{tx_power_db:+g} dB is above the reference power, and is likely to exceed the legal limit.")

    def edit(node: ManagedNode, old: NodeSettings) -> NodeSettings:
        new = choices.applied_to(old)
        if delay_ticks is not None:
            new = replace(new, delays_ticks={**new.delays_ticks, str(node.address): delay_ticks})
        if row := anchors.get(node.address) or (node.name and anchors.get(Name(node.name))):
            new = replace(new, position_mm=row)
        elif anchors and nodes and wanted is not None:
            raise PsdsError(f"Node {node} is not in the anchor table", "Add its row, or leave it out of `node`")
        if calibration and node.status:
            told = replace(node.gateway.info, chip_id=node.status.chip_id, device_id=node.status.device_id)
            for doubt in delays.doubts(calibration, replace(told, address=node.address, tx_power_db=new.tx_power_db)):
                options.warn(doubt)
        return new

    with connect(ports, needs_all=True) as network:
        found = find_nodes(network)
        _refuse_conflicts(found, wanted, choices.name)
        new_radio = changed(network.radio, **radio)
        if calibration:
            delays.require_same_radio(calibration, new_radio)
        if wanted is None and (absent := choose(found, list(anchors))[1]):
            cause = f"No gateway hears anchor {listed(absent)} of the table"
            if new_radio != network.radio and not force:
                raise PsdsError(cause, "Switch it on, or add `force` to leave it on the old radio settings")
            options.warn(f"{cause}.")
        if new_radio == network.radio:
            _report(change_each(found, wanted, edit))
        else:
            _report(change_radio(network, found, wanted, edit, new_radio, force))
            options.note("Check that none is missing above: a node that was off or asleep has the old settings.")


def _refuse_conflicts(found: Mapping[int, ManagedNode], wanted: Wanted, name: str | None) -> None:
    chosen, _ = choose(found, wanted)
    for node in found.values():
        if node.is_gateway and node.status and node.status.on_trial:
            cause = f"Gateway {node} is still trying the settings of a command that was cut short"
            raise PsdsError(cause, "It goes back by itself, for most sites within a minute. Try again then")
        if name and node not in chosen and node.name.lower() == name.lower():
            raise PsdsError(f"Node {node} already has that name", "Give each node a name of its own")


def _report(outcomes: Iterable[Change | PsdsError]) -> None:
    failed = False
    for outcome in outcomes:
        if isinstance(outcome, PsdsError):
            failed = True
            options.note(f"Error: {outcome}")
        else:
            click.echo(f"Node {outcome.node}: {'; '.join(_differences(outcome)) or 'already has these settings'}")
    if failed:
        raise click.exceptions.Exit(1)


def _differences(change: Change) -> Iterator[str]:
    old, new = change.old, change.new
    if new.name != old.name:
        yield f"name {new.name or 'removed'}"
    if new.position_mm and new.position_mm != old.position_mm:
        yield "position " + ", ".join(f"{axis_mm / 1000:.3f}" for axis_mm in new.position_mm) + " m"
    if new.delays_ticks != old.delays_ticks:
        yield f"antenna delay {new.delay_ticks(change.node.address):+d} ticks"
    if new.tx_power_db != old.tx_power_db:
        yield f"transmit power {new.tx_power_db:+g} dB"
    if new.radio != old.radio:
        yield str(new.radio)
