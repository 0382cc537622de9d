"""Rows of cells under a header, whichever kind of text they come from."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from psds.core.left_out import LeftOut
from psds.files.text_input import Text

Cells = tuple[int, list[str], str | None]  # the line's number, a cell for each name, and why they cannot be trusted


class Sheet(NamedTuple):
    text: Text
    names: list[str]  # as written
    rows: Callable[[Iterator[str], LeftOut], Iterator[Cells]]  # from the text's lines; it counts those that it skips
    delimiter: str | None = None  # None where a program wrote the numbers, so that they have decimal points
    units: Sequence[str] = ()  # from a row below the header, or from the text beside a pattern's fields
    anchors: Sequence[str] = ()  # names in the header that are known to be nodes
    hex_columns: Collection[int] = ()  # columns of addresses in hex
    firmware: str = ""  # the title of a built-in format
    timing: str = ""  # where the times come from, if no field holds them
