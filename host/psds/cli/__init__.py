"""The `psds` command. Each subcommand is a module here, imported only when it runs, so that help is instant."""

import importlib
import os
import signal
import sys

import click

from psds.cli.flags import with_flags
from psds.core.errors import DISK_FULL, PsdsError

COMMANDS = {
    "range": "Measure distances, live.",
    "scan": "List the nodes in reach.",
    "locate": "Turn ranges into positions.",
    "compare": "Measure a track's error against the truth.",
    "calibrate": "Find antenna delays and range bias from known distances.",
    "survey": "Work out the anchors' positions from their ranges.",
    "compute": "Compute distances from a recording or a table of timestamps.",
    "plot": "Draw a recording or a table of ranges.",
    "ports": "List the serial ports that may be boards.",
    "flash": "Put the firmware on boards.",
    "set": "Change nodes' settings over the air.",
    "doctor": "Check a node and name what is wrong.",
    "sniff": "Show the frames on the air, and save them for Wireshark.",
    "study": "Reproduce the paper's results, and choose n.",
}
_EXIT_BROKEN_PIPE = 141


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a command the way Ctrl-C does."""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"psds.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except click.NoSuchOption as error:
            raise _OneLineUsageError(error) from None

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except PsdsError as error:
            command = self.get_command(ctx, ctx.invoked_subcommand or "")
            raise click.ClickException(with_flags(str(error), command)) from None
        except click.UsageError as error:
            raise _OneLineUsageError(error) from None
        except KeyboardInterrupt as stop:
            ctx.exit(128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT))
        except OSError as error:
            from psds.files.output import is_closed_pipe

            if is_closed_pipe(error):
                _drop_output()
                ctx.exit(_EXIT_BROKEN_PIPE)
            if error.errno not in DISK_FULL:
                raise
            _drop_output()
            raise click.ClickException(f"Cannot write: {error.strerror}. Free some space or write elsewhere.") from None


def _drop_output() -> None:
    """Python flushes standard output once more as it exits, and would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class _OneLineUsageError(click.ClickException):
    exit_code = click.UsageError.exit_code

    def __init__(self, error: click.UsageError) -> None:
        path = error.ctx.command_path if error.ctx else "psds"
        super().__init__(f"{' '.join(error.format_message().split())} See '{path} --help'.")


@click.group("psds", cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="psds-twr")
@click.option(
    "--config",
    metavar="FILE",
    help="Take the command's options from this TOML file. Those on the command line win.",
)
@click.pass_context
def psds(ctx: click.Context, config: str | None) -> None:
    """Measure distance with DW1000 and DW3000 UWB boards.

    No boards yet? Try: psds range --port sim://
    """
    if config is not None and (name := ctx.invoked_subcommand):
        from pathlib import Path

        from psds.cli.config import defaults_from

        ctx.default_map = {name: defaults_from(Path(config), name, COMMANDS, lambda each: psds.get_command(ctx, each))}


def _terminate(*_: object) -> None:
    raise Terminated


def main() -> None:
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
    signal.signal(signal.SIGTERM, _terminate)
    psds(prog_name="psds")
