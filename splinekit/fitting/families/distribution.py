"""What a response distribution must say of itself. Each has a module, and a line in `family.py`."""

import math

import numpy as np
from scipy import special

from splinekit._core.types import Floats


class Distribution:
    """A variance function with its range and likelihood, and perhaps a shape parameter theta."""

    name: str
    #: The links that make sense. The first is the default.
    links: tuple[str, ...]
    #: The link under which the working weight is the slope of the mean, if it is worth a shortcut.
    canonical_link: str | None = None
    #: The range of the mean, and what to tell the user of a y outside it.
    low, high, rule = -math.inf, math.inf, ""
    #: Whether the scale is 1, unless overdispersion is asked for.
    known_scale = False
    #: Whether y is normal about its mean, so that a new observation has a t interval.
    is_normal = False
    #: Whether y is a count, whose deviance sums terms that are as large as it is.
    is_count = False
    #: Where the search for theta starts. None if there is no theta.
    first_theta: float | None = None
    #: What to offer for a variance above this one's, besides overdispersion=True.
    alternative: str | None = None

    def variance(self, mu: Floats, theta: float | None) -> Floats:
        """Return the variance of a response of weight 1, in units of the scale."""
        raise NotImplementedError

    def variance_slopes(self, mu: Floats, theta: float | None) -> tuple[Floats | float, float]:
        """Return the first and second derivatives of the variance."""
        raise NotImplementedError

    def deviance(self, y: Floats, mu: Floats, theta: float | None) -> Floats:
        """Return the deviance of each row of weight 1."""
        raise NotImplementedError

    def saturated(self, y: Floats, weight: Floats, scale: float, theta: float | None) -> float:
        """Return -2 ln L for means that equal y. Normal data needs no rows for that."""
        raise NotImplementedError

    def admits(self, low: float, high: float) -> bool:
        """Tell whether y may have this range."""
        return self.low <= low and high <= self.high

    def can_be_overdispersed(self, most_weight: float) -> bool:
        """Tell whether rows of up to this weight can show more variance than is assumed."""
        return self.known_scale and self.first_theta is None

    def theta_sums(self, y: Floats, mu: Floats, weight: Floats | None, theta: float) -> Floats:
        """Return what -2 ln L has beyond the deviance, and its derivatives in ln(theta)."""
        raise NotImplementedError

    def next_theta(self, theta: float, sums: Floats, mean: float) -> float:
        """Return a better theta, given `theta_sums` and the mean of y."""
        raise NotImplementedError

    def theta_range(self, mean: float) -> tuple[float, float]:
        """Return the least and the greatest theta, given the mean of y."""
        raise NotImplementedError

    def scale_terms(self, weight: Floats, scale: float) -> Floats:
        """Return each row's `saturated` less ln(scale), and two derivatives in ln(scale).

        What does not depend on the scale may be left out. For normal data that is all.
        """
        return np.zeros((3, len(weight)))


def divergence(y: Floats, mu: Floats) -> Floats:
    """Return y ln(y / mu), which is 0 where y is."""
    return y * np.log(np.maximum(y, 1e-150) / mu)


def stirling(x: Floats) -> Floats:
    """Return the remainder of Stirling's formula for ln Gamma(x), and its two derivatives."""
    z = 1 / x
    terms = np.array(
        [1 / 12 - z * z / 360, z * (z * z / 120 - 1 / 12), z * z * (1 / 6 - z * z / 30)]
    )
    terms *= z
    small = x < 100
    x, z = x[small], z[small]
    terms[0, small] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - math.log(2 * math.pi) / 2
    terms[1, small] = special.digamma(x) - np.log(x) + z / 2
    # Only the length of Newton's step depends on this one, and the trigamma function is slow.
    terms[2, small] = 1 / (6 * (x + 1) ** 3) + z * z / (2 * (x + 1) ** 2)
    return terms
