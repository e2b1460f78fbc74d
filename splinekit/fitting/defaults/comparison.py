"""Whether one fit is clearly better than another of the same data, on another basis."""

import math

from splinekit.fitting.fitter import Fit, Settings

#: A clear gain in n times AICc, and in -2 ln L of the mixed model (a likelihood ratio of 20).
_CLEAR_AICC, _CLEAR_LIKELIHOOD = 10.0, 6.0
#: Noise-free data would take any number of knots. Five digits are enough, or three where
#: the time of a fit grows as the cube of its knots.
_EXACT, _EXACT_IF_DENSE = 1e-10, 1e-6


def advantage(old: Fit, new: Fit, n: int, settings: Settings, dispersion: float) -> float:
    """Return the gain of `new` over `old`, in units of a clear gain.

    `dispersion` is the scale that the data shows, for a family whose scale is taken to be 1.
    """
    if new.is_separated and not old.is_separated:
        return -math.inf
    gain = _aicc_gain(old, new, n, settings, dispersion) / _CLEAR_AICC
    if not _likelihoods_compare(old, new, settings):
        return gain
    # Where a curve needs most of the rows' degrees of freedom, AICc is against it whatever the
    # data. So the likelihood may vouch for a rougher fit, and may veto a return to a smoother one.
    likelihood = float(old.tried[:, -2].min() - new.tried[:, -2].min()) / _CLEAR_LIKELIHOOD
    is_vetoed = likelihood < -1 and new.solution.edf < old.solution.edf
    return likelihood if is_vetoed else max(gain, likelihood)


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


def _likelihoods_compare(old: Fit, new: Fit, settings: Settings) -> bool:
    """Pseudo-likelihoods do not, nor do those of different numbers of contrasts."""
    is_likelihood = settings.family.is_linear and settings.criterion in ("reml", "ml")
    return is_likelihood and old.solver.n_fixed == new.solver.n_fixed


def _aicc_gain(old: Fit, new: Fit, n: int, settings: Settings, dispersion: float) -> float:
    before, after = (_deviance(fit) + _EXACT * _variation(old) for fit in (old, new))
    added = new.solution.edf - old.solution.edf
    if settings.estimates_theta:
        return float(before + old.sums.theta[0] - after - new.sums.theta[0]) - 2 * added
    prices = _price(old.solution.edf, n), _price(new.solution.edf, n)
    if math.inf in prices:
        return -math.inf
    gain = n * math.log(before / after) + prices[0] - prices[1]
    if settings.known_scale:
        # A deviance need not be near n times the scale: that of rare events is far below it.
        gain = min(gain, (before - after) / max(dispersion, 1.0) - 2 * added)
    return gain


def _deviance(fit: Fit) -> float:
    return max(fit.solution.rss if fit.family.is_linear else fit.sums.deviance, 0.0)


def _price(edf: float, n: int) -> float:
    """Return n times AICc's penalty."""
    free = n - edf - 2
    return 2 * n * (edf + 1) / free if free > 0 else math.inf
