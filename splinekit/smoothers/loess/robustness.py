"""Bisquare weights, the loss that they minimise, and pseudo-values."""

import numpy as np

from splinekit._core.precision import ROUNDING
from splinekit._core.types import Floats


def cutoff(sizes: Floats, y: Floats, robustness: Floats | None) -> float:
    """Return the size of residual from which a row is an outlier: six times the median.

    Where most rows are fitted exactly the median says nothing, and would reject an outlier's
    whole neighbourhood. The rows that still have weight and are missed then set the scale.
    """
    kept = slice(None) if robustness is None or not robustness.any() else robustness > 0
    heeded, low, high = sizes[kept], y[kept].min(), y[kept].max()
    negligible = max(1e-7 * heeded.mean(), 1e-11 * (high - low), ROUNDING * max(high, -low), 1e-140)
    median = float(np.median(sizes))
    if median > negligible:
        return 6 * median
    missed = heeded[heeded > negligible]
    return float(min(6 * np.median(missed), missed.max()) if len(missed) else 1e4 * negligible)


def bisquare(sizes: Floats, limit: float) -> Floats:
    """Return the weights of residuals of these sizes, which are 0 from `limit` on."""
    return (1 - (np.minimum(sizes, limit) / limit) ** 2) ** 2


def bounded(errors: Floats, limit: float) -> Floats:
    """Shrink residuals so that their squares are the bisquare loss, which is flat past `limit`."""
    clipped = np.clip(errors, -limit, limit)
    share = (clipped / limit) ** 2
    return clipped * np.sqrt(1 - share + share * share / 3)


def pseudo_values(y: Floats, fitted: Floats, weight: Floats, robustness: Floats) -> Floats:
    """Return a response on which a plain fit varies as much as the robust fit does on `y`.

    Each residual is multiplied by its robustness weight, and divided by the mean slope of the
    bisquare's influence function.
    """
    errors, kept = y - fitted, robustness > 0
    # The slope is near 0.8. R measures it on weighted residuals, though the robustness weights
    # come from plain ones; where the two disagree so much that it collapses, use the plain ones.
    for sizes in (np.abs(errors) * np.sqrt(weight), np.abs(errors)):
        limit = 6 * np.median(sizes)
        if limit > 1e-100 * sizes[kept].max(initial=0.0):
            slopes = np.sqrt(robustness[kept]) * (1 - 5 * (sizes[kept] / limit) ** 2)
            if (slope := slopes.sum() / len(y)) > 0.25:
                return fitted + robustness * errors / slope
    return fitted + robustness * errors
