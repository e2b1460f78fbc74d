"""What a response distribution must say of itself. Each has a module, and a line in `family.py`."""

import math

import numpy as np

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


def divergence(y: Floats, mu: Floats) -> Floats:
    """Return y ln(y / mu), which is 0 where y is."""
    return y * np.log(np.maximum(y, 1e-150) / mu)
