"""Separation: means that tend to the edge of their range, and coefficients with them to infinity.

A level without events is the common case. Its steps never shorten, and each cuts its means by a
factor of e, until rounding hides those rows from the solver. So the iteration stops before that.
"""

import dataclasses
import functools
import math

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.fitter import Fit
from splinekit.fitting.predictor import MeanFunction
from splinekit.fitting.residual_bins import mean_of
from splinekit.terms.blocks import run_length
from splinekit.terms.observations import Rows, Source

#: The other rows have converged once a squared step is below this share of the total weight. The
#: solvers' pivots end a hundred times lower.
_FADED = 1e-11
#: No binary row on the wrong side of a half has a smaller deviance.
_ONE_MISS = 2 * math.log(2)


def if_separated(fit: Fit, pilot: Floats, last_step: Floats, source: Source) -> Fit | None:
    """Return `fit`, a step from `pilot`, as the last one if only separation is left to follow."""
    profile, step = source.profile, fit.solution.coef - pilot
    if 4 * (step @ step) < last_step @ last_step:
        return None
    least_weight = profile.boxes.get("sample_weight", np.ones(1)).min()
    has_faded = fit.solution.moved <= _FADED * max(fit.sums.weight, float(profile.sums["weight"]))
    has_no_miss = fit.sums.deviance < _ONE_MISS * least_weight
    # No penalty can end a separation by the unpenalized columns, so there is no need to wait.
    is_unpenalized = fit.solution.edf < fit.solver.n_fixed + 0.5
    if not (has_faded or (has_no_miss and is_unpenalized)):
        return None
    before = dataclasses.replace(fit, solution=fit.solution._replace(coef=pilot))
    count = functools.partial(_count, mean_of(before, profile.n), mean_of(fit, profile.n))
    n_at_edge, n_fading = source.total(count, run_length(fit.model.blocks, profile.n), False)
    is_complete = n_at_edge == profile.n and has_no_miss
    if not (n_fading and (has_faded or is_complete)):
        return None
    return dataclasses.replace(fit, converged=not is_complete, is_separated=True)


def _count(before: MeanFunction, after: MeanFunction, rows: Rows) -> Floats:
    """Count the rows whose y is at an edge, and those of them whose misfit the step halves."""
    distribution, means = before.predictor.family.distribution, np.empty((2, len(rows.y)))
    before(rows, means[0])
    after(rows, means[1])
    old, new = np.abs(rows.y - means)
    is_at_edge = (rows.y == distribution.low) | (rows.y == distribution.high)
    is_resolved = old > 1e-14 * rows.y  # Nearer to 1 than that, a probability is rounding.
    return np.array([is_at_edge.sum(), (is_at_edge & is_resolved & (new < old / 2)).sum()], float)
