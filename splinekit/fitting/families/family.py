"""Response distributions."""

import math
from dataclasses import dataclass

import numpy as np

from splinekit._core.options import check_choice, check_real
from splinekit._core.records import Record
from splinekit._core.types import Floats, Mask
from splinekit.fitting.families.links import LINKS, Binary, Link, Unary
from splinekit.fitting.families.theta import log_ratio

_EPS = float(np.finfo(float).eps)
_LARGEST_RESIDUAL = 1e8


@dataclass(frozen=True)
class Distribution:
    """A variance function, with its range and its unit deviance given y and mu."""

    variance: Unary
    deviance: Binary
    #: The links that make sense. The first is the default.
    links: tuple[str, ...]
    low: float = -np.inf
    high: float = np.inf
    rule: str = ""
    known_scale: bool = False


def _divergence(y: Floats, mu: Floats) -> Floats:
    return y * np.log(np.maximum(y, 1e-150) / mu)


def _capped(residual: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Shrink vast working residuals, and raise their weights so that the scores stay the same.

    An event at a mean near 0 has one. Its square would drown those of all other rows in rounding.
    """
    sizes = np.abs(residual)
    if not sizes.max() > _LARGEST_RESIDUAL:
        return residual, weight
    excess = np.maximum(sizes / _LARGEST_RESIDUAL, 1.0)
    return residual / excess, weight * excess


DISTRIBUTIONS = {
    "gaussian": Distribution(np.ones_like, lambda y, mu: (y - mu) ** 2, tuple(LINKS)),
    "binomial": Distribution(
        lambda mu: mu * (1 - mu),
        lambda y, mu: 2 * (_divergence(y, mu) + _divergence(1 - y, 1 - mu)),
        ("logit", "probit", "cloglog", "log", "identity", "inverse", "sqrt"),
        low=0.0,
        high=1.0,
        rule="a proportion from 0 to 1. Pass successes / trials, with the trials as sample_weight",
        known_scale=True,
    ),
    "poisson": Distribution(
        lambda mu: mu,
        lambda y, mu: 2 * (_divergence(y, mu) - y + mu),
        ("log", "identity", "sqrt", "inverse"),
        low=0.0,
        rule="0 or more. Remove the negative rows, or choose another family",
        known_scale=True,
    ),
    "gamma": Distribution(
        np.square,
        lambda y, mu: 2 * (y / mu - 1 - np.log(y / mu)),
        ("log", "inverse", "identity", "sqrt"),
        low=0.0,
        rule="above 0. Remove the other rows, or choose another family",
    ),
}


#: Its variance and deviance are Poisson's until `Family` brings theta in.
DISTRIBUTIONS["negative_binomial"] = DISTRIBUTIONS["poisson"]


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
        if theta is not None and name != "negative_binomial":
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
        return self.name == "gaussian" and self.link_name == "identity"

    def variance(self, mu: Floats) -> Floats:
        """Return the variance of a response of weight 1, in units of the scale."""
        return self.distribution.variance(mu) if self.theta is None else mu + mu * mu / self.theta

    def deviance(self, y: Floats, mu: Floats) -> Floats:
        """Return each row's deviance."""
        if self.theta is None:
            return self.distribution.deviance(y, mu)
        return 2 * (_divergence(y, mu) - (y + self.theta) * log_ratio(y, mu, self.theta))

    @property
    def eta_range(self) -> tuple[float, float]:
        """The eta that give a mean within the distribution's range."""
        is_probability = self.distribution.high == 1
        if self.link_name == "log":
            return -np.inf, 0.0 if is_probability else np.inf
        if self.link_name == "inverse" and self.name != "gaussian":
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
        if low < allowed.low or high > allowed.high or (self.name == "gamma" and low == 0):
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
        is_canonical = (self.name, self.link_name) in (("poisson", "log"), ("binomial", "logit"))
        working = slope if is_canonical else slope * (slope / self.variance(mu))
        residual, deviance = (y - mu) / slope, self.deviance(y, mu)
        if self.distribution.known_scale and self.link.safe:
            residual, working = _capped(residual, working)
        if weight is not None:
            working, deviance = working * weight, deviance * weight
        return residual, working, float(deviance.sum()) if valid else np.inf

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
