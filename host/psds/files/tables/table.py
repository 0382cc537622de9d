"""Finding a table's header, and streaming its rows."""

import contextlib
import csv
import itertools
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from psds.core.addresses import parse_address
from psds.core.errors import PsdsError
from psds.files.tables.numbers import decimal_mark, parse_number, tidy
from psds.files.text_input import MAX_NUMBER, Text, open_text

MAX_TITLE_LINES = 100
_DELIMITERS = ";,\t| "  # a table of one column gets the first, which leaves it its decimal commas
_UNITS = {"s": {"ms": 1e3, "us": 1e6, "ns": 1e9}, "m": {"cm": 1e2, "mm": 1e3}}
# The names in Decawave's ranging examples, which most logs of stamps copy.
_USUAL_NAMES = {
    **{f"{frame}_{end}": f"{frame}_{end}_ts" for frame in ("poll", "resp", "final", "resp2") for end in ("tx", "rx")},
    "round_ticks": "rtd_init",
    "reply_ticks": "rtd_resp",
}
_SAMPLE_ROWS = 200
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1a]")
_NOT_WORD = re.compile(r"[\W_]+")


def column_key(name: str) -> str:
    """A column's name without case or punctuation, so that "Distance (m)" is distance_m."""
    return _NOT_WORD.sub("_", name.casefold()).strip("_")


class Row:
    """One row, read by our column names. A column that the table lacks reads as empty."""

    __slots__ = ("cells", "damage", "line", "table")

    def __init__(self, table: "Table", line: int, cells: list[str], damage: str | None = None) -> None:
        self.table = table
        self.line = line
        self.cells = cells  # as many as the header has
        self.damage = damage  # why the cells cannot be trusted; reading one then raises

    def text(self, column: str) -> str:
        if self.damage:
            raise self.error(self.damage, "Mend or delete that row")
        at = self.table.index.get(column)
        return "" if at is None else self.cells[at].strip()

    def number(self, column: str) -> float | None:
        """A finite number in our unit, or None for an empty cell, nan or inf."""
        table = self.table
        if column not in table.index:
            return None
        cell = self.text(column) if self.damage else self.cells[table.index[column]]
        if not cell:
            return None
        try:
            number = parse_number(cell, table.decimal_mark or table.learn_mark(self.cells))
        except ValueError as error:
            raise self.error(f"{column} {cell.strip()[:40]!r} {error}", "Write a plain number, such as 1.5") from None
        if number and abs(number) > MAX_NUMBER and column != "time_s":  # which may be in nanoseconds
            raise self.error(f"{column} {number:.3g} is too large to be a measurement", "Mend or empty that cell")
        return number / table.divisors[column] if number and column in table.divisors else number

    def address(self, column: str) -> int | None:
        cell = self.text(column)
        if not cell:
            return None
        known = self.table.addresses
        if cell not in known:
            try:
                known[cell] = parse_address(re.sub(r"[.,]0{1,2}$|\.0{4,}$", "", tidy(cell[:40])))
            except PsdsError as error:
                raise self.error(f"{column} {error.cause}", error.cure) from None
        return known[cell]

    def error(self, cause: str, cure: str) -> PsdsError:
        """An error that names the file and this line."""
        return PsdsError(f"{self.table.name}, line {self.line}: {cause}", cure)


class Table:
    """Iterate once for the rows. The header is the first line with all of one of the sets of columns in `needs`."""

    def __init__(
        self, text: Text, column_map: Mapping[str, str], needs: Sequence[Sequence[str]], optional: Sequence[str] = ()
    ) -> None:
        self.name = text.name
        self.addresses: dict[str, int] = {}
        self._lines = text.lines
        self._map = {column_key(ours): column_key(theirs) for ours, theirs in column_map.items()}
        self._json = text.first.lstrip().startswith(("{", "[{")) or text.first.strip() == "["
        self._delimiter = ","
        self._header_line = 0
        self.header = self._json_header(text.first) if self._json else self._find_header(needs)  # as written
        self.index = self._index(self.header)  # our name -> position
        used = {*optional, *itertools.chain(*needs)}
        try:
            self._check(needs, used)
        except PsdsError:
            # Only now, since a serial log may well have a burst of rubbish above a good header.
            if len(_CONTROL.findall(sample := "".join(text.sample))) > len(sample) / 20:
                raise PsdsError(f"{self.name} is not a text file", "Give a CSV or JSON Lines table") from None
            raise
        keys = set(map(column_key, self.header))
        # Columns that were to come from another name, which this table lacks, and come from their own.
        self.unmapped = {ours: theirs for ours, theirs in self._map.items() if ours in used and theirs not in keys}
        self.divisors = self._divisors()
        self.sample = [self._cells(line) for line in text.sample[self._header_line :][:_SAMPLE_ROWS]]
        self.decimal_mark = "." if self._json else decimal_mark(itertools.chain(*self.sample), self._delimiter)

    def __contains__(self, column: str) -> bool:
        return column in self.index

    def __iter__(self) -> Iterator[Row]:
        return self._json_rows() if self._json else self._csv_rows()

    def learn_mark(self, cells: list[str]) -> str:
        """For a table whose first rows did not show its decimal mark."""
        self.decimal_mark = decimal_mark(cells, self._delimiter)
        return self.decimal_mark or "."

    def _cells(self, line: str) -> list[str]:
        if not self._json:
            return _split(line, self._delimiter)
        values = _json_object(line) or {}
        return [_json_cell(values.get(name)) for name in self.header]

    def _index(self, header: Sequence[str]) -> dict[str, int]:
        own = {key: at for at, name in reversed(list(enumerate(header))) if (key := column_key(name))}
        mapped = {ours: own[theirs] for ours, theirs in self._map.items() if theirs in own}
        usual = {ours: own[theirs] for ours, theirs in _USUAL_NAMES.items() if theirs in own}
        return usual | own | mapped

    def _divisors(self) -> dict[str, float]:
        units = {ours: column_key(self.header[at]).rpartition("_")[2] for ours, at in self.index.items()}
        known = {ours: _UNITS.get(ours.rpartition("_")[2], {}).get(unit) for ours, unit in units.items()}
        return {ours: divisor for ours, divisor in known.items() if divisor}

    def _find_header(self, needs: Sequence[Sequence[str]]) -> list[str]:
        best: tuple[tuple[int, bool, int], list[str]] = ((-1, False, 0), [])
        for line in itertools.islice(self._lines, MAX_TITLE_LINES):
            self._header_line += 1
            splits = [(_split(line, delimiter), delimiter) for delimiter in _DELIMITERS]
            if any(len(cells) > 1 for cells, _ in splits[:-1]):
                splits.pop()  # spaces separate only where nothing else does
            for cells, self._delimiter in sorted(splits, key=lambda split: -len(split[0])):
                index = self._index(cells)
                spaced = self._delimiter == " "
                if index and any(
                    all(name in index for name in need) and not (spaced and _is_prose(cells, need)) for need in needs
                ):
                    return [cell.strip() for cell in cells]
                words = sum(key[0].isalpha() for key in index)
                score = (0 if spaced else sum(name in index for need in needs for name in need), not spaced, words)
                if score > best[0]:
                    best = (score, cells)
        return [cell.strip() for cell in best[1]]

    def _json_header(self, line: str) -> list[str]:
        first = _json_object(line)
        if first is None:
            raise PsdsError(f"{self.name} starts like JSON, but is not JSON Lines", "Write one whole object a line")
        return list(first)

    def _check(self, needs: Sequence[Sequence[str]], used: set[str]) -> None:
        has = ", ".join(repr(name[:30]) for name in self.header[:40] if name) or "none"
        for ours, theirs in self._map.items():
            # One map serves all of a command's tables, so a name that this table can do without is no fault.
            if ours in used and ours not in self.index:
                raise PsdsError(f"{self.name} has no column {theirs!r} for {ours}", f"Give --column one of {has}")
        lacking = [[name for name in need if name not in self.index] for need in needs]
        if all(lacking):
            begun = [names for names, need in zip(lacking, needs, strict=True) if len(names) < len(need)]
            missing = " nor ".join(", ".join(names) for names in begun[:1] or lacking)
            raise PsdsError(
                f"{self.name} has no column {missing}; its columns are {has}",
                f"Name them so in a header row, or map each, as in --column {(begun or lacking)[0][0]}=THEIRS",
            )
        keys = [column_key(name) for name in self.header]
        for ours in sorted(used & self.index.keys()):
            if keys.count(keys[self.index[ours]]) > 1:
                raise PsdsError(f"{self.name} has two columns named {keys[self.index[ours]]}", "Rename or delete one")

    def _csv_rows(self) -> Iterator[Row]:
        width, ended = len(self.header), True

        def lines() -> Iterator[str]:
            nonlocal ended
            for line in self._lines:
                ended = line[-1] in "\r\n"
                yield line

        reader = csv.reader(lines(), delimiter=self._delimiter, skipinitialspace=True)
        named = max(at for at, name in enumerate(self.header) if name)
        last_name = self.header[named]
        done = self._header_line
        try:
            for cells in reader:
                line, done = done + 1, self._header_line + reader.line_num
                damage = None
                if len(cells) != width:
                    if len(cells) < width and done > line:
                        raise csv.Error
                    if "".join(cells[width:]).strip():
                        damage = f"the row has {len(cells)} cells, and the header {width}"
                    elif len(cells) <= named and not ended:
                        damage = "the row is cut short"
                    cells = (cells + [""] * width)[:width]
                first = cells[0]
                if not first.strip(" \t\x1a\0\u00a0") and not "".join(cells[1:]).strip():
                    continue
                if first[:1] == "#" and (first[1:2] in " #" or not "".join(cells[1:])):
                    continue
                # Logs that were joined repeat their header.
                if cells[named] == last_name and [cell.strip("\ufeff ") for cell in cells] == self.header:
                    continue
                yield Row(self, line, cells, damage)
        except csv.Error:
            cause = f"{self.name}, line {done + 1 if reader.line_num + self._header_line > done else line}"
            raise PsdsError(f"{cause}: a quotation mark is never closed", "Close or remove it") from None

    def _json_rows(self) -> Iterator[Row]:
        for number, line in enumerate(self._lines, 1):
            if values := _json_object(line):
                yield Row(self, number, [_json_cell(values.get(name)) for name in self.header])
            elif line.strip():
                yield Row(self, number, [""] * len(self.header), "the line is not a JSON object")


@contextlib.contextmanager
def open_table(
    path: Path | str, column_map: Mapping[str, str], required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[Table]:
    """Open a table that must have the `required` columns. `column_map` gives their name for each of ours."""
    with open_text(path) as text:
        yield Table(text, column_map, [required], optional)


def _is_prose(words: list[str], need: Sequence[str]) -> bool:
    """A title can mention one column; it will hardly list several."""
    return len(need) == 1 and sum("_" in word for word in words) < len(words) / 2


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.lstrip("# ").rstrip()
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _json_object(line: str) -> dict[str, object] | None:
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return value if isinstance(value, dict) else None


def _json_cell(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
