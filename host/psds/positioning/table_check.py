"""Which mistake in the anchor table would explain ranges that do not fit.

A wrong anchor pulls the positions along with it, so the largest residual need not be its own. Each possible mistake
is therefore undone in turn, to see whether a sample of the ranges then fits.
"""

import copy
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from psds.error_model import ANCHOR_OFFSET_M, DECISIVE_COST, Array, trust
from psds.positioning.fix import Fix, find_fix
from psds.positioning.geometry import sight_lines
from psds.positioning.range_set import RangeSet, constellation_of
from psds.positioning.site import Site

_MAX_RANGE_SETS = 8
_MAX_SUSPECTS = 8
_TROUBLE_M = 0.08  # an anchor's typical residual, below which nothing is tried
_MISPLACED_M = 0.3
_GAIN_PER_RANGE_SET = 1.5  # less can be had by moving a sound anchor to suit its reflections
_CLOSE_SECOND = 0.85  # of the best gain
_STEPS = 20
_MOVE_M = 1.0  # how far an anchor is expected to be out, which holds it in directions that the ranges leave free


class Mistake(NamedTuple):
    """Two swapped anchors, or one that is `moved_m` from its place. With none, it is the tags' side that is wrong."""

    anchors: tuple[int, ...]
    moved_m: float = 0.0


def likely_mistakes(site: Site, range_sets: Sequence[RangeSet], searching: Callable[[], None]) -> list[Mistake]:
    """The mistakes that explain the ranges about equally well, best first. Empty if none does, or none is needed.

    `searching` is called before any search, which takes a second or two.
    """
    steps = search_table(site, range_sets)
    if (found := next(steps)) is None:
        searching()
        found = next(each for each in steps if each is not None)
    return found


def search_table(site: Site, range_sets: Sequence[RangeSet]) -> Iterator[list[Mistake] | None]:
    """`likely_mistakes` for a caller that cannot wait. It gives None after each short step, and then the result."""
    # The first range sets of a tag have too few anchors to show anything.
    enough = min(max((len(ranges.anchors) for ranges in range_sets), default=0), site.dimensions + 3)
    full = [ranges for ranges in range_sets if len(ranges.anchors) >= enough]
    spread = full[:: math.ceil(len(full) / _MAX_RANGE_SETS) or 1]
    sample = [(ranges, fix) for ranges in spread if (fix := _fix(site, ranges))]
    residuals_m = defaultdict(list)
    for ranges, fix in sample:
        for anchor, residual_m in zip(ranges.anchors, fix.residuals_m, strict=True):
            residuals_m[anchor].append(abs(residual_m))
    typical_m = {anchor: float(np.median(own_m)) for anchor, own_m in residuals_m.items()}
    if max(typical_m.values(), default=0.0) < _TROUBLE_M:
        yield []
        return
    suspects = sorted(sorted(typical_m, key=typical_m.__getitem__)[-_MAX_SUSPECTS:])
    gains, needed = {}, {}
    for mistake, mended in _mendings(site, suspects, [ranges for ranges, _ in sample]):
        yield None
        touched = [pair for pair in sample if not mistake.anchors or set(mistake.anchors) & set(pair[0].anchors)]
        gains[mistake] = sum(before.cost - (_fix(mended, ranges) or before).cost for ranges, before in touched)
        needed[mistake] = DECISIVE_COST + _GAIN_PER_RANGE_SET * len(touched)
    ranked = sorted(gains, key=gains.__getitem__, reverse=True)
    best = gains[ranked[0]]
    close = [mistake for mistake in ranked if gains[mistake] > _CLOSE_SECOND * best - DECISIVE_COST / 2]
    yield close if best >= needed[ranked[0]] else []


def _mendings(site: Site, suspects: list[int], range_sets: list[RangeSet]) -> Iterator[tuple[Mistake, Site]]:
    for first, second in itertools.combinations(suspects, 2):
        yield Mistake((first, second)), _with(site, {first: site.anchors[second], second: site.anchors[first]})
    for anchor in suspects:
        point = _place(site, anchor, range_sets)
        if (moved_m := math.dist(point, site.anchors[anchor])) > _MISPLACED_M:
            yield Mistake((anchor,), moved_m), _with(site, {anchor: point})
    if site.side is not None:
        yield Mistake(()), site.on_any_side()


def _with(site: Site, points: Mapping[int, Array]) -> Site:
    changed = copy.copy(site)
    changed.anchors = {**site.anchors, **points}
    return changed


def _fix(site: Site, ranges: RangeSet) -> Fix | None:
    if len(ranges.anchors) < site.fewest:
        return None
    return find_fix(site, constellation_of(site, ranges.anchors), ranges)


def _place(site: Site, anchor: int, range_sets: list[RangeSet]) -> Array:
    """Where an anchor's ranges put it, seen from the positions that the other anchors give."""
    positions, distances_m, variances_m2 = [], [], []
    for ranges in range_sets:
        others = np.array([each != anchor for each in ranges.anchors])
        if not others.all() and (fix := _fix(site, ranges.only(others))):
            positions.append(fix.position)
            distances_m.append(ranges.distances_m[~others][0] - fix.offset_m)
            variances_m2.append(fix.covariance.trace() + ANCHOR_OFFSET_M**2)
    point = stated = site.anchors[anchor]
    for _ in range(_STEPS if positions else 0):
        (lengths_m,), (directions,) = sight_lines(point[None], np.array(positions))
        errors_m = np.array(distances_m) - lengths_m
        wide_m2 = np.array(variances_m2) + np.median(errors_m**2)
        weighted = directions.T * trust(errors_m, wide_m2) / variances_m2
        normal = weighted @ directions + np.eye(3) / _MOVE_M**2
        point = point + np.linalg.solve(normal, weighted @ errors_m + (stated - point) / _MOVE_M**2) / 2
    return point
