"""Centred columns that stay sparse."""

import numpy as np
from scipy import sparse

from splinekit._core.types import Floats, Matrix


def centring_matrix(sums: Floats) -> Matrix:
    """Return a sparse T, one column short of square, whose columns are orthogonal to `sums` >= 0.

    Each column but one has a multiple of a nearby column taken from it. That partner's sum is at
    least as large, to within a factor of 4, so T is well conditioned however skewed the data is.
    """
    size, places = len(sums), np.arange(len(sums))
    sizes = np.abs(sums) / np.abs(sums).max()
    # Classes of size, not sizes, decide: rounding in equal sums must not change the partners.
    ranks = np.floor(np.log(np.maximum(sizes, 1e-30)) / np.log(4) + 0.87)
    before, after = np.full(size, -2 * size), np.full(size, 3 * size)
    for rank in np.unique(ranks):
        members = ranks == rank
        peers, betters = np.r_[-2 * size, places[ranks >= rank]], places[ranks > rank]
        before[members] = peers[np.searchsorted(peers, places[members]) - 1]
        after[members] = np.r_[betters, 3 * size][np.searchsorted(betters, places[members])]
    kept = np.delete(places, np.argmax(ranks))
    partners = np.where(places - before <= after - places, before, after)[kept]
    entries = np.r_[np.ones(size - 1), -sums[kept] / np.where(sums == 0, 1.0, sums)[partners]]
    rows, columns = np.r_[kept, partners], np.tile(places[:-1], 2)
    matrix = sparse.csr_array((entries, (rows, columns)), shape=(size, size - 1))
    matrix.eliminate_zeros()
    return matrix
