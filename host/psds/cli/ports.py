"""psds ports"""

from dataclasses import astuple, fields

import click

from psds.cli.options import chosen_format, format_option, note
from psds.connection import ports
from psds.files.output import RowWriter, fitted_table
from psds.flashing.runtime import boot_drives

_HEADINGS = ("Port", "Description", "Looks like", "USB id", "Serial number")


@click.command("ports")
@click.option("--all", "everything", is_flag=True, help="List every serial port, not only likely boards.")
@format_option
def command(everything: bool, file_format: str | None) -> None:
    """List the serial ports that may be boards.

    The guess comes from the USB id alone. No port is opened or written to.
    """
    every_port = ports.all_ports()
    shown = [astuple(port) for port in every_port if everything or port.guess]
    file_format = chosen_format(file_format, None)
    if file_format != "table":
        with RowWriter(None, file_format, [each.name for each in fields(ports.PortInfo)], {}) as writer:
            for row in shown:
                writer.write(row)
    elif shown:
        click.echo(fitted_table([_HEADINGS, *shown], left=True))
    drives = boot_drives()
    for drive in drives:
        note(f"A Pico is waiting in its bootloader at {drive}. Give it MicroPython with 'psds flash --runtime FILE'.")
    if not shown and not drives:
        others = f" 'psds ports --all' lists {len(every_port)} other serial port(s)." if every_port else ""
        note(f"No board found. Check that the cable carries data and that the board's USB driver is installed.{others}")
