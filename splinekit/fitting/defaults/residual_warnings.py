"""Warnings of what a fit on default knots has left in its residuals."""

from collections.abc import Mapping

import numpy as np

from splinekit._core.notices import warn
from splinekit.data.observations import Profile
from splinekit.fitting.defaults.comparison import unexplained
from splinekit.fitting.defaults.knot_search import OVERDISPERSED
from splinekit.fitting.defaults.residual_pattern import ResidualPattern
from splinekit.fitting.fitter import Fit, Settings

#: A fit that leaves less than this share has residuals of approximation, which are no noise.
_NOISE_FREE = 1e-6


def warn_of_residuals(
    fit: Fit, patterns: Mapping[str, ResidualPattern], profile: Profile, settings: Settings
) -> None:
    """Give at most one warning. `patterns` go by the terms' names; a lone smooth needs none."""
    if not fit.converged or unexplained(fit) < _NOISE_FREE:
        return
    for name, pattern in patterns.items():
        correlation = pattern.plain_correlation()
        if correlation is None:
            continue
        remedy = "pass more knots"
        if settings.criterion in ("reml", "ml"):
            remedy = "try criterion='gcv', or more knots"
        warn(
            f"Neighbouring residuals{f' along {name}' if name else ''} are correlated "
            f"({correlation:.2f}). Either the fit has missed a cycle or other fine detail: plot "
            f"residuals_, and {remedy}. Or the errors are correlated, and then the intervals are "
            "too narrow."
        )
        return
    if (scale := _overdispersion(fit, profile, settings)) is not None:
        other = " or family='negative_binomial'" * (fit.family.name == "poisson")
        warn(
            f"y is overdispersed: it varies {scale:.2g} times as much as "
            f"family={fit.family.name!r} allows, so the fit follows noise and its intervals "
            f"are too narrow. Pass overdispersion=True{other}."
        )


def _overdispersion(fit: Fit, profile: Profile, settings: Settings) -> float | None:
    """Return Pearson's scale, if it is plainly above the 1 that was assumed."""
    df = profile.n - fit.solution.edf
    if not settings.known_scale or fit.family.name == "negative_binomial" or df < 1:
        return None
    trials = profile.boxes.get("sample_weight", np.ones(1)).max()
    if fit.family.name == "binomial" and trials <= 1:
        return None
    # A few events where the mean is tiny inflate Pearson's statistic, but not the deviance.
    scale = fit.solution.rss / df
    is_plain = scale > max(OVERDISPERSED, 1 + 6 * (2 / df) ** 0.5) and fit.sums.deviance > df
    return scale if is_plain else None
