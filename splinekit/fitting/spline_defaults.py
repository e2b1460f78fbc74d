"""The knots of a one-term spline, where they are left open."""

import numpy as np

from splinekit._core.inputs import spread_sample
from splinekit._core.notices import warn
from splinekit._core.options import is_integer
from splinekit._core.types import Floats
from splinekit.bases.periodic import wrap
from splinekit.fitting.fitter import Fit
from splinekit.fitting.one_term_problem import OneTermProblem
from splinekit.fitting.search import OneLam
from splinekit.terms.placing import place_spline, simple_count
from splinekit.terms.specs import Spline
from splinekit.terms.spline_basis import SplineBasis

_MOST_DEFAULT_KNOTS = 1280


def choose_spline(term: Spline, problem: OneTermProblem) -> tuple[SplineBasis, Fit | None]:
    """Place the spline. Return a fit too, if choosing the knots has made the one that is wanted."""
    site = problem.site
    basis, fit = (
        _double(term, problem) if term.knots is None else (place_spline(term, site, 0), None)
    )
    if term.placement != "quantile" and (term.knots is None or is_integer(term.knots)):
        _warn_if_skewed(site.sample[:, 0], basis)
    return basis, fit


def _double(term: Spline, problem: OneTermProblem) -> tuple[SplineBasis, Fit | None]:
    """Double the knots while the criterion's own fit crowds them, whatever `lam` is."""
    site, tuning = problem.site, problem.tuning
    count = simple_count(term, site.column(0))
    basis = place_spline(term, site, 0, count)
    if tuning.candidates is not None and not tuning.candidates.any():
        return basis, None
    is_wanted = tuning.is_searched and tuning.lam_range is None
    while True:
        fit = problem.fit(basis, OneLam())
        # Noise-free data would take any number of knots: stop at five digits.
        total = fit.sums.squares + fit.sums.pilot_squares
        rough = fit.converged and fit.solution.rss > 1e-10 * total
        wanted = max(fit.solution.edf * rough, tuning.df or 0) - len(problem.names)
        count *= 2
        larger = None
        if wanted > 0.75 * basis.size and count <= _MOST_DEFAULT_KNOTS:
            larger = place_spline(term, site, 0, count)
        if larger is None or larger.size <= basis.size:
            return basis, fit if is_wanted else None
        basis = larger


def _warn_if_skewed(x: Floats, basis: SplineBasis) -> None:
    knots = basis.knots
    if len(knots.interior) < 4:
        return
    x = x[spread_sample(len(x), 2000)]
    x = wrap(x, knots.bounds) if basis.periodic else x
    x = x[(x >= knots.bounds[0]) & (x <= knots.bounds[1])]
    counts = np.bincount(np.searchsorted(knots.interior, x, "right"), minlength=1)
    share = counts.max() / max(len(x), 1)
    if share > 0.5:
        warn(
            f"x is skewed: {share:.0%} of the rows fall in one of {len(knots.interior) + 1} equal "
            "knot intervals, where the curve cannot bend. Pass placement='quantile'."
        )
