"""The descent of Laplace's objective, from the pseudo-likelihood fit.

That fit has searched each lam for other optima. Here a quasi-Newton method with a line search
follows the nearest one.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats
from splinekit.data.observations import Source
from splinekit.fitting.fitter import Fit, Fitter, LaplaceOptimum, Settings
from splinekit.fitting.inference.likelihood import saturated
from splinekit.fitting.laplace.objective import SCALE, THETA, Objective, Point
from splinekit.fitting.laplace.slopes import derivatives
from splinekit.fitting.pseudo_likelihood import fit_model
from splinekit.fitting.smoothness.criteria import LOG_ZERO
from splinekit.fitting.smoothness.newton import newton_step
from splinekit.fitting.smoothness.one_lam import OneLam, search_range
from splinekit.fitting.smoothness.several_lams import SeveralLams, several_ranges
from splinekit.fitting.smoothness.tuning import Tuning

#: In units of -2 ln L: a slope that counts as 0, a gain that rounding may hide, and the most that
#: may be left when no step descends any more.
_FLAT, _HIDDEN, _NEGLIGIBLE = 1e-6, 1e-7, 1e-4
_MOST_CUTS = 10
#: A search starts at most this far in ln(lam) along a plateau, where it would find no slope. The
#: plateau of theta ends the second distance below its greatest value.
_ON_PLATEAU, _THETA_PLATEAU = 4.0, 8.0


class _Descent(NamedTuple):
    best: Point
    tried: list[Point]
    converged: bool


def by_laplace(first: Fit, source: Source, settings: Settings) -> Fit | None:
    """Refit with the lam, theta and scale that are best by Laplace. None if it is undefined."""
    if first.is_separated:
        return None
    fitter = Fitter(first.model, source, settings, first.tuning)
    objective = Objective(fitter, first)
    found = [_descend(objective, first, *_limits(fitter, first, own)) for own in _ranges(first)]
    descents = [own for own in found if own is not None]
    if not descents:
        return None
    best, tried, converged = min(descents, key=lambda own: own.best.value)
    fit = _with_expected_weights(fitter, best.fit)
    rows = [
        [*point.fit.lams, point.value, point.fit.solution.edf]
        for own in descents
        for point in own.tried
    ]
    return dataclasses.replace(
        fit,
        tuning=first.tuning,
        tried=np.array(rows),
        converged=converged and fit.converged,
        n_iter=max(len(tried) - 1, 1),
        laplace=_optimum(best, source, settings),
    )


def _ranges(first: Fit) -> list[Floats]:
    """Return the limits of each ln(lam), shape (penalties, 2), for each search that is needed."""
    tuning = first.tuning
    if isinstance(tuning, SeveralLams):
        ends = several_ranges(first.solver.active_range(), tuning.given)
        return [np.where(tuning.given[:, None] == 0, LOG_ZERO, ends)]
    assert isinstance(tuning, OneLam)
    if tuning.is_searched:
        return [np.array([search_range(first.solver, tuning.lam_range)])]
    lams = first.lams if tuning.candidates is None else tuning.candidates
    return [np.full((1, 2), math.log(lam) if lam else LOG_ZERO) for lam in lams.tolist()]


def _limits(fitter: Fitter, first: Fit, ranges: Floats) -> tuple[Floats, Floats, Floats]:
    """Return where all the parameters start, and their least and greatest values."""
    settings, (low, high) = fitter.settings, np.vstack([ranges, np.zeros((2, 2))]).T.copy()
    start = np.log(np.append(np.maximum(first.lams, 1e-300), [first.family.theta or 1.0, 1.0]))
    start[:THETA] = np.minimum(start[:THETA], first.solver.active_range()[:, 1] + _ON_PLATEAU)
    if settings.estimates_theta:
        mean = float(fitter.source.profile.mean("y"))
        low[THETA], high[THETA] = np.log(first.family.distribution.theta_range(mean))
        start[THETA] = min(start[THETA], high[THETA] - _THETA_PLATEAU)
    if not settings.known_scale:
        floor = fitter.rounding_floor(first.sums)
        low[SCALE], high[SCALE] = math.log(floor / fitter.n), np.inf
        df = max(fitter.n - first.solution.edf, 1.0)
        start[SCALE] = math.log(max(first.sums.deviance, floor) / df)
    return np.clip(start, low, high), low, high


def _descend(
    objective: Objective, first: Fit, start: Floats, low: Floats, high: Floats
) -> _Descent | None:
    point, free = objective.at(start, first), low < high
    if point is None or not free.any():
        return None if point is None else _Descent(point, [point], True)
    if (local := derivatives(objective, point, free)) is None:
        return None
    (slope, hessian), tried = local, [point]
    missing = np.zeros_like(hessian)
    for _ in range(objective.fitter.settings.max_iter):
        at = point.parameters
        is_inside = (at > low) & (at < high)
        moving = np.where(slope > 0, at > low, at < high) & (np.abs(slope) > _FLAT)
        if not moving.any():
            return _Descent(point, tried, True)
        moving |= is_inside & (hessian.diagonal() > 100 * _FLAT)
        step = newton_step(slope, hessian + missing, moving)
        gain = -float(slope @ step)
        reached = _along(objective, point, step, gain, low, high)
        local = None if reached is None else derivatives(objective, reached, free)
        if reached is None or local is None:
            if not missing.any() or gain < _NEGLIGIBLE:
                return _Descent(point, tried, gain < _NEGLIGIBLE)
            missing[:] = 0.0
            continue
        if gain < _HIDDEN and not abs(local[0][moving]).max() < abs(slope[moving]).max() / 2:
            return _Descent(point, tried, True)
        missing = _learned(missing, local[1], reached.parameters - at, local[0] - slope)
        point, (slope, hessian) = reached, local
        tried.append(point)
    return _Descent(point, tried, False)


def _along(
    objective: Objective, point: Point, step: Floats, gain: float, low: Floats, high: Floats
) -> Point | None:
    """Cut the step to a third until it descends, or until rounding would hide that."""
    rounding = _HIDDEN + objective.fitter.deviance_rounding() / math.exp(point.parameters[SCALE])
    for _ in range(_MOST_CUTS):
        trial = objective.at(np.clip(point.parameters + step, low, high), point.fit)
        if trial is not None and trial.value < point.value + rounding * (gain < rounding):
            return trial
        if gain < rounding:
            break
        step, gain = step / 3, gain / 3
    return None


def _learned(missing: Floats, hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Update what `hessian` lacks, so that a step gives the `change` in slope that it did.

    This is the update of Dennis, Gay and Welsch (1981). It spares a lam on its plateau. A long
    step says little of the curvature at its end.
    """
    curvature, error = float(step @ change), change - (hessian + missing) @ step
    if not curvature > 0 or np.abs(step[np.abs(change) > 0.1 * np.abs(change).max()]).max() > 0.7:
        return np.zeros_like(missing)
    half = np.outer(error - change * (error @ step) / (2 * curvature), change) / curvature
    return missing + half + half.T


def _with_expected_weights(fitter: Fitter, best: Fit) -> Fit:
    """Return the fit whose edf and covariance are reported, with any shape and `df`."""
    asked, coef = fitter.tuning, best.solution.coef
    held: Tuning = OneLam(best.lams) if isinstance(asked, OneLam) else SeveralLams(best.lams, False)
    settings = dataclasses.replace(fitter.settings, family=best.family)
    holding = Fitter(fitter.model, fitter.source, settings, held)
    fit = holding.choose(best.family, holding.gather(best.family, coef), coef)
    if isinstance(asked, OneLam) and (asked.df is not None or asked.constraints is not None):
        held = asked if asked.df is not None else dataclasses.replace(asked, candidates=best.lams)
        return fit_model(fitter.model, fitter.source, settings, held, fit)
    return fit


def _optimum(best: Point, source: Source, settings: Settings) -> LaplaceOptimum:
    """Give the objective the constants that make it -2 ln L."""
    fit, scale = best.fit, math.exp(best.parameters[SCALE])
    n_integrated = fit.solver.n_fixed * (settings.criterion == "reml")
    misfit = (fit.sums.deviance + fit.solver.penalty(fit.solution.gamma, fit.lams)) / scale
    determinants = best.value - best.by_scale[0] - fit.sums.theta[0]
    value = saturated(fit.family, source, scale) + misfit + determinants
    value -= n_integrated * math.log(2 * math.pi * scale)
    return LaplaceOptimum(scale, float(value) if fit.lams.all() else math.inf)
