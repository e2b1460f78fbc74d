"""One spline's least-squares problem, in the kernel's own units of the data and of lam."""

import math

import numpy as np

from splinekit._core.caching import cached
from splinekit._core.threads import for_blocks
from splinekit._core.types import Floats
from splinekit._kernels import banded
from splinekit.fitting.solvers.banded_data import BandedData
from splinekit.fitting.solvers.banded_factor import BandedFactor, Totals
from splinekit.fitting.solvers.banded_penalty import BandedPenalty
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.protocol import MARGIN
from splinekit.fitting.solvers.tolerances import PIVOT_FLOOR

#: Steps in ln(lam) below the active range. The last passes all that float64 data can inform.
_DEPTHS = np.linspace(8.0, 50.0, banded.LANES)
#: An edf this close to its limit for small lam counts as that limit.
_SHORTFALL = 1e-13
#: The widest ln(lam) at which no weight in the kernel overflows.
_WIDEST = 380.0
#: With fewer entries in its factor, a sweep is over before a thread has started.
_THREADED = 25_000
#: Where the penalty's rows weigh less than this beside the data's, one sweep loses digits.
LOG_FAINT = -25.0
_MOST_REFINEMENTS = 8


class BandedProblem:
    """Sweeps and factors the data's rows and the penalty's, and remembers what it has found."""

    def __init__(self, data: BandedData, penalty: BandedPenalty) -> None:
        self.data, self.penalty, self.differences = data, penalty, penalty.differences
        width, order = self.differences.width, self.differences.order
        self._n_columns = width + (width - 1) * self.differences.periodic + len(data.units)
        #: Where the penalty begins to count and ends, judged by sizes. At `top` it is rigid.
        self.first = math.log(data.least_weight) - penalty.log_stiffness[1]
        self.last = max(math.log(data.total_weight) + penalty.log_variance, self.first)
        self.top = self.last + MARGIN
        if max(self.top, _DEPTHS[-1] + MARGIN - self.first) > _WIDEST:
            raise ValueError(
                f"A penalty of order {order} on these {self.differences.size:,} columns spans "
                "more than float64 can hold. Lower penalty_order or degree, or use fewer knots."
            )
        self._rows = self.differences.over_states(data.rows)
        self._system = self._system_of(self._rows, penalty.rows)
        self._known: dict[float, Totals] = {}
        self._latest: tuple[float, BandedFactor] | None = None

    def _system_of(self, *lists: BandRows) -> banded.System:
        """Pass the kernel the data's rows, the penalty's, and perhaps constraints."""
        differences, rows = self.differences, [banded.Rows(*rows) for rows in lists]
        tie = math.exp(max(self.top, 0.0) + 70) if differences.periodic else 0.0
        constraints = rows[2] if len(rows) > 2 else None
        shape = differences.steps, differences.width, self._n_columns
        return banded.System(*shape, rows[0], rows[1], constraints, tie)

    @property
    def active_range(self) -> tuple[float, float]:
        """The ln(lam) between which the fit changes. Nearly collinear data goes below `first`."""
        return min(self.first, self._bottom - math.log(_SHORTFALL)), self.last

    def confine(self, log_lam: float) -> float:
        """Move a ln(lam) into the range beyond which the fit is its limit."""
        if log_lam < self.first - MARGIN - 1e-9:
            return max(log_lam, self._bottom)
        return self.top if log_lam > self.top - 1e-9 else log_lam

    @cached
    def _bottom(self) -> float:
        """The ln(lam) at which the edf has all but reached its limit. Lower ones lose digits."""
        log_lams = self.first - _DEPTHS
        edf = self.sweep(log_lams.tolist())[:, 1]
        # The shortfall is proportional to lam once it is small.
        near = int(np.argmax(edf[-1] - edf < 1e-4))
        shortfall = max(edf[-1] - edf[near], 1e-9)
        return min(log_lams[near] + math.log(_SHORTFALL / shortfall), self.first - MARGIN)

    def sweep(self, log_lams: list[float]) -> Floats:
        """Return a row of `Totals` for each ln(lam)."""
        new = [log_lam for log_lam in dict.fromkeys(log_lams) if log_lam not in self._known]
        lams, totals = np.exp(new), np.empty((len(new), 4))
        threads = self.differences.n_windows * self._n_columns >= _THREADED

        def scan(lanes: slice) -> None:
            self._system.scan(lams[lanes], totals[lanes])

        for_blocks(scan, len(new), banded.LANES, threads=threads)
        self._known.update(zip(new, map(Totals._make, totals.tolist()), strict=True))
        return np.array([self._known[log_lam] for log_lam in log_lams])

    def factor(self, log_lam: float, constraints: BandRows | None = None) -> BandedFactor:
        """Factor the problem, perhaps with further rows of weight 1."""
        if constraints is not None:
            return self._factor(
                self._system_of(self._rows, self.penalty.rows, constraints), log_lam
            )
        if self._latest is None or self._latest[0] != log_lam:
            self._latest = log_lam, self._factor(self._system, log_lam)
            self._known.setdefault(log_lam, self._latest[1].totals)
        return self._latest[1]

    def _factor(self, system: banded.System, log_lam: float) -> BandedFactor:
        size = self._n_columns
        rows, corner = np.empty((self.differences.n_windows, size)), np.empty((size, size))
        totals = Totals(*system.factor(math.exp(log_lam), rows, corner))
        return BandedFactor(self.differences, rows, corner, totals)

    def solve(self, log_lam: float) -> tuple[Floats, Floats]:
        """Return the chain's and the covariates' coefficients, and every window's state.

        Where only a faint penalty determines the fit, substitution magnifies rounding. Solving
        again for what is left of every row then takes that out.
        """
        coef, states = self.factor(log_lam).solve()
        if log_lam + self.penalty.log_stiffness[0] > LOG_FAINT:
            return coef, states
        rows, penalty, length = self._rows, self.penalty.rows, self.differences.length
        for _ in range(_MOST_REFINEMENTS):
            border = rows.border.copy()
            border[:, -1] -= rows.dot(states) + border[:, :-1] @ coef[length:]
            left = (
                rows._replace(border=border),
                penalty._replace(border=-penalty.dot(states)[:, None]),
            )
            step, state_steps = self._factor(self._system_of(*left), log_lam).solve()
            coef, states = coef + step, states + state_steps
            if np.abs(step).max() <= 1e-8 * np.abs(coef).max():
                return coef, states
        raise swamped()

    def is_determined(self, log_lam: float) -> bool:
        """Tell whether no column of the data lies within rounding of the span of the others."""
        factor, size, (first, values, _) = (
            self.factor(log_lam),
            self.differences.size,
            self.data.rows,
        )
        if factor.totals.edf < size - len(self.penalty.conditions) + len(self.data.units) - 1.5:
            return False
        n_values, length = values.shape[1], self.data.length
        local = factor.chain_root(1.0, n_values, length, length).interval_roots
        variances = (np.concatenate([local[:, 0], local[-1, 1:]]) ** 2).sum(axis=1)
        variances += (factor.border_root()[:length] ** 2).sum(axis=1)
        columns = (first[:, None] + np.arange(n_values)) % size
        squares = np.bincount(columns.ravel(), (values**2).ravel(), size)
        return bool((variances[:size] * squares).max() < 1 / PIVOT_FLOOR)


def swamped() -> ValueError:
    """Return the error for a fit that has failed a check of its accuracy."""
    return ValueError(
        "Rounding in float64 swamps this fit. Lower degree or penalty_order, raise lam, or use "
        "fewer or more even knots."
    )
