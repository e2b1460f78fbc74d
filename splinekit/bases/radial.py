"""Radial (thin-plate) bases in any dimension."""

import math

import numpy as np

from splinekit._core.convert import column_names
from splinekit._core.inputs import as_finite, as_matrix
from splinekit._core.limits import MAX_DEGREE, MAX_DENSE_COLUMNS, MAX_KNOTS, allocate, check_count
from splinekit._core.options import brief, check_flag, check_int
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Data, Floats
from splinekit._kernels import radial
from splinekit.bases.by_column import columns_by_label


def radial_basis(X: Data, knots: Data, *, order: int | None = None, whiten: bool = True) -> Floats:
    """Evaluate C(r) = r^(2m - p), times ln r when p is even, at each distance r to a knot.

    Parameters
    ----------
    X : array-like of shape (n,) or (n, p)
        The points. A missing value gives a row of NaN.
    knots : array-like of shape (K,) or (K, p)
        The knots, such as ``KDTree(X, bucket).knots()``.
    order : int, optional
        m, with 2m > p. By default the smallest such m that is at least 2.
    whiten : bool, default True
        Whether to multiply by V diag(d)^(-1/2) U', where U diag(d) V' is the SVD of
        C(knots, knots). Null directions get weight 0.

    Returns
    -------
    ndarray of shape (n, K)

    Examples
    --------
    >>> radial_basis([0, 1, 3], knots=[0, 1], whiten=False)
    array([[ 0.,  1.],
           [ 1.,  0.],
           [27.,  8.]])
    """
    points = as_matrix(X)
    centers = as_radial_knots(columns_by_label(knots, column_names(X), "knots"), points.shape[1])
    functions = RadialFunctions(centers, radial_order(order, points.shape[1]))
    return functions.matrix(points, functions.whitening() if check_flag(whiten, "whiten") else None)


def radial_order(order: int | None, p: int) -> int:
    """Return the order m for p predictors."""
    if order is None:
        return max(2, p // 2 + 1)
    order = check_int(order, "order", 1, max(MAX_DEGREE, p))
    if 2 * order <= p:
        raise ValueError(
            f"order must exceed half the {p} predictors; got {order}. Use {p // 2 + 1} or more."
        )
    return order


def as_radial_knots(knots: Data, p: int) -> Floats:
    """Read knots as an array of shape (K, p)."""
    if knots is None or np.isscalar(knots):
        raise TypeError(
            f"knots must be an array of points; got {brief(knots)}. Pass KDTree(X, "
            "bucket).knots(), or let RadialBasis place them."
        )
    centers = as_finite(knots, "knots")
    if centers.ndim == 1 and p == 1:
        centers = centers[:, None]
    if centers.ndim != 2 or centers.shape[1] != p or len(centers) == 0:
        raise ValueError(
            f"knots must have shape (K, {p}) to match X, with K at least 1; got {centers.shape}. "
            "Pass one row per knot."
        )
    check_count(len(centers), MAX_KNOTS, "The number of knots", "Use fewer.")
    return centers


class RadialFunctions:
    """The functions C(|x - knot|) for checked knots and order."""

    def __init__(self, knots: Floats, order: int) -> None:
        self.knots, self.order = knots.copy(), order
        self.exponent = 2 * order - knots.shape[1]
        self._by_axis = knots.T.copy()

    def __reduce__(self) -> tuple[type["RadialFunctions"], tuple[Floats, int]]:
        return RadialFunctions, (self.knots, self.order)

    def raw(self, points: Floats, out: Floats | None = None) -> Floats:
        """Evaluate one block of rows, unwhitened."""
        out = np.empty((len(points), len(self.knots))) if out is None else out
        radial.evaluate(points, self._by_axis, self.exponent // 2, self.exponent % 2 == 0, out)
        return out

    def slopes(self, x: Floats, derivative: int) -> Floats:
        """Differentiate the unwhitened functions of one predictor, from the right at a knot."""
        gap = x[:, None] - self.knots[:, 0]
        factor = float(math.perm(self.exponent, derivative))
        return np.where(gap >= 0, factor, -factor) * gap ** max(self.exponent - derivative, 0)

    def whitening(self) -> Floats:
        """Return V diag(d)^(-1/2) U'."""
        scaled, vectors = self.whitening_factors()
        return scaled @ vectors.T

    def whitening_factors(self) -> tuple[Floats, Floats]:
        """Return V diag(d)^(-1/2) and U, without their null directions."""
        size = len(self.knots)
        check_count(size, MAX_DENSE_COLUMNS, "The number of knots to whiten", "Use fewer knots.")
        between = self.raw(self.knots)
        width = np.ptp(self.knots, axis=0).max()
        if width and not abs(np.log10(width)) * max(self.exponent, 2) < 140:
            raise ValueError(
                f"The knots span {width:g}, and that to the power {self.exponent} is beyond what "
                "float64 can work with. Rescale X and the knots."
            )
        # The matrix is symmetric, so its SVD is its eigendecomposition with the signs moved to V.
        values, vectors = np.linalg.eigh(between)
        magnitudes = np.abs(values)
        kept = magnitudes > size * np.finfo(float).eps * magnitudes.max()
        vectors = vectors[:, kept]
        return vectors * (np.sign(values[kept]) / np.sqrt(magnitudes[kept])), vectors

    def matrix(self, points: Floats, whitening: Floats | None) -> Floats:
        """Evaluate all rows."""
        n, size = len(points), len(self.knots)
        out = allocate((n, size))
        if whitening is None:
            for_blocks(lambda b: self.raw(points[b], out[b]), n, rows_per_block(size))
        else:  # The product dominates, and BLAS brings its own threads.
            step = min(max(n // 16, 256), rows_per_block(size))
            for_blocks(
                lambda b: np.matmul(self.raw(points[b]), whitening, out[b]), n, step, threads=False
            )
        return out
