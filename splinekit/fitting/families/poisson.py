"""The Poisson distribution."""

from scipy.special import gammaln, xlogy

from splinekit._core.types import Floats
from splinekit.fitting.families.distribution import Distribution, divergence


class Poisson(Distribution):
    """Counts whose variance is their mean."""

    name, links = "poisson", ("log", "identity", "sqrt", "inverse")
    canonical_link: str | None = "log"
    low, known_scale, is_count, alternative = 0.0, True, True, "negative_binomial"
    rule = "0 or more. Remove the negative rows, or choose another family"

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return mu."""
        return mu

    def variance_slopes(self, mu: Floats, theta: float | None) -> tuple[Floats | float, float]:
        """Return the first and second derivatives of the variance."""
        return 1.0, 0.0

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        return 2 * (divergence(y, mu) - y + mu)

    def saturated(self, y: Floats, weight: Floats, scale: float, theta: float | None) -> float:
        """Return -2 ln L for means that equal y."""
        return -2 * float((weight * (xlogy(y, y) - y - gammaln(y + 1))).sum())
