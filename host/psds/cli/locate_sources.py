"""Where `psds locate` gets its ranges: a table, the nodes, or a broker."""

import contextlib
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from psds.calibration import Calibration
from psds.cli.options import note
from psds.errors import PsdsError
from psds.finishing import finisher
from psds.ranges import Range
from psds.recording import DAMAGED
from psds.tables.source import open_ranges

TIME_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_MAX_TIME_S = 1e11  # Unix time stays below this in seconds, and has long been above it in any smaller unit
_SAMPLE_ROWS = 500
_MAX_RATE_HZ = 100_000


class Stream(NamedTuple):
    rows: Iterator[Range]
    live: bool


@contextlib.contextmanager
def from_table(
    path: Path, column_map: Mapping[str, str], calibration: Calibration | None, time_unit: str | None, timed: bool
) -> Iterator[Stream]:
    """Without `timed`, rows may have no time."""
    with open_ranges(path, column_map, note) as source:
        table = source.table
        if table and timed and "time_s" not in table:
            raise PsdsError(f"{source.name} has no column time_s", "Name it with --column time_s=NAME, or use --static")
        if table and "initiator" not in table and "responder" not in table:
            cause = f"{source.name} does not say which anchor each range is to"
            raise PsdsError(cause, "Name the anchors' column with --column responder=NAME")
        # The reader has already applied a unit that is in the column's name.
        applied = table.divisors.get("time_s") if table else 1.0
        if time_unit and applied and TIME_UNITS[time_unit] != applied:
            raise PsdsError(f"{source.name} gives its time another unit than {time_unit}", "Leave out --time-unit")
        finish = finisher(calibration, source.radio, source.chip_ids, note)
        per_s = 1.0 if applied else TIME_UNITS[time_unit or "s"]
        rows = _in_seconds((finish(row) for row, _ in source.rows), per_s, timed, source.name)
        # A fault of the whole file shows in its first rows, before any output is touched.
        sample = list(itertools.islice(rows, 1 if source.live else _SAMPLE_ROWS))
        times_s = [row.time_s for row in sample if row.time_s is not None]
        if timed and len(times_s) > _SAMPLE_ROWS / 2 and max(times_s) - min(times_s) < len(times_s) / _MAX_RATE_HZ:
            cause = f"The first {len(times_s)} ranges of {source.name} span only {max(times_s) - min(times_s):.2g} s"
            raise PsdsError(cause, "Check --time-unit, and that the times have not been rounded; or use --static")
        yield Stream(itertools.chain(sample, rows), source.live)


def _in_seconds(rows: Iterable[Range], per_s: float, timed: bool, name: str) -> Iterator[Range]:
    for row in rows:
        if row.time_s is None:
            yield row._replace(status=DAMAGED) if timed else row
        elif abs(time_s := row.time_s / per_s) < _MAX_TIME_S:
            yield row if per_s == 1 else row._replace(time_s=time_s)
        else:
            unit = next((unit for unit, size in TIME_UNITS.items() if abs(row.time_s) < size * _MAX_TIME_S), "ns")
            cause = f"{name} has the time {row.time_s:.6g}, which is too large for its unit"
            raise PsdsError(cause, f"Give the right one, such as --time-unit {unit}")


@contextlib.contextmanager
def from_nodes(
    ports: Sequence[str],
    anchors: Collection[int],
    tags: Sequence[int],
    calibration: Calibration | None,
    n: int,
    rate_hz: float,
    duration_s: float | None,
) -> Iterator[Stream]:
    from psds.cli.live import connect

    with connect(ports) as network:
        if not tags:
            network.scan()
            tags = sorted(network.chip_ids.keys() - anchors)
        if not tags:
            raise PsdsError("Every node in reach is an anchor", "Switch a tag on, or name one to wait for with --tag")
        # Anchor by anchor, so that each tag's ranges are evenly spaced in time.
        links = [(anchor, tag) for anchor in anchors for tag in tags]
        rows = network.ranges(links=links, n=n, rate_hz=rate_hz, duration_s=duration_s, calibration=calibration)
        with contextlib.closing(rows):
            yield Stream(rows, live=True)
