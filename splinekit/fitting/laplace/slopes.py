"""The gradient of Laplace's objective, and most of its Hessian.

With the weights held, the objective has the derivatives of the weighted linear fit. But the weights
move with the coefficients, and a row's weight moves the log determinant by its leverage.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.types import Floats, Mask
from splinekit.data.observations import Rows
from splinekit.fitting.families.family import Family
from splinekit.fitting.laplace.objective import SCALE, THETA, Objective, Point
from splinekit.fitting.predictor import Predictor
from splinekit.fitting.several_terms import SeveralTermsModel
from splinekit.fitting.solvers.cholesky import CholeskySolver
from splinekit.terms.blocks import raw_slices, uses_blas
from splinekit.terms.cross_products import column_sums

#: Steps in a logarithm, for central differences of one row's formula and of the whole objective.
_ROW_STEP, _STEP = 1e-5, 2e-3


def derivatives(objective: Objective, point: Point, free: Mask) -> tuple[Floats, Floats] | None:
    """Return the gradient and a guess at the Hessian. None where they are undefined."""
    if isinstance(point.fit.solver, CholeskySolver):
        slope, hessian = _exact(objective, point)
        return (slope * free, hessian) if np.isfinite(slope).all() else None
    # A lone smooth has one lam, and the banded solver has no derivatives even of a linear fit.
    slope, curvature = np.zeros((2, len(free)))
    for j in np.flatnonzero(free):
        step = _STEP * (np.arange(len(free)) == j)
        below, above = (objective.at(point.parameters + own, point.fit) for own in (-step, step))
        if below is None or above is None:
            return None
        slope[j] = (above.value - below.value) / (2 * _STEP)
        curvature[j] = (above.value + below.value - 2 * point.value) / _STEP**2
    return slope, np.diag(curvature)


def _exact(objective: Objective, point: Point) -> tuple[Floats, Floats]:
    fit, fitter, size = point.fit, objective.fitter, len(point.parameters)
    model, solver, scale = fit.model, fit.solver, math.exp(point.parameters[SCALE])
    assert isinstance(model, SeveralTermsModel) and isinstance(solver, CholeskySolver)
    inverse = solver.determinant_inverse(fit.lams, objective.criterion)
    raw, blocks = model.expand(fit.solution.coef), tuple(model.blocks)
    predictor = Predictor(blocks, fit.family, fit.level, raw, inverse)
    work = _LeveragePass(
        predictor, predictor.run_length(fitter.n, True), fitter.settings.estimates_theta
    )
    sums = fitter.source.total(work, max(fitter.n // 4, work.run), not uses_blas(blocks))
    pull, push = (model.reduce([own[place] for place in raw_slices(blocks)]) for own in sums.raw)

    misfit, complexity, _ = solver.expand(point.parameters[:THETA], objective.criterion)
    moving = solver.expand_linear(fit.lams, pull)
    slope, hessian = np.zeros(size), np.zeros((size, size))
    slope[:THETA] = misfit.slope / scale + complexity.slope + moving.slope
    hessian[:THETA, :THETA] = misfit.hessian / scale + complexity.hessian + moving.hessian
    slope[SCALE], hessian[SCALE, SCALE] = point.by_scale[1:]
    hessian[SCALE, :THETA] = hessian[:THETA, SCALE] = -misfit.slope / scale
    if work.with_theta:
        coef_slope = solver.times_inverse(fit.lams, push[:, None])[:, 0]
        slope[THETA] = fit.sums.theta[1] + sums.by_theta + pull @ coef_slope
        hessian[THETA, THETA] = fit.sums.theta[2] - 2 * push @ coef_slope
    return slope, hessian


@dataclass
class _LeverageSums:
    #: By raw coefficient: the log determinant's gradient, and the score's slope in ln(theta).
    raw: Floats
    #: The log determinant's slope in ln(theta), with the coefficients held.
    by_theta: float = 0.0

    def __add__(self, other: "_LeverageSums") -> "_LeverageSums":
        return _LeverageSums(self.raw + other.raw, self.by_theta + other.by_theta)


@dataclass
class _LeveragePass:
    """Forms those sums for some rows. The predictor's variances are the leverages."""

    predictor: Predictor
    run: int
    with_theta: bool

    def __call__(self, rows: Rows) -> _LeverageSums:
        sums = _LeverageSums(np.zeros((2, len(self.predictor.coef))))
        with np.errstate(all="ignore"):
            for start in range(0, len(rows.y), self.run):
                self._add_rows(rows.take(slice(start, start + self.run)), sums)
        return sums

    def _add_rows(self, rows: Rows, sums: _LeverageSums) -> None:
        predictor, family = self.predictor, self.predictor.family
        pieces = predictor.combination(rows.X)
        eta = predictor.value(pieces) + predictor.level
        eta += 0.0 if rows.offset is None else rows.offset
        leverage, factors = predictor.covariance.variances(pieces), np.zeros((len(eta), 2))
        factors[:, 0] = leverage * _row_terms(family, rows, eta)[2]
        if self.with_theta and family.theta is not None:
            below, above = (
                _row_terms(dataclasses.replace(family, theta=theta), rows, eta)
                for theta in (family.theta * np.exp([-_ROW_STEP, _ROW_STEP])).tolist()
            )
            factors[:, 1], weight_slope, _ = (above - below) / (2 * _ROW_STEP)
            sums.by_theta += float(np.einsum("i,i", leverage, weight_slope))
        for place, piece in pieces:
            sums.raw[:, place] += column_sums(piece, factors)


def _row_terms(family: Family, rows: Rows, eta: Floats) -> Floats:
    """Return each row's score, its observed weight, and that weight's slope in eta."""
    residual, weight, _ = family.linearize(rows.y, eta, rows.weight)
    return weight * np.array([residual, *family.observed_weights(eta, residual)])
