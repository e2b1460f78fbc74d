"""The numbers that describe a fitted model."""

import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.options import check_choice
from splinekit._core.records import Record
from splinekit._core.state import check_array
from splinekit._core.types import Floats
from splinekit.data.observations import Profile
from splinekit.fitting.fitter import METHODS, Fit, Settings
from splinekit.fitting.problem import Problem
from splinekit.fitting.solvers.cholesky import CholeskySolver

#: A penalty that leaves its directions less edf than this has removed them.
_NO_EDF = 1e-3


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
    method: str = "pseudo"
    #: For correlated errors, the correlation of two that are `step` apart.
    rho: float | None = None
    step: float | None = None
    #: The numbers of the chosen lam that are as good as infinite. Older files list none.
    unbounded: tuple[int, ...] = ()

    def _check(self) -> None:
        check_choice(self.method, "method", METHODS)
        check_array(self.lams, "lams", (None,))
        if self.rho is not None and self.step is None:
            raise ValueError("rho needs its step.")

    @property
    def variances(self) -> Floats:
        """The variance of each penalty's random effects."""
        with np.errstate(all="ignore"):
            return self.scale / self.lams


def statistics(fit: Fit, problem: Problem) -> Statistics:
    """Describe a fit."""
    profile, settings = problem.source.profile, problem.settings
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
    method = settings.method_for(fit.model.blocks) if linear else "pseudo"
    if fit.laplace is not None:
        (scale, neg2), method = fit.laplace, "laplace"
    if fit.correlation is not None:  # The solver's sum is that of whitened residuals.
        rows = problem.source.sample()
        rss = float(
            (fit.residuals(rows) ** 2 * (1.0 if rows.weight is None else rows.weight)).sum()
        )
    return Statistics(
        lams=fit.lams,
        edf=edf,
        rss=rss,
        scale=scale,
        known_scale=settings.known_scale,
        deviance=rss if linear else fit.sums.deviance,
        neg2_log_likelihood=neg2,
        converged=fit.converged,
        n_iter=fit.n_iter,
        method=method,
        rho=None if fit.correlation is None else fit.correlation.rho,
        step=None if problem.series is None else problem.series.step,
        unbounded=_unbounded(fit),
    )


def _unbounded(fit: Fit) -> tuple[int, ...]:
    """List the lam that a search has made so large that their values mean nothing."""
    solver = fit.solver
    if isinstance(solver, CholeskySolver):
        left = (solver.weights > 0) @ solver.folded_edf(fit.lams)
    else:
        left = np.array([fit.solution.edf - solver.n_fixed])
        if left[0] < _NO_EDF:  # A shape may have taken the edf, and lam is chosen without it.
            left[0] = solver.solve(fit.lams).edf - solver.n_fixed
    return tuple(np.flatnonzero(fit.tuning.searched() & (left < _NO_EDF)).tolist())


def _neg2_log_likelihood(
    fit: Fit, profile: Profile, settings: Settings, penalized: float, scale: float
) -> float:
    by_ml, solver = settings.criterion == "ml", fit.solver
    if not fit.lams.all():
        return math.inf
    value = solver.measure(fit.log_lams[None], "ml" if by_ml else "reml").complexity[0]
    value += fit.log_det_errors
    with np.errstate(all="ignore"):
        value += (profile.n - (0 if by_ml else solver.n_fixed)) * np.log(2 * np.pi * scale)
    value += penalized / scale if scale else 0.0
    return float(value + (0.0 if by_ml else solver.log_det_fixed) - profile.sums["log_weight"])
