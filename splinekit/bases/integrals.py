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
from splinekit._kernels.columns import Pieces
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
    knots, combination = clamped(knots, combination)
    degree, upper = knots.degree, knots.bounds[1]
    raised = [
        KnotVector._clamped(knots.interior, knots.bounds, degree + k + 1) for k in range(times)
    ]
    first, last = np.full(n_columns, knots.n_basis), np.full(n_columns, -1)
    np.minimum.at(first, combination.column, combination.spline)
    np.maximum.at(last, combination.column, combination.spline)
    ends = knots._full[last + degree + 1]
    starts = np.where((last >= 0) & (ends < upper), ends, np.inf)
    tails = Tails(starts, ends, np.zeros((times, n_columns)))

    # Columns of about the same length share an array, with room for the B-splines at their ends.
    lengths = last - first + 2 * degree + 2 + times
    groups = np.where(last >= 0, np.frexp(lengths // 64)[1], -1)
    parts = [combination.take(combination.column < 0)]
    for group in np.unique(groups[groups >= 0]):
        columns = np.flatnonzero(groups == group)
        check_table(6 * len(columns) * int(lengths[columns].max()))
        splines = first[columns, None] + np.arange(lengths[columns].max())
        runs = np.zeros(splines.shape)
        spline, column, weight = combination.take(groups[combination.column] == group)
        np.add.at(runs, (np.searchsorted(columns, column), spline - first[column]), weight)
        for done, (before, after) in enumerate(zip([knots, *raised], raised, strict=False)):
            sums = np.cumsum(runs * whole_areas(before).take(splines, mode="clip"), axis=1)
            runs[:, 0], runs[:, 1:] = 0.0, sums[:, :-1]
            if to_one and done == 0:
                runs /= runs[:, -1:].copy()
            power = times - 1 - done
            at_end = _values(after, runs, first[columns], ends[columns])
            tails.coefficients[power, columns] = at_end / math.factorial(power)
        lowest, highest = first[columns, None] + times, last[columns, None] + degree + times
        row, place = np.nonzero((splines >= lowest) & (splines <= highest))
        parts.append(Combination(splines[row, place], columns[row], runs[row, place]))
    return Integrals(
        raised[-1], Combination.joined(parts).pieces(raised[-1], n_columns, last), tails
    )


def _values(knots: KnotVector, runs: Floats, first: Indices, x: Floats) -> Floats:
    """Evaluate at `x[j]` the spline whose coefficients from `first[j]` on are `runs[j]`."""
    rows = evaluate(knots, x)
    places = (rows.first - first)[:, None] + np.arange(knots.degree + 1)
    window = np.take_along_axis(runs, places.clip(0, runs.shape[1] - 1), axis=1)
    # Working from one coefficient keeps a constant exact.
    return window[:, -1] + (rows.values * (window - window[:, -1:])).sum(axis=1)
