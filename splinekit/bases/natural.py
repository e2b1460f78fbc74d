"""Natural cubic splines."""

from typing import Any

import numpy as np

from splinekit._core.inputs import Column, as_column
from splinekit._core.types import Data, Floats
from splinekit.bases.basis import Basis, Options
from splinekit.bases.combination import Combination
from splinekit.bases.knots import Knots, KnotVector, resolve_knots
from splinekit.bases.matrices import DesignMatrix, basis_matrix
from splinekit.bases.packed import evaluate
from splinekit.bases.placement import Placement
from splinekit.bases.transformer import SplineTransformer

NATURAL_ENDS = "the natural end condition, of no curvature at the bounds"


def natural_spline_basis(
    x: Data,
    knots: Knots = 3,
    *,
    derivative: int = 0,
    intercept: bool = True,
    bounds: Data = None,
    extrapolate: str = "linear",
    sparse: bool = False,
    dtype: Any = np.float64,
) -> DesignMatrix:
    """Evaluate cubic splines that are linear beyond the bounds: the columns of R's ``ns``.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    knots, derivative, bounds, extrapolate, sparse, dtype
        As in `bspline_basis`. Exterior knots play no part, and a KnotVector must be cubic.
    intercept : bool, default True
        False gives the splines that are 0 at the lower bound, as in R.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + 1 + intercept)

    Examples
    --------
    >>> natural_spline_basis([0, 1, 2], knots=[1], intercept=False).round(4) + 0
    array([[ 0.    ,  0.    ],
           [ 0.5663, -0.2108],
           [ 0.3441,  0.7706]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, dtype=dtype)
    vector = natural_knots(column, knots, bounds)
    return basis_matrix(natural_splines(vector, options), column, options)


def natural_splines(knots: KnotVector, options: Options) -> Basis:
    """Build R's columns: B Q less its first two.

    Q comes from the Householder QR of the second derivatives at the bounds, and differs from the
    identity in six columns at most.
    """
    check_cubic(knots, "knots")
    skip = int(not options.intercept)
    size = knots.n_basis - skip
    mixed, plain = np.array(sorted({0, 1, 2, size - 3, size - 2, size - 1})), np.arange(3, size - 3)
    curvature = _curvature_at_bounds(knots)[:, skip:][:, mixed]
    if not np.isfinite(curvature).all():
        raise ValueError(
            "A knot is so near a bound that the curvature there is beyond float64. Leave that knot "
            "out, or transform x."
        )
    rotation = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]
    row, column, weight = Combination.of_matrix(rotation)
    ends = Combination(mixed[row] + skip, mixed[2:][column] - 2, weight)
    middle = Combination(plain + skip, plain - 2, np.ones(len(plain)))
    return Basis(knots, size - 2, Combination.joined([ends, middle]))


class NaturalSplineBasis(SplineTransformer, saved=True):
    """`natural_spline_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `natural_spline_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement, df, zero_at, flat_at
        As in `BSplineBasis`.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> NaturalSplineBasis(knots=2).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 8)
    """

    _build, _tag, _ends = natural_splines, "ns", NATURAL_ENDS

    def __init__(
        self,
        knots: Knots = 3,
        *,
        derivative: int = 0,
        intercept: bool = True,
        bounds: Data = None,
        extrapolate: str = "linear",
        sparse: bool = False,
        placement: Placement = "equal",
        df: Data = None,
        zero_at: Data = None,
        flat_at: Data = None,
        dtype: Any = np.float64,
    ) -> None:
        self.df, self.zero_at, self.flat_at, self.dtype = df, zero_at, flat_at, dtype
        self.knots, self.derivative, self.intercept = knots, derivative, intercept
        self.bounds, self.extrapolate, self.sparse = bounds, extrapolate, sparse
        self.placement = placement

    def _extra_columns(self) -> int:
        return 2

    def _place(
        self,
        column: Column,
        knots: Knots,
        bounds: Data,
        placement: Placement,
        weight: Floats | None,
    ) -> KnotVector:
        return natural_knots(column, knots, bounds, placement, weight)


def natural_knots(
    column: Column,
    knots: Knots,
    bounds: Data,
    placement: Placement = "equal",
    weight: Floats | None = None,
) -> KnotVector:
    """Resolve `knots` into cubic ones that repeat the bounds."""
    given = resolve_knots(column, knots, None, bounds, placement, weight=weight)
    check_cubic(given, "knots")
    return KnotVector._clamped(given.interior, given.bounds, 3)


def check_cubic(knots: KnotVector, name: str) -> None:
    """Refuse a KnotVector of another degree."""
    if knots.degree != 3:
        raise ValueError(
            f"These splines are cubic, but {name} has degree {knots.degree}. "
            "Make the KnotVector with degree=3."
        )


def _curvature_at_bounds(knots: KnotVector) -> Floats:
    """Return the second derivatives at the bounds, in units that cannot overflow."""
    lower, upper = knots.bounds
    scaled = KnotVector._from_full(np.ldexp(knots.to_scipy(), -np.frexp(upper - lower)[1]), 3)
    return evaluate(scaled, np.array(scaled.bounds), 2).dense()
