"""JSON Lines. Nested keys become columns such as UWB.Anchor0 or range2, and a list of measurements becomes rows."""

import json
from collections.abc import Callable, Iterator
from typing import Any

from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.files.sheets.sheet import Cells, Sheet
from psds.files.sheets.wanted import Wanted
from psds.files.text_input import Text

MAX_DEPTH = 16  # what lies deeper stays one cell of JSON text
MAX_NAME_CHARS = 1000  # and so does what lies under a longer name, which each of its items would repeat
MAX_KEYS = 4096
Record = dict[str, Any]


def json_objects(line: str) -> list[Record]:
    """The object on a line, or those in its array."""
    try:
        value = json.loads(line)
    except (ValueError, RecursionError):
        return []
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def flat_sheet(text: Text, wanted: Wanted, warn: Callable[[str], None]) -> Sheet | None:
    """If the outermost keys have all that is wanted, nested values pass through whole."""
    first = next(iter(json_objects(text.first)), {})
    names = list(first)
    used = [first[names[at]] for at, _ in wanted.used(names)]
    mapped = all(ours in wanted.index(names) for ours, theirs in wanted.map.items() if theirs and ours in wanted.names)
    if not used or not mapped or any(isinstance(value, dict | list) for value in used):
        return None
    return _sheet(text, lambda record: iter([record]), warn)


def nested_sheet(text: Text, wanted: Wanted, warn: Callable[[str], None]) -> Sheet | None:
    is_rows: dict[str, bool] = {}  # for each list of objects, by its first item

    def flattened(value: Any, path: str = "", depth: int = 0) -> Iterator[Record]:
        cells: Record = {}
        lists: list[tuple[str, list[Any]]] = []

        def take(value: Any, path: str, depth: int) -> None:
            _check_keys(text, cells)
            if depth > MAX_DEPTH or len(path) > MAX_NAME_CHARS or not isinstance(value, dict | list):
                cells[path] = value
            elif isinstance(value, dict):
                for key, item in value.items():
                    take(item, f"{path}.{key}" if path else key, depth + 1)
            elif value and isinstance(value[0], dict):
                if path not in is_rows:
                    is_rows[path] = bool(wanted.used(list(next(flattened(value[0], path, depth + 1)))))
                if is_rows[path]:
                    lists.append((path, value))
                else:
                    cells[path] = value
            else:
                for at, item in enumerate(value):
                    take(item, f"{path}{'.' * path[-1:].isdigit()}{at}", depth + 1)

        take(value, path, depth)
        if not lists:
            yield cells
        for name, items in lists:
            yield from (cells | row for item in items for row in flattened(item, name, depth + 1))

    return _sheet(text, flattened, warn) if any(map(json_objects, text.sample)) else None


def _sheet(text: Text, rows_of: Callable[[Record], Iterator[Record]], warn: Callable[[str], None]) -> Sheet:
    keys: Record = {}
    for line in text.sample if text.live else text.lines:
        for row in (row for record in json_objects(line) for row in rows_of(record)):
            keys |= row
            _check_keys(text, keys)
    names = list(keys)

    def rows(lines: Iterator[str], _: LeftOut) -> Iterator[Cells]:
        told = not text.live
        for number, line in enumerate(lines, 1):
            records = json_objects(line)
            if not records and line.strip() not in ("", "[]"):
                yield number, [""] * len(names), "the line is not a JSON object"
            for row in (row for record in records for row in rows_of(record)):
                if not told and (new := row.keys() - keys.keys()):
                    told = True
                    warn(
                        f"{text.name}, line {number}: the key {min(new)[:40]!r} is not read, as the first lines lack "
                        "it. To read it, save the lines and give the file's name."
                    )
                yield number, [_cell(row.get(name)) for name in names], None

    return Sheet(text, names, rows)


def _check_keys(text: Text, keys: Record) -> None:
    if len(keys) > MAX_KEYS:
        cure = "Write one object for each range or round, with the same keys in all"
        raise PsdsError(f"{text.name} has more than {MAX_KEYS} different keys", cure)


def _cell(value: object) -> str:
    if type(value) in (int, float):  # quicker than the encoder
        return repr(value)
    return "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
