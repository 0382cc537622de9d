"""psds doctor"""

from collections.abc import Mapping
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path
from statistics import median

import click

from psds.cli import options
from psds.cli.live import connect
from psds.cli.node_option import node_option, wanted_nodes
from psds.connection.management import ManagedNode
from psds.connection.ports import refuse_repeats
from psds.connection.reports import Neighbour, NodeInfo, Profile
from psds.connection.self_test import WARNINGS
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.saving import check_outputs
from psds.live.examination import Examination, examine, mismatches
from psds.live.managing import Wanted, choose, find_nodes, unheard
from psds.live.report import write_report
from psds_protocol.fields import VERSION

_COUNTER_NOTES = {
    "receiver_resets": "normal while nothing is being received",
    "radio_resets": "normal after a long time without traffic",
}


def _show(name: str, value: str) -> None:
    click.echo(f"{name:<16} {value}")


def _chip_name(chip: str | None) -> str:
    return chip.upper() if chip else "unknown chip"


def _show_sensors(temperature_c: float | None, supply_v: float | None) -> None:
    unread = "unknown, because this chip's sensor has no factory calibration"
    _show("temperature", unread if temperature_c is None else f"{temperature_c:.0f} C inside the chip")
    _show("voltage", unread if supply_v is None else f"{supply_v:.2f} V")


def _show_counters(counters: Mapping[str, int], with_zeros: bool) -> None:
    for name, count in counters.items():
        if count or with_zeros:
            remark = f" ({_COUNTER_NOTES[name]})" if count and name in _COUNTER_NOTES else ""
            _show(name.replace("_", " "), f"{count}{remark}")


def _show_radio(info: NodeInfo) -> None:
    irq = "IRQ works" if info.irq_works else "IRQ not in use"
    _show("radio", f"{_chip_name(info.chip)}, SPI up to {info.spi_mhz} MHz, {irq}")
    _show("address", f"{info.address} (0x{info.address:04X}), PAN 0x{info.pan:04X}")
    _show("chip id", info.chip_id)
    _show("settings", str(info.radio))
    _show("transmit power", f"{info.tx_power_db:+g} dB from the chip's default")
    _show_sensors(info.temperature_c, info.supply_v)
    _show("turnaround", f"{info.turnaround_us} us from receiving a frame to answering it")


def _show_peer(peer: Neighbour, profile: Profile | None, name: str | None) -> None:
    named = f" ({name})" if name else ""
    level = "" if peer.rx_dbm is None else f" at {peer.rx_dbm:.0f} dBm"
    radio = f", {_chip_name(profile.chip)}, transmit power {profile.tx_power_db:+g} dB" if profile else ""
    _show("peer", f"{peer.address}{named}{level}{radio}, chip id {peer.chip_id}")


def _show_ranges(peer: int, rows: list[RangeRecord]) -> None:
    distances_m = [row.distance_m for row in rows if row.distance_m is not None]
    middle = f", about {median(distances_m):.2f} m uncalibrated" if distances_m else ""
    _show("ranging", f"{len(distances_m)} of {len(rows)} attempts with node {peer} gave a distance{middle}")


def _show_board(board: Examination, info: NodeInfo) -> None:
    release = board.self_test.firmware_version if board.self_test else "older than 0.3.0"
    _show("firmware", f"{release}, answers on {board.port}, protocol version {VERSION}")
    if board.self_test:
        runtime = board.self_test.micropython.rpartition("; ")[2]  # after the version of the Python language
        _show("runtime", ", ".join(filter(None, (runtime, board.self_test.machine))))
    if info.pins:
        _show("board", f"{info.board}: " + ", ".join(f"{name.upper()} {pin}" for name, pin in info.pins.items()))
    works = info.radio_fault == "none"
    if works:
        _show_radio(info)
    if name := board.names.get(info.address):
        _show("name", name)
    _show_counters(info.counters, with_zeros=works)
    for peer, profile in board.peers:
        _show_peer(peer, profile, board.names.get(peer.address))
    for peer, _ in board.peers:
        if rows := [row for row in board.ranges if row.responder == peer.address]:
            _show_ranges(peer.address, rows)
    if errors_m := board.position_errors_m.values():
        worst = f"at most {max(map(abs, errors_m)):.2f} m"
        _show("anchors", f"{len(errors_m)} range(s) between them differ from their stored positions by {worst}")


def _show_node(node: ManagedNode) -> None:
    status = node.status or node.read_status()
    settings = node.settings_in(node.read_stored())
    _show("node", str(node))
    _show("firmware", status.firmware_version)
    _show("radio", f"{_chip_name(status.chip)}, chip id {status.chip_id}")
    _show("settings", str(settings.radio))
    _show("transmit power", f"{settings.tx_power_db:+g} dB from the chip's default")
    axes = [f"{axis_mm / 1000:.3f}" for axis_mm in settings.position_mm or ()]
    _show("position", ", ".join(axes) + " m" if axes else "none")
    if settings.beacon_hz:
        _show("beacon", f"{settings.beacon_hz} Hz")
    _show("antenna delay", f"{settings.delay_ticks(node.address):+d} ticks")
    _show("key", "stored" if status.has_key else "none, so it takes no changes over the air")
    unknown = "unknown, because its program has set the clock"
    _show("uptime", unknown if status.uptime_s is None else str(timedelta(seconds=status.uptime_s)))
    _show_sensors(status.temperature_c, status.supply_v)
    _show_counters(status.counters, with_zeros=True)
    for name in status.warnings:
        options.warn(f"Node {node}: {WARNINGS[name]}.")
    if status.on_trial:
        options.warn(f"Node {node} is trying other settings, and will go back to these unless they are confirmed.")


def _show_nodes(ports: tuple[str, ...], wanted: Wanted) -> None:
    with connect(ports, needs_all=True) as network:
        chosen, absent = choose(find_nodes(network), wanted)
        errors = [unheard(absent)] if absent else []
        for node in chosen:
            click.echo()
            try:
                _show_node(node)
            except PsdsError as error:
                errors.append(error)
    for each in errors:
        options.note(f"Error: {each}")
    if errors:
        raise click.exceptions.Exit(1)


@click.command("doctor")
@options.ports_option
@node_option
@click.option(
    "--report",
    type=options.FILE,
    help="Also write versions, settings, registers, self-tests and a short recording to this file, for a bug report.",
)
@options.force_option
def command(ports: tuple[str, ...], nodes: tuple[str, ...], report: Path | None, force: bool) -> None:
    """Check the board on each port, and say how to fix each fault. The exit status is 1 if a fault is found.

    With --node it shows instead what those nodes say of themselves, over the air.
    """
    if nodes:
        options.refuse_options(["report"], "is for the boards on the ports, so it does not go with --node")
        wanted = wanted_nodes(nodes)
        _show("host", f"psds {version('psds-twr')}")
        _show_nodes(ports, wanted)
        return
    refuse_repeats(ports)
    check_outputs(None, report, ports=ports, overwrite=force)
    _show("host", f"psds {version('psds-twr')}")
    boards: list[Examination] = []
    for port in ports or [None]:
        if boards:
            click.echo()
        boards.append(board := examine(port, with_registers=report is not None))
        if board.info:
            _show_board(board, board.info)
        for line in [*(f"Warning: {each}" for each in board.warnings), *(f"Error: {each}" for each in board.faults)]:
            options.note(line)
    for mismatch in mismatches(boards):
        boards[0].warnings.append(mismatch)
        options.note(f"Warning: {mismatch}")
    if report:
        write_report(report, boards, force)
        options.note(f"Wrote {report}. 'psds compute' replays its recording.")
    if any(board.faults for board in boards):
        raise click.exceptions.Exit(1)
    click.echo("Ranging works, with the warnings above." if any(board.warnings for board in boards) else "All is well.")
