"""The search for one smoothing parameter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy.optimize import brentq

from splinekit._core.types import Floats, Mask
from splinekit.fitting.smoothness.criteria import LOG_ZERO, Criterion
from splinekit.fitting.smoothness.shape import has_shape
from splinekit.fitting.smoothness.swept_lam import interpolated, survey
from splinekit.fitting.smoothness.tuning import Choice
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.protocol import MARGIN, OnePenaltySolver, Solution, Solver

#: The grid's step in ln(lam). Each direction's shrinkage takes several steps to go from 0 to 1.
_STEP = 0.3
#: Past the active range the criteria have one optimum at most, and a few points bracket it.
_TAIL = np.array([4.0, 5.5, 8.0, 12.0, 17.0, 30.0, 60.0])
#: Chebyshev's points, and the matrix that turns values there into descending powers.
_NODES = np.cos(np.pi * (np.arange(10) + 0.5) / 10)
_TO_POWERS = np.linalg.inv(np.vander(_NODES))


@dataclass(frozen=True)
class OneLam:
    """How the lam of a model with one penalty is set: by the criterion, unless a field says."""

    candidates: Floats | None = None
    df: float | None = None
    lam_range: tuple[float, float] | None = None
    #: A, for a shape that needs A coef >= 0.
    constraints: BandRows | None = None

    @property
    def is_searched(self) -> bool:
        """Whether the criterion chooses among all lam within the range."""
        return self.candidates is None and self.df is None

    def searched(self) -> Mask:
        """Return `is_searched`, for the one lam."""
        return np.array([self.is_searched])

    def solve(self, solver: OnePenaltySolver, lam: float) -> Solution:
        """Return the fit at `lam`, with its shape."""
        lams = np.array([lam])
        free = solver.solve(lams)
        if self.constraints is None or has_shape(free.coef, self.constraints):
            return free
        return solver.constrain(lams, free, self.constraints)

    def _edf(self, solver: OnePenaltySolver, lam: float) -> float:
        if self.constraints is not None:
            return self.solve(solver, lam).edf
        return float(solver.measure(np.log([[lam]]), "gcv").edf[0])

    def choose(self, criterion: Criterion, last: Floats | None, width: float) -> Choice:
        """Set lam. A search stays within `width` of the `last` choice, in ln(lam)."""
        solver = cast(OnePenaltySolver, criterion.solver)
        low, high = search_range(solver, self.lam_range)
        if self.candidates is not None:
            tried = table(criterion, self.candidates)
            if last is not None and width < math.inf:  # Any width is too narrow for a jump.
                lam = float(last[0])
            else:
                lam = _best_candidate(tried, criterion)
        elif self.df is not None:
            lam = math.exp(_reach_edf(lambda lam: self._edf(solver, lam), self.df, low, high))
            tried = table(criterion, np.array([lam]))
        else:
            if solver.least_lam:
                low = min(max(low, math.log(solver.least_lam)), high)
            if last is not None and last[0] > 0:
                low, high = np.clip(np.log(last[0]) + np.array([-width, width]), low, high)
            search = best_lam if solver.has_slopes else _best_swept_lam
            lam, tried = search(criterion, low, high)
            lam = float(np.clip(lam, *self.lam_range)) if self.lam_range else lam
        return Choice(np.array([lam]), self.solve(solver, lam), tried)


def search_range(solver: Solver, lam_range: tuple[float, float] | None) -> tuple[float, float]:
    """Return the range of ln(lam) over which the fit changes, or the one that was asked for."""
    first, last = solver.active_range()[0].tolist()
    low, high = first - MARGIN, last + MARGIN
    if lam_range is None:
        return low, high
    least, most = lam_range
    return (
        math.log(least) if least else min(low, math.log(most)),
        math.log(most) if most < math.inf else max(high, math.log(max(least, 1e-300))),
    )


def table(criterion: Criterion, lams: Floats) -> Floats:
    """Return the rows (lam, value, edf). A likelihood is undefined at lam = 0."""
    log_lams = np.log(np.maximum(lams, math.exp(LOG_ZERO)))
    values, _, edf = criterion.evaluate(log_lams[:, None])
    if criterion.name in ("reml", "ml"):
        values = np.where(lams > 0, values, np.inf)
    return np.array([lams, criterion.reported(values), edf]).T


def best_lam(criterion: Criterion, low: float, high: float) -> tuple[float, Floats]:
    """Refine every minimum that a grid brackets, and return the best with all that was tried."""

    def edf_at(lam: float) -> float:
        return float(criterion.evaluate(np.log([[lam]]))[2][0])

    first, last = criterion.solver.active_range()[0].tolist()
    even = np.arange(first - 3, last + 3 + _STEP, _STEP)
    grid = np.concatenate([first - _TAIL[::-1], even, last + _TAIL])
    grid = np.concatenate([[low], grid[(grid > low) & (grid < high)], [high] * bool(high > low)])
    values, slopes, edf = criterion.evaluate(grid[:, None])
    if edf[0] > criterion.most_edf:
        low = _reach_edf(edf_at, criterion.most_edf - 1e-9, low, high)
        grid = np.append(low, grid[grid > low])
        values, slopes, edf = criterion.evaluate(grid[:, None])
    slope = np.where(values < np.inf, slopes[:, 0], -1.0)
    dips = ((slope[:-1] <= 0) & (slope[1:] > 0)).nonzero()[0]
    inner = [_bottom(criterion, grid[j : j + 2], slope[j : j + 2]) for j in dips.tolist()]
    ends = [len(grid) - 1] * bool(slope[-1] <= 0) + [0] * bool(slope[0] > 0)
    tried = np.array([np.exp(grid), criterion.reported(values), edf]).T
    if inner:
        tried = np.concatenate([tried, table(criterion, np.exp(inner))])
    minima = tried[[*ends, *range(len(grid), len(tried))]]
    return _best_row(minima, criterion), tried[tried[:, 0].argsort()]


def _bottom(criterion: Criterion, ends: Floats, slopes: Floats) -> float:
    """Return the ln(lam) between `ends` at which the criterion's slope is 0."""
    low, high = ends.tolist()
    centre, half = (low + high) / 2, (high - low) / 2
    values, at_nodes, _ = criterion.evaluate(centre + half * _NODES[:, None])
    powers = (_TO_POWERS @ at_nodes[:, 0]).tolist()
    # Over one step of the grid the slope is nearly always a polynomial, to ten digits.
    is_polynomial = values.max() < np.inf and abs(powers[0]) + abs(powers[1]) < 1e-8 * powers[-2]

    def slope_at(log_lam: float) -> float:
        if not is_polynomial:
            return float(criterion.evaluate(np.array([[log_lam]]))[1][0, 0])
        slope, t = 0.0, (log_lam - centre) / half
        for coefficient in powers:
            slope = slope * t + coefficient
        return slope

    return _root(slope_at, ends, slopes)


def _best_swept_lam(criterion: Criterion, low: float, high: float) -> tuple[float, Floats]:
    """Do as `best_lam` does, for a solver on which every lam costs a sweep."""
    found = survey(criterion, low, high)
    tried = np.array([np.exp(found.log_lams), criterion.reported(found.values), found.edf]).T
    minima = [tried[-1:]]
    for bracket in found.brackets:
        nearby = interpolated(criterion, *bracket)
        minima.append(table(nearby, np.array([best_lam(nearby, *bracket)[0]])))
    tried = np.vstack([tried, *minima])
    return _best_row(np.vstack(minima), criterion), tried[np.unique(tried[:, 0], True)[1]]


def _best_candidate(tried: Floats, criterion: Criterion) -> float:
    """Return the best lam of those that leave a residual; the largest if none does."""
    allowed = tried[tried[:, 2] <= criterion.most_edf + 1e-6]
    return _best_row(allowed, criterion) if len(tried) > 1 and len(allowed) else float(tried[-1, 0])


def _best_row(tried: Floats, criterion: Criterion) -> float:
    """Return the lam with the least value; the largest of those that draw."""
    lam, value, _ = min(tried.tolist(), key=lambda row: (row[1], -row[0]))
    if not value < math.inf:
        raise ValueError(
            f"criterion={criterion.name!r} is undefined for every lam tried: {criterion.n} rows "
            "are too few for it. Use 'reml'."
        )
    return float(lam)


def _reach_edf(edf: Callable[[float], float], df: float, low: float, high: float) -> float:
    """Return the ln(lam) at which `edf`, a function of lam, is `df`; or the nearer end."""

    def excess(log_lam: float) -> float:
        return df - edf(math.exp(log_lam))

    return _root(excess, np.array([low, high]), np.array([excess(low), excess(high)]))


def _root(function: Callable[[float], float], ends: Floats, values: Floats) -> float:
    """Find where a function with these end values rises through 0, or the nearer end."""
    low, high = ends.tolist()
    known = dict(zip((low, high), values.tolist(), strict=True))
    if known[low] >= 0 or known[high] <= 0:
        return float(low if known[low] >= 0 else high)
    return float(brentq(lambda t: known[t] if t in known else function(t), low, high, xtol=1e-10))
