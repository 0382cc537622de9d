"""Tracks with hindsight: the tracker finds each tag, and its path is then fitted to earlier and later ranges alike."""

import math
from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np

from psds.core.exchange import OK
from psds.core.ranges import AnyRange
from psds.error_model import CARRIED_OFFSET_S, Array
from psds.positioning.batch import Stretch, fit_path
from psds.positioning.geometry import Plane
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LOST, TagState, located
from psds.positioning.track import RECENT_S
from psds.positioning.tracker import MAX_SILENCE_S, Tracks

_OVERLAP_S = 10.0  # a long run is fitted in windows, which fade into each other
_ESTIMATE_SIZE = 13  # the columns of a `Path`, but for the last
_NO_BOUNDARY = Plane(np.zeros(3), np.zeros(3))
# What is kept of each range: its row of the output, the fields of a `Stretch`, and what limits the result.
_RECORD = np.dtype(
    [
        ("row", float),
        ("times_s", float),
        ("distances_m", float),
        ("points", float, 3),
        ("positions", float, 3),
        ("noises_m2", float),
        ("accelerations_m2_s3", float),
        ("offsets_m", float),
        ("shows_offset", float),
        ("floor_m2", float, 4),
        ("boundary", float, (2, 3)),
    ]
)


class _Runs:
    """One tag's ranges as `_RECORD`s, divided wherever the tracker had to find it again."""

    def __init__(self) -> None:
        self.runs: list[tuple[int, array[float]]] = []  # each with its count of resets
        self._waiting: deque[tuple[float, ...]] = deque()  # ranges that the next position may explain
        self._time_s = -math.inf

    def hear(self, row: int, time_s: float, distance_m: float, point: Array) -> None:
        self._waiting.append((row, time_s, distance_m, *point.tolist()))
        while abs(time_s - self._waiting[0][1]) > RECENT_S:
            self._waiting.popleft()

    def place(self, time_s: float, resets: int, belief: list[float]) -> None:
        if not self.runs or resets != self.runs[-1][0] or time_s - self._time_s > MAX_SILENCE_S:
            self.runs.append((resets, array("d")))
        self._time_s = time_s
        while self._waiting:
            self.runs[-1][1].extend((*self._waiting.popleft(), *belief))


def smooth(ranges: Iterable[AnyRange], tracks: Tracks) -> Iterator[TagState]:
    """The rows that `tracks` gives for these ranges, in the same order, with better positions."""
    rows: list[tuple[float | None, int | None, str, int | None]] = []
    counts = array("l")
    tags: dict[int | None, _Runs] = defaultdict(_Runs)
    for row in ranges:
        if state := tracks.update(row):
            _record(tracks, row, state, len(rows), tags)
            rows.append((state.time_s, state.tag, state.status, state.anchor))
            counts.append(state.resets)

    estimates, resets = np.full((len(rows), _ESTIMATE_SIZE), np.nan), np.array(counts)
    tracked = np.array([status == OK for _, _, status, _ in rows])
    for count, run in (run for tag in tags.values() for run in tag.runs):
        records = np.frombuffer(run, _RECORD)
        records.sort(order=("times_s", "row"))
        found, fits = _smoothed(records, tracks.site.dimensions)
        at = records["row"].astype(int)
        placed = fits | tracked[at]
        estimates[at[placed]], resets[at[placed]] = found[placed], count
    newest: dict[int | None, int] = {}  # a row without a position must not take a reset back
    for (time_s, tag, status, anchor), estimate, count in zip(rows, estimates, resets.tolist(), strict=True):
        count = newest[tag] = max(count, newest.get(tag, 0))
        if math.isnan((values := estimate.tolist())[0]):
            state = TagState(time_s, tag, status, resets=count)
        else:
            state = located(time_s, tag, values[:3], values[3:7], values[7:], count)
        state.anchor = anchor
        yield state


def _record(tracks: Tracks, row: AnyRange, state: TagState, index: int, tags: dict[int | None, _Runs]) -> None:
    time_s, tag, status, anchor = state.time_s, state.tag, state.status, state.anchor
    if status not in (OK, FEW_ANCHORS, AMBIGUOUS, LOST) or time_s is None or row.distance_m is None or anchor is None:
        return
    tags[tag].hear(index, time_s, row.distance_m, tracks.site.anchors[anchor])
    track = tracks.by_tag[tag]
    if status == OK and (kalman := track.kalman) and track.heard:
        centre, normal = track.heard.boundary or _NO_BOUNDARY
        belief = [kalman.noise_m2, kalman.acceleration_m2_s3, kalman.offset_m, kalman.learns_offset]
        belief += [*track.floor_m2, *centre.tolist(), *normal.tolist()]
        tags[tag].place(time_s, state.resets, [*kalman.position(track.time_s), *belief])


def _smoothed(records: np.ndarray, dimensions: int) -> tuple[Array, np.ndarray]:
    """The position, its variances and the motion at each range of one run, and whether the range fits."""
    times_s = records["times_s"]
    sums, shares = np.zeros((len(records), _ESTIMATE_SIZE + 1)), np.zeros(len(records))
    windows = max(1, round((times_s[-1] - times_s[0]) / CARRIED_OFFSET_S))
    edges_s = np.linspace(times_s[0], times_s[-1], windows + 1)
    for start_s, end_s in zip(edges_s[:-1] - _OVERLAP_S, edges_s[1:] + _OVERLAP_S, strict=True):
        window = slice(*np.searchsorted(times_s, (start_s, end_s), "right"))
        path = fit_path(Stretch(*(records[name][window] for name in Stretch._fields)), dimensions)
        share = np.minimum(times_s[window] - start_s, end_s - times_s[window])
        sums[window] += share[:, None] * np.column_stack(path)
        shares[window] += share
    sums /= shares[:, None]
    positions, (centres, normals) = sums[:, :3], records["boundary"].transpose(1, 0, 2)
    positions -= np.minimum(((positions - centres) * normals).sum(axis=1), 0)[:, None] * normals
    sums[:, 3:7] += records["floor_m2"]
    return sums[:, :-1], sums[:, -1] < 0.5
