"""What criteria, searches, shapes and pseudo-likelihood may ask of a solver.

A solver is made from one pass's cross-products, and minimises

    |W^1/2 (z - C coef)|^2 + sum_j lam_j coef' S_j coef,   where z = C pilot + r.

The pass works with residuals r from a pilot fit, so no sum of squares is lost to cancellation.
"""

from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import lapack

from splinekit._core.types import Floats
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.tolerances import REPEAT

#: How far in ln(lam) a search passes the active range. There, the fit is its limit to 1e-10.
MARGIN = 23.0


class UnidentifiedError(ValueError):
    """The data does not determine fixed column `column`, or with None an unpenalized fit."""

    def __init__(self, message: str = "", column: int | None = None) -> None:
        super().__init__(message)
        self.column = column


def factor_fixed(fixed: Floats) -> tuple[Floats, Floats, float]:
    """Return LAPACK's QR of the weighted fixed columns X, and ln|X'X|. They must be identified."""
    if fixed.shape[1] > len(fixed):
        raise UnidentifiedError(column=len(fixed))
    if fixed.shape[1] == 0:
        return np.empty((0, 0)), np.empty(0), 0.0
    triangle, tau, _, _ = lapack.dgeqrf(fixed)
    pivots = np.abs(triangle.diagonal())
    weak = pivots <= np.sqrt(REPEAT * np.einsum("ij,ij->j", fixed, fixed))
    if weak.any():
        raise UnidentifiedError(column=int(np.argmax(weak)))
    return triangle, tau, 2 * float(np.log(pivots).sum())


def eigh(matrix: Floats) -> tuple[Floats, Floats]:
    """Do as NumPy's `eigh` does, without waking BLAS's threads for a small matrix."""
    if len(matrix) <= 90:
        values, vectors, info = lapack.dsyev(matrix, lower=True)
        if info == 0:
            return values, vectors
    return np.linalg.eigh(matrix)


class Measures(NamedTuple):
    """The two numbers that a criterion weighs, at each of m settings of the smoothing parameters.

    For REML and ML, `misfit` is the penalized sum of squares and `complexity` is
    ln|I + Z'WZ| for random columns Z of unit variance; under REML the fixed columns are projected
    out of Z first. For GCV and AICc they are the residual sum of squares and the edf.
    """

    misfit: Floats
    complexity: Floats
    edf: Floats
    #: Derivatives in each ln(lam), shape (m, penalties); (m, 0) from a solver that has none.
    misfit_slope: Floats
    complexity_slope: Floats


class Solution(NamedTuple):
    """The fit at one setting."""

    coef: Floats
    #: A linear function of `coef`, from which `Solver.penalty` follows without cancellation.
    gamma: Floats
    edf: float
    rss: float
    #: |W^1/2 C (coef - pilot)|^2
    moved: float


class Solver(Protocol):
    """A weighted penalized least-squares problem."""

    #: The number of unpenalized directions, and ln|X'WX| for them.
    n_fixed: int
    log_det_fixed: float

    def active_range(self) -> Floats:
        """Return the ln(lam) between which the fit changes, shape (penalties, 2)."""

    def measure(self, log_lams: Floats, criterion: str) -> Measures:
        """Return what `criterion` weighs at each row of `log_lams`, shape (m, penalties)."""

    def solve(self, lams: Floats) -> Solution:
        """Return the fit at one lam for each penalty. A lam may be 0."""

    def penalty(self, gamma: Floats, lams: Floats) -> float:
        """Return sum_j lam_j coef' S_j coef."""

    def covariance(self, lams: Floats) -> Covariance:
        """Return (C'WC + sum_j lam_j S_j)^-1, over the blocks' raw coefficients."""


class OnePenaltySolver(Solver, Protocol):
    """A solver that the search for a single lam can use."""

    #: Whether `measure` gives slopes, at next to no cost. If not, each lam costs a factorization.
    has_slopes: bool
    #: Below this, rounding would decide part of the fit. No criterion may choose such a lam.
    least_lam: float

    def constrain(self, lams: Floats, free: Solution, constraints: BandRows) -> Solution:
        """Return the best fit with constraints @ coef >= 0, given the `free` one."""
