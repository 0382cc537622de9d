"""psds doctor"""

from importlib.metadata import version
from pathlib import Path
from statistics import median

import click

from psds.cli import options
from psds.connection.ports import refuse_repeats
from psds.connection.reports import Neighbour, NodeInfo, Profile
from psds.core.ranges import RangeRecord
from psds.files.saving import check_outputs
from psds.live.examination import Examination, examine, mismatches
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


def _show_radio(info: NodeInfo) -> None:
    unread = "unknown, because this chip's sensor has no factory calibration"
    irq = "IRQ works" if info.irq_works else "IRQ not in use"
    _show("radio", f"{_chip_name(info.chip)}, SPI up to {info.spi_mhz} MHz, {irq}")
    _show("address", f"{info.address} (0x{info.address:04X}), PAN 0x{info.pan:04X}")
    _show("chip id", info.chip_id)
    _show("settings", str(info.radio))
    _show("transmit power", f"{info.tx_power_db:+g} dB from the chip's default")
    _show("temperature", unread if info.temperature_c is None else f"{info.temperature_c:.0f} C inside the chip")
    _show("voltage", unread if info.supply_v is None else f"{info.supply_v:.2f} V")
    _show("turnaround", f"{info.turnaround_us} us from receiving a frame to answering it")


def _show_peer(peer: Neighbour, profile: Profile | None) -> None:
    level = "" if peer.rx_dbm is None else f" at {peer.rx_dbm:.0f} dBm"
    radio = f", {_chip_name(profile.chip)}, transmit power {profile.tx_power_db:+g} dB" if profile else ""
    _show("peer", f"{peer.address}{level}{radio}, chip id {peer.chip_id}")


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
    for name, count in info.counters.items():
        if count or works:
            remark = f" ({_COUNTER_NOTES[name]})" if count and name in _COUNTER_NOTES else ""
            _show(name.replace("_", " "), f"{count}{remark}")
    for peer, profile in board.peers:
        _show_peer(peer, profile)
    for peer, _ in board.peers:
        if rows := [row for row in board.ranges if row.responder == peer.address]:
            _show_ranges(peer.address, rows)


@click.command("doctor")
@options.ports_option
@click.option(
    "--report",
    type=options.FILE,
    help="Also write versions, settings, registers, self-tests and a short recording to this file, for a bug report.",
)
@options.force_option
def command(ports: tuple[str, ...], report: Path | None, force: bool) -> None:
    """Check the board on each port, and say how to fix each fault. The exit status is 1 if a fault is found."""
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
