"""Telling by its first lines which kind of text a file holds, or saying why it is not understood."""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import NoReturn

from psds.core.errors import PsdsError
from psds.files.columns import SECOND_RESPONSE, SINGLE_SIDED
from psds.files.recording import RESTORE_HEADER
from psds.files.sheets import delimited
from psds.files.sheets.formats import Format, built_in
from psds.files.sheets.json_lines import flat_sheet, nested_sheet
from psds.files.sheets.printed import printed_sheet
from psds.files.sheets.sheet import Sheet
from psds.files.sheets.suggestion import suggested
from psds.files.sheets.wanted import Wanted
from psds.files.text_input import Text

MAX_BOOT_LINES = 500
_NUMBERED_STAMPS = ("tx1", "rx1", "tx2", "rx2", "tx3", "rx3")
_MEASUREMENT = re.compile(r"\d\.\d|[:=] ?\d|^\d+$")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")


def find_sheet(
    text: Text, wanted: Wanted, warn: Callable[[str], None], formats: Sequence[Format] = (), timed: bool = False
) -> Sheet:
    """`formats` are the only ones to try, if the user chose any. Ranges from a pipe wait for no more than they need."""
    seen = 0

    def printed(kinds: Sequence[Format]) -> Sheet | None:
        kind = next((kind for kind in kinds if any(kind.parse(line)[1] for line in text.sample[seen:])), None)
        return printed_sheet(text, kind, wanted, timed) if kind else None

    def guesses() -> Iterator[Sheet | None]:
        could_be_csv = seen <= delimited.MAX_TITLE_LINES and not text.first.lstrip().startswith(("{", "[{"))
        yield delimited.named_sheet(text, wanted) if could_be_csv else None
        yield printed([kind for kind in built_in() if kind.before_tables])
        table = delimited.likely_sheet(text, wanted) if could_be_csv else flat_sheet(text, wanted, warn)
        # A table may quote the firmware's lines in a column, but a scrap of such a line may also pass for a header.
        if table and len(wanted.used(table.names)) > 1 and not any(map(_MEASUREMENT.search, table.names)):
            yield table
        yield printed([kind for kind in built_in() if not kind.before_tables])
        yield table
        nested = nested_sheet(text, wanted, warn)
        yield nested if nested and wanted.used(nested.names) else None

    while True:
        while not (text.live and wanted.of_ranges) and len(text.sample) < MAX_BOOT_LINES and text.read_ahead():
            pass
        if sheet := printed(formats) if formats else next(filter(None, guesses()), None):
            return sheet
        seen = len(text.sample)
        if seen >= MAX_BOOT_LINES or not text.read_ahead():
            _refuse(text, wanted, warn, formats)


def check_columns(name: str, names: Sequence[str], wanted: Wanted, index: dict[str, int], wide: bool = False) -> None:
    """Say what a header lacks."""
    listed = ", ".join(repr(each[:30]) for each in names[:40] if each) or "none"
    for ours, theirs in wanted.map.items():
        # One map serves all of a command's tables, so a name that this table can do without is no fault.
        is_for_ranges = ours in ("status", "unit") and not wanted.of_ranges
        if theirs and ours in wanted.names and ours not in index and not is_for_ranges:
            raise PsdsError(f"{name} has no column {theirs!r} for {ours}", f"Give `columns` one of {listed}")
    if wide or wanted.met_by(index):
        return
    lacking = [[ours for ours in need if ours not in index] for need in wanted.needs]
    missing = next((gap for gap, need in zip(lacking, wanted.needs, strict=True) if len(gap) < len(need)), lacking[0])
    cure = f"Name the columns in a header row, or say which is which, as in `columns` {missing[0]}=THEIRS"
    numbered = [each for each in _NUMBERED_STAMPS if each in map(str.lower, names)]
    if wanted.of_ranges and not wanted.map and len(numbered) > 3:
        pairs = zip(SINGLE_SIDED + SECOND_RESPONSE, numbered, strict=False)
        cure = "Try " + " ".join(f"`columns` {ours}={theirs}" for ours, theirs in pairs)
        cure += ", with final for resp2 if the initiator sends the third frame" * ("tx3" in numbered)
    raise PsdsError(f"{name} has no column {', '.join(missing)}; its columns are {listed}", cure)


def _refuse(text: Text, wanted: Wanted, warn: Callable[[str], None], formats: Sequence[Format]) -> NoReturn:
    if '"frames"' in text.first and '"epoch"' in text.first:
        raise PsdsError(f"{text.name} is a recording without its first line", RESTORE_HEADER)
    # Only now, since a serial log may well have a burst of rubbish above a good header.
    if len(_CONTROL.findall(sample := "".join(text.sample))) > len(sample) / 20:
        raise PsdsError(f"{text.name} is not a text file", "Give a table, or a board's output at the right baud rate")

    def likeness(header: delimited.Header) -> tuple[int, bool, int]:
        spaced, words = header.delimiter == " ", {name for name in header.names if name[:1].isalpha()}
        return 0 if spaced or not words else len(wanted.index(header.names)), not spaced, len(words)

    example = suggested(text.sample) if wanted.of_ranges else None
    cause = f"{text.name} has no header row that names its columns, and is no serial output that psds knows"
    if formats:
        cause = f"None of the first {len(text.sample)} lines of {text.name} fits `pattern`"
    elif nested := nested_sheet(text, wanted, warn):
        check_columns(text.name, nested.names, wanted, wanted.index(nested.names))
    else:
        header = max(delimited.candidates(text.sample), key=likeness)
        is_wordy = delimited.is_wordy(header) and not any(map(_MEASUREMENT.search, header.names))
        is_title = len(header.names) == 1 and example and example[1].count("{") > 1
        is_header = is_wordy and not is_title and not delimited.is_data(header, text.sample, wanted)
        if not example or (is_header and delimited.has_rows(header, text.sample)):
            check_columns(text.name, header.names, wanted, wanted.index(header.names))
            raise PsdsError(f"{text.name} has no rows of numbers below its header", "Give a table with at least one")
    if not example:
        raise PsdsError(cause, "Give lines with distances in them")
    raise PsdsError(
        f"{cause}. One of its lines is {example[0]!r}",
        f"Describe the lines with `pattern`; start from {shlex.quote(example[1])}, and name what each field holds",
    )
