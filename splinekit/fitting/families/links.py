"""Link functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from splinekit._core.types import Floats

Unary: TypeAlias = Callable[[Floats], Floats]
Binary: TypeAlias = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Link:
    """eta = link(mu) and mu = mean(eta), with the derivatives of `mean` given eta and mu."""

    link: Unary
    mean: Unary
    slope: Binary
    #: The second and the third derivative, each divided by the first.
    higher_slopes: Callable[[Floats, Floats], tuple[Floats, Floats]]
    #: Whether every eta gives a mean within the range of the families that may use the link.
    safe: bool = True


def _exp(eta: Floats) -> Floats:
    return np.exp(np.clip(eta, -300, 300))


def _cloglog_higher_slopes(eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
    rate = _exp(eta)
    return 1 - rate, (1 - rate) ** 2 - rate


LINKS = {
    "identity": Link(
        lambda mu: mu,
        lambda eta: eta,
        lambda eta, mu: np.ones_like(eta),
        lambda eta, mu: (0 * eta, 0 * eta),
        safe=False,
    ),
    "log": Link(np.log, _exp, lambda eta, mu: mu, lambda eta, mu: (1 + 0 * eta, 1 + 0 * eta)),
    "logit": Link(
        special.logit,
        special.expit,
        lambda eta, mu: mu * (1 - mu),
        lambda eta, mu: (1 - 2 * mu, 1 - 6 * mu * (1 - mu)),
    ),
    "probit": Link(
        special.ndtri,
        special.ndtr,
        lambda eta, mu: _exp(-eta * eta / 2) / np.sqrt(2 * np.pi),
        lambda eta, mu: (-eta, eta * eta - 1),
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-_exp(eta)),
        lambda eta, mu: _exp(eta - _exp(eta)),
        _cloglog_higher_slopes,
    ),
    "inverse": Link(
        np.reciprocal,
        np.reciprocal,
        lambda eta, mu: -mu * mu,
        lambda eta, mu: (-2 * mu, 6 * mu * mu),
        safe=False,
    ),
    "sqrt": Link(
        np.sqrt, np.square, lambda eta, mu: 2 * eta, lambda eta, mu: (1 / eta, 0 * eta), safe=False
    ),
}
