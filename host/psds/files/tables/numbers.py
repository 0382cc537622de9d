"""Numbers as spreadsheets and people write them."""

import math
import re
from collections.abc import Iterable

_NOTHING = frozenset(("", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"))
_TIDY = str.maketrans({"−": "-", "\u2019": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d++([.,])?\d*+|([.,])\d++)(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark that these cells use, or None if they do not tell. A cell like 1,234 counts only if no other does."""
    sure, likely = {".": 0, ",": 0}, {".": 0, ",": 0}
    for cell in cells:
        cell = tidy(cell)
        plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
        if plain and (mark := plain[1] or plain[2]):
            (likely if grouped else sure)[mark] += 1
        elif grouped and grouped[2]:
            sure[grouped[2]] += 1
    if delimiter == ",":
        likely[","] = 0
    for votes in (sure, likely):
        if votes["."] != votes[","]:
            return max(votes, key=votes.__getitem__)
    return None


def tidy(cell: str) -> str:
    """Without padding, typographic signs, or the marks that make a spreadsheet keep a cell as text."""
    cell = cell.translate(_TIDY).strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.removeprefix("'")


def means_nothing(cell: str) -> bool:
    """Whether a tidied cell is one of the ways to write that there is no value."""
    return cell.lower() in _NOTHING or cell.lower().lstrip("+-") in ("inf", "infinity", "nan")


def plain_number(cell: str, mark: str) -> str | None:
    """The cell as Python writes numbers, or None if it stands for no value. A ValueError says what is wrong."""
    cell = tidy(cell)
    if means_nothing(cell):
        return None
    plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
    if plain and grouped and grouped[1] != mark:
        raise ValueError(f"could have a decimal mark or a thousands mark, as this table's decimal mark is '{mark}'")
    if plain:
        return cell.replace(",", ".")
    if grouped:
        return cell.replace(grouped[1], "").replace(",", ".")
    raise ValueError("is not a number")


def parse_number(cell: str, mark: str) -> float | None:
    """A finite number, or None for an empty cell, nan, inf and the like."""
    try:
        if "_" in cell or (mark == "," and "." in cell):
            raise ValueError
        number = float(cell)
    except ValueError:
        text = plain_number(cell, mark)
        if text is None:
            return None
        number = float(text)
    return number if math.isfinite(number) else None
