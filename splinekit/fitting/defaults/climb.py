"""The search for one choice of one term. The simple one stays unless another is clearly better.

The residuals of the best fit so far say whether to climb the ladders, and how far to look.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from splinekit.fitting.defaults.comparison import OVERDISPERSED, Judge, is_exact
from splinekit.fitting.defaults.residual_bins import View
from splinekit.fitting.defaults.residual_pattern import ResidualPattern
from splinekit.fitting.fitter import Fit
from splinekit.fitting.problem import Effort, Problem
from splinekit.terms.blocks import Block
from splinekit.terms.choices import ALL_AXES, FEW_ROWS, Choice, Ladder
from splinekit.terms.term import Term

#: Up to this many dense columns, using half of them is reason enough to try more.
_CHEAP_COLUMNS = 160
#: Up to this many rows, the residuals are too few to rule anything out, and at least this many
#: knots are tried.
_TINY, _TINY_KNOTS = 60, 8
#: A rung with this many times fewer knots than the residuals ask for cannot see what they show.
_BLIND = 8
#: How many finer levels are tried in place of a curve that swings.
_TAMING_LEVELS = 3


class Rung(NamedTuple):
    """Where a choice stands."""

    ladder: Ladder
    level: int


@dataclass(eq=False)
class Candidate:
    """Terms that leave nothing open, with their fit at the criterion's own lam."""

    terms: tuple[Term, ...]
    rungs: dict[Choice, Rung]
    fit: Fit
    #: The least gain, in units of a clear gain, that a step on the way here needed.
    burden: float = 1.0
    #: The residuals along each choice that has been looked at.
    patterns: dict[Choice, ResidualPattern] = field(default_factory=dict)


def with_term(terms: Sequence[Term], j: int, term: Term) -> tuple[Term, ...]:
    """Return the terms with another in place j."""
    return *terms[:j], term, *terms[j + 1 :]


class Climb:
    """Finds the best rung for a choice of term j, which may grow to `most` columns."""

    def __init__(self, problem: Problem, j: int, choice: Choice, most: float) -> None:
        self._problem, self._j, self._choice, self._most = problem, j, choice, most
        self._ladders, self._judged = choice.ladders, set[Rung]()

    def run(self, best: Candidate) -> Candidate:
        """Return the best candidate from this one on, which may be itself."""
        rung = best.rungs[self._choice]
        self._judged.add(rung)
        if rung.level == 0 and not is_exact(best.fit):
            others = self._ladders[self._ladders.index(rung.ladder) + 1 :]
            best = self._better_at(0, [own for own in others if own.is_promising], best) or best
        return best if self._choice.axis is None else self._tamed(self._ascend(best))

    def pattern(self, candidate: Candidate) -> ResidualPattern:
        """Return the residuals as the term sees them. That takes a pass, once."""
        if self._choice not in candidate.patterns:
            source = self._problem.whitened_source(candidate.fit)
            view = View(self._block(candidate), self._choice.axis or 0, source)
            candidate.patterns[self._choice] = view.residuals(candidate.fit.mean(self._problem.n))
        return candidate.patterns[self._choice]

    def _block(self, candidate: Candidate) -> Block:
        return self._problem.learner.blocks(candidate.terms[self._j])[-1]

    def dispersion(self, candidate: Candidate) -> float:
        """Return the scale that the data shows, for a family whose scale is taken to be 1."""
        is_assumed = self._problem.settings.assumes_dispersion
        return self.pattern(candidate).local_dispersion() if is_assumed else 1.0

    def _ascend(self, best: Candidate) -> Candidate:
        if (ladder := best.rungs[self._choice].ladder).burden < 0:
            self._ladders = [ladder]  # The first ladder was the less likely one, and it has lost.
        while best.fit.converged and not is_exact(best.fit) and (better := self._step(best)):
            best = better
        return best

    def _wanted(self, best: Candidate) -> int:
        """Return the number of knots up to which there is reason to look; 0 for no reason."""
        block, n, pattern = self._block(best), self._problem.n, self.pattern(best)
        if pattern.correlation_of_ties() is not None:
            return 0
        edf = best.fit.model.smooth_edf(best.fit, self._j)
        wanted, size = 2 * pattern.missed_bins(edf), block.basis.size
        if self._choice.axis == ALL_AXES:  # Each axis has its own choice for the weaker reasons.
            return wanted
        if n <= _TINY and pattern.n_groups == 1:
            return max(wanted, n // 3, _TINY_KNOTS)
        is_cheap = n <= FEW_ROWS and not (block.basis.is_dense and size > _CHEAP_COLUMNS)
        is_crowded = is_cheap and 2 * edf > size * block.n_levels
        return max(wanted, 1) if is_crowded and self.dispersion(best) < OVERDISPERSED else wanted

    def is_strained(self, best: Candidate) -> bool:
        """Tell whether the simple knots have been outgrown, or there is reason to try more."""
        return best.rungs[self._choice].level > 0 or self._wanted(best) > 0

    def _step(self, best: Candidate) -> Candidate | None:
        """Return the winner of the lowest level that has a clearly better fit."""
        wanted, first = self._wanted(best), best.rungs[self._choice].level
        for level in itertools.count(first) if wanted else ():
            if not self._is_affordable(best, level):
                break
            count = max(ladder.count(level) for ladder in self._ladders)
            is_last = not self._is_affordable(best, level + 1)
            if level > first + 1 and _BLIND * count < wanted and not is_last:
                continue
            if better := self._better_at(level, self._ladders, best):
                return better
            if level > first and count >= wanted:
                break
        return None

    def _is_affordable(self, best: Candidate, level: int) -> bool:
        """Tell whether a level exists, and gives the term no more than about the most columns."""
        count, rung = max(own.count(level) for own in self._ladders), best.rungs[self._choice]
        block = self._block(best)
        which = self._choice.axis or 0
        axis = block.basis if which == ALL_AXES else block.basis.axes[which]
        growth = 1 + (count - rung.ladder.count(rung.level)) / axis.size
        copies = 1 if block.is_random else block.n_levels
        return count > 0 and (
            level <= rung.level or growth * copies * block.basis.size <= self._most
        )

    def _rival(self, best: Candidate, rung: Rung) -> Candidate | None:
        try:
            terms = with_term(
                best.terms, self._j, rung.ladder.apply(best.terms[self._j], rung.level)
            )
            fit = self._problem.fit(terms, like=best.fit, changed=[self._j], effort=Effort.RIVAL)
        except ValueError:  # Knots that float64 cannot tell apart, or data cannot determine.
            return None
        rungs = best.rungs | {self._choice: rung}
        return Candidate(terms, rungs, fit, best.burden) if fit.converged else None

    def _better_at(
        self, level: int, ladders: Sequence[Ladder], best: Candidate
    ) -> Candidate | None:
        winner, most = None, 0.0
        for rung in (Rung(ladder, level) for ladder in ladders if ladder.count(level)):
            if rung in self._judged:
                continue
            self._judged.add(rung)
            if (rival := self._rival(best, rung)) is None:
                continue
            is_curved = level == 0 and (_is_curved(best.fit) or _is_curved(rival.fit))
            burden = rung.ladder.burden if is_curved else 1.0
            judge = Judge(self._problem, self.dispersion(best), self._block(best).is_random)
            surplus = judge.surplus(best.fit, rival.fit, burden)
            if surplus > most:
                winner, most, rival.burden = rival, surplus, min(rival.burden, burden)
        return winner

    def _tamed(self, best: Candidate) -> Candidate:
        """Replace a curve that fits the data but is wild in its gaps, if another rung is not."""
        ladder, level = self._choice.ladders[-1], best.rungs[self._choice].level
        if not (best.fit.converged and ladder.tames and self.swings(best)):
            return best
        self._ladders = [ladder]
        for rung in (Rung(ladder, own) for own in range(level + 1 + _TAMING_LEVELS)):
            is_new = rung != best.rungs[self._choice] and self._is_affordable(best, rung.level)
            if is_new and (rival := self._rival(best, rung)):
                self._judged = {rung}
                if not self.swings(rival := self._ascend(rival)):
                    rival.burden = -np.inf
                    return rival
        return best

    def swings(self, candidate: Candidate) -> bool:
        """Tell whether the term's curve leaves its range at the data by more than that range."""
        block, fit = self._block(candidate), candidate.fit
        if not block.is_plain:
            return False
        [column] = block.inputs
        distinct = np.unique(self._problem.source.sample().X[:, column])
        widest = np.argsort(np.diff(distinct), kind="stable")[-20:]
        between = np.linspace(distinct[widest], distinct[widest + 1], 9).ravel()
        ranks = np.linspace(0, len(distinct) - 1, min(len(distinct), 500)).astype(np.intp)
        points = np.concatenate([between, distinct[ranks], distinct[widest], distinct[widest + 1]])
        values, raw = np.empty(len(points)), fit.model.smooth_coef(fit, self._j)
        block.curve(raw, len(points))(np.tile(points[:, None], column + 1), values)
        in_gaps, at_data = values[: len(between)], values[len(between) :]
        excess = max(in_gaps.max() - at_data.max(), at_data.min() - in_gaps.min())
        return bool(excess > np.ptp(at_data) + 1e-9 * abs(fit.level))


def _is_curved(fit: Fit) -> bool:
    """Tell whether a fit is more than its unpenalized part, which no choice of knots changes."""
    return fit.solution.edf > fit.solver.n_fixed + 0.01
