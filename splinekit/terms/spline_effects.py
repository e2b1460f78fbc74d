"""Each spline penalty as fixed and random effects over B-spline coefficients.

The columns are built by sums of positive terms, not by inverting the penalty. Its null space is
then exact, and very uneven knots lose no accuracy.
"""

import functools

import numpy as np
from scipy.linalg import solve_triangular

from splinekit._core.limits import MAX_DENSE_COLUMNS, check_bytes, check_count
from splinekit._core.types import Floats, Mask
from splinekit.bases.jumps import starts_at_or_after
from splinekit.bases.knots import KnotVector
from splinekit.bases.marsden import power_coefficients
from splinekit.bases.penalties import derivative_penalty, derivative_root, difference_matrix
from splinekit.bases.periodic import fold
from splinekit.bases.truncated_power import column_terms
from splinekit.terms.splits import Effects


def difference(size: int, order: int) -> Effects:
    """Let gamma be the differences of the coefficients."""
    if order > size:
        raise ValueError(
            f"penalty_order is {order}, more than the spline's {size} columns. Lower it, or use "
            "more knots."
        )
    return (_small_difference if size <= 100 else _difference)(size, order)


def _difference(size: int, order: int) -> Effects:
    return _integrate(np.eye(size - order), [np.ones(size - k) for k in range(order, 0, -1)])


#: Fits of many small groups share their effects, which nothing writes to.
_small_difference = functools.lru_cache(maxsize=32)(_difference)


def derivative(knots: KnotVector, order: int, natural: bool = False) -> Effects:
    """Let gamma'gamma be the integral of the squared derivative. If `natural`, that ends at 0."""
    check_derivative(knots, order, periodic=False)
    alive, derived = derived_knots(knots.to_scipy(), knots.degree, order)
    inner = slice(1, -1) if natural else slice(None)
    root = np.linalg.cholesky(derivative_penalty(derived, 0)[inner, inner])
    seed = np.zeros((len(alive), len(root)))
    if root.size:
        seed[np.flatnonzero(alive)[inner]] = solve_triangular(root.T, np.eye(len(root)))
    return _integrate(seed, derivative_steps(knots, order))


def derived_knots(full: Floats, degree: int, order: int) -> tuple[Mask, KnotVector]:
    """Return which B-splines of a derivative are not 0 throughout, and the knots of those.

    The k-th derivative is a spline of degree - k on the knots without k at each end.
    """
    n_basis, end = len(full) - degree - 1, len(full) - order
    alive = full[degree + 1 : end] > full[order:n_basis]
    kept = np.concatenate([full[order:n_basis][alive], full[n_basis:end]])
    return alive, KnotVector._from_full(kept, degree - order)


def derivative_steps(knots: KnotVector, order: int) -> list[Floats]:
    """Return what turns each derivative's coefficients into differences, from `order` down to 1."""
    full, degree = knots.to_scipy(), knots.degree
    return [
        (full[degree + 1 : len(full) - k] - full[k : knots.n_basis]) / (degree + 1 - k)
        for k in range(order, 0, -1)
    ]


def check_derivative(knots: KnotVector, order: int, periodic: bool) -> None:
    """Refuse a derivative penalty that these knots cannot carry."""
    _check_range(knots, order)
    allowed = knots.degree + 1 - order
    if periodic and (knots.interior[allowed:] == knots.interior[:-allowed]).any():
        raise ValueError(
            f"knots repeats so often that the periodic spline has no derivative of order "
            f"{order}. Remove repeats, or use penalty='difference'."
        )


def _check_range(knots: KnotVector, power: int) -> None:
    """Refuse a penalty whose units, this power of those of x, would overflow."""
    width = knots.bounds[1] - knots.bounds[0]
    if abs(np.log10(width)) * power > 100:
        raise ValueError(
            f"x has the range {width:g}, and that to the power {power} is beyond what float64 can "
            "work with. Rescale x, or use the default basis and penalty."
        )


def _integrate(seed: Floats, steps: list[Floats]) -> Effects:
    """Undo differences c[i + 1] - c[i] = step[i] a[i], once per entry of `steps`."""
    from_left = from_right = seed
    for step in steps:
        from_left = _running_sum(step, from_left)
        from_right = -_running_sum(step[::-1], from_right[::-1])[::-1]
    fixed, random = free_columns(len(from_left), steps), _smaller(from_left, from_right)
    return Effects(fixed, random, random - fixed @ (fixed.T @ random), np.ones(len(fixed)))


def free_columns(size: int, steps: list[Floats]) -> Floats:
    """Return an orthonormal basis of the `size` coefficients whose last differences are 0."""
    fixed = np.empty((size - len(steps), 0))
    for step in steps:
        # A run of steps of 0 is one knot at which this derivative may jump for free.
        starts = np.flatnonzero(np.append(True, (step == 0) & np.append(True, step[:-1] > 0)))
        count, remedy = len(starts) + fixed.shape[1], "Repeat fewer knots, or lower penalty_order."
        check_count(count, MAX_DENSE_COLUMNS, "The number of unpenalized columns", remedy)
        check_bytes(32 * size * count, "The unpenalized part of the spline", remedy)
        jumps = np.arange(len(step) + 1)[:, None] >= starts
        fixed = np.linalg.qr(np.hstack([jumps, _running_sum(step, fixed)]))[0]
    return fixed


def _running_sum(step: Floats, columns: Floats) -> Floats:
    out = np.zeros((len(step) + 1, columns.shape[1]))
    np.cumsum(step[:, None] * columns, axis=0, out=out[1:])
    return out


def _smaller(a: Floats, b: Floats) -> Floats:
    """Pick, column by column, the smaller of two versions that differ by a polynomial."""
    return np.where(np.abs(a).sum(axis=0) <= np.abs(b).sum(axis=0), a, b)


def truncated_power(knots: KnotVector) -> Effects:
    """Let gamma be the coefficients of the truncated powers, in the user's units."""
    fixed, log_det = polynomials(knots)
    (shifts, powers), terms = column_terms(knots), knots.degree + 1
    whole = power_coefficients(knots, shifts[terms:], powers[terms:])
    right_of_knot = starts_at_or_after(knots)
    proper = whole * right_of_knot
    random = _smaller(proper, -whole * ~right_of_knot)
    return Effects(fixed, random, proper, np.ones(len(fixed)), log_det)


def polynomials(knots: KnotVector) -> tuple[Floats, float]:
    """Return orthonormal coefficients of the polynomials, and `Effects.log_det` for powers of x."""
    _check_range(knots, knots.degree)
    powers = np.arange(knots.degree + 1)
    centres = np.full(len(powers), sum(knots.bounds) / 2)
    fixed, triangle = np.linalg.qr(power_coefficients(knots, centres, powers))
    return fixed, 2 * float(np.log(np.abs(np.diag(triangle))).sum())


def periodic(knots: KnotVector, order: int, by_derivative: bool) -> Effects:
    """Take the effects from the SVD of the penalty's root."""
    size = len(knots.interior) + 1
    if by_derivative:
        check_derivative(knots, order, periodic=True)
        root = fold(derivative_root(knots, order).toarray(), size)
    else:
        root = difference_matrix(size, order, periodic=True).toarray()
    _, values, vectors = np.linalg.svd(root, full_matrices=False)
    fixed = np.full((size, min(order, 1)), size**-0.5)
    rank = size - fixed.shape[1]
    random = vectors[:rank].T / np.maximum(values[:rank], values[0] * np.finfo(float).eps)
    random -= fixed @ (fixed.T @ random)
    return Effects(fixed, random, random, np.ones(size))
