"""The banded solver's triangular factor at one lam: coefficients, and roots of their covariance.

Read backwards, the factor is a Markov chain. Given the border, each window's state follows from
the next one's and from one new source of error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from splinekit._core.caching import cached
from splinekit._core.options import check_int
from splinekit._core.state import check_array
from splinekit._core.threads import rows_per_block
from splinekit._core.types import Floats
from splinekit._kernels import chain
from splinekit.fitting.solvers.covariance import Combination, LocalRoot
from splinekit.fitting.solvers.differences import Differences


class Totals(NamedTuple):
    """What one sweep of the kernel adds up."""

    log_det: float
    edf: float
    minimum: float
    rss: float


@dataclass
class BandedFactor:
    """The output of `banded.System.factor`. Columns are the state, the border and the response."""

    differences: Differences
    rows: Floats
    corner: Floats
    totals: Totals

    @cached
    def _corner_inverse(self) -> Floats:
        """The inverse of the corner's unit triangle, for the last state and the border."""
        width, size = self.differences.width, len(self.corner)
        triangle = self.corner.copy()
        if self.differences.periodic:
            triangle[:width] = -np.eye(width, size, width)
        kept = np.delete(np.arange(size), width - 1)
        return blas.dtrsm(1.0, triangle[np.ix_(kept, kept)], np.eye(size - 1), diag=1)[:-1]

    @cached
    def _corner_root(self) -> Floats:
        """A triangular root of the covariance of the last state and the border."""
        width = self.differences.width
        spreads = np.delete(self.corner.diagonal()[:-1], width - 1) ** -0.5
        spreads[: (width - 1) * self.differences.periodic] = 0.0
        return self._corner_inverse[:, :-1] * spreads

    def _follow(self, corner: Floats, right: Floats, states: Floats | None = None) -> Floats:
        """Return the chain's and the covariates' coefficients, given columns of the corner's."""
        differences, width = self.differences, self.differences.width
        last, border = np.ascontiguousarray(corner[: width - 1]), corner[width - 1 :]
        covariates = border[(width - 1) * differences.periodic :]
        out = np.empty((differences.length + len(covariates), corner.shape[1]))
        out[: len(self.rows)] = right - self.rows[:, width:-1] @ border if len(border) else right
        out[differences.length :] = covariates
        if out.size:
            chain.substitute(differences.steps, self.rows, last, out[: differences.length], states)
        return out

    def solve(self) -> tuple[Floats, Floats]:
        """Return the chain's and the covariates' coefficients, and every window's state."""
        states = np.empty((len(self.rows), self.differences.width))
        coef = self._follow(-self._corner_inverse[:, -1:], self.rows[:, -1:], states)
        return coef[:, 0], states

    def border_root(self) -> Floats:
        """Return how the border's sources of error move the coefficients."""
        corner = self._corner_root[:, self.differences.width - 1 :]
        return self._follow(corner, np.zeros((len(self.rows), corner.shape[1])))

    def chain_root(self, unit: float, n_values: int, n_spline: int, n_raw: int) -> "ChainRoot":
        """Return the rest of the covariance's root, for `unit` times these coefficients."""
        differences, width = self.differences, self.differences.width
        last = self._corner_root[: width - 1, : width - 1].copy()
        rows = self.rows[:, :width].copy()
        return ChainRoot(differences.steps, rows, last, unit, n_values, n_spline, n_raw)

    def log_det_covariance(self, weights: Floats, initial: Floats) -> float:
        """Return ln|covariance| of the covariates' coefficients and of some linear functions.

        A column of `weights` weighs the chain's coefficients, and one of `initial` the first state.
        """
        differences, width, n = self.differences, self.differences.width, len(self.rows)
        values, root = weights.copy(), self._corner_root
        if values.size:
            chain.substitute_transposed(differences.steps, self.rows, initial, values)
        through_corner = np.vstack([values[n:], -self.rows[:, width:-1].T @ values[:n]])
        covariates = root[(width - 1) * (1 + differences.periodic) :]
        sources = np.zeros((n + len(root), values.shape[1] + len(covariates)), order="F")
        sources[:n, : values.shape[1]] = values[:n] / np.sqrt(self.rows[:, differences.order, None])
        sources[n:] = np.hstack([root.T @ through_corner, covariates.T])
        if sources.size == 0:
            return 0.0
        return 2 * float(np.log(np.abs(np.diag(np.linalg.qr(sources, mode="r")))).sum())


@dataclass(frozen=True, eq=False)
class ChainRoot(LocalRoot, saved="ChainRoot"):
    """A root of the covariance of a spline's coefficients for a known border, in linear space."""

    steps: Floats
    #: The factor's rows over the state, and a root for the state after the last window.
    rows: Floats
    last: Floats
    #: What the chain's coefficients are multiplied by.
    unit: float
    #: The numbers of B-splines at one x, of B-splines, and of raw coefficients in the model.
    n_values: int
    n_spline: int
    n_raw: int

    def _check(self) -> None:
        n_windows, width = check_array(self.rows, "rows", (None, None)).shape
        check_int(n_windows, "The number of rows", 1)
        check_array(self.steps, "steps", (None, n_windows + width - 1))
        check_int(len(self.steps), "The number of steps", 0, width - 1)
        check_array(self.last, "last", (width - 1, width - 1))
        check_int(self.n_values, "n_values", 1, width)
        check_int(self.n_spline, "n_spline", self.n_values, min(self.shape))

    @property
    def shape(self) -> tuple[int, int]:
        """Raw coefficients by sources of error."""
        return self.n_raw, self.steps.shape[1]

    @property
    def interval_roots(self) -> Floats:
        """A root for the coefficients of each knot interval, shape (intervals, n_values, any)."""
        return self._interval_roots

    @cached
    def _interval_roots(self) -> Floats:
        n_windows, width = self.rows.shape
        roots = np.empty((n_windows, width, width))
        chain.window_roots(self.steps, self.rows, self.last, roots)
        roots *= self.unit
        offsets = range(1, self.n_spline - self.n_values - n_windows + 2)
        beyond = [roots[-1:, offset : offset + self.n_values] for offset in offsets]
        return (
            np.concatenate([roots[:, : self.n_values], *beyond]) if width > self.n_values else roots
        )

    def variances(self, rows: Combination) -> Floats | float:
        """Return the squared length of each of rows @ L. The spline is the first block."""
        pieces = [piece for place, piece in rows if place.start == 0]
        if not pieces:
            return 0.0
        if len(pieces) > 1:  # A difference between intervals needs the chain between them.
            matrix = sum((piece.csr() for piece in pieces[1:]), pieces[0].csr())
            runs = range(0, pieces[0].n_rows, size := rows_per_block(self.n_spline, 1 << 20))
            parts = (self.transposed_dot(matrix[j : j + size].toarray().T) for j in runs)
            return np.concatenate([np.einsum("ij,ij->j", part, part) for part in parts])
        (piece,) = pieces
        spread = np.einsum("ij,ijk->ik", piece.values, self.interval_roots[piece.first])
        return np.einsum("ik,ik->i", spread, spread)

    def transposed_dot(self, weights: Floats) -> Floats:
        """Return L' @ weights, for columns of weights on the spline's raw coefficients."""
        n_windows, values = len(self.rows), np.zeros((self.shape[1], weights.shape[1]))
        values[: self.n_spline] = weights * self.unit
        chain.substitute_transposed(self.steps, self.rows, values[:0], values)
        values[:n_windows] /= np.sqrt(self.rows[:, len(self.steps), None])
        values[n_windows:] = self.last.T @ values[n_windows:]
        return values

    def dot(self, normals: Floats) -> Floats:
        """Return L @ normals."""
        n_windows, columns = len(self.rows), normals.reshape(len(normals), -1)
        values = np.zeros((max(self.shape), columns.shape[1]))
        values[:n_windows] = columns[:n_windows] / np.sqrt(self.rows[:, len(self.steps), None])
        last = self.last @ columns[n_windows:]
        chain.substitute(self.steps, self.rows, last, values[: len(columns)])
        values[self.n_spline :] = 0.0
        return (values[: self.n_raw] * self.unit).reshape(self.n_raw, *normals.shape[1:])
