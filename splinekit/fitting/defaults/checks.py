"""The one set of checks that follows every fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from splinekit._core.notices import FitWarning, warn
from splinekit.fitting.correlated import MOST_RHO
from splinekit.fitting.defaults.climb import with_term
from splinekit.fitting.defaults.comparison import OVERDISPERSED, unexplained
from splinekit.fitting.defaults.convergence import warn_unless_converged
from splinekit.fitting.defaults.search import Outcome, Search
from splinekit.fitting.defaults.serial_errors import (
    correlation_within_subjects,
    hidden_correlation,
    neighbours_correlation,
)
from splinekit.fitting.defaults.unlike_trends import has_unlike_trends
from splinekit.fitting.fitter import Fit
from splinekit.fitting.problem import Problem
from splinekit.terms.choices import Choice
from splinekit.terms.term import Term

#: A fit that leaves less than the first share has residuals of approximation, which are no noise.
#: One that leaves less than the second is good enough, whatever another does.
_NOISE_FREE, _NEGLIGIBLE = 1e-6, 1e-3
#: Fewer binary responses than this for each level bias its variance, under either method.
_FEW_TRIALS = 5


def check_fit(problem: Problem, asked: Sequence[Term], outcome: Outcome) -> None:
    """Warn of whatever makes a fit doubtful."""
    fit, search = outcome.fit, outcome.search
    # Without a penalty there was no search, so the simple knots are as good as given.
    doubts = [
        doubt
        for term, settled in zip(asked, outcome.terms, strict=True)
        for doubt in problem.learner.doubts(settled if outcome.is_unpenalized else term, settled)
    ]
    doubts += _confounded(problem, outcome)
    doubts += _biased(problem, outcome)
    doubts += [
        f"In {term.name}, the subjects' levels and slopes share one variance, but plainly differ "
        "in theirs. So some standard errors are too small. Pass variances='separate', or 'shared' "
        "to accept that."
        for j, term in enumerate(asked)
        if term._assumes_like_trends and has_unlike_trends(fit, j)
    ]
    if outcome.follows_copies:
        doubts.append(
            "Many rows are exact copies of others, as in a bootstrap resample. The fit takes that "
            "for a lack of noise, and nearly interpolates them. Pass each row once, with its count "
            "as sample_weight; or fix lam, or leave the knots to the fit."
        )
    if fit.correlation and 1 - fit.correlation.rho < 2 * (1 - MOST_RHO):
        doubts.append(
            "rho is at its limit of nearly 1: the errors wander as a random walk does, or y has no "
            "noise. So the curve's level, scale_ and the intervals mean little. Model the "
            "differences of y, or fix a smaller rho."
        )
    if search is not None:
        doubts += _too_poor(search, asked)
    if fit.converged and unexplained(fit) > _NOISE_FREE:
        of_residuals = [] if search is None else list(_correlated(search, asked))
        doubts += [*of_residuals, *_overdispersed(problem, fit), *_not_whitened(problem, fit)][:1]
    for doubt in doubts:
        warn(doubt, FitWarning)
    warn_unless_converged(fit, problem.source, problem.learner.site.variables)


def _confounded(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Doubt a random intercept for every row, if both its variance and the noise's were open.

    Weights, or means in other families, give rows unlike noise. That can tell the two apart.
    """
    fit, weights = outcome.fit, problem.source.profile.boxes.get("sample_weight")
    for j, term in enumerate(outcome.terms):
        block = problem.learner.blocks(term)[-1]
        is_intercept = block.is_random and block.inputs == (block.group,)
        if not (is_intercept and block.n_levels == problem.n and fit.family.is_linear):
            continue
        tried = fit.tried[:, :-2][:, fit.model.penalty_terms() == j]
        if np.ptp(tried) > 0 and (weights is None or np.ptp(weights) == 0):
            yield (
                f"{term.name} has a level for every row, so its variance cannot be told from the "
                "noise's, and edf_ and scale_ are arbitrary. Leave it out."
            )


def _biased(problem: Problem, outcome: Outcome) -> Iterator[str]:
    """Doubt variances that the method is known to make too small."""
    fit, family = outcome.fit, outcome.fit.family
    wanted = problem.settings.method_for(fit.model.blocks)
    if wanted == "laplace" and fit.laplace is None and not family.is_linear:
        yield (
            "Laplace's approximation is undefined here, since some means run to the edge of their "
            "range. The fit is by pseudo-likelihood, whose variances are too small beside random "
            "terms. Remove the cause, or pass method='pseudo' to accept that."
        )
    if family.distribution.high != 1:
        return
    trials = float(problem.source.profile.sums["weight"])
    for j, term in enumerate(outcome.terms):
        block = problem.learner.blocks(term)[-1]
        is_small = block.is_random and trials < _FEW_TRIALS * block.n_levels
        if is_small and fit.is_chosen[fit.model.penalty_terms() == j].any():
            yield (
                f"{term.name} has only {trials / block.n_levels:.2g} binary responses for each "
                "level. With so few, its variance is underestimated, often by a quarter or more, "
                "and the other effects shrink with it. Use a method with quadrature, or fix lam."
            )


def _looked_along(search: Search) -> Iterator[tuple[Choice, int]]:
    return ((choice, j) for choice, j in search.owners.items() if choice.axis is not None)


def _too_poor(search: Search, asked: Sequence[Term]) -> Iterator[str]:
    """Doubt a term whose best rival still swings, or leaves twice its yardstick's variance."""
    problem, best = search.problem, search.best
    for choice, j in _looked_along(search):
        yardstick = asked[j]._yardstick(
            problem.learner.blocks(best.terms[j])[-1], problem.learner.site
        )
        if yardstick is None:
            continue
        if search.climb(choice).swings(best):
            fault = "swings far beyond the data in the gaps between its values"
        elif unexplained(best.fit) > _NEGLIGIBLE and _trails(search, j, yardstick):
            fault = "cannot follow the data where x is dense"
        else:
            continue
        title = problem.learner.title(asked[j])
        yield (
            f"x is so skewed that the curve{f' of {title}' if title else ''} {fault}. Take its "
            "logarithm, or use a spline."
        )


def _trails(search: Search, j: int, yardstick: Term) -> bool:
    best, n = search.best, search.problem.n
    try:
        other = search.problem.fit(with_term(best.terms, j, yardstick), like=best.fit, changed=[j])
    except ValueError:
        return False
    ours, theirs = (fit.solution.rss / max(n - fit.solution.edf, 1) for fit in (best.fit, other))
    return other.converged and ours > 2 * theirs


def _correlated(search: Search, asked: Sequence[Term]) -> Iterator[str]:
    """Doubt residuals that are correlated along a term whose knots were left open."""
    problem = search.problem
    for choice, j in _looked_along(search):
        pattern, title = search.climb(choice).pattern(search.best), problem.learner.title(asked[j])
        along = f" along {title}" if title else ""
        if (correlation := pattern.correlation_of_ties()) is not None:
            yield (
                f"The residuals of rows with the same x{along} are correlated ({correlation:.2f}), "
                "as those of repeated measures are. So the fit follows noise, and its intervals "
                "are too narrow. In an AdditiveModel, add a Random term for what these rows share."
            )
        elif (rho := hidden_correlation(search, choice)) is not None:
            yield (
                f"The errors{along} seem to be correlated (rho {rho:.2f} from row to row): a much "
                "smoother curve with such errors explains the data. If they are, this fit follows "
                f"noise, and its intervals are far too narrow. {_remedy_for_correlation(problem)}"
            )
        elif (correlation := pattern.plain_correlation()) is not None:
            is_likelihood = problem.settings.criterion in ("reml", "ml")
            may_use_gcv = is_likelihood and problem.series is None
            remedy = "try criterion='gcv', or more knots" if may_use_gcv else "pass more knots"
            errors = "are correlated, and then the intervals are too narrow"
            if problem.series is not None:
                errors = "are not AR(1), and then the intervals may be too narrow"
            elif problem.settings.family.is_linear:
                errors += ": pass correlation=AR1(...)"
            yield (
                f"Neighbouring residuals{along} are correlated ({correlation:.2f}). Either the "
                f"fit has missed a cycle or other fine detail: plot residuals_, and {remedy}. Or "
                f"the errors {errors}."
            )
        elif (found := correlation_within_subjects(search, choice)) is not None:
            yield (
                f"Within each level of {found[0]!r}, neighbouring residuals{along} are correlated "
                f"({found[1]:.2f}), so the intervals may be too narrow. Give each level a curve, "
                "with subject= in a smooth; or pass correlation=AR1(time, subject)."
            )


def _remedy_for_correlation(problem: Problem) -> str:
    if problem.series is None:
        return "Pass correlation=AR1(...), or fix the knots if the detail is real."
    if problem.series.rho is not None:
        return "Leave rho to the fit."
    if problem.settings.criterion not in ("reml", "ml"):
        return "Use criterion='reml', which judges rho far better."
    return (
        "Errors at very close times may differ more than AR(1) allows: average those rows, or let "
        "AR1's time be a column of the times' ranks."
    )


def _not_whitened(problem: Problem, fit: Fit) -> Iterator[str]:
    """Doubt a chosen rho that leaves the residuals correlated."""
    if problem.series is None or problem.series.rho is not None:
        return
    if (
        left := neighbours_correlation(problem.series, problem.whitened_residuals(fit))
    ) is not None:
        yield (
            f"Neighbouring residuals are still correlated ({left:.2f}) after AR1 has whitened "
            "them, so the intervals may be too narrow. Add what the model lacks, such as a season; "
            "or average rows at very close times. With a shape, which the search ignores, pass rho."
        )


def _overdispersed(problem: Problem, fit: Fit) -> Iterator[str]:
    """Doubt a scale of 1 if Pearson's is plainly above it."""
    distribution, df = fit.family.distribution, problem.n - fit.solution.edf
    most_weight = problem.source.profile.boxes.get("sample_weight", np.ones(1)).max()
    if (
        not (problem.settings.known_scale and distribution.can_be_overdispersed(most_weight))
        or df < 1
    ):
        return
    # A few events where the mean is tiny inflate Pearson's statistic, but not the deviance.
    scale = fit.solution.rss / df
    if scale > max(OVERDISPERSED, 1 + 6 * (2 / df) ** 0.5) and fit.sums.deviance > df:
        other = f" or family={distribution.alternative!r}" if distribution.alternative else ""
        yield (
            f"y is overdispersed: it varies {scale:.2g} times as much as "
            f"family={fit.family.name!r} allows, so the fit follows noise and its intervals are "
            f"too narrow. Add what the model lacks, or pass overdispersion=True{other}."
        )
