"""Whether one fit is clearly better than another of the same data, on another basis."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.types import Floats
from splinekit.data.observations import Rows
from splinekit.fitting.fitter import Fit
from splinekit.fitting.predictor import MeanFunction
from splinekit.fitting.problem import Problem
from splinekit.terms.blocks import run_length

#: A clear gain in n times AICc, and in -2 ln L of the mixed model (a likelihood ratio of 20).
_CLEAR_AICC, CLEAR_LIKELIHOOD = 10.0, 6.0
#: Noise-free data would take any number of knots. Five digits are enough, or three where
#: the time of a fit grows as the cube of its knots.
_EXACT, _EXACT_IF_DENSE = 1e-10, 1e-6
#: Counts with this scale crowd any knots, because the criterion takes their noise for a curve.
OVERDISPERSED = 1.5


@dataclass(frozen=True)
class Judge:
    """Compares fits of one problem."""

    problem: Problem
    #: The scale that the data shows, for a family whose scale is taken to be 1.
    dispersion: float = 1.0
    #: Whether the fits differ in a random term, whose own levels are not what it is to predict.
    by_likelihood_alone: bool = False

    def surplus(self, old: Fit, new: Fit, burden: float) -> float:
        """Return how far the gain of `new`, in units of a clear gain, passes `burden`."""
        if burden == -math.inf:
            return math.inf
        if new.is_separated and not old.is_separated:
            return -math.inf
        surplus = self._gain(old, new) - burden
        if surplus > 0 and burden > 0 and self._gain(old, new, self._best_row(old, new)) <= 0:
            return -math.inf  # The rival has only chased an outlier.
        return surplus

    def _gain(self, old: Fit, new: Fit, discount: float = 0.0) -> float:
        """Return the gain in units of a clear gain, after a `discount` in -2 ln L."""
        settings = self.problem.settings
        has_likelihood = settings.family.is_linear and settings.criterion in ("reml", "ml")
        if self.by_likelihood_alone:
            return (self._laplace(old) - self._laplace(new) - discount) / CLEAR_LIKELIHOOD
        gain = (self._aicc_gain(old, new) - discount) / _CLEAR_AICC
        # Pseudo-likelihoods do not compare, nor do those of different numbers of contrasts.
        if not has_likelihood or old.solver.n_fixed != new.solver.n_fixed:
            return gain
        # Where a curve needs most of the rows' degrees of freedom, AICc is against it whatever the
        # data. So the likelihood may vouch for a rougher fit, and may veto a smoother one.
        likelihood = float(old.tried[:, -2].min() - new.tried[:, -2].min()) - discount
        likelihood /= CLEAR_LIKELIHOOD * max(self.dispersion, 1.0)
        if new.solution.edf >= old.solution.edf:
            return max(gain, likelihood)
        if likelihood < -1:
            return likelihood
        # More knots with fewer degrees of freedom suit the prior, and not the data.
        return gain if len(new.solution.coef) > len(old.solution.coef) else max(gain, likelihood)

    def _laplace(self, fit: Fit) -> float:
        """Return Laplace's approximation to the restricted -2 ln L, up to a constant."""
        misfit = _deviance(fit) + fit.solver.penalty(fit.solution.gamma, fit.lams)
        complexity = float(fit.solver.measure(np.log(fit.lams)[None], "reml").complexity[0])
        if self.problem.settings.known_scale:
            return (misfit + fit.sums.theta[0]) / max(self.dispersion, 1.0) + complexity
        df = self.problem.n - fit.solver.n_fixed
        if fit.correlation is not None:
            complexity += fit.correlation.log_det + fit.correlation.log_det_fixed
        return df * math.log(misfit + _EXACT * _variation(fit)) + complexity

    def _aicc_gain(self, old: Fit, new: Fit) -> float:
        settings, n = self.problem.settings, self.problem.n
        before, after = (_deviance(fit) + _EXACT * _variation(old) for fit in (old, new))
        added = new.solution.edf - old.solution.edf
        if settings.estimates_theta:
            return float(before + old.sums.theta[0] - after - new.sums.theta[0]) - 2 * added
        prices = _price(old.solution.edf, n), _price(new.solution.edf, n)
        if math.inf in prices:
            return -math.inf
        gain = n * math.log(before / after) + prices[0] - prices[1]
        gain += old.log_det_errors - new.log_det_errors
        if settings.known_scale:
            # A deviance need not be near n times the scale: that of rare events is far below it.
            gain = min(gain, (before - after) / max(self.dispersion, 1.0) - 2 * added)
        return gain

    def _best_row(self, old: Fit, new: Fit) -> float:
        """Return what the row that gains the most adds to the gain, in -2 ln L. It takes a pass."""
        n = self.problem.n
        if self.problem.series is None:
            work = functools.partial(_BestRow.of, old.mean(n), new.mean(n))
            row = self.problem.source.total(work, run_length(new.model.blocks, n), True)
        else:
            row = _BestRow.among(*(self.problem.whitened_residuals(own) ** 2 for own in (old, new)))
        if self.problem.settings.known_scale:
            return (row.before - row.after) / max(self.dispersion, 1.0)
        floor = _EXACT * _variation(old)
        before, after = (
            math.log((_deviance(fit) + floor) / (max(_deviance(fit) - own, 0.0) + floor))
            for fit, own in ((old, row.before), (new, row.after))
        )
        return n * (before - after)


@dataclass(frozen=True)
class _BestRow:
    """The deviances, under two fits, of the row in which the second gains the most."""

    before: float
    after: float

    @classmethod
    def of(cls, old: MeanFunction, new: MeanFunction, rows: Rows) -> "_BestRow":
        before, after = deviances = np.empty((2, len(rows.y)))
        for mean, out in zip((old, new), deviances, strict=True):
            mean(rows, out)
            with np.errstate(all="ignore"):
                out[:] = np.nan_to_num(mean.predictor.family.deviance(rows.y, out), posinf=0.0)
        deviances *= 1.0 if rows.weight is None else rows.weight
        return cls.among(before, after)

    @classmethod
    def among(cls, before: Floats, after: Floats) -> "_BestRow":
        best = int((before - after).argmax())
        return cls(float(before[best]), float(after[best]))

    def __add__(self, other: "_BestRow") -> "_BestRow":
        return max(self, other, key=lambda row: row.before - row.after)


def unexplained(fit: Fit) -> float:
    """Return the share of the working response's variation that a fit leaves."""
    return fit.solution.rss / _variation(fit)


def is_exact(fit: Fit) -> bool:
    """Tell whether a fit leaves too little for another to improve on."""
    return unexplained(fit) <= (_EXACT_IF_DENSE if fit.model.blocks[0].basis.is_dense else _EXACT)


def _variation(fit: Fit) -> float:
    # The level's share keeps a constant response, whose variation is all rounding, exact.
    sums = fit.sums
    return max(sums.squares + sums.pilot_squares + 1e-18 * fit.level**2 * sums.weight, 1e-290)


def _deviance(fit: Fit) -> float:
    return max(fit.solution.rss if fit.family.is_linear else fit.sums.deviance, 0.0)


def _price(edf: float, n: int) -> float:
    """Return n times AICc's penalty."""
    free = n - edf - 2
    return 2 * n * (edf + 1) / free if free > 0 else math.inf
