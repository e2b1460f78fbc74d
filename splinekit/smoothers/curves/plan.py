"""What all the series share: x, the spline on it, and the kernel's rows."""

import functools
import math
from typing import Any

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.options import is_integer
from splinekit._core.types import Floats, Indices, Matrix
from splinekit._kernels.series import Chain
from splinekit.data.observations import Observations, Rows
from splinekit.data.schema import Variable
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import Fit, Settings
from splinekit.fitting.lone_smooth import LoneSmoothModel
from splinekit.fitting.pseudo_likelihood import fit_model
from splinekit.fitting.smoothness.one_lam import OneLam
from splinekit.fitting.solvers.banded_penalty import (
    BandedPenalty,
    banded_penalty,
    has_banded_penalty,
)
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.protocol import MARGIN
from splinekit.terms.site import Site
from splinekit.terms.spline import Spline
from splinekit.terms.spline_knots import place_spline

_VARIABLES = [Variable(0, 0, "", "number")]
_LEAST_SQUARES = Settings(Family("gaussian", "identity"), "gcv", False, 1)
#: A loop over short series would spend most of its time on making the same plan.
_MOST_REMEMBERED = 4096
#: Gaps in x that differ by less than this factor, as months do, are even.
_EVEN = 1.15


class Plan:
    """A spline on the knots that all of x gives. Some x may be missing."""

    def __init__(self, x: Floats, term: Spline) -> None:
        self.x, self._term = x.copy(), term
        source = Observations(Rows(self.x[:, None], np.zeros(len(x))))
        source.profile.check_not_empty(["x"])
        site = Site(source, _VARIABLES)
        self.basis = place_spline(term, site, name="x")
        self.doubts = (
            list(term._doubts(term._place(site)[0], site)) if is_integer(term.knots) else []
        )
        #: The places of the x that are present, in order of x.
        self.order: Indices = np.argsort(self.x, kind="stable")[: source.profile.n]
        gaps = np.diff(
            np.r_[self.basis.knots.bounds[0], self.basis.breaks, self.basis.knots.bounds[1]]
        )
        self.is_even = bool(gaps.max() <= _EVEN * gaps.min())
        if self.basis.at_every_x and self.basis.penalty == "difference" and not self.is_even:
            self.doubts.append(
                "x is unevenly spaced, or bounds lie apart from it, but penalty='difference' takes "
                "neighbours to be equally far apart. Pass penalty='derivative', or put the series "
                "on an even grid with NaN."
            )
        #: The latest diagonalization, with the weights that it is for.
        self.spectrum: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.x, self._term)

    @classmethod
    def of(cls, x: Floats, term: Spline) -> "Plan":
        """Return a new plan, or a recent one that is the same."""
        if len(x) > _MOST_REMEMBERED or not isinstance(term.knots, str):
            return cls(x, term)
        return _remembered(x.tobytes(), term)

    def rows(self, x: Floats) -> Matrix:
        """Return the B-splines at any x, as CSR."""
        return self.basis.rows(x[:, None]).csr()

    @cached
    def penalty(self) -> BandedPenalty | None:
        """The penalty over differences, unless the spline has too few columns for that."""
        return banded_penalty(self.basis) if has_banded_penalty(self.basis) else None

    @cached
    def n_fixed(self) -> int:
        """The number of unpenalized directions."""
        return int((self.penalty or self.basis.effects()).fixed.shape[1])

    @cached
    def tie_starts(self) -> Indices | None:
        """Where, in `order`, each run of rows that the spline cannot part begins. None for none."""
        rows = self.basis.rows(self.x[self.order, None])
        assert rows.first is not None
        is_new = (np.diff(rows.values, axis=0) != 0).any(axis=1) | (np.diff(rows.first) != 0)
        return None if is_new.all() else np.flatnonzero(np.append(True, is_new))

    @cached
    def chain(self) -> Chain | None:
        """The kernel. A periodic spline has none."""
        if self.penalty is None or self.basis.periodic:
            return None
        rows, differences = self.basis.rows(self.x[self.order, None]), self.penalty.differences
        assert rows.first is not None
        data, own = (
            differences.over_states(BandRows.plain(rows.first, rows.values)),
            self.penalty.rows,
        )
        return Chain(
            differences.steps,
            data.first,
            data.values,
            own.first,
            own.values,
            self.order,
            len(self.x),
        )

    @cached
    def log_range(self) -> tuple[float, float]:
        """The ln(lam) beyond which a fit is its limit, for weights of 1."""
        if self.penalty is None:
            solver = self.fit_one(np.zeros(len(self.x)), np.ones(len(self.x))).solver
            first, last = solver.active_range()[0].tolist()
        else:
            first = -self.penalty.log_stiffness[1] - 2 * self.penalty.log_unit
            last = math.log(len(self.order)) + self.penalty.log_variance - 2 * self.penalty.log_unit
        return first - MARGIN, max(first, last) + MARGIN

    def fit_one(self, y: Floats, weight: Floats, lam: float | None = None) -> Fit:
        """Fit one series as PenalizedSpline does. Its solver then serves any lam."""
        source = Observations(Rows(self.x[:, None], np.ascontiguousarray(y), np.array(weight)))
        model = LoneSmoothModel(self.basis, [], _VARIABLES)
        tuning = OneLam(df=0.0) if lam is None else OneLam(np.array([lam]))
        return fit_model(model, source, _LEAST_SQUARES, tuning)


@functools.lru_cache(maxsize=4)
def _remembered(x: bytes, term: Spline) -> Plan:
    return Plan(np.frombuffer(x), term)
