"""Rows that are exact copies, as in a bootstrap resample. A flexible fit would interpolate them."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from splinekit._core.inputs import rank_rows, spread_sample
from splinekit._core.types import Floats
from splinekit.data.observations import Observations, Rows, Source
from splinekit.fitting.fitter import Fit
from splinekit.fitting.problem import Problem
from splinekit.terms.term import Term

#: Fewer rows than this for each distinct one do no harm. Many more are a response without noise.
_FEWEST_COPIES, _MOST_COPIES = 1.05, 6.0
#: Replicates with noise seldom agree in y as often as this.
_COPIED_SHARE = 0.8
#: About this many neighbouring rows are looked at first.
_GLANCE = 2000
#: Copies have misled the criterion if it leaves less than this share of the edf without them.
_MUCH_SMOOTHER = 0.75


def smoother_without_copies(problem: Problem, terms: Sequence[Term], fit: Fit) -> Fit | None:
    """Return the fit of the distinct rows, if `fit` nearly interpolates them and that does not."""
    edf, smooths = fit.solution.edf, [own for own in fit.model.blocks if own.is_penalized]
    if not smooths or 2 * _MOST_COPIES * edf < problem.n:
        return None
    source = without_copies(problem, smooths[0].inputs[0])
    if source is problem.source or 2 * edf < source.profile.n:
        return None
    try:
        merged = dataclasses.replace(problem, source=source).fit(terms)
    except ValueError:
        return None
    return merged if merged.converged and merged.solution.edf < _MUCH_SMOOTHER * edf else None


def without_copies(problem: Problem, column: int) -> Source:
    """Merge equal rows, adding their weights, if nearly all rows that tie in X do so in y too.

    Otherwise, for rows at distinct times, and for more Dask rows than the sample holds, return the
    problem's source itself. A glance at one `column` of numbers, and at y, rules most tables out.
    """
    source, rows, n = problem.source, problem.source.sample(), problem.n
    if problem.series or len(rows.y) < n or (ties := _rows_per_value(rows.X[:, column])) == 1:
        return source
    if not 1 < min(ties, _rows_per_value(rows.y)) <= 2 * _MOST_COPIES:
        return source
    points, ranks = rank_rows(rows.X if rows.offset is None else np.c_[rows.X, rows.offset])
    distinct, places = rank_rows(np.c_[ranks, rows.y])
    are_copies = n - len(distinct) >= _COPIED_SHARE * (n - len(points))
    if not (are_copies and _FEWEST_COPIES <= n / len(distinct) <= _MOST_COPIES):
        return source
    holders = np.empty(len(distinct), np.intp)
    holders[places] = np.arange(n)
    merged, weight = rows.take(holders), np.bincount(places, rows.weight).astype(np.float64)
    return Observations(Rows(merged.X, merged.y, weight, merged.offset))


def _rows_per_value(x: Floats) -> float:
    """Return how often the values near the median occur, without sorting them all."""
    if len(x) > 2 * _GLANCE:
        marks = np.sort(x[spread_sample(len(x), _GLANCE)])
        middle, step = _GLANCE // 2, max(_GLANCE**2 // len(x), 4)
        x = x[(x >= marks[middle - step // 2]) & (x <= marks[middle + step // 2])]
    return len(x) / len(np.unique(x))
