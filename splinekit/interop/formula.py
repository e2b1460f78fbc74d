"""The formula terms."""

import functools
from typing import Any

import numpy as np

from splinekit._core.optional import import_optional
from splinekit._core.options import check_choice, check_flag, check_int, is_integer
from splinekit._core.types import Data
from splinekit.bases.bspline import BSplineBasis
from splinekit.bases.knots import Knots, KnotVector, degree_or_cubic
from splinekit.bases.natural import NaturalSplineBasis
from splinekit.bases.periodic import PeriodicSplineBasis
from splinekit.bases.radial_transformer import RadialBasis
from splinekit.bases.restricted_cubic import RestrictedCubicBasis
from splinekit.bases.truncated_power import TruncatedPowerBasis
from splinekit.interop.stateful import Memory, Plan, stateful
from splinekit.terms import Spline, Tensor
from splinekit.terms.design import Design

#: formulaic's words for `extrapolate`.
_EXTRAPOLATIONS = {
    "raise": "raise",
    "clip": "constant",
    "na": "nan",
    "zero": "zero",
    "extend": "polynomial",
}


def _knots(
    df: int | None, knots: Knots, without_knots: int, intercept: bool, default: int
) -> Knots:
    """Return the knots that give `df` columns, where no knots would give `without_knots`."""
    if df is None:
        return default if knots is None else knots
    least = without_knots + check_flag(intercept, "intercept")
    count = check_int(df, "df", max(least, 1)) - least
    if knots is None:
        return count
    places: Any = knots.interior if isinstance(knots, KnotVector) else knots
    given = knots if is_integer(knots) else np.size(places)
    if given != count:
        raise ValueError(
            f"df={df} needs {count} interior knots, but knots gives {given}. Pass only one of them."
        )
    return knots


def _plan(x: Data, basis: Any, **details: Any) -> Plan:
    """Plan a term of one of the spline transformers."""
    given = basis.bounds is not None and basis.placement == "equal"
    fixed = given or isinstance(basis.knots, KnotVector)
    return Plan((x,), basis, fixed, check_flag(basis.intercept, "intercept"), **details)


def _degree(degree: int | None, knots: Knots) -> int:
    return (
        knots.degree
        if degree is None and isinstance(knots, KnotVector)
        else degree_or_cubic(degree)
    )


@stateful
def bs(
    x: Data,
    df: int | None = None,
    knots: Knots = None,
    degree: int | None = None,
    include_intercept: bool | None = None,
    lower_bound: Data = None,
    upper_bound: Data = None,
    extrapolation: str | None = None,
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
    include_intercept, lower_bound, upper_bound, extrapolation : optional
        patsy's and formulaic's names for the next arguments, with their meaning. In formulaic,
        a call that uses one is answered by formulaic's own ``bs``.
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
    theirs = {
        "include_intercept": include_intercept,
        "lower_bound": lower_bound,
        "upper_bound": upper_bound,
        "extrapolation": extrapolation,
    }
    theirs = {name: value for name, value in theirs.items() if value is not None}
    if theirs and (intercept or bounds is not None or extrapolate != "polynomial"):
        raise ValueError(
            f"bs got {', '.join(theirs)} together with intercept, bounds or extrapolate, which "
            "are other names for the same things. Use one set of names."
        )
    if include_intercept is not None:
        intercept = bool(include_intercept)
    if extrapolation is not None:
        word = getattr(extrapolation, "value", extrapolation)
        extrapolate = _EXTRAPOLATIONS[check_choice(word, "extrapolation", tuple(_EXTRAPOLATIONS))]
    is_half = (lower_bound is None) != (upper_bound is None)
    if lower_bound is not None and upper_bound is not None:
        bounds = (lower_bound, upper_bound)
    basis = BSplineBasis(
        _knots(df, knots, _degree(degree, knots), intercept, 0),
        degree,
        intercept=intercept,
        bounds=bounds,
        extrapolate=extrapolate,
        placement="quantile" if knots is None else "equal",
    )
    return _plan(
        x,
        basis,
        half_bounds=(lower_bound, upper_bound) if is_half else None,
        native=functools.partial(_formulaics_bs, x, df, knots, degree, theirs),
        prefers_native=bool(theirs) and (knots is None or np.ndim(knots) == 1),
    )


def _formulaics_bs(
    x: Data,
    df: int | None,
    knots: Knots,
    degree: int | None,
    options: dict[str, Any],
    state: Memory,
) -> Any:
    native = import_optional("formulaic.transforms.basis_spline", "bs").basis_spline
    df = df if knots is None else None  # They are known to match.
    return native(x, df, knots, degree_or_cubic(degree), **options, _state=state)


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
    basis = NaturalSplineBasis(count, intercept=intercept, bounds=bounds, placement=placement)
    return _plan(x, basis)


@stateful
def rcs(x: Data, all_knots: Knots = 5, *, scaling: str = "range") -> Plan:
    """Restricted cubic splines, with the columns of Harrell's ``rcs``: x, then the curved ones.

    Parameters
    ----------
    x : array-like of shape (n,)
        The predictor.
    all_knots, scaling
        As in `restricted_cubic_basis`. The outer two knots count.

    Returns
    -------
    ndarray of shape (n, k - 1)
        For k knots. There is no constant column.

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("rcs(age, 4)", {"age": range(20, 80)}).shape
    (60, 4)
    """
    basis = RestrictedCubicBasis(all_knots, scaling=scaling, intercept=False)
    return Plan((x,), basis, fixed=not is_integer(all_knots))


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
    basis = PeriodicSplineBasis(
        count, degree, bounds=bounds, intercept=intercept, placement=placement
    )
    return _plan(x, basis)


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
    count = _knots(df, knots, _degree(degree, knots), intercept, 3)
    basis = TruncatedPowerBasis(
        count, degree, intercept=intercept, bounds=bounds, placement=placement
    )
    return _plan(x, basis)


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
    basis = RadialBasis(**options)
    return Plan(columns, basis, fixed=np.ndim(basis.knots) > 0 and not basis.scale)


@stateful
def te(*columns: Data, knots: Any = 1, interaction: bool = False) -> Plan:
    """A surface: the products of cubic B-splines in each predictor, centred on the data.

    Parameters
    ----------
    *columns : array-like of shape (n,)
        The predictors, at most four.
    knots : int, sequence or tuple, default 1
        The number of interior knots in every predictor, or a list of their places. A tuple has
        one such entry for each predictor.
    interaction : bool, default False
        Whether to leave out the functions of fewer predictors, which other terms then fit.

    Returns
    -------
    ndarray of shape (n, K)
        With k interior knots in each of p predictors, K is (k + 4)^p - 1, or (k + 3)^p for an
        interaction.

    Examples
    --------
    >>> import patsy
    >>> patsy.dmatrix("te(x, z)", {"x": np.arange(99) % 9, "z": np.arange(99) % 11}).shape
    (99, 25)
    """
    if not columns or any(np.shape(column)[1:] not in ((), (1,)) for column in columns):
        raise ValueError("te takes one column per argument, as in te(x, z).")
    each = knots if isinstance(knots, tuple) else (knots,) * len(columns)
    if len(each) != len(columns):
        raise ValueError(
            f"knots is a tuple of {len(each)}, but te has {len(columns)} columns. Pass an entry "
            "for each; the places of knots go in a list."
        )
    margins = [Spline(j, own) for j, own in enumerate(each)]
    return Plan(columns, Design([Tensor(*margins, interaction=interaction)], intercept=False))


def register(engine: str = "formulaic") -> None:
    """Make the terms known to a formula engine everywhere, in place of its own of the same names.

    formulaic forgets the caller's names, so without this, predictions from statsmodels on that
    engine cannot find the terms. With either engine, statsmodels loses them when a result is
    copied or reloaded.

    Parameters
    ----------
    engine : {"formulaic", "patsy"}, default "formulaic"
        The engine, which is changed for the whole process.

    Examples
    --------
    >>> register()
    """
    terms = {term.__name__: term for term in (bs, ns, rcs, cyclic, tpf, radial, te)}
    if check_choice(engine, "engine", ("formulaic", "patsy")) == "patsy":
        import_optional("patsy.eval", "register")._builtins_dict.update(terms)
        return
    transforms = import_optional("formulaic.transforms", "register").TRANSFORMS
    transforms.update(terms)
