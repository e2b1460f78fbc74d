"""The search for each series' lam, or for one that all share.

It is that of `fitting/smoothness/swept_lam.py`, with all the series of a batch side by side: a
lattice in ln(lam) is filled in wherever a bound allows a better value, and polynomials then stand
in for the solver about each dip.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from splinekit._core.precision import rounding_squares
from splinekit._core.types import Floats, Indices
from splinekit.fitting.smoothness.criteria import Criterion
from splinekit.fitting.smoothness.swept_lam import STRIDES
from splinekit.fitting.solvers.protocol import Measures, Solver
from splinekit.smoothers.curves.batch import Batch
from splinekit.smoothers.curves.plan import Plan
from splinekit.smoothers.curves.solvers import measurer

#: Over two steps of the lattice, these nodes give the measures to nine digits.
_NODES = chebyshev.chebpts1(11)
_TO_POWERS = np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1))
#: Each look at five points halves the bracket of a minimum.
_LOOK, _N_LOOKS = np.linspace(-1, 1, 5), 18
#: A shared lam is interpolated on a lattice of this step, which takes a single pass.
_SHARED_STEP = 0.3


class _Judge:
    """One criterion for the series of a batch, in units of -2 ln L."""

    def __init__(self, batch: Batch, name: str) -> None:
        self._batch, self._name, self.solver = batch, name, measurer(batch, name, True)
        self.floor = rounding_squares(batch.squares(batch.Y))

    def measure(self, series: Indices, log_lams: Floats) -> Floats:
        series, log_lams = np.broadcast_arrays(series, log_lams)
        return self.solver.measure(series.ravel(), log_lams.ravel(), self._name).reshape(
            3, *series.shape
        )

    def weigh(self, series: Indices, misfit: Floats, complexity: Floats) -> Floats:
        """Return the criterion, which is inf where it is undefined."""
        n, floor = (
            np.broadcast_to(own[series], misfit.shape).ravel()
            for own in (self._batch.n, self.floor)
        )
        # Of its solver, a criterion reads only n_fixed.
        criterion = Criterion(self._name, cast(Solver, self._batch.plan), n, False, floor)  # type: ignore[arg-type]
        flat = np.maximum(misfit, 0.0).ravel(), complexity.ravel()
        values = criterion.weigh(Measures(*flat, flat[1], *flat)).value
        return np.fmin(values * (1 if self._name in ("reml", "ml") else n), np.inf).reshape(
            misfit.shape
        )

    def allows(self, series: Indices, edf: Floats) -> Floats:
        """Return 0 where a fit leaves a residual degree of freedom, and otherwise inf."""
        return np.where(edf <= self._batch.n[series] - 1, 0.0, np.inf)


def _lattice(batch: Batch) -> Floats:
    """Return whole numbers that cover each series' range of ln(lam), in whole strides."""
    low, high = batch.plan.log_range
    count = STRIDES[0] * math.ceil((high - low + 1) / STRIDES[0])
    return np.ceil(high + batch.log_weight)[:, None] + np.arange(-count, 1.0)


def best_lams(batch: Batch, criterion: str) -> Floats:
    """Return the ln(lam) of each series' best optimum."""
    judge, lattice = _Judge(batch, criterion), _lattice(batch)
    series, steps = np.arange(len(lattice))[:, None], np.arange(lattice.shape[1])
    found, values = np.zeros((3, *lattice.shape)), np.full(lattice.shape, np.inf)
    seen, is_open = np.zeros(lattice.shape, bool), np.ones(lattice.shape, bool)
    tolerance = 1e-7 + 1e-12 * batch.n[:, None]
    for stride in STRIDES:
        own, at = new = (is_open & ~seen & (steps % stride == 0)).nonzero()
        if len(own):
            found[:, own, at] = misfit, complexity, edf = judge.measure(own, lattice[new])
            values[new], seen[new] = (
                judge.weigh(own, misfit, complexity) + judge.allows(own, edf),
                True,
            )
        # Each step lies in the gap from one point that was seen to the next.
        before = np.maximum.accumulate(seen * steps, axis=1)
        after = np.minimum.accumulate(np.where(seen, steps, steps[-1])[:, ::-1], axis=1)[:, ::-1]
        after = np.column_stack([after[:, 1:], after[:, -1]])
        own, at = seen.nonzero()
        ahead, bounds = after[seen], np.empty(lattice.shape)
        bounds[seen] = judge.weigh(own, found[0][seen], found[1, own, ahead])
        bounds[seen] += judge.allows(own, found[2, own, ahead])
        least = values.min(axis=1, keepdims=True)
        is_open = bounds[series, before] < least - tolerance
    behind = np.column_stack([before[:, 0], before[:, :-1]])
    is_dip = seen & (values <= values[series, behind]) & (values < values[series, after])
    is_dip &= is_open | is_open[series, behind] | (values == least)
    own, at = (is_dip & (least < np.inf)).nonzero()
    chosen, best = lattice[:, -1].copy(), values[:, -1] - tolerance[:, 0]
    if len(own):
        offsets, bottoms = _bottoms(judge, own[:, None], lattice[own, at])
        np.minimum.at(best, own, bottoms)
        wins = bottoms == best[own]
        chosen[own[wins]] = (lattice[own, at] + offsets)[wins]
    return np.where(np.isnan(found[0, :, -1]), np.nan, chosen)


def _bottoms(judge: _Judge, series: Indices, centres: Floats) -> tuple[Floats, Floats]:
    """Return where within 1 of each centre the criterion is least, and its value there."""
    at_nodes = judge.measure(series, centres[:, None] + _NODES)
    levels = at_nodes[:, :, :1]
    powers = np.moveaxis((at_nodes - levels) @ _TO_POWERS.T, -1, 0)[..., None]

    def criterion(offsets: Floats) -> Floats:
        misfit, complexity, edf = levels + polynomial.polyval(offsets, powers, tensor=False)
        return judge.weigh(series, misfit, complexity) + judge.allows(series, edf)

    return _zoom(criterion, len(centres))


def _zoom(function: Callable[[Floats], Floats], count: int) -> tuple[Floats, Floats]:
    """Find the minima on [-1, 1] of `count` functions, which take a row of points each."""
    centres, each = np.zeros(count), np.arange(count)
    for look in range(_N_LOOKS):
        points = (centres[:, None] + _LOOK / 2**look).clip(-1, 1)
        values = function(points)
        least = values.argmin(axis=1)
        centres = points[each, least]
    return centres, values[each, least]


def lams_for_df(batch: Batch, df: float) -> Floats:
    """Return the ln(lam) that gives each series this edf, or NaN if none does."""
    if batch.is_alike and len(batch.Y) > 1:
        return lams_for_df(batch.take(np.zeros(1, np.intp)), df).repeat(len(batch.Y))
    solver, series = measurer(batch, "gcv", False), np.arange(len(batch.Y))
    low, high = (end + batch.log_weight for end in batch.plan.log_range)
    while (high - low).max() > 1e-9:
        middle = (low + high) / 2
        edf = solver.measure(series, middle, "gcv")[2]
        low, high = np.where(edf > df, (middle, high), (low, middle))
    return np.where(np.abs(edf - df) < 1e-4, middle, np.nan)


def shared_lattice(plan: Plan, mean_weight: float) -> Floats:
    """Return the ln(lam) at which a criterion is summed over all the series."""
    low, high = plan.log_range
    return math.log(mean_weight or 1.0) + np.arange(high, low, -_SHARED_STEP)[::-1]


def pooled(batch: Batch, criterion: str, lattice: Floats) -> Floats:
    """Return the sums over the series of the criterion, and of the residual df beyond 1.

    A series that has no more to it than the unpenalized part has no say.
    """
    batch = batch.take(batch.is_determined & (batch.n > batch.plan.n_fixed + 2))
    if len(batch.Y) == 0:
        return np.zeros((2, len(lattice)))
    judge, series = _Judge(batch, criterion), np.arange(len(batch.Y))[:, None]
    misfit, complexity, edf = judge.measure(series, lattice)
    has_say = misfit[:, -1] > batch.n * judge.floor
    values = judge.weigh(series, misfit, complexity)
    return np.array([values, batch.n[series] - 1 - edf])[:, has_say].sum(axis=1)


def best_shared_lam(lattice: Floats, totals: Floats) -> float:
    """Return the lam at which the `pooled` criterion is least."""
    values = np.where(totals[1] >= 0, totals[0], np.inf)
    best = int(values.argmin())
    if not values[best] < values[-1] - 1e-9 * abs(values[best]):
        return math.exp(lattice[-1])
    near = np.arange(max(best - 6, 0), min(best + 7, len(lattice)))
    near = near[totals[0, near] < np.inf]
    powers = polynomial.polyfit(near - best, (totals[:, near] - totals[:, [best]]).T, len(near) - 1)

    def criterion(offsets: Floats) -> Floats:
        change, slack = polynomial.polyval(offsets, powers)
        is_allowed = (slack + totals[1, best] >= 0) & (offsets >= near[0] - best)
        return np.where(is_allowed, change, np.inf)

    return math.exp(lattice[best] + _SHARED_STEP * _zoom(criterion, 1)[0][0])
