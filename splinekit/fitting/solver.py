"""What criteria, searches, shapes and pseudo-likelihood may ask of a solver.

A solver is made from one pass's cross-products, and minimises

    |W^1/2 (z - C coef)|^2 + sum_j lam_j coef' S_j coef,   where z = C pilot + r.

The pass works with residuals r from a pilot fit, so no sum of squares is lost to cancellation.
"""

from typing import NamedTuple, Protocol

from splinekit._core.types import Floats
from splinekit.fitting.covariance import Covariance


class UnidentifiedError(ValueError):
    """The data does not determine fixed column `column`, or with None an unpenalized fit."""

    def __init__(self, message: str = "", column: int | None = None) -> None:
        super().__init__(message)
        self.column = column


class Measures(NamedTuple):
    """The two numbers that a criterion weighs, at each of m settings of the smoothing parameters.

    For REML and ML, `misfit` is the penalized sum of squares and `complexity` is
    ln|I + Z'WZ| for random columns Z of unit variance; under REML the fixed columns are projected
    out of Z first. For GCV and AICc they are the residual sum of squares and the edf.
    """

    misfit: Floats
    complexity: Floats
    edf: Floats
    #: Derivatives in each ln(lam), shape (m, penalties).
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

    def reach(self) -> Floats:
        """Return the ln(lam) between which the fit changes, shape (penalties, 2)."""

    def measure(self, log_lams: Floats, criterion: str) -> Measures:
        """Return what `criterion` weighs at each row of `log_lams`, shape (m, penalties)."""

    def solve(self, lams: Floats) -> Solution:
        """Return the fit at one lam for each penalty. A lam may be 0."""

    def penalty(self, gamma: Floats, lams: Floats) -> float:
        """Return sum_j lam_j coef' S_j coef."""

    def covariance(self, lams: Floats) -> Covariance:
        """Return (C'WC + sum_j lam_j S_j)^-1, over the blocks' raw coefficients."""
