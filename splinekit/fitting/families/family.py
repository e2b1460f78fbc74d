"""A distribution with its link: what a fit needs to know of its response."""

import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.options import check_choice, check_real
from splinekit._core.records import Record
from splinekit._core.types import Floats, Mask
from splinekit.fitting.families.binomial import Binomial
from splinekit.fitting.families.distribution import Distribution
from splinekit.fitting.families.gamma import Gamma
from splinekit.fitting.families.gaussian import Gaussian
from splinekit.fitting.families.links import LINKS, Link
from splinekit.fitting.families.negative_binomial import NegativeBinomial
from splinekit.fitting.families.poisson import Poisson

_EPS = float(np.finfo(float).eps)
_LARGEST_RESIDUAL = 1e8


DISTRIBUTIONS = {
    own.name: own for own in (Gaussian(), Binomial(), Poisson(), Gamma(), NegativeBinomial())
}


def _capped(residual: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Shrink vast working residuals, and raise their weights so that the scores stay the same.

    An event at a mean near 0 has one. Its square would drown those of all other rows in rounding.
    """
    sizes = np.abs(residual)
    if not sizes.max() > _LARGEST_RESIDUAL:
        return residual, weight
    excess = np.maximum(sizes / _LARGEST_RESIDUAL, 1.0)
    return residual / excess, weight * excess


@dataclass(frozen=True)
class Family(Record, saved="Family"):
    """A distribution with a link. `theta` is the negative binomial's."""

    name: str
    link_name: str
    theta: float | None = None

    @classmethod
    def named(cls, name: str, link: str | None, theta: float | None = None) -> "Family":
        """Read the arguments of a smoother."""
        name = check_choice(name, "family", DISTRIBUTIONS)
        links = DISTRIBUTIONS[name].links
        link = links[0] if link is None else check_choice(link, f"link for {name}", links)
        if theta is not None and DISTRIBUTIONS[name].first_theta is None:
            raise ValueError(
                f"theta applies to family='negative_binomial', not to {name!r}. Leave it out."
            )
        return cls(name, link, None if theta is None else check_real(theta, "theta"))

    def _check(self) -> None:
        self.named(self.name, self.link_name, self.theta)

    @property
    def distribution(self) -> Distribution:
        """The distribution."""
        return DISTRIBUTIONS[self.name]

    @property
    def link(self) -> Link:
        """The link."""
        return LINKS[self.link_name]

    @property
    def is_linear(self) -> bool:
        """Whether the response is normal, with the identity link."""
        return self.distribution.is_normal and self.link_name == "identity"

    def variance(self, mu: Floats) -> Floats:
        """Return the variance of a response of weight 1, in units of the scale."""
        return self.distribution.variance(mu, self.theta)

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """Return each row's deviance."""
        return self.distribution.deviance(y, mu, self.theta)

    @property
    def eta_range(self) -> tuple[float, float]:
        """The eta that give a mean within the distribution's range."""
        is_probability = self.distribution.high == 1
        if self.link_name == "log":
            return -np.inf, 0.0 if is_probability else np.inf
        if self.link_name == "inverse" and self.distribution.low == 0:
            return float(is_probability), np.inf
        if self.link_name == "sqrt":
            return 0.0, self.distribution.high
        if self.link_name == "identity":
            return self.distribution.low, self.distribution.high
        return -np.inf, np.inf

    def confine(self, eta: Floats, slack: float) -> Mask | None:
        """Make NaN of each eta that is more than `slack` out of range, and say where if any was."""
        low, high = self.eta_range
        if low == -np.inf and high == np.inf:
            return None
        invalid = (eta < low - slack) | (eta > high + slack)
        if self.link_name == "inverse":
            invalid |= eta <= 0
        np.clip(eta, low, high, out=eta)
        eta[invalid] = np.nan
        return invalid if invalid.any() else None

    def check_response(self, low: float, high: float) -> None:
        """Refuse a response outside the distribution's range."""
        allowed = self.distribution
        if not allowed.admits(low, high):
            raise ValueError(
                f"y runs from {low:g} to {high:g}, but for family={self.name!r} it must be "
                f"{allowed.rule}."
            )

    def central_eta(self, mean: float) -> float:
        """Return eta for the constant fit."""
        if self.distribution.known_scale:
            mean = min(max(mean, 1e-10), self.distribution.high - 1e-10)
        if self.link_name == "identity" and math.isfinite(mean):
            return mean
        with np.errstate(all="ignore"):
            eta = float(self.link.link(np.array(mean)))
        if not math.isfinite(eta):
            raise ValueError(
                f"The mean of y is {mean:g}, which link={self.link_name!r} cannot produce. "
                "Choose another link."
            )
        return eta

    def starting_eta(self, y: Floats, central: float) -> Floats:
        """Return eta for means between the data and the constant fit."""
        eta = self.link.link((y + self.link.mean(np.array(central))) / 2)
        return np.where(np.isfinite(eta), eta, central)

    def linearize(
        self, y: Floats, eta: Floats, weight: Floats | None
    ) -> tuple[Floats, Floats, float]:
        """Return working residuals and weights, and the deviance: inf if eta is invalid."""
        mu, (low, high) = self.link.mean(eta), self.eta_range
        valid = (low == -np.inf or low < eta.min()) and (high == np.inf or eta.max() < high)
        if self.link_name in ("logit", "probit", "cloglog"):
            mu = np.clip(mu, _EPS, 1 - _EPS)
            slope = np.maximum(self.link.slope(eta, mu), _EPS)
        else:
            slope = self.link.slope(eta, mu)
        is_canonical = self.link_name == self.distribution.canonical_link
        working = slope if is_canonical else slope * (slope / self.variance(mu))
        residual, deviance = (y - mu) / slope, self.deviance(y, mu)
        if self.distribution.known_scale and self.link.safe:
            residual, working = _capped(residual, working)
        if weight is not None:
            working, deviance = working * weight, deviance * weight
        return residual, working, float(deviance.sum()) if valid else np.inf

    def observed_weights(self, eta: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """Return the observed weights, and their slopes in eta, in units of the working weights.

        An observed weight is the curvature of -ln L in eta. The working one is its expected value.
        """
        mu = self.link.mean(eta)
        second, third = self.link.higher_slopes(eta, mu)
        if self.link_name == self.distribution.canonical_link:
            return np.ones(len(eta)), second
        if self.link_name in ("logit", "probit", "cloglog"):
            mu = np.clip(mu, _EPS, 1 - _EPS)
        slope, variance = self.link.slope(eta, mu), self.variance(mu)
        by_mean, by_mean_twice = self.distribution.variance_slopes(mu, self.theta)
        rise, bend = slope * (by_mean / variance), slope * (slope / variance) * by_mean_twice
        # The derivatives of ln(slope / variance), which is constant under the canonical link.
        drift = second - rise
        drift_slope = third - second**2 - bend + rise**2 - rise * second
        return 1 - residual * drift, second + 2 * drift - residual * (drift**2 + drift_slope)

    def interval(self, eta: Floats, half_width: Floats) -> tuple[Floats, Floats]:
        """Map eta +- half_width to the scale of the mean, within the distribution's range."""
        lower, upper = eta - half_width, eta + half_width
        if self.is_linear:
            return lower, upper
        if self.link_name == "sqrt":
            lower = np.maximum(lower, 0)
        if self.link_name == "inverse":  # It decreases, and has a pole at 0.
            pole = (lower <= 0) & (upper >= 0)
            lower, upper = (
                np.where(pole & (eta < 0), -0.0, upper),
                np.where(pole & (eta >= 0), 0.0, lower),
            )
        with np.errstate(divide="ignore"):
            means = self.link.mean(lower), self.link.mean(upper)
        low, high = self.distribution.low, self.distribution.high
        return np.clip(means[0], low, high), np.clip(means[1], low, high)
