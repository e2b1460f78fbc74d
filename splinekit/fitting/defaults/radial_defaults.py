"""The knots, units and order of a one-term radial smooth, where they are left open."""

import functools
import math

from splinekit._core.caching import cached
from splinekit._core.inputs import count_distinct, distinct_rows, trimmed_scale
from splinekit._core.notices import warn
from splinekit.bases.kdtree import KDTree
from splinekit.bases.radial_knots import RadialKnots, full_bucket, place_radial_knots
from splinekit.fitting.defaults.comparison import unexplained
from splinekit.fitting.defaults.default_choice import (
    UNLIKE,
    VERY_UNEVEN,
    KnotChoice,
    choose_rung,
    is_uneven,
    swings,
)
from splinekit.fitting.defaults.knot_search import Candidate, Inspector, KnotSearch
from splinekit.fitting.defaults.residual_bins import residuals_along, residuals_in_cells
from splinekit.fitting.fitter import Fit
from splinekit.fitting.one_term_problem import OneTermProblem
from splinekit.fitting.smoothness.one_lam import OneLam
from splinekit.terms.placing import Site, place_radial, place_spline
from splinekit.terms.radial_basis import RadialTermBasis
from splinekit.terms.specs import Radial, Spline

#: The most default knots. The time of a fit grows as their cube.
_MOST_KNOTS = 1100
#: Where the spreads differ by this factor any gain from scaling is enough, and at its square
#: scaling needs only not to be clearly worse.
_NEUTRAL = 5.0
#: A fit that leaves less than this share of the variation is good enough, whatever another does.
_NEGLIGIBLE = 1e-3
#: The most cells in which residuals are summed.
_MOST_CELLS = 2048


def choose_radial(
    term: Radial, problem: OneTermProblem
) -> tuple[RadialTermBasis, Fit | None, KnotChoice]:
    """Place the smooth. Return a fit too, if choosing the knots has made the one that is wanted."""
    site = problem.site
    if term.knots is not None or term.bucket is not None:
        basis = place_radial(term, site, tuple(range(problem.p)))
        _warn_if_unresolved(basis)
        return basis, None, KnotChoice("given")
    first = _RadialLadder(term._with(scale=term.scale or False), site)
    search = _search_line if problem.p == 1 else _search_space
    rung = choose_rung(problem, first, functools.partial(search, term, first))
    _warn_if_unresolved(rung.basis)
    return rung.basis, rung.fit, KnotChoice(rung.origin(first))


class _RadialLadder:
    """The knots of ever smaller buckets, in one set of units and for one order."""

    is_promising = True

    def __init__(self, term: Radial, site: Site, burden: float = 1.0) -> None:
        self._term, self.site, self.burden = term, site, burden
        self._columns = tuple(range(site.box.shape[1]))

    @cached
    def _simple(self) -> RadialTermBasis:
        return place_radial(self._term, self.site, self._columns)

    @cached
    def _rungs(self) -> list[RadialKnots]:
        return [self._simple.placed]

    @cached
    def _buckets(self) -> list[int]:
        """The buckets that are still to be tried, with the next one last."""
        tree = self._simple.placed.tree
        assert tree is not None
        largest = int(tree.count[tree.leaves].max())
        return [-(-largest >> k) for k in range((largest - 1).bit_length(), 0, -1)]

    @cached
    def _distinct(self) -> int:
        return count_distinct(self.site.sample, _MOST_KNOTS)

    def count(self, level: int) -> int:
        rungs, (sample, box, n) = self._rungs, self.site
        while len(rungs) <= level and self._buckets and len(rungs[-1].knots) < self._distinct:
            term = self._term._with(bucket=full_bucket(self._buckets.pop(), len(sample), n))
            placed = place_radial_knots(term, sample, box, n)
            if len(placed.knots) > _MOST_KNOTS:
                self._buckets.clear()
            elif len(placed.knots) > len(rungs[-1].knots):
                rungs.append(placed)
        return len(rungs[level].knots) if level < len(rungs) else 0

    def basis(self, level: int) -> RadialTermBasis:
        if level == 0:
            return self._simple
        self.count(level)
        return RadialTermBasis.whitened(self._columns, self._rungs[level], self._simple.box, True)


def _search_space(
    term: Radial, first: _RadialLadder, problem: OneTermProblem
) -> Candidate[RadialTermBasis]:
    """Search for several predictors, whose units may not be comparable."""
    site, p, ladders = first.site, problem.p, [first]
    first.basis(0)  # This refuses what no basis could be placed on.
    spreads = trimmed_scale(site.sample)
    ratio = float(spreads.max() / spreads.min())
    if term.scale is None and ratio > UNLIKE:
        # The more the spreads differ, the less likely it is that their units are the same.
        burden = 1 - math.log(ratio, _NEUTRAL)
        ladders.append(_RadialLadder(term._with(scale=True), site, burden))
    bucket = max(len(site.sample) // _MOST_CELLS, 1)
    cells = KDTree._over(site.sample.copy(), bucket, "edge", site.box, spreads)
    inspector = functools.partial(
        residuals_in_cells, problem.source, columns=tuple(range(p)), tree=cells
    )
    return KnotSearch(problem, ladders, inspector).run()


def _search_line(
    term: Radial, first: _RadialLadder, problem: OneTermProblem
) -> Candidate[RadialTermBasis]:
    """Search for one predictor. Where that spans decades, cubics are lost to rounding or swing."""
    site = first.site
    inspector: Inspector = functools.partial(residuals_along, problem.source, column=0)
    search = KnotSearch(problem, [first], inspector)
    best = search.run()
    x, (low, high) = site.sample[:, 0], site.box[:, 0]
    if not is_uneven(x, (low, high), VERY_UNEVEN):
        return best
    if term.order is None:
        linear = _RadialLadder(term._with(scale=term.scale or False, order=1), site)
        rival = KnotSearch(problem, [linear], inspector).run()
        is_tamer = swings(best.fit, x) and not swings(rival.fit, x)
        if rival.fit.converged and (is_tamer or search.advantage(best, rival) > 1):
            best = rival
    if _is_resolved(best.basis):  # Otherwise there is another warning.
        _warn_of_skew(problem, best)
    return best


def _warn_of_skew(problem: OneTermProblem, best: Candidate[RadialTermBasis]) -> None:
    if swings(best.fit, problem.site.sample[:, 0]):
        fault = "swings far beyond the data in the gaps between its values"
    elif _trails_a_spline(problem, best.fit):
        fault = "cannot follow the data where x is dense"
    else:
        return
    warn(
        f"x is so skewed that the radial curve {fault}. Take its logarithm, or use PenalizedSpline."
    )


def _trails_a_spline(problem: OneTermProblem, fit: Fit) -> bool:
    """Tell whether a spline on quantile knots leaves less than half of the residual variance."""
    if unexplained(fit) < _NEGLIGIBLE:
        return False
    try:
        spline = problem.fit(
            place_spline(Spline(0, placement="quantile"), problem.site, 0), OneLam()
        )
    except ValueError:
        return False
    ours, theirs = (f.solution.rss / max(problem.site.n - f.solution.edf, 1) for f in (fit, spline))
    return spline.converged and ours > 2 * theirs


def _count_functions(basis: RadialTermBasis) -> tuple[int, int]:
    """Count the radial functions that whitening has kept, and all distinct ones."""
    return basis.width - len(basis.monomials), len(distinct_rows(basis.placed.knots))


def _is_resolved(basis: RadialTermBasis) -> bool:
    resolved, distinct = _count_functions(basis)
    return 3 * resolved >= distinct or distinct <= 3


def _warn_if_unresolved(basis: RadialTermBasis) -> None:
    if not _is_resolved(basis):
        resolved, distinct = _count_functions(basis)
        warn(
            f"X is so skewed, or the order so high, that float64 resolves only {resolved} of "
            f"{distinct} radial functions, and fine detail is lost. Take logarithms of X, or "
            "use Loess or PenalizedSpline(placement='quantile')."
        )
