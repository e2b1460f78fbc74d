"""The likelihood of a fit's means, for AIC."""

import functools
import math

import numpy as np

from splinekit.data.observations import Rows, Source
from splinekit.fitting.families.family import Family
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
    if family.distribution.is_normal:  # That needs no pass.
        saturated = n * math.log(2 * math.pi * scale) - float(source.profile.sums["log_weight"])
    else:
        saturated = source.total(functools.partial(_saturated, family, scale), 1 << 15, True)
    return saturated + deviance / scale + 2 * (numbers.edf + has_scale + settings.estimates_theta)


def _saturated(family: Family, scale: float, rows: Rows) -> float:
    """Return -2 ln L for means that equal y."""
    weight = np.ones(len(rows.y)) if rows.weight is None else rows.weight
    return family.distribution.saturated(rows.y, weight, scale, family.theta)
