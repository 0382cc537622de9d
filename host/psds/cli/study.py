"""psds study"""

from collections.abc import Sequence
from pathlib import Path

import click
from click.core import ParameterSource
from rich.console import Console
from rich.table import Column, Table

from psds.cli.options import FILE, force_option, note, radio_options
from psds.core.radio import RadioSettings, changed
from psds.files.output import RowWriter
from psds.study import clock_error, simulated
from psds.study.clock_error import ErrorRow
from psds.study.simulated import ChoiceRow

_DECIMALS = {"error_m": 4, "predicted_m": 4, "psds_std_m": 4, "fit_std_m": 4, "rate_hz": 1, "airtime_ms": 2}


@click.command("study")
@click.option("--only", type=click.Choice(["errors", "n"]), help="Only the clock errors, or only the table of n.")
@click.option("--trials", type=click.IntRange(10, 100_000), default=400, show_default=True, help="Exchanges per value.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
@radio_options
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["table", "csv", "jsonl"]),
    default="table",
    help="Default: table. csv and jsonl hold one table: the errors, unless --only n.",
)
@click.option("-o", "--output", type=FILE, default="study.png", show_default=True, help="The plot: .png, .svg or .pdf.")
@force_option
def command(
    only: str | None, trials: int, seed: int, file_format: str, output: Path, force: bool, **settings: int | None
) -> None:
    """Reproduce the paper's figure 4, and list what each n gives and costs.

    The radio options apply to the table of n. Everything here is modelled or simulated; no board is used.
    """
    radio = changed(RadioSettings(), **settings)
    if only == "n" and click.get_current_context().get_parameter_source("output") is ParameterSource.COMMANDLINE:
        raise click.UsageError(
            "-o names the plot, and --only n draws none. Redirect standard output to keep the table."
        )
    if only != "n":
        from psds.plots.figures import check_picture
        from psds.study.figure import draw

        check_picture(output, force)
        note("Running the two models, then the firmware on the simulator...")
        errors = [row for case in ("independent", "software") for row in clock_error.modelled(case, trials, seed)]
        errors += clock_error.firmware(seed)
        draw(errors, output, force)
        note(f"Wrote {output}.")
        if file_format == "table":
            _show_errors(errors)
        else:
            _write(file_format, ErrorRow._fields, errors)
    if only == "n" or (only is None and file_format == "table"):
        note("Ranging at the highest rate on the simulator, for each n...")
        choices = [simulated.choice_of_n(n, radio, trials, seed) for n in simulated.CHOICES_OF_N]
        if file_format == "table":
            _show_choices(choices, radio)
        else:
            _write(file_format, ChoiceRow._fields, choices)


def _write(file_format: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    with RowWriter(None, file_format, columns, _DECIMALS) as writer:
        for row in rows:
            writer.write(row)


def _show_errors(rows: Sequence[ErrorRow]) -> None:
    offsets_ppm = clock_error.OFFSETS_PPM[1:]
    for case, title in clock_error.CASES.items():
        lines = []
        for method, n in clock_error.CURVES:
            curve = [row for row in rows if row[:3] == (case, method, n) and row.offset_ppm in offsets_ppm]
            lines.append([method, str(n), *(f"{row.error_m:.3f} ({row.predicted_m:.3f})" for row in curve)])
        header = ["method", "n", *(f"{offset_ppm} ppm" for offset_ppm in offsets_ppm)]
        _show(f"{title}: mean error in m (by the equation)", header, lines)


def _show_choices(rows: Sequence[ChoiceRow], radio: RadioSettings) -> None:
    lines = [
        [str(n), f"{100 * psds_m:.2f}", f"{100 * fit_m:.2f}", f"{rate_hz:.1f}", f"{airtime_ms:.2f}"]
        for n, psds_m, fit_m, rate_hz, airtime_ms in rows
    ]
    header = ["n", "psds std (cm)", "psds-fit std (cm)", "top rate (Hz)", "airtime (ms)"]
    _show(f"Choosing n, simulated: {radio}", header, lines)


def _show(title: str, header: Sequence[str], lines: Sequence[Sequence[str]]) -> None:
    table = Table(*(Column(name, justify="right") for name in header), box=None, pad_edge=False)
    for line in lines:
        table.add_row(*line)
    click.secho(title, bold=True)
    Console().print(table)
    click.echo()
