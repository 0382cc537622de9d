"""The columns that a command needs, and where a header has them."""

import collections
import itertools
from collections.abc import Collection, Mapping, Sequence

from psds.files.anchor_columns import AnchorColumn, anchor_columns
from psds.files.columns import ENDS, column_key, has_role, named_columns, usual_columns


class Wanted:
    """All of one of the sets in `needs`, and any of the `optional` columns.

    `columns` gives their name for each of ours. `anchors` are the anchor table's spellings, which may head columns.
    """

    def __init__(
        self,
        columns: Mapping[str, str],
        needs: Sequence[Sequence[str]],
        optional: Collection[str] = (),
        anchors: Sequence[str] = (),
    ) -> None:
        self.needs = needs
        self.map = {column_key(ours): column_key(theirs) for ours, theirs in columns.items()}
        self.names = {*optional, *itertools.chain(*needs)}
        self.anchors = anchors
        self.of_ranges = ("distance_m",) in needs

    def met_by(self, index: Collection[str]) -> Sequence[str]:
        return next((need for need in self.needs if all(name in index for name in need)), ())

    def named(self, names: Sequence[str]) -> dict[str, int]:
        return {ours: at for ours, at in named_columns(names, self.map).items() if ours in self.names}

    def index(self, names: Sequence[str]) -> dict[str, int]:
        """Our name and the position of each wanted column that is there, be it under a usual name."""
        named = self.named(names)
        open_to_guess = self.names - (self.map.keys() - named.keys())
        if self.met_by(named):  # so a column called "range" does not displace the timestamps
            open_to_guess -= set(itertools.chain(*self.needs)) - named.keys()
        return named | usual_columns(names, named, open_to_guess)

    def find(self, names: Sequence[str], nodes: Sequence[str] = ()) -> tuple[dict[str, int], list[AnchorColumn]]:
        """The `index`, and if that lacks the distance, the columns that hold one for each anchor or other `nodes`."""
        for spelled in (names, self._without_groups(names)):
            index, columns = self.index(spelled), []
            if self.of_ranges and not self.met_by(index):
                columns = anchor_columns(spelled, [*self.anchors, *nodes])
            if columns or (self.met_by(index) and spelled is not names):
                # In {"id": 1, "nodes": [{"id": 2, "dis": 3.5}]}, the inner id is the far end and the outer the near.
                ids = _nested_ids(names) if self.of_ranges else []
                for at, end in zip(ids, ENDS[:0:-1] if columns else ENDS[::-1], strict=False):
                    if end not in self.map and index.get(end, at) in ids:
                        index[end] = at
            if columns or self.met_by(index):
                return index, columns
        return self.index(names), []

    def used(self, names: Sequence[str]) -> set[tuple[int, str]]:
        """The position and name of each column that would be read. Empty if these are not enough."""
        index, columns = self.find(names)
        positions = [*index.values(), *(column.at for column in columns)] if columns or self.met_by(index) else []
        return {(at, column_key(names[at])) for at in positions}

    def _without_groups(self, names: Sequence[str]) -> list[str]:
        """ranging.distance0 as distance0, unless another group has that name too."""
        ends = list(map(_last_part, names))
        counts, chosen = collections.Counter(ends), set(self.map.values())
        pairs = zip(names, ends, strict=True)
        return [end if counts[end] == 1 and column_key(name) not in chosen else name for name, end in pairs]


def _last_part(name: str) -> str:
    return name.replace("/", ".").rpartition(".")[2]


def _nested_ids(names: Sequence[str]) -> list[int]:
    """The positions of ids that lie one within the other, innermost first."""
    depths = {at: name.count(".") for at, name in enumerate(names) if has_role(_last_part(name), "node")}
    return sorted(depths, key=lambda at: -depths[at]) if 1 < len(depths) == len(set(depths.values())) else []
