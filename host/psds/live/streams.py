"""Where `psds locate` gets its ranges, if not from the nodes: a file or a broker, with the calibration applied."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from psds.calibration import Calibration
from psds.calibration.stage import calibration_stage
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.ranges import RangeRecord
from psds.files.reader import Reader
from psds.files.recording import DAMAGED
from psds.files.text_input import Text
from psds.live.locating import Record

_FILE_SAMPLE_ROWS = 500
_PIPE_SAMPLE_ROWS = 20
_ENOUGH_ANCHORS = 4


class Stream(NamedTuple):
    rows: Iterator[Record]
    live: bool
    anchors: Anchors


@contextlib.contextmanager
def from_file(
    reader: Reader,
    paths: Sequence[Path] | Text,
    anchors_path: Path | None,
    calibration: Calibration | None,
    timed: bool,
    warn: Callable[[str], None],
) -> Iterator[Stream]:
    """Without `anchors_path` the file must hold the anchors' positions. Without `timed`, rows may have no time."""
    known = calibration.nodes if calibration else ()
    with reader.open(paths, anchors=anchors_path, tracking=timed, known=known) as source:
        finish = calibration_stage(calibration, source.radio, source.chip_ids, warn, source.transceivers)
        rows = (row._replace(status=DAMAGED) if timed and row.time_s is None else finish(row) for row in source.ranges)
        if not source.anchors:
            cure = "Give a table of address, x_m, y_m and z_m with `anchors`. 'psds survey' can measure one"
            raise PsdsError(f"{source.name} does not say where the anchors are", cure)
        # A fault of the whole file shows in its first rows, before any output is touched. A piped log names its
        # anchors as it goes, and the first line may have too few.
        growing = anchors_path is None and len(source.anchors) < _ENOUGH_ANCHORS
        sample = list(
            itertools.islice(rows, (_PIPE_SAMPLE_ROWS if growing else 1) if source.live else _FILE_SAMPLE_ROWS)
        )
        if anchors_path is None and not any(z_m for _, _, z_m in source.anchors.values()):
            source.anchors.has_z = False  # a DWM1001 prints 0 for a height that was never set
        yield Stream(itertools.chain(sample, rows), source.live, source.anchors)


def from_broker(
    records: Iterable[Record], anchors: Anchors, calibration: Calibration | None, warn: Callable[[str], None]
) -> Stream:
    finish = calibration_stage(calibration, None, {}, warn)
    return Stream((finish(each) if isinstance(each, RangeRecord) else each for each in records), True, anchors)
