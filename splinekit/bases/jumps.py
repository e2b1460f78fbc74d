"""B-splines as truncated powers, from the jumps in their derivatives."""

import math

import numpy as np

from splinekit._core.limits import allocate
from splinekit._core.types import Floats, Mask
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import evaluate
from splinekit.bases.truncated_power import column_terms


def as_powers(knots: KnotVector) -> Floats:
    """Return the coefficients (rows) that each truncated power has in each B-spline."""
    size, degree = knots.n_basis, knots.degree
    out = allocate((size, size), "Use fewer knots.")
    out[:] = 0.0
    out[: degree + 1, : degree + 1] = first_piece(knots)
    # A truncated power's coefficient is the jump in that derivative, over its factorial.
    # Limits from the left are limits from the right on the mirrored knots.
    shifts, powers = column_terms(knots)
    mirrored = KnotVector._from_full(-knots.to_scipy()[::-1], degree)
    band = np.arange(degree + 1)
    for k in np.unique(powers[degree + 1 :]).tolist():
        rows = degree + 1 + np.flatnonzero(powers[degree + 1 :] == k)
        after, before = evaluate(knots, shifts[rows], k), evaluate(mirrored, -shifts[rows], k)
        factorial = float(math.factorial(k))
        out[rows[:, None], after.first[:, None] + band] += after.values / factorial
        mirrored_columns = size - 1 - (before.first[:, None] + band)
        out[rows[:, None], mirrored_columns] -= (-1) ** k * before.values / factorial
    return out


def first_piece(knots: KnotVector) -> Floats:
    """Return the coefficients of 1, x, ..., x^d (rows) in the B-splines' first piece."""
    degree, full = knots.degree, knots.to_scipy()
    # With no interior knot, the first piece continues to x = 0, wherever that lies.
    alone = KnotVector._from_full(full[: 2 * degree + 2], degree)
    rows = [evaluate(alone, np.zeros(1), k).values[0] for k in range(degree + 1)]
    return np.array([row / float(math.factorial(k)) for k, row in enumerate(rows)]) + 0.0


def starts_at_or_after(knots: KnotVector) -> Mask:
    """Tell for each B-spline (rows) and interior knot whether the B-spline lies right of it."""
    return knots.to_scipy()[: knots.n_basis, None] >= knots.interior
