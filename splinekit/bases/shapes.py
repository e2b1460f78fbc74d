"""Linear inequalities that make a curve positive, monotone, convex or concave."""

import numpy as np
from scipy import sparse

from splinekit._core.options import check_choice
from splinekit._core.types import Data, Matrix
from splinekit.bases.basis import Basis
from splinekit.bases.bspline_form import BSplineForm
from splinekit.bases.knots import KnotVector

#: Each shape's order of derivative, and the sign that it gives to that.
SHAPES = {
    "positive": (0, 1),
    "increasing": (1, 1),
    "decreasing": (1, -1),
    "convex": (2, 1),
    "concave": (2, -1),
}
#: An entry below this share of the numbers that it is a difference of stands for 0.
_ROUNDING = 1e-14


def shape_rows(basis: Basis, derivative: int, shape: Data) -> Matrix:
    """Return A for which A coef >= 0 gives a derivative of the basis one shape, or several."""
    listed = shape if isinstance(shape, list | tuple) else [shape]
    shapes = list(dict.fromkeys(check_choice(own, "shape", SHAPES) for own in listed))
    orders = [SHAPES[own][0] for own in shapes]
    if len(set(orders)) < len(orders):
        raise ValueError(f"shape is {shapes}, which holds two opposites. Leave one of them out.")
    if basis.periodic and any(order + derivative > 0 for order in orders):
        raise ValueError(
            f"shape is {shape!r}, but a periodic curve returns to where it began. Only 'positive' "
            "applies to it."
        )
    form = BSplineForm.of(basis, derivative)
    sizes, parts = form.sizes(), [sparse.csr_array((0, basis.n_columns))]
    for own in shapes:
        operator = polygon_rows(form.knots, own)
        rows = sparse.coo_array(operator @ form.weights)
        # A row of rounding errors, as for a natural spline's curvature at a bound, would bind too.
        noise = _ROUNDING * abs(operator).sum(axis=1)[rows.row] * sizes[rows.col]
        rows.data[np.abs(rows.data) <= noise] = 0.0
        rows.eliminate_zeros()
        parts.append(rows.tocsr()[np.unique(rows.row)])
    return sparse.csr_array(sparse.vstack(parts, "csr"))


def polygon_rows(knots: KnotVector, shape: str) -> Matrix:
    """Return the rows that give the control polygon a shape, on knots that repeat the bounds.

    That is always sufficient for the curve. It is also necessary for monotone splines up to
    degree 2, and for convex ones up to degree 3.
    """
    (order, sign), degree, full = SHAPES[shape], knots.degree, knots._full
    rows = sparse.csr_array(sign * sparse.identity(knots.n_basis))
    if order > 0:
        rows = rows[1:] - rows[:-1]
    if order > 1:
        supports = full[degree + 1 : -1] - full[1 : knots.n_basis]
        if degree == 0 or not supports.all():
            raise ValueError(
                f"shape={shape!r} needs a continuous spline. Use degree 1 or more, and repeat no "
                "knot degree + 1 times."
            )
        slopes = sparse.csr_array(sparse.diags(supports.min() / supports) @ rows)
        rows = slopes[1:] - slopes[:-1]
    return rows
