"""The numbers that describe a fitted model."""

import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.data.observations import Profile
from splinekit.fitting.fitter import Fit, Settings
from splinekit.fitting.smoothness.criteria import LOG_ZERO


@dataclass(frozen=True, eq=False)
class Statistics(Record, saved="Statistics"):
    """For other families than the normal, `rss` is Pearson's chi-square."""

    lams: Floats
    edf: float
    rss: float
    scale: float
    known_scale: bool
    deviance: float
    neg2_log_likelihood: float
    converged: bool
    n_iter: int

    def _check(self) -> None:
        check_array(self.lams, "lams", (None,))

    @property
    def variances(self) -> Floats:
        """The variance of each penalty's random effects."""
        with np.errstate(all="ignore"):
            return self.scale / self.lams


def statistics(fit: Fit, profile: Profile, settings: Settings) -> Statistics:
    """Describe a fit."""
    n, edf, rss = profile.n, fit.solution.edf, fit.solution.rss
    penalized = rss + fit.solver.penalty(fit.solution.gamma, fit.lams)
    if settings.known_scale:
        scale = 1.0
    elif settings.criterion == "ml":
        scale = penalized / n
    else:
        scale = rss / (n - edf) if n > edf else math.nan
    linear = fit.family.is_linear
    # Pseudo-likelihoods of different fits do not compare.
    neg2 = _neg2_log_likelihood(fit, profile, settings, penalized, scale) if linear else math.nan
    deviance = rss if linear else fit.sums.deviance
    return Statistics(
        fit.lams, edf, rss, scale, settings.known_scale, deviance, neg2, fit.converged, fit.n_iter
    )


def _neg2_log_likelihood(
    fit: Fit, profile: Profile, settings: Settings, penalized: float, scale: float
) -> float:
    by_ml, solver = settings.criterion == "ml", fit.solver
    if not fit.lams.all():
        return math.inf
    log_lams = np.maximum(np.log(fit.lams), LOG_ZERO)
    value = solver.measure(log_lams[None, :], "ml" if by_ml else "reml").complexity[0]
    with np.errstate(all="ignore"):
        value += (profile.n - (0 if by_ml else solver.n_fixed)) * np.log(2 * np.pi * scale)
    value += penalized / scale if scale else 0.0
    return float(value + (0.0 if by_ml else solver.log_det_fixed) - profile.sums["log_weight"])
