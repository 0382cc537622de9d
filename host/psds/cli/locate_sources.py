"""Where `psds locate` gets its ranges: a table, the nodes, or a broker."""

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from psds.calibration import Calibration
from psds.calibration.finishing import finisher
from psds.cli.options import note
from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.files.recording import DAMAGED
from psds.files.tables.source import Source, open_ranges

TIME_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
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
        if time_unit:
            per_s = TIME_UNITS[time_unit]
            # The reader has already taken any unit that is in the column's name.
            if (table.divisors.setdefault("time_s", per_s) if table else 1.0) != per_s:
                raise PsdsError(f"{source.name} gives its time another unit than {time_unit}", "Leave out --time-unit")
        finish = finisher(calibration, source.radio, source.chip_ids, note)
        rows = _finished(source, finish, timed)
        # A fault of the whole file shows in its first rows, before any output is touched.
        sample = list(itertools.islice(rows, 1 if source.live else _SAMPLE_ROWS))
        times_s = [row.time_s for row in sample if row.time_s is not None]
        if timed and len(times_s) > _SAMPLE_ROWS / 2 and max(times_s) - min(times_s) < len(times_s) / _MAX_RATE_HZ:
            cause = f"The first {len(times_s)} ranges of {source.name} span only {max(times_s) - min(times_s):.2g} s"
            raise PsdsError(cause, "Check --time-unit, and that the times have not been rounded; or use --static")
        yield Stream(itertools.chain(sample, rows), source.live)


def _finished(source: Source, finish: Callable[[Range], Range], timed: bool) -> Iterator[Range]:
    try:
        for row, _ in source.rows:
            yield row._replace(status=DAMAGED) if timed and row.time_s is None else finish(row)
    except PsdsError as error:
        if "too large for seconds" in error.cause:
            raise PsdsError(error.cause, "Give its unit with --time-unit ms, us or ns") from None
        raise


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
