"""Each spline penalty as short rows over differences of the coefficients."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from splinekit._core.types import Floats
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import evaluate
from splinekit.bases.penalties import shift_to_zero
from splinekit.fitting.solvers.differences import BandRows, Differences
from splinekit.terms import spline_effects
from splinekit.terms.spline_basis import SplineBasis

#: A window holds at least the three coefficients that a convex shape relates.
_NARROWEST = 3
#: A row of this size outweighs the data even at the least lam that is ever solved for.
_RIGID = 1e32


class BandedPenalty(NamedTuple):
    """The penalty gamma'gamma, where gamma = exp(log_unit) * rows @ states."""

    differences: Differences
    rows: BandRows
    log_unit: float
    #: The logarithm of a bound on the curve's variance, if rows @ states has unit variance.
    log_variance: float
    #: Orthonormal coefficients that are not penalized, and `Effects.log_det` for them.
    fixed: Floats
    log_det: float = 0.0
    #: Whether the random columns proper are 0 in the first interval, not orthogonal to `fixed`.
    starts_at_zero: bool = False

    #: The logarithms of the least and the greatest square of a row, on coefficients of +-1.
    log_stiffness: tuple[float, float] = (0.0, 0.0)
    #: Which rows are conditions: so stiff that they hold at any lam, and so no part of gamma.
    conditions: tuple[int, ...] = ()


def difference_order(basis: SplineBasis) -> int:
    """Return the order of the differences that the penalty weighs."""
    return basis.n_values if basis.penalty == "jumps" else basis.order


def has_banded_penalty(basis: SplineBasis) -> bool:
    """Tell whether the spline has the columns to fill a window."""
    return basis.size >= max(basis.n_values, difference_order(basis) + 1, _NARROWEST)


def banded_penalty(basis: SplineBasis) -> BandedPenalty:
    """Write the basis's penalty over differences."""
    if basis.penalty == "jumps":
        penalty = _jumps(basis.knots)
    else:
        penalty = _derivative(basis) if basis.penalty == "derivative" else _difference(basis)
    penalty = penalty._replace(log_stiffness=_log_stiffness(penalty.differences, penalty.rows))
    return _with_straight_ends(penalty) if basis.natural else penalty


def _with_straight_ends(penalty: BandedPenalty) -> BandedPenalty:
    """Hold the first and the last coefficient of the second derivative at 0."""
    differences, (first, values, _) = penalty.differences, penalty.rows
    ends = BandRows.plain(np.array([0, differences.length - 3], np.intp), np.full((2, 1), _RIGID))
    ends = differences.over_states(ends, 2)
    first, values = (
        np.insert(first, [0, len(first)], ends.first),
        np.insert(values, [0, len(first)], ends.values, 0),
    )
    return penalty._replace(rows=BandRows.plain(first, values), conditions=(0, len(first) - 1))


def _log_stiffness(differences: Differences, rows: BandRows) -> tuple[float, float]:
    top, sizes = np.ones(differences.length), np.zeros(len(rows.first))
    for step in differences.steps:
        top = (top[:-1] + top[1:]) / step[: len(top) - 1]
    for offset, column in enumerate(rows.values.T[differences.order :]):
        sizes += np.abs(column) * top[offset:].take(rows.first)
    least = sizes.min(where=sizes > 1e-100, initial=sizes.max())  # The rest are empty rows.
    return 2 * math.log(least), 2 * math.log(sizes.max())


def _difference(basis: SplineBasis) -> BandedPenalty:
    order, width = basis.order, max(basis.n_values, basis.order + 1, _NARROWEST)
    length = basis.size + (width - 1) * basis.periodic
    differences = Differences(np.ones((order, length)), width, basis.periodic)
    count = length - order if not basis.periodic else basis.size
    top = BandRows.plain(np.arange(count, dtype=np.intp), np.ones((count, 1)))
    rows = differences.over_states(top, order)
    fixed = _fixed(basis, [np.ones(length - k) for k in range(order, 0, -1)])
    return BandedPenalty(differences, rows, 0.0, max(2 * order - 1, 0) * math.log(length), fixed)


def _derivative(basis: SplineBasis) -> BandedPenalty:
    """Integrate the squared derivative, a spline of lower degree, by a Gauss-Legendre rule."""
    knots, order, (lower, upper) = basis.knots, basis.order, basis.knots.bounds
    spline_effects.check_derivative(knots, order, basis.periodic)
    unit, length = (upper - lower) / (len(knots.interior) + 1), knots.n_basis
    full = knots.to_scipy() + shift_to_zero(knots)
    breaks = full[knots.degree : length + 1]
    alive, derived = spline_effects.derived_knots(full, knots.degree, order)
    nodes, weights = roots_legendre(knots.degree - order + 1)
    intervals = np.flatnonzero(breaks[1:] > breaks[:-1])
    halves = np.diff(breaks)[intervals] / 2
    at_nodes = evaluate(derived, (breaks[intervals] + np.outer(nodes + 1, halves)).T.reshape(-1))
    values = at_nodes.values * np.sqrt(np.outer(weights / unit, halves)).T.reshape(-1, 1)
    top = BandRows.plain(np.flatnonzero(alive)[at_nodes.first], values).compressed(length - order)
    steps = spline_effects.derivative_steps(knots, order)
    width, scaled = max(basis.n_values, _NARROWEST), _positive(steps, unit, order, length)
    if basis.periodic:
        scaled = scaled.take(np.arange(basis.size + width - 1) % basis.size, axis=1)
    differences = Differences(scaled, width, basis.periodic)
    log_variance = (2 * order - 1) * math.log(len(breaks) if order else halves.min() / unit / 100)
    rows, log_unit = differences.over_states(top, order), (0.5 - order) * math.log(unit)
    return BandedPenalty(differences, rows, log_unit, log_variance, _fixed(basis, steps))


def _jumps(knots: KnotVector) -> BandedPenalty:
    """Take each truncated power's coefficient: the jump in that derivative, over its factorial."""
    degree, interior, (lower, upper) = knots.degree, knots.interior, knots.bounds
    fixed, log_det = spline_effects.polynomials(knots)
    unit, length = (upper - lower) / (len(interior) + 1), knots.n_basis
    first = np.searchsorted(interior, interior)
    repeats = np.arange(len(interior)) - first
    counts = np.searchsorted(interior, interior, "right") - first
    most = int(counts.max())
    steps = _positive(spline_effects.derivative_steps(knots, degree), unit, degree + 1, length)
    differences = Differences(steps, max(degree + most + 1, _NARROWEST))
    values, log_variances = np.empty((len(interior), differences.width)), []
    for repeat in range(most):
        # A derivative that jumps at a knot has one of its coefficients as its limit on each side.
        power, chosen = degree - repeat, np.flatnonzero(repeats == repeat)
        jumps = np.zeros((len(chosen), most + 1))
        jumps[:, repeat], jumps[np.arange(len(chosen)), counts[chosen]] = -1.0, 1.0
        rows = BandRows.plain(first[chosen], jumps * (unit**repeat / math.factorial(power)))
        values[chosen] = differences.over_states(rows, power).values
        log_variances.append((2 * power + 1) * math.log(length) - 2 * repeat * math.log(unit))
    rows = BandRows.plain(np.minimum(first, differences.n_windows - 1), values)
    log_unit = -degree * math.log(unit)
    return BandedPenalty(differences, rows, log_unit, max(log_variances), fixed, log_det, True)


def _positive(steps: list[Floats], unit: float, order: int, length: int) -> Floats:
    """Return `derivative_steps` in multiples of `unit`, lowest order first and padded with 1.

    A step is 0 where a derivative may jump. Any other serves there, so it borrows the last one.
    """
    out = np.ones((order, length))
    for row, step in zip(out, reversed(steps), strict=False):
        if not step.all():
            borrowed = step[np.maximum.accumulate(np.arange(len(step)) * (step > 0))]
            step = np.where(borrowed > 0, borrowed, unit)
        row[: len(step)] = step / unit
    return out


def _fixed(basis: SplineBasis, steps: list[Floats]) -> Floats:
    if basis.periodic:
        return np.full((basis.size, min(basis.order, 1)), basis.size**-0.5)
    return spline_effects.free_columns(basis.width, steps)
