"""One tag's position, velocity and range offsets, updated one range at a time.

Four extended Kalman filters interact (the IMM method): the tag stands still, cruises, wanders or darts.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from psds.error_model import CARRIED_OFFSET_M, CARRIED_OFFSET_S, COMMON_OFFSET_M, NOISE_M, Array, weigh_one
from psds.positioning.geometry import Plane

# For each motion: the spectral density of horizontal acceleration in m²/s³, how long a velocity lasts in s,
# and the share of the time that a tag moves so.
MOTIONS = ((1e-3, 0.1, 0.33), (0.02, 100.0, 0.33), (0.3, 1.5, 0.33), (5.0, 1.5, 0.01))
VERTICAL_SHARE = 0.03
SWITCHES_PER_S = 0.1  # from one kind of motion to another
START_SPEED_M_S = 0.7

START_NOISE_M = 0.1
LEAST_STATED_NOISE_M = 0.015
NOISE_LEARNING = 0.02  # per range, in the long run
FIRST_NOISE_LEARNING = 0.25
FIRST_RANGES = 40  # after which it has halved

# Moving the filters on is the dearest part. They move in whole steps, and a straight line covers the rest.
_STEP_S = 0.1
_MOMENTS_EVERY = 4  # ranges, while they come so fast that each hardly changes the variances
_COMMON = 6  # the state is x, y, z, their rates, the common offset, and then one offset for each anchor
_ACCELERATIONS, _, _SHARES = np.array(MOTIONS).T
_FILTERS = len(MOTIONS)


class Innovation(NamedTuple):
    error_m: float  # the range less its prediction
    variance_m2: float
    wild: bool
    anchor_offset_m: float  # part of the prediction


class Kalman:
    def __init__(self, time_s: float, position: Array, covariance: Array, offset_m: float, dimensions: int) -> None:
        self.noise_m2 = START_NOISE_M**2  # of a clear range; learned
        self.learns_offset = False
        self._time_s = time_s
        self._vertical = VERTICAL_SHARE if dimensions == 3 else 0.0
        self._ranges = self._moments_due = 0
        self._moments: tuple[list[float], list[float]] = [], []
        self._dense = False  # every step has ranges
        self._slots: dict[int, int] = {}  # anchor -> the place of its offset in the state
        self._free_slots: list[int] = []
        # Each has one row for each filter; the standing one is first.
        self._chances = _SHARES
        self._x = np.tile([*position, 0.0, 0.0, 0.0, offset_m], (_FILTERS, 1))
        self._p = np.zeros((_FILTERS, _COMMON + 1, _COMMON + 1))
        self._p[:, :3, :3] = covariance
        self._p[1:, 3:6, 3:6] = START_SPEED_M_S**2 * np.diag([1.0, 1.0, self._vertical])
        self._p[:, _COMMON, _COMMON] = COMMON_OFFSET_M**2
        self._combine()

    @property
    def offset_m(self) -> float:
        return self._mean[_COMMON]

    @property
    def acceleration_m2_s3(self) -> float:
        """How briskly the tag seems to move."""
        return float(self._chances.dot(_ACCELERATIONS))

    def position(self, time_s: float) -> list[float]:
        x, y, z, x_m_s, y_m_s, z_m_s = self._mean[:6]
        ahead_s = time_s - self._time_s
        return [x + ahead_s * x_m_s, y + ahead_s * y_m_s, z + ahead_s * z_m_s]

    def moments(self) -> tuple[list[float], list[float]]:
        """The variances of x, y and z with the covariance of x and y, and the velocity with its variances."""
        if self._ranges >= self._moments_due:
            apart = self._x[:, :6] - self._mean_array[:6]
            between = (apart.T * self._chances).dot(apart)
            within = self._chances.dot(self._p.reshape(_FILTERS, -1)).reshape(self._p.shape[1:])
            total = within[:6, :6] + between
            xx, yy, zz, *of_velocity = total.diagonal().tolist()
            self._moments = [xx, yy, zz, total.item(1)], of_velocity
            self._moments_due = self._ranges + (_MOMENTS_EVERY if self._dense else 1)
        return self._moments[0], self._mean[3:6] + self._moments[1]

    def reflect(self, plane: Plane) -> None:
        """Become the mirror image."""
        flip, origin = np.eye(self._x.shape[1]), np.zeros(self._x.shape[1])
        flip[:3, :3] = flip[3:6, 3:6] = np.eye(3) - 2 * np.outer(plane.normal, plane.normal)
        origin[:3] = plane.centre
        self._x = (self._x - origin) @ flip + origin
        self._p = flip @ self._p @ flip
        self._combine()

    def learn_offset(self, learn: bool) -> None:
        """Go on learning the common offset, or hold it as it is."""
        self.learns_offset = learn
        if not learn:
            variances_m2 = self._p[:, _COMMON, _COMMON].copy()
            self._p[:, _COMMON] = self._p[:, :, _COMMON] = 0.0
            self._p[:, _COMMON, _COMMON], self._x[:, _COMMON] = variances_m2, self.offset_m

    def forget(self, anchor: int) -> None:
        if slot := self._slots.pop(anchor, None):
            self._free_slots.append(slot)

    def update(self, time_s: float, anchor: int, point: Array, distance_m: float, std_m: float | None) -> Innovation:
        """Take a range to `anchor`, which is at `point`. `std_m` is the deviation that the range states, if any."""
        if (steps := round((time_s - self._time_s) / _STEP_S)) > 0:
            self._predict(steps)
        ahead_s = time_s - self._time_s  # far below zero for a range that comes late
        slot = self._slots.get(anchor) or self._add_slot(anchor)
        # All filters share one linearisation: range = h · state - direction · point.
        mean, (at_x, at_y, at_z), (x, y, z) = self._mean, point.tolist(), self.position(time_s)
        length_m = math.hypot(x - at_x, y - at_y, z - at_z, 1e-6)
        to_x, to_y, to_z = (x - at_x) / length_m, (y - at_y) / length_m, (z - at_z) / length_m
        h = np.zeros(len(mean))
        h[: _COMMON + 1] = to_x, to_y, to_z, ahead_s * to_x, ahead_s * to_y, ahead_s * to_z, self.learns_offset
        h[slot] = 1.0
        measured_m = distance_m + to_x * at_x + to_y * at_y + to_z * at_z - (not self.learns_offset) * mean[_COMMON]
        ph = self._p.reshape(-1, len(h)).dot(h).reshape(_FILTERS, -1)
        least_m2 = (NOISE_M if std_m is None else std_m) ** 2
        noise_m2, drift_s3 = max(self.noise_m2, least_m2), abs(ahead_s) ** 3 / 3

        chances, pulls, weights = [], [], []
        mean_error_m = mean_m2 = wild = surprise = 0.0
        for (q, _, _), prior, predicted_m, along_m2, (xx, yy, zz) in zip(
            MOTIONS,
            self._chances.tolist(),
            self._x.dot(h).tolist(),
            ph.dot(h).tolist(),
            self._p.diagonal(0, 1, 2)[:, :3].tolist(),
            strict=True,
        ):
            error_m = measured_m - predicted_m
            # Straight lines miss some of the tag's path since the filters' time, and of the sphere around the anchor.
            across_m = (xx + yy + zz - along_m2) / length_m
            variance_m2 = noise_m2 + along_m2 + q * drift_s3 + (0.5 * across_m * across_m if across_m > 0.0 else 0.0)
            density, pull, weight, clear_share, wild_share = weigh_one(error_m, variance_m2)
            chances.append(chance := prior * density)
            pulls.append(pull)
            weights.append(weight)
            mean_error_m += prior * error_m
            mean_m2 += prior * variance_m2
            wild += chance * wild_share
            surprise += chance * clear_share * (error_m * error_m / variance_m2 - 1.0) / variance_m2

        moves = np.array((pulls, weights))[:, :, None] * ph
        self._x += moves[0]
        self._p -= moves[1, :, :, None] * ph[:, None]
        total = sum(chances)
        self._chances = np.array([chance / total for chance in chances])
        self._combine()
        self._learn_noise(surprise / total, least_m2)
        return Innovation(mean_error_m, mean_m2, wild > total / 2, mean[slot])

    def _combine(self) -> None:
        self._mean_array: Array = self._chances.dot(self._x)
        self._mean: list[float] = self._mean_array.tolist()

    def _learn_noise(self, surprise_per_m2: float, least_m2: float) -> None:
        """One step of expectation-maximisation."""
        learning = max(FIRST_NOISE_LEARNING / (1 + self._ranges / FIRST_RANGES), NOISE_LEARNING)
        self._ranges += 1
        learned_m2 = self.noise_m2 * (1 + learning * self.noise_m2 * surprise_per_m2)
        self.noise_m2 = max(learned_m2, LEAST_STATED_NOISE_M**2, min(least_m2, NOISE_M**2))

    def _add_slot(self, anchor: int) -> int:
        if not self._free_slots:
            self._free_slots.append(self._x.shape[1])
            self._x, self._p = np.pad(self._x, ((0, 0), (0, 1))), np.pad(self._p, ((0, 0), (0, 1), (0, 1)))
        slot = self._slots[anchor] = self._free_slots.pop()
        self._x[:, slot] = self._p[:, slot] = self._p[:, :, slot] = 0.0
        self._p[:, slot, slot] = CARRIED_OFFSET_M**2
        self._combine()
        return slot

    def _predict(self, steps: int) -> None:
        switching, f, f_transposed, noise = _transition(steps, self._x.shape[1], self._vertical)
        self._mix(switching)
        self._x = (f @ self._x[:, :, None])[:, :, 0]
        self._p = f @ self._p @ f_transposed + noise
        self._time_s += steps * _STEP_S
        self._dense = steps == 1 and self._ranges > FIRST_RANGES
        self._moments_due *= self._dense
        self._combine()

    def _mix(self, switching: Array) -> None:
        """Give each filter its share of the others' estimates, for the chance that the motion changed."""
        shares = switching * self._chances
        self._chances = shares.sum(axis=1)
        shares /= self._chances[:, None]
        mixed = shares @ self._x
        apart = self._x - mixed[:, None]
        spread = (apart * shares[:, :, None]).transpose(0, 2, 1) @ apart
        p = shares.dot(self._p.reshape(_FILTERS, -1)).reshape(spread.shape) + spread
        self._x, self._p = mixed, (p + p.transpose(0, 2, 1)) / 2  # rounding must not make it lopsided


@functools.lru_cache(maxsize=128)
def _transition(steps: int, size: int, vertical: float) -> tuple[Array, Array, Array, Array]:
    """The chances of a switch between motions, and for each motion F, its transpose and Q."""
    step_s = steps * _STEP_S
    f, noise = np.tile(np.eye(size), (_FILTERS, 1, 1)), np.zeros((_FILTERS, size, size))
    for at, (q, memory_s, _) in enumerate(MOTIONS):
        # dv = -v dt / memory + white noise, integrated over the step.
        lost = -math.expm1(-step_s / memory_s)
        q_position = q * memory_s**3 * (step_s / memory_s - lost - lost**2 / 2)
        q_both, q_velocity = q * (memory_s * lost) ** 2 / 2, q * memory_s * lost * (1 - lost / 2)
        f[at, :6, :6] = np.kron([[1.0, memory_s * lost], [0.0, 1 - lost]], np.eye(3))
        noise[at, :6, :6] = np.kron([[q_position, q_both], [q_both, q_velocity]], np.diag([1.0, 1.0, vertical]))
    offsets, kept = np.arange(_COMMON + 1, size), math.exp(-step_s / CARRIED_OFFSET_S)
    f[:, offsets, offsets], noise[:, offsets, offsets] = kept, CARRIED_OFFSET_M**2 * (1 - kept**2)
    switch = -math.expm1(-SWITCHES_PER_S * step_s)
    return (1 - switch) * np.eye(_FILTERS) + switch * _SHARES[:, None], f, f.transpose(0, 2, 1).copy(), noise
