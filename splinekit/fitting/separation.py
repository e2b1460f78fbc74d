"""Separation: means that tend to the edge of their range, and coefficients with them to infinity.

A level without events is the common case. Its steps never shorten, and each cuts its means by a
factor of e, until rounding hides those rows from the solver. So the iteration stops before that.
"""

import dataclasses
import enum
import functools
import math

import numpy as np

from splinekit._core.types import Floats
from splinekit.data.observations import Rows, Source
from splinekit.fitting.fitter import Fit
from splinekit.fitting.predictor import MeanFunction
from splinekit.terms.blocks import run_length

#: The other rows have converged once a squared step is below this share of the total weight. The
#: solvers' pivots end a hundred times lower.
_FADED = 1e-11
#: No binary row on the wrong side of a half has a smaller deviance.
_ONE_MISS = 2 * math.log(2)


class Separation(enum.Enum):
    """How many rows can be predicted perfectly, once nothing else is left to converge."""

    NONE = enum.auto()
    SOME_ROWS = enum.auto()
    ALL_ROWS = enum.auto()


def is_perfect(fit: Fit, source: Source) -> bool:
    """Tell whether every mean is within about 0.005 of its y."""
    return bool(fit.sums.deviance < 0.01 * _least_weight(source))


def separates_every_row(fit: Fit, source: Source) -> bool:
    """Tell whether a search for lam has settled where a curve parts all the events from the rest.

    Only the penalty then keeps the fit finite, and the data says nothing about its size.
    """
    distribution, is_searched = fit.family.distribution, len(fit.tried) > 1
    is_binary = source.profile.boxes["y"][:, 0].tolist() == [distribution.low, distribution.high]
    # The deviance of such a fit is of the size of its penalty, and so of its edf.
    is_close = fit.sums.deviance < 2 * fit.solution.edf * _least_weight(source)
    if not (is_binary and is_searched and is_close):
        return False
    count = functools.partial(_count_misses, fit.mean(source.profile.n))
    return source.total(count, run_length(fit.model.blocks, source.profile.n), False) == 0


def _count_misses(mean: MeanFunction, rows: Rows) -> int:
    means = np.empty(len(rows.y))
    mean(rows, means)
    return int(np.count_nonzero((np.abs(rows.y - means) >= 0.5) | (rows.y % 1 != 0)))


def _least_weight(source: Source) -> float:
    return float(source.profile.boxes.get("sample_weight", np.ones(1)).min())


def find_separation(fit: Fit, pilot: Floats, last_step: Floats, source: Source) -> Separation:
    """Judge `fit`, which is a step from `pilot`."""
    profile, step = source.profile, fit.solution.coef - pilot
    if 4 * (step @ step) < last_step @ last_step:
        return Separation.NONE
    has_faded = fit.solution.moved <= _FADED * max(fit.sums.weight, float(profile.sums["weight"]))
    has_no_miss = fit.sums.deviance < _ONE_MISS * _least_weight(source)
    # No penalty can end a separation by the unpenalized columns, so there is no need to wait.
    is_unpenalized = fit.solution.edf < fit.solver.n_fixed + 0.5
    if not (has_faded or (has_no_miss and is_unpenalized)):
        return Separation.NONE
    before = dataclasses.replace(fit, solution=fit.solution._replace(coef=pilot))
    count = functools.partial(_count, before.mean(profile.n), fit.mean(profile.n))
    n_at_edge, n_fading = source.total(count, run_length(fit.model.blocks, profile.n), False)
    is_complete = has_no_miss if n_at_edge == profile.n else has_faded and is_perfect(fit, source)
    if n_fading and is_complete:
        return Separation.ALL_ROWS
    return Separation.SOME_ROWS if n_fading and has_faded else Separation.NONE


def _count(before: MeanFunction, after: MeanFunction, rows: Rows) -> Floats:
    """Count the rows whose y is at an edge, and those of them whose misfit the step halves."""
    distribution, means = before.predictor.family.distribution, np.empty((2, len(rows.y)))
    before(rows, means[0])
    after(rows, means[1])
    old, new = np.abs(rows.y - means)
    is_at_edge = (rows.y == distribution.low) | (rows.y == distribution.high)
    is_resolved = old > 1e-14 * rows.y  # Nearer to 1 than that, a probability is rounding.
    return np.array([is_at_edge.sum(), (is_at_edge & is_resolved & (new < old / 2)).sum()], float)
