"""The gamma distribution."""

import numpy as np
from scipy.special import gammaln, xlogy

from splinekit._core.types import Floats
from splinekit.fitting.families.distribution import Distribution


class Gamma(Distribution):
    """Positive amounts whose spread is in proportion to their mean."""

    name, links = "gamma", ("log", "inverse", "identity", "sqrt")
    low, rule = 0.0, "above 0. Remove the other rows, or choose another family"

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return mu^2."""
        return np.square(mu)

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        return 2 * (y / mu - 1 - np.log(y / mu))

    def saturated(self, y: Floats, weight: Floats, scale: float, theta: float | None) -> float:
        """Return -2 ln L for means that equal y."""
        shape = weight / scale
        return -2 * float((xlogy(shape, shape) - shape - gammaln(shape) - np.log(y)).sum())

    def admits(self, low: float, high: float) -> bool:
        """Refuse 0 too."""
        return low > 0
