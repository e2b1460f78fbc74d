"""The cross-product kernels against products of full matrices."""

import numpy as np
import pytest

from splinekit._kernels import gram
from splinekit.terms.pieces import Piece, join_intervals

pytestmark = pytest.mark.usefixtures("instruction_set")


def random_rows(rng, n, margins):
    """Return a Kronecker product of packed rows, with (values, columns) for each margin."""
    product = None
    for width, n_columns in margins:
        first = rng.integers(0, n_columns - width + 1, n).astype(np.intp)
        own = Piece.packed(first, rng.normal(size=(n, width)), n_columns)
        product = own if product is None else product.times(own)
    return product


SHAPES = [[(1, 1)], [(3, 9)], [(4, 4)], [(4, 11)], [(4, 60)], [(1, 3), (4, 6)], [(4, 5), (4, 5)]]


# Few rows are summed in place, and many in a scratch array if the result is small.
@pytest.mark.parametrize("n", [7, 5001])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_every_pair_of_patterns(n, is_weighted):
    rng = np.random.default_rng(n)
    weights = rng.random(n) if is_weighted else None
    pieces = [random_rows(rng, n, margins) for margins in SHAPES]
    matrices = [piece.csr().toarray() for piece in pieces]
    for a, left in zip(pieces, matrices, strict=True):
        weighted = left.T * weights if is_weighted else left.T
        for b, right in zip(pieces, matrices, strict=True):
            out = np.ones((a.n_columns, b.n_columns))
            cross = gram.Cross(a.pattern, b.pattern, out)
            gram.add((cross,), weights)
            gram.add((cross,), weights)
            np.testing.assert_allclose(out, 1 + 2 * weighted @ right, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [7, 5001])
def test_products_kept_apart_by_interval(n):
    rng = np.random.default_rng(n)
    a, b = random_rows(rng, n, [(4, 9)]), random_rows(rng, n, [(4, 7)])
    out = np.zeros((6, 4, 7))
    gram.add((gram.Cross(a.pattern, b.pattern, out.reshape(24, 7), True),), None)
    np.testing.assert_allclose(join_intervals(out), (a.csr().T @ b.csr()).toarray(), atol=1e-10)
