"""Columns that are weighted sums of B-splines."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.limits import check_bytes
from splinekit._core.types import Floats, Indices, Mask, Matrix
from splinekit._kernels.columns import Pieces, insert_knots, tabulate
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import PackedRows, evaluate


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
    full = full[before : len(full) - (len(interior) - after)].clip(lower, upper)
    within = KnotVector._derived(full, degree)
    # Only the B-splines at the ends change, and they draw on the old ones at the ends alone.
    size, place = within.n_basis, combination.spline - before
    ends = np.array(
        sorted({*range(min(degree, size)), *range(max(size - degree, 0), size)}), np.intp
    )
    is_middle = (place >= degree) & (place < size - degree)
    middle = combination._replace(spline=place).take(is_middle)
    near, rows = (
        combination.take((place <= 2 * degree) | (place >= size - 2 * degree - 1)),
        refinement(knots, within, ends),
    )
    offsets = near.spline - rows.first[:, None]
    row, entry = ((offsets >= 0) & (offsets <= degree)).nonzero()
    weights = rows.values[row, offsets[row, entry]] * near.weight[entry]
    changed = Combination(ends[row], near.column[entry], weights).take(weights != 0)
    return within, Combination.joined([changed, middle])


def refinement(old: KnotVector, new: KnotVector, rows: Indices) -> PackedRows:
    """Return the coefficients that some `rows` of the new B-splines have in each old one.

    The new knots include the old that lie within their bounds, once more for each degree added.
    """
    first = evaluate(old, np.maximum(new._full[rows], new.bounds[0])).first
    values = np.empty((len(rows), old.degree + 1))
    insert_knots(old._full, first, new._full, new.degree, rows, values)
    return PackedRows(first, values / math.comb(new.degree, old.degree), old.n_basis)


def whole_areas(knots: KnotVector) -> Floats:
    """Return each B-spline's integral over the whole line."""
    width = knots.degree + 1
    return (knots._full[width:] - knots._full[:-width]) / width
