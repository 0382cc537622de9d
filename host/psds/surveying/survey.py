"""The anchors' own positions, from the ranges between them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from psds import error_model
from psds.core.anchors import Anchors
from psds.core.errors import PsdsError
from psds.core.exchange import OK
from psds.core.left_out import LeftOut
from psds.core.ranges import AnyRange
from psds.error_model import Array, usable_distance_m
from psds.error_model.tally import Tally
from psds.surveying import rigidity
from psds.surveying.frame import Frame, check_frame, named
from psds.surveying.layout import Layout, Links, Mask, uncertainty_m
from psds.surveying.layout_search import SAME_M, Fit, best_possible_score, search
from psds.surveying.result import (
    AMBIGUOUS,
    FEW_LINKS,
    UNCERTAIN,
    WORST_STD_M,
    Survey,
    SurveyedAnchor,
    SurveyedLink,
    describe_anchors,
    list_doubts,
)

__all__ = ["MAX_ANCHORS", "Survey", "SurveyedAnchor", "SurveyedLink", "survey"]

MAX_ANCHORS = 64
# Uncalibrated boards read 0.2 to 1 m off. With so few links, a narrower prior would hold the offset back.
_UNCALIBRATED_OFFSET_M = 0.6
_MORE = (
    "Give the anchors' `heights_m` or more `fixed` positions, add anchors in between, or leave some out with `anchors`"
)


def survey(
    ranges: Iterable[AnyRange],
    addresses: Collection[int] = (),
    *,
    heights_m: Mapping[int, float] | None = None,
    other_height_m: float | None = None,
    fixed: Mapping[int, Sequence[float]] | None = None,
    axes: Sequence[int] = (),
    left_out: LeftOut | None = None,
) -> Survey:
    """Works out the positions of `addresses`, or of every node in the ranges, from the ranges between them.

    `heights_m` gives the z of some anchors, and `other_height_m` that of all the others. `fixed` gives the x, y and z
    of three or more. Without it, the three `axes` anchors set the origin, +x and +y. Rows that are not used are
    counted in `left_out`. Doubtful anchors are marked; raises PsdsError if the layout as a whole is in doubt.
    """
    heights_m, fixed, axes = dict(heights_m or {}), fixed or {}, tuple(axes)
    if isinstance(fixed, Anchors) and not fixed.has_z:
        other_height_m = other_height_m or 0.0
        fixed = {at: (x_m, y_m, heights_m.get(at, other_height_m)) for at, (x_m, y_m, _) in fixed.items()}
    check_frame(heights_m if other_height_m is None else {}, fixed, axes)  # before any time is spent on ranging
    left_out, wanted = left_out or LeftOut(), set(addresses)
    tallies, calibrated = _tallies(ranges, wanted, left_out)
    found = sorted({address for pair in tallies for address in pair})
    if absent := sorted(wanted - {*found}):
        cure = "Check that those nodes answer, or leave them out of `anchors`"
        raise PsdsError(f"No good range joins {named(absent)} to the others", cure)
    if len(found) < 3:
        cure = "A survey needs ranges between at least three anchors, and each row must name both of its nodes"
        raise PsdsError(f"The ranges join only {len(found)} anchors", cure)
    others_m = {} if other_height_m is None else dict.fromkeys(found, other_height_m)
    frame = Frame(found, others_m | heights_m, fixed, axes)
    medians_m, scatters_m = np.array([tally.summary_m() for tally in tallies.values()]).T
    first, second = np.array([[found.index(address) for address in pair] for pair in tallies]).T
    lengths_m = error_model.unblocked_m(medians_m, scatters_m)
    links = Links(first, second, lengths_m, error_model.CALIBRATED_OFFSET_M if calibrated else _UNCALIBRATED_OFFSET_M)

    braced = _braced(links, frame)
    fit = _fit(links, braced, frame, found)
    linked = _require_rigid(braced, frame, found)
    moved_m = np.max([np.zeros(len(found)), *(frame.apart_m(fit.best.points, each.points) for each in fit.rivals)], 0)
    frame.choose_axes(fit.best.points, preferred=linked & (moved_m < SAME_M))
    layout = Layout(frame.upright(frame.placed(fit.best.points)), fit.best.offset_m)
    stds_m, offset_std_m = uncertainty_m(links, layout, frame.measured(), fit.noise_m)
    elsewhere = moved_m > np.maximum(SAME_M, error_model.OUTLIER * stds_m)
    stds_m = np.where(elsewhere, moved_m, stds_m)
    loose = stds_m > WORST_STD_M
    statuses = np.select([~linked, loose & elsewhere, loose], [FEW_LINKS, AMBIGUOUS, UNCERTAIN], OK).tolist()

    residuals_m = links.residuals_m(layout)
    surveyed = [
        SurveyedLink(*pair, len(tally), *map(float, values))
        for (pair, tally), *values in zip(tallies.items(), medians_m, scatters_m, residuals_m, strict=True)
    ]
    anchors = []
    for at, address in enumerate(found):
        own_m: Array = residuals_m[(first == at) | (second == at)]
        x_m, y_m, z_m = (layout.points[at].round(6) + 0.0).tolist()  # no minus zero
        rms_m = math.sqrt(np.mean(own_m**2))
        anchors.append(SurveyedAnchor(address, x_m, y_m, z_m, float(stds_m[at]), rms_m, len(own_m), statuses[at]))
    if _too_many(np.array(statuses) != OK, frame):
        cure = f"The links disagree by about {fit.noise_m:.2f} m: use `calibration`, and leave out nodes that move"
        raise PsdsError(" ".join(describe_anchors(anchors)), cure if fit.noisy else _MORE)
    doubts = list_doubts(anchors, surveyed, fit, offset_std_m, frame.flattened)
    return Survey(anchors, surveyed, str(frame), doubts, layout.offset_m, left_out.summary())


def _tallies(
    ranges: Iterable[AnyRange], wanted: set[int], left_out: LeftOut
) -> tuple[dict[tuple[int, int], Tally], bool]:
    """Each link's ranges, and whether all of them were calibrated."""
    tallies: dict[tuple[int, int], Tally] = defaultdict(Tally)
    seen: set[int] = set()
    calibrated = True
    for row in ranges:
        a, b, distance_m = row.initiator, row.responder, usable_distance_m(row)
        if row.status != OK:
            left_out.add_failed(row)
        elif distance_m is None:
            left_out.add("without a usable distance")
        elif a is None or b is None or a == b:
            left_out.add("that do not name two different nodes")
        elif wanted and not wanted.issuperset((a, b)):
            left_out.add("with a node that is not among the chosen anchors")
        else:
            tallies[min(a, b), max(a, b)].add(distance_m)
            calibrated = calibrated and bool(row.calibrated)
            seen.update((a, b))
            if len(seen) > MAX_ANCHORS:
                cure = "Survey the site in parts with `anchors`, and join each part to the one before with `fixed`"
                raise PsdsError(f"There are more than {MAX_ANCHORS} anchors", cure)
    return dict(sorted(tallies.items())), calibrated


def _braced(links: Links, frame: Frame) -> Links:
    """With a link between every two fixed anchors as well."""
    lengths_m = dict(zip(zip(links.first, links.second, strict=True), links.lengths_m, strict=True))
    for a, b in itertools.combinations(np.flatnonzero(~frame.free[:, 0]), 2):
        lengths_m[a, b] = math.dist(frame.known[a], frame.known[b])
    first, second = np.array(list(lengths_m)).T
    return Links(first, second, np.array(list(lengths_m.values())))


def _fit(links: Links, braced: Links, frame: Frame, addresses: list[int]) -> Fit:
    """Where no height is known, this flattens the frame unless the links rule out that the anchors are level."""
    paths_m = rigidity.shortest_paths_m(braced, len(addresses))
    if cut_off := [addresses[at] for at in np.flatnonzero(np.isinf(paths_m[0]))]:
        raise PsdsError(f"No chain of links joins {named(cut_off)} to anchor {addresses[0]}", _MORE)
    if frame.levelled:
        return search(links, frame, paths_m)
    plane = Frame(addresses, {}, {}, ())
    plane.flatten()
    flat = search(links, plane, paths_m)
    to_beat = flat.score - error_model.DECISIVE_COST
    if best_possible_score(links, frame) < to_beat and (fit := search(links, frame, paths_m)).score < to_beat:
        return fit
    frame.flatten()
    return flat


def _require_rigid(links: Links, frame: Frame, addresses: list[int]) -> Mask:
    """Returns which anchors have enough links. Those must fix one another."""
    linked = rigidity.well_linked(links, frame.free)
    if linked.sum() < 3 or _too_many(~linked, frame):
        weak = [addresses[at] for at in np.flatnonzero(~linked)]
        raise PsdsError(f"Too few links reach {named(weak)}: each needs 4, or 3 if its height is known", _MORE)
    # Where only some heights are known, this asks no more than the plane does; the search for rivals does the rest.
    dimensions = 2 if (frame.free.sum(axis=1) == 2).any() else 3
    if not rigidity.globally_rigid(links, linked, dimensions):
        raise PsdsError("The links fit more than one layout: part of it can swing or fold over", _MORE)
    return linked


def _too_many(doubtful: Mask, frame: Frame) -> bool:
    return bool(doubtful.sum() >= max(2, frame.free.any(axis=1).sum() / 2))
