"""Any 1-D basis as sums of B-splines of its own degree, on knots that repeat its bounds."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from splinekit._core.types import Floats, Matrix
from splinekit.bases.basis import Basis
from splinekit.bases.combination import Combination, check_table, clamped, refinement, whole_areas
from splinekit.bases.knots import KnotVector
from splinekit.bases.marsden import power_coefficients
from splinekit.bases.tails import Tails


class BSplineForm(NamedTuple):
    """Within the bounds, the columns are the B-splines of `knots` times the sparse `weights`."""

    knots: KnotVector
    weights: Matrix

    @classmethod
    def of(cls, basis: Basis, derivative: int = 0) -> "BSplineForm":
        """Rewrite a derivative of a basis. A negative one is an integral from the lower bound."""
        knots, parts = clamped(basis.knots, basis.spelled_out())
        form = cls(knots, parts.csr(knots.n_basis, basis.n_columns))
        for _ in range(basis.integrals):
            form = form.integral()
        if basis.tails is not None:
            tails = sparse.csr_array(weights_of_tails(form.knots, basis.tails))
            form = cls(form.knots, form.weights + tails)
        for _ in range(min(abs(derivative), basis.degree + 2)):
            form = form.derivative() if derivative > 0 else form.integral()
        return form

    def basis(self) -> Basis:
        """Return the columns in the form that is evaluated."""
        return Basis(self.knots, self.weights.shape[1], Combination.of_sparse(self.weights))

    def on(self, knots: KnotVector) -> Matrix:
        """Return the weights on finer knots, which may have a higher degree and other bounds."""
        rows = refinement(self.knots, knots, np.arange(knots.n_basis, dtype=np.intp))
        return sparse.csr_array(rows.csr() @ self.weights)

    def sizes(self) -> Floats:
        """Return a bound on each column's magnitude that is seldom much too large. 1 for zeros."""
        sizes = abs(self.weights).max(axis=0).toarray().reshape(-1)
        return np.where(sizes > 0, sizes, 1.0)

    def integral(self) -> "BSplineForm":
        """Integrate from the lower bound: a running sum of the weights times the areas."""
        full, (n_splines, n_columns) = self.knots._full, self.weights.shape
        check_table(8 * n_splines * n_columns)
        sums = np.zeros((n_splines + 1, n_columns))
        np.cumsum(self.weights.toarray() * whole_areas(self.knots)[:, None], axis=0, out=sums[1:])
        knots = KnotVector._derived(np.r_[full[0], full, full[-1]], self.knots.degree + 1)
        return BSplineForm(knots, sparse.csr_array(sums))

    def derivative(self) -> "BSplineForm":
        """Differentiate each piece. A jump between pieces adds nothing."""
        full, degree = self.knots._full, self.knots.degree
        if degree == 0:
            return BSplineForm(self.knots, sparse.csr_array(self.weights.shape))
        supports = full[degree + 1 : -1] - full[1 : -degree - 1]
        alive = np.flatnonzero(supports)
        steps = self.weights[alive + 1] - self.weights[alive]
        knots = KnotVector._derived(np.r_[full[1 + alive], full[-degree - 1 : -1]], degree - 1)
        return BSplineForm(knots, sparse.csr_array(sparse.diags(degree / supports[alive]) @ steps))


def weights_of_tails(knots: KnotVector, tails: Tails) -> Floats:
    """Write polynomials that start at knots as B-splines, by Marsden's identity."""
    check_table(8 * knots.n_basis * len(tails.starts))
    weights = np.zeros((knots.n_basis, len(tails.starts)))
    for power, factors in enumerate(tails.coefficients):
        own = np.flatnonzero(factors)
        powers = np.full(len(own), power)
        weights[:, own] += power_coefficients(knots, tails.origins[own], powers) * factors[own]
    is_after = knots._full[: knots.n_basis, None] >= tails.starts
    return np.where(is_after | (tails.starts < knots.bounds[0]), weights, 0.0)
