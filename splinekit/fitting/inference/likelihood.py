"""The likelihood of a fit's means, for AIC."""

import functools
import math

import numpy as np

from splinekit.data.observations import Rows, Source
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import Fit, Settings
from splinekit.fitting.inference.corrected_edf import edf_of_choosing


def aic(fit: Fit, source: Source, settings: Settings) -> float:
    """Return -2 ln L + 2 (corrected edf + 1 for each of scale, theta and rho that is estimated).

    A quasi-likelihood has none: NaN.
    """
    family, n = fit.family, source.profile.n
    deviance = fit.solution.rss if family.is_linear else fit.sums.deviance
    has_scale = not family.distribution.known_scale
    if not has_scale and not settings.known_scale:
        return math.nan
    scale = deviance / n if has_scale else 1.0
    if not scale > 0:
        return -math.inf
    fitted = saturated(family, source, scale) + deviance / scale + fit.log_det_errors
    has_rho = fit.correlation is not None and fit.correlation.is_chosen
    edf = fit.solution.edf + edf_of_choosing(fit, n, settings)
    return float(fitted + 2 * (edf + has_scale + settings.estimates_theta + has_rho))


def saturated(family: Family, source: Source, scale: float) -> float:
    """Return -2 ln L for means that equal y."""
    if family.distribution.is_normal:  # That needs no pass.
        profile = source.profile
        return profile.n * math.log(2 * math.pi * scale) - float(profile.sums["log_weight"])
    return source.total(functools.partial(_saturated, family, scale), 1 << 15, True)


def _saturated(family: Family, scale: float, rows: Rows) -> float:
    weight = np.ones(len(rows.y)) if rows.weight is None else rows.weight
    return family.distribution.saturated(rows.y, weight, scale, family.theta)
