"""Columns that are not read, but could change what the others mean."""

import contextlib
import itertools
import math
import re
from collections.abc import Collection

from psds.core.errors import PsdsError
from psds.files.columns import ENDS, ID_WORDS, has_role
from psds.files.naming import spelling_key, spelling_of
from psds.files.sheets.json_lines import json_objects
from psds.files.tables.links import link_cells
from psds.files.tables.table import Row, Table
from psds.files.units import split_name

_MANY_NODES = 16
_MAX_GROUPS = 4096
_MAX_COLUMNS = 64
_APART_M = 0.3
_CLEARER = 5  # how much steadier the distances must be when they are split by a column, for it to name the tags
_BEARERS = "tag node device robot drone vehicle agent serial uid eui uuid mac person user worker player asset object"
_TAG_WORDS = (*_BEARERS.split(), *ID_WORDS[:4])
_QUALIFYING = re.compile(r"(.* )?(units?|scale|invalid|valid|validity|outlier|failed|flags?|mask|err(or)? code|day)")
_MEASUREMENT = re.compile(r"-\d.*|\d*[.,]\d*[1-9]\d*")


def counts_rows(table: Table, at: int) -> bool:
    """A column called id may only number the rows."""
    return len({row.cells[at] for row in table.sample}) == len(table.sample) > _MANY_NODES


def find_anchor_ids(table: Table, listed: Collection[str]) -> None:
    """Whatever its name, the one column that holds three or more of the anchor table's ids, and nothing else."""
    keys = set(map(spelling_key, listed))
    held = {at: {spelling_key(spelling_of(row.cells[at])) for row in table.sample} for at in _spare(table)}
    found = [at for at, values in held.items() if len(values) > 2 and values <= keys]
    if len(found) == 1 and "responder" not in table.reading.columns:
        table.index["responder"] = found[0]


def name_qualifiers(table: Table) -> None:
    names = [table.header[at][:40] for at in _spare(table)]
    for row, at in itertools.product(table.sample[:1], _spare(table)):  # a JSON object that passes through whole
        names += [f"{table.header[at]}.{key}"[:40] for inner in json_objects(row.cells[at])[:1] for key in inner]
    names = [name for name in names if _qualifies(name, bool(table.slots))]
    settled = {"valid", "unit", "date"} & table.reading.columns.keys()
    names = [name for name in names if not any(has_role(name, role) for role in settled)]
    if names and not table.is_our_output:
        table.reading.warn(
            f"{table.name}: {', '.join(map(repr, names[:8]))} could change what the rows mean, but is not used. For "
            "the distances' unit, add `columns` unit=NAME; for a mark of good rows, `columns` status=NAME and "
            f"`ok_statuses`.{' If it marks single distances as bad, empty those.' * bool(table.slots)}"
        )


def _qualifies(name: str, is_wide: bool) -> bool:
    """Beside a distance for each anchor, there may be valid1 or status1 too."""
    words = [word for word in split_name(name)[0] if not word.isdigit()]
    return bool(_QUALIFYING.fullmatch(" ".join(words))) or has_role(name, "date") or (is_wide and "status" in words)


def _spare(table: Table) -> list[int]:
    taken = set(table.index.values())
    return [at for at, name in enumerate(table.header) if at not in taken and name]


class _Jumps:
    """How far the distance moves, on average, from one row of a group to the next."""

    def __init__(self) -> None:
        self.last_m: dict[object, float] = {}
        self.count = 0
        self._sum_m = 0.0

    def add(self, group: object, distance_m: float) -> None:
        if (last_m := self.last_m.get(group)) is not None:
            self._sum_m += min(abs(distance_m - last_m), 10.0)  # a wild range must not decide
            self.count += 1
        if last_m is not None or len(self.last_m) < _MAX_GROUPS:
            self.last_m[group] = distance_m

    @property
    def mean_m(self) -> float:
        return self._sum_m / self.count if self.count else math.inf


class HiddenTags:
    """Two tags that are read as one give a confident and wrong position. Show it rows with `add`, then `check`."""

    def __init__(self, table: Table, locating: bool) -> None:
        self._table = table
        ends = ENDS[:1] if table.slots else ENDS[::-1]
        self._free = [end for end in ends if end not in table and table.reading.columns.get(end) != ""]
        self._locating = locating and bool(self._free)
        self._link = link_cells(table)
        self._distances = table.distances[:3] if self._locating else []
        self._together = _Jumps()
        suspects = [at for at in _spare(table) if self._is_named(at) or (self._locating and self._has_labels(at))]
        self._apart = {at: _Jumps() for at in suspects[:_MAX_COLUMNS] if not counts_rows(table, at)}

    def add(self, row: Row) -> None:
        for column in (self._distances or [""]) if self._apart else ():
            with contextlib.suppress(PsdsError):
                if distance_m := row.number(column) if column else 1.0:
                    self._together.add(link := (self._link(row.cells), column), distance_m)
                    for at, jumps in self._apart.items():
                        jumps.add((link, row.cells[at]), distance_m)

    def check(self) -> None:
        table, together = self._table, self._together
        for at, jumps in sorted(self._apart.items(), key=lambda pair: pair[1].mean_m):
            name, splits = table.header[at][:40], len(jumps.last_m) > len(together.last_m)
            words = split_name(name)[0]
            end = "initiator" if "initiator" in self._free[-1:] and not has_role(name, "node") else ""
            option = f"`columns` {end or (self._free or ENDS)[0]}={name!r}"
            if 2 * jumps.count > together.count and together.mean_m > max(_APART_M, _CLEARER * jumps.mean_m):
                raise PsdsError(
                    f"{table.name}: the distances jump whenever {name!r} changes, so it seems to name nodes",
                    f"Add {option}, or `columns` {self._free[0]}= if it does not",
                )
            is_text = self._locating and any(row.cells[at].strip()[:1].isalpha() for row in table.sample)
            unsplit = bool(self._free) and ("tag" in words or has_role(name, "node"))
            if unsplit or (splits and (self._is_named(at) or is_text)):
                table.reading.warn(
                    f"{table.name}: the column {name!r} is not used. If it tells tags apart, add {option}."
                )
                return

    def _is_named(self, at: int) -> bool:
        name = self._table.header[at]
        return has_role(name, "tag") or (bool(self._free) and "".join(split_name(name)[0][-1:]) in _TAG_WORDS)

    def _has_labels(self, at: int) -> bool:
        return not any(_MEASUREMENT.fullmatch(row.cells[at][:40].strip()) for row in self._table.sample)
