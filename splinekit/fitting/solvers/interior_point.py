"""Banded least squares under inequality constraints, by Mehrotra's interior-point method.

Each Newton step is the same least-squares problem with the constraints as further rows, so it
costs one sweep. At the end the constraints that bind are imposed as equalities.
"""

from collections.abc import Callable

import numpy as np

from splinekit._core.notices import ConvergenceWarning, warn
from splinekit._core.types import Floats, Mask
from splinekit.fitting.solvers.banded_factor import BandedFactor
from splinekit.fitting.solvers.differences import BandRows

_MOST_STEPS = 300
#: The share of the way to the boundary that one step may go.
_DAMPING = 0.995
#: How often the constraints that a trial breaks are added to those that bind.
_MOST_TRIALS = 8


class ConstrainedFit:
    """Finds the best fit with rows @ states >= 0, for a response of size 1.

    `factor` solves the problem with further rows, whose border holds their response.
    """

    def __init__(self, factor: Callable[[BandRows | None], BandedFactor], rows: BandRows) -> None:
        # What should cancel on a constant or a line must be 0, or a great weight would magnify it.
        sizes = np.abs(rows.values).max(axis=1, keepdims=True)
        values = np.where(np.abs(rows.values) > 1e-10 * sizes, rows.values / sizes, 0.0)
        self._factor, self._rows = factor, rows._replace(values=values)

    def solve(self) -> BandedFactor:
        """Return the factor of the constrained fit."""
        inside, binds, multipliers = self._follow_path()
        rigid = max(1e18 * float(multipliers.max()), 1e8 * float(len(multipliers)) ** 4)
        allowed = inside.totals.minimum * (1 + 1e-9) + 1e-26
        for _ in range(_MOST_TRIALS):
            exact = self._with_targets(np.where(binds, rigid, 0.0), np.zeros(len(binds)))
            broken = self._slacks(exact) < -1e-15
            if not (broken & ~binds).any():
                return exact if exact.totals.minimum <= allowed and not broken.any() else inside
            binds |= broken
        return inside

    def _with_targets(self, weights: Floats, targets: Floats) -> BandedFactor:
        roots, (first, values, _) = np.sqrt(weights)[:, None], self._rows
        return self._factor(BandRows(first, values * roots, targets[:, None] * roots))

    def _slacks(self, solved: BandedFactor) -> Floats:
        return self._rows.dot(solved.solve()[1])

    def _follow_path(self) -> tuple[BandedFactor, Mask, Floats]:
        """Return a fit that is best to rounding, which constraints bind, and their multipliers."""
        terms = self._rows.values * self._factor(None).solve()[1].take(self._rows.first, axis=0)
        free, rounding = np.abs(terms.sum(axis=1)), 1e-14 * np.abs(terms).sum(axis=1)
        slack = free + free.mean() + rounding
        multipliers = 1 / slack
        earlier = recent = multipliers / slack
        for _ in range(_MOST_STEPS):
            weights, gap = multipliers / slack, float(slack @ multipliers)
            solved = self._with_targets(weights, slack)
            if gap < 1e-13 * solved.totals.minimum + multipliers @ rounding + 1e-28:
                break
            move = self._slacks(solved) - slack
            change = -multipliers - weights * move
            share = min(_longest(slack, move), _longest(multipliers, change))
            left = float((slack + share * move) @ (multipliers + share * change)) / gap
            aim = left**3 * gap / len(slack) - move * change
            move = self._slacks(self._with_targets(weights, slack + aim / multipliers)) - slack
            change = aim / slack - multipliers - weights * move
            share = _DAMPING * min(_longest(slack, move), _longest(multipliers, change))
            slack, multipliers = slack + share * move, multipliers + share * change
            earlier, recent = recent, weights
        else:
            warn(
                "The search for the best fit of this shape did not converge. Use fewer knots, or "
                "a larger lam.",
                ConvergenceWarning,
            )
        # Along the path, the weight of a constraint that binds grows and any other's falls.
        return solved, weights > earlier, multipliers


def _longest(values: Floats, moves: Floats) -> float:
    """Return the largest share of `moves`, up to 1, that leaves no value below 0."""
    return 1 / max(float((-moves / values).max()), 1.0)
