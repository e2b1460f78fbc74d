"""Radial (thin-plate) bases in any dimension."""

import math
from typing import Any

import numpy as np

from splinekit._core.convert import column_names
from splinekit._core.inputs import as_finite, as_matrix
from splinekit._core.limits import MAX_DEGREE, MAX_DENSE_COLUMNS, MAX_KNOTS, allocate, check_count
from splinekit._core.options import brief, check_flag, check_int
from splinekit._core.rounding import check_dtype, fill_rows
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Data, Floats
from splinekit._kernels import radial
from splinekit.bases.by_column import columns_by_label


def radial_basis(
    X: Data, knots: Data, *, order: int | None = None, whiten: bool = True, dtype: Any = np.float64
) -> Floats:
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
    dtype : {np.float64, np.float32}, default np.float64
        As in `bspline_basis`.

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
    whitening = functions.whitening() if check_flag(whiten, "whiten") else None
    return functions.matrix(points, whitening, check_dtype(dtype))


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


def check_span(knots: Floats, exponent: int) -> None:
    """Refuse knots whose distances to this power would leave the range of float64."""
    width = np.ptp(knots, axis=0).max()
    if width and not abs(np.log10(width)) * max(exponent, 2) < 140:
        raise ValueError(
            f"The knots span {width:g}, and that to the power {exponent} is beyond what float64 "
            "can work with. Rescale X and the knots."
        )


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

    def along(self, points: Floats, axis: int, order: int) -> Floats:
        """Return a derivative of the unwhitened functions along one axis."""
        if order == 0:
            return self.raw(points)
        if points.shape[1] == 1:
            return self.slopes(points[:, 0], min(order, self.exponent + 1))
        if order > 2:
            raise ValueError(
                f"derivative is at most 2 for a surface of several columns; got {order}."
            )
        power, gaps = self.exponent, points[:, None, :] - self.knots
        along, squares = gaps[:, :, axis], np.einsum("ijk,ijk->ij", gaps, gaps)
        at_knot = squares == 0
        squares[at_knot] = 1.0
        # C(r) = r^power * L, where L is ln r or 1, and `rise` is r dL/dr.
        L, rise = (np.log(squares) / 2, 1.0) if power % 2 == 0 else (1.0, 0.0)
        lower, slope = squares ** (power / 2 - 1), power * L + rise
        curvature = ((power - 2) * slope + power * rise) * along**2 / squares
        values = lower * (slope * along if order == 1 else slope + curvature)
        values[at_knot] = 0.0 if order == 1 or power > 2 else np.nan
        return values

    def whitening(self) -> Floats:
        """Return V diag(d)^(-1/2) U'."""
        scaled, vectors = self.whitening_factors()
        return scaled @ vectors.T

    def whitening_factors(self) -> tuple[Floats, Floats]:
        """Return V diag(d)^(-1/2) and U, without their null directions."""
        size = len(self.knots)
        check_count(size, MAX_DENSE_COLUMNS, "The number of knots to whiten", "Use fewer knots.")
        between = self.raw(self.knots)
        check_span(self.knots, self.exponent)
        # The matrix is symmetric, so its SVD is its eigendecomposition with the signs moved to V.
        values, vectors = np.linalg.eigh(between)
        magnitudes = np.abs(values)
        kept = magnitudes > size * np.finfo(float).eps * magnitudes.max()
        vectors = vectors[:, kept]
        return vectors * (np.sign(values[kept]) / np.sqrt(magnitudes[kept])), vectors

    def matrix(self, points: Floats, whitening: Floats | None, dtype: str = "float64") -> Floats:
        """Evaluate all rows."""
        n, size = len(points), len(self.knots)
        out = allocate((n, size), dtype=dtype)
        if whitening is None:
            return fill_rows(out, lambda b, to: self.raw(points[b], to), rows_per_block(size))
        # The product dominates, and BLAS brings its own threads.
        step = min(max(n // 16, 256), rows_per_block(size))
        return fill_rows(
            out, lambda b, to: np.matmul(self.raw(points[b]), whitening, to), step, False
        )
