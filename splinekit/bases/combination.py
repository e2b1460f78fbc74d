"""Columns that are weighted sums of B-splines."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.limits import check_bytes
from splinekit._core.types import Floats, Indices, Mask
from splinekit._kernels.columns import Pieces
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
        return cls(np.arange(len(weights)), np.arange(len(weights)), weights)

    @classmethod
    def of_matrix(cls, matrix: Floats) -> Combination:
        """Read a matrix that has a row for each B-spline."""
        spline, column = np.nonzero(matrix)
        return cls(spline, column, matrix[spline, column])

    @classmethod
    def joined(cls, parts: Iterable[Combination]) -> Combination:
        """Add up several combinations."""
        splines, columns, weights = zip(*parts, strict=True)
        return cls(np.concatenate(splines), np.concatenate(columns), np.concatenate(weights))

    def take(self, which: Mask) -> Combination:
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
            return Pieces(np.zeros(n_pieces + 1, np.intp), self.column, np.empty((width, 0)))
        check_table(len(self.spline) * width * 8 + min(len(self.spline), n_columns) * width**2)
        piece = self.spline[:, None] - np.arange(width)
        final = n_pieces - 1 if last is None else np.minimum(last, n_pieces - 1)[self.column, None]
        entry, place = np.nonzero((piece >= 0) & (piece <= final))
        stride = max(n_columns, 1)
        keys = piece[entry, place].astype(np.int64) * stride + self.column[entry]
        keys, slot = np.unique(keys, return_inverse=True)
        weights = np.bincount(place * len(keys) + slot, self.weight[entry], width * len(keys))
        offsets = np.searchsorted(keys // stride, np.arange(n_pieces + 1))
        return Pieces(offsets, keys % stride, np.asarray(weights, float).reshape(width, len(keys)))


def check_table(size: int) -> None:
    """Refuse a basis whose description alone, of `size` numbers, cannot fit in memory."""
    check_bytes(8 * size, "Setting up this basis", "Use fewer knots, or a lower degree.")


def clamped(knots: KnotVector, combination: Combination) -> tuple[KnotVector, Combination]:
    """Write the same functions, within the bounds, on knots that repeat the bounds."""
    (lower, upper), degree, interior = knots.bounds, knots.degree, knots.interior
    ends = knots._full[[0, degree + 1, -degree - 2, -1]]
    if ends[0] == lower < ends[1] and ends[2] < upper == ends[3]:
        return knots, combination
    # For each interior knot on a bound, one B-spline lies wholly beyond it.
    before, after = np.count_nonzero(interior == lower), np.count_nonzero(interior == upper)
    full = knots._full[before : len(knots._full) - after]
    last = len(full) - degree - 2
    combination = combination._replace(spline=combination.spline - before)
    combination = combination.take((combination.spline >= 0) & (combination.spline <= last))
    full, combination = _clamped_below(full, degree, combination)
    mirrored = combination._replace(spline=last - combination.spline)
    full, mirrored = _clamped_below(-full[::-1], degree, mirrored)
    combination = mirrored._replace(spline=last - mirrored.spline)
    return KnotVector._from_full(-full[::-1], degree), combination


def _clamped_below(
    full: Floats, degree: int, combination: Combination
) -> tuple[Floats, Combination]:
    """Insert the lower bound until it fills the first degree + 1 places (Boehm's algorithm)."""
    lower, repeated = full[degree], np.maximum(full, full[degree])
    if degree < 2 or full[1] == lower:
        return repeated, combination
    change = np.eye(degree + 1)
    for step in range(1, degree):
        size = degree + 1 - step
        starts, ends = full[step : degree + 1], full[degree + 1 : degree + 1 + size]
        shares = ((lower - starts) / (ends - starts))[:, None]
        change[:size] = (1 - shares) * change[:size] + shares * change[1 : size + 1]
    touched = combination.spline <= degree
    old = combination.take(touched)
    spread = Combination.of_matrix(change[:, old.spline] * old.weight)
    new = spread._replace(column=old.column[spread.column])
    return repeated, Combination.joined([new, combination.take(~touched)])


def whole_areas(knots: KnotVector) -> Floats:
    """Return each B-spline's integral over the whole line."""
    width = knots.degree + 1
    return (knots._full[width:] - knots._full[:-width]) / width
