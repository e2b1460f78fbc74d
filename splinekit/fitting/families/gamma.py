"""The gamma distribution."""

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.families.distribution import Distribution, stirling


class Gamma(Distribution):
    """Positive amounts whose spread is in proportion to their mean."""

    name, links = "gamma", ("log", "inverse", "identity", "sqrt")
    low, rule = 0.0, "above 0. Remove the other rows, or choose another family"

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return mu^2."""
        return np.square(mu)

    def variance_slopes(self, mu: Floats, theta: float | None) -> tuple[Floats | float, float]:
        """Return the first and second derivatives of the variance."""
        return 2 * mu, 2.0

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        return 2 * (y / mu - 1 - np.log(y / mu))

    def saturated(self, y: Floats, weight: Floats, scale: float, theta: float | None) -> float:
        """Return -2 ln L for means that equal y."""
        shape = weight / scale
        return float((np.log(2 * np.pi / shape) + 2 * stirling(shape)[0] + 2 * np.log(y)).sum())

    def scale_terms(self, weight: Floats, scale: float) -> Floats:
        """Return twice the remainder of Stirling's formula, and two derivatives in ln(scale)."""
        shape = weight / scale
        value, slope, curvature = stirling(shape)
        return 2 * np.array([value, -shape * slope, shape * (slope + shape * curvature)])

    def admits(self, low: float, high: float) -> bool:
        """Refuse 0 too."""
        return low > 0
