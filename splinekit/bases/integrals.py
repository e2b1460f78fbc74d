"""Integrals of columns from the lower bound.

The integral of a spline is a spline of the next degree, whose coefficients are running sums of the
old ones times the B-splines' areas. After a column's last B-spline it is a polynomial: a tail.
Only the coefficients before that are kept, so that local bases take time and memory in
proportion to their number of knots.
"""

import math
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats, Indices
from splinekit._kernels.columns import Pieces, sum_runs
from splinekit.bases.combination import Combination, check_table, clamped, whole_areas
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import evaluate
from splinekit.bases.tails import Tails


class Integrals(NamedTuple):
    """Integrated columns: B-splines on `knots`, combined by `pieces`, and then `tails`."""

    knots: KnotVector
    pieces: Pieces
    tails: Tails


def integrate(
    knots: KnotVector, combination: Combination, n_columns: int, times: int, to_one: bool
) -> Integrals:
    """Integrate `times` times. `to_one` scales each column so that its first integral ends at 1."""
    knots, (spline, column, weight) = clamped(knots, combination)
    degree, upper = knots.degree, knots.bounds[1]
    first, last = np.full(n_columns, knots.n_basis), np.full(n_columns, -1)
    np.minimum.at(first, column, spline)
    np.maximum.at(last, column, spline)
    ends = knots._full[last + (degree + 1)]
    starts = np.where((last >= 0) & (ends < upper), ends, np.inf)
    tails = Tails(starts, ends, np.zeros((times, n_columns)))

    # Each column has a run of coefficients, with room for the B-splines at its end. That of
    # B-spline k in column j is runs[zeros[j] + k].
    lengths = np.maximum(last - first, 0) + (2 * degree + 2 + times)
    stops = lengths.cumsum(dtype=np.intp)
    check_table(6 * int(stops[-1]))
    zeros, owners = stops - lengths - first, np.arange(n_columns).repeat(lengths)
    splines = np.arange(len(owners)) - zeros[owners]
    runs = np.asarray(np.bincount(zeros[column] + spline, weight, len(owners)), float)
    for done in range(times):
        runs = runs * whole_areas(knots).take(splines, mode="clip")
        sum_runs(stops, runs)
        full = knots._full
        knots = KnotVector._derived(np.concatenate([full[:1], full, full[-1:]]), knots.degree + 1)
        if to_one and done == 0:
            runs /= runs[stops - 1][owners]
        at_ends = _values(knots, runs, zeros, stops - lengths, ends) if done else runs[stops - 1]
        power = times - 1 - done
        tails.coefficients[power] = at_ends / math.factorial(power)
    kept = (splines >= (first + times)[owners]) & (splines <= (last + (degree + times))[owners])
    integrated = Combination(splines, owners, runs).take(kept & (last >= 0)[owners])
    return Integrals(knots, integrated.pieces(knots, n_columns, last), tails)


def _values(knots: KnotVector, runs: Floats, zeros: Indices, begins: Indices, x: Floats) -> Floats:
    """Evaluate column j at `x[j]`. Its coefficients before `runs[begins[j]]` equal that one."""
    rows = evaluate(knots, x)
    places = (zeros + rows.first)[:, None] + np.arange(knots.degree + 1)
    window = runs[np.maximum(places, begins[:, None])]
    # Working from one coefficient keeps a constant exact.
    return window[:, -1] + (rows.values * (window - window[:, -1:])).sum(axis=1)
