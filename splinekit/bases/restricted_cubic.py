"""Restricted cubic splines, as in Harrell's "Regression Modeling Strategies"."""

from typing import Any

import numpy as np

from splinekit._core.columns import Columns
from splinekit._core.inputs import Column, as_column, check_varies
from splinekit._core.limits import MAX_DENSE_COLUMNS, check_count
from splinekit._core.notices import InputWarning, warn
from splinekit._core.options import brief, check_int, is_integer
from splinekit._core.types import Data, Floats
from splinekit._kernels import restricted
from splinekit.bases.basis import Basis, Options
from splinekit.bases.combination import Combination, check_table
from splinekit.bases.knots import Knots, KnotVector, check_counted, knot_list
from splinekit.bases.matrices import DesignMatrix, basis_matrix
from splinekit.bases.natural import NATURAL_ENDS, check_cubic
from splinekit.bases.placement import Placement, Ranked, read_placement
from splinekit.bases.tails import Tails
from splinekit.bases.transformer import Request, SplineTransformer


def restricted_cubic_basis(
    x: Data,
    all_knots: Knots = 5,
    *,
    scaling: str = "range",
    derivative: int = 0,
    intercept: bool = True,
    extrapolate: str = "linear",
    sparse: bool = False,
    dtype: Any = np.float64,
) -> DesignMatrix:
    """Evaluate 1, x and k - 2 cubic splines that are linear beyond the outer knots: Harrell's rcs.

    On knots t[1] .. t[k], spline j is (x - t[j])+^3, plus the multiples of (x - t[k-1])+^3 and
    (x - t[k])+^3 that make it linear beyond t[k], over a scale.

    Parameters
    ----------
    x : array-like of shape (n,)
        Numbers or dates. A missing value gives a row of NaN.
    all_knots : int, sequence or KnotVector, default 5
        The knots, or their number, with the outer two included. At least 3. A number puts them
        at Harrell's quantiles of `x`.
    scaling : {"range", "knot", "none"}, default "range"
        The scale: (t[k] - t[1])^2 as in Hmisc, t[k] - t[j], or 1.
    derivative, intercept, extrapolate, sparse, dtype
        As in `bspline_basis`. The outer knots are the bounds.

    Returns
    -------
    ndarray or csr_array of shape (n, k - 1 + intercept)

    Examples
    --------
    >>> restricted_cubic_basis([0, 1, 2, 3], all_knots=[0, 1, 2], scaling="none")
    array([[ 1.,  0.,  0.],
           [ 1.,  1.,  1.],
           [ 1.,  2.,  6.],
           [ 1.,  3., 12.]])
    """
    column = as_column(x)
    options = Options.read(derivative, intercept, sparse, extrapolate, scaling=scaling, dtype=dtype)
    basis = restricted_cubics(restricted_cubic_knots(column, all_knots), options)
    return basis_matrix(basis, column, options)


def restricted_cubics(knots: KnotVector, options: Options) -> Basis:
    """Build the splines by integrating their second derivatives, which cancels nothing.

    That of spline j is a tent: 0 at t[j] and t[k], and 6 (x - t[j]) up to t[k-1]. This form gives
    derivatives, integrals, penalties and every continuation. The plain values also get a closed
    form, as rows this short take less time to write than to look up in the general tables.
    """
    lower, upper = knots.bounds
    sites = np.r_[lower, knots.interior, upper]
    check_count(len(sites), MAX_DENSE_COLUMNS, "The length of all_knots", "Use fewer.")
    check_table(48 * len(sites) ** 2)
    # Listing the zeros too gives every interval the same columns, which is faster to write.
    spline, start = np.indices((len(sites) - 1, len(sites) - 2)).reshape(2, -1)
    heights = 6 * np.maximum(sites[spline] - sites[start], 0.0)
    if options.scaling == "range":
        heights = heights / (upper - lower) / (upper - lower)
    elif options.scaling == "knot":
        heights = heights / (upper - sites[start])
    line = Tails.none(len(sites), 2)
    line.starts[:2], line.coefficients[:, :2] = -np.inf, np.eye(2)
    tents = KnotVector._clamped(knots.interior, knots.bounds, 1)
    basis = Basis(tents, len(sites), Combination(spline, start + 2, heights), 2, tails=line)
    basis = basis.with_intercept(options.intercept)
    if options.extrapolate not in ("linear", "raise"):
        return basis
    spans = {"range": np.full(len(sites) - 2, upper - lower), "knot": np.sqrt(upper - sites[:-2])}
    roots = 1 / spans.get(options.scaling, np.ones(len(sites) - 2))

    def closed_form(X: Floats, column: int, out: Floats, start: int) -> None:
        restricted.evaluate(X, column, sites, roots, options.intercept, out, start)

    return basis._replace(closed_form=closed_form)


class RestrictedCubicBasis(SplineTransformer, saved=True):
    """`restricted_cubic_basis` as a transformer that remembers its knots.

    Parameters
    ----------
    all_knots, scaling, derivative, intercept, extrapolate, sparse, dtype
        As in `restricted_cubic_basis`, for each column of X. `all_knots` may be a dict by column.
    placement : list, optional
        The quantile level of each knot, the outer two included, in place of Harrell's.
    df, zero_at, flat_at
        As in `BSplineBasis`. A condition may lie anywhere within the range of x.

    Attributes
    ----------
    knots_ : list of KnotVector
        One for each column of X. Its bounds are the outer knots.

    Examples
    --------
    >>> knots = RestrictedCubicBasis(3).fit(range(101)).knots_[0]
    >>> knots.bounds, knots.interior
    ((10.0, 90.0), array([50.]))
    """

    _build, _tag, _fewest_knots = restricted_cubics, "rcs", 3
    _ends = NATURAL_ENDS

    def __init__(
        self,
        all_knots: Knots = 5,
        *,
        scaling: str = "range",
        derivative: int = 0,
        intercept: bool = True,
        extrapolate: str = "linear",
        sparse: bool = False,
        placement: Data = None,
        df: Data = None,
        zero_at: Data = None,
        flat_at: Data = None,
        dtype: Any = np.float64,
    ) -> None:
        self.df, self.zero_at, self.flat_at, self.dtype = df, zero_at, flat_at, dtype
        self.placement = placement
        self.all_knots, self.scaling, self.derivative = all_knots, scaling, derivative
        self.intercept, self.extrapolate, self.sparse = intercept, extrapolate, sparse

    def _requests(self, columns: Columns) -> list[Request]:
        requests = []
        for knots, levels, own in zip(
            self._by_column(columns, "all_knots"),
            self._by_column(columns, "placement"),
            self._shared_requests(columns),
            strict=True,
        ):
            # Given knots are resolved now, since they ask nothing of the data.
            knots = knots if is_integer(knots) else _given_knots(knots)
            is_harrells = levels is None or (isinstance(levels, str) and levels == "quantile")
            levels = None if is_harrells else read_placement(levels, with_ends=True)
            requests.append(own._replace(knots=knots, placement=levels))
        return requests

    def _extra_columns(self) -> int:
        return 0

    def _domain(self, knots: KnotVector, column: Column) -> tuple[float, float]:
        """Reach past the outer knots to the data, where the splines go on as lines."""
        if self.extrapolate != "linear":
            return knots.bounds
        return min(knots.bounds[0], column.low), max(knots.bounds[1], column.high)

    def _place(
        self,
        column: Column,
        knots: Knots,
        bounds: Data,
        placement: Placement,
        weight: Floats | None,
    ) -> KnotVector:
        return restricted_cubic_knots(column, knots, placement, weight)


def restricted_cubic_knots(
    column: Column, all_knots: Knots, levels: Placement = None, weight: Floats | None = None
) -> KnotVector:
    """Resolve `all_knots` into a cubic KnotVector whose bounds are the outer knots."""
    if levels is not None:
        check_counted(all_knots, "placement")
        all_knots = check_int(len(levels), "The length of placement", 3)
    if not is_integer(all_knots):
        return _given_knots(all_knots)
    count = check_int(all_knots, "all_knots", 3, MAX_DENSE_COLUMNS)
    check_varies(column.low, column.high, "x", "Pass the knots themselves as all_knots.")
    ranked = Ranked.of(column.values, weight, (column.low, column.high))
    if len(ranked.values) < 6:
        raise ValueError(
            f"Placing all_knots={count} knots takes at least 6 rows, but x has "
            f"{len(ranked.values)}. Pass more rows, or the knots themselves."
        )
    wanted = (
        _harrells_knots(ranked, count) if levels is None else ranked.at_levels(np.array(levels))
    )
    sites = np.unique(wanted)
    shortfall = (
        f"x has so few rows or so many ties that only {len(sites)} of the all_knots={count} knots "
        "are distinct"
    )
    if len(sites) < 3:
        raise ValueError(
            f"{shortfall}, and 3 are needed. Pass the knots themselves, or use x alone."
        )
    if len(sites) < count:
        warn(
            f"{shortfall}. Ask for fewer, or pass the knots themselves, to avoid this.",
            InputWarning,
        )
    return _cubic_on(sites)


def _given_knots(all_knots: Knots) -> KnotVector:
    if isinstance(all_knots, KnotVector):
        check_cubic(all_knots, "all_knots")
        listed = np.r_[all_knots.bounds, all_knots.interior]
    elif all_knots is None or np.isscalar(all_knots):
        raise TypeError(
            "all_knots must be an int (a count), a sequence of knots or a KnotVector; got "
            f"{brief(all_knots)}."
        )
    else:
        listed = knot_list(all_knots, "all_knots")
    sites = np.unique(listed)
    if len(sites) < 3:
        raise ValueError(
            f"all_knots must hold at least 3 distinct knots, the outer two included; got "
            f"{brief(sites.tolist())}. Add knots."
        )
    if len(sites) < len(listed):
        warn(
            "all_knots has repeats, which add no column. Leave them out to avoid this warning.",
            InputWarning,
        )
    return _cubic_on(sites)


def _cubic_on(sites: Floats) -> KnotVector:
    return KnotVector._clamped(sites[1:-1], (sites[0], sites[-1]), 3)


def _harrells_knots(ranked: Ranked, count: int) -> Floats:
    """Apply the default rule of Hmisc's ``rcspline.eval``. The result may have repeats."""
    values = ranked.values
    edges = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1, len(values)]
    if len(edges) - 1 <= count + 2:
        return values[edges[1:-2]]

    # Where only an extreme value is common, as zeros often are, the next value is that end's knot.
    is_common = 20 * np.diff(edges) >= len(values)
    piled_low, piled_high = is_common[[0, -1]] & ~is_common[1:-1].any()
    fixed = values[edges[[1, -3]]][[piled_low, piled_high]]
    rest = ranked.take(slice(edges[2] if piled_low else 0, edges[-3] if piled_high else None))

    n_free, outer = count - len(fixed), 4 if count == 3 else 2 if count <= 6 else 1  # In 40ths.
    if n_free == 1:
        return np.r_[fixed, rest.quantiles(np.array([1]), 2)]
    lowest, highest, gaps = 20 if n_free == 2 else outer, 40 - outer, n_free - 1
    free = rest.quantiles(lowest * gaps + np.arange(n_free) * (highest - lowest), 40 * gaps)
    if 5 <= len(rest.values) < 100:
        free[0] = free[0] if piled_low else rest.values[4]
        free[-1] = free[-1] if piled_high else rest.values[-5]
    return np.r_[fixed, free]
