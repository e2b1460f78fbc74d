"""The knots of a one-term spline, where they are left open."""

import functools

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.inputs import spread_sample
from splinekit._core.notices import warn
from splinekit._core.options import is_integer
from splinekit._core.types import Floats
from splinekit.bases.periodic import wrap
from splinekit.fitting.defaults.default_choice import (
    SKEWED,
    TAMING_LEVELS,
    UNEVEN,
    VERY_UNEVEN,
    KnotChoice,
    choose_rung,
    is_uneven,
    swings,
)
from splinekit.fitting.defaults.knot_search import FEW_ROWS, Candidate, KnotSearch
from splinekit.fitting.defaults.residual_bins import residuals_along
from splinekit.fitting.fitter import Fit
from splinekit.fitting.one_term_problem import OneTermProblem
from splinekit.terms.placing import Site, place_spline, simple_count
from splinekit.terms.specs import Spline
from splinekit.terms.spline_basis import SplineBasis

#: The most default knots, and the most under a shape, whose constraints cost more than the fit.
_MOST_KNOTS, _MOST_SHAPED_KNOTS = 200_000, 400


def choose_spline(
    term: Spline, problem: OneTermProblem, has_shape: bool
) -> tuple[SplineBasis, Fit | None, KnotChoice]:
    """Place the spline. Return a fit too, if choosing the knots has made the one that is wanted."""
    site = problem.site
    if term.knots is not None:
        basis = place_spline(term, site, 0)
        placement = (term.placement or "equal") if is_integer(term.knots) else None
        if placement == "equal":
            _warn_if_skewed(site.sample[:, 0], basis)
        return basis, None, KnotChoice("given", placement)

    levels = _Levels(term, site, _MOST_SHAPED_KNOTS if has_shape else _MOST_KNOTS)
    ladders = [_SplineLadder(term, levels)]
    if term.placement is None and levels.is_uneven(UNEVEN):
        ladders.append(_SplineLadder(term._with(placement="quantile"), levels))
    rung = choose_rung(problem, ladders[0], functools.partial(_search, ladders, levels))
    placement = (term.placement or "equal") if rung.ladder is ladders[0] else "quantile"
    candidates = problem.tuning.candidates
    is_forced = term.placement is not None or not (candidates is None or candidates.any())
    if placement == "equal" and is_forced:
        _warn_if_skewed(site.sample[:, 0], rung.basis)
    return rung.basis, rung.fit, KnotChoice(rung.origin(ladders[0]), placement)


class _Levels:
    """The simple spline, and the numbers of knots that double its intervals."""

    def __init__(self, term: Spline, site: Site, most: int) -> None:
        self.term, self.site, self._most = term, site, most
        self._first = simple_count(term, site.column(0))
        self.simple = place_spline(term, site, 0, self._first)

    @cached
    def x(self) -> Floats:
        x = self.site.sample[:, 0]
        return wrap(x, self.simple.knots.bounds) if self.simple.periodic else x

    @cached
    def _last(self) -> int:
        """As many knots and bounds as distinct x."""
        distinct = len(np.unique(self.x))
        if 2 * distinct > len(self.x):  # Then rows beyond a sample have new values too.
            distinct = distinct * self.site.n // len(self.x)
        return min(distinct - (1 if self.simple.periodic else 2), self._most)

    def is_uneven(self, limit: float) -> bool:
        return is_uneven(self.x, self.simple.knots.bounds, limit)

    def count(self, level: int) -> int:
        if level == 0:
            return self._first
        intervals = (self._first + 1) << level
        return min(intervals - 1, self._last) if intervals // 2 - 1 < self._last else 0


class _SplineLadder:
    """The levels under one placement."""

    burden = 1.0

    def __init__(self, term: Spline, levels: _Levels) -> None:
        self._term, self._levels, self.placement = term, levels, term.placement or "equal"

    @property
    def is_promising(self) -> bool:
        return self._levels.site.n <= FEW_ROWS or self._levels.is_uneven(SKEWED)

    def count(self, level: int) -> int:
        return self._levels.count(level)

    def basis(self, level: int) -> SplineBasis:
        if level == 0 and self._term is self._levels.term:
            return self._levels.simple
        return place_spline(self._term, self._levels.site, 0, self.count(level))


def _search(
    ladders: list[_SplineLadder], levels: _Levels, problem: OneTermProblem
) -> Candidate[SplineBasis]:
    period = levels.simple.knots.bounds if levels.simple.periodic else None
    inspector = functools.partial(residuals_along, problem.source, column=0, period=period)
    best, last = KnotSearch(problem, ladders, inspector).run(), ladders[-1]
    if last.placement != "quantile" or not levels.is_uneven(VERY_UNEVEN):
        return best
    # Long cubic pieces can fit the data and yet be wild between. More quantile knots tame them.
    for level in range(TAMING_LEVELS) if swings(best.fit, levels.x) else ():
        if last.count(level):
            rival = KnotSearch(problem, [last], inspector).run(level)
            if rival.fit.converged and not swings(rival.fit, levels.x):
                return rival
    return best


def _warn_if_skewed(x: Floats, basis: SplineBasis) -> None:
    knots = basis.knots
    if len(knots.interior) < 4:
        return
    x = x[spread_sample(len(x), 2000)]
    x = wrap(x, knots.bounds) if basis.periodic else x
    x = x[(x >= knots.bounds[0]) & (x <= knots.bounds[1])]
    counts = np.bincount(knots.interior.searchsorted(x, "right"), minlength=1)
    share = counts.max() / max(len(x), 1)
    if share > 0.5:
        warn(
            f"x is skewed: {share:.0%} of the rows fall in one of {len(knots.interior) + 1} equal "
            "knot intervals, where the curve cannot bend. Pass placement='quantile'."
        )
