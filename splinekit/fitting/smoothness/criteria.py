"""The criteria that choose smoothing parameters. Smaller is better."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.solvers.protocol import Measures, Solver

CRITERIA = ("reml", "ml", "gcv", "aicc")
#: The ln(lam) that stands for lam = 0.
LOG_ZERO = -690.0


class Weighing(NamedTuple):
    """A criterion's value, and its derivatives in the misfit and in the complexity."""

    value: Floats
    by_misfit: Floats
    by_complexity: Floats
    #: The second derivative in the misfit over the first, which cannot overflow.
    misfit_curvature: Floats
    by_complexity_twice: Floats


@dataclass
class Criterion:
    """One criterion of one problem. Likelihoods are -2 ln L, up to a constant."""

    name: str
    solver: Solver
    n: int
    known_scale: bool
    #: A sum of squares that rounding alone would leave. It keeps exact fits from giving ln 0.
    floor: float

    @property
    def most_edf(self) -> float:
        """The most edf that a search may reach: an estimated scale needs a residual."""
        return np.inf if self.known_scale else self.n - 1.0

    def weigh(self, measures: Measures) -> Weighing:
        """Combine the two measures. The value is inf where undefined; GCV's is its logarithm."""
        n, misfit, complexity = self.n, measures.misfit + self.floor, measures.complexity
        zero = np.zeros(len(misfit))
        one = zero + 1.0
        if self.name in ("reml", "ml"):
            if self.known_scale:
                return Weighing(misfit + complexity, one, one, zero, zero)
            df = np.maximum(n - self.solver.n_fixed, 1) if self.name == "reml" else n
            by_misfit = df / misfit
            value = df * np.log(misfit / df) + complexity
            return Weighing(value, by_misfit, one, -1 / misfit, zero)
        free = n - complexity - 2 * (self.name == "aicc")
        defined = free > 1e-9
        free = np.where(defined, free, 1e-9)
        if self.name == "gcv":
            value, slope, curvature = np.log(n * misfit / free**2), 2 / free, 2 / free**2
        else:
            value = np.log(misfit / n) + 1 + 2 * (complexity + 1) / free
            slope, curvature = 2 * (n - 1) / free**2, 4 * (n - 1) / free**3
        by_misfit = 1 / misfit
        return Weighing(np.where(defined, value, np.inf), by_misfit, slope, -by_misfit, curvature)

    def evaluate(self, log_lams: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the values, their slopes in each ln(lam) and the edf, at rows of `log_lams`."""
        measures = self.solver.measure(log_lams, self.name)
        weighed = self.weigh(measures)
        slopes = weighed.by_misfit[:, None] * measures.misfit_slope
        slopes += weighed.by_complexity[:, None] * measures.complexity_slope
        return weighed.value, slopes, measures.edf

    def reported(self, values: Floats) -> Floats:
        """Return values as users know them."""
        return np.exp(values) if self.name == "gcv" else values
