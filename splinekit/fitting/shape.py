"""Monotone, convex and concave fits."""

import numpy as np
from scipy.linalg import orth
from scipy.optimize import nnls

from splinekit._core.types import Floats
from splinekit.bases.knots import KnotVector
from splinekit.fitting.solver import Solution, Solver
from splinekit.fitting.spectral import SpectralSolver

SHAPES = ("increasing", "decreasing", "convex", "concave")


def shape_constraints(knots: KnotVector, shape: str) -> Floats:
    """Return A for which A coef >= 0 gives `shape` everywhere between the bounds.

    The rows ask that the control polygon has the shape. That is always sufficient; it is also
    necessary for monotone splines up to degree 2 and convex ones up to degree 3.
    """
    degree = knots.degree
    full, polygon = _clamp(knots.to_scipy(), np.eye(knots.n_basis), degree)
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
    return rows if shape in ("increasing", "convex") else -rows


def _clamp(full: Floats, coef: Floats, degree: int) -> tuple[Floats, Floats]:
    """Move the left exterior knots to the bound by knot insertion, keeping the spline."""
    full, coef, bound = full.copy(), coef.copy(), full[degree]
    for step in range(1, degree):
        for j in range(degree - step):
            low, high = full[j + step], full[j + degree + 1]
            coef[j] += (bound - low) / (high - low) * (coef[j + 1] - coef[j])
    full[:degree] = bound
    return full, coef


def constrain(model: Solver, lams: Floats, free: Solution, constraints: Floats) -> Solution:
    """Return the best fit with constraints @ coef >= 0. It keeps the free fit's covariance.

    In the coordinates coef + root @ step the criterion is |step|^2 plus a constant, and the
    shortest feasible step comes from non-negative least squares.
    """
    assert isinstance(model, SpectralSolver)
    size, (root, gamma_root) = constraints.shape[1], model.roots(lams)
    slack, normals = constraints @ free.coef[:size], constraints @ root[:size]
    rounding = 1e-13 * np.abs(free.coef[:size]).max() * np.abs(constraints).sum(axis=1)
    if (slack >= -rounding).all():
        return free
    lengths = np.linalg.norm(normals, axis=1)
    slack, normals = slack / lengths, normals / lengths[:, None]
    # The zero function is feasible, so no step is longer than the fit itself.
    reach = max(-slack.min(), 1e-3 * float(np.linalg.norm(model.target)))
    system = np.vstack([normals.T, -slack / reach])
    pulls = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(slack) + 100)[0]
    active = pulls > 0
    step = np.linalg.lstsq(normals[active], -slack[active], rcond=1e-14)[0]
    blocked = model.factor @ (root @ orth(normals[active].T, 1e-14)) if active.any() else 0 * step
    return model.solution(
        coef=free.coef + root @ step,
        gamma=free.gamma + gamma_root @ step,
        edf=free.edf - float((blocked**2).sum()),
    )
