"""Fitting points, and one offset common to all links, to the measured distances between the points."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from psds import error_model
from psds.error_model import COMMON_OFFSET_M, SURVEY_TAIL, Array, weigh

Mask = NDArray[np.bool_]

_STEPS = 150
_SETTLED_M = 1e-3


class Layout(NamedTuple):
    points: Array
    offset_m: float = 0.0


class Links(NamedTuple):
    """Each link's two points, as row numbers, and its measured length. The methods apply the shared error model."""

    first: NDArray[np.intp]
    second: NDArray[np.intp]
    lengths_m: Array
    offset_std_m: float = COMMON_OFFSET_M

    def only(self, kept: Mask) -> "Links":
        return self._replace(first=self.first[kept], second=self.second[kept], lengths_m=self.lengths_m[kept])

    def matrix(self, values: Array | float, count: int, elsewhere: float = 0.0) -> Array:
        matrix = np.full((count, count), elsewhere)
        matrix[self.first, self.second] = matrix[self.second, self.first] = values
        np.fill_diagonal(matrix, 0.0)
        return matrix

    def residuals_m(self, layout: Layout) -> Array:
        distances_m = np.linalg.norm(layout.points[self.first] - layout.points[self.second], axis=1)
        return np.asarray(self.lengths_m - distances_m - layout.offset_m)

    def cost(self, layout: Layout, noise_m: float) -> float:
        """Minus the log likelihood. The offset has a cost too, so it stays at 0 unless the links show it."""
        costs = error_model.cost(self.residuals_m(layout), noise_m**2, SURVEY_TAIL)
        return float(costs.sum() + (layout.offset_m / self.offset_std_m) ** 2 / 2)

    def normal_equations(self, layout: Layout, noise_m: float) -> tuple[Array, Array]:
        """The information matrix and minus the cost's gradient, for every coordinate and then the offset."""
        count, weighing = len(layout.points), weigh(self.residuals_m(layout), noise_m**2, SURVEY_TAIL)
        weights, pulls = self.matrix(weighing.weight, count), self.matrix(weighing.pull, count)
        lines = layout.points[:, None] - layout.points
        directions = lines / (np.linalg.norm(lines, axis=2, keepdims=True) + 1e-9)
        weighted = weights[:, :, None] * directions
        blocks = -weighted[:, :, :, None] * directions[:, :, None, :]
        blocks[range(count), range(count)] = -blocks.sum(axis=1)
        prior = 1 / self.offset_std_m**2

        information = np.empty((3 * count + 1, 3 * count + 1))
        information[:-1, :-1] = blocks.transpose(0, 2, 1, 3).reshape(3 * count, -1)
        information[-1, :-1] = information[:-1, -1] = weighted.sum(axis=1).ravel()
        information[-1, -1] = weights.sum() / 2 + prior
        descent = np.append((pulls[:, :, None] * directions).sum(axis=1), pulls.sum() / 2 - prior * layout.offset_m)
        return information, descent


def refine(links: Links, start: Layout, free: Mask, noise_m: float) -> Layout:
    """Levenberg-Marquardt on the `free` coordinates and the offset."""
    unknown = np.append(free, True)
    layout, cost, damping = start, links.cost(start, noise_m), 1e-2
    for _ in range(_STEPS):
        information, descent = links.normal_equations(layout, noise_m)
        damped = information[unknown][:, unknown] + damping / noise_m**2 * np.eye(unknown.sum())
        step = np.linalg.solve(damped, descent[unknown])
        trial = Layout(layout.points.copy(), layout.offset_m + float(step[-1]))
        trial.points[free] += step[:-1]
        if (trial_cost := links.cost(trial, noise_m)) < cost:
            layout, cost, damping = trial, trial_cost, max(damping / 4, 1e-6)
        else:
            damping *= 8
        if np.abs(step).max() < _SETTLED_M:
            break
    return layout


def uncertainty_m(links: Links, layout: Layout, measured: Mask, noise_m: float) -> tuple[Array, float]:
    """The standard deviation of each point, from its `measured` coordinates, and that of the offset."""
    unknown = np.append(measured, True)
    information = links.normal_equations(layout, noise_m)[0][unknown][:, unknown]
    # A point that is free to swing is still within a link's length of its neighbours.
    bound = np.eye(len(information)) / (10 * max(np.abs(links.lengths_m).max(), 1.0)) ** 2
    variances_m2 = np.zeros(len(unknown))
    variances_m2[unknown] = np.linalg.inv(information + bound).diagonal()
    return np.sqrt(variances_m2[:-1].reshape(-1, 3).sum(axis=1)), float(np.sqrt(variances_m2[-1]))
