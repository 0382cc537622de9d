"""A pattern to start from, for lines that are not understood."""

import collections
import re
from collections.abc import Sequence

from psds.files.columns import ENDS, has_role, holds_distance
from psds.files.sheets.patterns import UNIT_AFTER, cleaned

_NUMBER = re.compile(r"[-+]?\d[\d.,']*(?:e[-+]?\d+)?", re.IGNORECASE)
_TOKEN = re.compile(
    r"""(?<![\w.])(?:
        \d\d?:\d\d:\d\d(?:[.,]\d+)?(?![\w:])  # a time of day
        | [-+]?(?: (?<![\w,],)\d++(?:[.']\d{3})*+,\d++(?!,\d|\.)(?=\W|[cm]?m\b|ft\b|$)  # with a decimal comma
                 | \d{1,3}(?:[,']\d{3})++(?:\.\d++)?+(?=\ ?mm\b)  # with thousands marks
                 | \d++(?:\.\d++)?+(?:[eE][-+]\d++)?+(?=(?:[cm]?m|ft|[mu]?s|dBm)?\b(?!\.\d)) )
        | [^\W\d]++(?:-[^\W\d]++)++\b | \w++(?:\.\w++)*+
    )""",
    re.VERBOSE,
)
_LABEL = re.compile(r"([^\W\d]+)\W{1,4}$")
# 2 m 24 cm, d=2 236 mm and 81,410 cm may be one value or two, so the user must name the fields.
_ONE_OR_TWO = re.compile(r"\d ?(?:m \d+ ?cm|ft \d+ ?in)\b|[:=] ?\d{1,3} \d{3} ?mm\b|^\d+,\d+ ?[cm]m$")


def suggested(lines: Sequence[str]) -> tuple[str, str] | None:
    """A line of the commonest shape, and a pattern for it."""
    shapes = collections.defaultdict(list)
    for line in map(cleaned, lines):
        if len(line) <= 200 and line.isprintable() and re.search(r"\d", line):
            texts, cells = _split(line)
            shapes[texts].append((line, cells))
    if not shapes:
        return None
    # Lines that speak of a distance count double, so that they win over the signal level printed after each.
    texts, alike = max(shapes.items(), key=lambda shape: len(shape[1]) * (1 + any(map(str.isalpha, "".join(shape[0])))))
    numbers = [at for at in range(len(texts) - 1) if sum(_is_number(row[at]) for _, row in alike) > 0.8 * len(alike)]
    alike = [(line, row) for line, row in alike if all(_is_number(row[at]) for at in numbers)] or alike
    literals, columns = [texts[0]], list[Sequence[str]]()
    for values, after in zip(zip(*(row for _, row in alike), strict=True), texts[1:], strict=True):
        if len(set(values)) > 1 or re.search(r"\d", values[0]):
            columns.append(values)
            literals.append(after)
        else:
            literals[-1] += values[0] + after
    names = {} if _ONE_OR_TWO.search(alike[0][0]) else _names(literals, columns)
    fields = [f"{{{names.get(at, '')}}}" for at in range(len(columns))]
    escaped = (literal.replace("{", "{{").replace("}", "}}") for literal in literals)
    return alike[0][0], "".join(literal + field for literal, field in zip(escaped, [*fields, ""], strict=True))


def _split(line: str) -> tuple[tuple[str, ...], list[str]]:
    """The fixed texts and the values between them. Units and words for distance are fixed: they give the meaning."""
    if re.fullmatch(r"\d+,\d+", line):  # an anchor and its distance
        return ("", ",", ""), line.split(",")
    texts, cells, end = [], [], 0
    for token in _TOKEN.finditer(line):
        if not (token[0].isalpha() and (holds_distance(token[0]) or UNIT_AFTER.fullmatch(token[0]))):
            texts.append(line[end : token.start()])
            cells.append(token[0])
            end = token.end()
    return (*texts, line[end:]), cells


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _names(literals: Sequence[str], columns: Sequence[Sequence[str]]) -> dict[int, str]:
    """A field's name for each column whose meaning shows in its values or in the text beside it."""
    labels = [label[1] if (label := _LABEL.search(literal)) else "" for literal in literals]
    units = [unit[1] if (unit := UNIT_AFTER.match(literal)) else "" for literal in literals[1:]]
    names = dict[int, str]()
    for at, values in enumerate(columns):
        is_time = ":" in values[0] or units[at].endswith("s") or re.match(r" ?s\b(?! ?[:=])", literals[at + 1])
        rises = values[0] != values[-1] and list(values) == sorted(values, key=lambda value: (len(value), value))
        roles = ["time"] * bool(rises and (is_time or has_role(labels[at], "time_s")))
        roles += ["status"] * any(value.lower() in ("ok", "success", "valid") for value in values)
        if not units[at] and not re.search("[.,]", values[0]):
            roles += [role for role in ("tag", "anchor", *ENDS) if has_role(labels[at], role)]
        if roles and roles[0] not in names.values():
            names[at] = roles[0]
    free = [at for at in range(len(columns)) if at not in names and not literals[at].endswith("*")]  # a checksum
    numeric = [at for at in free if all(map(_is_number, columns[at]))]
    numbers = [at for at in numeric if not units[at].endswith("s") and not all(v[0] == "-" for v in columns[at])]
    fractions = [at for at in numbers if re.search("[.,]", "".join(columns[at]))]
    lengths = [at for at in numbers if units[at]]
    labelled = [at for at in numbers if holds_distance(labels[at]) and re.search("[:=] ?$", literals[at])]
    found = [at for at in lengths if at in labelled] or lengths or labelled[:1]
    found = found or (fractions if len(fractions) == len(columns) > 2 else (fractions or numbers)[-1:])
    for count, at in enumerate(found, 1):
        names[at] = (f"range{count}" if len(found) > 1 else "distance") + f"_{units[at]}" * bool(units[at])
    kinds = {at: count for at in free if at not in (*names, *fractions) and (count := len(set(columns[at]))) > 1}
    repeating = [at for at in kinds if kinds[at] <= len(columns[at]) / 2]
    words = [at for at in kinds if at not in numeric and ":" not in columns[at][0]]
    # There are usually more anchors than tags. A number with a label of its own, as in q=87, is neither.
    words.sort(key=lambda at: (at not in repeating, -kinds[at]))
    bare = [at for at in repeating if at in numbers and (has_role(labels[at], "node") or literals[at][-1:] != "=")]
    roles = ["anchor"] * (len(found) < 2 and not {"anchor", "responder"} & {*names.values()})
    roles += ["tag"] * (not {"tag", "initiator"} & {*names.values()})
    names |= zip(words or bare[: "anchor" in roles], roles, strict=False)
    return {at: f"column_{at + 1}" for at in (*words, *repeating)} | names  # which may tell tags apart
