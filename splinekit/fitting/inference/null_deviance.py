"""The deviance of the model that has only a constant."""

import functools
import math

import numpy as np

from splinekit._core.types import Floats
from splinekit.data.observations import Rows, Source
from splinekit.fitting.families.family import Family
from splinekit.fitting.fitter import Fit


def null_deviance(fit: Fit, source: Source) -> float:
    """Return it, offset included; NaN if no constant gives valid means."""
    profile, family = source.profile, fit.family
    level = family.central_eta(float(profile.mean("y"))) - float(profile.mean("offset"))
    if family.is_linear and fit.level == level and not fit.sums.pilot_squares:
        return fit.sums.squares
    for _ in range(25):
        work = functools.partial(_sums, family, level)
        deviance, score, information = source.total(work, 1 << 15, True).tolist()
        if not (deviance < math.inf and information > 0):
            break
        gain = score**2 / information
        if gain <= 1e-6 * deviance or "offset" not in profile.sums:
            return max(deviance - gain, 0.0)
        step = score / information
        level += step if not family.link.safe else min(max(step, -2.0), 2.0)
    return math.nan


def _sums(family: Family, level: float, rows: Rows) -> Floats:
    eta = np.full(len(rows.y), level) if rows.offset is None else rows.offset + level
    with np.errstate(all="ignore"):
        residual, weight, deviance = family.linearize(rows.y, eta, rows.weight)
        return np.array([deviance, np.einsum("i,i", residual, weight), weight.sum()])
