"""M-splines, and their integrals, the I-splines."""

from typing import Any

import numpy as np

from splinekit._core.inputs import as_column
from splinekit._core.types import Data, Floats
from splinekit.bases.basis import Basis, Options
from splinekit.bases.bspline import AnyDegreeTransformer
from splinekit.bases.combination import Combination, clamped, whole_areas
from splinekit.bases.knots import Knots, KnotVector, resolve_knots
from splinekit.bases.matrices import DesignMatrix, basis_matrix


def mspline_basis(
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
    """Evaluate B-splines scaled so that each integrates to 1 over the bounds.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    knots, degree, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `bspline_basis`.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + degree + intercept)

    Examples
    --------
    >>> mspline_basis([0, 1, 5], knots=[1], degree=0)
    array([[1.  , 0.  ],
           [0.  , 0.25],
           [0.  , 0.25]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, dtype=dtype)
    vector = resolve_knots(column, knots, degree, bounds)
    return basis_matrix(msplines(vector, options), column, options)


def ispline_basis(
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
    """Evaluate the integrals of the M-splines, which rise from 0 to 1 between the bounds.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    knots, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `bspline_basis`. About half of all entries are 1, so `sparse` saves little.
    degree : int, optional
        The degree of the M-splines. The I-splines' pieces are one degree higher.

    Returns
    -------
    ndarray or csr_array of shape (n, interior knots + degree + intercept)

    Examples
    --------
    >>> ispline_basis([0, 1, 3, 5], knots=[1], degree=0)
    array([[0. , 0. ],
           [1. , 0. ],
           [1. , 0.5],
           [1. , 1. ]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, dtype=dtype)
    vector = resolve_knots(column, knots, degree, bounds)
    return basis_matrix(isplines(vector, options), column, options)


def msplines(knots: KnotVector, options: Options) -> Basis:
    """Build the M-splines."""
    areas = _areas(*clamped(knots, Combination.diagonal(np.ones(knots.n_basis))), knots.n_basis)
    basis = Basis(knots, knots.n_basis, Combination.diagonal(1 / areas))
    return basis.with_intercept(options.intercept)


def isplines(knots: KnotVector, options: Options) -> Basis:
    """Build the I-splines, on the knots that integration needs."""
    within, parts = clamped(knots, Combination.diagonal(np.ones(knots.n_basis)))
    areas = _areas(within, parts, knots.n_basis)
    scaled = Combination(parts.spline, parts.column, parts.weight / areas[parts.column])
    basis = Basis(within, knots.n_basis, scaled, integrals=1, rises_to_one=True)
    return basis.with_intercept(options.intercept)


def _areas(within: KnotVector, parts: Combination, n_columns: int) -> Floats:
    """Return each column's integral over the bounds, which `within` repeats."""
    areas = np.bincount(parts.column, parts.weight * whole_areas(within)[parts.spline], n_columns)
    if not areas.min() > 1e-305:
        raise ValueError(
            "knots leaves a B-spline with no area within the bounds, so it cannot be scaled to 1. "
            "Remove the knots that lie on a bound, or move the exterior ones closer."
        )
    return np.asarray(areas, float)


class MSplineBasis(AnyDegreeTransformer, saved=True):
    """`mspline_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, degree, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `mspline_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement, df, zero_at, flat_at
        As in `BSplineBasis`.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> MSplineBasis(knots=2).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 12)
    """

    _build, _tag = msplines, "ms"


class ISplineBasis(AnyDegreeTransformer, saved=True):
    """`ispline_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    knots, degree, derivative, intercept, bounds, extrapolate, sparse, dtype
        As in `ispline_basis`, for each column of X. `knots` and `bounds` may be dicts by
        column.
    placement, df, zero_at, flat_at
        As in `BSplineBasis`.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X.

    Examples
    --------
    >>> ISplineBasis(knots=2).fit([[0, 10], [1, 30]]).transform([[0.5, 12]]).shape
    (1, 12)
    """

    _build, _tag, _ends = isplines, "is", "the end condition of being 0 at the lower bound"
