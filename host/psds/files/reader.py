"""The one reader that all commands share."""

import contextlib
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from psds.core.addresses import parse_address, parse_node
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.left_out import LeftOut
from psds.files.anchors import ANCHOR_COLUMNS, read_anchors
from psds.files.tables.source import COLUMNS, Computing, Source, open_ranges
from psds.files.tables.table import Table, open_table

PER_METRE = {"m": 1.0, "cm": 1e2, "mm": 1e3, "ft": 1 / 0.3048, "in": 1 / 0.0254}
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MAX_LISTED = 1024


class Reader:
    """Reads all of one command's files, with one naming of the nodes and one count of the rows left out."""

    def __init__(
        self,
        columns: Mapping[str, str] | None = None,
        *,
        distance_unit: str | None = None,
        time_unit: str | None = None,
        ok_statuses: Sequence[str] = (),
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._columns = columns or {}
        self._units = {"distance_m": PER_METRE.get(distance_unit or ""), "time_s": PER_SECOND.get(time_unit or "")}
        self._note = note
        self.left_out = LeftOut()
        known = (*COLUMNS, "true_m", *ANCHOR_COLUMNS)
        for ours in self._columns:
            if ours not in known:
                raise PsdsError(
                    f"--column {ours}=...: {ours!r} is not one of our columns",
                    f"Put ours first, as OURS=THEIRS; ours are {', '.join(known)}",
                )

    @contextlib.contextmanager
    def open(
        self,
        path: Path | str,
        *,
        anchors: Path | str | None = None,
        tracking: bool = False,
        known: Iterable[int | None] = (),
        how: Computing | None = None,
        optional: Sequence[str] = (),
    ) -> Iterator[Source]:
        with open_ranges(path, self._columns, self._note, how, optional=optional) as source:
            if table := source.table:
                table.divisors = {ours: unit for ours, unit in self._units.items() if unit} | table.divisors
                if tracking and "time_s" not in table:
                    cure = "Name it with --column time_s=NAME, or use --static"
                    raise PsdsError(f"{source.name} has no column time_s", cure)
            yield dataclasses.replace(source, anchors=self.anchors(anchors) if anchors else Anchors())

    def anchors(self, path: Path | str) -> Anchors:
        return read_anchors(path, self._columns)

    def table(
        self, path: Path | str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> contextlib.AbstractContextManager[Table]:
        return open_table(path, self._columns, required, optional)

    def node(self, text: str, tag: bool = False) -> int:
        return parse_node(text)

    def nodes(self, text: str, tag: bool = False) -> tuple[int, ...]:
        found: list[int] = []
        for word in text.split(","):
            first, _, last = word.partition("-")
            try:
                span: Sequence[int] = range(parse_address(first), parse_address(last) + 1)
            except PsdsError:
                span = [self.node(word, tag)]
            found += span
            if not span or len(found) > _MAX_LISTED:
                raise PsdsError(f"{text!r} is not a list of up to {_MAX_LISTED} nodes", "Write it as 1-4,0x10,A0")
        return tuple(found)
