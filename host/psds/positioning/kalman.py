"""One tag's position and velocity, and the bias of its range to each anchor, updated one range at a time.

Four extended Kalman filters interact (the IMM method): the tag stands still, cruises, wanders or darts.
Each takes a range to be clear, blocked or wild, and weighs the three by how well they explain it.
"""

import functools
import math
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from psds.positioning.site import Array

CREEP_M2_S = 1e-5  # of a tag that stands still
# For each motion: the spectral density of horizontal acceleration in m²/s³, and how long a velocity lasts in s.
MOTIONS = ((0.02, 100.0), (0.3, 1.5), (5.0, 1.5))
VERTICAL_SHARE = 0.1
SWITCHES_PER_S = 0.1  # from one kind of motion to another
START_SPEED_M_S = 0.7

BLOCKED_SHARE = 0.5
BLOCKED_EXCESS_M = 0.3  # the mean and the deviation of what a blocked path adds
WILD_LONG_PER_M = 4e-3  # probability densities
WILD_SHORT_PER_M = 5e-4
BIAS_M = 0.01  # what calibration leaves of one anchor's error
BIAS_MEMORY_S = 200.0
LEAST_NOISE_M = 0.05  # unless a range states less
LEAST_STATED_NOISE_M = 0.015
NOISE_LEARNING = 0.02  # per range, in the long run
FIRST_NOISE_LEARNING = 0.25
FIRST_RANGES = 40  # after which it has halved

_MIX_EVERY_S = 0.05  # motion does not change faster, and mixing is the dearest step
_FILTERS = 1 + len(MOTIONS)
_SHARES = np.array([0.33, 0.33, 0.33, 0.01])  # of the time that a tag spends in each kind of motion
_STAY = np.eye(_FILTERS)
_SWITCH = _SHARES[:, None] - _STAY


class Innovation(NamedTuple):
    error_m: float  # the range less its prediction
    std_m: float
    wild: bool


class Motion(NamedTuple):
    """A tag on the map: its place, its velocity, and the place's covariance."""

    x_m: float
    y_m: float
    x_m_s: float
    y_m_s: float
    xx_m2: float
    xy_m2: float
    yy_m2: float


class Kalman:
    def __init__(self, position: Array, covariance: Array, noise_m: float, dimensions: int) -> None:
        self.noise_m2 = noise_m**2  # of a clear range; learned
        self._vertical = VERTICAL_SHARE if dimensions == 3 else 0.0
        self._unmixed_s = 0.0
        self._ranges = 0
        self._slots: dict[int, int] = {}  # anchor -> the place of its bias in the state
        # Each has one row for each filter; the standing one is first.
        self._chances = _SHARES
        self._x = np.tile(np.append(position, np.zeros(3)), (_FILTERS, 1))
        self._p = np.zeros((_FILTERS, 6, 6))
        self._p[:, :3, :3] = covariance
        self._p[1:, 3:, 3:] = START_SPEED_M_S**2 * np.diag([1.0, 1.0, self._vertical])

    @property
    def state(self) -> Array:
        """x, y, z, their rates, and the biases."""
        state: Array = self._chances.dot(self._x)
        return state

    def estimate(self) -> tuple[list[float], float]:
        """x, y, z, and their variances summed."""
        position = self._chances.dot(self._x[:, :3]).tolist()
        filters = zip(self._chances.tolist(), self._x[:, :3].tolist(), self._variances_m2(), strict=True)
        return position, sum([chance * (own_m2 + math.dist(own, position) ** 2) for chance, own, own_m2 in filters])

    def motion(self) -> Motion:
        x, y, _, speed_x, speed_y = self.state[:5].tolist()
        xx = xy = yy = 0.0
        for chance, (own_x, own_y), ((own_xx, own_xy), (_, own_yy)) in zip(
            self._chances.tolist(), self._x[:, :2].tolist(), self._p[:, :2, :2].tolist(), strict=True
        ):
            xx += chance * (own_xx + (own_x - x) ** 2)
            xy += chance * (own_xy + (own_x - x) * (own_y - y))
            yy += chance * (own_yy + (own_y - y) ** 2)
        return Motion(x, y, speed_x, speed_y, xx, xy, yy)

    def reflect(self, centre: Array, normal: Array) -> None:
        """Become the mirror image in a plane."""
        flip, origin = np.eye(self._x.shape[1]), np.zeros(self._x.shape[1])
        flip[:3, :3] = flip[3:6, 3:6] = np.eye(3) - 2 * np.outer(normal, normal)
        origin[:3] = centre
        self._x = (self._x - origin) @ flip + origin
        self._p = flip @ self._p @ flip

    def keep(self, anchors: Container[int]) -> None:
        """Forget the biases of all other anchors."""
        kept = [anchor for anchor in self._slots if anchor in anchors]
        places = [*range(6), *(self._slots[anchor] for anchor in kept)]
        self._x, self._p = self._x.take(places, 1), self._p.take(places, 1).take(places, 2)
        self._slots = {anchor: place for place, anchor in enumerate(kept, 6)}

    def predict(self, step_s: float) -> None:
        self._unmixed_s += step_s
        if self._unmixed_s >= _MIX_EVERY_S:
            self._mix(-math.expm1(-SWITCHES_PER_S * self._unmixed_s))
            self._unmixed_s = 0.0
        f_bias = math.exp(-step_s / BIAS_MEMORY_S)
        q_bias = BIAS_M**2 * (1 - f_bias**2)
        f_terms, q_terms = [(1.0, 0.0, 0.0, f_bias)], [(CREEP_M2_S * step_s, 0.0, 0.0, q_bias)]
        for q, memory_s in MOTIONS:
            # dv = -v dt / memory + white noise, integrated over the step.
            lost = -math.expm1(-step_s / memory_s)
            q_position = q * memory_s**3 * max(step_s / memory_s - lost - lost**2 / 2, 0.0)
            q_both, q_velocity = q * (memory_s * lost) ** 2 / 2, q * memory_s * lost * (1 - lost / 2)
            f_terms.append((1.0, memory_s * lost, 1 - lost, f_bias))
            q_terms.append((q_position, q_both, q_velocity, q_bias))
        f_blocks, q_blocks = _blocks(self._x.shape[1], self._vertical)
        f = np.dot(f_terms, f_blocks).reshape(self._p.shape)
        noise = np.dot(q_terms, q_blocks).reshape(self._p.shape)
        self._x = (f @ self._x[:, :, None])[:, :, 0]
        self._p = f @ self._p @ f.transpose(0, 2, 1).copy() + noise  # a copy multiplies faster than a view

    def update(self, anchor: int, point: Array, distance_m: float, std_m: float | None) -> Innovation:
        """Take a range to `anchor`, which is at `point`. `std_m` is the deviation that the range states, if any."""
        least_m2 = LEAST_NOISE_M**2 if std_m is None else std_m**2
        slot = self._slots.get(anchor) or self._add_slot(anchor)
        # All filters share one linearisation: range = h · state - direction · point.
        (x, y, z), (at_x, at_y, at_z) = self.state[:3].tolist(), point.tolist()
        length_m = math.hypot(x - at_x, y - at_y, z - at_z, 1e-6)
        to_x, to_y, to_z = (x - at_x) / length_m, (y - at_y) / length_m, (z - at_z) / length_m
        h = np.zeros(self._x.shape[1])
        h[0], h[1], h[2], h[slot] = to_x, to_y, to_z, 1.0
        measured_m = distance_m + to_x * at_x + to_y * at_y + to_z * at_z
        ph = self._p @ h
        noise_m2 = max(self.noise_m2, least_m2)

        weights, gains, shrinks = [], [], []
        mean_error_m = mean_m2 = wild = surprise = 0.0
        for prior, predicted_m, along_m2, total_m2 in zip(
            self._chances.tolist(), self._x.dot(h).tolist(), ph.dot(h).tolist(), self._variances_m2(), strict=True
        ):
            error_m = measured_m - predicted_m
            # The last term is what a straight line misses of the sphere around the anchor.
            variance_m2 = noise_m2 + along_m2 + ((total_m2 - along_m2) / length_m) ** 2 / 2
            density, gain, shrink, clear_part, wild_part = _explain(error_m, variance_m2)
            weights.append(prior * density)
            gains.append(gain)
            shrinks.append(shrink)
            mean_error_m += prior * error_m
            mean_m2 += prior * variance_m2
            wild += prior * wild_part
            surprise += prior * clear_part * (error_m**2 / variance_m2 - 1) / variance_m2

        moves = np.array((gains, shrinks))[:, :, None] * ph
        self._x += moves[0]
        self._p -= moves[1, :, :, None] * ph[:, None]
        density = sum(weights)
        self._chances = np.array([weight / density for weight in weights])
        learning = max(FIRST_NOISE_LEARNING / (1 + self._ranges / FIRST_RANGES), NOISE_LEARNING)
        self._ranges += 1
        learned_m2 = self.noise_m2 * (1 + learning * self.noise_m2 * surprise / density)  # a step of EM
        self.noise_m2 = max(learned_m2, LEAST_STATED_NOISE_M**2, min(least_m2, LEAST_NOISE_M**2))
        return Innovation(mean_error_m, math.sqrt(mean_m2), wild > density / 2)

    def _variances_m2(self) -> list[float]:
        return [x + y + z for x, y, z in self._p.diagonal(0, 1, 2)[:, :3].tolist()]

    def _add_slot(self, anchor: int) -> int:
        slot = self._slots[anchor] = 6 + len(self._slots)
        self._x, self._p = np.pad(self._x, ((0, 0), (0, 1))), np.pad(self._p, ((0, 0), (0, 1), (0, 1)))
        self._p[:, slot, slot] = BIAS_M**2
        return slot

    def _mix(self, switch: float) -> None:
        """Give each filter its share of the others' estimates, for the chance that the motion changed."""
        shares = (_STAY + switch * _SWITCH) * self._chances
        self._chances = shares.sum(axis=1)
        shares /= self._chances[:, None]
        mixed = shares @ self._x
        apart = self._x - mixed[:, None]
        spread = (apart * shares[:, :, None]).transpose(0, 2, 1) @ apart
        p = shares.dot(self._p.reshape(_FILTERS, -1)).reshape(spread.shape) + spread
        self._x, self._p = mixed, (p + p.transpose(0, 2, 1)) / 2  # rounding must not make it lopsided


@functools.lru_cache(maxsize=32)
def _blocks(size: int, vertical: float) -> tuple[Array, Array]:
    """F and Q are weighted sums of four patterns each: position, position with velocity, velocity, and bias."""
    f, q = np.zeros((2, 4, size, size))
    f[0, :3, :3] = f[1, :3, 3:6] = f[2, 3:6, 3:6] = np.eye(3)
    q[0, :3, :3] = q[1, :3, 3:6] = q[1, 3:6, :3] = q[2, 3:6, 3:6] = np.diag([1.0, 1.0, vertical])
    f[3, 6:, 6:] = q[3, 6:, 6:] = np.eye(size - 6)
    return f.reshape(4, -1), q.reshape(4, -1)


def _explain(error_m: float, variance_m2: float) -> tuple[float, float, float, float, float]:
    """The density p of an innovation, -(log p)' and -(log p)'', and the clear and the wild part of p.

    The two derivatives take the places of e / S and 1 / S in Kalman's update (Masreliez's filter).
    """
    blocked_m2 = variance_m2 + BLOCKED_EXCESS_M**2
    clear_slope, blocked_slope = error_m / variance_m2, (error_m - BLOCKED_EXCESS_M) / blocked_m2
    clear = (1 - BLOCKED_SHARE) * math.exp(-clear_slope * error_m / 2) / math.sqrt(math.tau * variance_m2)
    blocked = BLOCKED_SHARE * math.exp(-(blocked_slope**2) * blocked_m2 / 2) / math.sqrt(math.tau * blocked_m2)
    wild = WILD_LONG_PER_M if error_m > 0 else WILD_SHORT_PER_M
    density = clear + blocked + wild
    gain = (clear * clear_slope + blocked * blocked_slope) / density
    bend = clear * (1 / variance_m2 - clear_slope**2) + blocked * (1 / blocked_m2 - blocked_slope**2)
    return density, gain, bend / density + gain**2, clear, wild
