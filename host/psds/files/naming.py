"""Which node a cell means, decided once for all of a command's files."""

import contextlib
import re
from collections.abc import Callable, Collection, Iterable

from psds.core.addresses import MAX_ADDRESS, Label, Name, parse_node
from psds.core.errors import PsdsError
from psds.files.tables.numbers import means_nothing, tidy

MAX_SPELLINGS = 100_000  # remembered; a damaged file can bring a new one on every row
_HEX = re.compile(r"[0-9a-fA-F]{1,4}")
_PREFIXED = re.compile(r"0[xX][0-9a-fA-F]+")
# 0E15, 7D and DCAE can only be hex. A0 and cafe may as well be names.
_SURELY_HEX = re.compile(r"(?=.*[a-fA-F])(?:[0-9][0-9a-fA-F]{1,3}|[0-9A-F]{4}|(?=.*[0-9])[0-9a-f]{4})")
_AS_FLOAT = re.compile(r"([0-9]+)(?:[.,]0{1,2}|\.0{4,})")


def spelling_of(cell: str) -> str:
    """A node's cell without what a spreadsheet or pandas adds to it. Empty if it names no node."""
    text = tidy(cell[:200])
    if whole := _AS_FLOAT.fullmatch(text):
        return whole[1]
    return "" if means_nothing(text) else text


def spelling_key(spelling: str) -> str:
    """The same for spellings of one node that differ in case or leading zeros."""
    return spelling.casefold().lstrip("0") or "0"


class Naming:
    """Show it every column of nodes with `column` before asking any of them for a node."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.warn = warn
        self._columns: list[NodeColumn] = []
        self._is_hex: dict[str, bool] = {}  # by spelling_key; the first answer stands
        self._known: set[int] = set()
        self._tags: set[int] = set()  # the tags that share their number with an anchor

    def know(self, nodes: Iterable[int | None]) -> None:
        """Keep to the naming of nodes that were read earlier, such as those of a calibration."""
        for node in nodes:
            if isinstance(node, Name) and node.key.startswith("tag "):
                self.set_apart(parse_node(node.key.removeprefix("tag ")))
            elif node is not None:
                self._known.add(node)
                self._is_hex.setdefault(spelling_key(str(node)), type(node) is Label)

    def match_hex(self, heard: Collection[str], listed: Collection[str]) -> None:
        """Ranges to 81 and 82 are to the anchors `listed` as 0x81 and 0x82, if otherwise they would reach no anchor.

        A table that was made from a serial capture has such addresses, and nothing else to show that they are hex.
        """
        if _nodes_of(listed).isdisjoint(_nodes_of(heard)):
            in_hex = _nodes_of(filter(_PREFIXED.fullmatch, listed))
            labels = [Label(int(word, 16), word) for word in heard if _HEX.fullmatch(word) and int(word, 16) in in_hex]
            self.know(labels if len(labels) > 1 else ())  # one short number could match by chance

    def column(self, cells: Iterable[str], always_hex: bool = False) -> "NodeColumn":
        column = NodeColumn(self, {spelling_of(cell) for cell in cells} - {""}, always_hex)
        self._known.update(int(word, 16) for word in column.spellings if _PREFIXED.fullmatch(word))
        self._columns.append(column)
        return column

    def node(self, spelling: str, column: "NodeColumn | None" = None) -> int:
        self._settle()
        in_hex_column = column is not None and column.is_hex
        if _HEX.fullmatch(spelling) and int(spelling, 16) <= MAX_ADDRESS:
            key = spelling_key(spelling)
            is_hex = self._is_hex.get(key, in_hex_column or (len(spelling) == 4 and _is_surely_hex(spelling)))
            self._is_hex[key] = is_hex
            if is_hex:
                return Label(int(spelling, 16), spelling)
        return parse_node(spelling)

    def set_apart(self, node: int) -> None:
        """From now on, the tag with this address is another node than the anchor with it."""
        if len(self._tags) < MAX_SPELLINGS:
            self._tags.add(node)

    def as_tag(self, node: int) -> int:
        if node not in self._tags:
            return node
        return Name(f"tag {node.key if isinstance(node, Name) else int(node)}", str(node))

    def _settle(self) -> None:
        """A column is in hex if its own cells show that, or if it shares a node with one that is."""
        if not self._columns:
            return
        columns, self._columns = self._columns, []
        for _ in columns:  # each pass carries the news one column further
            for column in columns:
                column.is_hex = column.is_hex or self._looks_hex(column.spellings)
                if column.is_hex:
                    for spelling in filter(_HEX.fullmatch, column.spellings):
                        self._is_hex.setdefault(spelling_key(spelling), True)

    def _looks_hex(self, spellings: set[str]) -> bool:
        digits = [spelling for spelling in spellings if _HEX.fullmatch(spelling)]
        names = sum(not spelling.lower().startswith("0x") for spelling in spellings) - len(digits)
        if not digits or names > len(digits):
            return False
        if any(_is_surely_hex(spelling) or self._is_hex.get(spelling_key(spelling)) for spelling in digits):
            return True
        # 1782 and 1783 here, and 0x1782 and 0x1783 elsewhere. One short number could match by chance.
        return (len(digits) > 1 or len(digits[0]) == 4) and all(
            len(spelling) > 2
            and int(spelling, 16) in self._known
            and not (spelling.isdigit() and int(spelling) in self._known)
            for spelling in digits
        )


class NodeColumn:
    """The nodes of one column. `spellings` are those that were seen in advance."""

    def __init__(self, naming: Naming, spellings: set[str], is_hex: bool) -> None:
        self._naming = naming
        self.spellings = spellings
        self.is_hex = is_hex
        self._decimal = next((word for word in sorted(spellings) if word.isdigit() and len(word) > 1), "")

    def node(self, cell: str) -> int | None:
        spelling = spelling_of(cell)
        node = self._naming.node(spelling, self) if spelling else None
        if self._decimal and not self.is_hex and spelling not in self.spellings and _is_surely_hex(spelling):
            self._naming.warn(
                f"The address {spelling} is hex, but comes too late to count for earlier ones such as {self._decimal}, "
                "which were read as decimal. Read the log from a file, or write hex addresses with 0x."
            )
            self._decimal = ""
        return node

    def nodes(self, cells: Iterable[str]) -> set[int]:
        """As far as they can be read."""
        return _nodes_of(cells, self.node)


def _nodes_of(spellings: Iterable[str], read: Callable[[str], int | None] = parse_node) -> set[int]:
    found = set()
    for spelling in spellings:
        with contextlib.suppress(PsdsError):
            found.add(read(spelling))
    return {node for node in found if node is not None}


def _is_surely_hex(spelling: str) -> bool:
    return _SURELY_HEX.fullmatch(spelling) is not None
