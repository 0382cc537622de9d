"""One position for each tag that stands still, from all of its ranges."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from psds.core.exchange import OK
from psds.core.ranges import Range
from psds.positioning.fix import Sighting, covariance, find_fix, widened_m
from psds.positioning.kalman import LEAST_NOISE_M
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LOST, Position
from psds.positioning.site import Side, Site, usable_distance_m
from psds.positioning.tally import Tally

_BIASES_M = (0.1, 0.2, 0.5)  # what a link's median may be off by; the least that lets the anchors agree is taken


def locate_static(
    ranges: Iterable[Range],
    anchors: Mapping[int, Sequence[float]],
    *,
    height_m: float | None = None,
    side: Side | None = None,
    bodies: Iterable[Sequence[int]] = (),
) -> list[Position]:
    """A position for each tag, at the time of its last range. The other arguments are those of `Tracker`."""
    site = Site(anchors, height_m, side, bodies)
    links: dict[int | None, dict[int, Tally]] = defaultdict(lambda: defaultdict(Tally))
    times_s: dict[int | None, float | None] = {}
    for row in ranges:
        if ends := site.ends(row):
            tag, anchor = ends
            times_s[tag] = row.time_s
            if (distance_m := usable_distance_m(row)) is not None:
                links[tag][anchor].add(distance_m)
    solved = {tag: _solve(site, links[tag]) for tag in sorted(times_s, key=lambda tag: tag or 0)}
    return [Position(times_s[tag], tag, status, *estimate) for tag, (status, estimate) in solved.items()]


def _solve(site: Site, links: Mapping[int, Tally]) -> tuple[str, list[float]]:
    if not links:
        return FEW_ANCHORS, []
    points = site.points(links)
    mirror = site.mirror(points)
    if site.fault(len(links), mirror):
        return FEW_ANCHORS if len(links) < site.fewest else AMBIGUOUS, []
    medians_m, scatters_m = np.array([tally.summary_m() for tally in links.values()]).T
    for bias_m in _BIASES_M:
        sighting = Sighting(points, medians_m, np.hypot(bias_m, scatters_m))
        fix = find_fix(site, mirror, sighting)
        fits = sighting.fits(fix.position)
        if site.agreed(fits):
            break
    else:
        return LOST, []
    misfit_m2 = sighting.misfit_m2(fix.position, site.dimensions)
    variances_m2 = max(misfit_m2, (bias_m * LEAST_NOISE_M / _BIASES_M[0]) ** 2) + scatters_m**2
    variance_m2 = float(covariance(fix.position, points, fits / variances_m2, site.dimensions).trace())
    if fix.ambiguous(math.sqrt(variance_m2)):
        return AMBIGUOUS, []
    image_m = 2 * abs(mirror.offset_m(fix.position)) if mirror.flat and not site.side else 0.0
    return OK, [*fix.position.tolist(), widened_m(variance_m2, max(math.hypot(*fix.rival), image_m))]
