"""The solver for one spline and a border of covariates, linear in the knots.

Each lam costs one sweep of Givens rotations over the data's rows and the penalty's, in
coordinates that are differences of the coefficients (see `terms.differences`). Nothing is squared,
and the penalty's null space is exact. Rounding then grows with the number of knots that the fit
averages over, and not with a power of it, as it does on the coefficients themselves.

A sweep takes several lam at once, and gives each criterion's parts without storing anything. A
periodic spline's first state joins the border, where its last state meets it again.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.types import Floats
from splinekit.fitting.solvers.banded_data import BandedData, IntervalSums
from splinekit.fitting.solvers.banded_factor import Totals
from splinekit.fitting.solvers.banded_penalty import BandedPenalty
from splinekit.fitting.solvers.banded_problem import BandedProblem, swamped
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.interior_point import ConstrainedFit
from splinekit.fitting.solvers.protocol import Measures, Solution, UnidentifiedError, factor_fixed

#: A misfit below this share of the response's squares is the sweep's own rounding.
_NOISE = 1e-27


class BandedSolver:
    """Minimises |W^1/2 (z - C coef)|^2 + lam gamma'gamma, for z = C pilot + r.

    Parameters
    ----------
    penalty
        The spline's penalty.
    sums, pilot
        The cross-products, and the coefficients that the residuals r are taken from.
    expand
        Turns columns of coefficients into raw ones.
    takes_limit
        Whether there is a knot at every x, so that lam = 0 means the limit of small lam.
    """

    has_slopes, least_lam = False, 0.0

    def __init__(
        self,
        penalty: BandedPenalty,
        sums: IntervalSums,
        pilot: Floats,
        expand: Callable[[Floats], Floats],
        takes_limit: bool = False,
    ) -> None:
        self._penalty, self._expand, self._takes_limit = penalty, expand, takes_limit
        self._differences, self._size = penalty.differences, penalty.differences.size
        self._n_spline = len(sums.squares) + sums.squares.shape[1] - 1
        self._sums, self._pilot = sums, pilot
        self._data = data = BandedData.factor(sums, self._unwrap(pilot))
        self._units = self._units_for(self._size)
        self.n_fixed = penalty.fixed.shape[1] + len(pilot) - self._size
        self.log_det_fixed = self._log_det_fixed()
        self._problem = BandedProblem(data, penalty)
        #: The problem's ln(lam) is ours plus this.
        self._shift = 2 * (penalty.log_unit + math.log(data.units[0])) - math.log(data.variance)

    def _units_for(self, count: int) -> Floats:
        """Return the units of `count` of the spline's coefficients, and of the covariates'."""
        return np.concatenate([np.full(count, self._data.units[0]), self._data.units[1:]])

    def _unwrap(self, coef: Floats) -> Floats:
        """Repeat a periodic spline's first coefficients after its last."""
        if not self._differences.periodic:
            return coef
        return np.concatenate([coef[np.arange(self._n_spline) % self._size], coef[self._size :]])

    def _own(self, coef: Floats) -> Floats:
        """Leave out the end of a periodic chain."""
        return np.concatenate([coef[: self._size], coef[self._differences.length :]])

    def _log_det_fixed(self) -> float:
        data, fixed = self._data, self._unwrap(self._penalty.fixed)
        columns = [*(data.spline_dot(column) for column in fixed.T), *data.rows.border.T[:-1]]
        scaled = factor_fixed(np.array(columns).T)[2] if columns else 0.0
        scales = math.log(data.variance) - 2 * np.log(self._units_for(fixed.shape[1]))
        return scaled + float(scales.sum()) + self._penalty.log_det

    def active_range(self) -> Floats:
        """Return bounds on the ln(lam) between which the fit changes."""
        return np.array([self._problem.active_range]) - self._shift

    def measure(self, log_lams: Floats, criterion: str) -> Measures:
        """Return what `criterion` weighs, without slopes."""
        problem, wanted = self._problem, log_lams[:, 0] + self._shift
        scaled = [problem.confine(log_lam) for log_lam in wanted.tolist()]
        if criterion in ("gcv", "aicc"):
            _, edf, _, misfit = problem.sweep(scaled).T
            complexity = edf
        else:
            anchors = [self._log_det_anchors(log_lam) for log_lam in scaled if criterion == "ml"]
            totals = problem.sweep([*scaled, problem.top])
            log_det, edf, misfit, _ = totals[:-1].T
            # The complexity is 0 for infinite lam, where the determinant grows as lam^rank.
            rank = self._size - self._penalty.fixed.shape[1]
            growth = (self._differences.n_windows - rank) * (np.array(scaled) - problem.top)
            complexity = log_det - totals[-1, 0] + growth
            # Below the range, each direction that the data informs adds -ln(lam).
            complexity += np.maximum(scaled - wanted - 1e-9, 0.0) * (edf - self.n_fixed)
            if anchors:
                complexity += np.array(anchors) - self._anchors_at_top
        misfit = np.maximum(misfit, _NOISE * self._data.total) * self._data.variance
        no_slopes = np.empty((len(scaled), 0))
        return Measures(misfit, complexity, edf, no_slopes, no_slopes)

    def _log_det_anchors(self, log_lam: float) -> float:
        """Return -ln|X'V^-1 X| and a constant: what ML's determinant has over REML's."""
        fixed, count = self._penalty.fixed, self._penalty.fixed.shape[1]
        weights, initial = np.zeros((self._differences.length, count)), np.eye(count)
        if not self._penalty.starts_at_zero:
            weights[: self._size], initial = fixed, initial[:0]
        return self._problem.factor(log_lam).log_det_covariance(weights, initial)

    @cached
    def _anchors_at_top(self) -> float:
        return self._log_det_anchors(self._problem.top)

    def _scaled_log_lam(self, lams: Floats) -> float:
        return self._problem.confine(math.log(lams[0]) + self._shift if lams[0] else -math.inf)

    def _needs_merging(self, lams: Floats) -> bool:
        return self._takes_limit and lams[0] == 0 and not self._sums.merged

    @cached
    def _merged(self) -> "BandedSolver":
        """The solver for x that share a knot taken as one. An interpolant would part them."""
        sums = self._sums._replace(merged=True)
        return BandedSolver(self._penalty, sums, self._pilot, self._expand, True)

    def solve(self, lams: Floats) -> Solution:
        """Return the fit at the one lam."""
        if self._needs_merging(lams):
            return self._merged.solve(lams)
        problem, log_lam = self._problem, self._scaled_log_lam(lams)
        if lams[0] == 0 and not self._takes_limit and not problem.is_determined(log_lam):
            raise UnidentifiedError()
        totals = problem.factor(log_lam).totals
        if not totals.edf >= self.n_fixed - 1e-6:
            raise swamped()
        return self._solution(*problem.solve(log_lam), totals, lams)

    def constrain(self, lams: Floats, free: Solution, constraints: BandRows) -> Solution:
        """Return the best fit with constraints @ coef >= 0, by an interior-point method."""
        if self._needs_merging(lams):
            return self._merged.constrain(lams, free, constraints)
        factor_with = functools.partial(self._problem.factor, self._scaled_log_lam(lams))
        factor = ConstrainedFit(factor_with, self._differences.over_states(constraints)).solve()
        return self._solution(*factor.solve(), factor.totals, lams)

    def _solution(self, chained: Floats, states: Floats, totals: Totals, lams: Floats) -> Solution:
        data, scaled = self._data, self._own(chained)
        rss = _squares(data.target - data.dot(self._unwrap(scaled)))
        # The sweep found this sum by another road, without the coefficients.
        if not abs(rss - totals.rss) <= 1e-6 * totals.minimum + 1e-14 * data.total + 1e-200:
            raise swamped()
        log_unit = self._penalty.log_unit
        if lams[0]:  # Above the range, gamma falls as 1 / lam.
            log_unit += min(self._problem.top - self._shift - math.log(lams[0]), 0.0)
        gamma = self._penalty.rows.dot(states) * (data.units[0] * math.exp(log_unit))
        gamma[list(self._penalty.conditions)] = 0.0
        moved = _squares(data.dot(self._unwrap(scaled - self._pilot / self._units)))
        coef, variance = scaled * self._units, data.variance
        edf = totals.edf if lams[0] else float(round(totals.edf))
        return Solution(coef, gamma, edf, rss * variance, moved * variance)

    def penalty(self, gamma: Floats, lams: Floats) -> float:
        """Return lam gamma'gamma."""
        return float(lams[0] * _squares(gamma))

    def covariance(self, lams: Floats) -> Covariance:
        """Return the covariance as a chain, and a dense root for what the border adds."""
        if self._needs_merging(lams):
            return self._merged.covariance(lams)
        factor = self._problem.factor(self._scaled_log_lam(lams))
        units, n_values = (
            self._units / math.sqrt(self._data.variance),
            self._data.rows.values.shape[1],
        )
        root = self._expand(self._own(factor.border_root()) * units[:, None])
        local = factor.chain_root(float(units[0]), n_values, self._n_spline, len(root))
        return Covariance(np.ascontiguousarray(root), local)


def _squares(values: Floats) -> float:
    return float(np.einsum("i,i", values, values))
