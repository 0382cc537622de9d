"""One position for each tag that stands still, from all of its ranges."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from psds.core.ranges import AnyRange
from psds.error_model import common_offset_std_m, unblocked_m, usable_distance_m
from psds.error_model.tally import Tally
from psds.positioning.fix import entries, find_fix
from psds.positioning.health import Health
from psds.positioning.position import AMBIGUOUS, FEW_ANCHORS, LOST, Position, TagState, located
from psds.positioning.range_set import RangeSet, constellation_of
from psds.positioning.site import Side, Site
from psds.positioning.track import MAX_HEARD


def locate_static(
    ranges: Iterable[AnyRange],
    anchors: Mapping[int, Sequence[float]],
    *,
    height_m: float | None = None,
    side: Side | None = None,
    bodies: Iterable[Sequence[int]] = (),
) -> list[Position]:
    """A position for each tag, at the time of its last range. The other arguments are those of `Tracker`."""
    return [state.position() for state in static_positions(ranges, Site(anchors, height_m, side, bodies), Health())]


def static_positions(ranges: Iterable[AnyRange], site: Site, health: Health) -> list[TagState]:
    links: dict[int | None, dict[int, Tally]] = defaultdict(lambda: defaultdict(Tally))
    times_s: dict[int | None, float | None] = {}
    raw: set[int | None] = set()
    for row in ranges:
        if ends := site.ends(row):
            tag, anchor = ends
            times_s[tag] = row.time_s
            if (distance_m := usable_distance_m(row)) is not None:
                links[tag][anchor].add(distance_m)
                if not row.calibrated:
                    raw.add(tag)
    tags = sorted(times_s, key=lambda tag: tag or 0)
    return [_solve(site, health, times_s[tag], tag, links[tag], calibrated=tag not in raw) for tag in tags]


def _solve(
    site: Site, health: Health, time_s: float | None, tag: int | None, links: Mapping[int, Tally], calibrated: bool
) -> TagState:
    if len(links) < site.fewest:
        return TagState(time_s, tag, FEW_ANCHORS)
    heard = constellation_of(site, list(links))
    if not heard.unique:
        return TagState(time_s, tag, AMBIGUOUS)
    # The whole scatter counts as doubt about the median, since it may come from a tag that moves.
    medians_m, scatters_m = np.array([tally.summary_m() for tally in links.values()]).T
    ranges = RangeSet(list(links), unblocked_m(medians_m, scatters_m), scatters_m**2, common_offset_std_m(calibrated))
    health.offer(ranges.only(medians_m.argsort().argsort() < MAX_HEARD))
    fix = find_fix(site, heard, ranges)
    if not fix.agreed or fix.ambiguous:
        return TagState(time_s, tag, AMBIGUOUS if fix.agreed else LOST)
    if fix.shows_offset:
        health.add_offset(tag, fix.offset_m, fix.offset_std_m)
    for (anchor, tally), fitted_m, scatter_m in zip(
        links.items(), ranges.distances_m - fix.residuals_m, scatters_m, strict=True
    ):
        for distance_m, count in tally.counts():
            health.add(anchor, float(distance_m - fitted_m), float(scatter_m**2), count)
    return located(time_s, tag, fix.position.tolist(), entries(fix.covariance + fix.others_m2))
