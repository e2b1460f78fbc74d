"""Where a criterion's optima can lie, for a solver on which every lam costs a sweep.

As lam grows the misfit only rises and the complexity only falls, so two values of lam bound the
criterion between them. A lattice in ln(lam) is filled in wherever that bound beats the best value
so far. About each optimum that is left, polynomials in ln(lam) then stand in for the solver.
"""

import dataclasses
import math
from typing import NamedTuple, cast

import numpy as np
from numpy.polynomial import chebyshev

from splinekit._core.types import Floats, Mask
from splinekit.fitting.smoothness.criteria import Criterion
from splinekit.fitting.solvers.protocol import Measures, Solver

#: The lattice's steps in ln(lam). A direction's shrinkage takes about 6 to go from 5% to 95%.
STRIDES = (8, 2, 1)
#: The measures have no pole within pi of the real axis, so over two steps these nodes give 1e-12.
_NODES = chebyshev.chebpts1(16)
_DEGREES = np.arange(len(_NODES))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_SLOPES = np.vstack([chebyshev.chebder(_TO_SERIES), np.zeros(len(_NODES))])


class Survey(NamedTuple):
    """The ln(lam) that were tried, with the criterion's values and the edf."""

    log_lams: Floats
    values: Floats
    edf: Floats
    #: Ranges of ln(lam) that hold an optimum which may beat the last of them.
    brackets: list[tuple[float, float]]


def survey(criterion: Criterion, low: float, high: float) -> Survey:
    """Look between `low` and `high` for the optima that may be the best."""
    lattice = np.linspace(low, high, max(math.ceil(high - low), 1) + 1)
    misfit, complexity, edf = np.empty((3, len(lattice)))
    seen, wanted = np.zeros(len(lattice), bool), np.ones(len(lattice), bool)
    # A gain in -2 ln L below this is of no account, and may be rounding.
    tolerance = 1e-7 + 1e-12 * criterion.n
    tolerance /= 1 if criterion.name in ("reml", "ml") else criterion.n
    steps = np.arange(len(lattice))[::-1]
    for stride in STRIDES:
        new = wanted & ~seen & ((steps % stride == 0) | (steps == steps[0]))
        if new.any():
            measures = criterion.solver.measure(lattice[new, None], criterion.name)
            misfit[new], complexity[new], edf[new] = measures[:3]
        seen |= new
        at = np.flatnonzero(seen)
        allowed = edf[at] <= max(criterion.most_edf, edf[-1])
        values = np.where(allowed, _weigh(criterion, misfit[at], complexity[at]), np.inf)
        bounds = np.where(
            allowed[1:], _weigh(criterion, misfit[at[:-1]], complexity[at[1:]]), np.inf
        )
        is_open = bounds < values.min() - tolerance
        wanted[:-1] = np.repeat(is_open, np.diff(at))
    centres = at[_dips(values, is_open, tolerance)]
    brackets = [(lattice[max(j - 1, 0)], lattice[min(j + 1, len(lattice) - 1)]) for j in centres]
    return Survey(lattice[at], values, edf[at], brackets)


def _weigh(criterion: Criterion, misfit: Floats, complexity: Floats) -> Floats:
    unused = np.empty((len(misfit), 0))
    return criterion.weigh(Measures(misfit, complexity, unused, unused, unused)).value


def _dips(values: Floats, is_open: Mask, tolerance: float) -> Mask:
    """Mark the best value, and other minima beside an open gap; but not a plateau at the end."""
    around = np.concatenate([[np.inf], values, [np.inf]])
    dips = (values <= around[:-2]) & (values < around[2:])
    dips &= np.append(is_open, False) | np.append(False, is_open)
    dips[np.argmin(values)] |= values.min() < values[-1] - tolerance
    return dips


class _Polynomials:
    """As much of a solver as a search within one bracket asks for."""

    has_slopes = True

    def __init__(self, solver: Solver, criterion: str, low: float, high: float) -> None:
        self.n_fixed, self._centre, self._half = solver.n_fixed, (low + high) / 2, (high - low) / 2
        at_nodes = solver.measure(self._centre + self._half * _NODES[:, None], criterion)
        values = np.array(at_nodes[:3]).T
        # What does not vary would only add rounding to the slopes.
        self._levels = values[0]
        changes = values - self._levels
        self._series = np.hstack([_TO_SERIES @ changes, _TO_SLOPES @ changes / self._half])

    def active_range(self) -> Floats:
        return np.array([[self._centre - self._half, self._centre + self._half]])

    def measure(self, log_lams: Floats, criterion: str) -> Measures:
        angles = np.arccos(((log_lams - self._centre) / self._half).clip(-1.0, 1.0))
        sums = np.cos(angles * _DEGREES) @ self._series
        misfit, complexity, edf = (sums[:, :3] + self._levels).T
        return Measures(np.maximum(misfit, 0.0), complexity, edf, sums[:, 3:4], sums[:, 4:5])


def interpolated(criterion: Criterion, low: float, high: float) -> Criterion:
    """Return the criterion on a short range of ln(lam), with slopes and at no cost for each lam."""
    polynomials = _Polynomials(criterion.solver, criterion.name, low, high)
    return dataclasses.replace(criterion, solver=cast(Solver, polynomials))
