"""Monotone, convex and concave fits."""

import numpy as np

from splinekit._core.types import Floats
from splinekit.bases.basis import Basis
from splinekit.bases.knots import KnotVector
from splinekit.bases.packed import PackedRows
from splinekit.bases.shapes import shape_rows
from splinekit.fitting.solvers.differences import BandRows

SHAPES = ("increasing", "decreasing", "convex", "concave")


def shape_constraints(knots: KnotVector, shape: str) -> BandRows:
    """Return A, in bands, for which A coef >= 0 gives `shape` everywhere between the bounds."""
    size = knots.n_basis
    rows, width = shape_rows(Basis(knots, size), 0, shape), min(max(knots.degree + 1, 3), size)
    rows.sort_indices()
    first = np.minimum(rows.indices[rows.indptr[:-1]], size - width).astype(np.intp)
    entries, values = rows.tocoo(), np.zeros((len(first), width))
    values[entries.row, entries.col - first[entries.row]] = entries.data
    return BandRows.plain(first, values)


def has_shape(coef: Floats, constraints: BandRows) -> bool:
    """Tell whether constraints @ coef >= 0, to rounding."""
    first, values, _ = constraints
    if len(first) == 0:
        return True
    own = coef[: first[-1] + values.shape[1]]
    rounding = 1e-13 * np.abs(own).max() * np.abs(values).sum(axis=1)
    return bool((PackedRows(first, values, len(own)).dot(own) >= -rounding).all())
