"""The solver for several penalties, with exact first and second derivatives of every criterion.

Its coefficients are those in which all penalties are diagonal. With P their sum, S_j = lam_j times
penalty j and V = (C'WC + P)^-1, the derivative of the coefficients in ln(lam_j) is -V S_j coef.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.types import Floats, Mask
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.fitting.solvers.grouped_system import GroupedFactor, GroupedSystem
from splinekit.fitting.solvers.protocol import Measures, Solution, UnidentifiedError

#: The most coefficients of one penalty for which a scan's matrices are held side by side.
_MOST_STACKED = 500


class Expansion(NamedTuple):
    """A function of ln(lam) at one point, with its gradient and Hessian."""

    value: float
    slope: Floats
    hessian: Floats


class Local(NamedTuple):
    """What a criterion weighs, as in `Measures`, near one setting."""

    misfit: Expansion
    complexity: Expansion
    edf: float


class Sensitivity(NamedTuple):
    """How sharply a likelihood fixes each ln(lam), and how much depends on them."""

    misfit: Expansion
    complexity_hessian: Floats
    #: The products, under C'WC, of the slopes of the coefficients; and of their covariance's root.
    fit_moves: Floats
    root_moves: Floats
    #: tr(F - F^2), where the edf is tr F.
    room: float


class _Fit(NamedTuple):
    factor: GroupedFactor
    coef: Floats
    rss: float
    #: As in `Solution`.
    moved: float


@dataclass
class CholeskySolver:
    """Minimises |W^1/2 (r - C (coef - pilot))|^2 + coef' P coef."""

    gram: GroupedSystem
    score: Floats
    residual_ss: float
    pilot: Floats
    #: Each penalty's folded diagonal, shape (penalties, k + q).
    weights: Floats
    #: Gives Z'WZ for the random columns as the ML criterion has them.
    ml_gram: Callable[[], GroupedSystem]
    #: Turns a root of the covariance, and the levels' own roots, into the raw coefficients'.
    #: Its last argument asks for the directions of the ML criterion.
    to_raw: Callable[[Floats, Floats, bool], Covariance]

    def __post_init__(self) -> None:
        self.is_random: Mask = self.weights.sum(axis=0) > 0
        #: Added to a penalty, this leaves no 0 to divide by, and adds nothing to its logarithm.
        self._is_fixed = 1.0 - self.is_random
        self._counts = self.gram.counts()
        self.size = len(self.score)
        self._last: tuple[bytes, _Fit] | None = None
        self.log_det_fixed = float(np.linalg.slogdet(self._fixed_gram())[1])
        self.n_fixed = int(self._counts[~self.is_random].sum())

    def _fixed_gram(self) -> Floats:
        fixed = ~self.is_random[: self.gram.k]
        return self.gram.shared[fixed][:, fixed]

    @cached
    def _ml_gram(self) -> GroupedSystem:
        return self.ml_gram()

    def active_range(self) -> Floats:
        """Return the ln(lam) at which each penalty matches the data's weight on its directions."""
        diagonal, ends = self.gram.diagonal(), np.zeros((len(self.weights), 2))
        for j, weights in enumerate(self.weights):
            touched = (weights > 0) & (diagonal > 0)
            if touched.any():
                sizes = np.maximum(diagonal[touched], 1e-30 * diagonal[touched].max())
                ratios = np.log(sizes / weights[touched])
                ends[j] = ratios.min(), ratios.max()
        return ends

    def _fit(self, penalty: Floats) -> _Fit:
        """Solve at a folded penalty. Scans and results come back to the same one, so it is kept."""
        if self._last is None or self._last[0] != penalty.tobytes():
            factor, gradient = self.gram.factor(penalty), self.gram.unfold(penalty) * self.pilot
            step = factor.solve((self.score - gradient)[:, None])[:, 0]
            moved = self.gram.square(step)
            rss = max(self.residual_ss - 2 * float(step @ self.score) + moved, 0.0)
            self._last = penalty.tobytes(), _Fit(factor, self.pilot + step, rss, moved)
        return self._last[1]

    def _edf(self, factor: GroupedFactor, penalty: Floats) -> float:
        return self.size - float(factor.inverse.diagonal @ penalty)

    def _log_det(
        self, factor: GroupedFactor, penalty: Floats, criterion: str
    ) -> tuple[GroupedFactor, float]:
        """Return the factor whose determinant a likelihood takes, and its complexity."""
        random, own = self.is_random, float(self._counts @ np.log(penalty + self._is_fixed))
        if criterion == "reml":
            return factor, factor.log_det - own - self.log_det_fixed
        factor = self._ml_gram.factor(penalty[random | (np.arange(len(random)) >= self.gram.k)])
        return factor, factor.log_det - own

    def values(self, log_lams: Floats, criterion: str, with_edf: bool) -> Floats:
        """Return the misfit, the complexity and, if it is wanted or comes for free, the edf."""
        penalty = np.exp(log_lams) @ self.weights
        factor, coef, rss, _ = self._fit(penalty)
        if criterion in ("gcv", "aicc"):
            edf = self._edf(factor, penalty)
            return np.array([rss, edf, edf])
        penalized = rss + float(self.gram.unfold(penalty) @ (coef * coef))
        edf = self._edf(factor, penalty) if with_edf else np.nan
        return np.array([penalized, self._log_det(factor, penalty, criterion)[1], edf])

    def scan(
        self, log_lams: Floats, j: int, grid: Floats, criterion: str, with_edf: bool
    ) -> Floats:
        """Return `values` in rows, with ln(lam j) at each of `grid`. NaN where rounding wins."""
        support = np.flatnonzero(self.weights[j])
        is_small = 0 < len(support) <= _MOST_STACKED and support[-1] < self.gram.k
        if criterion == "reml" and is_small and not with_edf:
            with contextlib.suppress(UnidentifiedError, np.linalg.LinAlgError):
                return self._scan_reml(log_lams, j, grid)
        found, at = np.full((len(grid), 3), np.nan), log_lams.copy()
        for row, at[j] in zip(found, grid, strict=True):
            with contextlib.suppress(UnidentifiedError):
                row[:] = self.values(at, criterion, with_edf)
        return found

    def _scan_reml(self, log_lams: Floats, j: int, grid: Floats) -> Floats:
        """Scan with every coefficient that the penalty does not touch eliminated once."""
        lams, support = np.exp(log_lams), self.weights[j] > 0
        penalty, shared = lams @ self.weights, support[: self.gram.k]
        _, coef, rss, _ = self._fit(penalty)
        left, log_det = self.gram.conditional(penalty, shared)
        trials = lams[None].repeat(len(grid), axis=0)
        trials[:, j] = np.exp(grid)
        penalties = trials @ self.weights[:, support]
        # The fit at `log_lams` is a minimum, so moving from it costs a known quadratic.
        own = coef[: self.gram.k][shared]
        gradients = (penalty[support] - penalties) * own
        log_dets, gains = _log_dets_and_squares(left, penalties, gradients)
        penalized = rss + float(self.gram.unfold(penalty) @ (coef * coef))
        rest = np.where(support, 1.0, penalty + self._is_fixed)
        log_det -= self.log_det_fixed + float(self._counts @ np.log(rest))
        found = np.full((len(grid), 3), np.nan)
        found[:, 0] = np.maximum(penalized - gradients @ own - gains, 0.0)
        found[:, 1] = log_det + log_dets - np.log(penalties).sum(axis=1)
        return found

    def expand(self, log_lams: Floats, criterion: str) -> Local:
        """Return the misfit and the complexity with their first and second derivatives."""
        lams = np.exp(log_lams)
        shares, penalty = lams[:, None] * self.weights, lams @ self.weights
        factor, coef, rss, _ = self._fit(penalty)
        edf, unfolded = self._edf(factor, penalty), self.gram.unfold(shares)
        gradients = unfolded * coef
        coef_slopes = -factor.solve(gradients.T).T
        if criterion in ("gcv", "aicc"):
            misfit = _rss(rss, unfolded, gradients, coef_slopes)
            return Local(misfit, _edf(edf, factor, shares), edf)
        slope = gradients @ coef
        misfit = Expansion(
            rss + float(slope.sum()), slope, np.diag(slope) + 2 * gradients @ coef_slopes.T
        )
        factor, log_det = self._log_det(factor, penalty, criterion)
        own = shares
        if criterion == "ml":
            own = shares[:, self.is_random | (np.arange(len(penalty)) >= self.gram.k)]
        parts = shares / (penalty + self._is_fixed)
        counted = parts * self._counts
        slope = own @ factor.inverse.diagonal - counted.sum(axis=1)
        hessian = np.diag(slope) - own @ factor.squared @ own.T + counted @ parts.T
        return Local(misfit, Expansion(log_det, slope, hessian), edf)

    def sensitivity(self, log_lams: Floats, criterion: str) -> Sensitivity:
        """Return it for a likelihood. The root's slope is -V S_j root / 2."""
        lams, local = np.exp(log_lams), self.expand(log_lams, criterion)
        shares, (factor, coef, _, _) = lams[:, None] * self.weights, self._fit(lams @ self.weights)
        fit_moves = self.gram.squares(factor.solve((self.gram.unfold(shares) * coef).T))
        edf = _edf(local.edf, factor, shares)
        root_moves, room = (edf.hessian - np.diag(edf.slope)) / 8, max(-float(edf.slope.sum()), 0.0)
        return Sensitivity(local.misfit, local.complexity.hessian, fit_moves, root_moves, room)

    def measure(self, log_lams: Floats, criterion: str) -> Measures:
        """Return what `criterion` weighs at each row of `log_lams`. `expand` has the slopes."""
        misfit, complexity, edf = np.array(
            [self.values(row, criterion, True) for row in log_lams]
        ).T
        no_slopes = np.empty((len(log_lams), 0))
        return Measures(misfit, complexity, edf, no_slopes, no_slopes)

    def solve(self, lams: Floats) -> Solution:
        """Return the fit. The penalty is a sum over its own coefficients."""
        penalty = lams @ self.weights
        factor, coef, rss, moved = self._fit(penalty)
        return Solution(coef, coef, self._edf(factor, penalty), rss, moved)

    def penalty(self, gamma: Floats, lams: Floats) -> float:
        """Return coef' P coef."""
        return float(self.gram.unfold(lams @ self.weights) @ (gamma * gamma))

    def covariance(self, lams: Floats) -> Covariance:
        """Return V as a dense root, and a small root for each level."""
        factor = self._fit(lams @ self.weights).factor
        return self.to_raw(factor.inverse.left, factor.own_root, False)

    def determinant_inverse(self, lams: Floats, criterion: str) -> Covariance:
        """Return the inverse of the matrix whose determinant a likelihood takes."""
        if criterion == "reml":
            return self.covariance(lams)
        penalty = lams @ self.weights
        factor = self._log_det(self._fit(penalty).factor, penalty, criterion)[0]
        is_kept = self.is_random | (np.arange(len(penalty)) >= self.gram.k)
        root = np.zeros((self.size, factor.inverse.left.shape[1]))
        root[self.gram.unfold(is_kept * 1.0) > 0] = factor.inverse.left
        return self.to_raw(root, factor.own_root, True)

    def times_inverse(self, lams: Floats, columns: Floats) -> Floats:
        """Return V columns."""
        return self._fit(lams @ self.weights).factor.solve(columns)

    def expand_linear(self, lams: Floats, multipliers: Floats) -> Expansion:
        """Expand multipliers' coef."""
        factor, coef, _, _ = self._fit(lams @ self.weights)
        shares = self.gram.unfold(lams[:, None] * self.weights)
        solved = factor.solve(np.column_stack([multipliers, (shares * coef).T]))
        pulls = shares * solved[:, 0]
        slope, mixed = -pulls @ coef, pulls @ solved[:, 1:]
        return Expansion(float(multipliers @ coef), slope, np.diag(slope) + mixed + mixed.T)

    def folded_edf(self, lams: Floats) -> Floats:
        """Return the edf of each folded coordinate: the diagonal of F = V C'WC."""
        penalty = lams @ self.weights
        return self._counts - penalty * self._fit(penalty).factor.inverse.diagonal

    def shares_of_edf(self, lams: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the folded diagonals of F = V C'WC and of 2F - F^2, and the shared rows' root."""
        penalty = lams @ self.weights
        factor = self._fit(penalty).factor
        reference = self._counts - penalty * (factor.squared @ penalty)
        return self.folded_edf(lams), reference, factor.inverse.left[: self.gram.k]

    def sampling(self, lams: Floats, is_drawn: Mask, sources: Floats) -> Floats:
        """Return the covariance from sample to sample of combinations of the root's columns.

        The folded coordinates that `is_drawn` marks are random effects, drawn anew each time.
        """
        penalty = lams @ self.weights
        columns = self._fit(penalty).factor.inverse.left @ sources
        drawn = self.gram.unfold(penalty * is_drawn)[:, None] * columns
        return self.gram.squares(columns) + columns.T @ drawn


def _log_dets_and_squares(
    matrix: Floats, diagonals: Floats, vectors: Floats
) -> tuple[Floats, Floats]:
    """Return ln|M| and v' M^-1 v for each M = matrix + diag(d), with d and v in rows."""
    count, size = diagonals.shape
    # Bordered by v, the last row of M's Cholesky factor L is L^-1 v. Any large corner will do.
    bordered = np.empty((count, size + 1, size + 1))
    bordered[:, :size, :size], bordered[:, size, size] = matrix, np.finfo(float).max / 2
    bordered[:, size, :size] = bordered[:, :size, size] = vectors
    bordered.reshape(count, -1)[:, : -1 : size + 2] += diagonals
    lower = np.linalg.cholesky(bordered)
    pivots, solved = lower.diagonal(axis1=1, axis2=2)[:, :size], lower[:, size, :size]
    return 2 * np.log(pivots).sum(axis=1), (solved * solved).sum(axis=1)


def _rss(rss: float, shares: Floats, gradients: Floats, coef_slopes: Floats) -> Expansion:
    """Expand the residual sum of squares. Its gradient in the coefficients is -2 P coef."""
    shrinkage = -coef_slopes.sum(axis=0)  # V P coef
    slope, mixed = 2 * gradients @ shrinkage, (shares * shrinkage) @ coef_slopes.T
    fitted = (
        -coef_slopes @ (gradients + shares.sum(axis=0) * coef_slopes).T
    )  # coef_slopes C'WC coef_slopes'
    return Expansion(rss, slope, np.diag(slope) + 2 * (fitted + mixed + mixed.T))


def _edf(edf: float, factor: GroupedFactor, shares: Floats) -> Expansion:
    """Expand edf = size - tr(V P)."""
    penalty, pairs = shares.sum(axis=0), shares @ factor.squared @ shares.T
    triples = shares @ factor.inverse.folded_product(factor.sandwich(penalty)) @ shares.T
    slope = pairs.sum(axis=1) - shares @ factor.inverse.diagonal
    return Expansion(edf, slope, np.diag(slope) + 2 * (pairs - triples))
