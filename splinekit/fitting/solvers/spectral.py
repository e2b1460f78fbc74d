"""The dense solver for one penalty, factored once so that each lam costs O(columns)."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack, orth
from scipy.optimize import nnls

from splinekit._core.caching import cached
from splinekit._core.types import Floats
from splinekit._kernels.spectrum import shrink
from splinekit.bases.packed import PackedRows
from splinekit.fitting.solvers.covariance import Covariance
from splinekit.fitting.solvers.differences import BandRows
from splinekit.fitting.solvers.protocol import (
    Measures,
    Solution,
    UnidentifiedError,
    factor_fixed,
)
from splinekit.fitting.solvers.tolerances import BLURRED, PIVOT_FLOOR, SINGULAR
from splinekit.terms.splits import Effects


class SpectralSolver:
    """Minimises |W^1/2 (z - C coef)|^2 + lam gamma'gamma, for z = C pilot + r.

    Parameters
    ----------
    gram, score, residual_ss
        C'WC, C'Wr and r'Wr.
    pilot
        The coefficients that the residuals r are taken from.
    effects
        How the coefficients divide into fixed and random effects.
    expand
        Turns columns of coefficients into raw ones.

    With R'R = C'WC the problem shrinks to as many rows as C has rank. The fixed columns are
    projected out of that by a QR, and an SVD of what is left of the random ones makes the fit
    a set of independent shrinkages s^2 / (s^2 + lam). Nothing is squared a second time.
    """

    has_slopes = True

    def __init__(
        self,
        gram: Floats,
        score: Floats,
        residual_ss: float,
        pilot: Floats,
        effects: Effects,
        expand: Callable[[Floats], Floats],
    ) -> None:
        self.effects, self._pilot, self._expand = effects, pilot, expand
        lengths = np.sqrt(gram.diagonal())
        lengths[lengths == 0] = 1.0
        places = np.arange(len(gram))
        upper = gram * (places[:, None] <= places) / lengths / lengths[:, None]
        factor, pivots, rank, _ = lapack.dpstrf(upper, tol=PIVOT_FLOOR)
        self.rank, self.n_fixed = int(rank), effects.fixed.shape[1]
        if self.rank == 0:
            raise UnidentifiedError(column=0)
        is_blurred = factor[rank - 1, rank - 1] ** 2 < BLURRED
        if is_blurred and rank < len(gram):
            # No gap parts data from rounding here, so a cut would lose some of the score too.
            ridge = SINGULAR
            factor, pivots, rank, _ = lapack.dpstrf(
                upper + ridge * np.eye(len(gram)), tol=ridge / 10
            )
        self._order, self._triangle = pivots - 1, factor[:rank] * lengths[pivots - 1]
        self.factor = np.empty_like(self._triangle)
        self.factor[:, self._order] = self._triangle
        self._step = _solve(self._triangle[:, :rank], score[self._order[:rank]], transposed=True)
        #: The residual sum of squares of the unpenalized fit.
        self.least_rss = max(residual_ss - float(self._step @ self._step), 0.0)
        self.target = self.factor @ pilot + self._step
        self._diagonalize()
        self.least_lam = self._least_lam(lengths) if is_blurred else 0.0

    def _least_lam(self, lengths: Floats) -> float:
        """Return the lam that outweighs rounding wherever the data barely informs the fit."""
        floors = BLURRED * (lengths**2 @ self._random_root**2)
        return float(floors.max(where=(self._values > 0) & (self._values**2 < floors), initial=0.0))

    def _diagonalize(self) -> None:
        f = self.n_fixed
        triangle, tau, log_det = factor_fixed(self.factor @ self.effects.fixed)
        #: ln|X'WX|
        self.log_det_fixed = log_det + self.effects.log_det
        rest = np.concatenate([self.factor @ self.effects.random, self.target[:, None]], axis=1)
        if f:
            rest = lapack.dormqr("L", "T", triangle, tau, rest, rest.shape[1])[0]
        random, target = rest[:, :-1], rest[:, -1]
        left, self._values, self._right = accurate_svd(random[f:])
        self._fixed_root = _solve(triangle[:f], self.effects.fixed.T, transposed=True).T
        self._random_root = (self.effects.random - self._fixed_root @ random[:f]) @ self._right
        self._fixed_fit, self._components = self._fixed_root @ target[:f], left.T @ target[f:]
        informed = self._values > 0
        #: s^2 and the squared response, for each direction that the data says anything about.
        self.spectrum, self.signal = self._values[informed] ** 2, self._components[informed] ** 2

    @cached
    def ml_spectrum(self) -> Floats:
        """The eigenvalues of Z'WZ."""
        return accurate_svd(self.factor @ self.effects.proper)[1] ** 2

    def active_range(self) -> Floats:
        """Return the ends of the spectrum, as logarithms."""
        ends = self.spectrum[[-1, 0]].tolist() if len(self.spectrum) else [1.0, 1.0]
        return np.array([[math.log(end) for end in ends]])

    def measure(self, log_lams: Floats, criterion: str) -> Measures:
        """Return what `criterion` weighs, as sums over the spectrum."""
        by_edf, sums = criterion in ("gcv", "aicc"), np.empty((5, len(log_lams)))
        shrink(self.spectrum, self.signal, log_lams, by_edf, sums)
        misfit, rise, edf = self.least_rss + sums[0], sums[1, :, None], self.n_fixed + sums[2]
        if by_edf:
            return Measures(misfit, edf, edf, rise, -sums[3, :, None])
        if criterion == "ml":
            sums = np.empty_like(sums)
            shrink(self.ml_spectrum, np.zeros_like(self.ml_spectrum), log_lams, False, sums)
        return Measures(misfit, sums[4], edf, rise, -sums[2, :, None])

    def solve(self, lams: Floats) -> Solution:
        """Return the fit at the one lam."""
        values, spread = self._values, self._spread(lams)
        rotated = self._components * (values * spread) * spread
        if lams[0] == 0:
            coef = self._pilot.copy()
            coef[self._order] += _solve(self._triangle, self._step)
        else:
            coef = self._fixed_fit + self._random_root @ rotated
        edf = self.n_fixed + float(((values * spread) ** 2).sum())
        return self.solution(coef, self._right @ rotated, edf)

    def solution(self, coef: Floats, gamma: Floats, edf: float) -> Solution:
        """Return these coefficients with their sums of squares."""
        move = self.factor @ (coef - self._pilot)
        gap = self._step - move
        return Solution(coef, gamma, edf, self.least_rss + float(gap @ gap), float(move @ move))

    def constrain(self, lams: Floats, free: Solution, constraints: BandRows) -> Solution:
        """Return the best fit with constraints @ coef >= 0, given the `free` one.

        In the coordinates coef + root @ step the criterion is |step|^2 plus a constant, and the
        shortest feasible step comes from non-negative least squares.
        """
        rows = PackedRows(constraints.first, constraints.values, len(free.coef)).dense()
        root, gamma_root = self.roots(lams)
        slack, normals = rows @ free.coef, rows @ root
        lengths = np.linalg.norm(normals, axis=1)
        slack, normals = slack / lengths, normals / lengths[:, None]
        # The zero function is feasible, so no step is longer than the fit itself.
        unit = max(-slack.min(), 1e-3 * float(np.linalg.norm(self.target)))
        system = np.vstack([normals.T, -slack / unit])
        if not np.isfinite(system).all():
            raise ValueError(
                "The fit with this shape overflows. Rescale y and sample_weight, or pass a less "
                "extreme lam."
            )
        multipliers = nnls(system, np.eye(len(system))[-1], maxiter=50 * len(slack) + 100)[0]
        active = multipliers > 0
        if not active.any():
            return free
        step = np.linalg.lstsq(normals[active], -slack[active], rcond=1e-14)[0]
        blocked = self.factor @ (root @ orth(normals[active].T, 1e-14))
        edf = free.edf - float((blocked**2).sum())
        return self.solution(free.coef + root @ step, free.gamma + gamma_root @ step, edf)

    def penalty(self, gamma: Floats, lams: Floats) -> float:
        """Return lam gamma'gamma."""
        return float(lams[0] * (gamma @ gamma))

    def roots(self, lams: Floats) -> tuple[Floats, Floats]:
        """Return a root of the coefficients' covariance, and how its columns move gamma."""
        spread = self._spread(lams)
        still = np.zeros((len(spread), self.n_fixed))
        root = np.concatenate([self._fixed_root, self._random_root * spread], 1)
        return root, np.concatenate([still, self._right * spread], 1)

    def covariance(self, lams: Floats) -> Covariance:
        """Return the covariance as a dense root."""
        return Covariance(np.ascontiguousarray(self._expand(self.roots(lams)[0])))

    def _spread(self, lams: Floats) -> Floats:
        if lams[0] == 0 and (self.rank < len(self._pilot) or not self._values.all()):
            raise UnidentifiedError()
        return 1 / np.hypot(self._values, math.sqrt(lams[0]))


def _solve(upper: Floats, right_side: Floats, transposed: bool = False) -> Floats:
    if right_side.size == 0:
        return right_side
    # LAPACK's solver would wake OpenBLAS's threads, which then spin through the next pass.
    columns = right_side.reshape(len(right_side), -1)
    return blas.dtrsm(1.0, upper, columns, trans_a=int(transposed)).reshape(right_side.shape)


def accurate_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return U, s and a square V, with one column each for every column of `matrix`."""
    m, size = matrix.shape
    if m == 0 or size == 0:
        return np.zeros((m, size)), np.zeros(size), np.eye(size)
    padded = np.vstack([matrix, np.zeros((size - m, size))]) if m < size else matrix
    # A small QR iteration wakes no BLAS threads. Larger work stays with NumPy, because SciPy's
    # wheels have a second pool of threads, and the two would compete.
    if size <= 60:
        left, values, right, info = lapack.dgesvd(padded, full_matrices=False)
    if size > 60 or info:
        left, values, right = np.linalg.svd(padded, full_matrices=False)
    right = right.T
    if values[min(m, size) - 1] < 1e-8 * values[0]:
        # Jacobi's method finds small singular values accurately when columns differ widely in
        # size, as they do for high degrees and uneven knots.
        scaled, u, v, work, _, info = lapack.dgejsv(padded, joba=0, jobr=0)
        if info == 0 and scaled[min(m, size) - 1] > 0:
            left, values, right = u, scaled * (work[0] / work[1]), v
    values[m:] = 0.0
    values[values < 1e-100 * values[0]] = 0.0
    return left[:m], values, right
