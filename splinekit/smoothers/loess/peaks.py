"""Narrow peaks and dips, which a robust fit at a large span takes for outliers."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from splinekit._core.types import Floats, Indices, Mask
from splinekit.smoothers.loess.points import Points

_FEWEST_SITES = 4
#: The largest typical step within a peak or at its rim, as a share of its height.
_STEEPEST = 0.45


def find_peaks(points: Points, errors: Floats, limit: float) -> Mask:
    """Mark the points whose residuals are past `limit` because the fit has missed a peak.

    Outliers are scattered, or come in a burst that begins with a jump. A peak is a patch of
    large residuals of one sign, too wide for chance, that rises by small steps.
    """
    sites, places = points.distinct
    heights = np.bincount(places, errors) / np.bincount(places)
    sides = np.sign(heights) * (np.abs(heights) > limit)
    n, large = len(sites), np.flatnonzero(sides)
    if not _FEWEST_SITES <= len(large) < n / 2:
        return np.zeros(points.n, bool)
    here, there = _links(sites * points.inverse_scale, large)
    inner = sides[here] == sides[there]
    graph = sparse.csr_matrix((np.ones(inner.sum()), (here[inner], there[inner])), (n, n))
    n_patches, patch = connected_components(graph, directed=False)

    sizes, tops = np.bincount(patch), np.zeros(n_patches)
    np.maximum.at(tops, patch[large], np.abs(heights[large]))
    # The chance that a patch gains one more site, if large residuals fall at random.
    others = np.maximum(len(large) - sizes, 1) / n
    growth = np.minimum(others * (2 * points.p - 1), 1.0)
    wide = (sizes >= _FEWEST_SITES) & (len(large) * growth ** (sizes - 1) < 0.01)

    def typical_step(links: Mask) -> Floats:
        owners, steps = patch[here[links]], heights[here[links]] - heights[there[links]]
        counts = np.bincount(owners, minlength=n_patches)
        return np.sqrt(np.bincount(owners, steps**2, n_patches) / np.maximum(counts, 1))

    gradual = np.maximum(typical_step(inner), typical_step(~inner)) < _STEEPEST * tops
    return (wide & gradual)[patch[places]]


def _links(sites: Floats, chosen: Indices) -> tuple[Indices, Indices]:
    """Pair each chosen site with its neighbours: the next on each side, or the 2p nearest."""
    n, p = sites.shape
    if p == 1:
        neighbours = np.clip(chosen[:, None] + [-1, 1], 0, n - 1)
    else:
        neighbours = KDTree(sites).query(sites[chosen], min(2 * p + 1, n))[1][:, 1:]
    return np.repeat(chosen, neighbours.shape[1]), neighbours.astype(np.intp).ravel()
