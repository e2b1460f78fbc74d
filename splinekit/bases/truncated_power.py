"""The truncated-power (polynomial-spline) basis."""

from typing import Any

import numpy as np

from splinekit._core.inputs import as_column
from splinekit._core.types import Data, Floats, Indices
from splinekit.bases.basis import Basis, Options
from splinekit.bases.combination import Combination
from splinekit.bases.knots import Knots, KnotVector, resolve_knots
from splinekit.bases.matrices import DesignMatrix, basis_matrix
from splinekit.bases.placement import Placement
from splinekit.bases.tails import Tails
from splinekit.bases.transformer import SplineTransformer

_NO_SPLINES = Combination.diagonal(np.empty(0))


def truncated_power_basis(
    x: Data,
    knots: Knots = 3,
    degree: int | None = None,
    *,
    derivative: int = 0,
    intercept: bool = True,
    bounds: Data = None,
    extrapolate: str = "polynomial",
    sparse: bool = False,
    dtype: Any = np.float64,
) -> DesignMatrix:
    """Evaluate 1, x, ..., x^d, then (x - t)+^d for each interior knot t.

    Each repeat of a knot adds the next lower power. Power 0 is the indicator of x >= t.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    knots, degree, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `bspline_basis`. By default the powers continue beyond the bounds.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + degree + intercept)

    Examples
    --------
    >>> truncated_power_basis([0, 1, 3], knots=[1], degree=2)
    array([[1., 0., 0., 0.],
           [1., 1., 1., 0.],
           [1., 3., 9., 4.]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, dtype=dtype)
    vector = resolve_knots(column, knots, degree, bounds)
    return basis_matrix(truncated_powers(vector, options), column, options)


def truncated_powers(knots: KnotVector, options: Options) -> Basis:
    """Build the powers, which are all tails and use no B-spline."""
    shifts, powers = column_terms(knots)
    starts = shifts.copy()
    starts[: knots.degree + 1] = -np.inf
    tails = Tails(starts, shifts, (np.arange(knots.degree + 1)[:, None] == powers).astype(float))
    basis = Basis(knots, knots.n_basis, _NO_SPLINES, tails=tails)
    return basis.with_intercept(options.intercept)


class TruncatedPowerBasis(SplineTransformer, saved=True):
    """`truncated_power_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, degree, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `truncated_power_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement, df, zero_at, flat_at
        As in `BSplineBasis`.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> TruncatedPowerBasis(knots=2).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 12)
    """

    _build, _tag = truncated_powers, "tpf"

    def __init__(
        self,
        knots: Knots = 3,
        degree: int | None = None,
        *,
        derivative: int = 0,
        intercept: bool = True,
        bounds: Data = None,
        extrapolate: str = "polynomial",
        sparse: bool = False,
        placement: Placement = "equal",
        df: Data = None,
        zero_at: Data = None,
        flat_at: Data = None,
        dtype: Any = np.float64,
    ) -> None:
        self.df, self.zero_at, self.flat_at, self.dtype = df, zero_at, flat_at, dtype
        self.knots, self.degree, self.derivative = knots, degree, derivative
        self.intercept, self.bounds, self.extrapolate = intercept, bounds, extrapolate
        self.sparse, self.placement = sparse, placement


def column_terms(knots: KnotVector) -> tuple[Floats, Indices]:
    """Return t and k of each column (x - t)^k, with t = 0 for the polynomial ones."""
    width = knots.degree + 1
    shifts, powers = knots._full[:-width].copy(), np.arange(knots.n_basis)
    shifts[:width] = 0.0
    # A knot's first copy has the full degree, and each further one a power less.
    interior = shifts[width:]
    powers[width:] = knots.degree - (powers[:-width] - interior.searchsorted(interior))
    return shifts, powers
