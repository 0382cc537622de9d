"""The search for the layout that fits a survey's links best, and for others that fit about as well."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from psds.error_model import ANCHOR_OFFSET_M, DECISIVE_COST, OUTLIER, Array, scale_costs
from psds.surveying.frame import Frame
from psds.surveying.layout import Layout, Links, Mask, refine

# A link's median keeps the anchor's offset, however many ranges it has. Uncalibrated boards can add much more.
_NOISES_M = [ANCHOR_OFFSET_M * 2 ** (step / 2) for step in range(7, -1, -1)]
_ROUGH_NOISE_M = _NOISES_M[0]
_STARTS = 18
SAME_M = 0.3  # two layouts that differ by less are one


class Fit(NamedTuple):
    best: Layout
    rivals: list[Layout]
    noise_m: float  # of a link that is not blocked
    spare: int  # links beyond those that the layout needs
    score: float  # a cost that compares fits with different unknowns and noise

    @property
    def noisy(self) -> bool:
        return self.noise_m > 1.5 * ANCHOR_OFFSET_M


def search(links: Links, frame: Frame, paths_m: Array) -> Fit:
    """`paths_m` are the shortest paths between all points, which give a first rough layout."""
    free, rough = frame.free, _scaled(paths_m)
    # The model ignores links that are far out, so begin with a noise as wide as the links themselves.
    wide_m = max(float(np.median(links.lengths_m)) / 2, _ROUGH_NOISE_M)
    starts = [refine(links, Layout(frame.pinned(points)), free, wide_m) for points in (rough, *_turned(rough))]
    fits = [refine(links, start, free, _ROUGH_NOISE_M) for start in _distinct(starts, frame)]

    def score(layout: Layout, noise_m: float) -> float:
        return links.cost(layout, noise_m) + _noise_cost(links, frame, noise_m)

    best, narrowed = min(fits, key=lambda layout: links.cost(layout, _ROUGH_NOISE_M)), []
    for noise_m in _NOISES_M:
        best = refine(links, best, free, noise_m)
        narrowed.append((best, noise_m))
    scores = np.array([score(*each) for each in narrowed])
    best, noise_m = narrowed[scores.argmin()]
    if links.residuals_m(best).max() > OUTLIER * noise_m:
        best, noise_m = narrowed[_expected_noise(scores)]

    def cost(layout: Layout) -> float:
        return links.cost(layout, noise_m)

    fits = [best, *(refine(links, layout, free, noise_m) for layout in fits)]
    for _ in free:
        best = min(fits, key=cost)
        fits += [refine(links, start, free, noise_m) for start in _nearby(links, best, free, noise_m)]
        if cost(best) - min(map(cost, fits)) < 0.1:
            break
    best, *others = sorted(fits, key=cost)
    rivals = [layout for layout in others if cost(layout) < cost(best) + DECISIVE_COST]
    return Fit(best, rivals, noise_m, _spare(links, frame), min(score(best, noise_m), scores.min()))


def best_possible_score(links: Links, frame: Frame) -> float:
    """The score of a layout that fits every link exactly."""
    return _noise_cost(links, frame, min(_NOISES_M))


def _expected_noise(scores: Array) -> int:
    """Which of `_NOISES_M` is nearest to their root mean square, weighed by probability.

    On an obstructed site they score about alike, and the best is often a narrow one that trusts a few lucky links.
    """
    noises_m = np.array(_NOISES_M)
    costs = scores - np.log(noises_m) + scale_costs(noises_m)  # the prior takes the place of the one more link
    chances = np.exp(costs.min() - costs)
    return int(np.abs(np.log(noises_m**2 * chances.sum() / (chances @ noises_m**2))).argmin())


def _spare(links: Links, frame: Frame) -> int:
    return max(len(links.lengths_m) - frame.unknowns, 0)


def _noise_cost(links: Links, frame: Frame, noise_m: float) -> float:
    """Each unknown can make one link fit exactly, so only the spare links tell how small the noise is.

    One more is counted, so that the least noise is assumed where no link is spare.
    """
    return (_spare(links, frame) + 1) * math.log(noise_m / _ROUGH_NOISE_M)


def _distinct(layouts: list[Layout], frame: Frame) -> list[Layout]:
    kept: list[Layout] = []
    for layout in layouts:
        if all(frame.apart_m(layout.points, other.points).max() > SAME_M for other in kept):
            kept.append(layout)
    return kept


def _scaled(paths_m: Array) -> Array:
    """Classical multidimensional scaling, widest axis first."""
    centring = np.eye(len(paths_m)) - 1 / len(paths_m)
    values, vectors = np.linalg.eigh(-centring @ paths_m**2 @ centring / 2)
    points: Array = vectors[:, :-4:-1] * np.sqrt(np.maximum(values[:-4:-1], 0.1))
    return points


def _turned(points: Array) -> Iterator[Array]:
    """The layout, shaken and in random attitudes."""
    generator, centred = np.random.default_rng(0), points - points.mean(axis=0)
    for attempt in range(_STARTS):
        attitude = np.linalg.svd(generator.normal(size=(3, 3)))[0] * generator.choice((-1, 1), 3)
        yield centred @ attitude + generator.normal(size=points.shape) * centred.std() * (attempt % 3) / 4


def _nearby(links: Links, layout: Layout, free: Mask, noise_m: float) -> Iterator[Layout]:
    """Starts that may escape from a wrong local fit, or lead to a rival."""
    # One blocked link can bend the whole of a fit, so try the worst few left out.
    for worst in np.argsort(-links.residuals_m(layout))[:3]:
        yield refine(links.only(np.arange(len(links.first)) != worst), layout, free, noise_m)
    # Mirror each point in the plane of its neighbours, or in their line where its height is known.
    linked, limit = links.matrix(1.0, len(free)) > 0, links.cost(layout, 10 * noise_m) + 2 * DECISIVE_COST
    for at, point in enumerate(layout.points):
        if size := int(free[at].sum()):
            neighbours = layout.points[linked[at], :size]
            centre = neighbours.mean(axis=0)
            normal = np.linalg.svd(neighbours - centre)[2][-1]
            start = Layout(layout.points.copy(), layout.offset_m)
            start.points[at, :size] -= 2 * ((point[:size] - centre) @ normal) * normal
            if links.cost(start, 10 * noise_m) < limit:
                yield start
