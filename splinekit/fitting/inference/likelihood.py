"""The likelihood of a fit's means, for AIC."""

import functools
import math

import numpy as np
from scipy.special import gammaln, xlogy

from splinekit.data.observations import Rows, Source
from splinekit.fitting.families.family import Family
from splinekit.fitting.families.theta import theta_sums
from splinekit.fitting.fitter import Settings
from splinekit.fitting.inference.statistics import Statistics


def aic(family: Family, numbers: Statistics, source: Source, settings: Settings) -> float:
    """Return -2 ln L + 2 (edf + 1 for a scale or theta). A quasi-likelihood has none: NaN."""
    n, deviance = source.profile.n, numbers.deviance
    has_scale = not family.distribution.known_scale
    if not has_scale and not numbers.known_scale:
        return math.nan
    scale = deviance / n if has_scale else 1.0
    if not scale > 0:
        return -math.inf
    if family.name == "gaussian":
        saturated = n * math.log(2 * math.pi * scale) - float(source.profile.sums["log_weight"])
    else:
        saturated = source.total(functools.partial(_saturated, family, scale), 1 << 15, True)
    return saturated + deviance / scale + 2 * (numbers.edf + has_scale + settings.estimates_theta)


def _saturated(family: Family, scale: float, rows: Rows) -> float:
    """Return -2 ln L for means that equal y."""
    y, weight = rows.y, np.ones(len(rows.y)) if rows.weight is None else rows.weight
    if family.name == "gamma":
        shape = weight / scale
        terms = xlogy(shape, shape) - shape - gammaln(shape) - np.log(y)
    elif family.name == "binomial":
        ways = gammaln(weight + 1) - gammaln(weight * y + 1) - gammaln(weight * (1 - y) + 1)
        terms = ways + weight * (xlogy(y, y) + xlogy(1 - y, 1 - y))
    else:
        terms = weight * (xlogy(y, y) - y - gammaln(y + 1))
    beyond_poisson = 0.0 if family.theta is None else theta_sums(y, y, weight, family.theta)[0]
    return float(beyond_poisson - 2 * terms.sum())
