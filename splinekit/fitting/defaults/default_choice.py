"""What the defaults of splines and of radial smoothers share: before and after their search."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from splinekit._core.inputs import spread_sample
from splinekit._core.options import check_choice
from splinekit._core.records import Record
from splinekit._core.types import Floats
from splinekit.bases.placement import PLACEMENTS
from splinekit.fitting.defaults.copies import without_copies
from splinekit.fitting.defaults.knot_search import B, Candidate, Ladder
from splinekit.fitting.defaults.residual_warnings import warn_of_residuals
from splinekit.fitting.fitter import Fit
from splinekit.fitting.one_term_problem import OneTermProblem
from splinekit.terms.blocks import raw_slices

#: Quantile knots are a candidate where x is this uneven. Without other evidence it must be skewed.
UNEVEN, SKEWED = 0.15, 0.45
#: Scaling is a candidate where a surface's columns differ in spread by this factor.
UNLIKE = 1.5
#: Where x is this uneven, a curve that fits the data may be wild in the gaps.
VERY_UNEVEN = 0.6
#: How many levels of quantile knots are tried in place of a curve that swings.
TAMING_LEVELS = 3
#: A `df` may use this share of the columns.
_ROOM = 0.75
#: The unevenness of a sample of this size is within `_SAMPLING_ERROR` of that of all rows.
_SAMPLE, _SAMPLING_ERROR = 4000, 0.05


@dataclass(frozen=True)
class KnotChoice(Record, saved="KnotChoice"):
    """How a smooth came by its knots."""

    #: "given" by the user, the "simple" default, or "chosen" over that from the data.
    origin: str = "given"
    #: Where a count of a spline's knots went.
    placement: str | None = None

    def _check(self) -> None:
        check_choice(self.origin, "origin", ("given", "simple", "chosen"))
        if self.placement is not None:
            check_choice(self.placement, "placement", PLACEMENTS)


@dataclass(frozen=True)
class Rung(Generic[B]):
    """A default basis, with the fit that is wanted if the search has made it."""

    ladder: Ladder[B]
    level: int
    basis: B
    fit: Fit | None

    def origin(self, first: Ladder[B]) -> str:
        """Say whether this is the foot of the `first` ladder."""
        return "simple" if self.ladder is first and self.level == 0 else "chosen"


def choose_rung(
    problem: OneTermProblem, first: Ladder[B], search: Callable[[OneTermProblem], Candidate[B]]
) -> Rung[B]:
    """Search under the criterion's own lam, whatever `lam` is, and then make room for `df`."""
    tuning, ladder, level = problem.tuning, first, 0
    if tuning.candidates is not None and not tuning.candidates.any():
        return Rung(first, 0, first.basis(0), None)
    source = without_copies(problem.source)
    judged = problem if source is problem.source else dataclasses.replace(problem, source=source)
    is_own = tuning.is_searched and tuning.lam_range is None
    try:
        best = search(judged)
    except ValueError:
        if is_own and judged is problem:
            raise
        basis = first.basis(0)  # The fit that was asked for may still be possible.
    else:
        ladder, level, basis = best.ladder, best.level, best.basis
        if is_own:
            patterns = {"": best.pattern}
            warn_of_residuals(best.fit, patterns, judged.source.profile, judged.settings)
            return Rung(ladder, level, basis, best.fit if judged is problem else None)
    while (tuning.df or 0) - len(problem.names) > _ROOM * basis.size and ladder.count(level + 1):
        level += 1
        basis = ladder.basis(level)
    return Rung(ladder, level, basis, None)


def is_uneven(x: Floats, bounds: tuple[float, float], limit: float) -> bool:
    """Tell whether the x within the bounds depart from the uniform by more than `limit`.

    Few rows must also pass the Kolmogorov-Smirnov test at 5%.
    """

    def departure(values: Floats) -> float:
        shares = (np.sort(values) - bounds[0]) / (bounds[1] - bounds[0])
        shares = shares[shares.searchsorted(0) : shares.searchsorted(1, "right")]
        return float(np.abs(shares - np.linspace(0, 1, len(shares))).max(initial=0.0))

    found = departure(x[spread_sample(len(x), _SAMPLE)])
    if len(x) > _SAMPLE and abs(found - limit) < _SAMPLING_ERROR:
        found = departure(x)  # Row order must not decide a close case.
    return found > max(limit, 1.36 / len(x) ** 0.5)


def swings(fit: Fit, x: Floats, block: int = 0) -> bool:
    """Tell whether a block's curve leaves the range that it has at `x` by more than that range."""
    basis, distinct = fit.model.blocks[block].basis, np.unique(x)
    widest = np.argsort(np.diff(distinct), kind="stable")[-20:]
    between = np.linspace(distinct[widest], distinct[widest + 1], 9).ravel()
    ranks = np.linspace(0, len(distinct) - 1, min(len(distinct), 500)).astype(np.intp)
    points = np.concatenate([between, distinct[ranks], distinct[widest], distinct[widest + 1]])
    values, raw = np.empty(len(points)), fit.model.expand(fit.solution.coef)
    table = np.tile(points[:, None], basis.inputs[0] + 1)
    basis.curve(raw[raw_slices(fit.model.blocks)[block]], len(points))(table, values)
    in_gaps, at_data = values[: len(between)], values[len(between) :]
    excess = max(in_gaps.max() - at_data.max(), at_data.min() - in_gaps.min())
    return bool(excess > np.ptp(at_data) + 1e-9 * abs(fit.level))
