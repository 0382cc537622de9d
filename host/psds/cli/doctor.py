"""psds doctor"""

import functools

import click

from psds.cli import options
from psds.connection import diagnosis, queries
from psds.connection.connection import Connection
from psds.connection.loop import Loop
from psds.connection.ports import refuse_repeats
from psds.connection.reports import Neighbour, NodeInfo, Profile
from psds.core.errors import PsdsError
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


def _examine(loop: Loop, gateway: Connection) -> list[PsdsError]:
    """Show one board, and give its faults."""
    if gateway.error:
        return [gateway.error]
    info = gateway.info
    _show("firmware", f"answers on {gateway.name}, protocol version {VERSION}")
    if info.pins:
        _show("board", f"{info.board}: " + ", ".join(f"{name.upper()} {pin}" for name, pin in info.pins.items()))
    dead = diagnosis.radio_fault(info)
    if not dead:
        _show_radio(info)
    for name, count in info.counters.items():
        if count or not dead:
            remark = f" ({_COUNTER_NOTES[name]})" if count and name in _COUNTER_NOTES else ""
            _show(name.replace("_", " "), f"{count}{remark}")
    if dead:
        return [dead]
    neighbours = loop.run(gateway, queries.scan)
    for each in neighbours:
        _show_peer(each, loop.run(gateway, functools.partial(queries.inquire, node=each)))
    return diagnosis.other_faults(info, neighbours)


@click.command("doctor")
@options.ports_option
def command(ports: tuple[str, ...]) -> None:
    """Check the board on each port, and say how to fix each fault. The exit status is 1 if a fault is found."""
    refuse_repeats(ports)
    healthy = True
    with Loop(ports or [None]) as loop:
        loop.settle()
        for at, gateway in enumerate(loop.connections):
            if at:
                click.echo()
            for fault in _examine(loop, gateway):
                healthy = False
                options.note(f"Error: {fault}")
    if not healthy:
        raise click.exceptions.Exit(1)
    click.echo("All is well.")
