"""Node addresses as people write them: numbers, hex and names."""

import re
from typing import Self, TypeVar

from psds.core.errors import PsdsError

T = TypeVar("T")

MAX_ADDRESS = 0xFFFD  # IEEE 802.15.4 reserves the two above it
MAX_NAME_CHARS = 64
_FIRST_NAME = 1 << 62
_JOINERS = {0x200C: None, 0x200D: None}  # part of ordinary Persian and Indic words
_DIGITS = re.compile(r"([0-9]+)")
_NUMBER = re.compile(r"[+-]?[0-9]*[.,][0-9]*([eE][+-]?[0-9]+)?|[+-][0-9]+")


class Label(int):
    """An address that prints as the user spelled it. Bare hex, such as 0E15, is a Label with that value."""

    spelling: str

    def __new__(cls, value: int, spelling: str) -> Self:
        label = super().__new__(cls, value)
        label.spelling = spelling
        return label

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Label, (int(self), self.spelling)

    def __str__(self) -> str:
        return self.spelling

    def __repr__(self) -> str:
        return f"<node {self.spelling}>"

    def __format__(self, spec: str) -> str:
        return super().__format__(spec) if spec.endswith(tuple("bdfoxX")) else format(self.spelling, spec)


class Name(Label):
    """A node that has a name and no address. Names sort after all addresses, with A2 before A10.

    Its value is a hash of `key` without case, so it is the same node in every file and every run.
    """

    key: str
    _order: list[str | int]

    def __new__(cls, key: str, spelling: str | None = None) -> Self:
        import hashlib  # slow to import, and most commands meet no name

        digest = hashlib.blake2b(key.casefold().encode("utf-8", "replace"), digest_size=7).digest()
        name = super().__new__(cls, _FIRST_NAME + int.from_bytes(digest), spelling or key)
        name.key = key
        name._order = [int(part) if at % 2 else part for at, part in enumerate(_DIGITS.split(key.casefold()))]
        return name

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Name, (self.key, self.spelling)

    def __lt__(self, other: int) -> bool:
        return self._order < other._order if isinstance(other, Name) else int(self) < other

    def __gt__(self, other: int) -> bool:
        return self._order > other._order if isinstance(other, Name) else int(self) > other

    def __le__(self, other: int) -> bool:
        return not self > other

    def __ge__(self, other: int) -> bool:
        return not self < other


def plain(value: T) -> T | str:
    """The spelling of a Label, for JSON and other writers that would show its number. Other values are unchanged."""
    return value.spelling if isinstance(value, Label) else value


def node_key(address: int) -> str:
    """Text that means this node and no other, such as 11, 0x178A, kitchen or "tag 0". `parse_node` reads it back."""
    if isinstance(address, Name):
        return address.key
    return f"0x{address:04X}" if isinstance(address, Label) else str(address)


def parse_node(text: str) -> int:
    """Read a decimal or 0x hex address, or else a name."""
    word = text.strip()
    try:
        return parse_address(word)
    except PsdsError:
        if len(word) > MAX_NAME_CHARS or not word.translate(_JOINERS).isprintable() or not any(map(str.isalnum, word)):
            cure = f"Use a number, or a name of up to {MAX_NAME_CHARS} printable characters"
        elif _NUMBER.fullmatch(word):
            cure = (
                "Use a whole number or a name. If a spreadsheet has changed a hex address, import that column as text"
            )
        else:
            return Name(word)
    raise PsdsError(f"{text[:MAX_NAME_CHARS]!r} is not a node's address or name", cure)


def parse_address(text: str) -> int:
    """Read a decimal or 0x hex address."""
    word = text.strip().lower()
    try:
        address = -1 if "_" in word else int(word, 16 if word.startswith("0x") else 10)
    except ValueError:
        address = -1
    if not 0 <= address <= MAX_ADDRESS:
        raise PsdsError(f"{text!r} is not a node address", f"Use 0 to {MAX_ADDRESS}, in decimal or as 0x hex")
    return address
