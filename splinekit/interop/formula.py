"""The formula terms."""

from typing import Any

from splinekit._core.optional import import_optional
from splinekit._core.options import check_flag, check_int
from splinekit._core.transformer import Transformer
from splinekit._core.types import Data
from splinekit.bases.bspline import BSplineBasis
from splinekit.bases.knots import Knots, degree_or_cubic
from splinekit.bases.natural import NaturalSplineBasis
from splinekit.bases.periodic import PeriodicSplineBasis
from splinekit.bases.radial_transformer import RadialBasis
from splinekit.bases.truncated_power import TruncatedPowerBasis
from splinekit.interop.stateful import stateful

Plan = tuple[tuple[Data, ...], Transformer]


def _knots(
    df: int | None, knots: Knots, without_knots: int, intercept: bool, default: int
) -> Knots:
    """Return the knots that give `df` columns, where no knots would give `without_knots`."""
    if df is None:
        return default if knots is None else knots
    if knots is not None:
        raise ValueError("df and knots both set the number of columns. Pass only one of them.")
    least = without_knots + check_flag(intercept, "intercept")
    return check_int(df, "df", max(least, 1)) - least


@stateful
def bs(
    x: Data,
    df: int | None = None,
    knots: Knots = None,
    degree: int | None = None,
    *,
    intercept: bool = False,
    bounds: Data = None,
    extrapolate: str = "polynomial",
) -> Plan:
    """B-splines, with the columns of R's ``bs``.

    Parameters
    ----------
    x : array-like of shape (n,)
        The predictor.
    df : int, optional
        The number of columns. Knots then go at quantiles of `x`.
    knots, degree, bounds
        As in `bspline_basis`. With neither `df` nor `knots`, there is no interior knot.
    intercept : bool, default False
        Whether to keep the first column.
    extrapolate : str, default "polynomial"
        As in `bspline_basis`. The default is R's behaviour.

    Returns
    -------
    ndarray of shape (n, df)

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("bs(x, df=5)", {"x": range(20)}).shape
    (20, 6)
    """
    count = _knots(df, knots, degree_or_cubic(degree), intercept, 0)
    placement = "quantile" if knots is None else "equal"
    return (x,), BSplineBasis(
        count,
        degree,
        intercept=intercept,
        bounds=bounds,
        extrapolate=extrapolate,
        placement=placement,
    )


@stateful
def ns(
    x: Data,
    df: int | None = None,
    knots: Knots = None,
    *,
    intercept: bool = False,
    bounds: Data = None,
) -> Plan:
    """Natural cubic splines, with the columns of R's ``ns``.

    Parameters
    ----------
    x, df, knots, intercept, bounds
        As in `bs`.

    Returns
    -------
    ndarray of shape (n, df)

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("ns(x, df=3)", {"x": range(20)}).shape
    (20, 4)
    """
    count, placement = _knots(df, knots, 1, intercept, 0), "quantile" if knots is None else "equal"
    return (x,), NaturalSplineBasis(count, intercept=intercept, bounds=bounds, placement=placement)


@stateful
def cyclic(
    x: Data,
    df: int | None = None,
    knots: Knots = None,
    degree: int | None = None,
    *,
    bounds: Data = None,
    intercept: bool = False,
    placement: str = "equal",
) -> Plan:
    """Periodic B-splines.

    Parameters
    ----------
    x, df, knots, degree, intercept
        As in `bs`, but with 3 knots by default.
    bounds : pair
        One period.
    placement : {"equal", "quantile"}, default "equal"
        Where the knots go.

    Returns
    -------
    ndarray of shape (n, df)

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("cyclic(hour, df=4, bounds=(0, 24))", {"hour": range(20)}).shape
    (20, 5)
    """
    count = _knots(df, knots, 0, intercept, 3)
    return (x,), PeriodicSplineBasis(
        count, degree, bounds=bounds, intercept=intercept, placement=placement
    )


@stateful
def tpf(
    x: Data,
    df: int | None = None,
    knots: Knots = None,
    degree: int | None = None,
    *,
    intercept: bool = False,
    bounds: Data = None,
    placement: str = "equal",
) -> Plan:
    """Truncated powers.

    Parameters
    ----------
    x, df, knots, degree, intercept, bounds
        As in `bs`, but with 3 knots by default.
    placement : {"equal", "quantile"}, default "equal"
        Where the knots go.

    Returns
    -------
    ndarray of shape (n, df)

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("tpf(x, knots=[5], degree=1) - 1", {"x": [0, 4, 9]}).tolist()
    [[0.0, 0.0], [4.0, 0.0], [9.0, 4.0]]
    """
    count = _knots(df, knots, degree_or_cubic(degree), intercept, 3)
    return (x,), TruncatedPowerBasis(
        count, degree, intercept=intercept, bounds=bounds, placement=placement
    )


@stateful
def radial(*columns: Data, **options: Any) -> Plan:
    """A radial basis in one or more predictors. Add their linear terms to the formula yourself.

    Parameters
    ----------
    *columns : array-like of shape (n,)
        The predictors.
    **options
        The arguments of `RadialBasis`.

    Returns
    -------
    ndarray of shape (n, K)

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("x + z + radial(x, z, knots=3)", {"x": range(20), "z": [0, 1] * 10}).shape
    (20, 12)
    """
    return columns, RadialBasis(**options)


def register() -> None:
    """Make the five terms known to formulaic everywhere, in place of its own ``bs``.

    formulaic forgets the caller's names, so without this, predictions from statsmodels on that
    engine cannot find the terms.

    Examples
    --------
    >>> register()
    """
    transforms = import_optional("formulaic.transforms", "register").TRANSFORMS
    transforms.update({term.__name__: term for term in (bs, ns, cyclic, tpf, radial)})
