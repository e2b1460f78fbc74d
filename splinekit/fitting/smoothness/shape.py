"""Monotone, convex and concave fits."""

import numpy as np

from splinekit._core.types import Floats
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import PackedRows
from splinekit.fitting.solvers.differences import BandRows

SHAPES = ("increasing", "decreasing", "convex", "concave")


def shape_constraints(knots: KnotVector, shape: str) -> BandRows:
    """Return A for which A coef >= 0 gives `shape` everywhere between the bounds.

    The rows ask that the control polygon has the shape. That is always sufficient; it is also
    necessary for monotone splines up to degree 2 and convex ones up to degree 3.
    """
    degree, size = knots.degree, knots.n_basis
    # No row spans more than `width` columns, so columns that far apart can be mapped as one.
    width = min(max(degree + 1, 3), size)
    combs = np.eye(width)[np.arange(size) % width]
    full, polygon = _clamp(knots.to_scipy(), combs, degree)
    full, polygon = _clamp(-full[::-1], polygon[::-1], degree)
    full, rows = -full[::-1], np.diff(polygon[::-1], axis=0)
    if shape in ("convex", "concave"):
        supports = full[degree + 1 : -1] - full[1 : knots.n_basis]
        if degree == 0 or not supports.all():
            raise ValueError(
                f"shape={shape!r} needs a continuous spline. Use degree 1 or more, and repeat no "
                "knot degree + 1 times."
            )
        rows = np.diff(rows * (supports.min() / supports[:, None]), axis=0)
    first = np.minimum(np.arange(len(rows), dtype=np.intp), size - width)
    values = np.take_along_axis(rows, (first[:, None] + np.arange(width)) % width, axis=1)
    return BandRows.plain(first, values if shape in ("increasing", "convex") else -values)


def _clamp(full: Floats, coef: Floats, degree: int) -> tuple[Floats, Floats]:
    """Move the left exterior knots to the bound by knot insertion, keeping the spline."""
    full, coef, bound = full.copy(), coef.copy(), full[degree]
    for step in range(1, degree):
        for j in range(degree - step):
            low, high = full[j + step], full[j + degree + 1]
            coef[j] += (bound - low) / (high - low) * (coef[j + 1] - coef[j])
    full[:degree] = bound
    return full, coef


def has_shape(coef: Floats, constraints: BandRows) -> bool:
    """Tell whether constraints @ coef >= 0, to rounding."""
    first, values, _ = constraints
    if len(first) == 0:
        return True
    own = coef[: first[-1] + values.shape[1]]
    rounding = 1e-13 * np.abs(own).max() * np.abs(values).sum(axis=1)
    return bool((PackedRows(first, values, len(own)).dot(own) >= -rounding).all())
