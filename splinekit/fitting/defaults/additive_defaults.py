"""The knots of an additive model's terms, where they are left open.

Each term starts from few knots. Its residuals say whether others are worth a fit, and those stay
only if the whole model is then clearly better.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from splinekit._core.inputs import count_distinct, trimmed_scale
from splinekit._core.types import Floats
from splinekit.bases.radial_knots import full_bucket
from splinekit.data.schema import blaming
from splinekit.fitting.additive_problem import AdditiveProblem
from splinekit.fitting.defaults.comparison import advantage, is_exact
from splinekit.fitting.defaults.default_choice import (
    SKEWED,
    TAMING_LEVELS,
    UNEVEN,
    UNLIKE,
    VERY_UNEVEN,
    is_uneven,
    swings,
)
from splinekit.fitting.defaults.knot_search import OVERDISPERSED
from splinekit.fitting.defaults.residual_bins import mean_of, residuals_along
from splinekit.fitting.defaults.residual_pattern import ResidualPattern
from splinekit.fitting.defaults.residual_warnings import warn_of_residuals
from splinekit.fitting.fitter import Fit
from splinekit.fitting.several_terms import SeveralTermsModel
from splinekit.fitting.solvers.cholesky import CholeskySolver
from splinekit.terms.placing import place_spline, simple_count
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.specs import Radial, Spline, Term
from splinekit.terms.spline_basis import SplineBasis

_MOST_STARTING_KNOTS = 16
#: The most columns that a term may grow to. The time of a fit grows as their cube.
_MOST_COLUMNS = 600


@dataclass(eq=False)
class Candidate:
    """Terms that leave nothing open, with their fit."""

    terms: list[Term]
    model: SeveralTermsModel
    fit: Fit
    #: The residuals along each column that has been looked at.
    patterns: dict[int, ResidualPattern] = field(default_factory=dict)

    def edf(self, term: int) -> float:
        """Return the edf of a term's smooth, for one level."""
        solver, j = self.fit.solver, self.model.layout.blocks_of(term)[-1]
        assert isinstance(solver, CholeskySolver)
        shares = np.zeros(self.model.k)
        shares[self.model.kept] = solver.shares_of_edf(self.fit.lams)[0][: solver.gram.k]
        return float(shares[self.model.places[j]].sum()) / self.model.blocks[j].n_levels


def fit_terms(
    terms: Sequence[Term], problem: AdditiveProblem, read_lams: Callable[[list[str]], Floats]
) -> Candidate:
    """Settle what the terms leave open, and fit. `read_lams` takes the penalties' names.

    The knots are those that the criterion's own lam lead to, so that passing those back gives the
    same fit.
    """
    search = _TermSearch(terms, problem)
    chosen = search.simple_terms()
    model = problem.model(chosen)
    given = read_lams(model.penalty_labels())
    problem.warn_if_confounded(model, given)
    problem.learner.warn_of_far_slopes(terms)
    if search.open and np.isnan(given).all():
        best = search.run(chosen, model)
        search.warn_of_residuals(best)
        return best
    if search.open and given.any():
        with contextlib.suppress(ValueError):  # The criterion may fail where these lam do not.
            chosen = search.run(chosen, problem.model(chosen)).terms
            model = problem.model(chosen)
    return Candidate(chosen, model, problem.fit(model, given))


def _is_open(term: Term) -> bool:
    if isinstance(term, Radial):
        return term.knots is None and term.bucket is None and term.subject is None
    return isinstance(term, Spline) and term.knots is None and term.subject is None


class _TermSearch:
    """Improves one open term at a time."""

    def __init__(self, terms: Sequence[Term], problem: AdditiveProblem) -> None:
        self._given, self._problem, self._learner = terms, problem, problem.learner
        self.open = [j for j, term in enumerate(terms) if _is_open(term)]
        self._refused: set[tuple[int, Term]] = set()

    def simple_terms(self) -> list[Term]:
        """Return the terms with their starting knots."""
        terms = list(self._given)
        for j, term in enumerate(terms):
            if j in self.open and isinstance(term, Spline):
                x = self._learner.site.column(self._learner.column(term.column))
                with blaming(term.name):
                    count = simple_count(term, x, _MOST_STARTING_KNOTS)
                    terms[j] = self._with_knots(term, count, term.placement)
        return terms

    def _with_knots(self, term: Spline, count: int, placement: str | None) -> Spline:
        """Fix an open spline's knots. Tied quantiles, which nobody asked for, go silently."""
        if placement != "quantile":
            return term._with(knots=count)
        column, wanted = self._learner.column(term.column), term._with(placement=placement)
        return wanted._with(knots=place_spline(wanted, self._learner.site, column, count).knots)

    def run(self, terms: list[Term], model: SeveralTermsModel) -> Candidate:
        """Return the best candidate, starting from these terms."""
        best = Candidate(terms, model, self._problem.fit(model, np.full(model.n_penalties, np.nan)))
        while best.fit.converged and not is_exact(best.fit):
            # Where terms could stand in for each other, the one with the most to gain goes first.
            found = [(*better, j) for j in self.open if (better := self._improve(best, j))]
            if not found:
                break
            (_, best, _), *others = sorted(found, key=lambda entry: -entry[0])
            for _, _, j in others:
                better = self._improve(best, j)
                best = better[1] if better else best
            best = self._rescanned(best)
        for j in self.open:
            best = self._tamed(best, j)
        return best

    def _tamed(self, best: Candidate, j: int) -> Candidate:
        """Give more quantile knots to a curve that fits the data but is wild in their gaps.

        One long cubic piece makes such a curve look certain. On equal knots, its band is wide.
        """
        term, basis = best.terms[j], self._basis(best, j)
        if not (isinstance(term, Spline) and term.placement == "quantile" and best.fit.converged):
            return best
        assert isinstance(basis, SplineBasis)
        block, x = best.model.layout.blocks_of(j)[-1], self._learner.site.sample[:, basis.column]
        is_one_curve = best.model.blocks[block].is_plain and not basis.periodic
        has_gaps = is_one_curve and is_uneven(x, basis.knots.bounds, VERY_UNEVEN)
        if not (has_gaps and swings(best.fit, x, block)):
            return best
        count, most = len(basis.knots.interior), self._most_knots(best, j)
        for _ in range(TAMING_LEVELS):
            if count >= most:
                break
            count = min(2 * count + 1, most)
            rival = self._try(best, j, self._with_knots(term._with(knots=None), count, "quantile"))
            if rival is not None and rival.fit.converged and not swings(rival.fit, x, block):
                return self._rescanned(rival)
        return best

    def _rescanned(self, best: Candidate) -> Candidate:
        """Scan every lam of a winner. Rivals, which are many, scan only their own term's."""
        if len(set(best.model.penalty_terms())) == 1:
            return best
        fit = self._problem.fit(best.model, np.nan * best.fit.lams, best.fit.lams)
        return Candidate(best.terms, best.model, fit) if fit.converged else best

    def _improve(self, best: Candidate, j: int) -> tuple[float, Candidate] | None:
        """Return the gain and the winner of the first step at which term j is clearly better."""
        term, settings, n = self._given[j], self._problem.settings, self._problem.n
        steps = self._splines(best, j) if isinstance(term, Spline) else self._radials(best, j)
        for step in steps:
            winner = None
            for other in (other for other in step if (j, other) not in self._refused):
                rival, gain = self._try(best, j, other), 0.0
                if rival is not None and rival.fit.converged:
                    gain = advantage(best.fit, rival.fit, n, settings, self._dispersion(best, j))
                if rival is None or gain <= 1:
                    self._refused.add((j, other))
                elif winner is None or gain > winner[0]:
                    winner = gain, rival
            if winner:
                return winner
        return None

    def _try(self, best: Candidate, j: int, term: Term) -> Candidate | None:
        terms = [*best.terms[:j], term, *best.terms[j + 1 :]]
        try:
            model = self._problem.model(terms)
            is_own = model.penalty_terms() == j
            guess = np.where(is_own, np.nan, best.fit.lams)
            return Candidate(terms, model, self._problem.fit(model, np.nan * guess, guess, is_own))
        except ValueError:  # Knots that float64 cannot tell apart, or data cannot determine.
            return None

    def _basis(self, best: Candidate, j: int) -> SplineBasis | RadialTermBasis:
        basis = best.model.blocks[best.model.layout.blocks_of(j)[-1]].basis
        assert isinstance(basis, SplineBasis | RadialTermBasis)
        return basis

    def _pattern(self, best: Candidate, j: int) -> ResidualPattern:
        """Return the residuals along the first column of term j."""
        basis = self._basis(best, j)
        period = basis.knots.bounds if isinstance(basis, SplineBasis) and basis.periodic else None
        if j not in best.patterns:
            mean = mean_of(best.fit, self._problem.n)
            best.patterns[j] = residuals_along(self._learner.source, mean, basis.inputs[0], period)
        return best.patterns[j]

    def _dispersion(self, best: Candidate, j: int) -> float:
        is_assumed = self._problem.settings.assumes_dispersion
        return self._pattern(best, j).local_dispersion() if is_assumed else 1.0

    def _wanted(self, best: Candidate, j: int) -> int:
        """Return the number of knots up to which there is reason to look; 0 for no reason."""
        edf = best.edf(j)
        is_crowded = (
            2 * edf > self._basis(best, j).size and self._dispersion(best, j) < OVERDISPERSED
        )
        return max(2 * self._pattern(best, j).missed_bins(edf), is_crowded)

    def _most_knots(self, best: Candidate, j: int) -> int:
        columns = list(self._basis(best, j).inputs)
        most = _MOST_COLUMNS // best.model.blocks[best.model.layout.blocks_of(j)[-1]].n_levels
        return min(count_distinct(self._learner.site.sample[:, columns], most + 2) - 2, most)

    def _splines(self, best: Candidate, j: int) -> Iterator[list[Term]]:
        """Yield the rivals of a spline, in steps that double its intervals."""
        term, basis, wanted = self._given[j], self._basis(best, j), self._wanted(best, j)
        assert isinstance(term, Spline) and isinstance(basis, SplineBasis)
        count, x = len(basis.knots.interior), self._learner.site.sample[:, basis.column]
        placements = [term.placement]
        may_move = term.placement is None and not basis.periodic
        if may_move and is_uneven(x, basis.knots.bounds, UNEVEN if wanted else SKEWED):
            placements.append("quantile")
            if isinstance(best.terms[j].knots, int):  # type: ignore[attr-defined]
                yield [self._with_knots(term, count, "quantile")]
        first, most = count, self._most_knots(best, j) if wanted else 0
        while count < most and (count == first or count < wanted):
            is_next, count = count == first, min(2 * count + 1, most)
            if is_next or 8 * count >= wanted or count == most:  # Else it is too coarse to see it.
                yield [self._with_knots(term, count, placement) for placement in placements]

    def _radials(self, best: Candidate, j: int) -> Iterator[list[Term]]:
        """Yield the rivals of a radial term: in other units, and then on half the bucket."""
        term, basis, site = best.terms[j], self._basis(best, j), self._learner.site
        assert isinstance(term, Radial) and isinstance(basis, RadialTermBasis)
        if term.scale is None and len(basis.inputs) > 1:
            spreads = trimmed_scale(site.sample[:, list(basis.inputs)])
            if spreads.max() > UNLIKE * spreads.min():
                yield [term._with(scale=True)]
        tree, count, wanted = basis.placed.tree, len(basis.placed.knots), self._wanted(best, j)
        assert tree is not None
        bucket, most = int(tree.count[tree.leaves].max()), self._most_knots(best, j)
        while wanted and bucket > 1 and count < min(most, _MOST_COLUMNS // 2):
            bucket, count = (bucket + 1) // 2, 2 * count
            yield [term._with(bucket=full_bucket(bucket, len(site.sample), site.n))]
            wanted *= count < wanted

    def warn_of_residuals(self, best: Candidate) -> None:
        """Warn once if the residuals are correlated along an open term, or overdispersed."""
        patterns = {self._given[j].name: self._pattern(best, j) for j in self.open}
        warn_of_residuals(best.fit, patterns, self._learner.source.profile, self._problem.settings)
