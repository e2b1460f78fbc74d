"""Periodic B-splines."""

from typing import Any

import numpy as np

from splinekit._core.inputs import Column, as_bounds, as_column
from splinekit._core.types import Data, Floats
from splinekit.bases.basis import Basis, Options
from splinekit.bases.combination import Combination
from splinekit.bases.knots import Knots, KnotVector, resolve_knots
from splinekit.bases.matrices import DesignMatrix, basis_matrix
from splinekit.bases.placement import Placement
from splinekit.bases.transformer import SplineTransformer


def periodic_spline_basis(
    x: Data,
    knots: Knots = 3,
    degree: int | None = None,
    *,
    bounds: Data = None,
    derivative: int = 0,
    intercept: bool = True,
    sparse: bool = False,
    dtype: Any = np.float64,
) -> DesignMatrix:
    """Evaluate B-splines that wrap around on `bounds`.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates, from any period. A missing value gives a row of NaN.
    knots, degree, derivative, intercept, sparse, dtype
        As in `bspline_basis`. Exterior knots play no part. Integrals grow from period to period.
    bounds : pair
        One period. Required unless `knots` is a KnotVector.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + intercept)

    Examples
    --------
    >>> periodic_spline_basis([0, 4, 24, 28], knots=2, degree=1, bounds=(0, 24))
    array([[1. , 0. , 0. ],
           [0.5, 0.5, 0. ],
           [1. , 0. , 0. ],
           [0.5, 0.5, 0. ]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, dtype=dtype)
    vector = periodic_knots(column, knots, degree, bounds)
    return basis_matrix(periodic_splines(vector, options), column, options)


def periodic_splines(knots: KnotVector, options: Options) -> Basis:
    """Build the splines on `periodic_knots`: those that are a period apart share a column."""
    size, splines = len(knots.interior) + 1, np.arange(knots.n_basis)
    folded = Combination(splines, splines % size, np.ones(knots.n_basis))
    return Basis(knots, size, folded, periodic=True).with_intercept(options.intercept)


class PeriodicSplineBasis(SplineTransformer, saved=True):
    """`periodic_spline_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, degree, bounds, derivative, intercept, sparse, dtype
        As in `periodic_spline_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement, df, zero_at, flat_at
        As in `BSplineBasis`.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> PeriodicSplineBasis(bounds=(0, 24)).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 8)
    """

    _build, _tag, _has_differences = periodic_splines, "cyclic", True

    def __init__(
        self,
        knots: Knots = 3,
        degree: int | None = None,
        *,
        bounds: Data = None,
        derivative: int = 0,
        intercept: bool = True,
        sparse: bool = False,
        placement: Placement = "equal",
        df: Data = None,
        zero_at: Data = None,
        flat_at: Data = None,
        dtype: Any = np.float64,
    ) -> None:
        self.df, self.zero_at, self.flat_at, self.dtype = df, zero_at, flat_at, dtype
        self.knots, self.degree, self.bounds = knots, degree, bounds
        self.derivative, self.intercept, self.sparse = derivative, intercept, sparse
        self.placement = placement

    def _extra_columns(self) -> int:
        return 1

    def _place(
        self,
        column: Column,
        knots: Knots,
        bounds: Data,
        placement: Placement,
        weight: Floats | None,
    ) -> KnotVector:
        return periodic_knots(column, knots, self.degree, bounds, placement, weight=weight)


def periodic_knots(
    column: Column | None,
    knots: Knots,
    degree: int | None,
    bounds: Data,
    placement: Placement = "equal",
    quiet: bool = False,
    weight: Floats | None = None,
) -> KnotVector:
    """Resolve `knots`, and let the exterior ones repeat the pattern of the period."""
    if bounds is None and not isinstance(knots, KnotVector):
        raise TypeError(
            "A periodic spline needs bounds, because the range of x is not its period. "
            "Pass one period, such as bounds=(0, 24)."
        )
    if placement != "equal" and column is not None and bounds is not None:
        column = column._replace(values=wrap(column.values, as_bounds(bounds)))
    given = resolve_knots(column, knots, degree, bounds, placement, quiet, weight)
    (lower, upper), degree = given.bounds, given.degree
    cycle = np.concatenate([[lower], given.interior])
    turns, place = np.divmod(np.arange(-degree, len(cycle) + degree + 1), len(cycle))
    # Anchoring later turns at the upper bound keeps both bounds exact.
    full = np.where(
        turns > 0,
        upper + (cycle[place] - lower) + (turns - 1) * (upper - lower),
        cycle[place] + turns * (upper - lower),
    )
    return KnotVector._from_full(full, degree)


def wrap(x: Floats, bounds: tuple[float, float]) -> Floats:
    """Move `x` into [lower, upper), leaving the values that are there already as they are."""
    lower, upper = bounds
    outside = np.flatnonzero((x < lower) | (x >= upper))
    wrapped = x.copy()
    wrapped[outside] = np.minimum(lower + np.mod(x[outside] - lower, upper - lower), upper)
    return wrapped


def fold(matrix: Floats, size: int) -> Floats:
    """Add column j to column j mod `size`, in place, and return the first `size` columns."""
    for j in range(size, matrix.shape[1]):
        matrix[:, j % size] += matrix[:, j]
    return matrix[:, :size]
