"""Whether a fit can be recommended."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psds.calibration.fit import Fit
from psds.calibration.model import DISTANCE, MAX_SLOPE, USUAL_BIAS_SPAN_M, link_name, node_names

# A board's delay is near 0 with the usual value in its antenna delay registers, and near 77 m with them left at 0.
_UNSET_DELAY_M = 77.1
_USUAL_DELAY_M = 1.5
_CLEARLY_WORSE_M = 0.005  # boards that need no correction come out less than this worse, by chance


class Validation(NamedTuple):
    objection: str = ""  # whole sentences; empty when the calibration can be recommended
    refused: bool = False  # it is absurd or harmful, and is kept only if the user insists


def validate(fit: Fit) -> Validation:
    if absurdities := list(_absurdities(fit)):
        return Validation(" ".join([*absurdities, _suspect(fit)]), refused=True)
    if not fit.left_out:
        return Validation()
    errors_m = fit.before_and_after_m
    figures_m = {  # to the millimetre, as the report shows them
        "RMSE": [round(float(np.sqrt(np.mean(error_m**2))), 3) for error_m in errors_m],
        "median absolute error": [round(float(np.median(np.abs(error_m))), 3) for error_m in errors_m],
    }
    rises = [f"{name} goes from {old:.3f} to {new:.3f} m" for name, (old, new) in figures_m.items() if new > old]
    if all(new > old + _CLEARLY_WORSE_M for old, new in figures_m.values()):
        return Validation(f"It makes the ranges worse: the cross-validated {', and the '.join(rises)}.", refused=True)
    if rises:
        return Validation(f"It does not clearly improve the ranges: the cross-validated {', and the '.join(rises)}.")
    return Validation()


def _absurdities(fit: Fit) -> Iterator[str]:
    odd_m = {
        address: node.delay_m
        for address, node in fit.calibration.nodes.items()
        if min(abs(node.delay_m), abs(node.delay_m - _UNSET_DELAY_M)) > _USUAL_DELAY_M
        and not (fit.known and address in fit.known.nodes)
    }
    if odd_m:
        yield (
            f"The delay of {node_names(odd_m)} would be as large as {max(odd_m.values(), key=abs):+.1f} m, "
            f"while real boards are within {_USUAL_DELAY_M} m."
        )
    curve = None if fit.known else fit.calibration.curve
    if curve and abs(curve.slope) > MAX_SLOPE:
        yield f"Every distance would be {1 + curve.slope:.2f} times its true size, as if a unit were wrong."
    # Over the signal level, so large a bias can be real: walls both weaken and delay the signal.
    if curve and curve.over == DISTANCE and not curve.linear and np.ptp(curve.bias_m) > USUAL_BIAS_SPAN_M:
        yield f"The bias would change by {np.ptp(curve.bias_m):.1f} m with distance, more than a real radio's does."


def _suspect(fit: Fit) -> str:
    """The link that reads furthest from its true distance, which is where a typing mistake usually is."""
    placements = fit.placements
    unset = np.median(placements.error_m) > _UNSET_DELAY_M
    index = np.argmax(np.abs(placements.error_m - 2 * _UNSET_DELAY_M * unset))
    true_m = placements.true_m[index]
    return (
        f"{link_name(*placements.link_at(index))} reads {true_m + placements.error_m[index]:.2f} m, "
        f"and its true distance was given as {true_m:.2f} m."
    )
