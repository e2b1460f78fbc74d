"""B-splines."""

from typing import Any

import numpy as np

from splinekit._core.inputs import as_column
from splinekit._core.types import Data
from splinekit.bases.basis import Basis, Options
from splinekit.bases.knots import Knots, KnotVector, resolve_knots
from splinekit.bases.matrices import DesignMatrix, basis_matrix
from splinekit.bases.placement import Placement
from splinekit.bases.transformer import SplineTransformer


def bspline_basis(
    x: Data,
    knots: Knots = 3,
    degree: int | None = None,
    *,
    derivative: int = 0,
    intercept: bool = True,
    bounds: Data = None,
    extrapolate: str = "linear",
    sparse: bool = False,
    dtype: Any = np.float64,
) -> DesignMatrix:
    """Evaluate B-splines by de Boor's recurrence.

    Intervals are closed on the left, and the last one on the right too.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    knots : int, sequence or KnotVector, default 3
        A count of equally spaced interior knots (exterior ones continue the spacing), the
        interior knots themselves (the bounds are repeated), or a complete KnotVector.
    degree : int, optional
        The KnotVector's degree by default, else 3.
    derivative : int, default 0
        The order of the derivative. Above the degree, the result is zero. -1 gives the
        integral from the lower bound, and -2 the integral of that.
    intercept : bool, default True
        False drops the first column, as R does.
    bounds : pair, optional
        The domain. The range of `x` by default.
    extrapolate : {"linear", "polynomial", "constant", "zero", "nan", "raise"}, default "linear"
        What the columns are beyond the bounds. Derivatives and integrals follow from that.
    sparse : bool, default False
        Whether to return a ``scipy.sparse.csr_array``.
    dtype : {np.float64, np.float32}, default np.float64
        The type of the result. float32 is computed in float64, and rounded once.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + degree + intercept)

    Examples
    --------
    >>> bspline_basis([0, 0.5, 1, 2], knots=[1], degree=1)
    array([[1. , 0. , 0. ],
           [0.5, 0.5, 0. ],
           [0. , 1. , 0. ],
           [0. , 0. , 1. ]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, dtype=dtype)
    vector = resolve_knots(column, knots, degree, bounds)
    return basis_matrix(bsplines(vector, options), column, options)


def bsplines(knots: KnotVector, options: Options) -> Basis:
    """Build the B-splines."""
    return Basis(knots, knots.n_basis).with_intercept(options.intercept)


class AnyDegreeTransformer(SplineTransformer):
    """A transformer that takes the arguments of `bspline_basis`."""

    def __init__(
        self,
        knots: Knots = 3,
        degree: int | None = None,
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
        self.knots, self.degree, self.derivative = knots, degree, derivative
        self.intercept, self.bounds, self.extrapolate = intercept, bounds, extrapolate
        self.sparse = sparse
        self.placement = placement


class BSplineBasis(AnyDegreeTransformer, saved=True):
    """`bspline_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, degree, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `bspline_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement : {"equal", "quantile"} or list, default "equal"
        Where a count of knots goes. A list of levels between 0 and 1 puts a knot at each of
        those quantiles, in place of the count.
    df : int, optional
        The number of columns for each predictor, in place of a count of knots.
    zero_at, flat_at : number or list, optional
        Keep only the curves whose value, or slope, is 0 at these x. Each independent condition
        takes away one column. With `zero_at` the constant is gone, so `intercept` has no effect.
        These two, `placement` and `df` may be dicts by column too.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> BSplineBasis(knots=2).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 12)
    """

    _build, _tag, _has_differences = bsplines, "bs", True
