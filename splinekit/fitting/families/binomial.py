"""The binomial distribution."""

from scipy.special import gammaln, xlogy

from splinekit._core.types import Floats
from splinekit.fitting.families.distribution import Distribution, divergence


class Binomial(Distribution):
    """The response is a proportion, and weights are the trials."""

    name, canonical_link = "binomial", "logit"
    links = ("logit", "probit", "cloglog", "log", "identity", "inverse", "sqrt")
    low, high, known_scale = 0.0, 1.0, True
    rule = "a proportion from 0 to 1. Pass successes / trials, with the trials as sample_weight"

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return mu (1 - mu)."""
        return mu * (1 - mu)

    def variance_slopes(self, mu: Floats, theta: float | None) -> tuple[Floats | float, float]:
        """Return the first and second derivatives of the variance."""
        return 1 - 2 * mu, -2.0

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        return 2 * (divergence(y, mu) + divergence(1 - y, 1 - mu))

    def saturated(self, y: Floats, weight: Floats, scale: float, theta: float | None) -> float:
        """Return -2 ln L for means that equal y."""
        ways = gammaln(weight + 1) - gammaln(weight * y + 1) - gammaln(weight * (1 - y) + 1)
        return -2 * float((ways + weight * (xlogy(y, y) + xlogy(1 - y, 1 - y))).sum())

    def can_be_overdispersed(self, most_weight: float) -> bool:
        """Say no for single trials, whose mean fixes their variance."""
        return most_weight > 1
