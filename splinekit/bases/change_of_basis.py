"""The exact change between two bases, from their knots alone.

Both are written on one set of B-splines, fine enough for either, and there the one is solved for
the other. Truncated powers would lose digits in that, so their coefficients come from formulas.
"""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from splinekit._core.limits import MAX_DENSE_COLUMNS, check_bytes, check_count
from splinekit._core.options import brief
from splinekit._core.types import Floats, Matrix
from splinekit.bases.basis import Basis, Options
from splinekit.bases.bspline_form import BSplineForm
from splinekit.bases.curves import Curves
from splinekit.bases.jumps import as_powers
from splinekit.bases.knots import KnotVector
from splinekit.bases.penalties import check_knot_vector
from splinekit.bases.truncated_power import column_terms, truncated_powers

#: What is left of a sum is rounding, if it is below this share of the terms.
_ROUNDING = 1e-13
#: Knots that are this many rounding errors apart are the same knot.
_SAME_KNOT = 4 * np.finfo(float).eps


def change_of_basis(source: Any, target: Any) -> Floats:
    """Return T with ``target = source @ T`` over the target's bounds, from the knots alone.

    So ``T @ c`` turns the target's coefficients into the source's. There is such a T if the source
    has every curve that the target has: more knots, a higher degree, fewer conditions, or the same
    curves in other columns. It is accurate to rounding.

    Parameters
    ----------
    source, target : fitted transformer of one predictor, or KnotVector
        A KnotVector stands for its B-splines.

    Returns
    -------
    ndarray of shape (source's columns, target's columns)

    Raises
    ------
    ValueError
        If there is no such T. It names the knot, the degree or the end condition in the way.

    Examples
    --------
    >>> change_of_basis(KnotVector([1], [0], [2], 1), KnotVector([], [0], [2], 1))
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """
    return _change(_curves_of(source, "source"), _curves_of(target, "target"))


def bspline_to_truncated_power(knots: KnotVector) -> Floats:
    """Return T with B = P T within the bounds, from the knots alone.

    B is the B-spline basis and P the truncated-power basis, so ``T @ c`` turns B-spline
    coefficients into truncated-power ones.

    Parameters
    ----------
    knots : KnotVector
        The knots of both bases.

    Returns
    -------
    ndarray of shape (n_basis, n_basis)

    Examples
    --------
    >>> bspline_to_truncated_power(KnotVector([1], [0], [2], degree=1))
    array([[ 1.,  0.,  0.],
           [-1.,  1.,  0.],
           [ 1., -2.,  1.]])
    """
    check_knot_vector(knots)
    return _change(_powers_on(knots), _curves_of(knots, "knots"))


def truncated_power_to_bspline(knots: KnotVector) -> Floats:
    """Return the inverse of `bspline_to_truncated_power`: T with P = B T within the bounds.

    Parameters
    ----------
    knots : KnotVector
        The knots of both bases.

    Returns
    -------
    ndarray of shape (n_basis, n_basis)

    Examples
    --------
    >>> truncated_power_to_bspline(KnotVector([1], [0], [2], degree=1))
    array([[1., 0., 0.],
           [1., 1., 0.],
           [1., 2., 1.]])
    """
    check_knot_vector(knots)
    return _change(_curves_of(knots, "knots"), _powers_on(knots))


def _powers_on(knots: KnotVector) -> Curves:
    return Curves(truncated_powers(knots, Options.read(0, True, False)), 0, "polynomial")


def _curves_of(basis: Any, name: str) -> Curves:
    if isinstance(basis, KnotVector):
        return Curves(Basis(basis, basis.n_basis))
    if isinstance(basis, type) or not hasattr(basis, "_curves"):
        raise TypeError(
            f"{name} is {brief(basis)}. Pass a KnotVector, or a fitted transformer of one "
            "predictor such as BSplineBasis().fit(x). To compare matrices, use check_equivalence."
        )
    if basis._columns.size > 1:
        raise ValueError(
            f"{name} was fitted on {basis._columns.size} columns. Fit it on one predictor."
        )
    return basis._curves()


def _change(source: Curves, target: Curves) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        change = _find_change(source, target)
    if not np.isfinite(change).all():
        raise ValueError(
            "The change of basis has entries that are beyond float64. Rescale x, or lower the "
            "degree."
        )
    return change


def _find_change(source: Curves, target: Curves) -> Floats:
    shape, bounds = (source.basis.n_columns, target.basis.n_columns), target.basis.knots.bounds
    check_bytes(24.0 * shape[0] * shape[1], f"A change of shape {shape}", "Use fewer knots.")
    if 0 in shape[1:]:
        return np.empty(shape)
    lower, upper = source.basis.knots.bounds
    is_within = lower <= bounds[0] and bounds[1] <= upper
    plain = source._replace(basis=source.conditioned[0]) if source.conditioned else source
    by_formula = plain.is_powers and (is_within or source.extrapolate == "polynomial")
    if by_formula and (change := _into_powers(source, plain.basis, target)) is not None:
        return change
    own, other = source.form(bounds), target.form(bounds)
    # On a part of the bounds, the knots outside it give powers more ways to make a curve.
    if not (by_formula and bounds == (lower, upper)):
        knots = _common_knots(own.knots, other.knots)
        weights = own.weights if knots is own.knots else source.weights_on(own, knots)
        other = other._replace(knots=_snapped(other.knots, knots))
        is_whole = knots is own.knots and source.derivative <= 0
        if (
            change := _solve(weights, target.weights_on(other, knots).toarray(), is_whole)
        ) is not None:
            return change
    raise ValueError(
        f"No change of basis gives target from source: {_obstacle(source, own, other)}"
    )


def _snapped(knots: KnotVector, onto: KnotVector) -> KnotVector:
    """Move each knot that differs from one of `onto` only by rounding."""
    sites, full = np.unique(onto._full), knots._full
    nearest = sites[((sites[1:] + sites[:-1]) / 2).searchsorted(full)]
    is_same = np.abs(nearest - full) <= _SAME_KNOT * np.abs(onto.bounds).max()
    return KnotVector._derived(np.where(is_same, nearest, full), knots.degree)


def _needs(knots: KnotVector, degree: int, bounds: tuple[float, float]) -> dict[float, int]:
    """Count how often splines of a higher degree need each knot between the bounds."""
    sites, counts = np.unique(knots.interior, return_counts=True)
    pairs = zip(sites.tolist(), (counts + degree - knots.degree).tolist(), strict=True)
    return {site: count for site, count in pairs if bounds[0] < site < bounds[1]}


def _common_knots(own: KnotVector, other: KnotVector) -> KnotVector:
    """Return knots for the splines of both, on the bounds of `other`: `own`, if they will do."""
    other, degree = _snapped(other, own), max(own.degree, other.degree)
    present, needed = (_needs(knots, degree, other.bounds) for knots in (own, other))
    counts = {site: max(present.get(site, 0), needed.get(site, 0)) for site in present | needed}
    if counts == present and (own.bounds, own.degree) == (other.bounds, degree):
        return own
    counts |= dict.fromkeys(other.bounds, degree + 1)
    return KnotVector._derived(np.sort(np.repeat(list(counts), list(counts.values()))), degree)


def _solve(weights: Matrix, wanted: Floats, is_whole: bool) -> Floats | None:
    """Return T with weights @ T = wanted, if there is one.

    A whole basis has independent columns. Its derivatives, or a part of its range, may not.
    """
    n, count = weights.shape
    if count == 0:
        return None if wanted.any() else wanted[:0]
    if n == count and (weights != sparse.identity(n)).nnz == 0:
        return wanted
    check_count(count, MAX_DENSE_COLUMNS, "The number of source's columns", "Use fewer knots.")
    matrix = weights.toarray()
    sizes = np.ldexp(1.0, np.frexp(np.abs(matrix).max(axis=0))[1])
    matrix /= sizes
    scaled = linalg.lstsq(matrix, wanted, 1e-16 if is_whole else 1e-11, lapack_driver="gelsy")[0]
    misses = np.abs(matrix @ scaled - wanted).max(axis=0)
    terms = np.abs(wanted) + np.abs(matrix) @ np.abs(scaled) / 10
    is_exact = (misses <= _ROUNDING * terms.max(axis=0)).all()
    return scaled / sizes[:, None] + 0.0 if is_exact else None


def _power_keys(knots: KnotVector, skip: int = 0) -> list[tuple[float, int]]:
    """Name the truncated powers by their knot, which is -inf for a plain one, and their power."""
    shifts, powers = column_terms(knots)
    shifts[: knots.degree + 1] = -np.inf
    return list(zip(shifts.tolist(), powers.tolist(), strict=True))[skip:]


def _into_powers(source: Curves, powers: Basis, target: Curves) -> Floats | None:
    """Write the target in its own truncated powers, and find each among the source's."""
    plain, kept = target.conditioned or (target.basis, None)
    if target._replace(basis=plain).is_powers:
        knots = plain.knots
        coef = np.eye(knots.n_basis)[:, knots.n_basis - plain.n_columns :]
        coef = coef if kept is None else coef @ kept
        noise = _ROUNDING * np.abs(coef)
    else:
        knots, weights = target.form(target.basis.knots.bounds)
        jumps = as_powers(knots)
        coef = jumps @ weights
        noise = _ROUNDING * np.outer(np.abs(jumps).sum(axis=1), BSplineForm(knots, weights).sizes())
    skip = powers.knots.n_basis - powers.n_columns
    places = {key: j for j, key in enumerate(_power_keys(powers.knots, skip))}
    rows = np.array([places.get(key, -1) for key in _power_keys(_snapped(knots, powers.knots))])
    if (np.abs(coef) > noise)[rows < 0].any():
        return None
    change, allowed = np.zeros((2, powers.n_columns, coef.shape[1]))
    change[rows[rows >= 0]], allowed[rows[rows >= 0]] = coef[rows >= 0], noise[rows >= 0]
    if source.conditioned is None:
        return change + 0.0
    # Each column that conditions have kept has a power of its own, with the coefficient 1.
    kept = source.conditioned[1].toarray()
    own = ((kept == 1) & (np.count_nonzero(kept, axis=1) == 1)[:, None]).argmax(axis=0)
    allowed += np.abs(kept) @ (allowed[own] + _ROUNDING * np.abs(change[own]))
    return change[own] if (np.abs(kept @ change[own] - change) <= allowed).all() else None


def _obstacle(source: Curves, own: BSplineForm, other: BSplineForm) -> str:
    """Say why the source lacks one of the target's curves."""
    degree, knots = own.knots.degree, _snapped(other.knots, own.knots)
    if knots.degree > degree:
        return f"target has degree {knots.degree}, but source has degree {degree}. Raise that."
    present = _needs(own.knots, degree, knots.bounds)
    for site, count in _needs(knots, degree, knots.bounds).items():
        if site not in present:
            return f"target has the knot {site!r}, which source lacks. Add it to source's knots."
        if present[site] < count:
            return (
                f"source is too smooth at the knot {site!r}. At degree {degree} it needs that knot "
                f"{count} times, and has it {present[site]}. Repeat it."
            )
    limits, (lower, upper) = list(source.limits), source.basis.knots.bounds
    if knots.bounds[0] < lower or knots.bounds[1] > upper:
        limits.append(f"its continuation beyond its bounds {(lower, upper)}")
    return (
        f"source's curves are confined by {' and by '.join(limits) or 'their columns'}, and not "
        "all of target's are. Confine target likewise, or take B-splines as source."
    )
