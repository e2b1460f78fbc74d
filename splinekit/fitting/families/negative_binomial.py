"""The negative binomial distribution, and its theta by maximum likelihood at given means."""

import math

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.families.distribution import divergence, stirling
from splinekit.fitting.families.poisson import Poisson

#: The least theta, and the greatest in units of the mean. There the variance is Poisson's.
_LEAST_THETA, _MOST_THETA = 1e-6, 1e6
_LONGEST_STEP = 2.5


def _log_ratio(y: Floats, mu: Floats, theta: float) -> Floats:
    """Return ln((y + theta) / (mu + theta)), accurately whether that ratio is near 1 or near 0."""
    return np.copysign(np.log1p(np.abs(y - mu) / (np.minimum(y, mu) + theta)), y - mu)


class NegativeBinomial(Poisson):
    """Counts that clump, as Poisson counts of a gamma-distributed mean do."""

    name, canonical_link, first_theta = "negative_binomial", None, 1.0

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return mu + mu^2 / theta."""
        assert theta is not None
        return mu + mu * mu / theta

    def variance_slopes(self, mu: Floats, theta: float | None) -> tuple[Floats | float, float]:
        """Return the first and second derivatives of the variance."""
        assert theta is not None
        return 1 + 2 * mu / theta, 2 / theta

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        assert theta is not None
        return 2 * (divergence(y, mu) - (y + theta) * _log_ratio(y, mu, theta))

    def saturated(self, y: Floats, weight: Floats, scale: float, theta: float | None) -> float:
        """Return -2 ln L for means that equal y."""
        assert theta is not None
        beyond_poisson = self.theta_sums(y, y, weight, theta)[0]
        return super().saturated(y, weight, scale, None) + beyond_poisson

    def theta_sums(self, y: Floats, mu: Floats, weight: Floats | None, theta: float) -> Floats:
        """Return what -2 ln L has beyond the deviance, and its derivatives in ln(theta).

        Differences of ln Gamma go through Stirling's formula, so none cancels at a large theta.
        """
        total, excess = y + theta, (y - mu) / (mu + theta)
        remainders = stirling(total) - stirling(np.array([theta]))
        value = np.log1p(y / theta) / 2 - remainders[0]
        slope = excess - _log_ratio(y, mu, theta) - y / (2 * theta * total) - remainders[1]
        curvature = (
            y * (total + theta) / (2 * (theta * total) ** 2) - excess**2 / total - remainders[2]
        )
        parts = np.array([value, theta * slope, theta * slope + theta**2 * curvature])
        return 2 * (parts.sum(axis=1) if weight is None else np.einsum("ij,j->i", parts, weight))

    def next_theta(self, theta: float, sums: Floats, mean: float) -> float:
        """Take Newton's step: upwards in 1 / theta, where the Poisson limit is near."""
        _, slope, curvature = sums.tolist()
        if slope > 0:
            step = -slope / curvature if curvature > 0 else -_LONGEST_STEP
        else:
            step = (
                -math.log1p(slope / (curvature + slope))
                if curvature + 2 * slope > 0
                else _LONGEST_STEP
            )
        theta *= math.exp(min(max(step, -_LONGEST_STEP), _LONGEST_STEP))
        least, most = self.theta_range(mean)
        return min(max(theta, least), most)

    def theta_range(self, mean: float) -> tuple[float, float]:
        """Return the least and the greatest theta."""
        return _LEAST_THETA, _MOST_THETA * max(mean, 1.0)
