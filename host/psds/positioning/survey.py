"""The anchors' own positions, from the ranges between them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psds.core.errors import PsdsError
from psds.core.ranges import Range
from psds.positioning import layout
from psds.positioning.fix import DECISIVE_COST
from psds.positioning.frame import Frame, named
from psds.positioning.layout import Links
from psds.positioning.site import Array, usable_distance_m
from psds.positioning.tally import Tally

MAX_ANCHORS = 64
_LEAST_NOISE_M = 0.03  # of a link's median, after calibration
_ROUGH_NOISE_M = 0.5
_STARTS = 18
_SAME_M = 0.3
_WORST_STD_M = 1.0
_MOVING_M = 0.15
_MORE = "Add links or anchors, or give more of --height or --fixed"


class SurveyedAnchor(NamedTuple):
    address: int
    x_m: float
    y_m: float
    z_m: float
    std_m: float
    residual_m: float  # RMS over its links
    links: int


class SurveyedLink(NamedTuple):
    initiator: int
    responder: int
    ranges: int
    distance_m: float  # the median
    scatter_m: float
    residual_m: float  # measured less fitted


class Survey(NamedTuple):
    anchors: list[SurveyedAnchor]
    links: list[SurveyedLink]
    frame: str  # in words
    doubts: list[str]


def survey(
    ranges: Iterable[Range],
    addresses: Collection[int] = (),
    *,
    heights_m: Mapping[int, float] | None = None,
    other_height_m: float | None = None,
    fixed: Mapping[int, Sequence[float]] | None = None,
    axes: Sequence[int] = (),
) -> Survey:
    """Place `addresses`, or every node in the ranges. Raises PsdsError unless exactly one layout fits."""
    tallies = _tallies(ranges, addresses)
    found = sorted({address for pair in tallies for address in pair})
    if absent := sorted({*addresses} - {*found}):
        raise PsdsError(f"No good range joins {named(absent)} to the others", "Check the addresses and the nodes")
    if len(found) < 3:
        cure = "Range between at least three, with both ends of each range in initiator and responder"
        raise PsdsError(f"The ranges join only {len(found)} anchors", cure)
    others_m = {} if other_height_m is None else dict.fromkeys(found, other_height_m)
    frame = Frame(found, {**others_m, **(heights_m or {})}, fixed or {}, axes)
    medians_m, scatters_m = np.array([tally.summary_m() for tally in tallies.values()]).T
    first, second = np.searchsorted(found, np.array(list(tallies))).T
    links = Links(first, second, np.maximum(medians_m, 0.0))

    points, stds_m, noise_m = _solve(links, frame, found)
    residuals_m = links.residuals_m(points)
    surveyed = [
        SurveyedLink(*pair, len(tally), *map(float, values))
        for (pair, tally), *values in zip(tallies.items(), medians_m, scatters_m, residuals_m, strict=True)
    ]
    anchors = []
    for at, address in enumerate(found):
        own_m = residuals_m[(first == at) | (second == at)]
        x_m, y_m, z_m = (points[at].round(6) + 0.0).tolist()  # no minus zero
        anchors.append(SurveyedAnchor(address, x_m, y_m, z_m, stds_m[at], math.sqrt(np.mean(own_m**2)), len(own_m)))
    return Survey(anchors, surveyed, str(frame), _doubts(surveyed, noise_m, len(surveyed) - frame.measured().sum()))


def _tallies(ranges: Iterable[Range], addresses: Collection[int]) -> dict[tuple[int, int], Tally]:
    tallies: dict[tuple[int, int], Tally] = defaultdict(Tally)
    seen: set[int] = set()
    for row in ranges:
        a, b, distance_m = row.initiator, row.responder, usable_distance_m(row)
        if a is None or b is None or a == b or distance_m is None:
            continue
        if not addresses or (a in addresses and b in addresses):
            tallies[min(a, b), max(a, b)].add(distance_m)
            seen.update((a, b))
            if len(seen) > MAX_ANCHORS:
                raise PsdsError(f"There are more than {MAX_ANCHORS} anchors", "Survey the site in parts, with --anchor")
    return dict(sorted(tallies.items()))


def _solve(links: Links, frame: Frame, addresses: list[int]) -> tuple[Array, list[float], float]:
    """The layout, each point's uncertainty, and the links' noise."""
    count = len(addresses)
    braced = _braced(links, frame)
    paths_m = layout.shortest_paths_m(braced, count)
    if cut_off := [addresses[at] for at in np.flatnonzero(np.isinf(paths_m[0]))]:
        raise PsdsError(f"No chain of links joins {named(cut_off)} to anchor {addresses[0]}", _MORE)
    rough = layout.rough_layout(paths_m)
    fits, noise_m = _fits(links, frame, rough)
    if not frame.levelled:
        plane = Frame(addresses, {}, {}, ())
        plane.flatten()
        flat_fits, flat_noise_m = _fits(links, plane, rough)
        # Freeing z gains about half a unit of cost for each anchor even if they are in a plane.
        if links.cost(flat_fits[0], noise_m) < links.cost(fits[0], noise_m) + count and flat_noise_m < 2 * noise_m:
            frame.flatten()
            fits, noise_m = flat_fits, flat_noise_m
    _require_rigid(braced, frame, addresses)

    frame.choose_axes(fits[0])
    points = frame.upright(frame.placed(fits[0]))
    stds_m = _stds_m(links, points, frame, noise_m)
    cure = _MORE
    if noise_m > 2 * _LEAST_NOISE_M:
        cure = f"They disagree by about {noise_m:.2f} m: use --calibration, and leave out nodes that move with --anchor"
    if loose := [address for address, std_m in zip(addresses, stds_m, strict=True) if std_m > _WORST_STD_M]:
        raise PsdsError(f"The links leave {named(loose)} uncertain by over {_WORST_STD_M:g} m", cure)
    for other in map(frame.placed, fits[1:]):
        images = [other] if frame.levelled else [other, other * (1, 1, -1)]
        moved_m = min((np.linalg.norm(image - points, axis=1) for image in images), key=np.sum)
        if moved := [addresses[at] for at in np.flatnonzero(moved_m > np.maximum(_SAME_M, 4 * stds_m))]:
            raise PsdsError(f"The links fit more than one layout: {named(moved)} could be mirrored", cure)
    return points, stds_m.tolist(), noise_m


def _braced(links: Links, frame: Frame) -> Links:
    """With a link between every two fixed anchors as well."""
    lengths_m = dict(zip(zip(links.first, links.second, strict=True), links.lengths_m, strict=True))
    for a, b in itertools.combinations(np.flatnonzero(~frame.free[:, 0]), 2):
        lengths_m[a, b] = math.dist(frame.known[a], frame.known[b])
    first, second = np.array(list(lengths_m)).T
    return Links(first, second, np.array(list(lengths_m.values())))


def _fits(links: Links, frame: Frame, rough: Array) -> tuple[list[Array], float]:
    """Every layout found that fits about as well as the best, best first, and the links' noise."""
    free = frame.free
    starts = [rough, *layout.turned(rough, np.random.default_rng(0), _STARTS)]
    fits = [layout.refine(links, frame.pinned(start), free, _ROUGH_NOISE_M) for start in starts]
    best = min(fits, key=lambda points: links.cost(points, _ROUGH_NOISE_M))
    # A fit takes up some of the error, so the residuals understate it.
    spare = max(len(links.lengths_m) - np.linalg.matrix_rank(links.jacobian(best)[:, free.ravel()], 1e-3), 1)
    noise_m = _ROUGH_NOISE_M
    for _ in range(4):
        typical_m = 1.48 * float(np.median(np.abs(links.residuals_m(best))))
        noise_m = max(_LEAST_NOISE_M, typical_m * math.sqrt(len(links.lengths_m) / spare))
        best = layout.refine(links, best, free, noise_m)
    # One blocked link can bend the whole of a first fit, so try the worst few left out.
    for worst in np.argsort(-links.residuals_m(best))[:3]:
        without = Links(*(np.delete(column, worst) for column in links))  # type: ignore[arg-type]
        fits.append(layout.refine(without, best, free, noise_m))
    flips = [start for start in layout.flipped(links, best, free) if links.cost(start, 10 * noise_m) < len(best)]
    fits = [layout.refine(links, start, free, noise_m) for start in (best, *fits, *flips)]
    fits.sort(key=lambda points: links.cost(points, noise_m))
    limit = links.cost(fits[0], noise_m) + DECISIVE_COST
    return [points for points in fits if links.cost(points, noise_m) < limit], noise_m


def _require_rigid(links: Links, frame: Frame, addresses: list[int]) -> None:
    unknowns = frame.free.sum(axis=1)
    counts = np.bincount(np.concatenate((links.first, links.second)), minlength=len(addresses))
    if weak := [addresses[at] for at in np.flatnonzero(counts < np.minimum(unknowns + 1, len(addresses) - 1))]:
        cause = f"Too few links reach {named(weak)}: each needs 4, or 3 if its height is known"
        raise PsdsError(cause, _MORE)
    # Where only some heights are known, this asks no more than the plane does; the search for rivals does the rest.
    dimensions = 3 if not (unknowns == 2).any() else 2
    if not layout.globally_rigid(links, len(addresses), dimensions):
        raise PsdsError("The links fit more than one layout: part of it can swing or fold over", _MORE)


def _stds_m(links: Links, points: Array, frame: Frame, noise_m: float) -> Array:
    measured = frame.measured()
    jacobian = links.jacobian(points)[:, measured.ravel()]
    information = jacobian.T * links.weights(points, noise_m) @ jacobian / noise_m**2
    variances_m2 = np.zeros(points.shape)
    variances_m2[measured] = np.linalg.inv(information + 1e-6 * np.eye(len(information))).diagonal()
    return np.asarray(np.sqrt(variances_m2.sum(axis=1)))


def _doubts(links: list[SurveyedLink], noise_m: float, spare: int) -> list[str]:
    def listed(some: list[SurveyedLink], field: str, sign: str) -> str:
        some = sorted(some, key=lambda link: -abs(getattr(link, field)))
        text = ", ".join(f"{link.initiator}-{link.responder} ({getattr(link, field):{sign}.2f} m)" for link in some[:6])
        return text + (f" and {len(some) - 6} more" if len(some) > 6 else "")

    doubts = []
    if spare < 1:
        doubts.append("No link is spare, so the residuals cannot show an error. More anchors or heights give a check.")
    if noise_m > 2 * _LEAST_NOISE_M:
        doubts.append(f"The links disagree by about {noise_m:.2f} m. Use --calibration, and check any known positions.")
    if far := [link for link in links if abs(link.residual_m) > 4 * noise_m]:
        doubts.append(f"These links fit badly and had little say; are they blocked? {listed(far, 'residual_m', '+')}.")
    if moving := [link for link in links if link.scatter_m > _MOVING_M]:
        doubts.append(
            f"These links scatter; leave out nodes that move, with --anchor: {listed(moving, 'scatter_m', '')}."
        )
    return doubts
