"""The search among default bases. The simple one stays unless another is clearly better.

Bases stand on ladders, whose rungs double the knots. Each ladder is one way to place them.
The residuals of the best fit so far say whether to climb, and how far to look.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from splinekit._core.caching import cached
from splinekit.fitting.defaults.comparison import advantage, is_exact
from splinekit.fitting.defaults.residual_bins import mean_of
from splinekit.fitting.defaults.residual_pattern import ResidualPattern
from splinekit.fitting.fitter import Fit
from splinekit.fitting.one_term_problem import OneTermProblem
from splinekit.fitting.predictor import MeanFunction
from splinekit.fitting.smoothness.one_lam import OneLam
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.spline_basis import SplineBasis

B = TypeVar("B", SplineBasis, RadialTermBasis)
B_co = TypeVar("B_co", SplineBasis, RadialTermBasis, covariant=True)
#: Sums the residuals of a fit, given its mean.
Inspector = Callable[[MeanFunction], ResidualPattern]

#: Up to this many rows and dense columns, using half of the columns is reason enough to try more.
FEW_ROWS, _CHEAP_COLUMNS = 5000, 160
#: Up to this many rows, the residuals are too few to rule anything out, and at least this many
#: knots are tried.
_TINY, _TINY_KNOTS = 60, 8
#: A rung with this many times fewer knots than the residuals ask for cannot see what they show.
_BLIND = 8
#: Counts with this scale crowd any knots, because the criterion takes their noise for a curve.
OVERDISPERSED = 1.5


class Ladder(Protocol[B_co]):
    """Ever finer bases of one kind. Level 0 has the simple number of knots."""

    @property
    def is_promising(self) -> bool:
        """Whether level 0 is worth a fit even if the residuals show nothing."""

    @property
    def burden(self) -> float:
        """The gain over the simple basis that level 0 needs, in units of a clear gain."""

    def count(self, level: int) -> int:
        """Return about how many knots a level has; 0 if there is no such level."""

    def basis(self, level: int) -> B_co:
        """Place the knots of a level."""


@dataclass(eq=False)
class Candidate(Generic[B]):
    """A rung with its fit at the criterion's own lam."""

    ladder: Ladder[B]
    level: int
    basis: B
    fit: Fit
    inspect: Callable[[Fit], ResidualPattern]

    @cached
    def pattern(self) -> ResidualPattern:
        """The fit's residuals, which take a pass."""
        return self.inspect(self.fit)


class KnotSearch(Generic[B]):
    """Finds the best rung, starting on the first ladder."""

    def __init__(
        self, problem: OneTermProblem, ladders: Sequence[Ladder[B]], inspector: Inspector
    ) -> None:
        self._problem, self._inspector, self._n = problem, inspector, problem.source.profile.n
        self._ladders: Sequence[Ladder[B]] = ladders
        self._judged: set[tuple[Ladder[B], int]] = set()

    def run(self, level: int = 0) -> Candidate[B]:
        """Return the best candidate from this level up."""
        best = self._candidate(self._ladders[0], level)
        self._judged.add((best.ladder, level))
        if not is_exact(best.fit):
            promising = [ladder for ladder in self._ladders[1:] if ladder.is_promising]
            best = self._better_at(level, promising, best) or best
        if best.ladder.burden < 0:  # The first ladder was the less likely one, and it has lost.
            self._ladders = [best.ladder]
        while best.fit.converged and not is_exact(best.fit) and (better := self._climb(best)):
            best = better
        return best

    def advantage(self, old: Candidate[B], new: Candidate[B]) -> float:
        """Return the gain of `new` over `old`, in units of a clear gain."""
        settings = self._problem.settings
        return advantage(old.fit, new.fit, self._n, settings, self._dispersion(old))

    def _dispersion(self, candidate: Candidate[B]) -> float:
        is_assumed = self._problem.settings.assumes_dispersion
        return candidate.pattern.local_dispersion() if is_assumed else 1.0

    def _candidate(self, ladder: Ladder[B], level: int) -> Candidate[B]:
        basis = ladder.basis(level)
        fit = self._problem.fit(basis, OneLam())
        return Candidate(ladder, level, basis, fit, lambda f: self._inspector(mean_of(f, self._n)))

    def _wanted(self, best: Candidate[B]) -> int:
        """Return the number of knots up to which there is reason to look; 0 for no reason."""
        edf = best.fit.solution.edf - len(self._problem.names)
        wanted = 2 * best.pattern.missed_bins(edf)
        if self._n <= _TINY:
            return max(wanted, self._n // 3, _TINY_KNOTS)
        size = best.basis.size
        is_cheap = self._n <= FEW_ROWS and not (best.basis.is_dense and size > _CHEAP_COLUMNS)
        is_crowded = is_cheap and 2 * edf > size
        return max(wanted, 1) if is_crowded and self._dispersion(best) < OVERDISPERSED else wanted

    def _climb(self, best: Candidate[B]) -> Candidate[B] | None:
        """Return the winner of the lowest level that has a clearly better fit."""
        wanted = self._wanted(best)
        for level in itertools.count(best.level) if wanted else ():
            count = max(ladder.count(level) for ladder in self._ladders)
            if count == 0:
                break
            if level > best.level + 1 and _BLIND * count < wanted:
                continue
            if better := self._better_at(level, self._ladders, best):
                return better
            if level > best.level and count >= wanted:
                break
        return None

    def _better_at(
        self, level: int, ladders: Sequence[Ladder[B]], best: Candidate[B]
    ) -> Candidate[B] | None:
        winner, most = None, 0.0
        for ladder in ladders:
            if (ladder, level) in self._judged or not ladder.count(level):
                continue
            self._judged.add((ladder, level))
            try:
                rival = self._candidate(ladder, level)
            except ValueError:  # Knots that float64 cannot tell apart, or data cannot determine.
                continue
            is_curved = level == 0 and (_is_curved(best.fit) or _is_curved(rival.fit))
            surplus = self.advantage(best, rival) - (ladder.burden if is_curved else 1.0)
            if rival.fit.converged and surplus > most:
                winner, most = rival, surplus
        return winner


def _is_curved(fit: Fit) -> bool:
    """Tell whether a fit is more than its unpenalized part, which no choice of knots changes."""
    return fit.solution.edf > fit.solver.n_fixed + 0.01
