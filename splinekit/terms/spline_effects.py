"""Each spline penalty as fixed and random effects over B-spline coefficients.

The columns are built by sums of positive terms, not by inverting the penalty. Its null space is
then exact, and very uneven knots lose no accuracy.
"""

import functools

import numpy as np
from scipy.linalg import solve_triangular

from splinekit._core.types import Floats
from splinekit.bases.change_of_basis import power_coefficients, starts_at_or_after
from splinekit.bases.knots import KnotVector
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


def derivative(knots: KnotVector, order: int) -> Effects:
    """Let gamma'gamma be the integral of the squared derivative."""
    _check_range(knots, order)
    full, degree = knots.to_scipy(), knots.degree
    # The k-th derivative is a spline of degree - k on the knots without k at each end.
    supports = [
        full[degree + 1 : len(full) - k] - full[k : knots.n_basis] for k in range(order + 1)
    ]
    alive = supports[order] > 0
    lower = np.r_[full[order : knots.n_basis][alive], full[knots.n_basis : len(full) - order]]
    root = np.linalg.cholesky(derivative_penalty(KnotVector._from_full(lower, degree - order), 0))
    seed = np.zeros((len(alive), len(root)))
    seed[alive] = solve_triangular(root.T, np.eye(len(root)))
    return _integrate(seed, [supports[k] / (degree + 1 - k) for k in range(order, 0, -1)])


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
    fixed = np.empty((len(seed), 0))
    for step in steps:
        from_left = _running_sum(step, from_left)
        from_right = -_running_sum(step[::-1], from_right[::-1])[::-1]
        # A step of 0 is a knot at which this derivative may jump for free.
        jumps = np.arange(len(step) + 1)[:, None] >= np.append(0, 1 + np.flatnonzero(step == 0))
        fixed = np.linalg.qr(np.hstack([jumps, _running_sum(step, fixed)]))[0]
    random = _smaller(from_left, from_right)
    return Effects(fixed, random, random - fixed @ (fixed.T @ random), np.ones(len(fixed)))


def _running_sum(step: Floats, columns: Floats) -> Floats:
    out = np.zeros((len(step) + 1, columns.shape[1]))
    np.cumsum(step[:, None] * columns, axis=0, out=out[1:])
    return out


def _smaller(a: Floats, b: Floats) -> Floats:
    """Pick, column by column, the smaller of two versions that differ by a polynomial."""
    return np.where(np.abs(a).sum(axis=0) <= np.abs(b).sum(axis=0), a, b)


def truncated_power(knots: KnotVector) -> Effects:
    """Let gamma be the coefficients of the truncated powers, in the user's units."""
    (lower, upper), terms = knots.bounds, knots.degree + 1
    _check_range(knots, knots.degree)
    shifts, powers = column_terms(knots)
    shifts[:terms] = (lower + upper) / 2
    whole = power_coefficients(knots, shifts, powers)
    right_of_knot = starts_at_or_after(knots)
    proper = whole[:, terms:] * right_of_knot
    fixed, triangle = np.linalg.qr(whole[:, :terms])
    log_det = 2 * float(np.log(np.abs(np.diag(triangle))).sum())
    random = _smaller(proper, -whole[:, terms:] * ~right_of_knot)
    return Effects(fixed, random, proper, np.ones(len(fixed)), log_det)


def periodic(knots: KnotVector, order: int, by_derivative: bool) -> Effects:
    """Take the effects from the SVD of the penalty's root."""
    size = len(knots.interior) + 1
    if by_derivative:
        _check_range(knots, order)
        if (np.unique(knots.interior, return_counts=True)[1] > knots.degree + 1 - order).any():
            raise ValueError(
                f"knots repeats so often that the periodic spline has no derivative of order "
                f"{order}. Remove repeats, or use penalty='difference'."
            )
        root = fold(derivative_root(knots, order).toarray(), size)
    else:
        root = difference_matrix(size, order, periodic=True).toarray()
    _, values, vectors = np.linalg.svd(root, full_matrices=False)
    fixed = np.full((size, min(order, 1)), size**-0.5)
    rank = size - fixed.shape[1]
    random = vectors[:rank].T / np.maximum(values[:rank], values[0] * np.finfo(float).eps)
    random -= fixed @ (fixed.T @ random)
    return Effects(fixed, random, random, np.ones(size))
