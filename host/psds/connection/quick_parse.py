"""Parsing the protocol's busiest layouts several times faster than `construct` does, from the same definitions."""

import itertools
import struct
from collections.abc import Callable
from typing import Any

import construct as c
from construct.core import evaluate


class Fields(dict[str, Any]):
    """Like construct's Container, its fields can be read by name or as attributes."""

    __getattr__ = dict.__getitem__


Parser = Callable[[bytes, int, Fields], tuple[Any, int]]  # from an offset and the fields so far, to a value and its end


def quick_parser(layout: Any) -> Callable[[bytes], Any]:
    """Like `layout.parse`, but the data must end with the layout. It raises ConstructError too."""
    parse = _parser(layout)

    def parse_whole(data: bytes) -> Any:
        try:
            value, end = parse(data, 0, Fields())
        except struct.error:
            end = -1
        if end != len(data):
            raise c.ConstructError("the data does not have the length of its layout")
        return value

    return parse_whole


def _parser(layout: Any) -> Parser:
    while isinstance(layout, c.Renamed | c.Default):
        layout = layout.subcon
    if isinstance(layout, c.Struct):
        return _struct_parser(layout)
    if isinstance(layout, c.Array):
        return _array_parser(layout)
    if isinstance(layout, c.IfThenElse) and layout.elsesubcon is c.Pass:
        then = _parser(layout.thensubcon)
        return lambda data, at, fields: then(data, at, fields) if layout.condfunc(fields) else (None, at)
    if isinstance(layout, c.Bytes):
        return lambda data, at, fields: (data[at : (end := at + evaluate(layout.length, fields))], end)
    raise TypeError(f"{layout} has no quick parser")


def _plain(field: Any) -> tuple[str, Callable[[Any], Any] | None] | None:
    """For a field of fixed size: its code in `struct`, and what turns that into its value."""
    while isinstance(field, c.Renamed | c.Default):
        field = field.subcon
    if isinstance(field, c.FormatField) and field.fmtstr[0] == "<":
        return field.fmtstr[1:], None
    if isinstance(field, c.BytesInteger) and field.swapped and not field.signed:
        return f"{field.length}s", lambda raw: int.from_bytes(raw, "little")
    if isinstance(field, c.Enum) and (number := _plain(field.subcon)):
        return number[0], lambda value: field.decmapping.get(value, value)
    return ("?", None) if field is c.Flag else None


def _struct_parser(layout: Any) -> Parser:
    steps: list[Callable[[bytes, int, Fields], int]] = []
    for is_plain, group in itertools.groupby(layout.subcons, lambda field: _plain(field) is not None):
        run = list(group)
        steps += [_plain_step(run)] if is_plain else map(_step, run)

    def parse(data: bytes, at: int, outer: Fields) -> tuple[Fields, int]:
        fields = Fields(_=outer)
        for step in steps:
            at = step(data, at, fields)
        del fields["_"]
        return fields, at

    return parse


def _plain_step(run: list[Any]) -> Callable[[bytes, int, Fields], int]:
    """Consecutive fields of fixed size are unpacked in one go."""
    plains = {field.name: plain for field in run if (plain := _plain(field))}
    packing = struct.Struct("<" + "".join(code for code, _ in plains.values()))
    conversions = [(name, convert) for name, (_, convert) in plains.items() if convert]

    def step(data: bytes, at: int, fields: Fields) -> int:
        fields.update(zip(plains, packing.unpack_from(data, at), strict=True))
        for name, convert in conversions:
            fields[name] = convert(fields[name])
        return at + packing.size

    return step


def _step(field: Any) -> Callable[[bytes, int, Fields], int]:
    def check(data: bytes, at: int, fields: Fields) -> int:
        if not field.func(fields):
            raise c.CheckError("a field has an impossible value")
        return at

    def step(data: bytes, at: int, fields: Fields) -> int:
        fields[name], end = parse(data, at, fields)
        return end

    if isinstance(field, c.Check):
        return check
    name, parse = field.name, _parser(field)
    return step


def _array_parser(layout: Any) -> Parser:
    count, item = layout.count, layout.subcon

    def parse_numbers(data: bytes, at: int, fields: Fields) -> tuple[list[int], int]:
        size = item.length
        end = at + size * evaluate(count, fields)
        return [int.from_bytes(data[start : start + size], "little") for start in range(at, end, size)], end

    def parse_items(data: bytes, at: int, fields: Fields) -> tuple[list[Any], int]:
        values = []
        for _ in range(evaluate(count, fields)):
            value, at = parse(data, at, fields)
            values.append(value)
        return values, at

    if isinstance(item, c.BytesInteger) and _plain(item):
        return parse_numbers
    parse = _parser(item)
    return parse_items
