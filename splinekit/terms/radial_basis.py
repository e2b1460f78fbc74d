"""Monomials and radial functions."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from splinekit._core.caching import cached
from splinekit._core.inputs import bounding_box
from splinekit._core.state import check_array
from splinekit._core.types import Floats, Matrix
from splinekit.bases.monomials import Monomials, count_monomials
from splinekit.bases.polynomial_form import from_derivatives
from splinekit.bases.radial import RadialFunctions
from splinekit.bases.radial_knots import RadialKnots
from splinekit.terms.basis import Derivative, TermBasis
from splinekit.terms.pieces import Piece
from splinekit.terms.splits import Effects, Split

#: A point is far when it lies this share of the longest side outside the box.
_FAR = 0.5
#: The greatest condition number at which whitened sums still give a step several digits.
_MOST_CONDITION = 1e10


@dataclass(frozen=True, eq=False)
class RadialTermBasis(TermBasis, saved="RadialTerm"):
    """Monomials in coordinates that map `box` to [-1, 1], then a radial function for each knot.

    Rows are whitened before they are multiplied, because the square of the unwhitened matrix's
    condition number is beyond float64. They are left in the knot matrix's eigenvectors, where
    they are close to orthogonal; `rotation` turns their coefficients into one for each knot.
    """

    predictors: tuple[int, ...]
    placed: RadialKnots
    box: Floats
    #: False for the random part alone.
    with_monomials: bool
    #: Both are None for the unwhitened functions, which are quicker to predict with.
    whitening: Floats | None
    rotation: Floats | None

    is_dense = True
    n_penalties, word, can_stand_alone = 1, "radial", True

    @classmethod
    def whitened(
        cls, predictors: tuple[int, ...], placed: RadialKnots, box: Floats, with_monomials: bool
    ) -> "RadialTermBasis":
        """Make the basis on these knots."""
        functions = RadialFunctions(placed.knots / placed.scale, placed.order)
        whitening, rotation = map(np.ascontiguousarray, functions.whitening_factors())
        return cls(predictors, placed, box, with_monomials, whitening, rotation)

    def unwhitened(self) -> tuple["RadialTermBasis", Floats]:
        """Return the unwhitened basis, and the matrix that turns coefficients into its."""
        return dataclasses.replace(self, whitening=None, rotation=None), self._whitening

    def rough(self) -> tuple["RadialTermBasis", Floats] | None:
        """Return the unwhitened basis, unless the square of its condition number is too great."""
        if self.whitening is None or self.whitening.size == 0:
            return None
        inverse_values = np.einsum("ij,ij->j", self.whitening, self.whitening)
        is_mild = inverse_values.max() < _MOST_CONDITION * inverse_values.min()
        return self.unwhitened() if is_mild else None

    def describe(self) -> str:
        """Count the knots."""
        return f"{len(self.placed.knots)} knots{', scaled' * bool((self.placed.scale != 1).any())}"

    def _check(self) -> None:
        size = len(check_array(self.placed.knots, "knots", (None, len(self.predictors))))
        check_array(self.box, "box", (2, len(self.predictors)))
        count_monomials(len(self.predictors), self.placed.order)
        if self.whitening is not None:
            shape = check_array(self.whitening, "whitening", (size, None)).shape
            check_array(self.rotation, "rotation", shape)

    @property
    def inputs(self) -> tuple[int, ...]:
        """The predictors."""
        return self.predictors

    @cached
    def _polynomials(self) -> Monomials:
        return Monomials(self.box, self.placed.order * self.with_monomials)

    @property
    def monomials(self) -> list[tuple[int, ...]]:
        """The axes that each monomial multiplies."""
        return self._polynomials.terms

    @property
    def width(self) -> int:
        """The number of monomials and radial functions."""
        radial = len(self.placed.knots) if self.whitening is None else self.whitening.shape[1]
        return len(self.monomials) + radial

    @property
    def n_columns(self) -> int:
        """The number of monomials and knots."""
        return len(self.monomials) + len(self.placed.knots)

    @cached
    def _functions(self) -> RadialFunctions:
        """The radial functions, after spare ones that hold the monomials' places without a copy."""
        knots = self.placed.knots / self.placed.scale
        places = np.maximum(np.arange(-len(self.monomials), len(knots)), 0)
        return RadialFunctions(knots[places], self.placed.order)

    @cached
    def _whitening(self) -> Floats:
        return block_diag(np.eye(len(self.monomials)), self.whitening)

    def _rows(self, table: Floats, derivative: Derivative) -> Piece:
        X, order = np.ascontiguousarray(table[:, self.predictors]), derivative.order
        axis, scale = self.predictors.index(derivative.column) if order else 0, self.placed.scale
        values = self._functions.along(X / scale, axis, order)
        if order:
            values /= scale[axis] ** min(order, self._functions.exponent + 1)
        self._polynomials.write(X, values, axis, order)
        if order:
            values[np.isnan(X).any(axis=1)] = np.nan
        return Piece.dense(values if self.whitening is None else values @ self._whitening)

    def is_far_from(self, table: Floats) -> bool:
        """Tell whether a row is far outside the knots and the data, where the basis curves away."""
        placed, p = self.placed, len(self.predictors)
        if 2 * placed.order - p < 2:
            return False
        known = bounding_box(np.vstack([placed.knots, self.box]))
        columns = [table[:, j] for j in self.predictors]
        lows, highs = ([f.reduce(column) for column in columns] for f in (np.fmin, np.fmax))
        beyond = np.fmax(known[0] - lows, highs - known[1]) / placed.scale
        return bool((beyond > _FAR * ((known[1] - known[0]) / placed.scale).max()).any())

    def polynomials(self, raw: Floats) -> list[Any]:
        """Return the pieces of a function of one predictor."""
        if len(self.predictors) > 1:
            return []
        [column], degree = self.predictors, self._functions.exponent

        def derivative(x: Floats, order: int) -> Floats:
            return self.rows(np.tile(x, column + 1), Derivative(order, column)).values @ raw

        return [from_derivatives(derivative, self.placed.knots, degree, degree)]

    def curve(self, coef: Floats, n: int) -> Callable[[Floats, Floats], None]:
        """Return the function (table, out) that writes rows @ coef, with no whitening of rows."""
        if self.whitening is None:
            return super().curve(coef, n)
        plain, whitening = self.unwhitened()
        return plain.curve(whitening @ coef, n)

    def column_sums(self, table: Floats) -> Floats:
        """Return the sums of the raw columns, whitening the sums and not the rows."""
        if self.whitening is None:
            return super().column_sums(table)
        plain, whitening = self.unwhitened()
        return plain.column_sums(table) @ whitening

    def columns(self, sums: Floats | None) -> Matrix:
        """Return the own coefficients of the monomials and of `radial_basis`'s columns."""
        assert self.rotation is not None
        columns = block_diag(np.eye(len(self.monomials)), self.rotation.T)
        if sums is not None:
            columns[0] -= sums @ columns / sums[0]
        return sparse.csr_array(columns[:, sums is not None :])

    def design_coef(self, raw: Floats, sums: Floats | None) -> Floats:
        """Rotate the radial coefficients. Centring leaves the constant none of its own."""
        assert self.rotation is not None
        count = len(self.monomials)
        return np.vstack([raw[sums is not None : count], self.rotation @ raw[count:]])

    def effects(self) -> Effects:
        """Let the monomials be fixed, and the whitened radial functions random."""
        identity, count = np.eye(self.size), len(self.monomials)
        fixed, random = identity[:, :count], identity[:, count:]
        half = self._polynomials.half
        log_det = 2 * sum(math.log(half[j]) for axes in self.monomials for j in axes)
        return Effects(fixed, random, random, identity[0], log_det)

    def _is_random(self) -> Floats:
        return (np.arange(self.size) >= len(self.monomials)).astype(np.float64)

    def penalties(self) -> list[Matrix]:
        """Return the identity on the radial functions."""
        return [sparse.csr_array(sparse.diags(self._is_random()))]

    def split(self) -> Split:
        """Return the own coefficients, whose penalty is diagonal already."""
        return super().split()._replace(weights=self._is_random()[None, :])

    def plain_monomials(self, coef: Floats) -> Floats:
        """Turn coefficients of the centred monomials, along the first axis, into the user's."""
        center, half = self._polynomials.center, self._polynomials.half
        plain = dict.fromkeys(self.monomials, 0 * coef[0])
        for axes, value in zip(self.monomials, coef, strict=True):
            parts = {axes[:0]: value}
            for j in axes:
                grown: dict[tuple[int, ...], Floats] = {}
                for kept, part in parts.items():
                    grown[kept] = grown.get(kept, 0.0) - part * center[j] / half[j]
                    grown[(*kept, j)] = grown.get((*kept, j), 0.0) + part / half[j]
                parts = grown
            for kept, part in parts.items():
                plain[kept] = plain[kept] + part
        return np.array(list(plain.values()))
