"""From a file of ranges or positions to its picture."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from psds.calibration import Calibration
from psds.calibration.stage import calibration_stage
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.reader import Reader
from psds.files.source import Computing
from psds.plots import ranges
from psds.plots.positions import plot_positions
from psds.positioning import track_file
from psds.positioning.position import Position

_OTHER_NODES = "of nodes that `nodes` does not name"


def plot_range_file(
    path: Path,
    reader: Reader,
    nodes: Sequence[str],
    method: str | None,
    calibration: Calibration | None,
    output: Path,
    warn: Callable[[str], None],
) -> None:
    """`nodes` are as the user wrote them; with none, every link is drawn."""

    def chosen(rows: Iterable[RangeRecord]) -> Iterator[RangeRecord]:
        wanted = _named(reader, nodes)
        for row in rows:
            if not wanted or row.initiator in wanted or row.responder in wanted:
                yield row
            else:
                reader.left_out.add(_OTHER_NODES)

    how = Computing(method, afresh=method is not None)
    with reader.open(path, known=calibration.nodes if calibration else (), how=how) as source:
        correct = calibration_stage(calibration, source.radio, source.chip_ids, warn, source.transceivers)
        series = ranges.Series(map(correct, chosen(source.ranges)))
    if not series.links and nodes:
        raise PsdsError(f"{source.name} has no rows for that `nodes`", "Leave out `nodes` to see every link")
    if not series.links:
        raise PsdsError(f"{source.name} has no rows", "Give a file with at least one range")
    ranges.draw(series, Path(source.name).name, output, reader.left_out)


def plot_track_file(path: Path, reader: Reader, nodes: Sequence[str], anchors: Path | None, output: Path) -> None:
    """`nodes` are as the user wrote them; with none, every tag is drawn."""

    def chosen(positions: Iterable[Position]) -> Iterator[Position]:
        wanted = _named(reader, nodes)
        for position in positions:
            if not wanted or position.tag in wanted:
                yield position
            else:
                reader.left_out.add(_OTHER_NODES)

    places = reader.anchors(anchors) if anchors else {}
    with reader.table(path, track_file.REQUIRED, track_file.OPTIONAL) as table:
        positions = chosen(track_file.positions_in(table, reader.left_out))
        if (first := next(positions, None)) is None:
            cure = "Leave out `nodes` to see every tag" if nodes else "Give a file in which 'psds locate' found a tag"
            raise PsdsError(f"{table.name} has no position to draw. {reader.left_out.summary()}", cure)
        plot_positions(output, chain([first], positions), places)


def _named(reader: Reader, nodes: Sequence[str]) -> set[int]:
    """A number that both a tag and an anchor have names the two."""
    return {reader.node(text, tag=tag) for text in nodes for tag in (False, True)}
