"""Roughness penalties."""

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse

from splinekit._core.limits import MAX_DEGREE, MAX_KNOTS, allocate
from splinekit._core.options import brief, check_flag, check_int
from splinekit._core.types import Floats, Matrix
from splinekit.bases.basis import Basis
from splinekit.bases.knots import KnotVector
from splinekit.bases.matrices import basis_rows
from splinekit.bases.packed import evaluate


def difference_penalty(n_columns: int, order: int = 2, *, periodic: bool = False) -> Floats:
    """Return D'D, where D takes differences of neighbouring coefficients.

    Parameters
    ----------
    n_columns : int
        The number of coefficients.
    order : int, default 2
        The order of the differences. 0 gives the identity.
    periodic : bool, default False
        Whether the last coefficient neighbours the first.

    Returns
    -------
    ndarray of shape (n_columns, n_columns)

    Examples
    --------
    >>> difference_penalty(3, order=1)
    array([[ 1., -1.,  0.],
           [-1.,  2., -1.],
           [ 0., -1.,  1.]])
    """
    size = check_int(n_columns, "n_columns", 1, MAX_KNOTS)
    order, periodic = check_int(order, "order", 0, MAX_DEGREE), check_flag(periodic, "periodic")
    if order >= size and not periodic:
        raise ValueError(
            f"Differences of order {order} need more than {order} columns; n_columns is {size}. "
            "Lower the order."
        )
    out = allocate((size, size), "Use fewer columns.")
    root = difference_matrix(size, order, periodic)
    return (root.T @ root).toarray(out=out)


def derivative_penalty(knots: KnotVector, order: int = 2) -> Floats:
    """Return the integrals over the bounds of products of the B-splines' derivatives.

    Parameters
    ----------
    knots : KnotVector
        The basis.
    order : int, default 2
        The order of the derivatives. Above the degree, the result is zero.

    Returns
    -------
    ndarray of shape (n_basis, n_basis)
        S, for which c'Sc is the integral of the squared derivative of the spline Bc.

    Examples
    --------
    >>> derivative_penalty(KnotVector([], [0], [2], degree=1), order=1)
    array([[ 0.5, -0.5],
           [-0.5,  0.5]])
    """
    check_knot_vector(knots)
    order = check_int(order, "order")
    out = allocate((knots.n_basis, knots.n_basis), "Use fewer knots.")
    root = derivative_root(knots, order)
    return (root.T @ root).toarray(out=out)


def check_knot_vector(knots: object) -> None:
    """Refuse a count or a sequence where no x gives the bounds."""
    if not isinstance(knots, KnotVector):
        raise TypeError(
            f"knots must be a KnotVector; got {brief(knots)}. Make one with KnotVector.equal, "
            "KnotVector.quantile or KnotVector.from_scipy."
        )


def difference_matrix(size: int, order: int, periodic: bool) -> Matrix:
    """Return D as CSR."""
    root = sparse.csr_array(sparse.identity(size))
    for _ in range(order):
        root = root[np.roll(np.arange(size), -1)] - root if periodic else root[1:] - root[:-1]
    return root


def derivative_root(knots: KnotVector, order: int) -> Matrix:
    """Return a sparse E whose E'E is the derivative penalty, by an exact Gauss-Legendre rule."""
    knots = knots._shifted(shift_to_zero(knots))
    nodes, weights = _quadrature(knots, knots.degree - order)
    rows = evaluate(knots, nodes, order)
    rows.values[:] *= np.sqrt(weights)[:, None]
    return rows.csr()


def basis_penalty(basis: Basis, order: int) -> Floats:
    """Return the integrals over the bounds of products of any basis's derivatives."""
    basis = basis.shifted(shift_to_zero(basis.knots))
    nodes, weights = _quadrature(basis.knots, basis.degree - order)
    root = basis_rows(basis, nodes, order)
    if isinstance(root, np.ndarray):
        root *= np.sqrt(weights)[:, None]
        return root.T @ root
    root.data *= np.repeat(np.sqrt(weights), np.diff(root.indptr))
    return (root.T @ root).toarray()


def shift_to_zero(knots: KnotVector) -> float:
    """Nodes far from zero would round to a coarse grid, so such knots are moved there first."""
    lower, upper = knots.bounds
    return -lower if min(abs(lower), abs(upper)) > upper - lower else 0.0


def _quadrature(knots: KnotVector, degree: int) -> tuple[Floats, Floats]:
    """Return nodes and weights that integrate products of two pieces of `degree` exactly."""
    breaks = np.unique(np.r_[knots.bounds, knots.interior])
    nodes, weights = leggauss(max(degree, 0) + 1)
    halves = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + halves * (nodes + 1)).reshape(-1), (halves * weights).reshape(-1)
