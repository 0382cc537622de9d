"""Looking for a set of columns in a table, and saying what is missing."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from typing import NoReturn

from psds.core.errors import PsdsError
from psds.files.reading import Reading
from psds.files.tables import header as headers
from psds.files.tables.columns import column_key, named_columns, usual_columns
from psds.files.tables.header import Header
from psds.files.text_input import Text

_MEASUREMENT = re.compile(r"[0-9]\.[0-9]")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")


class Wanted:
    """The columns to look for: all of one of the sets in `needs`, and any of the `optional` ones."""

    def __init__(self, reading: Reading, needs: Sequence[Sequence[str]], optional: Collection[str] = ()) -> None:
        self.needs = needs
        self.map = {column_key(ours): column_key(theirs) for ours, theirs in reading.columns.items()}
        self.names = {*optional, *itertools.chain(*needs)}

    def met_by(self, index: Collection[str]) -> Sequence[str]:
        return next((need for need in self.needs if all(name in index for name in need)), ())

    def index(self, names: Sequence[str]) -> dict[str, int]:
        """Our name and the position of each wanted column that is there, be it under a usual name."""
        named = {ours: at for ours, at in named_columns(names, self.map).items() if ours in self.names}
        open_to_guess = self.names - (self.map.keys() - named.keys())
        if self.met_by(named):  # so a column called "range" does not displace the timestamps
            open_to_guess -= set(itertools.chain(*self.needs)) - named.keys()
        return named | usual_columns(names, named, open_to_guess)

    def named_header(self, lines: Sequence[str]) -> Header | None:
        return headers.named_header(lines, lambda names: self.met_by(named_columns(names, self.map)))

    def likely_header(self, lines: Sequence[str], other: Callable[[list[str]], int] = lambda _: 0) -> Header | None:
        """`other` counts the columns that would serve in place of the required ones."""

        def recognised(names: list[str]) -> int:
            index = self.index(names)
            return len(index) if self.met_by(index) else (count := other(names)) and count + len(index)

        return headers.likely_header(lines, recognised)

    def find_header(self, text: Text) -> Header:
        while text.live and len(text.sample) < headers.MAX_TITLE_LINES and text.read_ahead():
            pass
        header = headers.json_header(text) or self.named_header(text.sample) or self.likely_header(text.sample)
        if header is None or not self.met_by(self.index(header.names)):
            self.refuse(text, header)
        return header

    def refuse(self, text: Text, header: Header | None = None) -> NoReturn:
        """Say what the line that looks most like a header lacks."""
        # Only now, since a serial log may well have a burst of rubbish above a good header.
        if len(_CONTROL.findall(sample := "".join(text.sample))) > len(sample) / 20:
            raise PsdsError(f"{text.name} is not a text file", "Give a CSV or JSON Lines table")

        def likeness(header: Header) -> tuple[int, bool, int]:
            spaced = header.delimiter == " "
            words = {name for name in header.names if name[:1].isalpha()}
            return 0 if spaced or not words else len(self.index(header.names)), not spaced, len(words)

        names = (header or max(headers.candidates(text.sample), key=likeness)).names
        index = self.index(names)
        if not header and any(map(_MEASUREMENT.search, names)):
            raise PsdsError(
                f"{text.name} has no header row that names its columns, and is no serial output that psds knows",
                f"Make it a table that starts with a row of names, including {', '.join(self.needs[0])}",
            )
        self.check_map(text.name, names, index)
        if self.met_by(index):
            raise PsdsError(f"{text.name} has no rows of numbers below its header", "Give a table with at least one")
        lacking = [[name for name in need if name not in index] for need in self.needs]
        begun = [missing for missing, need in zip(lacking, self.needs, strict=True) if len(missing) < len(need)]
        missing = ", ".join((begun or lacking)[0])
        raise PsdsError(
            f"{text.name} has no column {missing}; its columns are {_listed(names)}",
            f"Name the columns in a header row, or say which is which, as in `columns` {missing.split(',')[0]}=THEIRS",
        )

    def check_map(self, name: str, names: Sequence[str], index: Collection[str]) -> None:
        for ours, theirs in self.map.items():
            # One map serves all of a command's tables, so a name that this table has no use for is no fault.
            if theirs and ours in self.names and ours not in index:
                raise PsdsError(
                    f"{name} has no column {theirs!r} for {ours}", f"Give `columns` one of {_listed(names)}"
                )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:40] if name) or "none"
