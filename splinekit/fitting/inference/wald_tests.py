"""Tests that a term is zero.

For smooths this is the Wald test of Wood (2013), Biometrika 100, 221-228, which inverts the
covariance of the fitted term only up to a fractional rank near its edf.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.linalg import lapack

from splinekit._core.records import Record
from splinekit._core.types import Floats
from splinekit.fitting.solvers.protocol import eigh
from splinekit.fitting.solvers.tolerances import PIVOT_FLOOR

_NODES = 48


@dataclass(frozen=True)
class TermTest(Record, saved="TermTest"):
    """A Wald statistic of a rank that may be fractional. NaN stands for no test.

    A fractional rank leaves one sign open, so the p-values of two statistics are averaged.
    """

    statistics: tuple[float, float] = (math.nan, math.nan)
    rank: float = math.nan

    def _check(self) -> None:
        if self.rank < 1 or self.rank == math.inf:
            raise ValueError("A test's rank must be finite, and at least 1.")

    def p_value(self, residual_df: float) -> float:
        """Return the p-value. `residual_df` is inf where the scale is known."""
        if not (self.rank >= 1 and residual_df > 0):
            return math.nan
        whole = math.floor(self.rank)
        fraction, statistics = self.rank - whole, np.array(self.statistics)
        if fraction == 0:
            return float(_tail(statistics, whole, residual_df).mean())
        # The null distribution is chi2(whole - 1) + a chi2(1) + b chi2(1). That is chi2(whole + 1)
        # times a factor that depends only on the direction of the normal vector.
        a = (fraction + 1 + math.sqrt(1 - fraction**2)) / 2
        b = fraction + 1 - a
        nodes, weights = special.roots_legendre(_NODES)
        angles = (np.arange(_NODES) + 0.5) * (np.pi / 2 / _NODES)
        in_plane = a * np.cos(angles) ** 2 + b * np.sin(angles) ** 2
        rest = ((nodes + 1) / 2) ** (2 / (whole - 1)) if whole > 1 else 0 * nodes
        factors = rest[:, None] + (1 - rest[:, None]) * in_plane
        tails = _tail(statistics[:, None, None] / factors, whole + 1, residual_df)
        return float(tails.mean(axis=(0, 2)) @ weights / 2)


def _tail(statistic: Floats, df: int, residual_df: float) -> Floats:
    if residual_df == math.inf:
        return special.chdtrc(df, statistic)
    return special.fdtrc(df, residual_df, statistic / df)


def linear_test(coef: Floats, root: Floats) -> TermTest:
    """Test unpenalized coefficients whose covariance is root @ root'."""
    std = np.linalg.norm(root, axis=1)
    kept = std > 0
    return _wald(coef[kept] / std[kept], root[kept] / std[kept, None], math.inf)


def smooth_test(gram: Floats, coef: Floats, root: Floats, rank: float) -> TermTest:
    """Test a smooth, given its columns' C'WC. `rank` is its share of 2 tr F - tr F^2."""
    lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    factor, pivots, size, _ = lapack.dpstrf(gram / lengths / lengths[:, None], tol=PIVOT_FLOOR)
    order, places = pivots - 1, np.arange(len(gram))
    to_values = factor[:size] * (places[:size, None] <= places) * lengths[order]
    return _wald(to_values @ coef[order], to_values @ root[order], rank)


def _wald(values: Floats, root: Floats, rank: float) -> TermTest:
    covariance = root @ root.T
    if not (covariance.size and np.isfinite(covariance).all() and covariance.any()):
        return TermTest()
    variances, axes = eigh(covariance)
    resolved = int(np.count_nonzero(variances > 1e-14 * variances[-1]))
    scores = (values @ axes)[::-1][:resolved] / np.sqrt(variances[::-1][:resolved])
    rank = max(min(rank, resolved), 1.0)
    whole = math.floor(rank + 1e-9)
    fraction, statistic = rank - whole, float(scores[:whole] @ scores[:whole])
    if fraction < 1e-9:
        return TermTest((statistic, statistic), float(whole))
    statistic += fraction * float(scores[whole]) ** 2
    cross = math.sqrt(2 * fraction * (1 - fraction)) * abs(float(scores[whole - 1] * scores[whole]))
    return TermTest((statistic + cross, max(statistic - cross, 0.0)), float(rank))
