"""The normal distribution."""

import numpy as np

from splinekit._core.types import Floats
from splinekit.fitting.families.distribution import Distribution
from splinekit.fitting.families.links import LINKS


class Gaussian(Distribution):
    """Weights are inverse variances."""

    name, links, is_normal = "gaussian", tuple(LINKS), True

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return 1."""
        return np.ones_like(mu)

    def variance_slopes(self, mu: Floats, theta: float | None) -> tuple[Floats | float, float]:
        """Return the first and second derivatives of the variance."""
        return 0.0, 0.0

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        return (y - mu) ** 2
