"""Ranges with their true distances, from tables and recordings."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from psds.calibration.samples import Measured, Measurements, collect
from psds.calibration.truth import Distances, distances_between, with_distances, with_one_distance
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.radio import RadioSettings
from psds.core.ranges import RangeRecord
from psds.core.transceiver import Transceiver
from psds.files.reader import Reader
from psds.files.source import Source


@dataclass(frozen=True)
class Truth:
    """Where the true distances come from. With none of these, it is the tables' own column true_m."""

    pair_m: Sequence[float] = ()  # one pair's distance: one for all files, or one for each
    peer: str | None = None  # a node of that pair, as the user wrote it
    distances: Distances | None = None
    anchors: Path | None = None


def read_measurements(
    paths: Sequence[Path],
    reader: Reader,
    truth: Truth,
    warn: Callable[[str], None],
    radio: RadioSettings | None = None,
    transceiver: Transceiver | None = None,
    known: Iterable[int | None] = (),
) -> Measurements:
    """`radio` and `transceiver` describe what a table does not record. `known` are nodes of an earlier calibration."""
    files = _Files(reader, truth, radio, transceiver)
    samples = collect(files.rows(paths, tuple(known)), reader.left_out, warn)
    stated = {address: transceiver for address in samples.addresses if transceiver}
    return Measurements(samples, files.radio, files.chip_ids, stated | files.transceivers)


class _Files:
    """Gathers what the recordings among the files say about the nodes, and checks that they agree."""

    def __init__(
        self, reader: Reader, truth: Truth, radio: RadioSettings | None, transceiver: Transceiver | None
    ) -> None:
        self._reader = reader
        self._truth = truth
        self._distances = truth.distances
        self._stated = transceiver
        self.radio = radio
        self.chip_ids: dict[int, str] = {}
        self.transceivers: dict[int | None, Transceiver] = {}

    def rows(self, paths: Sequence[Path], known: Sequence[int | None]) -> Iterator[Measured]:
        anchors = self._truth.anchors
        for number, path in enumerate(paths):
            with self._reader.open(path, anchors=anchors, known=known, optional=("true_m",)) as source:
                if anchors:
                    self._distances = distances_between(source.anchors)
                    anchors = None if str(anchors) == "-" else anchors  # standard input can be read only once
                self._check_radio(source)
                for row, true_m in self._with_truth(source, number):
                    if source.chip_ids:
                        self._check_nodes(source, row)
                    yield row, true_m

    def _with_truth(self, source: Source, number: int) -> Iterator[Measured]:
        pair_m, left_out = self._truth.pair_m, self._reader.left_out
        if self._distances:
            return with_distances(source.ranges, self._distances, left_out)
        if pair_m:
            peer = None if self._truth.peer is None else self._reader.node(self._truth.peer)
            return with_one_distance(source.ranges, pair_m[number % len(pair_m)], peer, left_out)
        if source.table is None or "true_m" not in source.table:
            column = "" if source.table is None else "name their column true_m with `columns`, or "
            raise PsdsError(
                f"{source.name} has no true distances",
                f"To give them, {column}add `distance`, `distances` or `anchors`",
            )
        return _with_own_truth(source)

    def _check_radio(self, source: Source) -> None:
        if source.radio and self.radio and source.radio != self.radio:
            raise PsdsError(
                f"{source.name} was recorded with {source.radio}, not {self.radio}",
                "Make one calibration for each set of radio settings",
            )
        self.radio = self.radio or source.radio

    def _check_nodes(self, source: Source, row: RangeRecord) -> None:
        for address in (row.initiator, row.responder):
            if address is None or not (chip_id := source.chip_ids.get(address)):
                continue
            if self.chip_ids.setdefault(address, chip_id) != chip_id:
                raise PsdsError(
                    f"In {source.name}, node {address} is a different board than in the rows before",
                    "Use recordings in which each address is one board",
                )
            recorded = source.transceivers.get(address, Transceiver())
            expected = self.transceivers.setdefault(address, self._stated or recorded)
            if recorded != expected:
                raise PsdsError(
                    f"In {source.name}, node {address} is a {recorded} of transmit power, not a {expected}",
                    "Make one calibration for each transmit power",
                )


def _with_own_truth(source: Source) -> Iterator[Measured]:
    for result, row in source.rows:
        true_m = row.number("true_m") if row is not None and result.status == OK else None
        if row is not None and true_m is not None and true_m <= 0:
            raise row.error(f"true_m is {true_m:g}", "Give a distance above 0, or leave the cell empty")
        yield result, true_m
