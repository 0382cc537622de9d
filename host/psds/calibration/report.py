"""A fit in words: the delays, the error before and after, and what the data leaves open."""

from collections.abc import Iterable, Iterator

import numpy as np

from psds.calibration import holdout
from psds.calibration.fit import Fit
from psds.calibration.model import DISTANCE
from psds.calibration.samples import Floats
from psds.calibration.solve import errors_after_m, scatter_m
from psds.core.ticks import M_PER_TICK

FIRMWARE_DELAY_TICKS = 16436
_USUAL_DELAY_M = 1.5  # boards are within this of the firmware's value, or of registers left at 0
_USUAL_BIAS_SPAN_M = 1.0  # the vendor's widest bias table spans 0.67 m
_USUAL_ERROR_M = 0.2
_MISFIT_SCATTERS = 5
_MISFIT_MIN_ROWS = 5
_MISFITS_NAMED = 5
_LEFT_OUT = {
    holdout.LINKS: "whole links",
    holdout.DISTANCES: "whole distances",
    holdout.ROWS: "blocks of rows",
}


def delay_table(fit: Fit) -> list[str]:
    lines = [f"{'node':>7}  {'delay_m':>8}  {'ticks':>8}  chip"]
    for address, node in fit.calibration.nodes.items():
        kept = "(kept)" if fit.known and address in fit.known.nodes else ""
        cells = f"{_name(address):>7}", f"{node.delay_m:+8.4f}", f"{node.delay_ticks:+8.1f}", node.chip_id, kept
        lines.append("  ".join(filter(None, cells)))
    return [
        *lines,
        f"Ticks are per direction, on top of the registers' value ({FIRMWARE_DELAY_TICKS} in our firmware).",
    ]


def summary(fit: Fit) -> list[str]:
    """What was fitted, and how well it does."""
    samples = fit.samples
    low, high = (f"{value:.2f}" for value in (samples.true_m.min(), samples.true_m.max()))
    span = f"at {low}" if low == high else f"from {low} to {high}"
    lines = [f"Fitted to {_count(len(samples), 'range')} on {_count(samples.link.max() + 1, 'link')}, {span} m."]
    if curve := fit.calibration.curve:
        lines.append(
            f"Bias curve{' (kept)' if fit.known else ''} over {curve}: {len(curve.points)} points, "
            f"{min(curve.bias_m):+.3f} to {max(curve.bias_m):+.3f} m."
        )
    if fit.left_out:
        scored = np.isfinite(fit.held_out_m)
        lines += [
            f"Error of {_count(scored.sum(), 'range')} left out of the fit in turn, as {_LEFT_OUT[fit.left_out]}:",
            f"before: {_figures(samples.error_m[scored])}",
            f"after:  {_figures(fit.held_out_m[scored])}",
        ]
    return lines


def cautions(fit: Fit) -> list[str]:
    """What the data cannot determine, and what looks wrong with it."""
    return [*_open_delays(fit), *_open_curve(fit), *_weak_check(fit), *_misfits(fit), *_implausible(fit)]


def _open_delays(fit: Fit) -> Iterator[str]:
    nodes = fit.calibration.nodes
    if list(nodes) == [None]:
        yield "The rows name no nodes, so each end gets half of the delay, and the result is tied to no board."
    for group in sorted({abs(node.side) for node in nodes.values()} - {0}):
        one, other = ([address for address in nodes if nodes[address].side == side] for side in (group, -group))
        if len(one) == len(other) == 1:
            yield (
                f"A pair gives only the sum of its two delays; the split between {_names(one)} and {_names(other)} is "
                "a guess that does not affect this pair. Three nodes that all range with each other give each delay."
            )
        elif one and other:
            yield (
                f"One side, {_names(one)}, was ranged only against the other, {_names(other)}, so "
                "only sums across the sides are known. Ranges within a side need a known distance within a side."
            )


def _open_curve(fit: Fit) -> Iterator[str]:
    if curve := fit.calibration.curve:
        values = fit.samples.columns[curve.over]
        beyond = np.count_nonzero((values < curve.span[0]) | (values > curve.span[1]))
        missing = np.count_nonzero(np.isnan(values))
        if fit.known and beyond + missing:
            yield (
                f"The kept bias curve does not cover {beyond + missing} of the new ranges, so their bias went into the "
                "new delays. Calibrating all nodes in one run gives a curve that covers them."
            )
    elif fit.known:
        yield "No bias curve: the calibration that was extended has none."
    elif len(fit.tried_m) > 1:
        yield "No bias curve: none over distance or signal level was clearly better on the ranges left out."
    else:
        one_distance = not holdout.distance_bands(fit.samples.true_m).any()
        why = "one distance cannot show one" if one_distance else "too few placements to tell one from the delays"
        yield (
            f"No bias curve: {why}. At other distances real radios may read 0.1 m off; "
            "measure one link at six or more distances to correct that."
        )


def _weak_check(fit: Fit) -> Iterator[str]:
    if fit.left_out is None:
        yield "There are too few ranges to leave any out, so nothing checks this fit."
    elif fit.left_out == holdout.ROWS:
        yield (
            "Too few links or distances could be left out whole, so the error after shows only the noise. "
            "A mistake in a known distance goes unseen into the delays."
        )


def _misfits(fit: Fit) -> Iterator[str]:
    placements = fit.placements
    residual_m = errors_after_m(fit.calibration, placements)
    far = (np.abs(residual_m) > _MISFIT_SCATTERS * scatter_m(residual_m)) & (placements.rows >= _MISFIT_MIN_ROWS)
    worst = sorted(np.flatnonzero(far), key=lambda index: -abs(residual_m[index]))
    for index in worst[:_MISFITS_NAMED]:
        ends = [placements.addresses[end] for end in placements.ends[index]]
        link = "The link" if ends == [None, None] else f"Link {_name(ends[0])}-{_name(ends[1])}"
        yield (
            f"{link} at {placements.true_m[index]:.2f} m disagrees with the rest by {residual_m[index]:+.2f} m, and "
            "was given little weight. Check that distance, and that the path is clear."
        )
    if len(worst) > _MISFITS_NAMED:
        yield f"So do {len(worst) - _MISFITS_NAMED} more."


def _implausible(fit: Fit) -> Iterator[str]:
    check = "Check the known distances, and that they are in metres."
    odd = [
        address
        for address, node in fit.calibration.nodes.items()
        if min(abs(node.delay_m), abs(node.delay_m - FIRMWARE_DELAY_TICKS * M_PER_TICK)) > _USUAL_DELAY_M
    ]
    curve = fit.calibration.curve
    if odd:
        yield f"The delay is far larger than boards usually have, for {_names(odd)}. {check}"
    if curve and np.ptp(curve.bias_m) > _USUAL_BIAS_SPAN_M:
        what = "distance" if curve.over == DISTANCE else "signal level"
        yield f"The bias changes by {np.ptp(curve.bias_m):.1f} m with {what}, more than a DW1000's does. {check}"
    if fit.left_out and (typical_m := np.nanmedian(np.abs(fit.held_out_m))) > _USUAL_ERROR_M:
        yield f"Half of the ranges left out are still over {typical_m:.2f} m off. {check}"


def _figures(error_m: Floats) -> str:
    rmse_m = np.sqrt(np.mean(error_m**2))
    return f"mean {error_m.mean():+z.3f} m, RMSE {rmse_m:.3f} m, median absolute {np.median(np.abs(error_m)):.3f} m"


def _count(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _name(address: int | None) -> str:
    return "unnamed" if address is None else str(address)


def _names(addresses: Iterable[int | None]) -> str:
    names = list(map(_name, addresses))
    return f"node{'s' * (len(names) > 1)} {', '.join(names)}"
