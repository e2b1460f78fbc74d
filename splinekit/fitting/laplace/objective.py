"""The objective: -2 ln L with the coefficients integrated out, about their best values.

For REML it is  -2 ln L + coef' S coef / scale + ln|C'WC + S| - ln|S|+ - (fixed columns) ln scale,
with the observed weights W. For ML the determinant is over the random columns alone.
Its parameters are each ln(lam), then ln(theta) and ln(scale).
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats
from splinekit.data.observations import Rows
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import Fit, Fitter
from splinekit.fitting.smoothness.criteria import LOG_ZERO
from splinekit.fitting.solvers.cholesky import CholeskySolver
from splinekit.fitting.solvers.protocol import UnidentifiedError

THETA, SCALE = -2, -1
_MOST_STEPS, _HALVINGS = 100, 30
#: The coefficients have settled at a step of the first many squared standard errors; or of the
#: second, once steps no longer shrink.
_SETTLED, _STALLED = 1e-16, 1e-10
#: Solvers that work on square roots need weights above 0.
_LEAST_WEIGHT = 1e-6


class Point(NamedTuple):
    """The objective at one setting, and the fit there with the observed weights."""

    parameters: Floats
    value: float
    fit: Fit
    #: What the value has through the scale alone, and two derivatives in ln(scale).
    by_scale: Floats


class Objective:
    """Laplace's approximation for one model, which `first` is a fit of."""

    def __init__(self, fitter: Fitter, first: Fit) -> None:
        self.fitter, self.criterion = fitter, fitter.settings.criterion
        self._least = -np.inf if isinstance(first.solver, CholeskySolver) else _LEAST_WEIGHT

    def at(self, parameters: Floats, near: Fit) -> Point | None:
        """Return the objective, from a fit `near` by. None where it is undefined."""
        log_lams, scale, family = parameters[:THETA], math.exp(parameters[SCALE]), near.family
        if self.fitter.settings.estimates_theta:
            family = dataclasses.replace(family, theta=math.exp(parameters[THETA]))
        try:
            fit = self._best_fit(near, family, np.exp(log_lams) * (log_lams > LOG_ZERO), scale)
            if fit is None:
                return None
            value = float(fit.solver.measure(log_lams[None], self.criterion).complexity[0])
        except UnidentifiedError:
            return None
        by_scale = self._by_scale(fit, scale)
        value += by_scale[0] + fit.sums.theta[0]
        value += fit.solver.log_det_fixed if self.criterion == "reml" else 0.0
        return Point(parameters, value, fit, by_scale) if math.isfinite(value) else None

    def _by_scale(self, fit: Fit, scale: float) -> Floats:
        misfit = (fit.sums.deviance + fit.solver.penalty(fit.solution.gamma, fit.lams)) / scale
        if self.fitter.settings.known_scale:
            return np.array([misfit, 0.0, 0.0])
        df = self.fitter.n - fit.solver.n_fixed * (self.criterion == "reml")
        own = self.fitter.source.total(
            functools.partial(_scale_sums, fit.family, scale), 1 << 15, True
        )
        return own + np.array([misfit + df * math.log(scale), df - misfit, misfit])

    def _best_fit(self, near: Fit, family: Family, lams: Floats, scale: float) -> Fit | None:
        """Maximise the penalized likelihood by Newton's method."""
        fitter, solver, last_move = self.fitter, near.solver, math.inf
        coef, gamma, ceiling = near.solution.coef, near.solution.gamma, math.inf
        target = solver.solve(lams)
        for _ in range(_MOST_STEPS):
            new_coef, new_gamma = target.coef, target.gamma
            for _ in range(_HALVINGS):
                sums = fitter.gather(family, new_coef, None, self._least)
                height = sums.deviance + solver.penalty(new_gamma, lams)
                if sums.valid and height <= ceiling:
                    break
                new_coef, new_gamma = (coef + new_coef) / 2, (gamma + new_gamma) / 2
            else:
                return None
            coef, gamma = new_coef, new_gamma
            ceiling = height * (1 + 1e-9) + fitter.deviance_rounding()
            solver = fitter.model.solver(sums, coef)
            target = solver.solve(lams)
            move = (abs(target.moved) + solver.penalty(target.gamma - gamma, lams)) / scale
            if move <= _SETTLED or last_move <= move <= _STALLED:
                return dataclasses.replace(
                    near, family=family, sums=sums, solver=solver, lams=lams, solution=target
                )
            last_move = move
        return None


def _scale_sums(family: Family, scale: float, rows: Rows) -> Floats:
    if rows.weight is None:
        return len(rows.y) * family.distribution.scale_terms(np.ones(1), scale)[:, 0]
    return family.distribution.scale_terms(rows.weight, scale).sum(axis=1)
