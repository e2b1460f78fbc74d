"""Thin-plate regression splines (Wood 2003, JRSS B 65, 95-114): the functions, once placed.

The radial functions of all the points are cut down to the leading eigenvectors of their own matrix.
What is left is then recombined, so that the columns are orthonormal over the points and the
penalty is diagonal. That changes neither the curves nor their bending energy.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg

from splinekit._core.caching import cached
from splinekit._core.inputs import bounding_box, distinct_rows
from splinekit._core.limits import MAX_TREE_AXES, allocate, check_count
from splinekit._core.options import check_int
from splinekit._core.records import Record
from splinekit._core.rounding import fill_rows
from splinekit._core.state import check_array
from splinekit._core.threads import rows_per_block, sum_blocks
from splinekit._core.types import Floats
from splinekit.bases.basis import Basis
from splinekit.bases.bspline_form import BSplineForm
from splinekit.bases.combination import Combination
from splinekit.bases.kdtree import KDTree
from splinekit.bases.knots import KnotVector
from splinekit.bases.matrices import MatrixWriter
from splinekit.bases.monomials import Monomials, count_monomials
from splinekit.bases.penalties import derivative_root, shift_to_zero
from splinekit.bases.polynomial_form import from_derivatives
from splinekit.bases.radial import RadialFunctions, check_span, radial_order

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

MOST_POINTS = 2000
#: By default, so many columns beside the monomials for 1, 2 and more predictors.
_DEFAULT_BENDS = (8, 27, 100)
#: Lanczos's method pays if there are this many points for each eigenvector, and in all.
_POINTS_PER_VECTOR, _FEW_POINTS = 10, 250
#: A direction is lost to rounding below this share of the largest.
_RESOLVED = 1e-13


def thin_plate_order(order: int | None, p: int) -> int:
    """Return m for p predictors. By default the functions have continuous slopes, as in mgcv."""
    return max(2, (p + 3) // 2) if order is None else radial_order(order, p)


def spread_points(rows: Floats) -> Floats:
    """Return the distinct rows or, of too many, an even share of each cell of a k-d tree."""
    check_count(rows.shape[1], MAX_TREE_AXES, "The number of columns of X", "Use fewer.")
    points = distinct_rows(rows)
    if len(points) <= MOST_POINTS:
        return points
    if points.shape[1] > 1:  # The tree leaves its rows in the order of its leaves.
        box, units = bounding_box(points), np.ones(points.shape[1])
        points = KDTree._over(points, 1, "edge", box, units)._rows
    ranks = np.arange(MOST_POINTS, dtype=np.int64) * (len(points) - 1) // (MOST_POINTS - 1)
    return points[ranks]


def checked_rank(rank: int | None, points: Floats, order: int) -> int:
    """Return the number of columns, the monomials included."""
    n, p = points.shape
    n_free = count_monomials(p, order)
    if n <= n_free:
        raise ValueError(
            f"A thin plate of order {order} in {p} predictors needs over {n_free} distinct points, "
            f"but X has {n} (n_samples={n}). Pass more, or use fewer predictors or a lower order."
        )
    if rank is None:
        return min(n_free + _DEFAULT_BENDS[min(p, 3) - 1], n)
    if not n_free < check_int(rank, "rank") <= n:
        raise ValueError(
            f"rank is {rank}, but it must exceed the {n_free} monomials, and cannot exceed the {n} "
            f"distinct points that are used. Pass a rank from {n_free + 1} to {n}."
        )
    return int(rank)


@dataclass(frozen=True, eq=False)
class ThinPlateFunctions(Record, saved="ThinPlateFunctions"):
    """Polynomials from the constant on, then bends from the smoothest on."""

    points: Floats
    order: int
    #: A row for each monomial and then each point's radial function; or for each B-spline, where
    #: the columns are cubic splines.
    weights: Floats
    #: Each column's bending energy, in the predictors' own units.
    energies: Floats

    def _check(self) -> None:
        n, p = check_array(self.points, "points", (None, None)).shape
        check_count(n, MOST_POINTS, "The number of points", "")
        checked_rank(len(check_array(self.energies, "energies", (None,))), self.points, self.order)
        n_raw = n + count_monomials(p, radial_order(self.order, p))
        check_array(self.weights, "weights", (n_raw, self.rank))

    @classmethod
    def placed(cls, points: Floats, order: int, rank: int) -> "ThinPlateFunctions":
        """Find up to `rank` functions: fewer only if float64 cannot tell more apart."""
        raw = cls(points, order, np.empty((0, 0)), np.empty(0))
        check_span(points, 2 * raw._radial.exponent)
        monomials = raw._monomials.values(points)
        n, n_free = monomials.shape
        orthonormal, triangle = np.linalg.qr(monomials)
        if not np.abs(triangle.diagonal()).min() > 1e-8 * math.sqrt(n):
            raise ValueError(
                f"The predictors are collinear, or have too few distinct values for the {n_free} "
                f"monomials of order {order}. Leave one out, or lower the order."
            )
        vectors = _leading_eigenvectors(RadialFunctions(points, order).matrix(points, None), rank)
        loads = vectors @ np.linalg.qr(vectors.T @ orthonormal, mode="complete")[0][:, n_free:]
        free, bends, values = raw._as_splines(loads) if raw.is_cubic else raw._as_radial(loads)
        if bends.size == 0:
            raise ValueError(
                "The points lie in such tight clusters that float64 resolves none of a thin "
                "plate's bends. Transform or round them, or use a linear term."
            )
        # Take the polynomials out of the bends, and make both orthonormal over the points.
        free = linalg.solve_triangular(triangle, free.T, trans="T").T
        overlap = orthonormal.T @ values
        bends, values = bends - free @ overlap, values - orthonormal @ overlap
        directions, sizes, turn = np.linalg.svd(values, full_matrices=False)
        kept = sizes > _RESOLVED * sizes[0]
        signs = np.where(directions[-1, kept] < 0, -1.0, 1.0)
        bends = bends @ (turn[kept].T * signs / sizes[kept])
        weights = math.sqrt(n) * np.hstack([free * np.sign(triangle.diagonal()), bends])
        energies = np.r_[np.zeros(n_free), n / sizes[kept] ** 2]
        return cls(points, order, np.ascontiguousarray(weights), energies)

    def _as_radial(self, loads: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the weights of the monomials and of bends of unit energy, and those at the points.

        Here distances are in units of the box. Beside a logarithm that adds only a polynomial.
        """
        n, p = self.points.shape
        n_free, values = len(self._monomials.terms), self._radial.matrix(self._radial.knots, None)
        values = values @ loads
        factor = self._unit**self._radial.exponent * _energy_constant(p, self.order)
        energies, turn = np.linalg.eigh(np.sign(factor) * (loads.T @ values))
        kept = energies > _RESOLVED * n * np.abs(energies).max() / 100
        turn = turn[:, kept] * np.sqrt(abs(factor) / energies[kept])
        bends = np.vstack([np.zeros((n_free, turn.shape[1])), loads @ turn])
        return np.eye(n_free + n, n_free), bends, values @ turn

    def _as_splines(self, loads: Floats) -> tuple[Floats, Floats, Floats]:
        """Do as `_as_radial` does, by integrating twice the broken line that is the curvature."""
        x, bounds = self.points[:, 0], self._knots.bounds
        curvatures = np.zeros(loads.shape)
        curvatures[1:-1] = np.cumsum(loads.cumsum(axis=0)[:-2] * np.diff(x)[:-1, None], axis=0)
        tents = KnotVector._clamped(x[1:-1], bounds, 1)
        root = derivative_root(tents._shifted(shift_to_zero(tents)), 0) @ curvatures
        curvatures = linalg.solve_triangular(np.linalg.qr(root, "r"), curvatures.T, trans="T").T
        tents_basis = Basis(tents, loads.shape[1], Combination.of_matrix(curvatures))
        bends = BSplineForm.of(tents_basis, -2).weights.toarray()
        centred = self._knots._full - self._monomials.center[0]
        greville = (centred[1:-3] + centred[2:-2] + centred[3:-1]) / 3
        free = np.c_[np.ones(len(greville)), greville / self._monomials.half[0]]
        splines = MatrixWriter([Basis(self._knots, len(greville))], 0).csr(self.points)
        return free, bends, splines @ bends

    @property
    def rank(self) -> int:
        """The number of functions."""
        return len(self.energies)

    @property
    def is_cubic(self) -> bool:
        """Whether the functions are natural cubic splines of one predictor."""
        return self.points.shape[1] == 1 and self.order == 2

    @cached
    def _monomials(self) -> Monomials:
        return Monomials(bounding_box(self.points), self.order)

    @cached
    def _unit(self) -> float:
        return float(self._monomials.half.max())

    @cached
    def _radial(self) -> RadialFunctions:
        return RadialFunctions((self.points - self._monomials.center) / self._unit, self.order)

    @cached
    def _knots(self) -> KnotVector:
        x = self.points[:, 0]
        return KnotVector._clamped(x[1:-1], (x[0], x[-1]), 3)

    def splines(self, first: int = 0) -> Basis:
        """Return cubic functions, from the `first` on, as a basis like any other."""
        return Basis(self._knots, self.rank - first, Combination.of_matrix(self.weights[:, first:]))

    def polynomials(self, coef: Floats, first: int = 0) -> "PPoly":
        """Return the pieces of weighted functions of one predictor, from the `first` on."""
        return from_derivatives(
            lambda x, k: self.writer(first, 0, k).dense(x) @ coef,
            self.points,
            2 * self.order - 1,
            self.order - 1,
        )

    def writer(
        self, first: int = 0, axis: int = 0, derivative: int = 0, dtype: str = "float64"
    ) -> "MatrixWriter | SurfaceWriter":
        """Return what evaluates a derivative of the functions, from the `first` on."""
        if self.is_cubic:
            return MatrixWriter([self.splines(first)], derivative, "linear", dtype)
        return SurfaceWriter(self, self.weights[:, first:], axis, derivative, dtype)


@dataclass(frozen=True)
class SurfaceWriter:
    """Evaluates weighted sums of the monomials and of all the points' radial functions."""

    functions: ThinPlateFunctions
    weights: Floats
    axis: int
    derivative: int
    dtype: str

    def dense(self, X: Floats) -> Floats:
        """Return the whole matrix."""
        out = allocate((len(X), self.weights.shape[1]), "Use fewer rows.", self.dtype)
        run = rows_per_block(len(self.weights), 1 << 16)
        return fill_rows(out, lambda rows, target: self._write(X[rows], target), run)

    def column_sums(self, X: Floats) -> Floats:
        """Return the sums of the values, by weighting the sums of the radial functions."""
        own = self.functions
        points, run = (
            (X - own._monomials.center) / own._unit,
            rows_per_block(len(self.weights), 1 << 16),
        )
        radial = sum_blocks(lambda rows: own._radial.raw(points[rows]).sum(axis=0), len(X), run)
        return np.r_[own._monomials.values(X).sum(axis=0), radial] @ self.weights

    def _write(self, X: Floats, out: Floats) -> None:
        own, axis, derivative = self.functions, self.axis, self.derivative
        n_free, points = len(own._monomials.terms), (X - own._monomials.center) / own._unit
        monomials = np.empty((len(X), n_free))
        with np.errstate(all="ignore"):
            own._monomials.write(X, monomials, axis, derivative)
            np.matmul(own._radial.along(points, axis, derivative), self.weights[n_free:], out)
            out /= own._unit**derivative
            out += monomials @ self.weights[:n_free]
        out[np.isnan(X).any(axis=1)] = np.nan


def _energy_constant(p: int, order: int) -> float:
    """Return the factor that makes the radial function's matrix give the bending energy."""
    shared = math.pi ** (p / 2) * math.factorial(order - 1) * 4.0**order
    if p % 2:
        return math.gamma(p / 2 - order) / shared
    return (-1) ** (order + 1 + p // 2) * 2 / (shared * math.factorial(order - p // 2))


def _leading_eigenvectors(matrix: Floats, count: int) -> Floats:
    """Return those of the eigenvalues of largest magnitude."""
    from scipy.sparse.linalg import LinearOperator, eigsh  # Slow to import, and needed only here.

    n = len(matrix)
    matrix /= max(matrix.max(), -matrix.min())
    if n < max(_POINTS_PER_VECTOR * count, _FEW_POINTS):
        values, vectors = np.linalg.eigh(matrix)
        return vectors[:, np.argsort(-np.abs(values), kind="stable")[:count]]
    product = LinearOperator((n, n), lambda v: linalg.blas.dsymv(1.0, matrix.T, v), dtype=float)
    return eigsh(product, count, v0=np.random.default_rng(0).normal(size=n), tol=1e-12)[1]
