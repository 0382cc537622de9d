"""The options that say where the rows of `psds range` and `psds locate` go."""

import datetime
import functools
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import click
from rich.console import Console

from psds.cli import options
from psds.core.errors import PsdsError
from psds.files.log import DATE, dated
from psds.files.output import refuse_overwrite
from psds.files.saving import check_outputs
from psds.mqtt.broker import parse_broker
from psds.outputs import choosing
from psds.outputs.base import Kind, Output, Setup
from psds.outputs.rows import Rows


class Targets:
    """The outputs that the user has named. A command calls `check`, fills in `setup`, and calls `choose`."""

    def __init__(self, setup: Setup, output: Path | None, file_format: str | None, others: Sequence[str]) -> None:
        self.setup = setup
        self._output = output
        self._format = options.chosen_format(file_format, output)
        self._urls = [each for each in others if "://" in each]
        self._files = [Path(each) for each in others if "://" not in each]
        if file_format and output and choosing.for_file(output, setup.kind):
            raise click.UsageError(f"The name of {output} gives its format. Leave out --format.")

    def choose(self, view: Output | None) -> list[Output]:
        """The outputs, checked but not yet open. A view on standard output takes the place of the rows."""
        setup = self.setup
        chosen = [choosing.for_url(url, setup.kind)(url, setup) for url in self._urls]
        chosen += [self._for_file(path, options.chosen_format(None, path)) for path in self._files]
        if not (view and self._format == "table"):
            chosen.append(self._for_file(self._output, self._format))
        used = {option for each in chosen for option in each.options}
        for each in choosing.offered(setup.kind):
            if unused := [option.name or "" for option in each.options if option not in used]:
                target = f"{each.schemes[0]}://..." if each.schemes else f"FILE{each.suffixes[0]}"
                options.refuse_options(unused, f"is for another output. Add --to {target}")
        return [*chosen, view] if view else chosen

    def _for_file(self, path: Path | None, file_format: str) -> Output:
        special = path and choosing.for_file(path, self.setup.kind)
        return special(str(path), self.setup) if special else Rows(path, self.setup, file_format)

    def check(
        self, record: Path | None, inputs: Iterable[Path | None], ports: Sequence[str], picture: Path | None = None
    ) -> None:
        """Fail unless every file can be written."""
        inputs = [*inputs, *(value for value in self.setup.options.values() if isinstance(value, Path))]
        known = [suffix for each in choosing.offered(self.setup.kind) for suffix in each.suffixes]
        files = (self._output, record, *self._files)
        overwrite, append = self.setup.overwrite, self.setup.append
        if append and not any(files):
            options.refuse_options(("append",), "continues a file. Name one with -o")
        todays = [path and dated(path, datetime.date.today()) for path in files]
        check_outputs(
            *todays, picture=picture, inputs=inputs, ports=ports, overwrite=overwrite or append, formats=known
        )
        for path in filter(None, files):
            if (append or DATE in path.name) and path.suffix.lower() in known:
                raise PsdsError(
                    f"A {path.suffix} file cannot be continued or begun afresh each day", "Log to CSV or JSON Lines"
                )
        refuse_overwrite(picture, overwrite)

    def console(self) -> Console | None:
        """Where a live view can be drawn: it takes the terminal wherever the rows leave it free."""
        if self._format == "table":
            return Console() if self.setup.kind == "ranges" or sys.stdout.isatty() else None
        return Console(stderr=True) if self._output and sys.stderr.isatty() else None


def output_options(kind: Kind) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Adds these options and the outputs' own, and hands the command one argument for them all: `targets`."""
    own = list(dict.fromkeys(option for each in choosing.offered(kind) for option in each.options))
    shared = (
        options.format_option,
        options.output_option,
        options.force_option,
        click.option("--append", is_flag=True, help="Continue the files. {date} in a name starts a new one each day."),
        click.option(
            "--to",
            multiple=True,
            metavar="URL",
            help=f"Also send the rows to this file or URL ({', '.join(choosing.schemes(kind))}). Repeat for several.",
        ),
        click.option(
            "--mqtt",
            metavar="URL",
            help="MQTT broker: mqtt[s]://[USER:PASSWORD@]HOST[:PORT][/PREFIX][?ca=FILE]. PSDS_MQTT_USERNAME and "
            "PSDS_MQTT_PASSWORD keep the login off the command line.",
        ),
        click.option(
            "--web",
            metavar="[HOST:]PORT",
            help="Also show a page in the browser. 8000 serves this computer alone; 0.0.0.0:8000 also serves a phone.",
        ),
    )

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_targets(to: Sequence[str], mqtt: str | None, web: str | None, **given: Any) -> None:
            if mqtt is not None:
                parse_broker(mqtt)  # or one without its scheme would be taken for a file
            values = {option.name or "": given.pop(option.name or "") for option in own}
            others = [*to, *([mqtt] if mqtt else []), *([] if web is None else [f"web://{web}"])]
            setup = Setup(kind, values, options.warn, options.note, given.pop("force"), given.pop("append"))
            if options.typed("force"):
                options.refuse_options(("append",), "keeps a file, and --force replaces it. Give only one")
                setup.append = False
            targets = Targets(setup, given.pop("output"), given.pop("file_format"), others)
            command(targets=targets, **given)

        vars(with_targets).setdefault("__click_params__", []).extend(reversed(own))
        for option in reversed(shared):
            option(with_targets)
        return with_targets

    return decorate
