"""The test of a smooth that its penalties can shrink to nothing, such as a periodic one.

Its estimate is 0 at the edge of the range of lam, where a Wald test would seldom reject. This is
the test that its variance is 0, of Wood (2013), Biometrika 100, 1005-1010.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular
from scipy.optimize import brentq

from splinekit._core.types import Floats
from splinekit.fitting.inference.wald_tests import TermTest
from splinekit.fitting.solvers.protocol import eigh

#: The nodes of the trapezoid rule, in the logarithm of the distance along a ray.
_STEP = 0.05
_LOG_DISTANCES = np.arange(-30, 60, _STEP)


@dataclass(frozen=True)
class VarianceTest(TermTest, saved="VarianceTest"):
    """Under the null, the statistic is a sum of chi-squares on 1 df times these weights."""

    weights: tuple[float, ...] = ()

    def _check(self) -> None:
        if len(self.weights) != self.rank or not all(0 < w < math.inf for w in self.weights):
            raise ValueError("A test of a variance needs as many positive weights as its rank.")

    def p_value(self, residual_df: float) -> float:
        """Return the p-value. `residual_df` is inf where the scale is known."""
        largest = max(self.weights, default=math.nan)
        statistic = self.statistics[0] / largest
        if not (0 <= statistic < math.inf and residual_df > 0):
            return math.nan
        return _tail(np.array(self.weights) / largest, min(statistic, 1e100), residual_df)


def variance_test(coef: Floats, root: Floats, sampling: Callable[[Floats], Floats]) -> TermTest:
    """Test coefficients whose covariance is root @ root'.

    The columns of `root` stand for sources of error of variance 1, which the penalties' prior and
    the data share. For combinations of those, `sampling` gives the covariance that is the data's.
    """
    if not (root.size and np.isfinite(root).all() and root.any(axis=1).all()):
        return TermTest()
    sources, triangle = np.linalg.qr(root.T)
    covariance = sampling(sources)
    if not np.isfinite(covariance).all():
        return TermTest()
    weights = eigh(covariance)[0]
    weights = weights[weights > max(3e-13 * weights[-1], 0.0)]
    if len(weights) == 0 or not triangle.diagonal().all():
        return TermTest()
    statistic = float(np.square(solve_triangular(triangle, coef, trans="T")).sum())
    return VarianceTest((statistic, statistic), float(len(weights)), tuple(weights.tolist()))


def _tail(weights: Floats, statistic: float, df: float) -> float:
    """Return P(sum of weights * chi2(1) > statistic * chi2(df) / df). The largest weight is 1.

    This inverts the moment generating function along a ray from its saddle point. The integrand
    is largest there, so the smallest p-values keep their digits.
    """

    def slope(s: float) -> float:
        denominator = statistic / (1 + 2 * s * statistic / df)
        return float((weights / (1 - 2 * s * weights)).sum()) - denominator - 1 / s

    lowest, highest = 0.1 / len(weights), 0.5 - 1e-12
    saddle = brentq(slope, lowest, highest) if slope(highest) > 0 else highest
    # The ray leans to the right, where the integrand decays in place of oscillating.
    lean = min(0.25, 2 / math.sqrt(len(weights)))
    steps = min(saddle, 0.5 - saddle) * np.exp(_LOG_DISTANCES + 1j * math.acos(lean))
    s = saddle + steps
    logs = -s * statistic if df == math.inf else -df / 2 * special.log1p(2 * s * statistic / df)
    for weight in weights:
        logs -= np.log(1 - 2 * s * weight) / 2
    integral = (np.exp(logs) * steps / s).imag.sum() * _STEP / math.pi
    return min(max(float(integral), 0.0), 1.0)
