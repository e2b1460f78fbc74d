"""Warnings for a surface that strays far from the data.

Points that lie close together, or along a line, fix a local slope or curvature poorly. The fit
is sound among them, and magnifies their noise in the empty space around them.
"""

import itertools
from collections.abc import Callable

import numpy as np

from splinekit._core.inputs import spread_sample
from splinekit._core.notices import FitWarning, PredictionWarning, warn
from splinekit._core.types import Floats, Indices
from splinekit.smoothers.loess.surface import Surface

# How far the surface may pass the least or the greatest y, in units of the range of y.
#: Amid the data, for each predictor, if noise is the cause.
_BY_NOISE = 0.5
#: Amid the data, for a blend, whatever the cause.
_BY_BLENDING = 3.0
#: In an empty corner of the bounding box, for each predictor. Some extrapolation is expected
#: there, and more outside the box.
_IN_CORNER = 7.0

#: Returns the variances of the surface at some points, in units of the scale.
Norms = Callable[[Floats], Floats]


def check_blend(surface: Surface, norms: Norms) -> None:
    """Warn if blending carries a poorly determined local fit far beyond the data."""
    mesh, points = surface.mesh, surface.points
    if mesh is None or (mesh.p == 1 and not mesh.cubic):
        return
    swing = _find_swing(surface, points.X, surface.fitted, norms, at_data=True)
    remedy = "blend='linear'" if mesh.p == 1 else "direct=True"
    if swing is None and mesh.cubic:
        # A cubic strays furthest a third of the way across its cell.
        lower, upper = mesh.cells
        shares = np.array(list(itertools.product([1 / 3, 2 / 3], repeat=mesh.p)))
        thirds = np.vstack([lower + share * (upper - lower) for share in shares])
        values = mesh.blend(thirds).apply(surface.local.estimates)
        swing, remedy = _find_swing(surface, thirds, values, norms), "blend='linear'"
    if swing is not None:
        warn(
            "X is so skewed, clustered or collinear that between its local fits the surface "
            f"{swing}. Pass {remedy} or a larger span, or round or transform X.",
            FitWarning,
        )


def check_direct(surface: Surface, X: Floats, values: Floats, norms: Norms) -> None:
    """Warn if the `values` of local fits at `X` are mostly magnified noise."""
    if swing := _find_swing(surface, X, values, norms, blended=False):
        warn(
            "The nearest rows are so few, clustered or collinear that, away from them, a local "
            f"fit magnifies their noise: it {swing}. Pass a larger span or a lower degree, round X "
            "if its small differences mean nothing, or predict nearer to the data.",
            PredictionWarning,
        )


def far_values(surface: Surface, values: Floats) -> Indices:
    """Return the places of the `values` that are far enough beyond y to need a closer look."""
    low, high, unit = surface.response_range
    allowed = min(_BY_NOISE * surface.points.p, _BY_BLENDING) * unit
    return np.flatnonzero((values < low - allowed) | (values > high + allowed))


def _find_swing(
    surface: Surface,
    X: Floats,
    values: Floats,
    norms: Norms,
    *,
    blended: bool = True,
    at_data: bool = False,
) -> str | None:
    """Describe the worst swing among the `values` at `X`, if there is one."""
    far = far_values(surface, values)
    if len(far) == 0:
        return None
    points, (low, high, unit) = surface.points, surface.response_range
    excess = np.maximum(low - values, values - high)
    far = far[np.argsort(-excess[far], kind="stable")]
    # The very worst may all be in one empty corner, so look at a sample of the others too.
    for i in far[np.union1d([0], spread_sample(len(far), 40))]:
        if not (at_data or _is_amid(points.X, X[i])):
            lower, upper = points.box
            beyond = (np.maximum(lower - X[i], X[i] - upper) / (upper - lower)).max()
            growth = (1 + np.clip(beyond, 0.0, 1e50)) ** 2
            if excess[i] / growth <= _IN_CORNER * points.p * unit:
                continue
        by_blending = blended and excess[i] > _BY_BLENDING * unit
        if by_blending or excess[i] < 5 * _noise(surface) * np.sqrt(norms(X[i : i + 1])[0]):
            place = ", ".join(f"{x:.6g}" for x in X[i])
            return (
                f"reaches {values[i]:.3g} at ({place}), though y runs from {low:.3g} to {high:.3g}"
            )
    return None


def _is_amid(X: Floats, point: Floats) -> bool:
    """Tell whether there are rows in every orthant around a point."""
    p = len(point)
    if len(X) < 1 << p:
        return False
    orthants = (point < X) @ (1 << np.arange(p, dtype=np.intp))
    return bool(np.bincount(orthants, minlength=1 << p).all())


def _noise(surface: Surface) -> float:
    """Return roughly the root of the scale. If the fit interpolates, all of y may be noise."""
    points, free = surface.points, surface.points.n - surface.totals.edf
    weight = points.prior if surface.robustness is None else points.prior * surface.robustness
    errors = points.y - surface.fitted
    if free < 1:
        errors, free = points.y - points.y.mean(), points.n
    return float(np.sqrt(points.weight_unit * (weight @ errors**2) / free))
