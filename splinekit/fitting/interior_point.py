"""Banded least squares under inequality constraints, by Mehrotra's interior-point method.

Each Newton step is the same least-squares problem with the constraints as further rows, so it
costs one sweep. At the end the constraints that bind are imposed as equalities.
"""

from collections.abc import Callable

import numpy as np

from splinekit._core.notices import ConvergenceWarning, warn
from splinekit._core.types import Floats, Mask
from splinekit.fitting.banded_factor import Factor
from splinekit.terms.differences import BandRows

_MOST_STEPS = 300
#: The share of the way to the boundary that one step may go.
_DAMPING = 0.995
#: How often the constraints that a trial breaks are added to those that bind.
_MOST_TRIALS = 8


class ConstrainedFit:
    """Finds the best fit with rows @ states >= 0, for a response of size 1.

    `factor` solves the problem with further rows, whose border holds their response.
    """

    def __init__(self, factor: Callable[[BandRows | None], Factor], rows: BandRows) -> None:
        # What should cancel on a constant or a line must be 0, or a great weight would magnify it.
        sizes = np.abs(rows.values).max(axis=1, keepdims=True)
        values = np.where(np.abs(rows.values) > 1e-10 * sizes, rows.values / sizes, 0.0)
        self._factor, self._rows = factor, rows._replace(values=values)

    def solve(self) -> Factor:
        """Return the factor of the constrained fit."""
        inside, binds, pull = self._follow_path()
        rigid = max(1e18 * float(pull.max()), 1e8 * float(len(pull)) ** 4)
        allowed = inside.totals.minimum * (1 + 1e-9) + 1e-26
        for _ in range(_MOST_TRIALS):
            exact = self._pulled(np.where(binds, rigid, 0.0), np.zeros(len(binds)))
            broken = self._slacks(exact) < -1e-15
            if not (broken & ~binds).any():
                return exact if exact.totals.minimum <= allowed and not broken.any() else inside
            binds |= broken
        return inside

    def _pulled(self, weights: Floats, targets: Floats) -> Factor:
        roots, (first, values, _) = np.sqrt(weights)[:, None], self._rows
        return self._factor(BandRows(first, values * roots, targets[:, None] * roots))

    def _slacks(self, solved: Factor) -> Floats:
        return self._rows.dot(solved.solve()[1])

    def _follow_path(self) -> tuple[Factor, Mask, Floats]:
        """Return a fit that is best to rounding, which constraints bind, and their multipliers."""
        terms = self._rows.values * self._factor(None).solve()[1].take(self._rows.first, axis=0)
        free, rounding = np.abs(terms.sum(axis=1)), 1e-14 * np.abs(terms).sum(axis=1)
        slack = free + free.mean() + rounding
        pull = 1 / slack
        earlier = recent = pull / slack
        for _ in range(_MOST_STEPS):
            weights, gap = pull / slack, float(slack @ pull)
            solved = self._pulled(weights, slack)
            if gap < 1e-13 * solved.totals.minimum + pull @ rounding + 1e-28:
                break
            move = self._slacks(solved) - slack
            change = -pull - weights * move
            share = min(_longest(slack, move), _longest(pull, change))
            left = float((slack + share * move) @ (pull + share * change)) / gap
            aim = left**3 * gap / len(slack) - move * change
            move = self._slacks(self._pulled(weights, slack + aim / pull)) - slack
            change = aim / slack - pull - weights * move
            share = _DAMPING * min(_longest(slack, move), _longest(pull, change))
            slack, pull = slack + share * move, pull + share * change
            earlier, recent = recent, weights
        else:
            warn(
                "The search for the best fit of this shape did not converge. Use fewer knots, or "
                "a larger lam.",
                ConvergenceWarning,
            )
        # Along the path, the weight of a constraint that binds grows and any other's falls.
        return solved, weights > earlier, pull


def _longest(values: Floats, moves: Floats) -> float:
    """Return the largest share of `moves`, up to 1, that leaves no value below 0."""
    return 1 / max(float((-moves / values).max()), 1.0)
