"""A spline's cross-products, turned back into about one row for each coefficient."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.types import Floats
from splinekit._kernels import squares as squares_kernel
from splinekit.bases.packed import PackedRows
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.tolerances import PIVOT_FLOOR


class IntervalSums(NamedTuple):
    """The cross-products of B-splines B and of O = [covariates, residuals from a pilot]."""

    #: B'WB and B'WO over each knot interval, shapes (intervals, w, w) and (intervals, w, q + 1).
    squares: Floats
    products: Floats
    #: O'WO
    others: Floats
    #: Whether the x of an interval count as one. The last interval also has its upper end.
    merged: bool = False


@dataclass(frozen=True)
class BandedData:
    """Rows over [B, covariates, response] that have the data's cross-products.

    They are scaled, so that no units can make them overflow: coefficients are those of the rows
    times `units`, and sums of squares those of the rows times `variance`.
    """

    rows: BandRows
    #: The number of B-splines.
    length: int
    #: One for all B-splines, then one for each covariate.
    units: Floats
    variance: float
    #: The sum of the squares of the B-splines' values, and its least over the intervals with data.
    total_weight: float
    least_weight: float

    @classmethod
    def factor(cls, sums: IntervalSums, pilot: Floats) -> "BandedData":
        """Make the rows, given the pilot's coefficients of B and then of the covariates."""
        length = len(sums.squares) + sums.squares.shape[1] - 1
        weights = np.einsum("ijj->i", sums.squares)
        typical = float(weights.mean()) or 1.0
        norms = np.sqrt(sums.others.diagonal())
        lengths = np.append(math.sqrt(typical), np.where(norms[:-1] > 0, norms[:-1], 1.0))
        first, values, border = _interval_rows(sums, norms)
        values /= lengths[0]
        border[:, :-1] /= lengths[1:]
        if pilot.any():
            scaled = np.concatenate([pilot[:length] * lengths[0], pilot[length:] * lengths[1:]])
            border[:, -1] += _dot(BandRows(first, values, border), length, scaled)
        size = float(np.abs(border[:, -1]).max(initial=0.0)) or 1.0
        border[:, -1] /= size
        rows = BandRows(first, values, border).compressed(length)
        least = float(weights.min(where=weights > PIVOT_FLOOR * typical, initial=typical))
        return cls(rows, length, size / lengths, size * size, len(weights), least / typical)

    @property
    def target(self) -> Floats:
        """The response."""
        return self.rows.border[:, -1]

    @cached
    def total(self) -> float:
        """The response's sum of squares."""
        return float(np.einsum("i,i", self.target, self.target))

    def dot(self, coef: Floats) -> Floats:
        """Return rows @ coef, for scaled coefficients of B and then of the covariates."""
        return _dot(self.rows, self.length, coef)

    def spline_dot(self, coef: Floats) -> Floats:
        """Return the rows of B @ coef."""
        return PackedRows(self.rows.first, self.rows.values, self.length).dot(coef[: self.length])


def _dot(rows: BandRows, length: int, coef: Floats) -> Floats:
    out = PackedRows(rows.first, rows.values, length).dot(coef[:length])
    if len(coef) > length:
        out += np.einsum("ij,j->i", rows.border[:, :-1], coef[length:])
    return out


def _interval_rows(sums: IntervalSums, norms: Floats) -> BandRows:
    """Factor each interval's square, and add rows for what the B-splines leave of O."""
    n_intervals, width, extra = sums.products.shape
    most = n_intervals * width
    first = np.empty(most + extra, np.intp)
    values, border = np.empty((most + extra, width)), np.empty((most + extra, extra))
    outputs = first[:most], values[:most], border[:most]
    ranks = np.full(n_intervals, 1 if sums.merged else width, np.intp)
    ranks[-1] += 1
    count = squares_kernel.to_rows(sums.squares, sums.products, norms, PIVOT_FLOOR, ranks, *outputs)
    explained = border[:count]
    left = _remainder_rows(sums.others - explained.T @ explained, norms)
    end = count + len(left)
    first[count:end], values[count:end], border[count:end] = n_intervals - 1, 0.0, left
    return BandRows(first[:end], values[:end], border[:end])


def _remainder_rows(products: Floats, norms: Floats) -> Floats:
    """Return rows with these cross-products, less what is rounding in columns of length `norms`."""
    lengths = np.where(norms[:-1] > 0, norms[:-1], 1.0)
    rows = np.zeros((1, len(norms)))
    if len(lengths):
        sizes, vectors = np.linalg.eigh(products[:-1, :-1] / lengths / lengths[:, None])
        roots, vectors = np.sqrt(sizes[sizes > PIVOT_FLOOR]), vectors[:, sizes > PIVOT_FLOOR]
        response = (products[-1, :-1] / lengths) @ vectors / roots
        rows = np.vstack([np.column_stack([(vectors * roots).T * lengths, response]), rows])
    rows[-1, -1] = math.sqrt(max(products[-1, -1] - rows[:, -1] @ rows[:, -1], 0.0))
    return rows
