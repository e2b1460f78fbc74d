"""Fits for every family: repeat the weighted linear fit on a linearized response."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from splinekit._core.inputs import spread_sample
from splinekit._core.types import Floats
from splinekit.data.observations import Observations, Rows, Source
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import Fit, Fitter, Model, Settings
from splinekit.fitting.passes import Sums
from splinekit.fitting.predictor import MeanFunction
from splinekit.fitting.separation import (
    Separation,
    find_separation,
    is_perfect,
    separates_every_row,
)
from splinekit.fitting.smoothness.tuning import Tuning
from splinekit.fitting.solvers.protocol import UnidentifiedError
from splinekit.terms.blocks import run_length, uses_blas

_HALVINGS = 30
_COSTLY_ROWS = 20_000
#: A draft ends at a step of this many squared standard errors.
_DRAFT = 1.0
#: After this many iterations lam's steps shrink, which ends a cycle between two optima.
_PATIENCE = 30
#: After this many iterations, steps that overshoot are shortened.
_FULL_STEPS = 8
#: A head start's sample, its most steps, and the squared step at which exact passes take over.
_ROWS_PER_COLUMN, _HEAD_STEPS, _NEAR = 30, 10, 1e-5


class _Point(NamedTuple):
    """Coefficients, their random effects, and the sums that linearize the model there."""

    coef: Floats
    gamma: Floats
    family: Family
    sums: Sums

    def objective(self, fit: Fit) -> float:
        """Return the penalized deviance, with the part of -2 ln L that only theta changes."""
        return self.sums.deviance + self.sums.theta[0] + fit.solver.penalty(self.gamma, fit.lams)


def fit_model(
    model: Model,
    source: Source,
    settings: Settings,
    tuning: Tuning,
    like: Fit | None = None,
    is_draft: bool = False,
) -> Fit:
    """Fit one model, with as many passes as its family needs.

    It starts at the means of the fit that it is `like`. A draft stops well short of every digit.
    """
    fitter = Fitter(model, source, settings, tuning)
    if settings.family.is_linear:
        return fitter.fit_linear()
    if like is not None and like.converged and not like.is_separated:
        return _iterate(fitter, *_start(fitter, like), is_draft)
    return _iterate(fitter, *(_head_start(fitter) or _start(fitter)), is_draft)


def _start(
    fitter: Fitter, like: Fit | None = None, has_all_rows: bool = True
) -> tuple[_Point, Fit]:
    """Linearize at another fit's means, or else between the data and the constant fit."""
    family, height = fitter.settings.family, fitter.start - fitter.level
    if fitter.settings.estimates_theta:
        theta = family.distribution.first_theta if like is None else like.family.theta
        family = dataclasses.replace(family, theta=theta)
    start = fitter.central if like is None else like.mean(fitter.n)
    sums = fitter.gather(family, height * fitter.model.constant, start)
    if not sums.valid:
        raise ValueError("The starting values overflow. Rescale X or y, or choose another link.")
    if has_all_rows:  # A sample may lack a rare level, whose column would then pass for a repeat.
        fitter.drop_repeats(sums)
    coef = height * fitter.model.constant
    fit = fitter.choose(family, sums, coef)
    # Those sums were not taken at `coef`, so any valid first step is accepted.
    sums = dataclasses.replace(sums, deviance=np.inf)
    return _Point(coef, 0 * fit.solution.gamma, family, sums), fit


def _head_start(fitter: Fitter) -> tuple[_Point, Fit] | None:
    """For many dense rows, fit a sample and then take rough steps. None if that goes wrong."""
    model, sample = fitter.model, fitter.source.sample()
    size = _ROWS_PER_COLUMN * len(model.constant)
    if not uses_blas(model.blocks) or len(sample.y) < 4 * size:
        return None
    few = Observations(sample.take(spread_sample(len(sample.y), size)))
    trial = Fitter(model, few, fitter.settings, fitter.tuning, rough=True)
    rough = Fitter(model, fitter.source, fitter.settings, fitter.tuning, rough=True)
    try:
        _, guess = _approach(trial, *_start(trial, has_all_rows=False), 1.0)
        coef = guess.solution.coef + model.constant * (trial.level - rough.level)
        point = _Point(coef, guess.solution.gamma, guess.family, rough.gather(guess.family, coef))
        if not point.sums.valid:
            return None
        return _approach(rough, point, rough.choose(point.family, point.sums, coef), _NEAR)
    except ValueError:
        return None


def _approach(fitter: Fitter, point: _Point, fit: Fit, near: float) -> tuple[_Point, Fit]:
    """Step until the next move is `near`, in squared standard errors. Raise if it never is."""
    for _ in range(_HEAD_STEPS):
        if fit.solution.moved <= near * point.sums.squares / fitter.n:
            return point, fit
        reached = _step(fitter, point, fit)
        if reached is None:
            break
        point, fit = reached, fitter.choose(reached.family, reached.sums, reached.coef, fit.lams)
    raise ValueError("The rough steps did not settle.")


def _iterate(fitter: Fitter, point: _Point, fit: Fit, is_draft: bool) -> Fit:
    share, theta_move, is_complete = 1.0, 0.0, False
    for iteration in range(1, fitter.settings.max_iter + 1):
        reached = _step(fitter, point, fit, share, theta_move)
        if reached is None:
            break
        theta_move = math.log((reached.family.theta or 1.0) / (point.family.theta or 1.0))
        taken, proposed = reached.coef - point.coef, fit.solution.coef - point.coef
        point, last_move = reached, fit.solution.moved
        width = 0.8 ** (iteration - _PATIENCE) if iteration > _PATIENCE else np.inf
        if is_complete:  # No lam is better than another now.
            width = 0.0
        try:
            fit = fitter.choose(point.family, point.sums, point.coef, fit.lams, width)
        except UnidentifiedError:  # The weights have collapsed, as they do under separation.
            break
        is_near = is_draft and fit.solution.moved <= _DRAFT * point.sums.squares / fitter.n
        if is_near or _has_settled(fitter, point, fit, last_move):
            if _leaves_the_range(fitter, fit):
                break
            is_complete = separates_every_row(fit, fitter.source)
            return dataclasses.replace(
                fit, converged=not is_complete, is_separated=is_complete, n_iter=iteration
            )
        separation = find_separation(fit, point.coef, proposed, fitter.source)
        is_complete |= separation is Separation.ALL_ROWS
        if separation is Separation.SOME_ROWS or (is_complete and is_perfect(fit, fitter.source)):
            return dataclasses.replace(
                fit, converged=not is_complete, is_separated=True, n_iter=iteration
            )
        if iteration >= _FULL_STEPS:
            share = _share_to_take(taken, proposed, fit.solution.coef - point.coef)
    if point.sums.deviance == np.inf:
        raise ValueError(
            f"No fit with link={fit.family.link_name!r} keeps every mean within the family's "
            "range. Use the default link."
        )
    last = fit.solution._replace(coef=point.coef, gamma=point.gamma)
    sums = dataclasses.replace(fit.sums, deviance=point.sums.deviance)
    return dataclasses.replace(fit, solution=last, sums=sums, converged=False, n_iter=iteration)


def _share_to_take(taken: Floats, proposed: Floats, next_proposed: Floats) -> float:
    """Return how much of the next step to take, from how far the last one overshot.

    The working weights use the expected curvature. Under a link that is not canonical the true one
    can be twice that, and full steps then go to and fro without end.
    """
    length, curvature = float(taken @ taken), float(taken @ (proposed - next_proposed))
    return max(length / curvature, 0.1) if curvature > 1.3 * length else 1.0


def _has_settled(fitter: Fitter, point: _Point, fit: Fit, last_move: float) -> bool:
    """Tell whether `fit` is within a millionth of a standard error of the end, or within rounding.

    Where a pass is costly, none is spent on confirming a step that barely changes the residuals:
    the next is taken to shrink as much as this one did.
    """
    # A few rows can make the squares vast, and then they do not measure the others' noise.
    squares, move = min(point.sums.squares, 10 * abs(point.sums.deviance)), fit.solution.moved
    if fitter.n >= _COSTLY_ROWS and move <= 1e-12 * squares and move < last_move:
        move *= move / last_move
    gain = abs(_theta_step(fitter, point) * point.sums.theta[1])
    allowed = 1e-12 * squares / fitter.n + 1e4 * fitter.rounding_floor(point.sums)
    return move <= allowed and gain <= 1e-10


def _leaves_the_range(fitter: Fitter, fit: Fit) -> bool:
    """Tell whether `fit` has an impossible mean.

    At the edge of the range some weights are vast, and beside them any step looks like rounding.
    """
    if fit.family.eta_range == (-np.inf, np.inf):
        return False
    count = functools.partial(_count_invalid, fit.mean(fitter.n))
    return fitter.source.total(count, run_length(fit.model.blocks, fitter.n), False) > 0


def _count_invalid(mean: MeanFunction, rows: Rows) -> int:
    return mean(rows, np.empty(len(rows.y)))


def _theta_step(fitter: Fitter, point: _Point) -> float:
    """Return the next step in ln(theta)."""
    theta = point.family.theta
    if theta is None or not point.sums.theta.any():
        return 0.0
    mean = float(fitter.source.profile.mean("y"))
    return math.log(point.family.distribution.next_theta(theta, point.sums.theta, mean) / theta)


def _step(
    fitter: Fitter, point: _Point, fit: Fit, share: float = 1.0, last_theta_step: float = 0.0
) -> _Point | None:
    """Move a `share` of the way to `fit`, halving until the penalized deviance does not rise."""
    family, allowed = point.family, point.objective(fit) * (1 + 1e-9) + fitter.deviance_rounding()
    coef, gamma, theta_step = fit.solution.coef, fit.solution.gamma, _theta_step(fitter, point)
    if theta_step * last_theta_step < 0:  # The optimum lies between, and Newton's steps may cycle.
        theta_step = math.copysign(min(abs(theta_step), 0.7 * abs(last_theta_step)), theta_step)
    if share < 1:
        coef = point.coef + share * (coef - point.coef)
        gamma = point.gamma + share * (gamma - point.gamma)
    for _ in range(_HALVINGS):
        if point.family.theta is not None:
            family = dataclasses.replace(family, theta=point.family.theta * math.exp(theta_step))
        trial = _Point(coef, gamma, family, fitter.gather(family, coef))
        if trial.sums.valid and trial.objective(fit) <= allowed:
            return trial
        coef, gamma, theta_step = (point.coef + coef) / 2, (point.gamma + gamma) / 2, theta_step / 2
    return None
