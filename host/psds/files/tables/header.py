"""Finding a table's header among title lines, and its delimiter with it."""

import csv
import json
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from psds.core.errors import PsdsError
from psds.files.text_input import MAX_LINE_CHARS, Text

MAX_TITLE_LINES = 100
_DELIMITERS = ";,\t| "  # a table of one column gets the first, which leaves it its decimal commas
_NUMBER = re.compile(r"\s*[-+−]?[.,]?[0-9][0-9.,:eE+' -]*\s*")
_FRACTION = re.compile(r"[-+]?[0-9]++[.,][0-9][-+0-9eE]*+")
_ROWS_TO_SEE = 5

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARS))


class Header(NamedTuple):
    names: list[str]  # as written
    delimiter: str | None  # None for JSON Lines
    line: int  # its number; 0 for JSON Lines


def json_header(text: Text) -> Header | None:
    """The keys of the first object, if the text is JSON Lines."""
    first = json_object(text.first)
    if first is None and (text.first.lstrip().startswith(("{", "[{")) or text.first.strip() == "["):
        raise PsdsError(f"{text.name} starts like JSON, but is not JSON Lines", "Write one whole object on each line")
    return None if first is None else Header(list(first), None, 0)


def json_object(line: str) -> dict[str, object] | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def named_header(lines: Sequence[str], needed: Callable[[list[str]], Sequence[str]]) -> Header | None:
    """The first line with our own names in it. `needed` gives the set of required columns that a line has, if any."""
    for header in candidates(lines):
        need = needed(header.names)
        # A title can mention one column; it will hardly list several.
        prose = len(need) == 1 and sum("_" in word for word in header.names) < len(header.names) / 2
        if need and not (header.delimiter == " " and prose):
            return header
    return None


def likely_header(lines: Sequence[str], recognised: Callable[[list[str]], int]) -> Header | None:
    """The first line with usual names in it. As these are everyday words, rows of numbers must follow."""
    best, most = None, 0
    for header in candidates(lines):
        if any(name[:1].isalpha() or name[:1] == "%" for name in header.names) and not any(
            map(_FRACTION.fullmatch, header.names)
        ):
            count = recognised(header.names)
            if count > most and _has_rows(header, lines):
                best, most = header, count
        if most > 1:  # a title may well be "Range", but it will hardly name two columns
            break
    return best


def candidates(lines: Sequence[str]) -> Iterator[Header]:
    """Each of the first lines, split in each way that it could be."""
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        splits = [(split(line, mark), mark) for mark in _DELIMITERS if mark in line or mark == _DELIMITERS[0]]
        if any(len(cells) > 1 and mark != " " for cells, mark in splits):
            splits = [pair for pair in splits if pair[1] != " "]  # spaces separate only where nothing else does
        for cells, mark in sorted(splits, key=lambda pair: -len(pair[0])):
            yield Header([cell.strip() for cell in cells], mark, number)


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.lstrip("# ").rstrip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _has_rows(header: Header, lines: Sequence[str]) -> bool:
    below = [line for line in lines[header.line : header.line + MAX_TITLE_LINES] if line.strip(" \t\r\n,;")]
    width = sum(map(bool, header.names))
    for line in below[:_ROWS_TO_SEE]:
        cells = split(line, header.delimiter or ",")
        numbers = sum(_NUMBER.fullmatch(cell[:100].strip("='\"")) is not None for cell in cells)
        fits = len(cells) == width and 2 * numbers >= width if header.delimiter == " " else len(cells) >= min(width, 2)
        if numbers and fits:
            return True
    return False
