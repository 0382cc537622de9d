"""A fit in words: the delays, the error before and after, and what the data leaves open."""

from collections.abc import Iterator

import numpy as np

from psds.calibration import holdout
from psds.calibration.fit import Fit
from psds.calibration.model import DISTANCE, USUAL_BIAS_SPAN_M, link_name, node_name, node_names
from psds.calibration.samples import Floats
from psds.calibration.solve import errors_after_m, scatter_m
from psds.core.ticks import M_PER_TICK

_USUAL_ERROR_M = 0.2
_USUAL_SLOPE = 0.05
_MISFIT_SCATTERS = 5
_MISFIT_MIN_ROWS = 5
_MISFITS_NAMED = 5
_LEFT_OUT = {
    holdout.LINKS: "whole links",
    holdout.DISTANCES: "whole distances",
    holdout.ROWS: "blocks of rows",
}


def report(fit: Fit) -> str:
    sections = delay_table(fit), summary(fit), [f"Note: {caution}" for caution in cautions(fit)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def delay_table(fit: Fit) -> list[str]:
    nodes = fit.calibration.nodes
    width = max(len("node"), *(len(node_name(address)) for address in nodes))
    measured = fit.samples.transceivers or any(node.chip_id for node in nodes.values())
    lines = [
        "Antenna delays:",
        f"  {'node':>{width}}  delay (m)     ticks" + "  radio              chip id" * bool(measured),
    ]
    for address, node in nodes.items():
        line = f"  {node_name(address):>{width}}  {node.delay_m:+9.4f}  {node.delay_ticks:+8.1f}"
        if measured:
            line += f"  {node.transceiver!s:<17}  {node.chip_id or ''}"
        lines.append(line.rstrip() + "  (kept)" * bool(fit.known and address in fit.known.nodes))
    tick_mm = 1000 * M_PER_TICK
    return [*lines, f"In other firmware, add the ticks ({tick_mm:.2f} mm each) to both antenna delay registers."]


def summary(fit: Fit) -> list[str]:
    """What was fitted, and how well it does."""
    samples = fit.samples
    low, high = (f"{value:.2f}" for value in (samples.true_m.min(), samples.true_m.max()))
    span = f"at {low}" if low == high else f"from {low} to {high}"
    lines = [f"Fitted to {_count(len(samples), 'range')} on {_count(samples.link.max() + 1, 'link')}, {span} m."]
    if (curve := fit.calibration.curve) and curve.linear:
        lines.append(f"The {'kept ' * bool(fit.known)}bias is {curve.slope:+.2%} of the distance, fitted over {curve}.")
    elif curve:
        lines.append(
            f"The {'kept ' * bool(fit.known)}bias curve has {len(curve.points)} points over {curve}, "
            f"and runs from {min(curve.bias_m):+.3f} to {max(curve.bias_m):+.3f} m."
        )
    if fit.left_out:
        before_m, after_m = fit.before_and_after_m
        lines += [
            f"Cross-validated error ({_count(len(after_m), 'range')}, leaving out {_LEFT_OUT[fit.left_out]}):",
            f"  before: {_figures(before_m)}",
            f"  after:  {_figures(after_m)}",
        ]
    return lines


def cautions(fit: Fit) -> list[str]:
    """What the data cannot determine, and which parts of it look wrong."""
    return [*_open_delays(fit), *_open_curve(fit), *_weak_check(fit), *_misfits(fit), *_unknown_settings(fit)]


def _open_delays(fit: Fit) -> Iterator[str]:
    nodes = fit.calibration.nodes
    if list(nodes) == [None]:
        yield "The rows name no nodes, so each end gets half of the delay, and the result is tied to no board."
    for group in sorted({abs(node.side) for node in nodes.values()} - {0}):
        one, other = ([address for address in nodes if nodes[address].side == side] for side in (group, -group))
        if len(one) == len(other) == 1:
            yield (
                f"A pair gives only the sum of its two delays. The split between {node_names(one)} and "
                f"{node_names(other)} is a guess, which does not affect this pair. To find each delay, calibrate "
                "three nodes that all range with each other."
            )
        elif one and other:
            yield (
                f"One group ({node_names(one)}) was ranged only against the other ({node_names(other)}), so only "
                "links between the two groups are calibrated. One known distance within a group settles the rest."
            )


def _open_curve(fit: Fit) -> Iterator[str]:
    if curve := fit.calibration.curve:
        values = fit.samples.columns[curve.over]
        share = fit.samples.share(curve.chip)
        uncovered = np.count_nonzero((share > 0) & ~((values >= curve.span[0]) & (values <= curve.span[1])))
        if fit.known and uncovered:
            yield (
                f"The kept bias curve does not cover {uncovered} of the new ranges, so their bias went into the "
                "new delays. Calibrating all nodes in one run gives a curve that covers them."
            )
        if curve.over != DISTANCE and np.ptp(curve.bias_m) > USUAL_BIAS_SPAN_M:
            yield (
                f"The bias changes by {np.ptp(curve.bias_m):.1f} m with the signal level, more than a radio's own "
                "does. Some paths were probably blocked, so the curve holds only for this site."
            )
        if abs(curve.slope) > _USUAL_SLOPE:
            yield (
                f"The ranges are {curve.slope:+.1%} off in scale, more than a radio's own are. It is corrected, but "
                "check the true distances, and the arithmetic of the firmware that measured."
            )
        if share.min() < 1:
            yield f"The bias curve describes the {curve.chip.upper()}, and is not applied to nodes with another chip."
    elif fit.known:
        yield "There is no bias curve, because the calibration that was extended has none."
    elif len(fit.tried_m) > 1:
        yield "There is no bias curve, because none clearly lowered the cross-validated error."
    else:
        one_distance = not holdout.distance_bands(fit.samples.true_m).any()
        why = "one distance cannot show one" if one_distance else "there is too little data to tell one from the delays"
        yield (
            f"There is no bias curve, because {why}. At other distances, real radios may read 0.1 m off. "
            "To correct that, measure one link at six or more distances."
        )


def _weak_check(fit: Fit) -> Iterator[str]:
    if fit.left_out is None:
        yield "There are too few ranges for cross-validation, so nothing checks this fit."
        return
    if fit.left_out == holdout.ROWS:
        yield (
            "With so few links and distances, the error after calibration shows only the noise. "
            "A mistake in a true distance would go unnoticed."
        )
    if (typical_m := np.median(np.abs(fit.before_and_after_m[1]))) > _USUAL_ERROR_M:
        yield (
            f"After calibration, half of the ranges are still more than {typical_m:.2f} m off. "
            "Check the true distances, and that the paths are clear."
        )


def _misfits(fit: Fit) -> Iterator[str]:
    placements = fit.placements
    residual_m = errors_after_m(fit.calibration, placements)
    far = (np.abs(residual_m) > _MISFIT_SCATTERS * scatter_m(residual_m)) & (placements.rows >= _MISFIT_MIN_ROWS)
    worst = sorted(np.flatnonzero(far), key=lambda index: -abs(residual_m[index]))
    for index in worst[:_MISFITS_NAMED]:
        yield (
            f"{link_name(*placements.link_at(index))} at {placements.true_m[index]:.2f} m disagrees with the rest by "
            f"{residual_m[index]:+.2f} m, and was given little weight. Check that distance, and that the path is clear."
        )
    if len(worst) > _MISFITS_NAMED:
        yield f"{len(worst) - _MISFITS_NAMED} more were given little weight."


def _unknown_settings(fit: Fit) -> Iterator[str]:
    if fit.calibration.radio is None:
        yield (
            "The radio settings are not known, so psds cannot warn you when they change. "
            "You can state them with `channel`, `prf`, `data_rate` and `preamble`."
        )


def _figures(error_m: Floats) -> str:
    rmse_m = np.sqrt(np.mean(error_m**2))
    return f"mean {error_m.mean():+z.3f} m, RMSE {rmse_m:.3f} m, median absolute {np.median(np.abs(error_m)):.3f} m"


def _count(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
