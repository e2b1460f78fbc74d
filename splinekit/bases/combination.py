"""Columns that are weighted sums of B-splines."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.limits import check_bytes
from splinekit._core.types import Floats, Indices, Mask, Matrix
from splinekit._kernels.columns import Pieces, insert_lower_bound, tabulate
from splinekit.bases.knots import KnotVector


class Combination(NamedTuple):
    """Column `column[e]` holds `weight[e]` times B-spline `spline[e]`. Repeats add up.

    This is a sparse matrix as bare arrays, which cost far less to make than SciPy's.
    """

    spline: Indices
    column: Indices
    weight: Floats

    @classmethod
    def diagonal(cls, weights: Floats) -> Combination:
        """Give each B-spline its own column."""
        places = np.arange(len(weights))
        return cls(places, places, weights)

    @classmethod
    def of_matrix(cls, matrix: Floats) -> Combination:
        """Read a matrix that has a row for each B-spline."""
        spline, column = matrix.nonzero()
        return cls(spline, column, matrix[spline, column])

    @classmethod
    def of_sparse(cls, matrix: Matrix) -> Combination:
        """Read a sparse matrix that has a row for each B-spline."""
        entries = sparse.coo_array(matrix)
        entries.eliminate_zeros()
        return cls(entries.row.astype(np.intp), entries.col.astype(np.intp), entries.data)

    @classmethod
    def joined(cls, parts: Iterable[Combination]) -> Combination:
        """Add up several combinations."""
        splines, columns, weights = zip(*parts, strict=True)
        return cls(np.concatenate(splines), np.concatenate(columns), np.concatenate(weights))

    def take(self, which: Mask | Indices) -> Combination:
        """Select entries."""
        return Combination(self.spline[which], self.column[which], self.weight[which])

    def without_first(self) -> Combination:
        """Drop the first column."""
        spline, column, weight = self.take(self.column > 0)
        return Combination(spline, column - 1, weight)

    def csr(self, n_splines: int, n_columns: int) -> sparse.csr_array:
        """Return the matrix, with a row for each B-spline."""
        return sparse.csr_array((self.weight, (self.spline, self.column)), (n_splines, n_columns))

    def pieces(self, knots: KnotVector, n_columns: int, last: Indices | None = None) -> Pieces:
        """Tabulate the columns that each interval's B-splines reach.

        Column j is left out of the intervals after `last[j]`.
        """
        width, n_pieces = knots.degree + 1, len(knots.interior) + 1
        if len(self.spline) == 0:
            return _no_pieces(n_pieces, width)
        check_table(len(self.spline) * width * 8 + min(len(self.spline), n_columns) * width**2)
        last = np.full(n_columns, n_pieces) if last is None else last
        spline, column, weight = self.take(self.column.argsort(kind="stable"))
        spline, column, last = (np.asarray(places, np.intp) for places in (spline, column, last))
        return tabulate(spline, column, weight, last, width, n_pieces)


@functools.lru_cache(maxsize=16)
def _no_pieces(n_pieces: int, width: int) -> Pieces:
    return Pieces(np.zeros(n_pieces + 1, np.intp), np.empty(0, np.intp), np.empty((width, 0)))


def check_table(size: int) -> None:
    """Refuse a basis whose description alone, of `size` numbers, cannot fit in memory."""
    check_bytes(8 * size, "Setting up this basis", "Use fewer knots, or a lower degree.")


def clamped(knots: KnotVector, combination: Combination) -> tuple[KnotVector, Combination]:
    """Write the same functions, within the bounds, on knots that repeat the bounds."""
    (lower, upper), degree, interior = knots.bounds, knots.degree, knots.interior
    full = knots._full
    if full[0] == lower < full[degree + 1] and full[-degree - 2] < upper == full[-1]:
        return knots, combination
    # For each interior knot on a bound, one B-spline lies wholly beyond it.
    before, after = interior.searchsorted(lower, "right"), interior.searchsorted(upper)
    full = full[before : len(full) - (len(interior) - after)]
    last = len(full) - degree - 2
    if last + 1 < knots.n_basis:
        combination = combination._replace(spline=combination.spline - before)
        combination = combination.take((combination.spline >= 0) & (combination.spline <= last))
    spline, column, weight = _clamped_below(full, degree, combination)
    full = np.maximum(full, lower)
    mirrored = Combination(last - spline, column, weight)
    spline, column, weight = _clamped_below(-full[::-1], degree, mirrored)
    within = KnotVector._derived(np.minimum(full, upper), degree)
    return within, Combination(last - spline, column, weight)


def _clamped_below(full: Floats, degree: int, combination: Combination) -> Combination:
    """Write the functions on knots whose first degree + 1 are the lower bound."""
    if degree < 2 or full[1] == full[degree]:
        return combination
    touched = combination.spline <= degree
    old = combination.take(touched)
    rows = (np.arange(degree + 1)[:, None] == old.spline) * old.weight
    insert_lower_bound(full, rows)
    spline, entry, weight = Combination.of_matrix(rows)
    new = Combination(spline, old.column[entry], weight)
    return Combination.joined([new, combination.take(~touched)])


def whole_areas(knots: KnotVector) -> Floats:
    """Return each B-spline's integral over the whole line."""
    width = knots.degree + 1
    return (knots._full[width:] - knots._full[:-width]) / width
