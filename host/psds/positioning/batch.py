"""The most probable path through all the ranges of a stretch of time, by sparse least squares."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import maximum_filter1d

from psds.error_model import ANCHOR_OFFSET_M, CARRIED_OFFSET_M, COMMON_OFFSET_M, Array, weigh
from psds.positioning.kalman import VERTICAL_SHARE
from psds.positioning.track import MAX_HEARD

_KNOT_S = 0.1  # the path is straight between knots
_NOTICE_S = 1.0  # how late the tracker may notice that a tag has begun to move
# The variance is widened in the first steps, so that no range is given up early.
_WIDENINGS = (4.0, 4.0, 2.0, 1.0, 1.0, 1.0, 1.0, 1.0)
_PERSISTS_S = 0.5


class Stretch(NamedTuple):
    """One tag's ranges in order of time, with what the tracker believed at each."""

    times_s: Array
    distances_m: Array
    points: Array  # of the anchors
    positions: Array
    noises_m2: Array
    accelerations_m2_s3: Array
    offsets_m: Array  # the common offset
    shows_offset: Array  # 1 or 0


class Path(NamedTuple):
    """At each range."""

    positions: Array
    variances_m2: Array  # xx, yy, zz and xy, from noise and motion alone
    motions: Array  # the velocity, and its variances
    wild: Array  # the probability that the range does not belong to this path


def fit_path(stretch: Stretch, dimensions: int) -> Path:
    """Gauss-Newton on the knots, the common offset and the anchors' offsets, starting from the tracker's path."""
    times_s = stretch.times_s - stretch.times_s[0]
    knots_s = np.arange(int(times_s[-1] / _KNOT_S) + 3) * _KNOT_S
    knots = np.column_stack([np.interp(knots_s, times_s, axis) for axis in stretch.positions.T])
    between = _interpolation(times_s / _KNOT_S, len(knots))
    by_axis = sparse.kron(between, np.ones((1, dimensions)), "coo")
    stiffness = _stiffness(np.interp(knots_s[1:-1], times_s, stretch.accelerations_m2_s3), dimensions)
    carries = _carriers(stretch.points)
    by_offset = sparse.hstack([stretch.shows_offset[:, None], carries], "csr")
    # A link's errors persist, so ranges in quick succession count as one piece of evidence about its offset.
    repeats = np.maximum(carries.getnnz(axis=0) / len(np.unique(times_s // _PERSISTS_S)), 1)
    priors = np.append(COMMON_OFFSET_M**-2, repeats / CARRIED_OFFSET_M**2)
    offsets_m = np.append(stretch.offsets_m[-1], np.zeros(carries.shape[1]))
    expected_m = offsets_m.copy()
    origin = knots[0, :dimensions].copy()  # map grids have large coordinates

    for widening in _WIDENINGS:
        lines = between @ knots - stretch.points
        lengths_m = np.linalg.norm(lines, axis=1) + 1e-6
        errors_m = stretch.distances_m - lengths_m - offsets_m[0] - carries @ offsets_m[1:]
        weighing = weigh(errors_m, widening * (stretch.noises_m2 + ANCHOR_OFFSET_M**2))
        slopes = by_axis.data * lines[by_axis.row, by_axis.col % dimensions] / lengths_m[by_axis.row]
        by_knot = sparse.csr_matrix((slopes, (by_axis.row, by_axis.col)), by_axis.shape)
        weights = sparse.diags(weighing.weight)
        # The ranges' curvature damps the step where their directions say little.
        damping = by_axis.T @ (np.abs(weighing.pull) / lengths_m) + 1e-3
        normal = by_knot.T @ weights @ by_knot + stiffness + sparse.diags(damping)
        factor = cholesky_banded([np.pad(normal.diagonal(k), (k, 0)) for k in range(2 * dimensions, -1, -1)])

        # The knots' equations are banded, so they are eliminated first, which leaves a few for the offsets.
        coupling = (by_knot.T @ weights @ by_offset).toarray()
        slope = by_knot.T @ weighing.pull - stiffness @ (knots[:, :dimensions] - origin).ravel()
        solved = cho_solve_banded((factor, False), np.column_stack([slope, coupling]))
        reduced = (by_offset.T @ weights @ by_offset).toarray() + np.diag(priors) - coupling.T @ solved[:, 1:]
        pulls = by_offset.T @ weighing.pull - priors * (offsets_m - expected_m) - coupling.T @ solved[:, 0]
        moves_m = np.linalg.solve(reduced, pulls)
        offsets_m += moves_m
        knots[:, :dimensions] += (solved[:, 0] - solved[:, 1:] @ moves_m).reshape(-1, dimensions)
    band = _inverse_band(factor).reshape(len(knots), dimensions, -1)
    variances_m2, motions = np.zeros((len(knots), 4)), np.zeros((len(knots), 6))
    variances_m2[:, :dimensions], variances_m2[:, 3] = band[:, :, 0], band[:, 0, 1]
    motions[:, :dimensions] = np.gradient(knots[:, :dimensions], _KNOT_S, axis=0)
    across_m2 = band[:-2, :, 0] + band[2:, :, 0] - 2 * band[:-2, :, 2 * dimensions]  # of the step over two knots
    motions[:, 3 : 3 + dimensions] = np.pad(across_m2.clip(0), ((1, 1), (0, 0)), "edge") / (2 * _KNOT_S) ** 2
    return Path(between @ knots, between @ variances_m2, between @ motions, weighing.wild)


def _interpolation(places: Array, count: int) -> sparse.csr_matrix:
    """The matrix that takes values at 0, 1, 2 ... to values at `places`."""
    before, rows = places.astype(int), np.arange(len(places))
    shares = np.concatenate([1 + before - places, places - before])
    return sparse.csr_matrix((shares, (np.tile(rows, 2), np.concatenate([before, before + 1]))), (len(places), count))


def _stiffness(accelerations_m2_s3: Array, dimensions: int) -> sparse.csr_matrix:
    """The information about the knots that comes from a tag's inertia."""
    count = len(accelerations_m2_s3)
    brisk_m2_s3 = maximum_filter1d(accelerations_m2_s3, 2 * round(_NOTICE_S / _KNOT_S) + 1)
    bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], (count, count + 2))
    along_one_axis = bends.T @ sparse.diags(1 / (brisk_m2_s3 * _KNOT_S**3)) @ bends
    return sparse.kron(along_one_axis, np.diag([1.0, 1.0, 1 / VERTICAL_SHARE][:dimensions]), "csr")


def _carriers(points: Array) -> sparse.csr_matrix:
    """Which range (row) carries which anchor's offset (column). Only the anchors that were heard most have one."""
    _, anchors, counts = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    carries = sparse.csc_matrix((np.ones(len(points)), (np.arange(len(points)), anchors.ravel())))
    return carries[:, np.argsort(-counts)[:MAX_HEARD]].tocsr()


def _inverse_band(factor: Array) -> Array:
    """Each row of a banded matrix's inverse, from the diagonal to the band's edge (Takahashi's recurrence)."""
    width, count = len(factor) - 1, factor.shape[1]
    rows = np.column_stack([np.pad(factor[width - k, k:], (0, k)) for k in range(1, width + 1)]) / factor[-1, :, None]
    diagonal, block, band = factor[-1] ** -2, np.zeros((width + 1, width + 1)), np.empty((count, width + 1))
    for at in range(count - 1, -1, -1):
        block[1:, 1:] = block[:-1, :-1]
        block[0, 1:] = block[1:, 0] = -rows[at] @ block[1:, 1:]
        block[0, 0] = diagonal[at] - rows[at] @ block[0, 1:]
        band[at] = block[0]
    return band
