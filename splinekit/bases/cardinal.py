"""Cardinal cubic splines, whose coefficients are the curve's values at the knots."""

import dataclasses
from typing import Any

import numpy as np

from splinekit._core.inputs import Column, as_column
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import InputWarning, warn
from splinekit._core.types import Data, Floats
from splinekit.bases.basis import Basis, Options
from splinekit.bases.combination import Combination
from splinekit.bases.knots import Knots, KnotVector
from splinekit.bases.matrices import DesignMatrix, MatrixWriter, basis_matrix
from splinekit.bases.natural import NATURAL_ENDS, check_cubic, natural_knots, natural_splines
from splinekit.bases.periodic import periodic_knots, periodic_splines
from splinekit.bases.placement import Placement, domain
from splinekit.bases.transformer import SplineTransformer

#: A spline shrinks about fourfold at each knot. Dropping what is below this keeps rows short.
_NEGLIGIBLE = 1e-32


def cardinal_spline_basis(
    x: Data,
    knots: Knots = 3,
    *,
    periodic: bool = False,
    derivative: int = 0,
    intercept: bool = True,
    bounds: Data = None,
    extrapolate: str = "linear",
    sparse: bool = False,
    dtype: Any = np.float64,
) -> DesignMatrix:
    """Evaluate the natural cubic splines that are 1 at one knot or bound, and 0 at the others.

    These are the columns of mgcv's and patsy's ``cr``, or with `periodic` of their ``cc``.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    knots, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `bspline_basis`. Knots may not repeat, and exterior ones play no part.
    periodic : bool, default False
        Whether the splines wrap around on `bounds`. The upper bound then has no column of its own.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + 1 + intercept - periodic)

    Examples
    --------
    >>> cardinal_spline_basis([0, 0.5, 1, 2], knots=[1]).round(5) + 0
    array([[ 1.     ,  0.     ,  0.     ],
           [ 0.40625,  0.6875 , -0.09375],
           [ 0.     ,  1.     ,  0.     ],
           [ 0.     ,  0.     ,  1.     ]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, periodic, dtype=dtype)
    vector = _cardinal_knots(column, knots, bounds, options.periodic)
    return basis_matrix(cardinal_splines(vector, options), column, options)


def cardinal_splines(knots: KnotVector, options: Options) -> Basis:
    """Recombine the natural or periodic splines so that they interpolate the identity."""
    from scipy.sparse.linalg import splu  # Slow to import, and needed only here.

    build = periodic_splines if options.periodic else natural_splines
    base = build(knots, dataclasses.replace(options, intercept=True))
    size = base.n_columns
    check_count(size, MAX_DENSE_COLUMNS, "The number of cardinal splines", "Use fewer knots.")
    sites = np.r_[knots.bounds[0], knots.interior, knots.bounds[1]]
    if not np.diff(sites).min() > 1e-13 * (sites[-1] - sites[0]):
        raise ValueError(
            f"knots has {sites[np.diff(sites).argmin()]:g} twice, or very nearly, but a cardinal "
            "spline is 1 at one knot and 0 at the next. Remove the repeat."
        )
    at_sites = MatrixWriter([base], 0).csr(sites[:size, None])
    weights = base.spelled_out().csr(knots.n_basis, size) @ splu(at_sites.tocsc()).solve(
        np.eye(size)
    )
    weights[np.abs(weights) < _NEGLIGIBLE] = 0.0
    basis = base._replace(combination=Combination.of_matrix(weights))
    return basis.with_intercept(options.intercept)


class CardinalSplineBasis(SplineTransformer, saved=True):
    """`cardinal_spline_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, periodic, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `cardinal_spline_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement, df, zero_at, flat_at
        As in `BSplineBasis`.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> CardinalSplineBasis(knots=2).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 8)
    """

    _build, _tag, _ends = cardinal_splines, "cardinal", NATURAL_ENDS

    def __init__(
        self,
        knots: Knots = 3,
        *,
        periodic: bool = False,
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
        self.knots, self.periodic, self.derivative = knots, periodic, derivative
        self.intercept, self.bounds, self.extrapolate = intercept, bounds, extrapolate
        self.sparse, self.placement = sparse, placement

    def _extra_columns(self) -> int:
        return 1 if self.periodic else 2

    def _place(
        self,
        column: Column,
        knots: Knots,
        bounds: Data,
        placement: Placement,
        weight: Floats | None,
    ) -> KnotVector:
        return _cardinal_knots(column, knots, bounds, self.periodic, placement, weight)


def _cardinal_knots(
    column: Column,
    knots: Knots,
    bounds: Data,
    periodic: bool,
    placement: Placement = "equal",
    weight: Floats | None = None,
) -> KnotVector:
    if not periodic:
        return natural_knots(column, knots, bounds, placement, weight)
    if isinstance(knots, KnotVector):
        check_cubic(knots, "knots")
    elif bounds is None:
        bounds = domain(column, None)
        warn(
            f"No bounds were given, so the period is the range of x, {bounds[0]:g} to "
            f"{bounds[1]:g}, and those two count as the same point. Pass one period as bounds, "
            "such as bounds=(0, 24).",
            InputWarning,
        )
    return periodic_knots(column, knots, None, bounds, placement, weight=weight)
