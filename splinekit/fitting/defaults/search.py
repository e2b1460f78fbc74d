"""The one search among the rivals of all terms.

With few choices each rival is fitted. With many, each term first climbs alone on its partial
residuals, which costs little, and the whole model is refitted once for all the winners.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from splinekit._core.threads import for_blocks
from splinekit.data.observations import Observations, Rows
from splinekit.data.schema import blaming
from splinekit.fitting.defaults.climb import Candidate, Climb, Rung, with_term
from splinekit.fitting.defaults.comparison import Judge, is_exact
from splinekit.fitting.defaults.copies import smoother_without_copies, without_copies
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import Fit
from splinekit.fitting.laplace.search import by_laplace
from splinekit.fitting.problem import Effort, Problem
from splinekit.fitting.smoothness.request import Request
from splinekit.terms.blocks import run_length
from splinekit.terms.choices import Choice, Room
from splinekit.terms.term import Term

#: The most columns of a term beside other smooths, whose fit takes time as their cube; and of one
#: subject's copy.
_MOST_COLUMNS, _MOST_SUBJECT_COLUMNS = 620, 100
#: Up to this many choices, screening saves too few fits to be worth what it may miss.
_FEW_CHOICES = 2
#: Beyond this many, an iterated fit costs more than screening twice, so it starts as a draft.
_MANY_CHOICES = 6
#: A `df` may use this share of the columns.
_ROOM_FOR_DF = 0.75


class Outcome(NamedTuple):
    """The terms with all their choices made, and the fit that was asked for."""

    terms: tuple[Term, ...]
    fit: Fit
    #: Whether there were choices to make, and whether any is not the simple one.
    was_open: bool
    has_moved: bool
    #: Whether there is no penalty at all, and so was no search.
    is_unpenalized: bool
    #: The search, if its last fit says what the residuals of this one are like.
    search: "Search | None"
    #: Whether the criterion has taken copies of rows for measurements that agree.
    follows_copies: bool


def fit_terms(problem: Problem, asked: Sequence[Term], request: Request, room: Room) -> Outcome:
    """Settle what the terms leave open, and fit.

    The knots are those that the criterion's own lam lead to, so that passing those back gives the
    same fit.
    """
    owners: dict[Choice, int] = {}
    for j, term in enumerate(asked):
        with blaming(problem.learner.title(term)):
            owners |= dict.fromkeys(term._choices(problem.learner.site, room), j)
    rungs = {choice: Rung(choice.ladders[0], 0) for choice in owners}
    simple = terms = _on_rungs(asked, owners, rungs)
    # A lam for each penalty of the simple terms leaves no choice of penalties.
    of_penalties = {choice: Rung(choice.ladders[-1], 0) for choice in owners if choice.axis is None}
    if request.by_penalty is not None:
        try:
            request, of_penalties = request.checked(problem.penalty_labels(simple)), {}
            owners = {choice: j for choice, j in owners.items() if choice.axis is not None}
        except ValueError:
            if not of_penalties:
                raise
    search = None
    if owners and (of_penalties or not request.is_zero):
        search = _search(problem, owners, simple, rungs, request)
    if search is not None:
        terms, rungs = search.best.terms, search.best.rungs
    if request.by_penalty is not None and of_penalties:
        try:
            request = request.checked(problem.penalty_labels(terms))
        except ValueError:
            terms = _on_rungs(terms, owners, of_penalties)
            request = request.checked(problem.penalty_labels(terms))
    if request.single.df is not None:
        terms = _with_room_for(request.single.df, problem, terms, rungs)
    search = search if request.is_free else None
    if search is not None and search.problem is problem and request.shape is None:
        fit = search.best.fit
    else:
        fit = problem.fit(terms, request)
    merged = smoother_without_copies(problem, terms, fit) if request.is_free else None
    if merged is not None and rungs:  # Their weights add up, so the same lam give the same curve.
        lams = merged.lams.tolist()
        fit, merged = problem.fit(terms, dataclasses.replace(request, by_penalty=lams)), None
    if problem.settings.method_for(fit.model.blocks) == "laplace" and not fit.family.is_linear:
        fit = by_laplace(fit, problem.source, problem.settings) or fit
    has_moved = terms is not simple
    return Outcome(terms, fit, bool(rungs), has_moved, request.is_zero, search, merged is not None)


def _on_rungs(
    terms: Sequence[Term], owners: dict[Choice, int], rungs: dict[Choice, Rung]
) -> tuple[Term, ...]:
    listed = list(terms)
    for choice, (ladder, level) in rungs.items():
        listed[owners[choice]] = ladder.apply(listed[owners[choice]], level)
    return tuple(listed)


def _search(
    problem: Problem,
    owners: dict[Choice, int],
    simple: tuple[Term, ...],
    rungs: dict[Choice, Rung],
    request: Request,
) -> "Search | None":
    """Search with copies of rows merged. None if that fails, but the request may not."""
    column = problem.learner.blocks(simple[min(owners.values())])[-1].basis.inputs[0]
    source = without_copies(problem, column)
    judged = problem if source is problem.source else dataclasses.replace(problem, source=source)
    try:
        search = Search(judged, owners, simple, rungs)
    except ValueError:
        if request.is_free and judged is problem:
            raise
        return None
    search.run()
    return search


def _with_room_for(
    df: float, problem: Problem, terms: tuple[Term, ...], rungs: dict[Choice, Rung]
) -> tuple[Term, ...]:
    """Climb until the first term, a lone smooth, has enough columns for `df`."""
    blocks = problem.learner.blocks
    needed = df - sum(block.basis.size for term in terms[1:] for block in blocks(term))
    for ladder, level in rungs.values():
        while needed > _ROOM_FOR_DF * blocks(terms[0])[0].basis.size and ladder.count(level + 1):
            level += 1
            terms = with_term(terms, 0, ladder.apply(terms[0], level))
    return terms


class Search:
    """Improves `best` until no choice has a clearly better rung. `owners` has each one's term."""

    def __init__(
        self,
        problem: Problem,
        owners: dict[Choice, int],
        simple: tuple[Term, ...],
        rungs: dict[Choice, Rung],
    ) -> None:
        self.problem, self.owners, self.simple = problem, owners, simple
        self._random = {
            choice
            for choice, j in owners.items()
            if problem.learner.blocks(simple[j])[-1].is_random
        }
        in_memory = len(problem.source.sample().y) == problem.n
        fixed = [choice for choice in owners if choice not in self._random]
        has_many = len(fixed) > _FEW_CHOICES and len({owners[choice] for choice in fixed}) > 1
        self._screened = fixed if in_memory and has_many else []
        is_draft = len(self._screened) > _MANY_CHOICES and not problem.settings.family.is_linear
        fit = problem.fit(simple, effort=Effort.DRAFT if is_draft else Effort.FULL)
        self.best = Candidate(simple, rungs, fit)
        is_alone = problem.lone_smooth(simple) and not fit.model.has_repeats
        self._may_be_banded = is_alone and problem.series is None
        if is_draft:
            self._finish_draft()

    def _finish_draft(self) -> None:
        """Spend the first full fit on the terms that a draft's residuals ask for."""
        draft = self.best
        self.best = self._screen()
        if self.best is draft:
            fit = self.problem.fit(draft.terms, like=draft.fit)
            self.best = Candidate(draft.terms, draft.rungs, fit)

    def climb(self, choice: Choice, problem: Problem | None = None) -> Climb:
        """Return the search for one choice: in the whole model, or alone in another `problem`."""
        most = math.inf if self._may_be_banded else _MOST_COLUMNS
        most = _MOST_SUBJECT_COLUMNS if choice in self._random else most
        return Climb(problem or self.problem, 0 if problem else self.owners[choice], choice, most)

    def run(self) -> None:
        """Take the choices in turn, until each has been settled beside the others' last."""
        direct = [choice for choice in self.owners if choice not in self._screened]
        direct.sort(key=self._random.__contains__)
        turns: list[Choice | None] = [None, *direct] if self._screened else [*direct]
        first, n_settled, seen = self.best, 0, {tuple(self.best.rungs.values())}
        is_scanned = True
        while n_settled < len(turns) and (self.best is first or self.best.fit.converged):
            turn = turns.pop(0)
            turns.append(turn)
            better = self._screen() if turn is None else self.climb(turn).run(self.best)
            if (rungs := tuple(better.rungs.values())) in seen:
                n_settled += 1
            else:
                seen.add(rungs)
                self.best, n_settled, is_scanned = better, int(turn is not None), turn is None
        if not is_scanned and len(set(self.best.fit.model.penalty_terms())) > 1:
            # Rivals, which are many, have scanned only their own term's lam for other optima.
            fit = self.problem.fit(self.best.terms, like=self.best.fit)
            self.best.fit = fit if fit.converged else self.best.fit

    def _screen(self) -> Candidate:
        """Return a better candidate for the screened choices, or else the best as it is."""
        best = self.best
        if not best.fit.converged or is_exact(best.fit):
            return best
        rows, winners = self.working_rows(), []
        for j in dict.fromkeys(self.owners[choice] for choice in self._screened):
            if found := self._climb_alone(j, rows):
                winners.append(found)
        winners.sort(key=lambda found: -found.gain)
        # Terms that could stand in for each other may gain less together than the best one alone.
        for chosen in [winners, winners[:1]][: len(winners)]:
            if better := self._refit(chosen):
                return better
        return best

    def working_rows(self) -> Rows:
        """Return the rows of the best fit's last linear model, with its residuals as y."""
        fit, rows = self.best.fit, self.problem.source.sample()
        eta = fit.eta(rows)
        if fit.family.is_linear:
            return Rows(rows.X, rows.y - eta, rows.weight)
        residuals, weights, _ = fit.family.linearize(rows.y, eta, rows.weight)
        return Rows(rows.X, residuals, np.maximum(weights, 1e-90))

    def alone(self, j: int, working: Rows) -> Problem:
        """Return the problem of term j on what the other terms leave."""
        best, problem = self.best, self.problem
        block, own = problem.learner.blocks(best.terms[j])[-1], np.empty(problem.n)
        curve = block.curve(best.fit.model.smooth_coef(best.fit, j), problem.n)
        for_blocks(
            lambda run: curve(working.X[run], own[run]), len(own), run_length([block], len(own))
        )
        settings = dataclasses.replace(problem.settings, family=Family("gaussian", "identity"))
        source = Observations(working._replace(y=working.y + own))
        return Problem(
            problem.learner, source, settings, prefers_lone=True, series=problem.series_of(best.fit)
        )

    def _climb_alone(self, j: int, working: Rows) -> "_Winner | None":
        """Let term j settle its choices alone."""
        best, alone = self.best, self.alone(j, working)
        try:
            first = last = Candidate(
                best.terms[j : j + 1], best.rungs, alone.fit(best.terms[j : j + 1])
            )
        except ValueError:
            return None
        for choice in (choice for choice in self._screened if self.owners[choice] == j):
            last = self.climb(choice, alone).run(last)
        best.patterns |= first.patterns
        if last is first:
            return None
        return _Winner(j, last, first.fit.solution.rss - last.fit.solution.rss)

    def _refit(self, winners: list["_Winner"]) -> Candidate | None:
        """Return the whole model with these winners, if it is clearly better too."""
        best, terms, rungs = self.best, self.best.terms, dict(self.best.rungs)
        for j, alone, _ in winners:
            terms = with_term(terms, j, alone.terms[0])
            rungs |= {
                choice: alone.rungs[choice] for choice in rungs if self.owners.get(choice) == j
            }
        try:
            fit = self.problem.fit(terms, like=best.fit, changed=[own.term for own in winners])
        except ValueError:
            return None
        choice = next(own for own in self._screened if self.owners[own] == winners[0].term)
        judge = Judge(self.problem, self.climb(choice).dispersion(best))
        burden = min(own.alone.burden for own in winners)
        is_better = fit.converged and judge.surplus(best.fit, fit, burden) > 0
        return Candidate(terms, rungs, fit) if is_better else None


class _Winner(NamedTuple):
    """A term's best candidate on its partial residuals, and what that takes off their squares."""

    term: int
    alone: Candidate
    gain: float
