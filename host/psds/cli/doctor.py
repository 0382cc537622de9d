"""psds doctor"""

import click

from psds.cable import diagnosis
from psds.cable.gateway import Gateway
from psds.cable.reports import NodeInfo
from psds.cli import options
from psds_protocol.fields import VERSION

_COUNTER_NOTES = {"receiver_resets": "routine in silence", "radio_resets": "routine in long silence"}


def _show(name: str, value: str) -> None:
    click.echo(f"{name:<16} {value}")


def _show_radio(info: NodeInfo) -> None:
    unread = "not calibrated in this chip"
    _show("radio", f"DW1000, SPI up to {info.spi_mhz} MHz, IRQ {'works' if info.irq_works else 'polled'}")
    _show("address", f"{info.address} (0x{info.address:04X}), PAN 0x{info.pan:04X}")
    _show("chip id", info.chip_id)
    _show("settings", str(info.radio))
    _show("temperature", unread if info.temperature_c is None else f"{info.temperature_c:.0f} C on the die")
    _show("voltage", unread if info.supply_v is None else f"{info.supply_v:.2f} V")
    _show("turnaround", f"{info.turnaround_us} us")


@click.command("doctor")
@options.port_option
def command(port: str | None) -> None:
    """Check the node on a port, and name each fault with its cure. The exit status is 1 if there is one."""
    with Gateway.open(port) as gateway:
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
            raise dead
        neighbours = gateway.scan()
    for each in neighbours:
        level = "" if each.rx_dbm is None else f" at {each.rx_dbm:.0f} dBm"
        _show("peer", f"{each.address}{level}, chip {each.chip_id}")
    faults = diagnosis.other_faults(info, neighbours)
    for fault in faults:
        options.note(f"Error: {fault}")
    if faults:
        raise click.exceptions.Exit(1)
    click.echo("All is well.")
