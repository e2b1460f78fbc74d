"""A transformer's columns as functions of one predictor, and on any interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.types import Floats, Matrix
from splinekit.bases.basis import Basis
from splinekit.bases.bspline_form import BSplineForm, weights_of_tails
from splinekit.bases.combination import check_table
from splinekit.bases.knots import KnotVector
from splinekit.bases.marsden import power_coefficients


class Curves(NamedTuple):
    """A derivative of a basis, with its rule beyond the bounds."""

    basis: Basis
    derivative: int = 0
    extrapolate: str = "linear"
    #: In words, what keeps the columns from spanning every spline on their knots.
    limits: tuple[str, ...] = ()
    #: The basis before conditions, and the columns that those kept of it.
    conditioned: tuple[Basis, Matrix] | None = None

    def form(self, bounds: tuple[float, float]) -> BSplineForm:
        """Return B-splines that give the columns between any bounds. Raise if there are none."""
        basis, (lower, upper) = self.basis, self.basis.knots.bounds
        is_within = lower <= bounds[0] and bounds[1] <= upper
        if is_within and not (self.derivative or basis.integrals or basis.tails):
            weights = basis.spelled_out().csr(basis.knots.n_basis, basis.n_columns)
            return BSplineForm(basis.knots, weights)
        form = BSplineForm.of(basis, self.derivative)
        if is_within:
            return form
        if self.extrapolate in ("nan", "raise") or (basis.periodic and self.derivative < 0):
            raise ValueError(
                f"target's bounds {bounds} reach past source's, {(lower, upper)}, and source has "
                "no polynomial pieces there. Widen its bounds, or change its extrapolate."
            )
        if basis.periodic:
            first, last = ((end - lower) / (upper - lower) for end in bounds)
            check_table(8 * math.ceil(last - first) * (form.weights.nnz + form.knots.n_basis))
            turns = range(math.floor(first), math.ceil(last))
            return _joined([(form.knots._full + k * (upper - lower), form.weights) for k in turns])
        n_terms, parts = basis.taylor_terms(self.extrapolate), [(form.knots._full, form.weights)]
        if n_terms is None:
            return form
        series, degree = basis.taylor(self.derivative, n_terms), form.knots.degree
        if bounds[0] < lower:
            parts.insert(0, _polynomial(series[:, 0], lower, (bounds[0], lower), degree))
        if bounds[1] > upper:
            parts.append(_polynomial(series[:, 1], upper, (upper, bounds[1]), degree))
        return _joined(parts)

    def weights_on(self, form: BSplineForm, knots: KnotVector) -> Matrix:
        """Return the weights of `form` on finer knots. Powers go there without a detour."""
        if self.is_powers and form.knots.bounds == self.basis.knots.bounds:
            assert self.basis.tails is not None
            return sparse.csr_array(weights_of_tails(knots, self.basis.tails))
        return form.on(knots)

    @property
    def is_powers(self) -> bool:
        """Whether the columns are truncated powers themselves."""
        basis = self.basis
        return basis.tails is not None and not (self.derivative or len(basis.spelled_out().spline))


def _polynomial(
    series: Floats, origin: float, bounds: tuple[float, float], degree: int
) -> tuple[Floats, Matrix]:
    """Return the knots and the weights of one piece, given its powers of x - origin."""
    knots, powers = (
        KnotVector._derived(np.repeat(bounds, degree + 1), degree),
        np.arange(len(series)),
    )
    weights = power_coefficients(knots, np.full(len(series), origin), powers) @ series
    return knots._full, sparse.csr_array(weights)


def _joined(parts: list[tuple[Floats, Matrix]]) -> BSplineForm:
    """Set splines, whose knots repeat their bounds, end to end."""
    width = len(parts[0][0]) - parts[0][1].shape[0]
    full = np.concatenate([*(knots[:-width] for knots, _ in parts), parts[-1][0][-width:]])
    weights = sparse.csr_array(sparse.vstack([weights for _, weights in parts], "csr"))
    return BSplineForm(KnotVector._derived(full, width - 1), weights)
