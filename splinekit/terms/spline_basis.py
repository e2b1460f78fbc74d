"""Every kind of penalized spline, as B-splines with a penalty."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from splinekit._core.caching import cached
from splinekit._core.inputs import scan
from splinekit._core.limits import MAX_DEGREE, MAX_DENSE_COLUMNS, check_count
from splinekit._core.options import check_choice, check_int
from splinekit._core.types import Floats, Matrix
from splinekit._kernels import piecewise
from splinekit._kernels.intervals import IntervalFinder
from splinekit.bases.basis import Basis, Options
from splinekit.bases.change_of_basis import bspline_to_truncated_power
from splinekit.bases.knots import KnotVector
from splinekit.bases.natural import natural_splines
from splinekit.bases.packed import PackedRows, evaluate
from splinekit.bases.penalties import derivative_root, difference_matrix
from splinekit.bases.periodic import fold, wrap
from splinekit.bases.polynomial_form import to_ppoly
from splinekit.terms import spline_effects
from splinekit.terms.basis import Derivative, TermBasis
from splinekit.terms.pieces import Piece
from splinekit.terms.splits import Effects, Split, diagonalize, settle_ties


@dataclass(frozen=True, eq=False)
class SplineBasis(TermBasis, saved="SplineBasis"):
    """B-splines that wrap around, or continue linearly beyond their bounds."""

    column: int
    knots: KnotVector
    periodic: bool
    #: "difference", "derivative" or "jumps", which is the truncated-power model's.
    penalty: str
    order: int
    #: Whether the knots are the distinct x. Then lam = 0 means the limit of small lam.
    at_every_x: bool = False
    #: Whether the own columns are the natural cubics that `natural_spline_basis` gives.
    natural: bool = False

    n_penalties, word, can_stand_alone = 1, "spline", True

    def _check(self) -> None:
        check_choice(self.penalty, "penalty", ("difference", "derivative", "jumps"))
        check_int(self.order, "order", 0, MAX_DEGREE)
        usual = (self.knots.degree, self.penalty, self.order, self.periodic)
        if self.natural and usual != (3, "derivative", 2, False):
            raise ValueError("A natural spline is cubic, and penalizes its second derivative.")

    @property
    def inputs(self) -> tuple[int, ...]:
        """The predictor."""
        return (self.column,)

    @property
    def width(self) -> int:
        """The number of B-splines."""
        return self.knots.n_basis

    @property
    def size(self) -> int:
        """The number of free coefficients."""
        return len(self.knots.interior) + 1 if self.periodic else self.width - 2 * self.natural

    @property
    def n_values(self) -> int:
        """The number of B-splines that are alive at one x."""
        return self.knots.degree + 1

    @property
    def period(self) -> tuple[float, float] | None:
        """The bounds of a periodic spline."""
        return self.knots.bounds if self.periodic else None

    @property
    def breaks(self) -> Floats:
        """The interior knots."""
        return self.knots.interior

    @property
    def constant(self) -> Floats:
        """B-splines sum to 1."""
        return self.own(np.ones(self.width))

    @property
    def has_free_constant(self) -> bool:
        """False for a ridge penalty."""
        return self.penalty == "jumps" or self.order > 0

    def describe(self) -> str:
        """Count the knots."""
        return describe_knots([self.knots])

    @cached
    def _natural_columns(self) -> Matrix:
        """The B-spline coefficients of the natural cubics. They are orthonormal."""
        basis = natural_splines(self.knots, Options.read(0, True, False))
        return basis.spelled_out().csr(self.width, self.size)

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        kernel, column = self.knots._kernel, table[:, self.column]
        if not (self.periodic or derivative.order) and kernel.holds(column):
            return Piece.splines(kernel, column, self.n_values, self.width)
        x = scan(np.ascontiguousarray(column), "X")
        order, (lower, upper) = derivative.order, self.knots.bounds
        points = wrap(x.values, (lower, upper)) if self.periodic else x.values
        is_outside = not self.periodic and (x.low < lower or x.high > upper)
        rows = evaluate(self.knots, points, order)
        if is_outside or x.has_missing:
            kernel.overwrite_outside(
                points, self._lines(order) if is_outside else None, rows.values
            )
        return Piece.packed(rows.first, rows.values, self.width)

    def _lines(self, order: int) -> Floats:
        """Return the value and the slope of a derivative's continuation at each bound."""
        lines, bounds = np.zeros((2, 2, self.n_values)), np.array(self.knots.bounds)
        for term, k in enumerate(range(order, 2)):
            lines[:, term] = evaluate(self.knots, bounds, k).values
        return lines

    def polynomials(self, raw: Floats) -> list[Any]:
        """Return the curve's pieces."""
        splines = Basis(self.knots, self.width, periodic=self.periodic)
        return [to_ppoly(splines, Options.read(0, True, False), raw)]

    def pays_as_pieces(self, n: int) -> bool:
        """Tell whether `n` rows are worth converting the spline to its polynomial pieces."""
        lower, upper = self.knots.bounds
        is_many = n >= max(4096, 8 * self.width)
        return is_many and self.knots.degree <= 3 and 1e-50 < upper - lower < 1e50

    def curve(self, coef: Floats, n: int) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes rows @ coef, for `n` rows in all."""
        if not self.pays_as_pieces(n):
            return super().curve(coef, n)
        taylor = np.column_stack([rows.dot(coef) for rows in self._taylor_rows()])
        return self._piecewise(piecewise.evaluate, taylor)

    def error_curve(self, roots: Floats) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes standard errors, by polynomial pieces.

        `roots[i]` is a root of the covariance of the coefficients of knot interval i.
        """
        rows = self._taylor_rows()
        taylor = np.stack([part.values for part in rows], axis=1) @ roots[rows[0].first]
        triangles = np.zeros((len(taylor), 4, 4))
        triangles[:, : taylor.shape[2]] = np.linalg.qr(taylor.transpose(0, 2, 1), mode="r")
        upper = np.triu(np.ones((4, 4), bool))
        return self._piecewise(piecewise.evaluate_lengths, triangles[:, upper])

    def _origins(self) -> Floats:
        """Return where each piece starts, after one for the line below the bounds."""
        lower, upper = self.knots.bounds
        return np.concatenate([[lower, lower], self.knots.interior, [upper]])

    def _taylor_rows(self) -> list[PackedRows]:
        """Return the rows that give each piece's coefficients of the powers 0 to 3."""
        origins = self._origins()
        rows = [evaluate(self.knots, origins, k) for k in range(4)]
        for k in (2, 3):
            rows[k].values[:] /= math.factorial(k)
            rows[k].values[[0, -1]] = 0.0
        return rows

    def _piecewise(
        self, kernel: Callable[[IntervalFinder, Floats, Floats, Floats], None], numbers: Floats
    ) -> Callable[[Floats, Floats], None]:
        origins, bounds = self._origins(), self.knots.bounds
        pieces = np.ascontiguousarray(np.column_stack([origins, numbers]))
        finder = IntervalFinder(origins[1:], *bounds)

        def write(table: Floats, out: Floats) -> None:
            x = table[:, self.column]
            kernel(
                finder, pieces, wrap(np.ascontiguousarray(x), bounds) if self.periodic else x, out
            )

        return write

    def expand(self, coef: Floats) -> Floats:
        """Repeat a periodic spline's first coefficients at the end."""
        if self.natural:
            return self._natural_columns @ coef
        return coef[np.arange(self.width) % self.size] if self.periodic else coef

    def reduce(self, sums: Floats) -> Floats:
        """Add a periodic spline's last sums to its first."""
        if not self.periodic:
            return self._natural_columns.T @ sums if self.natural else sums
        return fold(sums.reshape(self.width, -1).T.copy(), self.size).T.reshape(
            self.size, *sums.shape[1:]
        )

    def own(self, raw: Floats) -> Floats:
        """Undo `expand`."""
        return raw[: self.size] if self.periodic else self.reduce(raw)

    def expansion(self) -> Matrix:
        """Return `expand` as a sparse matrix."""
        if self.natural:
            return self._natural_columns
        places = np.arange(self.width)
        entries = (np.ones(self.width), (places, places % self.size))
        return sparse.csr_array(entries, (self.width, self.size))

    def penalties(self) -> list[Matrix]:
        """Return the one penalty."""
        if self.penalty == "jumps":
            root = sparse.csr_array(bspline_to_truncated_power(self.knots)[self.n_values :])
        elif self.penalty == "derivative":
            root = derivative_root(self.knots, self.order) @ self.expansion()
        else:
            root = difference_matrix(self.size, self.order, self.periodic)
        return [sparse.csr_array(root.T @ root)]

    def effects(self) -> Effects:
        """Split the own coefficients into fixed and random effects, as dense columns."""
        remedy = "Use fewer knots. Only a lone spline beside linear terms can take more."
        check_count(self.size, MAX_DENSE_COLUMNS, "The number of columns", remedy)
        if self.penalty == "jumps":
            return spline_effects.truncated_power(self.knots)
        if self.periodic:
            return spline_effects.periodic(self.knots, self.order, self.penalty == "derivative")
        if self.natural:
            raw = spline_effects.derivative(self.knots, 2, natural=True)
            fixed, random, proper = map(self.own, (raw.fixed, raw.random, raw.proper))
            return Effects(fixed, random, proper, self.constant)
        if self.penalty == "derivative":
            return spline_effects.derivative(self.knots, self.order)
        return spline_effects.difference(self.size, self.order)

    def split(self) -> Split:
        """Return the penalty's eigenvectors."""
        if self.penalty == "difference" and not self.periodic and self.size <= 100:
            return _small_split(self.size, self.order)
        split = diagonalize(self.effects())
        return settle_ties(split) if self.periodic and self.penalty == "derivative" else split

    def explain_gaps(self, squares: Floats) -> str:
        """Name the knot intervals that hold no data, given each one's cross-products."""
        knots = self.knots
        breaks = np.r_[knots.bounds[0], knots.interior, knots.bounds[1]]
        empty = np.flatnonzero(~squares.any(axis=(1, 2)) & (np.diff(breaks) > 0))
        if len(empty) == 0:
            return "there are too few distinct x for these knots"
        named = ", ".join(f"[{breaks[j]:.6g}, {breaks[j + 1]:.6g})" for j in empty[:12])
        return f"{len(empty)} knot intervals are empty: {named}" + ", ..." * (len(empty) > 12)


def describe_knots(vectors: Sequence[KnotVector]) -> str:
    """Count the interior knots of a spline, or of each margin of a tensor."""
    counts = " x ".join(str(len(knots.interior)) for knots in vectors)
    is_unequal = any(
        (abs(np.diff(knots.interior, 2)) > 1e-6 * np.ptp(knots.bounds)).any() for knots in vectors
    )
    return f"{counts}{' unequal' * is_unequal} interior {'knot' if counts == '1' else 'knots'}"


@functools.lru_cache(maxsize=32)
def _small_split(size: int, order: int) -> Split:
    """Fits of many small groups share their splits, which nothing writes to."""
    return diagonalize(spline_effects.difference(size, order))
