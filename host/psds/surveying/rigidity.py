"""What the pattern of a survey's links can fix, whatever their lengths."""

import numpy as np

from psds.error_model import Array
from psds.surveying.layout import Links, Mask


def shortest_paths_m(links: Links, count: int) -> Array:
    paths_m = links.matrix(np.maximum(links.lengths_m, 0.0), count, np.inf)
    for via in range(count):
        paths_m = np.minimum(paths_m, paths_m[:, via, None] + paths_m[via])
    return paths_m


def well_linked(links: Links, free: Mask) -> Mask:
    """The points with one more link than they have unknown coordinates, counting only links to other such points."""
    linked, kept = links.matrix(1.0, len(free)), np.ones(len(free), bool)
    while True:
        needed = np.minimum(free.sum(axis=1) + 1, max(kept.sum() - 1, 2))
        counts = linked @ kept
        weak = kept & free.any(axis=1) & (counts < needed)
        if not weak.any():
            return kept
        # One at a time, since the rest may be few enough to need fewer links.
        kept[np.argmin(np.where(weak, counts, np.inf))] = False


def globally_rigid(links: Links, among: Mask, dimensions: int) -> bool:
    """Whether the links `among` some points fix them in general position, with no part free to swing or fold over.

    They do if a random stress in equilibrium has a matrix of the greatest possible rank (Connelly's condition).
    """
    links, count = links.only(among[links.first] & among[links.second]), int(among.sum())
    if count <= dimensions + 1:
        return len(links.first) == count * (count - 1) // 2
    generator = np.random.default_rng(0)
    points, rows = generator.normal(size=(len(among), dimensions)), np.arange(len(links.first))
    rigidity = np.zeros((len(rows), *points.shape))
    rigidity[rows, links.first] = points[links.first] - points[links.second]
    rigidity[rows, links.second] = -rigidity[rows, links.first]
    flat, forces = rigidity.reshape(len(rows), -1), generator.normal(size=len(rows))
    forces -= flat @ np.linalg.lstsq(flat, forces, rcond=1e-10)[0]
    stress = links.matrix(forces, len(among))
    return int(np.linalg.matrix_rank(np.diag(stress.sum(axis=1)) - stress, 1e-7)) == count - dimensions - 1
