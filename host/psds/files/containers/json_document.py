"""A file that is one JSON value, such as an array of ranges or an object of anchors, as JSON Lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

from psds.core.errors import PsdsError
from psds.files.columns import has_role
from psds.files.text_input import MAX_JSON_CHARS, Text

_NEXT = re.compile(r"\S")


def as_json_lines(text: Text, of_anchors: bool) -> Text:
    """The text itself, unless it is one line of JSON, or JSON that is spread over several."""
    start, alone = text.first.strip(), sum(bool(line.strip()) for line in text.sample) == 1
    spread = start in ("[", "{", "[{") or (start.startswith(("{", "[{")) and start.endswith((",", "[", "{")))
    if not spread and not (re.match(r'\[\s*\{|\{\s*"', start) and alone and (of_anchors or not text.live)):
        return text
    chunks, chars = [], 0
    for line in text.lines:
        chunks.append(line)
        if (chars := chars + len(line)) > MAX_JSON_CHARS:
            cause = f"{text.name} is a JSON document of more than {MAX_JSON_CHARS // 10**6} MB"
            raise PsdsError(cause, "Write it as JSON Lines, with one object on each line, which has no limit")
    try:
        values = list(_values("".join(chunks).rstrip("\x1a")))
        lines = [json.dumps(record) + "\n" for value in values for record in _records(value, of_anchors)]
    except (ValueError, RecursionError) as error:
        if start not in ("[", "{", "[{") and not (alone and (start[0] == "[" or isinstance(error, RecursionError))):
            return Text(text.name, chunks.__iter__)  # such as serial output that starts within a line
        fault = error if isinstance(error, ValueError) else "it is nested too deeply"
        raise PsdsError(
            f"{text.name} is not valid JSON: {fault}", "Correct it, or write one object on each line"
        ) from None
    return Text(text.name, lines.__iter__)


def _values(content: str) -> Iterator[Any]:
    decoder, at = json.JSONDecoder(), 0
    while start := _NEXT.search(content, at):
        value, at = decoder.raw_decode(content, start.start())
        yield value


def _records(value: Any, of_anchors: bool) -> list[Any]:
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    # Column by column, as pandas writes it: {"distance": [3.2, 3.3]}, or {"distance": {"0": 3.2, "1": 3.3}}.
    columns = [list(cells.values()) if isinstance(cells, dict) else cells for cells in value.values()]
    by_row = all(isinstance(cells, list) or (isinstance(cells, dict) and "0" in cells) for cells in value.values())
    if by_row and len(value) > 1 and len(set(map(len, columns))) == 1:
        keys_are_columns = any(has_role(key, role) for key in value for role in ("x_m", "distance_m", "time_s"))
        if keys_are_columns and not any(isinstance(cell, dict) for cells in columns for cell in cells[:1]):
            return [dict(zip(value, cells, strict=True)) for cells in zip(*columns, strict=True)]
    nested = {key: item for key, item in value.items() if isinstance(item, dict | list)}
    unit = {key: item for key, item in value.items() if key not in nested and has_role(key, "unit")}
    if of_anchors and (inner := next((item for key, item in nested.items() if key.lower() == "anchors"), None)):
        return [unit | each if isinstance(each, dict) else each for each in _records(inner, of_anchors)]
    if of_anchors and nested and not any(has_role(key, "address") for key in value.keys() - nested.keys()):
        places = {key: item if isinstance(item, dict) else {"position": item} for key, item in nested.items()}
        return [{"name" if "id" in place else "id": key} | unit | place for key, place in places.items()]
    return [value]
