"""Patterns such as 'DIST: {distance_m} m', which describe one line. docs/reference/patterns.md has the rules.

A pattern becomes a regular expression in which every choice is final, so matching takes linear time.
"""

import re
from itertools import pairwise
from typing import NamedTuple

from psds.core.errors import PsdsError
from psds.files.columns import has_role, holds_distance, holds_node

MAX_PATTERN_CHARS = 1000
MAX_LINE_CHARS = 4000  # a longer line matches no pattern
_PIECE = re.compile(r"""\{\{|\}\}|\{([^{}:"']*)(?::([^{}"']*))?\}|.""", re.DOTALL)
_TYPE = re.compile(r"([1-9]\d?)?([dxwl])|(?:\.([1-9]))?f")
_CHARACTERS = {"d": "[0-9]", "x": "[0-9a-f]", "w": r"\w", "l": "[a-z]"}
_SIGNS = {"d": "[-+]?", "x": "(?:0x)?"}
_NOISE = re.compile(r"\x1b\[[0-9;?]*+[A-Za-z]|\0")  # a terminal's colours
UNIT_AFTER = re.compile(r" ?([cm]?m|ft|yd|in(?![ -])|[mu]s)\b(?! ?[:=/])")
_UNIT_BEFORE = re.compile(r"(?<![a-z])([cm]m|ft|[mu]s)[\])\"]? ?[:=] ?$")


def cleaned(line: str, loose: bool = False) -> str:
    """With single spaces. With `loose`, commas, semicolons and quotation marks count as spaces too."""
    if len(line) > MAX_LINE_CHARS:
        return ""
    if "\x1b" in line or "\0" in line:
        line = _NOISE.sub("", line)
    for separator in ",;\"'" * loose:
        line = line.replace(separator, " ")
    return " ".join(line.split())


class Field(NamedTuple):
    name: str  # empty for one that is ignored
    type: str


class Pattern:
    """Matches `cleaned` lines. A `loose` pattern is for the part of a line that starts where the pattern does."""

    def __init__(self, text: str, loose: bool = False) -> None:
        literals, fields = _parsed(text)
        self.names = [field.name for field in fields if field.name]
        in_hex = [field.name for field in fields if field.name and field.type.endswith("x")]
        self.hex_nodes = [name for name in in_hex if holds_node(name)]
        self._hex_numbers = [name for name in in_hex if not holds_node(name)]
        self.prefix = literals[0]
        beside = (UNIT_AFTER.match(after) or _UNIT_BEFORE.search(before) for before, after in pairwise(literals))
        self.units = {field.name: unit[1] for field, unit in zip(fields, beside, strict=True) if unit}
        marks = "".join(mark for mark in ",;|" if mark in "".join(literals))
        if literals[0].strip():
            before = "()" if loose else r"(.*?)(?<!\w)" if literals[0].lstrip()[0].isalnum() else "(.*?)"
        else:
            before = r"()(?<![\w.])" if loose else "^()"
        # Each stretch from a field of free text to the next is an atomic group: it takes the first place that fits.
        regex = f"(?>{before}{_literal(literals[0].lstrip(), loose)}"
        for at, (field, after) in enumerate(zip(fields, literals[1:], strict=True), 1):
            commas_separate = "," in marks and (literals[at - 1].endswith(",") or not UNIT_AFTER.match(after))
            value = _typed(field, decimal_marks="." if loose or commas_separate else ".,")
            if value is None:
                if not after and at < len(fields):
                    raise PsdsError(f"In the pattern {text!r}, two fields touch", "Put the text between them there")
                ends = "" if has_role(field.name, "time_s") else ",;|" + after[:1] * (not after[:1].isalnum())
                value, regex = f"[^\\n{re.escape(marks + ends)}]*?" if field.name else ".*?", regex + ")(?>"
            regex += f"({value})" if field.name else f"(?:{value})"
            regex += _literal(after if at < len(fields) or after.strip() else "", loose)
        if last := literals[-1].strip():
            regex = regex.removesuffix(" ?+") + r"(?!\w)" * last[-1].isalnum()
        else:
            regex += r"(?![\w.])" if loose else " ?[,;]?$"
        self.regex = re.compile(regex + ")", re.IGNORECASE)

    def values(self, match: re.Match[str]) -> dict[str, str]:
        values = dict(zip(self.names, map(str.strip, match.groups()[1:]), strict=True))
        for name in self._hex_numbers:
            values[name] = str(int(values[name], 16))
        return values


def _parsed(text: str) -> tuple[list[str], list[Field]]:
    """The fields, and the text before, between and after them."""
    if len(text) > MAX_PATTERN_CHARS:
        raise PsdsError(f"The pattern has more than {MAX_PATTERN_CHARS} characters", "Use {} for what is not needed")
    literals, fields = [""], list[Field]()
    for piece in _PIECE.finditer(text):
        if piece[1] is None:
            literals[-1] += piece[0][0]
            continue
        field = Field(piece[1].strip(), piece[2] or "")
        if field.type and not _TYPE.fullmatch(field.type):
            cure = "Leave it out, or use d (whole), f (decimal), x (hex), w (word) or l (letters)"
            raise PsdsError(f"The pattern's field {piece[0]} has an unknown type", cure)
        if field.name and any(field.name == other.name for other in fields):
            raise PsdsError(f"The pattern has the field {field.name} twice", "Number them, as in {range1} and {range2}")
        fields.append(field)
        literals.append("")
    return literals, fields


def _literal(text: str, loose: bool) -> str:
    words = re.findall(r"\w+|\S", cleaned(text, loose))
    return " ?+".join(["", *map(re.escape, words), ""]) if words else " " * bool(text)


def _typed(field: Field, decimal_marks: str) -> str | None:
    """The regular expression for a field, or None for free text."""
    kind = _TYPE.fullmatch(field.type or ("f" if holds_distance(field.name) else ""))
    if not kind:
        return None
    if kind[2]:
        return f"{_SIGNS.get(kind[2], '')}{_CHARACTERS[kind[2]]}{{{kind[1] or '1,32'}}}+"
    if kind[3]:
        return rf"-?[0-9]{{1,20}}+\.[0-9]{{{kind[3]}}}"
    number = f"[0-9]{{1,20}}+(?:[{decimal_marks}][0-9]{{1,20}}+)?+(?:e[-+]?[0-9]{{1,3}}+)?+"
    return f"[-+]?(?:{number}|nan|inf)"
