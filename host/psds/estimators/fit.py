"""Least squares over the frames of one exchange.

Each frame that arrived is one equation, in metres of light travel and seconds from the middle of the exchange:

    responder's stamp − initiator's stamp = offset + rate·t + drift·t²/2 ± (distance + speed·t)

with + for a frame from the initiator. What is known beforehand about speed, drift and rate adds one equation each.
Speed and drift matter only in exchanges that last tens of milliseconds.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psds.core.ticks import LIGHT_M_PER_S

PPM = LIGHT_M_PER_S * 1e-6  # a clock rate of 1 ppm, in m/s
_SPEED_STD_M_PER_S = 2.0
_DRIFT_STD = 0.5 * PPM  # per second, of a clock that may be warming up
_DISTANCE, _RATE, _DRIFT, _SPEED = 0, 1, 2, 3


class Point(NamedTuple):
    frame: int  # its place in the exchange
    sign: int
    time_s: float
    lead_m: float  # of the responder's stamp over the initiator's


class Clock(NamedTuple):
    """The responder's clock against the initiator's, in m/s and m/s², with its covariance."""

    rate: float
    drift: float
    rate_var: float
    cross_var: float
    drift_var: float


class Fit(NamedTuple):
    distance_m: float
    std_m: float
    speed_m_per_s: float
    clock: Clock
    residual_m2: float  # the frames' sum of squares
    freedom: float  # and its degrees of freedom
    worst: int  # the point that fits least
    worst_sigmas: float
    history_sigmas: float  # how far the frames' rate lies above the remembered one
    # For each frame and for the history: how far the distance moves without it, and how uncertain it then is.
    shifts_m: list[float]
    stds_without_m: list[float]


def solve(points: Sequence[Point], history: Clock | None, noise_m: float, speed_m_per_s: float = 0.0) -> Fit:
    """Needs two points in each direction. `noise_m` is one stamp's standard deviation. The speed is a first guess."""
    # Columns: distance, rate, drift, speed, offset, and what they add up to.
    rows = [(sign, t, t * t / 2, sign * t, 1.0, lead_m) for _, sign, t, lead_m in points]
    drift, drift_var = 0.0, _DRIFT_STD**2
    if history:
        # The part of the remembered rate that is independent of the remembered drift.
        drift, drift_var = history.drift, history.drift_var
        slope = history.cross_var / drift_var
        weight = noise_m / math.sqrt(history.rate_var - slope * history.cross_var)
        rows.append((0, weight, -slope * weight, 0.0, 0.0, (history.rate - slope * drift) * weight))
    checked = len(rows)
    weight = noise_m / math.sqrt(drift_var)
    rows.append((0, 0.0, weight, 0.0, 0.0, drift * weight))
    weight = noise_m / _SPEED_STD_M_PER_S
    rows.append((0, 0.0, 0.0, weight, 0.0, speed_m_per_s * weight))

    system = np.array(rows)
    design, observed = system[:, :-1], system[:, -1]
    inverse = np.linalg.inv(design.T @ design)
    gain = design @ inverse
    solution = observed @ gain
    residuals = (observed - design @ solution)[:checked]
    # The share of an equation's own error that shows in its residual: one less its leverage.
    visible = np.maximum(1 - (gain * design).sum(axis=1)[:checked], 1e-9)
    pull = gain[:checked, _DISTANCE] / visible

    count = len(points)
    # In a long exchange the allowances for speed and drift take up some noise, and a calm link gives none of it back.
    absorbed = (gain[:count] @ design[checked:].T).ravel()
    sigmas = (residuals / (noise_m * np.sqrt(visible))).tolist()
    sizes = list(map(abs, sigmas[:count]))
    cov = (inverse * noise_m**2).tolist()
    value = solution.tolist()
    return Fit(
        distance_m=value[_DISTANCE] / (1 + value[_RATE] / LIGHT_M_PER_S / 2),  # by the mean of the two clocks
        std_m=math.sqrt(cov[_DISTANCE][_DISTANCE]),
        speed_m_per_s=value[_SPEED],
        clock=Clock(value[_RATE], value[_DRIFT], cov[_RATE][_RATE], cov[_RATE][_DRIFT], cov[_DRIFT][_DRIFT]),
        residual_m2=float(residuals[:count] @ residuals[:count]),
        freedom=sum(visible.tolist()[:count]) - float(absorbed @ absorbed),
        worst=sizes.index(max(sizes)),
        worst_sigmas=max(sizes),
        history_sigmas=-sigmas[count] if history else 0.0,
        shifts_m=np.abs(pull * residuals).tolist(),
        stds_without_m=np.sqrt(cov[_DISTANCE][_DISTANCE] + pull * pull * visible * noise_m**2).tolist(),
    )
