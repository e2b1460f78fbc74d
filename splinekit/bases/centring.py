"""Centred columns that stay sparse."""

import numpy as np
from scipy import sparse

from splinekit._core.types import Floats, Matrix


def centring_matrix(sums: Floats) -> Matrix:
    """Return a sparse T, one column short of square, orthonormal and orthogonal to `sums`.

    As in Haar's wavelets, the places are joined in pairs, the pairs in fours and so on, and each
    join gives a column that sets its halves against each other. A row has an entry for each level.
    Differences of neighbours would be sparser, but a ridge penalty on those flattens slow curves.
    """
    size, places = len(sums), np.arange(len(sums))
    # The length of each group's part of `sums`, and that part as a unit vector.
    lengths, unit = np.abs(sums) / np.abs(sums).max(), np.where(sums < 0, -1.0, 1.0)
    rows, columns, entries = [places[:0]], [places[:0]], [unit[:0]]
    for level in range((size - 1).bit_length()):
        halves = np.append(lengths, [0.0] * (len(lengths) % 2)).reshape(-1, 2)
        lengths = np.hypot(*halves.T)
        halves[lengths == 0, 0] = 1.0
        shares = halves / np.hypot(*halves.T)[:, None]
        pair, side = np.divmod(places >> level, 2)
        middle = (2 * pair + 1) << level
        is_joined = middle < size
        rows.append(places[is_joined])
        columns.append(middle[is_joined] - 1)
        entries.append(((2 * side - 1) * shares[pair, 1 - side] * unit)[is_joined])
        unit = unit * shares[pair, side]
    matrix = sparse.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), (size, size - 1)
    )
    matrix.eliminate_zeros()
    return matrix
