"""Polynomials as B-splines."""

import math

import numpy as np

from splinekit._core.limits import allocate
from splinekit._core.threads import for_blocks, rows_per_block
from splinekit._core.types import Floats, Indices
from splinekit.bases.knots import KnotVector


def power_coefficients(knots: KnotVector, shifts: Floats, powers: Indices) -> Floats:
    """Return the B-spline coefficients (rows) of each (x - shift)^power, by Marsden's identity.

    They are the mean products of `power` of a B-spline's inner knots, less the shift.
    """
    size, degree, full = knots.n_basis, knots.degree, knots.to_scipy()
    out = allocate((size, len(shifts)), "Use fewer knots.")
    counts = np.array([float(math.comb(degree, k)) for k in range(degree + 1)])

    def fill(block: slice) -> None:
        width = block.stop - block.start
        symmetric = np.zeros((degree + 1, width, size))
        symmetric[0] = 1.0
        for j in range(1, degree + 1):
            symmetric[1 : j + 1] += symmetric[:j] * (full[j : j + size] - shifts[block, None])
        out[:, block] = symmetric[powers[block], np.arange(width)].T / counts[powers[block]]

    for_blocks(fill, len(shifts), rows_per_block(size * (degree + 1)))
    return out
