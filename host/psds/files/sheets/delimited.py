"""CSV and its relatives: finding the header among title lines, and splitting the rows below it."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.files.sheets.sheet import Cells, Sheet
from psds.files.sheets.wanted import Wanted
from psds.files.text_input import MAX_LINE_CHARS, Text
from psds.files.units import split_name

MAX_TITLE_LINES = 100
_DELIMITERS = ";,\t| "  # a table of one column gets the first, which leaves it its decimal commas
_NUMBER = re.compile(r"\s*[-+−]?[.,]?[0-9][0-9.,:eE+' -]*\s*")
_FRACTION = re.compile(r"[-+]?[0-9]++[.,][0-9][-+0-9eE]*+")
_WORD = re.compile(r"\W*+[^\W\d]")
_ROWS_TO_SEE = 5
_SUMMARIES = {word for name in ("total", "sum", "mean", "average") for word in (name, name.title(), name.upper())}

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARS))


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    line: int


def named_sheet(text: Text, wanted: Wanted) -> Sheet | None:
    """Below the first line with our own names in it."""
    for header in candidates(text.sample):
        need = wanted.met_by(wanted.named(header.names))
        # A title can mention one column; it will hardly list several.
        prose = len(need) == 1 and sum("_" in word for word in header.names) < len(header.names) / 2
        if need and not (header.delimiter == " " and prose) and not is_data(header, text.sample, wanted):
            has_row = any(map(str.strip, text.sample[header.line :]))  # by which the columns are judged
            while not has_row and text.read_ahead():
                has_row = bool(text.sample[-1].strip())
            return _sheet(text, header, wanted)
    return None


def likely_sheet(text: Text, wanted: Wanted) -> Sheet | None:
    """Below the first line with usual names in it. As these are everyday words, rows of numbers must follow."""
    best, most = None, 0
    for header in candidates(text.sample):
        if wanted.of_ranges and (matrix := _matrix(text, header, wanted)):
            return matrix
        if is_wordy(header) and (count := len(wanted.used(header.names))) > most and has_rows(header, text.sample):
            best, most = (best, most) if is_data(header, text.sample, wanted) else (header, count)
        if most > 1:  # a title may well be "Range", but it will hardly name two columns
            break
    return best and _sheet(text, best, wanted)


def candidates(lines: Sequence[str]) -> Iterator[Header]:
    """Each of the first lines, split in each way that it could be."""
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        splits = [(_split(line, mark), mark) for mark in _DELIMITERS if mark in line or mark == _DELIMITERS[0]]
        if any(len(cells) > 1 and mark != " " for cells, mark in splits):
            splits = [pair for pair in splits if pair[1] != " "]  # spaces separate only where nothing else does
        for cells, mark in sorted(splits, key=lambda pair: -len(pair[0])):
            yield Header(cells, mark, number)


def is_wordy(header: Header) -> bool:
    has_word = any(name[:1].isalpha() or name[:1] in ("%", "/") or name[:2] == "0x" for name in header.names)
    return has_word and not any(map(_FRACTION.fullmatch, header.names))


def is_data(header: Header, lines: Sequence[str], wanted: Wanted) -> bool:
    """Whether this is one of many lines such as RANGE,0,A1,224, which share a word and have numbers in one place."""
    numbers = [at for at, name in enumerate(header.names) if _NUMBER.match(name)]
    rows = [_split(line, header.delimiter) for line in lines[: 2 * MAX_TITLE_LINES]] if numbers else []
    if rows.count(header.names) > (len(rows) + 1) / 2:
        return True
    return any(
        any(cell == name and _WORD.match(name) for cell, name in zip(cells, header.names, strict=False))
        and any(_NUMBER.match(cell) for at in numbers for cell in cells[at : at + 1])
        and wanted.used(cells) == wanted.used(header.names)
        for cells in rows
        if cells != header.names
    )


def has_rows(header: Header, lines: Sequence[str]) -> bool:
    width = sum(map(bool, header.names))
    for cells in itertools.islice(_below(header, lines), _ROWS_TO_SEE):
        numbers = sum(_NUMBER.fullmatch(cell[:100].strip("='\"")) is not None for cell in cells)
        fits = len(cells) == width and 2 * numbers >= width if header.delimiter == " " else len(cells) >= min(width, 2)
        if numbers and fits:
            return True
    return False


def _below(header: Header, lines: Sequence[str]) -> Iterator[list[str]]:
    near = lines[header.line : header.line + MAX_TITLE_LINES]
    return filter(any, (_split(line, header.delimiter) for line in near))


def _split(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("# ").rstrip() if delimiter == " " else line
    try:
        return [cell.strip("\ufeff").strip() for cell in next(_reader([line], delimiter=delimiter), [])]
    except csv.Error:
        return []


_reader = functools.partial(csv.reader, skipinitialspace=True)


def _matrix(text: Text, header: Header, wanted: Wanted) -> Sheet | None:
    """A table of every pair, whose rows start with the names in its header, and whose corner says nothing."""
    if len(header.names) < 3:
        return None
    rows = _below(header, text.sample)
    first = next(rows, [""])
    nodes = header.names if first[0] == header.names[0] and len(first) > len(header.names) else header.names[1:]
    corner = "" if nodes is header.names else header.names[0]
    diagonal, labels = {name.casefold(): at for at, name in enumerate(nodes, 1) if name}, []
    for cells in itertools.chain([first], rows):
        if (at := diagonal.get(cells[0].casefold())) and not re.match(r"[^e]*[1-9]", "".join(cells[at : at + 1])):
            labels.append(at)
        elif len(labels) < len(nodes) - 1 or cells[0][:1].isdigit():
            return None
    if len(set(labels)) < max(2, len(labels)) or wanted.index([corner]).keys() - {"distance_m"}:
        return None
    sheet = _sheet(text, header._replace(names=["initiator", *nodes]), wanted)
    return sheet._replace(anchors=nodes, units=[corner] * len(sheet.names))


def _are_units(cells: Sequence[str]) -> bool:
    spelled = map(split_name, cells)
    return not re.search(r"\d", "".join(cells)) and any(unit and not words for words, unit in spelled)


def _sheet(text: Text, header: Header, wanted: Wanted) -> Sheet:
    below = _split("".join(text.sample[header.line : header.line + 1]), header.delimiter)
    units = below if _are_units(below) else []
    used = wanted.used(header.names)

    @functools.lru_cache(256)
    def heading_fits(line: str) -> bool | None:
        """For logs that were joined: whether a header or a row of units is like the first. None for other lines."""
        cells = _split(line, header.delimiter)
        if cells == header.names or (units and cells == units):
            return True
        for other in candidates([line]):
            columns = wanted.used(other.names) if other.delimiter != " " or header.delimiter == " " else set()
            # Names of anchors alone may be a row whose distance is empty.
            is_header = is_wordy(other) and (wanted.index(other.names) or not wanted.index(header.names))
            if is_header and len(columns) >= min(2, max(len(used), 1)):
                return columns == used and other.delimiter == header.delimiter
        return False if units and _are_units(cells) else None

    start = header._replace(line=header.line + bool(units))
    return Sheet(text, header.names, functools.partial(_rows, text.name, start, heading_fits), header.delimiter, units)


def _rows(
    name: str, header: Header, heading_fits: Callable[[str], bool | None], lines: Iterator[str], _: LeftOut
) -> Iterator[Cells]:
    width, last = len(header.names), ""

    def watched() -> Iterator[str]:
        nonlocal last
        for last in itertools.islice(lines, header.line, None):  # noqa: UP028
            yield last

    reader = _reader(watched(), delimiter=header.delimiter)
    named = max(at for at, each in enumerate(header.names) if each)
    done = header.line
    try:
        for cells in reader:
            line, done = done + 1, header.line + reader.line_num
            damage = None
            if len(cells) != width:
                if len(cells) < width and done > line:
                    raise csv.Error
                if "".join(cells[width:]).strip():
                    damage = f"the row has {len(cells)} cells, and the header {width}"
                elif len(cells) <= named and last[-1] not in "\r\n":
                    damage = "the row is cut short"
                cells = (cells + [""] * width)[:width]
            first = cells[0]
            if not first[:1].isdigit() or first == header.names[0]:
                if not first.strip(" \t\x1a\0\u00a0") and not "".join(cells[1:]).strip():
                    continue
                if first[:1] == "#" and (first[1:2] in " #" or not "".join(cells[1:])):
                    continue
                if first == header.names[0] != "" or not any(cell[:1].isdigit() for cell in cells):
                    if fits := heading_fits(last):
                        continue
                    if fits is not None:
                        cause = f"{name}, line {line}: a header with other columns or units starts here"
                        raise PsdsError(cause, "Split the file at that line, and give both files")
                damage = "the row sums up the others" if first in _SUMMARIES else damage
            yield line, cells, damage
    except csv.Error:
        cause = f"{name}, line {done + 1 if reader.line_num + header.line > done else line}"
        raise PsdsError(f"{cause}: a quotation mark is never closed", "Close or remove it") from None
