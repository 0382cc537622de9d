"""Ranges with their true distances, from tables and recordings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from psds.calibration.truth import Distances, with_distances, with_one_distance
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.radio import RadioSettings
from psds.core.ranges import Range
from psds.files.tables.source import Source, open_ranges


class FileRanges:
    """Iterate once for (range, true distance). `radio` and `chip_ids` then hold what the recordings said.

    `truth` is the distances by link, or one pair's distance for each file, or None for the files' own true_m.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        column_map: Mapping[str, str],
        truth: Distances | Sequence[float] | None,
        warn: Callable[[str], None],
        peer: int | None = None,
        radio: RadioSettings | None = None,
    ) -> None:
        self._paths = paths
        self._column_map = column_map
        self._truth = truth
        self._warn = warn
        self._peer = peer
        self.radio = radio
        self.chip_ids: dict[int, str] = {}
        self.methods: set[str] = set()

    def __iter__(self) -> Iterator[tuple[Range, float | None]]:
        for number, path in enumerate(self._paths):
            with open_ranges(path, self._column_map, self._warn, optional=("true_m",)) as source:
                self._check_radio(source)
                for row, true_m in self._with_truth(source, number):
                    self.methods.add(row.method)
                    if source.chip_ids:
                        self._check_chips(source, row)
                    yield row, true_m

    def _with_truth(self, source: Source, number: int) -> Iterator[tuple[Range, float | None]]:
        ranges = (row for row, _ in source.rows)
        if isinstance(self._truth, dict):
            return with_distances(ranges, self._truth, self._warn)
        if self._truth:
            return with_one_distance(ranges, self._truth[number], self._peer)
        if source.table is None or "true_m" not in source.table:
            column = "" if source.table is None else "name their column with --column true_m=NAME, or "
            raise PsdsError(
                f"{source.name} has no true distances",
                f"To give them, {column}add --distance, --distances or --anchors",
            )
        return self._own_truth(source)

    def _own_truth(self, source: Source) -> Iterator[tuple[Range, float | None]]:
        without = 0
        for result, row in source.rows:
            if row is not None and result.status == OK:
                true_m = row.number("true_m")
                if true_m is not None and true_m <= 0:
                    raise row.error(f"true_m is {true_m:g}", "Give a distance above 0, or leave the cell empty")
                without += true_m is None
                yield result, true_m
        if without:
            self._warn(f"Left out {without} ranges of {source.name} whose true_m is empty.")

    def _check_radio(self, source: Source) -> None:
        if source.radio and self.radio and source.radio != self.radio:
            raise PsdsError(
                f"{source.name} was recorded with {source.radio}, not {self.radio}",
                "Make one calibration for each set of radio settings",
            )
        self.radio = self.radio or source.radio

    def _check_chips(self, source: Source, row: Range) -> None:
        for address in (row.initiator, row.responder):
            if address is None or not (chip_id := source.chip_ids.get(address)):
                continue
            if self.chip_ids.setdefault(address, chip_id) != chip_id:
                raise PsdsError(
                    f"In {source.name}, node {address} is another board than in the rows before",
                    "Use recordings in which each address is one board",
                )
