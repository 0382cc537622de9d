"""Fitting points to the distances between them, and asking whether only one layout fits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds.positioning.site import Array

Mask = NDArray[np.bool_]

_STEPS = 150
_SETTLED_M = 1e-4


class Links(NamedTuple):
    """Each link's two points, as row numbers, and its length."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    lengths_m: Array

    def residuals_m(self, points: Array) -> Array:
        residuals: Array = self.lengths_m - np.linalg.norm(points[self.first] - points[self.second], axis=1)
        return residuals

    def jacobian(self, points: Array) -> Array:
        lines = points[self.first] - points[self.second]
        directions = lines / (np.linalg.norm(lines, axis=1, keepdims=True) + 1e-9)
        rows = np.arange(len(lines))
        jacobian = np.zeros((len(lines), *points.shape))
        jacobian[rows, self.first], jacobian[rows, self.second] = directions, -directions
        return jacobian.reshape(len(lines), -1)

    def weights(self, points: Array, noise_m: float) -> Array:
        """Cauchy's: near 1 for a link within the noise, and near 0 for one that is far out."""
        return 1 / (1 + (self.residuals_m(points) / (2 * noise_m)) ** 2)

    def cost(self, points: Array, noise_m: float) -> float:
        """Minus the log likelihood."""
        return -2 * float(np.log(self.weights(points, noise_m)).sum())

    def matrix(self, values: Array, count: int, elsewhere: float) -> Array:
        matrix = np.full((count, count), elsewhere)
        matrix[self.first, self.second] = matrix[self.second, self.first] = values
        np.fill_diagonal(matrix, 0.0)
        return matrix


def shortest_paths_m(links: Links, count: int) -> Array:
    paths_m = links.matrix(links.lengths_m, count, np.inf)
    for via in range(count):
        paths_m = np.minimum(paths_m, paths_m[:, via, None] + paths_m[via])
    return paths_m


def rough_layout(paths_m: Array) -> Array:
    """Classical multidimensional scaling, widest axis first."""
    centring = np.eye(len(paths_m)) - 1 / len(paths_m)
    values, vectors = np.linalg.eigh(-centring @ paths_m**2 @ centring / 2)
    points: Array = vectors[:, :-4:-1] * np.sqrt(np.maximum(values[:-4:-1], 0.1))
    return points


def refine(links: Links, start: Array, free: Mask, noise_m: float) -> Array:
    """Levenberg-Marquardt on the `free` coordinates."""
    points, cost, damping = start, links.cost(start, noise_m), 1e-2
    for _ in range(_STEPS):
        jacobian = links.jacobian(points)[:, free.ravel()]
        weighted = jacobian.T * links.weights(points, noise_m)
        step = np.linalg.solve(weighted @ jacobian + damping * np.eye(free.sum()), weighted @ links.residuals_m(points))
        trial = points.copy()
        trial[free] += step
        if (trial_cost := links.cost(trial, noise_m)) < cost:
            points, cost, damping = trial, trial_cost, max(damping / 4, 1e-6)
        else:
            damping *= 8
        if np.abs(step).max(initial=0) < _SETTLED_M:
            break
    return points


def turned(points: Array, generator: np.random.Generator, count: int) -> Iterator[Array]:
    """The layout, shaken and in random attitudes."""
    centred = points - points.mean(axis=0)
    for attempt in range(count):
        attitude = np.linalg.svd(generator.normal(size=(3, 3)))[0] * generator.choice((-1, 1), 3)
        yield centred @ attitude + generator.normal(size=points.shape) * centred.std() * (attempt % 3) / 4


def flipped(links: Links, points: Array, free: Mask) -> Iterator[Array]:
    """The layout with one point mirrored in the plane of its neighbours, or their line where its height is known."""
    linked = links.matrix(np.ones(len(links.first)), len(points), 0.0) > 0
    for at, point in enumerate(points):
        if size := int(free[at].sum()):
            neighbours = points[linked[at], :size]
            centre = neighbours.mean(axis=0)
            normal = np.linalg.svd(neighbours - centre)[2][-1]
            start = points.copy()
            start[at, :size] -= 2 * ((point[:size] - centre) @ normal) * normal
            yield start


def globally_rigid(links: Links, count: int, dimensions: int) -> bool:
    """Whether such links fix points in general position, with no part free to swing or fold over.

    They do if a random stress in equilibrium has a matrix of the greatest possible rank (Connelly's condition).
    """
    if count <= dimensions + 1:
        return len(links.first) == count * (count - 1) // 2
    generator = np.random.default_rng(0)
    points = generator.normal(size=(count, dimensions))
    jacobian, forces = links.jacobian(points), generator.normal(size=len(links.first))
    forces -= jacobian @ np.linalg.lstsq(jacobian, forces, rcond=1e-10)[0]
    stress = links.matrix(forces / np.linalg.norm(points[links.first] - points[links.second], axis=1), count, 0.0)
    return int(np.linalg.matrix_rank(np.diag(stress.sum(axis=1)) - stress, 1e-7)) == count - dimensions - 1
